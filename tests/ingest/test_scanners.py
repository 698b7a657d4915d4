"""The compiled scanners give what Python and the plain readers give, and are really used."""

import json
import math
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.formats import json_samples, line_protocol, otlp
from shiftlight._ingest.items import slices
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.scanning import scanner, tokens
from shiftlight._ingest.times import parse_time
from shiftlight._limits import Limits
from shiftlight._rows import Rows
from tests.ingest import producers
from tests.ingest.fuzz import decode, outcome, plain_decoder
from tests.ingest.reading import items_of, read, rows_in, samples, samples_in

TEXTS = ["influx", "influx_batch", "telegraf", "telegraf_batch", "prometheus"]


def scanned(kernel, text):
    return kernel(text.encode(), 0, len(text))


def test_a_number_is_exactly_what_float_gives_and_is_nearly_always_read():
    rng = random.Random(0)
    usual = [repr(rng.gauss(0, 1) * 10 ** rng.randint(-25, 25)) for _ in range(30_000)]
    usual += [f"{rng.randrange(10 ** rng.randint(1, 18))}e{rng.randint(-60, 60)}" for _ in range(30_000)]
    # Halfway between two doubles, and just beside it.
    hard = [f"{2**53 + odd}{tail}" for odd in range(1, 400, 2) for tail in ("", ".0", ".01", "0e-1", "1e-1", "e3")]
    hard += ["9223372036854775807", "18446744073709551615", "1e400", "5e-324", "0." + "0" * 70 + "1", "-0.0", "1e0999"]
    read_here = {text: value for text in usual + hard if not math.isnan(value := scanned(tokens.read_number, text)[0])}
    assert {text: value.hex() for text, value in read_here.items()} == {text: float(text).hex() for text in read_here}
    assert sum(text in read_here for text in usual) > 0.999 * len(usual)


def test_a_string_ends_at_its_first_quote_that_is_not_escaped():
    rng = random.Random(0)
    for _ in range(5000):
        text = json.dumps("".join(rng.choices('abcdefgh#!]"\\é', k=rng.randrange(30))), ensure_ascii=False).encode()
        following = text + rng.choice([b"", b': "and some more"'])
        assert tokens.string_end(following, 0, len(following)) == len(text)
        assert tokens.string_end(following, 0, len(text) - 1) == tokens.IRREGULAR


def test_a_time_is_what_the_plain_reader_gives():
    rng = random.Random(0)
    for _ in range(5000):
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=rng.randrange(130 * 365 * 86_400))
        text = f"{moment:%Y-%m-%dT%H:%M:%S}{rng.choice(['', '.5', '.123', '.123456789'])}Z"
        assert scanned(tokens.read_utc, text) == parse_time(text)
    for text in ("2026-02-29T00:00:00Z", "2026-13-01T00:00:00Z", "2026-01-01T24:00:00Z", "2026-1-01T00:00:00Z", ""):
        assert scanned(tokens.read_utc, text) == tokens.NO_TIME


@pytest.mark.parametrize("name", [*TEXTS, "otlp_protobuf"])
def test_a_series_name_is_read_once(monkeypatch, name):
    calls = []
    for owner, function in ((line_protocol, "part_tags"), (json_samples, "read_cell"), (otlp, "part_tags")):
        real = getattr(owner, function)
        monkeypatch.setattr(owner, function, lambda *given, real=real: calls.append(1) or real(*given))
    decoder = Decoder(IngestOptions(), Limits())
    count = sum(len(item) for m in producers.FORMATS[name]("s", producers.series(50)) for _, item in decode(decoder, m))
    assert count == 50 * 20
    assert 20 <= len(calls) <= 25


def test_fields_in_any_order_are_known(monkeypatch):
    decoder = Decoder(IngestOptions(), Limits())
    decoder.read_points("m a=1,b=2,c=3 5", "s")
    monkeypatch.setattr(line_protocol, "read_points", None)
    assert rows_in(decoder.read_points("m c=4,a=5 6", "s")[0][1]) == [(6 * 10**9, {"m.c": 4, "m.a": 5})]


@pytest.mark.parametrize("name", TEXTS)
def test_a_run_of_messages_gives_the_samples_of_each_in_turn(name):
    streams = [producers.FORMATS[name](stream, producers.series(9)) for stream in "ba"]
    messages = [message._replace(key=None) for pair in zip(*streams, strict=True) for message in pair]
    messages += messages[:4]
    values, expected = [message.value for message in messages], {}
    for message in messages:
        for stream, item in decode(plain_decoder(IngestOptions()), message):
            expected.setdefault(stream, []).extend(samples_in(item))
    taken, items = Decoder(IngestOptions(), Limits()).decode_many([*values, b'{"cpu": 1}', *values], None, "topic")
    assert (taken, [(stream, samples_in(item)) for stream, item in items]) == (len(values), [*expected.items()])


@pytest.mark.parametrize("odd", [b"m a=1", b'm a="', b"", b"m a=x 1", b"m,t a=1 1", b'{"a b=1": 1} 1'])
def test_a_run_never_includes_a_message_that_needs_a_closer_look(odd):
    taken, _ = Decoder(IngestOptions(), Limits()).decode_many([b"m a=1 1", odd, b'x" 1'], None, "topic")
    assert taken <= 1


def test_forgetting_every_series_and_running_out_of_room_change_nothing(monkeypatch):
    monkeypatch.setattr(scanner, "_MOST_SERIES", 30)
    monkeypatch.setattr(scanner, "_USUAL_SAMPLES", 2)
    small = Decoder(IngestOptions(), Limits())
    monkeypatch.setattr(scanner, "_USUAL_SAMPLES", 100)
    for name in [*TEXTS, "otlp_protobuf"]:
        for message in producers.FORMATS[name](name, producers.series(3)):
            assert outcome(small, message) == outcome(plain_decoder(IngestOptions()), message)


def test_telegraf_s_nested_fields_and_its_coarse_units():
    metric = {"name": "m", "fields": {"disk": {"used": 1, "ids": [2]}, "a.b": 3}, "timestamp": 176_722_560}
    cells = {"m.disk.used": 1, "m.disk.ids.0": 2, 'm."a.b"': 3}
    assert read(metric, time_unit="10s") == [("topic", producers.START * 10**9, cells)]
    assert read(metric | {"fields": {"a": 1}}, time_unit="10s")[0][1] == producers.START * 10**9


def test_history_gives_what_the_adapter_gives():
    values = producers.series(4, columns=3)
    values[1, 1] = np.nan
    messages = [m.value for m in producers.prometheus("s", values) if b"nan" not in m.value]
    labels = [json.loads(message)["labels"] for message in messages[:3]]
    times = (producers.START + producers.STEP * np.arange(4)) * 10**9
    ((stream, item),) = Decoder(IngestOptions(), Limits()).read_prometheus(labels, times, values, "")
    ((live_stream, live),) = items_of(b"\n".join(messages))
    assert (stream, samples_in(item), {*item.series}) == (live_stream, samples_in(live), {*live.series})


def test_a_large_item_is_sliced_between_times():
    item = samples(*[(column, time, 1) for time in range(4500) for column in "ab"])
    assert [len(part) for part in slices(item)] == [4000, 4000, 1000]
    assert b"".join(part.packed for part in slices(item)) == item.packed
    rows = Rows(None, np.arange(4500.0)[:, None], np.arange(4500), {0: [None] * 4499 + ["x"]})
    assert [row for part in slices(rows) for row in rows_in(part)] == rows_in(rows)
    assert len(slices(rows)) == 3
