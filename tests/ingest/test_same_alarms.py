"""The same series gives the same events in every format."""

import numpy as np
import pytest
from opentelemetry.sdk.metrics import export as otel

from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters
from shiftlight._pipeline import Pipeline
from shiftlight._rows import Rows
from shiftlight._stream import StreamDetector
from tests.ingest import producers
from tests.ingest.fake_registry import running_registry

PARAMETERS = Parameters(window=50)
VALUES = producers.series()


def directly(values, named=True):
    times = (producers.START + producers.STEP * np.arange(len(values))) * 10**9
    rows = Rows(tuple(producers.names(values.shape[1])) if named else None, values, times)
    events = [finding.event for finding in StreamDetector("web-1", PARAMETERS).feed(rows)]
    assert any(event.type == "change" and event.sample_index >= 200 for event in events)
    return events


def through(messages, **options):
    options = IngestOptions(**options)
    decoder, pipeline = Decoder(options, Limits()), Pipeline("web-1", PARAMETERS, options, Limits())
    for message in messages:
        for stream, item in decoder.decode(message.value, message.key, message.headers, "t", message.timestamp_ms):
            assert stream == "web-1"
            pipeline.add(item)
    events = [finding.event for finding in pipeline.finish()]
    for change in (event for event in events if event.type == "change"):
        assert change.labels in ({}, {"host": "web-1"}, {"instance": "web-1"}, {"host.name": "web-1"})
    return [event.model_copy(update={"labels": {}}) if event.type == "change" else event for event in events]


@pytest.mark.parametrize("name", producers.FORMATS)
def test_each_format_is_recognised_and_needs_no_key_or_kafka_time(name):
    messages = [m._replace(key=None, timestamp_ms=-1) for m in producers.FORMATS[name]("web-1", VALUES)]
    assert through(messages) == directly(VALUES)


def test_raw_floats():
    assert through(producers.raw_floats("web-1", VALUES)) == directly(VALUES, named=False)


def test_avro():
    with running_registry() as registry:
        messages = producers.avro("web-1", VALUES, registry.url)
        assert through(messages, schema_registry=registry.url) == directly(VALUES)
        assert [path for path, _ in registry.requests].count("/schemas/ids/1") == 1


def test_formats_can_share_a_topic():
    first, second = producers.influx_batch("web-1", VALUES), producers.otlp_json("web-1", VALUES)
    assert through(first[:100] + second[100:]) == directly(VALUES)


def test_samples_out_of_order_and_redelivered():
    messages = producers.prometheus("web-1", VALUES)
    messages += messages[::7]
    jitter = np.random.default_rng(0).uniform(0, 15_000, len(messages))
    order = np.argsort([message.timestamp_ms for message in messages] + jitter)
    assert through([messages[at] for at in order]) == directly(VALUES)


@pytest.mark.parametrize("temporality", [otel.AggregationTemporality.CUMULATIVE, otel.AggregationTemporality.DELTA])
def test_declared_counters_alarm_where_undeclared_ones_do(temporality):
    increases = (VALUES * 100).round()
    totals = increases.cumsum(axis=0)
    delta = temporality == otel.AggregationTemporality.DELTA
    messages = []
    for index, row in enumerate((increases if delta else totals).astype(int).tolist()):
        end = (producers.START + producers.STEP * index) * 10**9
        start = end - producers.STEP * 10**9 if delta else 1
        sums = {
            name: otel.Sum([otel.NumberDataPoint({}, start, end, value)], temporality, True)
            for name, value in zip(producers.names(20), row, strict=True)
        }
        messages.append(
            producers.Message(producers.otlp_request({"host.name": "web-1"}, sums).SerializeToString(), None)
        )
    alarms = [(event.type, event.sample_index) for event in through(messages)]
    assert alarms == [(event.type, event.sample_index) for event in directly(totals)]
