"""OTLP read the slow, obvious way, with the protobuf library."""

import math
from collections import Counter

from google.protobuf.message import DecodeError
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from shiftlight._errors import InputError


def samples(data, default_time):
    """Each sample's part, bounds, time, start and value."""
    metrics = [metric for entry in data.resource_metrics for scope in entry.scope_metrics for metric in scope.metrics]
    for metric in metrics:
        for point in getattr(metric, kind).data_points if (kind := metric.WhichOneof("data")) else ():
            time = min(point.time_unix_nano, 2**63 - 1) or default_time
            start = point.start_time_unix_nano * (point.start_time_unix_nano < 2**63)
            for part, bounds, value in () if point.flags & 1 else _parts(kind, point):
                yield part, [f"{bound:.12g}" for bound in bounds], time, start, float(value)


def _parts(kind, point):
    if kind in ("gauge", "sum"):
        return [("", (), getattr(point, which))] if (which := point.WhichOneof("value")) else []
    buckets = []
    if kind == "histogram" and 0 < len(point.explicit_bounds) == len(point.bucket_counts) - 1:
        edges = [-math.inf, *point.explicit_bounds, math.inf]
        buckets = [(edges[at], edges[at + 1], count) for at, count in enumerate(point.bucket_counts)]
    elif kind == "exponential_histogram":
        base = 2 ** (2.0**-point.scale)
        buckets = [(0.0, 0.0, point.zero_count)]
        for sign, side in ((1, point.positive), (-1, point.negative)):
            for at, count in enumerate(side.bucket_counts, side.offset):
                buckets.append((*sorted([sign * base**at, sign * base ** (at + 1)]), count))
    total = point.sum if kind == "summary" or point.HasField("sum") else math.nan
    filled = [
        ("bucket", (lower, upper), count) for lower, upper, count in buckets if 0 < count < 2**63 and lower <= upper
    ]
    return [("count", (), point.count - 2**64 * (point.count >= 2**63)), ("sum", (), total), *filled]


def compare(decoder, value):
    """If the library reads the bytes, the decoder must read what the library then writes, and find the same."""
    try:
        data = MetricsData.FromString(value)
        data.DiscardUnknownFields()
        expected = Counter(map(repr, samples(data, 10**6)))
    except (DecodeError, OverflowError, ZeroDivisionError):
        return
    try:
        items = decoder.decode(data.SerializeToString(), None, None, "topic", 1)
    except InputError:
        assert not expected
        return
    found = Counter()
    for _, item in items:
        for number, time, start, amount in item.records.tolist():
            series = item.catalog.series[number]
            found[repr((series.part, [f"{bound:.12g}" for bound in series.bounds], time, start, amount))] += 1
    assert found == expected
