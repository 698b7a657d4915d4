"""Telegraf, OTLP and Prometheus samples through `serve`, in CPU time, against the first release."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from benchmarks.speed.figure import Figure, number
from benchmarks.speed.rig import Rig, running
from benchmarks.speed.workload import WINDOW
from tests.integration.releases import FIRST, source_of

#: A stream has 20 measurements of 10 fields, half of them running totals.
MEASUREMENTS, FIELDS = 20, 10
SERIES = MEASUREMENTS * FIELDS
START, STEP = 1_767_225_600, 10
TURNS = 4

#: A host, the time in seconds, and each measurement's values.
Encoder = Callable[[str, int, list[list[float]]], Iterable[bytes]]


def _lines(host: str, time: int, values: list[list[float]]) -> list[bytes]:
    return [
        f"disk,device=sd{at},host={host} "
        f"{','.join(f'field_{j}={value}' + 'i' * (type(value) is int) for j, value in enumerate(fields))} "
        f"{time}000000000\n".encode()
        for at, fields in enumerate(values)
    ]


def _telegraf(host: str, time: int, values: list[list[float]]) -> list[bytes]:
    return [
        orjson.dumps(
            {
                "fields": {f"field_{j}": value for j, value in enumerate(fields)},
                "name": "disk",
                "tags": {"device": f"sd{at}", "host": host},
                "timestamp": time,
            }
        )
        for at, fields in enumerate(values)
    ]


def _otlp(host: str, time: int, values: list[list[float]]) -> list[bytes]:
    data = MetricsData()
    entry = data.resource_metrics.add()
    entry.resource.attributes.add(key="host.name").value.string_value = host
    scope = entry.scope_metrics.add()
    for j, points in enumerate(zip(*values, strict=True)):
        metric, counts = scope.metrics.add(name=f"disk.field_{j}"), type(points[0]) is int
        if counts:
            metric.sum.is_monotonic, metric.sum.aggregation_temporality = True, 2
        for at, value in enumerate(points):
            point = (metric.sum if counts else metric.gauge).data_points.add(
                start_time_unix_nano=1, time_unix_nano=time * 10**9, **{"as_int" if counts else "as_double": value}
            )
            point.attributes.add(key="device").value.string_value = f"sd{at}"
    return [data.SerializeToString()]


def _adapter(host: str, time: int, values: list[list[float]]) -> Iterator[bytes]:
    stamp = f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}"
    for at, fields in enumerate(values):
        for j, value in enumerate(fields):
            name = f"disk_field_{j}" + "_total" * (type(value) is int)
            labels = {"__name__": name, "device": f"sd{at}", "instance": host, "job": "node"}
            yield orjson.dumps({"labels": labels, "name": name, "timestamp": stamp, "value": str(value)})


class Case(NamedTuple):
    what: str
    encode: Encoder
    target: int
    keyed: bool = True


CASES = {
    "influx": Case("Line protocol, a row a message", lambda *row: [b"".join(_lines(*row))], 10),
    "telegraf": Case(
        "Telegraf JSON, a row a message", lambda *row: [b'{"metrics":[%s]}' % b",".join(_telegraf(*row))], 10
    ),
    "otlp": Case("OTLP protobuf", _otlp, 10),
    "adapter": Case("The Prometheus adapter", _adapter, 4, keyed=False),
    "influx-lines": Case("Line protocol, ten fields a message", _lines, 10),
    "telegraf-lines": Case("Telegraf JSON, ten fields a message", _telegraf, 10),
}


def samples(quick: bool) -> Iterator[Figure]:
    """`SHIFTLIGHT_BENCH_CASES` may list some of the cases."""
    old = source_of(FIRST)
    for name in os.environ.get("SHIFTLIGHT_BENCH_CASES", " ".join(CASES)).split():
        case = CASES[name]
        streams, rows = (4, 1000) if quick else (10, 2000)
        rows //= 1 if case.keyed else 4
        before, now = _cpu_a_value(case, streams, rows, (old, None))
        what = f"{case.what}: `serve`'s CPU time in 0.1.0 against now, {SERIES} series a stream"
        detail = f"{number(1 / now)} against {number(1 / before)} values a CPU second"
        yield Figure(what, before / now, "times", detail, at_least=case.target)


def _cpu_a_value(case: Case, streams: int, rows: int, sources: tuple[Path | None, ...]) -> list[float]:
    """For each release. They take turns, since a shared machine's speed drifts."""
    warm_up, step = 2 * WINDOW, rows // TURNS
    rows = step * TURNS
    with ExitStack() as stack:
        bootstrap = os.environ["SHIFTLIGHT_TEST_BOOTSTRAP"]
        rigs = [stack.enter_context(running(bootstrap, source=source)) for source in sources]
        _turn(rigs, _messages(case, streams, range(warm_up)))
        starts = range(warm_up, warm_up + rows, step)
        turns = [_turn(rigs, _messages(case, streams, range(start, start + step))) for start in starts]
        for rig in rigs:
            rig.check_took(streams * (warm_up + rows - 2))
    return list(np.sum(turns, axis=0) / (streams * rows * SERIES))


def _turn(rigs: list[Rig], messages: Iterator[tuple[str | None, bytes]]) -> list[float]:
    """The CPU seconds that each takes for these messages."""
    # Made first, or the worker's idling while they are made would count.
    made, seconds = list(messages), []
    for rig in rigs:
        before = rig.cpu_seconds()
        rig.send(made)
        rig.drain()
        seconds.append(rig.cpu_seconds() - before)
    return seconds


def _messages(case: Case, streams: int, rows: range) -> Iterator[tuple[str | None, bytes]]:
    for row in rows:
        noise = np.random.default_rng(row).normal(50, 1, (streams, MEASUREMENTS, FIELDS))
        gauges, totals = noise[..., ::2].tolist(), (20 * noise[..., 1::2] + 1000 * row).astype(int).tolist()
        for stream in range(streams):
            values = [a + b for a, b in zip(gauges[stream], totals[stream], strict=True)]
            for value in case.encode(host := f"host-{stream}", START + STEP * row, values):
                yield host if case.keyed else None, value
