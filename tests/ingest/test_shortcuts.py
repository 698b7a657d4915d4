"""The faster ways through JSON tables, Connect envelopes and JSON lines change nothing, and are really used."""

import json
import random

import pytest

from shiftlight._errors import InputError
from shiftlight._ingest import decode
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.formats import connect, json_text
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from tests.ingest.fuzz import mutate_bytes, mutate_tree
from tests.ingest.reading import rows_in

ROWS = [[1, -0.5, None], [2**53 + 1, 1e-9, float("nan")], [3, 4, 5]]
FIELDS = [{"field": "a", "type": "double"}, {"field": "at", "name": "org.apache.kafka.connect.data.Timestamp"}]
ENVELOPE = {"schema": {"type": "struct", "fields": FIELDS}, "payload": {"a": 0.5, "at": 1_772_359_200_000}}
PLAIN = {"schema": {"fields": FIELDS[:1]}, "payload": {"a": 0.5, "state": "up"}}
MESSAGES = [
    json.dumps({"rows": ROWS}, indent=1),
    json.dumps({"stream": "s", "columns": [*"abc"], "rows": ROWS, "times": [1, 2, 3]}),
    json.dumps({"columns": [*"abc"], "rows": ROWS, "time": 5}, separators=(",", ":")),
    2 * (json.dumps(ENVELOPE, separators=(",", ":")) + "\n"),
    2 * (json.dumps(ENVELOPE, separators=(",", ":")) + "\r\n"),
    "\n".join(3 * [json.dumps(PLAIN, separators=(",", ":"))]),
]


@pytest.fixture(autouse=True)
def _every_table_is_large(monkeypatch):
    monkeypatch.setattr(decode, "_LARGE_TABLE", 0)


def outcome(decoder, value):
    try:
        return [(stream, rows_in(item)) for stream, item in decoder.decode(value, None, None, "topic", 5)]
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("message", MESSAGES, ids=range(len(MESSAGES)))
def test_usual_messages_take_them(message, monkeypatch):
    monkeypatch.setattr(decode, "parse_checked", None)
    assert sum(len(rows) for _, rows in outcome(Decoder(IngestOptions(), Limits()), message.encode())) >= 2


def test_payloads_with_no_logical_type_are_scanned_as_one_table():
    [(_, rows)] = Decoder(IngestOptions(), Limits()).decode("\n".join(100 * MESSAGES[-1:]).encode(), None, None, "t", 5)
    assert [cells for _, cells in rows_in(rows)] == 300 * [PLAIN["payload"]]


@pytest.mark.parametrize("settings", [{}, {"stream_by": ("a",)}, {"time_column": "a"}], ids=str)
def test_they_change_nothing(settings, monkeypatch):
    rng, decoder = random.Random(0), Decoder(IngestOptions(**settings), Limits())
    values = [message.encode() for message in MESSAGES] + [b'{"a": {"rows": [[1]]}, "rows": [[2]]}']
    values += [rng.choice([mutate_bytes, mutate_tree])(rng, value) for value in values * 600]
    fast = [outcome(decoder, value) for value in values]
    monkeypatch.setattr(decode, "parse_table", lambda _: None)
    monkeypatch.setattr(connect, "split_envelopes", lambda _: None)
    for value, found in zip(values, fast, strict=True):
        assert found == outcome(decoder, value), value


@pytest.mark.parametrize("text", ['{"a":1}\n{"a":2}\n', '{"a":1}\n{"a":NaN}', '{"a":1}\n{"a":\n2}', '{"a":"}\n{"}'])
def test_lines_are_read_as_the_lenient_parser_reads_them(text):
    assert repr(json_text.parse_checked(text.encode())) == repr(json_text._parse_leniently(text))
