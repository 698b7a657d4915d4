"""The soak's input: rows, and samples in four formats with a pod that is replaced again and again."""

from datetime import UTC, datetime

import numpy as np
import orjson
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

COLUMNS = [f"metric_{number:02}" for number in range(20)]
#: Rows of each stream in one step of the feed.
STEP = 50
START, INTERVAL = 1_767_225_600, 60
POD_ROWS = 150


def _row(name, time, values, _pod):
    return [orjson.dumps({"stream": name, "time": time, "values": dict(zip(COLUMNS, values, strict=True))})]


def _line_protocol(name, time, values, pod):
    fields = ",".join(f"{column}={value}" for column, value in zip(COLUMNS[:-1], values, strict=False))
    lines = f"node,host={name} {fields}", f"app,host={name},pod={pod} load={values[-1]}"
    return [f"{line} {time * 10**9}".encode() for line in lines]


def _telegraf(name, time, values, pod):
    node = {"name": "node", "tags": {"host": name}, "fields": dict(zip(COLUMNS[:-1], values, strict=False))}
    app = {"name": "app", "tags": {"host": name, "pod": pod}, "fields": {"load": values[-1]}}
    return [orjson.dumps({"metrics": [metric | {"timestamp": time} for metric in (node, app)]})]


def _series(values, pod):
    return [
        *((column, {}, value) for column, value in zip(COLUMNS[:7], values, strict=False)),
        ("load", {"pod": pod}, values[-1]),
    ]


def _prometheus(name, time, values, pod):
    stamp = datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    samples = (
        {
            "name": metric,
            "timestamp": stamp,
            "value": str(value),
            "labels": {"__name__": metric, "instance": name} | labels,
        }
        for metric, labels, value in _series(values, pod)
    )
    return [*map(orjson.dumps, samples)]


def _otlp(name, time, values, pod):
    data = MetricsData()
    resource = data.resource_metrics.add()
    resource.resource.attributes.add(key="host.name").value.string_value = name
    scope = resource.scope_metrics.add()
    for metric, labels, value in _series(values, pod):
        point = scope.metrics.add(name=metric).gauge.data_points.add(time_unix_nano=time * 10**9, as_double=value)
        for key, text in labels.items():
            point.attributes.add(key=key).value.string_value = text
    return [data.SerializeToString()]


def _encoder(number):
    return {1: _line_protocol, 11: _line_protocol, 2: _telegraf, 12: _otlp, 13: _prometheus}.get(number % 20, _row)


def is_keyed(name):
    """One stream in ten has no key: half of them rows, and half samples."""
    return int(name[1:]) % 20 > 1


class Feed:
    def __init__(self, streams, seed):
        self._generator = np.random.default_rng(seed)
        self._levels = np.full((streams, len(COLUMNS)), 50.0)
        self.names = [f"s{number}" for number in range(streams)]
        #: Of each stream.
        self.rows = 0

    @property
    def now(self):
        """The next row's time."""
        return START + INTERVAL * self.rows

    def step(self, change_every):
        """The next messages, as (stream, value). About every so many rows, a stream has a lasting change."""
        generator, levels, messages = self._generator, self._levels, []
        for stream in np.flatnonzero(generator.random(len(levels)) < STEP / change_every):
            levels[stream, generator.choice(len(COLUMNS) - 1, 5, replace=False)] += generator.choice([-5, 5])
        for rows in (levels + generator.normal(size=(STEP, *levels.shape))).round(3).tolist():
            for number, (name, row) in enumerate(zip(self.names, rows, strict=True)):
                pod = f"pod-{(self.rows + number) // POD_ROWS}"
                messages += [(name, value) for value in _encoder(number)(name, self.now, row, pod)]
            self.rows += 1
        return messages
