"""The axis that plots share. Rows are evenly spaced along it, and its labels are their times."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple, Self

import numpy as np

from shiftlight._web.series import Series

#: The SVG's own units; the page stretches it.
WIDTH = 1000
_MOST_TICKS = 6
_HOUR, _DAY = 3600, 86400
_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, *(n * _HOUR for n in (1, 2, 3, 6, 12)))
#: In percent of the width: what a label needs from the next, and from either end.
_ROOM, _EDGE = 14, 4


class Tick(NamedTuple):
    percent: float
    label: str


@dataclass(frozen=True, slots=True)
class Axis:
    first: float
    last: float
    ticks: list[Tick]
    #: Whether `first` and `last` are seconds since the epoch, and not rows.
    timed: bool = False

    @classmethod
    def of(cls, series: Series, *marked: int) -> Self:
        """It reaches the `marked` rows too."""
        rows = [*marked, *series.indices[:1].tolist(), *series.indices[-1:].tolist()] or [0]
        first, last, timed = min(rows), max(rows), np.isfinite(series.times)
        times, indices = np.maximum.accumulate(series.times[timed]), series.indices[timed]
        if len(times) > 1 and len(marks := _round_times(times[0], times[-1])) > 1:
            axis = cls.labelled(first, last, [(np.interp(time, times, indices), label) for time, label in marks])
            if len(axis.ticks) > 1:
                return axis
        return cls.of_rows(first, last)

    @classmethod
    def of_rows(cls, first: float, last: float) -> Self:
        step = _round_step(last - first)
        return cls.labelled(first, last, [(row, f"row {row:,}") for row in _multiples(first, last, step)])

    @classmethod
    def of_times(cls, first: float, last: float) -> Self:
        """Here it is the seconds since the epoch that are evenly spaced."""
        return replace(cls.labelled(first, last, _round_times(first, last)), timed=True)

    @classmethod
    def labelled(cls, first: float, last: float, marks: Iterable[tuple[float, str]]) -> Self:
        axis = cls(first, last, [])
        for place, label in marks:
            percent = round(axis.x(place) * 100 / WIDTH, 1)
            if _EDGE <= percent <= 100 - _EDGE and (not axis.ticks or percent - axis.ticks[-1].percent >= _ROOM):
                axis.ticks.append(Tick(percent, label))
        return axis

    def x(self, place: float) -> float:
        return round(float(place - self.first) / max(self.last - self.first, 1) * WIDTH, 1)


def _round_times(first: float, last: float) -> list[tuple[float, str]]:
    span = last - first
    step = next((step for step in _TIME_STEPS if span / step <= _MOST_TICKS), _DAY * _round_step(span / _DAY))
    forms = ((60, "%H:%M:%S"), (6 * _HOUR, "%H:%M"), (_DAY, "%b %d %H:%M"), (50 * _DAY, "%b %d"))
    form = next((form for limit, form in forms if step < limit), "%Y-%m-%d")
    return [(time, datetime.fromtimestamp(time, UTC).strftime(form)) for time in _multiples(first, last, step)]


def _round_step(span: float) -> int:
    power = 10 ** math.floor(math.log10(max(span / _MOST_TICKS, 1)))
    return next(int(digit * power) for digit in (1, 2, 5, 10) if span / (digit * power) <= _MOST_TICKS)


def _multiples(first: float, last: float, step: int) -> range:
    return range(math.ceil(first / step) * step, math.floor(last) + 1, step)
