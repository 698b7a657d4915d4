"""The results of a k6 load test. They hold a point for each request, which is pooled with the others of its second."""

from collections.abc import Sequence
from typing import Any

from shiftlight._ingest.files.exports.points import Points, Series
from shiftlight._ingest.times import parse_time

_STEP = 10**9
#: The CSV does not declare its metrics' types, so these are k6's own counters.
_COUNTERS = {"http_reqs", "iterations", "dropped_iterations", "data_sent", "data_received", "ws_sessions"}
_COUNTERS |= {
    "ws_msgs_sent",
    "ws_msgs_received",
    "grpc_streams",
    "grpc_streams_msgs_sent",
    "grpc_streams_msgs_received",
}


def is_line(document: Any) -> bool:
    return (
        isinstance(document, dict)
        and document.get("type") in ("Metric", "Point")
        and "metric" in document
        and isinstance(document.get("data"), dict)
    )


class Results:
    def __init__(self) -> None:
        self._counters = set(_COUNTERS)

    def read_line(self, document: dict[str, Any], points: Points) -> None:
        name, data = str(document["metric"]), document["data"]
        if document["type"] == "Point":
            self.add([name], [parse_time(data["time"])], [float(data["value"])], points)
        elif data.get("type") == "counter":
            self._counters.add(name)

    def add(self, names: Sequence[str], times: Sequence[int], values: Sequence[float | str], points: Points) -> None:
        series = {name: Series(name, kind="sum" if name in self._counters else "mean") for name in set(names)}
        for name, time, value in zip(names, times, values, strict=True):
            points.add(series[name], time - time % _STEP, value)
