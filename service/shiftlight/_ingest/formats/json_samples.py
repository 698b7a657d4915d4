"""Samples in JSON, from Telegraf and from prometheus-kafka-adapter."""

import math
import reprlib
from collections.abc import Iterator
from datetime import UTC, tzinfo
from typing import Any

from shiftlight._errors import InputError
from shiftlight._ingest.formats import line_protocol, prometheus
from shiftlight._ingest.options import IngestOptions, TimeUnit
from shiftlight._ingest.series import Reading, field_name, field_reading, part_tags, series_name
from shiftlight._ingest.times import parse_time
from shiftlight._ingest.values import read_cell, read_name
from shiftlight._limits import Limits

_TELEGRAF_KEYS = frozenset({"fields", "name", "tags", "timestamp"})
_PROMETHEUS_KEYS = frozenset({"labels", "name", "timestamp", "value"})


def is_telegraf(document: dict[str, Any]) -> bool:
    if len(document) == 1 and isinstance(batch := document.get("metrics"), list):
        return not batch or (isinstance(batch[0], dict) and "fields" in batch[0])
    return "fields" in document and "name" in document and _within_or_around(document, _TELEGRAF_KEYS)


def is_prometheus(document: dict[str, Any]) -> bool:
    return "labels" in document and "value" in document and _within_or_around(document, _PROMETHEUS_KEYS)


def _within_or_around(document: dict[str, Any], keys: frozenset[str]) -> bool:
    """Some of a format's keys and no others, or all of them and perhaps more that a relay added."""
    return document.keys() <= keys or document.keys() >= keys


def read_telegraf(
    document: dict[str, Any], options: IngestOptions, limits: Limits, zone: tzinfo = UTC
) -> Iterator[Reading]:
    for metric in batch if isinstance(batch := document.get("metrics"), list) else [document]:
        if not (isinstance(metric, dict) and isinstance(metric.get("fields"), dict)):
            raise InputError("a Telegraf metric must be an object with an object named fields", "shape")
        tagged = part_tags(_tags(metric, "tags"), line_protocol.STREAM_BY, options)
        name, time = series_name(_name(metric.get("name")), tagged.rest), _time(metric, options.time_unit, zone)
        for column, value in _flattened(name, metric["fields"], limits):
            yield field_reading(tagged, column, time, read_cell(value), limits)


def read_prometheus(
    document: dict[str, Any], options: IngestOptions, limits: Limits, zone: tzinfo = UTC
) -> Iterator[Reading]:
    labels = _tags(document, "labels")
    labels["__name__"] = _name(labels.get("__name__") or document.get("name"))
    if "value" not in document or isinstance(value := read_cell(document["value"]), str):
        raise InputError(f"a Prometheus value must be a number, not {reprlib.repr(document.get('value'))}", "shape")
    owner, series = prometheus.read_series(labels, options, limits)
    yield Reading(owner, series, _time(document, options.time_unit, zone), value if math.isfinite(value) else math.nan)


READERS = {"telegraf": read_telegraf, "prometheus": read_prometheus}


def _flattened(name: str, fields: Any, limits: Limits) -> Iterator[tuple[str, Any]]:
    """Nested fields are named as in JSON rows."""
    for field, value in fields.items() if isinstance(fields, dict) else enumerate(fields):
        column = field_name(name, str(field))
        if isinstance(value, dict | list):
            yield from _flattened(read_name(column, limits), value, limits)
        else:
            yield column, value


def _name(name: object) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"a metric's name must be text, not {reprlib.repr(name)}", "shape")
    return name


def _tags(metric: dict[str, Any], key: str) -> dict[str, str]:
    tags = metric.get(key) or {}
    if not isinstance(tags, dict) or any(isinstance(value, dict | list) for value in tags.values()):
        raise InputError(f"{key} must be an object of plain values", "shape")
    return {name: str(value) for name, value in tags.items() if value is not None}


def _time(metric: dict[str, Any], unit: TimeUnit, zone: tzinfo) -> int | None:
    return None if (stamp := metric.get("timestamp")) is None else parse_time(stamp, unit, zone)
