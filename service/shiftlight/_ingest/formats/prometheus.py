"""What the name and the labels of a Prometheus series say about it."""

import math
from collections.abc import Mapping

from shiftlight._ingest.items import Series
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.series import Owner, part_tags, series_name
from shiftlight._ingest.values import encodable, read_cell, read_name
from shiftlight._limits import Limits

STREAM_BY = ("job", "instance")
_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "us", "bytes": "By"}


def read_series(labels: Mapping[str, str], options: IngestOptions, limits: Limits) -> tuple[Owner, Series]:
    """`labels` include `__name__`, without which the series is called `value`. Raises InputError."""
    tags = dict(labels)
    name = tags.pop("__name__", "") or "value"
    owner, member, rest = part_tags(tags, STREAM_BY, options)
    stem, _, ending = name.rpartition("_")
    # Gauges end in _count and _sum too often to go by those; the detector finds such counters by itself.
    counts = bool(stem) and ending in ("total", "bucket")
    column = read_name(series_name(name, rest), limits)
    series = Series(column, "counter" if counts else "untyped", _UNITS.get(ending, ""), member=member)
    bound = read_cell(tags.get("le"))
    if stem and ending == "bucket" and isinstance(bound, float) and not math.isnan(bound):
        series = series._replace(part="bucket", bounds=(bound,))
        rest = tuple(tag for tag in rest if tag[0] != "le")
    elif stem and ending in ("sum", "count"):
        series = series._replace(part="sum" if ending == "sum" else "count")
    else:
        return owner, series
    unit = "" if ending == "count" else _UNITS.get(stem.rpartition("_")[2], "")
    return owner, series._replace(histogram=encodable(series_name(stem, rest)), unit=unit)
