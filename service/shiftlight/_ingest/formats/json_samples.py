"""Samples in JSON, from Telegraf and from prometheus-kafka-adapter."""

import math
import reprlib
from typing import Any

from shiftlight._errors import InputError
from shiftlight._ingest.formats import line_protocol
from shiftlight._ingest.options import TimeUnit
from shiftlight._ingest.series import Collector
from shiftlight._ingest.times import parse_time
from shiftlight._ingest.values import read_cell

_TELEGRAF_KEYS = frozenset({"fields", "name", "tags", "timestamp"})
_PROMETHEUS_KEYS = frozenset({"labels", "name", "timestamp", "value"})
# Gauges end in _count and _sum too often to go by those; the detector finds such counters by itself.
_COUNTER_SUFFIXES = ("_total", "_bucket")


def is_telegraf(document: dict[str, Any]) -> bool:
    if len(document) == 1 and isinstance(batch := document.get("metrics"), list):
        return not batch or (isinstance(batch[0], dict) and "fields" in batch[0])
    return "fields" in document and "name" in document and _within_or_around(document, _TELEGRAF_KEYS)


def is_prometheus(document: dict[str, Any]) -> bool:
    return "labels" in document and "value" in document and _within_or_around(document, _PROMETHEUS_KEYS)


def _within_or_around(document: dict[str, Any], keys: frozenset[str]) -> bool:
    """Some of a format's keys and no others, or all of them and perhaps more that a relay added."""
    return document.keys() <= keys or document.keys() >= keys


def read_telegraf(document: dict[str, Any], collector: Collector, unit: TimeUnit) -> None:
    for metric in batch if isinstance(batch := document.get("metrics"), list) else [document]:
        if not (isinstance(metric, dict) and isinstance(metric.get("fields"), dict)):
            raise InputError("a Telegraf metric must be an object with an object named fields", "shape")
        series = collector.series(_name(metric.get("name")), _tags(metric, "tags"), line_protocol.STREAM_BY)
        time = _time(metric, unit)
        for field, value in metric["fields"].items():
            collector.add(series, field, time, read_cell(value))


def read_prometheus(document: dict[str, Any], collector: Collector, unit: TimeUnit) -> None:
    labels = _tags(document, "labels")
    name = _name(labels.pop("__name__", None) or document.get("name"))
    if "value" not in document or isinstance(value := read_cell(document["value"]), str):
        raise InputError(f"a Prometheus value must be a number, not {reprlib.repr(document.get('value'))}", "shape")
    collector.add(
        collector.series(name, labels, ("job", "instance")),
        "",
        _time(document, unit),
        value if math.isfinite(value) else math.nan,
        "counter" if name.endswith(_COUNTER_SUFFIXES) else "untyped",
    )


def _name(name: object) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"a metric's name must be text, not {reprlib.repr(name)}", "shape")
    return name


def _tags(metric: dict[str, Any], key: str) -> dict[str, str]:
    tags = metric.get(key) or {}
    if not isinstance(tags, dict) or any(isinstance(value, dict | list) for value in tags.values()):
        raise InputError(f"{key} must be an object of plain values", "shape")
    return {name: str(value) for name, value in tags.items() if value is not None}


def _time(metric: dict[str, Any], unit: TimeUnit) -> int | None:
    return None if (stamp := metric.get("timestamp")) is None else parse_time(stamp, unit)
