"""What each producer's format means: streams, column names, times and types."""

import json
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from influxdb_client import Point
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics import export as otel
from opentelemetry.sdk.resources import Resource

from shiftlight._errors import InputError
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.formats.line_protocol import whole_points
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.registry import RetryLaterError
from shiftlight._limits import Limits
from tests.ingest import producers
from tests.ingest.fake_registry import running_registry
from tests.ingest.reading import KAFKA_TIME, SECOND, assemble, cells_of, items_of, read

TIME = producers.START * SECOND
DELTA, CUMULATIVE = otel.AggregationTemporality.DELTA, otel.AggregationTemporality.CUMULATIVE


def test_line_protocol_as_influx_s_client_writes_it():
    point = Point("disk io").tag("host", "web 1").tag("path", "/a,b").tag("z", "k=v").time(TIME + 1)
    fields = {"busy": 0.5, "reads": -12, "o k": True, "note": 'a, b="c"\\\nd', "big": 1e30}
    for name, value in fields.items():
        point.field(name, value)
    cells = {f'disk io{{path=/a,b,z="k=v"}}.{name}': value for name, value in (fields | {"o k": "true"}).items()}
    assert read(point.to_line_protocol()) == [("web 1", TIME + 1, cells)]


def test_line_protocol_as_others_write_it():
    text = f'\ufeff# comment\r\n\r\nm,b=C:\\x,a="q a=9u,b=F {producers.START}\r\n  m a=.5,b=NaN\r\n'
    assert read(text, b"key") == [
        ("key", KAFKA_TIME, {"m.a": 0.5, "m.b": None}),
        ("key", TIME, {'m{a="\\"q",b=C:\\x}.a': 9, 'm{a="\\"q",b=C:\\x}.b': "false"}),
    ]


@pytest.mark.parametrize("line", ["m a=", "m a=1,", "m a=1x", "m,t a=1", 'm a="x', "m a=1 1.5", "m a=1 2 3", "a=1"])
def test_a_bad_line_spoils_its_message_and_is_quoted(line):
    with pytest.raises(InputError, match="line protocol") as caught:
        read("m ok=1\n" + line)
    assert repr(line) in str(caught.value)


def test_a_file_s_lines_are_joined_only_inside_strings():
    points = ['m,t=" a=1\n', 'm a="x\ny\nz",b="\n" 1\n', '# m a="\n', 'm a="\\"" 2']
    lines = "".join(points).splitlines(keepends=True)
    assert list(whole_points(lines, Limits())) == list(zip([1, 2, 6, 7], points, strict=True))


def test_series_that_would_print_alike_stay_apart():
    lines = [r"m,a=1\,b\=2 f=1", "m,a=1,b=2 f=2", "a.b c=3", "a b.c=4", "m{a=1} f=5", "m,a=1 f=6"]
    ((_, _, cells),) = read("\n".join(lines))
    assert sorted(cells.values()) == [1, 2, 3, 4, 5, 6]


def test_stream_by_chooses_tags():
    assert read("m,host=h,rack=r,zone=z a=1", stream_by=("zone", "rack")) == [("z/r", KAFKA_TIME, {"m{host=h}.a": 1})]


def test_a_telegraf_batch_may_hold_several_streams():
    metrics = [{"name": "m", "tags": {"host": host}, "fields": {"ok": False}, "timestamp": 5} for host in "ab"]
    assert read({"metrics": metrics}) == [(host, 5 * SECOND, {"m.ok": "false"}) for host in "ab"]


@pytest.mark.parametrize("encode", [producers.telegraf, producers.prometheus])
def test_a_key_that_a_relay_added_changes_nothing(encode):
    message = json.loads(encode("s", producers.series(rows=1))[0].value)
    assert read(message | {"@version": "1"}) == read(message)


@pytest.mark.parametrize(("text", "value"), [("0.42", 0.42), ("NaN", None), ("+Inf", None)])
def test_prometheus(text, value):
    labels = {"__name__": "cpu_total", "instance": "web:9100", "job": "node", "mode": "idle"}
    message = {"labels": labels, "name": "cpu_total", "timestamp": "2026-01-01T00:00:00Z", "value": text}
    assert read(message) == [("node/web:9100", TIME, {"cpu_total{mode=idle}": value})]
    assert items_of(message)[0][1].series[0].kind == "counter"


def test_a_forced_format_reads_nothing_else():
    message = {"name": "m", "fields": {"a": 1}}
    assert read(message, format="json") == [("topic", KAFKA_TIME, {"name": "m", "fields.a": 1})]
    for format in ("influx", "prometheus", "otlp", "connect"):
        with pytest.raises(InputError):
            read(message, format=format)
    with pytest.raises(InputError, match="expected telegraf"):
        read("m a=1", format="telegraf")


def assembled(requests, encode, interval=10):
    return cells_of(assemble([item for r in requests for _, item in items_of(encode(r))], interval=interval)[0])


@pytest.fixture(params=[lambda request: request.SerializeToString(), producers.otlp_json_of], ids=["protobuf", "json"])
def encode(request):
    return request.param


def test_otlp_from_a_real_meter(encode):
    reader = otel.InMemoryMetricReader()
    resource = Resource({"service.name": "shop", "host.name": "web-1", "process.pid": 7})
    provider = MeterProvider([reader], resource, shutdown_on_exit=False)
    meter = provider.get_meter("tests")
    meter.create_counter("orders").add(3, {"paid": True, "tier": 2})
    meter.create_up_down_counter("queue").add(-1)
    meter.create_histogram("wait").record(0.5)
    ((stream, item),) = items_of(encode(producers.encode_metrics(reader.get_metrics_data())), b"\x01\xff")
    assert stream == "shop/web-1"
    (row,), _ = assemble([item])
    cells = {"orders{paid=true,tier=2}": 3, "queue": -1, "wait.count": 1}
    assert cells_of([row]) == [cells | dict.fromkeys(["wait.mean", "wait.p50", "wait.p99"])]
    assert [row.declared[at] for at in range(3)] == ["counter", "gauge", "counter"]


def test_otlp_s_hash_key_names_no_stream(encode):
    request = producers.otlp_request({}, {"g": otel.Gauge([otel.NumberDataPoint({}, 0, TIME, 1)])})
    assert read(encode(request), b"\x01\xff") == [("topic", TIME, {"g": 1})]


def test_deltas_in_one_row_pool_and_a_redelivered_one_adds_nothing(encode):
    def delta(start, end, value):
        point = otel.NumberDataPoint({}, TIME + start * SECOND, TIME + end * SECOND, value)
        return producers.otlp_request({}, {"n": otel.Sum([point], DELTA, True)})

    requests = [delta(-10, 0, 20), delta(0, 6, 6), delta(6, 10, 24), delta(6, 10, 24)]
    assert assembled(requests, encode) == [{"n": 2}, {"n": 3}]


@pytest.mark.parametrize(
    ("temporality", "points", "counts", "means"),
    [
        (CUMULATIVE, [(2, 8), (4, 20), (4, 20), (1, 3), (2, 8)], [2, 4, 4, 1, 2], [None, 6, None, None, 5]),
        (DELTA, [(2, 8), (0, 0), (5, 5)], [0.2, 0, 0.5], [4, None, 1]),
    ],
)
def test_a_histogram_gives_a_count_and_a_mean(encode, temporality, points, counts, means):
    requests = []
    for index, (count, total) in enumerate(points):
        end = TIME + 10 * index * SECOND
        start = end - 10 * SECOND if temporality == DELTA else TIME - SECOND
        point = otel.HistogramDataPoint({}, start, end, count, total, [count], [], 0, 0)
        requests.append(producers.otlp_request({}, {"h": otel.Histogram([point], temporality)}))
    assert assembled(requests, encode) == [{"h.count": c, "h.mean": m} for c, m in zip(counts, means, strict=True)]


def test_otlp_json_with_flags_exemplars_and_unknown_keys():
    exemplars = [{"traceId": "5b8efff798038103d269b633813fc60c", "spanId": "eee19b7ec3c1b174", "asInt": "1"}]
    points = [{"timeUnixNano": TIME, "asInt": "7", "exemplars": exemplars, "new": 1}, {"asInt": "8", "flags": 1}]
    metrics = [{"name": "g", "gauge": {"dataPoints": points}}, {"name": "empty"}]
    assert read({"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]}) == [("topic", TIME, {"g": 7})]


def test_connect():
    decimal = {"field": "price", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    stamps = [{"field": name, "name": "org.apache.kafka.connect.data.Timestamp"} for name in ("at", "updated")]
    schema = {"type": "struct", "fields": [*stamps, {"field": "item", "fields": [decimal]}]}
    payload = {"at": 5000, "updated": 6000, "item": {"price": "+y4="}, "rpm": "NaN"}
    cells = {"updated": None, "item.price": -12.34, "rpm": None}
    assert read({"schema": schema, "payload": payload}) == [("topic", 5 * SECOND, cells)]
    assert read({"schema": None, "payload": {"a": 1}}) == read({"a": 1})
    assert read({"schema": None, "payload": None}) == []


def record(name="R", **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


@pytest.fixture
def registry():
    with running_registry() as registry:
        yield registry


def framed(registry, schema, body=b"", **more):
    number = registry.register({"schema": json.dumps(schema), **more})["id"]
    return b"\0" + number.to_bytes(4) + body


def test_avro_s_logical_types_and_a_framed_key(registry):
    schema = record(
        at={"type": "long", "logicalType": "local-timestamp-millis"},
        price={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
        gap=["null", "double"],
        state={"type": "enum", "name": "State", "symbols": ["up"]},
    )
    row = {"at": producers.START * 1000, "price": Decimal("12.34"), "gap": None, "state": "up"}
    value, _ = producers.avro_serializer(registry.url, schema)(row)
    key, _ = producers.avro_serializer(registry.url, "string", "key")("pump")
    assert read(value, key, schema_registry=registry.url) == [
        ("pump", TIME, {"price": 12.34, "gap": None, "state": "up"})
    ]


def test_avro_with_the_schema_s_guid_in_a_header(registry):
    from confluent_kafka.schema_registry import header_schema_id_serializer

    schema = record(at={"type": "long", "logicalType": "timestamp-micros"}, rpm="double")
    serialize = producers.avro_serializer(registry.url, schema, **{"schema.id.serializer": header_schema_id_serializer})
    value, headers = serialize({"at": datetime(2026, 1, 1, tzinfo=UTC), "rpm": 1.5})
    assert read(value, None, headers, schema_registry=registry.url) == [("topic", TIME, {"rpm": 1.5})]


def test_avro_that_refers_to_another_schema(registry):
    framed(registry, record("Inner", n="int"))
    value = framed(registry, record(a="Inner"), b"\x06", references=[{"name": "Inner", "subject": "s1", "version": 1}])
    assert read(value, schema_registry=registry.url)[0][2] == {"a.n": 3}


def test_framed_json_needs_no_registry_and_avro_asks_for_one(registry):
    value = framed(registry, {}, b'{"rpm": 1.5}', schemaType="JSON")
    assert read(value) == read(value, schema_registry=registry.url) == read({"rpm": 1.5})
    with pytest.raises(InputError, match="set schema_registry"):
        read(framed(registry, record(n="int"), b"\x06"))


@pytest.mark.parametrize(
    ("schema", "body", "more", "cause"),
    [
        (record(n="double"), b"\1", {}, "not valid Avro"),
        (record(n="int"), b"\2\2", {}, "left over"),
        (record(n="nonsense"), b"", {}, "not valid Avro"),
        ("syntax", b"", {"schemaType": "PROTOBUF"}, "only Avro and JSON"),
        (record(next=["null", "R"]), b"\2" * 100_000, {}, "recursive"),
        (record(n={"type": "array", "items": "null"}), b"\xfe" * 8 + b"\1", {}, "hold nothing"),
    ],
    ids=range(6),
)
def test_bad_avro_is_refused(registry, schema, body, more, cause):
    with pytest.raises(InputError, match=cause):
        read(framed(registry, schema, body, **more), schema_registry=registry.url)


def test_an_outage_is_retried_but_an_unknown_schema_is_refused(registry):
    decoder = Decoder(IngestOptions(schema_registry=registry.url.replace("//", "//user:secret@")), Limits())
    value = framed(registry, record(n="int"), b"\x06")
    for registry.status in (503, 401, 404):
        with pytest.raises(RetryLaterError, match=f"HTTP {registry.status}") as caught:
            decoder.decode(value, None, None, "topic", -1)
        assert "secret" not in str(caught.value)
    registry.status = 200
    assert decoder.decode(value, None, None, "topic", -1)
    assert registry.requests[-1][1] == "Basic dXNlcjpzZWNyZXQ="
    with pytest.raises(InputError, match="does not have schema 99"):
        decoder.decode(b"\0\0\0\0\x63\x06", None, None, "topic", -1)


NEVER = 253_402_300_799_999


def test_a_timestamp_of_the_year_9999_rejects_nothing(registry):
    stamps = [{"field": name, "name": "org.apache.kafka.connect.data.Timestamp"} for name in ("until", "at")]
    payload = {"until": NEVER, "at": 5000, "rpm": 1}
    expected = [("topic", 5 * SECOND, {"until": None, "rpm": 1})]
    assert read({"schema": {"fields": stamps}, "payload": payload}) == expected
    stamp = {"type": "long", "logicalType": "timestamp-millis"}
    serialize = producers.avro_serializer(registry.url, record(until=["null", stamp], at=stamp, rpm="int"))
    for until in (NEVER, 2**63 - 1):
        assert read(serialize(payload | {"until": until})[0], schema_registry=registry.url) == expected


def change_event(after, operation="u"):
    source = {"connector": "postgresql", "lsn": 77, "ts_ms": 9000}
    return {"before": None, "after": after, "source": source, "op": operation, "ts_ms": 9500}


def test_debezium_s_change_events_are_their_rows():
    fields = [
        {"field": "load", "name": "io.debezium.data.VariableScaleDecimal"},
        {"field": "day", "name": "io.debezium.time.Date"},
    ]
    schema = {"fields": [{"field": "after", "fields": fields}]}
    event = change_event({"device": "pump", "load": {"scale": 2, "value": "+y4="}, "day": 20_000})
    assert read({"schema": schema, "payload": event}, stream_by=("device",)) == [
        ("pump", 9 * SECOND, {"load": -12.34, "day": None})
    ]
    assert read(change_event({"rpm": 1, "ts": 5})) == [("topic", 5 * SECOND, {"rpm": 1})]
    assert read(change_event(None, "d")) == []


def test_debezium_s_types_in_avro(registry):
    decimal = record("VariableScaleDecimal", scale="int", value="bytes") | {"namespace": "io.debezium.data"}
    at = {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}
    zoned = {"type": "string", "connect.name": "io.debezium.time.ZonedTimestamp"}
    row = record("Value", at=at, seen=["null", zoned], load=["null", decimal])
    source = record("Source", connector="string", lsn="long", ts_ms="long")
    schema = record("Envelope", before=["null", row], after=["null", "Value"], source=source, op="string", ts_ms="long")
    after = {"at": 5_000_000, "seen": "2026-01-01T00:00:00Z", "load": {"scale": 2, "value": b"\xfb\x2e"}}
    value, _ = producers.avro_serializer(registry.url, schema)(change_event(after))
    assert read(value, schema_registry=registry.url) == [("topic", 5 * SECOND, {"seen": None, "load": -12.34})]


@pytest.mark.parametrize(("first", "requests"), [(1, 0), (1_767_225_600_000, 1)])
def test_integer_keys_do_not_keep_asking_the_registry(registry, first, requests):
    decoder = Decoder(IngestOptions(schema_registry=registry.url), Limits())
    value = framed(registry, record(n="int"), b"\x06")
    decoder.decode(value, None, None, "topic", -1)
    before = len(registry.requests)
    keys = [number.to_bytes(8) for number in range(first, first + 50)]
    assert [decoder.decode(value, key, None, "topic", -1)[0][0] for key in keys] == [key.hex() for key in keys]
    assert len(registry.requests) - before == requests
