"""The scanner of JSON rows gives, bit for bit, what the plain reader gives, and is really used."""

import json
import random

import pytest

from shiftlight._errors import InputError
from shiftlight._ingest import decode
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.items import Row
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.scanning import row_scanner
from shiftlight._limits import Limits
from tests.ingest.fuzz import mutate_bytes, plain_decoder
from tests.ingest.reading import rows_in

ODD_CELLS = [
    *("null", "true", '"up"', '"1.5"', "NaN", "-0", "-0.0", "1e999", "5e-324", "1E+2", "[1]", '{"a": 1}', "01", "1."),
    *("9007199254740993", "18446744073709551615", "123456789012345678901234567890", "0.1" + "0" * 30 + "1"),
    *("2.2250738585072011e-308", '""', '"a"1', "1 2", "1null", "-NaN", "", r'"\ud800"', r'"a\"b"', '"\t"', "{}"),
]
ODD_FIELDS = [
    *('"stream": "other"', '"stream": ""', '"stream": 5', '"time": null', '"time": ""', '"time": "noon"'),
    *('"time": 1772359200.5', '"time": true', '"ts": 7', '"rows": [[1]]', '"c0": 1', r'"c\u0031": 2', '"values": {}'),
    *('"stream": null', '"stream": 1.0', '"stream": true', '"ts": nul', '"columns": ["a"]', '"host": "a/b"'),
]
SETTINGS = [{}, {"stream_by": ("host", "c1"), "time_unit": "10ms"}, {"time_column": "c2"}, {"time_column": "none"}]


def outcome(decoder, value, key=None):
    try:
        items = decoder.decode(value, key, None, "topic", 5)
    except InputError as error:
        return str(error)
    return [(stream, item if isinstance(item, Row) else rows_in(item)) for stream, item in items]


def message(rng, oddness):
    def cell():
        if rng.random() < oddness:
            return rng.choice(ODD_CELLS)
        return rng.randrange(1000) if rng.random() < 0.5 else rng.gauss(0, 1) * 10 ** rng.randint(-30, 8)

    cells = [f'"c{index}": {cell()}' for index in range(5) if rng.random() >= oddness]
    nestings = [cells, [f'"values": {{{", ".join(cells)}}}'], [f'"values": [{cell()}, {cell()}]']]
    fields = ['"time": "2026-03-01T10:00:00Z"', *rng.choice(nestings)]
    if rng.random() < 5 * oddness:
        fields.insert(rng.randrange(2), rng.choice(ODD_FIELDS))
    return ("{" + ", ".join(fields) + "}").encode()


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_it_changes_nothing(settings):
    options = IngestOptions(**settings)
    rng, scanning, plain = random.Random(0), Decoder(options, Limits()), plain_decoder(options)
    for _ in range(4000):
        value, key = b"\n".join(message(rng, 0.04) for _ in range(rng.choice([1, 1, 3]))), rng.choice([b"a", None])
        value = mutate_bytes(rng, value) if rng.random() < 0.2 else value
        expected = outcome(plain, value, key)
        assert [outcome(scanning, value, key) for _ in range(2)] == [expected] * 2, value


def by_stream(decoder, value):
    """Each stream's rows, in the order of the streams' first; and how many items held them."""
    try:
        items = decoder.decode(value, None, None, "topic", 5)
    except InputError as error:
        return str(error), 0
    streams = {}
    for stream, item in items:
        streams.setdefault(stream, []).extend(rows_in(item))
    return [*streams.items()], len(items)


@pytest.mark.parametrize("settings", [{}, {"stream_by": ("host",), "time_unit": "10ms"}], ids=str)
def test_many_objects_that_are_alike_give_a_table_for_each_stream(monkeypatch, settings):
    def line():
        def one_of(*usual):
            return rng.choice(ODD_CELLS if rng.random() < 0.005 else usual)

        stream = one_of('"a"', r'"\u0061"', "5", '"5"')
        time = one_of("1772359200", "1772359200.5", '"2026-03-01T10:00:00Z"', '"2026-03-01T10:00:00+01:00"')
        cells = [one_of(rng.random(), rng.randrange(100), "null", "NaN", '"up"', "true", '"2.5"') for _ in range(2)]
        values = f'{{"a long name": {cells[0]}, "host": {one_of("1", "2")}, "b": [{cells[1]}]}}'
        return f'{{"stream": {stream}, "ts": {time}, "note": {one_of("1", "true")}, "values": {values}}}'.encode()

    monkeypatch.setattr(row_scanner, "_MANY_OBJECTS", 4)
    options, rng, as_tables = IngestOptions(**settings), random.Random(0), 0
    scanning, plain = Decoder(options, Limits()), plain_decoder(options)
    for _ in range(1000):
        value = rng.choice([b"", b"\n", b"\r\n"]).join(line() for _ in range(12))
        value = mutate_bytes(rng, value) if rng.random() < 0.3 else value
        rows, items = by_stream(scanning, value)
        assert rows == by_stream(plain, value)[0], value
        assert (rows, items) == by_stream(Decoder(options, Limits()), value), value
        as_tables += items == 2
    assert as_tables > 400


@pytest.mark.parametrize(
    "documents",
    [
        [{"schema": 1, "payload": {"a": 1}}, {"schema": None, "payload": {"a": 1}}],
        [{"op": op, "source": {"connector": "x"}, "after": {"a": 1}} for op in ("x", "c", "d")],
        [{"columns": [name], "values": [1]} for name in "ab"],
    ],
)
def test_a_skeleton_whose_meaning_depends_on_its_values_is_read_each_time(documents):
    scanning = Decoder(IngestOptions(), Limits())
    for value in 3 * [json.dumps(document).encode() for document in documents]:
        assert outcome(scanning, value) == outcome(plain_decoder(IngestOptions()), value)


@pytest.mark.parametrize(
    ("row", "settings"),
    [
        (lambda index: {"stream": f"s{index % 5}", "time": index, "values": {"a": index, "b": None}}, {}),
        (lambda index: {"ts": index, "a": float("nan"), "ok": index % 2 == 0, "state": "up"}, {}),
        (lambda index: {"values": {name: 1 for at, name in enumerate("abcde") if at != index % 7}}, {}),
        (lambda index: {"net": {"rx": [index, 1]}, "id": index % 3, 'a"b\n': 2}, {"stream_by": ("id",)}),
        (lambda index: {"values": [index, 0.5], "at": index}, {"time_column": "at"}),
    ],
    ids=["named", "flat with text", "names vary", "nested", "positional"],
)
def test_common_messages_are_scanned(monkeypatch, row, settings):
    plain, parse = [], decode.parse_checked
    monkeypatch.setattr(decode, "parse_checked", lambda text: plain.append(1) or parse(text))
    decoder, values = Decoder(IngestOptions(**settings), Limits()), [json.dumps(row(n)).encode() for n in range(1000)]
    items = decoder.decode(b"\r\n".join(values), None, None, "topic", 5)
    assert sum(len(rows_in(item)) for _, item in items) == len(values)
    assert not plain
    decoder = Decoder(IngestOptions(**settings), Limits())
    for value in values:
        decoder.decode(value, None, [("traceparent", b"x")], "topic", 5)
    assert len(plain) < 10


def test_forgetting_every_skeleton_and_running_out_of_room_change_nothing(monkeypatch):
    monkeypatch.setattr(row_scanner, "_MOST_VALUES", 50)
    monkeypatch.setattr(row_scanner, "_WIDEST", 4)
    scanning, plain = Decoder(IngestOptions(), Limits()), plain_decoder(IngestOptions())
    for width in 3 * [1, 1, 1, 3, 3, 4, 4, 4, 5, 5, 5]:
        value = json.dumps({"values": ["up"] * width}).encode()
        assert outcome(scanning, value) == outcome(plain, value)
