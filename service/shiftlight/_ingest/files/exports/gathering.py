"""Points in any order become entries in the order of time."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from shiftlight._errors import InputError
from shiftlight._ingest.files.block import Entry, distinct
from shiftlight._ingest.files.exports.pivot import Catalogue, Pivot
from shiftlight._ingest.files.exports.points import POINT, Points, Scrapes, Series, meaning
from shiftlight._ingest.files.sorting import Records, Sorter
from shiftlight._ingest.files.source import Origin
from shiftlight._ingest.formats import prometheus
from shiftlight._ingest.items import column_of
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.series import field_name, series_name
from shiftlight._ingest.values import read_cell, read_name
from shiftlight._limits import Limits

#: Past these, text is prose and no category.
_MOST_TEXTS = 100_000
_MOST_SAMPLES = 2**15


class Gatherer:
    def __init__(
        self,
        origin: Origin,
        stream: str,
        options: IngestOptions,
        limits: Limits,
        wanted: Callable[[list[str]], list[bool]],
    ) -> None:
        """`stream` is for series that name none. `wanted` tells which of some new columns to keep."""
        self._origin, self._stream, self._limits, self._wanted = origin, stream, limits, wanted
        self._options = options
        self._sorter = Sorter(POINT)
        self._catalogue = Catalogue()
        self._positions: dict[Series, int] = {}
        self._codes: dict[str, int] = {}
        self._labels: list[dict[str, str]] = []
        self._pivots: dict[str, Pivot] = {}
        #: By series: its stream's position in `_pivots`, -1 for Prometheus's, and -2 if it is left out.
        self._homes: list[int] = []
        self._has_samples = False
        #: By series, how many more of its points are numbers than text.
        self._numeric = np.empty(0, int)

    def close(self) -> None:
        self._sorter.close()

    def add(self, points: Points) -> None:
        if points.skipped:
            self._origin.warn(points.skipped)
        self._catalogue.is_timed = points.is_timed
        records, positions = np.empty(len(points), POINT), self._positions
        records["time"], records["text"] = points.times, -1
        records["series"] = [positions.setdefault(series, len(positions)) for series in points.series]
        self._limits.check("max_state_bytes", 1000 * len(positions))
        try:
            records["value"] = points.values
        except ValueError:
            records["value"] = [self._value(records, at, cell) for at, cell in enumerate(points.values)]
        balance = np.isfinite(records["value"]).astype(int) - (records["text"] >= 0)
        self._numeric = np.pad(self._numeric, (0, len(positions) - len(self._numeric)))
        np.add.at(self._numeric, records["series"], balance)
        self._sorter.add(records)

    def _value(self, records: Records, at: int, cell: float | str) -> float:
        if isinstance(cell, str):
            try:
                return float(cell)
            except ValueError:
                cell, unit = meaning(cell)
            if unit:
                self._catalogue.units[int(records["series"][at])] = unit
        if not isinstance(cell := read_cell(cell), str):
            return cell
        if cell not in self._codes and len(self._codes) < _MOST_TEXTS:
            self._codes[cell] = len(self._codes)
            self._catalogue.texts.append(cell)
        records["text"][at] = self._codes.get(cell, -1)
        return math.nan

    def drain(self, *, last: bool = True) -> Iterator[list[Entry]]:
        """All that was added. Unless this is the `last` call, each stream's newest row stays open."""
        self._name_new_series()
        homes, pivots = np.array(self._homes), list(self._pivots.items())
        for points in self._sorter.drain():
            home = homes[points["series"]]
            self._drop_stray_text(points)
            scraped = points[(home == -1) & np.isfinite(points["value"])]
            self._has_samples |= len(scraped) > 0
            for first in range(0, len(scraped), _MOST_SAMPLES):
                yield [Entry(self._stream, Scrapes(self._labels, scraped[first : first + _MOST_SAMPLES]))]
            order = np.argsort(home, kind="stable")
            bounds = pairwise(np.searchsorted(home[order], np.arange(len(pivots) + 1)))
            for (stream, pivot), (start, stop) in zip(pivots, bounds, strict=True):
                if stop > start:
                    yield from ([Entry(stream, rows)] for rows in pivot.rows(points[order[start:stop]]))
        for stream, pivot in pivots * last:
            yield from ([Entry(stream, rows)] for rows in pivot.rows(np.empty(0, POINT), last=True))
        if last and -1 in self._homes and not self._has_samples:
            raise InputError("no sample has a value")
        if last and (conflicts := sum(pivot.conflicts for _, pivot in pivots)):
            self._origin.warn(f"dropped {conflicts:,} points that have the series and the time of a later one")

    def _drop_stray_text(self, points: Records) -> None:
        for at in np.flatnonzero((points["text"] >= 0) & (self._numeric[points["series"]] > 0)).tolist():
            column, text = self._catalogue.columns[points["series"][at]], self._catalogue.texts[points["text"][at]]
            self._origin.warn("text among numbers is read as missing", f"series {column}", text)
            points["text"][at] = -1

    def _name_new_series(self) -> None:
        catalogue = self._catalogue
        if len(self._positions) == (known := len(catalogue.series)):
            return
        catalogue.series = list(self._positions)
        new, varying = catalogue.series[known:], _varying_tags(catalogue.series)
        names = [read_name(self._column(series, varying), self._limits) for series in new]
        places = {stream: place for place, stream in enumerate(self._pivots)}
        for series, wanted in zip(new, self._wanted(names), strict=True):
            self._labels.append(_labels(series))
            if not wanted or series.kind == "prometheus":
                self._homes.append(-1 if wanted else -2)
                continue
            if (stream := read_name(series.stream or self._stream, self._limits)) not in places:
                places[stream], self._pivots[stream] = len(places), Pivot(catalogue)
            self._homes.append(places[stream])
        # Two series of a stream may yet print alike, as the name a.b does with the name a and the field b.
        placed = distinct(f"{home} {name}" for home, name in zip(self._homes, catalogue.columns + names, strict=True))
        catalogue.columns = [name.partition(" ")[2] for name in placed]

    def _column(self, series: Series, varying: dict[tuple[str, str], set[str]]) -> str:
        if series.kind == "prometheus":
            return column_of(prometheus.read_series(_labels(series), self._options, self._limits)[1])
        needed = varying[series.stream, series.name]
        tags = tuple(sorted(tag for tag in series.tags if tag[1] and (tag[0] in needed or series.kind == "tagged")))
        return field_name(series_name(series.name, tags), series.field)


def _labels(series: Series) -> dict[str, str]:
    return {"__name__": series.name, **dict(series.tags)}


def _varying_tags(every: list[Series]) -> dict[tuple[str, str], set[str]]:
    """By stream and name, the tags in which its series differ."""
    first: dict[tuple[str, str], set[tuple[str, str]]] = {}
    varying: dict[tuple[str, str], set[str]] = {}
    for series in every:
        differing = first.setdefault((series.stream, series.name), set(series.tags)).symmetric_difference(series.tags)
        varying.setdefault((series.stream, series.name), set()).update(key for key, _ in differing)
    return varying
