"""A decoder that has learned a stream's habits gives, bit for bit, what a new one gives."""

import json
import random

import pytest

from shiftlight._errors import InputError
from shiftlight._ingest import decode
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits

ODD_CELLS = [
    *("null", "true", '"up"', '"1.5"', "NaN", "-0", "-0.0", "1e999", "5e-324", "1E+2", "[1]", '{"a": 1}', "01", "1."),
    *("9007199254740993", "18446744073709551615", "123456789012345678901234567890", "0.1" + "0" * 30 + "1"),
    "2.2250738585072011e-308",
]
ODD_FIELDS = [
    *('"stream": "other"', '"stream": ""', '"stream": 5', '"time": null', '"time": ""', '"time": "noon"'),
    *('"time": 1772359200.5', '"time": true', '"ts": 7', '"rows": [[1]]', '"c0": 1', r'"c\u0031": 2', '"values": {}'),
]


def outcome(decoder, value, key):
    try:
        return decoder.decode(value, key, None, "topic", 5)
    except InputError as error:
        return str(error)


def message(rng, nested, oddness):
    def cell():
        return rng.choice(ODD_CELLS) if rng.random() < oddness else rng.gauss(0, 1) * 10 ** rng.randint(-30, 30)

    cells = [f'"c{index}": {cell()}' for index in range(8) if rng.random() >= oddness]
    fields = ['"time": "2026-03-01T10:00:00Z"', *([f'"values": {{{", ".join(cells)}}}'] if nested else cells)]
    if rng.random() < 3 * oddness and (odd := rng.choice(ODD_FIELDS)) and (nested or not odd.startswith('"c')):
        fields.append(odd)
    return ("{" + ", ".join(fields) + "}").encode()


@pytest.mark.parametrize("nested", [True, False])
def test_the_shortcut_changes_nothing(nested):
    rng, learned = random.Random(0), Decoder(IngestOptions(), Limits())
    for _ in range(4000):
        value, key = message(rng, nested, 0.02), rng.choice([b"a", b"b", None])
        assert outcome(learned, value, key) == outcome(Decoder(IngestOptions(), Limits()), value, key), value


@pytest.mark.parametrize(
    "row",
    [
        lambda index: {"stream": f"s{index % 5}", "time": index, "values": {"a": index, "b": None}},
        lambda index: {"ts": index, "a": 0.5, "ok": index % 2 == 0, "state": "up"},
        lambda index: {"values": {name: 1 for at, name in enumerate("abcde") if at != index % 7}},
    ],
    ids=["named", "flat with text", "names vary"],
)
def test_common_messages_take_the_shortcut(monkeypatch, row):
    plain, parse_json = [], decode.parse_json
    monkeypatch.setattr(decode, "parse_json", lambda *arguments: plain.append(1) or parse_json(*arguments))
    decoder = Decoder(IngestOptions(), Limits())
    for index in range(1000):
        decoder.decode(json.dumps(row(index)).encode(), None, [("traceparent", b"x")], "topic", 5)
    assert len(plain) < 40


def test_names_that_need_escapes_go_the_plain_way():
    value, decoder = json.dumps({'a"b\n': 1}).encode(), Decoder(IngestOptions(), Limits())
    assert {outcome(decoder, value, None)[0][1].columns for _ in range(20)} == {('a"b\n',)}
