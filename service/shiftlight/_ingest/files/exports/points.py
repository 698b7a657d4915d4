"""What the readers of exports give: points of many series, in any order."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.files import cells, units

Tags = tuple[tuple[str, str], ...]

#: A point as it is sorted. `series` is a position in a list of series, and `text` in a list of texts, or -1.
POINT = np.dtype([("time", "i8"), ("series", "i4"), ("text", "i4"), ("value", "f8")])


class Series(NamedTuple):
    name: str
    tags: Tags = ()
    field: str = ""
    #: Empty for the file's own.
    stream: str = ""
    #: plain: a column of pivoted rows, named with only the tags that tell it from its like
    #: tagged: as plain, but named with all its tags, as line protocol would name it
    #: mean, sum: as plain, for events, of which one time may have many
    #: prometheus: samples, with the stream, the name and the meaning that Prometheus's live feed has
    kind: Literal["plain", "tagged", "mean", "sum", "prometheus"] = "plain"


@dataclass(slots=True)
class Points:
    """The lists have one entry a point."""

    series: list[Series] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    #: A number, NaN for missing, or a cell's text, which may spell a number.
    values: list[float | str] = field(default_factory=list)
    #: What else was there, for a warning.
    skipped: str = ""
    #: False where `times` only order the points.
    is_timed: bool = True

    def __len__(self) -> int:
        return len(self.times)

    def go_by_time(self) -> bool:
        """Whether several series take turns, oldest first, as in a feed that may never end."""
        changes = sum(one != other for one, other in pairwise(self.series))
        return changes >= max(2, len(set(self.series))) and self.times == sorted(self.times)

    def between(self, start: int, stop: int) -> "Points":
        """Those from `start` on, and before `stop`."""
        kept = [start <= time < stop for time in self.times]
        series, times, values = compress(self.series, kept), compress(self.times, kept), compress(self.values, kept)
        return Points(list(series), list(times), list(values), self.skipped)

    def add(self, series: Series, time: int, value: float | str) -> None:
        self.series.append(series)
        self.times.append(time)
        self.values.append(value)

    def extend(self, series: Series, times: Sequence[int], values: Iterable[float | str]) -> None:
        self.series += [series] * len(times)
        self.times += times
        self.values += values


@dataclass(frozen=True, slots=True)
class Scrapes:
    """Samples of Prometheus series, oldest first. Their labels, `__name__` among them, will name their streams."""

    labels: Sequence[dict[str, str]]
    #: Of the type POINT; `series` is a position in `labels`.
    points: NDArray[np.void]

    def __len__(self) -> int:
        return len(self.points)


def known_state(state: float | str) -> float | str:
    """Home Assistant has words for a missing value."""
    return math.nan if state in ("unavailable", "unknown") else state


def meaning(cell: str) -> tuple[float | str, str]:
    """A point's number or category, and its unit."""
    if (number := cells.number(cell)) is not None:
        return number, ""
    if (base := units.base_of([cell])) is not None and (number := units.value(cell, base)) is not None:
        return number, base
    return cells.text(cell) or math.nan, ""
