"""The fast way from OTLP's JSON to protobuf gives the plain reader's bytes or nothing, and is really used."""

import json
import random
from datetime import UTC
from types import SimpleNamespace

import pytest
from google.protobuf import json_format
from opentelemetry.sdk.metrics import export as otel

from shiftlight._ingest import decode
from shiftlight._ingest.files.messages import read_json
from shiftlight._ingest.formats import otlp_json
from shiftlight._ingest.formats.json_text import parse_json
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from tests.ingest import producers
from tests.ingest.fuzz import mutate_bytes, mutate_tree
from tests.ingest.reading import read, rows_in

DELTA = otel.AggregationTemporality.DELTA
_BUCKETS, _ATTRIBUTES = otel.Buckets(-1, [1, 0, 2**60]), {"a": [1, -2], "b": False, "c": True, "d": {"k": 'é"\\'}}
REQUEST = producers.otlp_request(
    {"service.name": "shop"},
    {
        "g": otel.Gauge([otel.NumberDataPoint(_ATTRIBUTES, 1, producers.START * 10**9, -1.5e-7)]),
        "n": otel.Sum([otel.NumberDataPoint({}, 1, 2, -(2**62))], DELTA, True),
        "h": otel.Histogram([otel.HistogramDataPoint({}, 1, 2, 3, 4.0, [1, 2], [0.5], 0, 0)], DELTA),
        "e": otel.ExponentialHistogram(
            [otel.ExponentialHistogramDataPoint({}, 1, 2, 403, 4.0, -1, 1, _BUCKETS, _BUCKETS, 0, 0, 0)], DELTA
        ),
    },
)


def text_of(snake_case=False, indent=None):
    document = json_format.MessageToDict(REQUEST, preserving_proto_field_name=snake_case, use_integers_for_enums=True)
    return json.dumps(document, ensure_ascii=False, indent=indent).encode()


@pytest.mark.parametrize("text", [text_of(), text_of(snake_case=True, indent=2)], ids=["compact", "indented"])
def test_what_libraries_write_needs_no_parser(text, monkeypatch):
    assert otlp_json.transcoded(text) == REQUEST.SerializeToString()
    monkeypatch.setattr(decode, "parse_checked", None)
    assert read(text) == read(REQUEST.SerializeToString())


@pytest.mark.parametrize("form", [b"[%s]", b"\x1e%s\n", b"\xef\xbb\xbf%s\r\n"], ids=["array", "sequence", "Windows"])
def test_a_deep_request_is_read_however_it_is_wrapped(form):
    assert read(form % text_of()) == read(text_of())


def test_a_file_may_hold_as_deep_a_request_as_a_message():
    source = SimpleNamespace(tell=lambda _: None)
    batches = read_json(source, iter([text_of(indent=2).decode()]), IngestOptions(), Limits(), UTC)
    rows = [(entry.stream, *row) for batch in batches for entry in batch for row in rows_in(entry.item)]
    assert rows == read(text_of())


@pytest.mark.parametrize(
    "metric",
    [
        '{"name": "a", "name": "b"}',
        '{"name": "a",}',
        '{"name": "\\u0061"}',
        '{"sum": {"aggregationTemporality": "2"}}',
        '{"gauge": {"dataPoints": [{"timeUnixNano": "-1"}]}}',
        '{"gauge": {"dataPoints": [{"flags": 4294967296}]}}',
        '{"gauge": {"dataPoints": [{"asInt": 1.0}]}}',
        '{"metadata": [' + '{"value": {"kvlistValue": {"values": [' * 30 + "]}}}" * 30 + "]}",
        '{"histogram": {"dataPoints": [{"bucketCounts": [' + "1," * 1000 + "1]}]}}",
    ],
    ids=lambda metric: metric[:60],
)
def test_it_gives_up_on_the_unusual(metric):
    def request(metric):
        return b'{"resourceMetrics": [{"scopeMetrics": [{"metrics": [%s]}]}]}' % metric.encode()

    assert otlp_json.transcoded(request("{}"))
    assert otlp_json.transcoded(request(metric)) == b""


def test_whatever_it_takes_the_plain_reader_reads_alike():
    rng, whole, taken = random.Random(0), text_of(), 0
    for _ in range(20_000):
        if (chance := rng.random()) < 0.5:
            at = rng.randrange(len(whole))
            text = whole[:at] + bytes([rng.choice(b'0123456789-.e",:[]{} \\\n')]) + whole[at + rng.randrange(2) :]
        else:
            text = (mutate_bytes if chance < 0.9 else mutate_tree)(rng, whole)
        if request := otlp_json.transcoded(text):
            taken += 1
            assert [request] == [*map(otlp_json.as_protobuf, parse_json(text, Limits(max_nesting=100)))], text
    assert taken > 1000
