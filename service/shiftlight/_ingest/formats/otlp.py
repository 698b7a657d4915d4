"""OpenTelemetry metrics, as protobuf or as JSON."""

import math
from collections.abc import Iterable
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.metrics.v1.metrics_pb2 import AGGREGATION_TEMPORALITY_DELTA, Metric, MetricsData

from shiftlight._errors import InputError
from shiftlight._ingest.items import Kind
from shiftlight._ingest.series import Collector
from shiftlight._ingest.times import parse_time

_STREAM_BY = ("service.namespace", "service.name", "service.instance.id", "host.name")
_NO_RECORDED_VALUE = 1

#: A field, a value, its kind and its weight.
_Measure = tuple[str, float, Kind, float]


def is_otlp(document: dict[str, Any]) -> bool:
    return "resourceMetrics" in document or "resource_metrics" in document


def from_protobuf(value: bytes) -> MetricsData | None:
    """None if the bytes are something else."""
    try:
        data = MetricsData.FromString(value)
    except DecodeError:
        return None
    # Protobuf skips unknown fields, so a little text parses too.
    return data if any(entry.HasField("resource") or entry.scope_metrics for entry in data.resource_metrics) else None


def from_json(document: dict[str, Any]) -> MetricsData:
    if not is_otlp(document):
        raise InputError("OTLP JSON must have resourceMetrics", "shape")
    try:
        return json_format.ParseDict(document, MetricsData(), ignore_unknown_fields=True)
    except (json_format.ParseError, TypeError, ValueError, OverflowError, SystemError) as error:
        raise InputError(f"not valid OTLP JSON: {str(error)[-200:]!r}", "shape") from None


def read_metrics(data: MetricsData, collector: Collector, stream_by: tuple[str, ...]) -> None:
    """Resource attributes stay out of the columns' names: many of them change with every restart."""
    for entry in data.resource_metrics:
        resource = _tags(entry.resource.attributes)
        chosen = {key: resource[key] for key in stream_by or _STREAM_BY if key in resource}
        for scope in entry.scope_metrics:
            for metric in scope.metrics:
                _read_metric(metric, chosen, collector)


def _read_metric(metric: Metric, resource: dict[str, str], collector: Collector) -> None:
    if (kind := metric.WhichOneof("data")) is None:
        return
    data = getattr(metric, kind)
    delta = getattr(data, "aggregation_temporality", None) == AGGREGATION_TEMPORALITY_DELTA
    for point in data.data_points:
        if point.flags & _NO_RECORDED_VALUE:
            continue
        if kind in ("gauge", "sum"):
            measures = _number(point, delta, counter=kind == "sum" and data.is_monotonic)
        else:
            measures = _distribution(point, delta, has_sum=kind == "summary" or point.HasField("sum"))
        if measures:
            series = collector.series(metric.name, _tags(point.attributes) | resource, _STREAM_BY)
            time = parse_time(point.time_unix_nano, "ns") if point.time_unix_nano else None
            for field, value, measured, weight in measures:
                collector.add(series, field, time, value, measured, weight)


def _number(point: Any, delta: bool, counter: bool) -> list[_Measure]:
    if (which := point.WhichOneof("value")) is None:
        return []
    value = float(getattr(point, which))
    return [_rate("", value, point) if delta else ("", value, "counter" if counter else "gauge", 0.0)]


def _distribution(point: Any, delta: bool, has_sum: bool) -> list[_Measure]:
    count = float(point.count)
    return [
        _rate("count", count, point) if delta else ("count", count, "counter", 0.0),
        ("mean", point.sum if has_sum else math.nan, "ratio" if delta else "running_ratio", count),
    ]


def _rate(field: str, amount: float, point: Any) -> _Measure:
    """Per second; a point that does not say when it began, as from StatsD bridges, counts as one second."""
    start, end = point.start_time_unix_nano, point.time_unix_nano
    return field, amount, "ratio", (end - start) / 1e9 if 0 < start < end else 1.0


def _tags(attributes: Iterable[KeyValue]) -> dict[str, str]:
    return {attribute.key: _text(attribute.value) for attribute in attributes}


def _text(value: AnyValue) -> str:
    match value.WhichOneof("value"):
        case None:
            return ""
        case "bool_value":
            return "true" if value.bool_value else "false"
        case "bytes_value":
            return value.bytes_value.hex()
        case "array_value":
            return ",".join(map(_text, value.array_value.values))
        case "kvlist_value":
            return ",".join(f"{key}:{text}" for key, text in _tags(value.kvlist_value.values).items())
        case plain:
            return str(getattr(value, plain))
