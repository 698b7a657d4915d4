"""The heavy input: for each format, one message that is as large as allowed."""

from datetime import UTC, datetime
from itertools import count
from typing import NamedTuple

import numpy as np
import orjson
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from tests.ingest.producers import avro_serializer

START = 1_767_225_600
NOISE = np.random.default_rng(0)
#: A stream's last rows of samples stay open.
_OPEN = 3


class Heavy(NamedTuple):
    value: bytes
    #: How many rows the worker must take of it.
    rows: int
    headers: tuple = ()
    keyed: bool = True


def _numbers(width):
    return {f"m{number}": value for number, value in enumerate(NOISE.normal(50, 1, width).round(2).tolist())}


def _filled(part, size, between=b"\n", before=b"", after=b""):
    """As many parts as fit, and their number. `part` is given a time."""
    parts, size = [], size - len(before + after)
    for time in count(START, 10):
        if (size := size - len(text := part(time)) - len(between)) < 0:
            break
        parts.append(text)
    return before + between.join(parts) + after, len(parts)


def floats(rows, columns):
    value = NOISE.normal(size=(rows, columns)).astype("<f4").tobytes()
    return Heavy(value, rows, (("content-type", b"application/x-float32"), ("shiftlight-width", b"%d" % columns)))


def _json_lines(size, row):
    return Heavy(*_filled(lambda time: orjson.dumps({"time": time} | row(time)), size))


def _table(size):
    start = orjson.dumps({"columns": [*_numbers(20)]})[:-1] + b',"rows":['
    return Heavy(*_filled(lambda _: orjson.dumps([*_numbers(20).values()]), size, b",", start, b"]}"))


def _connect(size):
    schema = {"type": "struct", "fields": [{"field": name, "type": "double"} for name in _numbers(20)]}
    return Heavy(*_filled(lambda _: orjson.dumps({"schema": schema, "payload": _numbers(20)}), size))


def _avro(size, name, registry):
    rows = {"type": "array", "items": {"type": "array", "items": "double"}}
    serialize = avro_serializer(registry, {"type": "record", "name": "T", "fields": [{"name": "rows", "type": rows}]})
    return Heavy(serialize({"rows": NOISE.normal(size=(size // 163, 20)).tolist()})[0], size // 163)


def _samples(part, size, *frame):
    value, rows = _filled(part, size, *frame)
    return Heavy(value, rows - _OPEN)


def _line_protocol(size, name):
    def line(time):
        fields = ",".join(f"{column}={value}" for column, value in _numbers(10).items())
        return f"cpu,host={name} {fields} {time * 10**9}".encode()

    return _samples(line, size)


def _telegraf(size, name):
    def metric(time):
        return orjson.dumps({"fields": _numbers(10), "name": "cpu", "tags": {"host": name}, "timestamp": time})

    return _samples(metric, size, b",", b'{"metrics":[', b"]}")


def _prometheus(size, name):
    def scrape(time):
        stamp = datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        samples = (
            {"labels": {"__name__": column, "instance": name}, "name": column, "timestamp": stamp, "value": str(value)}
            for column, value in _numbers(10).items()
        )
        return b"\n".join(map(orjson.dumps, samples))

    return _samples(scrape, size)


def _otlp(size, name):
    def request(time):
        resource = (data := MetricsData()).resource_metrics.add()
        resource.resource.attributes.add(key="host.name").value.string_value = name
        scope = resource.scope_metrics.add()
        for column, value in _numbers(10).items():
            scope.metrics.add(name=column).gauge.data_points.add(time_unix_nano=time * 10**9, as_double=value)
        return data.SerializeToString()

    return _samples(request, size, b"")  # joined, protobuf messages are one


def _otlp_json(size, name):
    def resource(time):
        metrics = [
            {"name": column, "gauge": {"dataPoints": [{"timeUnixNano": str(time * 10**9), "asDouble": value}]}}
            for column, value in _numbers(10).items()
        ]
        host = {"attributes": [{"key": "host.name", "value": {"stringValue": name}}]}
        return orjson.dumps({"resource": host, "scopeMetrics": [{"metrics": metrics}]})

    return _samples(resource, size, b",", b'{"resourceMetrics":[', b"]}")


def _nested(_time):
    return {"cpu": _numbers(10), "net": _numbers(9), "state": "up"}


def _of_many(name):
    return lambda time: {"stream": f"{name}-{time // 10 % 500}", "values": _numbers(20)}


#: Each gives the messages, from the largest size, the stream's name and a Schema Registry's URL.
CASES = {
    "nothing": lambda *_: [],
    "JSON lines, 20 columns": lambda size, *_: [_json_lines(size, lambda _: _numbers(20))],
    "JSON lines, 1 column": lambda size, *_: [_json_lines(size, lambda _: _numbers(1))],
    "JSON lines, nested and with text": lambda size, *_: [_json_lines(size, _nested)],
    "JSON lines of 500 streams, with no key": lambda size, name, _: [
        _json_lines(size, _of_many(name))._replace(keyed=False)
    ],
    "JSON table": lambda size, *_: [_table(size)],
    "Kafka Connect": lambda size, *_: [_connect(size)],
    "Avro": lambda *given: [_avro(*given)],
    "line protocol": lambda size, name, _: [_line_protocol(size, name)],
    "Telegraf JSON": lambda size, name, _: [_telegraf(size, name)],
    "Prometheus adapter": lambda size, name, _: [_prometheus(size, name)],
    "OTLP protobuf": lambda size, name, _: [_otlp(size, name)],
    "OTLP JSON": lambda size, name, _: [_otlp_json(size, name)],
    "raw floats, 20 columns": lambda size, *_: [floats(size // 80, 20)],
    "raw floats, 2,000 columns": lambda size, *_: [floats(size // 8000, 2000)],
    "raw floats, 50,000 columns": lambda size, *_: [floats(size // 200_000, 50_000)],
    "refits and snapshots of 50,000 columns": lambda size, *_: [floats(1, 50_000) for _ in range(size // 56_000)],
}
