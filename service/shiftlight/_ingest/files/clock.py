"""Which columns tell the time, and each row's time."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import tzinfo
from itertools import chain
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from shiftlight._errors import InputError
from shiftlight._ingest.files import dates, zones
from shiftlight._ingest.files.block import Block
from shiftlight._ingest.files.source import Origin, quoted
from shiftlight._ingest.options import TimeUnit
from shiftlight._ingest.times import parse_time

#: Best first. A `count` (elapsed seconds, a row number) and a `clock` (a time of day) give no time by themselves.
Role = Literal["moment", "epoch", "day", "clock", "count"]

_UNIT = r"( ?(s|sec|secs|seconds|ms|millis|us|µs|ns|nano|min|utc))?"
_TIME_NAME = re.compile(rf"(unix ?|epoch ?)?(ts|time|time ?stamp|date|date ?time|epoch|unix|zeit|datum|elapsed){_UNIT}")
_TIME_ENDING = re.compile(rf".*(time|timestamp|date| ts| at){_UNIT}")
_COUNT_NAME = re.compile(rf"t{_UNIT}|index|idx|row|id|step|sample|unnamed 0|index level 0|")
_PANDAS_INDEX = ("unnamed 0", "index level 0")
_SAMPLED_ROWS = 25


def role(block: Block, at: int, name: str) -> Role | None:
    """What the column at `at` tells about time, judged by its name and its first values."""
    if texts := [cell for cell in block.rows.texts.get(at, ()) if cell][:_SAMPLED_ROWS]:
        if 2 * sum(map(dates.is_date, texts)) > len(texts):
            return "moment" if any(":" in cell or len(cell) > 12 for cell in texts) else "day"
        return "clock" if 2 * sum(map(dates.is_clock, texts)) > len(texts) else None
    words = re.sub(r"[\W_]+", " ", name.lower()).strip()
    nameless = at == 0 and name == "0" and block.unit == "line"
    named, counts = _TIME_NAME.fullmatch(words), _COUNT_NAME.fullmatch(words) or (nameless and block.rows.columns)
    if not (named or counts or nameless or _TIME_ENDING.fullmatch(words)):
        return None
    values = block.rows.values[: 8 * _SAMPLED_ROWS, at].astype(float)
    if not len(values := values[np.abs(values) < 1e30]):
        return None
    steps = np.diff(values)
    ordered = steps.any() and min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) // 20
    if (named or ordered) and _is_epoch(float(np.median(values))):
        return "epoch"
    if named and all(dates.is_date(f"{value:.0f}") for value in values[:_SAMPLED_ROWS]):
        return "moment" if values[0] > 1e8 else "day"
    if words in _PANDAS_INDEX or (named and ordered):
        return "count"
    # Row numbers keep rising where rows were filtered out, though not evenly.
    rising = (steps > 0).all() and not (values % 1).any()
    return "count" if ordered and counts and (rising or np.allclose(steps, steps[0], rtol=0.01, atol=0)) else None


def time_columns(chosen: str | None, roles: dict[str, Role]) -> tuple[str, ...]:
    """The column that gives the time, or a day's and a time of day's."""
    ranked = sorted(roles, key=lambda name: (get_args(Role).index(roles[name]), name in ("_start", "_stop")))
    days, clocks = ([name for name in ranked if roles[name] == wanted] for wanted in ("day", "clock"))
    best = chosen or next((name for name in ranked if roles[name] not in ("clock", "count")), None)
    if days and clocks and best in days + clocks:
        return best if best in days else days[0], best if best in clocks else clocks[0]
    return (best,) if best else ()


def _is_epoch(number: float) -> bool:
    """Whether it falls between 1989 and 2100 in seconds, milli-, micro- or nanoseconds."""
    return any(6e8 <= number / scale <= 4.1e9 for scale in (1, 1e3, 1e6, 1e9))


class Clock:
    """Reads the time from one column, or from a date's and a time of day's."""

    def __init__(
        self,
        source: Origin,
        columns: tuple[str, ...],
        order: dates.Order | None,
        unit: TimeUnit,
        zone: tzinfo,
        again: Callable[[], Iterator[Block]],
    ) -> None:
        """`zone` is for times that name none, unless their column's name does."""
        self.columns = columns
        self._source, self._order, self._unit, self._again = source, order, unit, again
        self._latest: int | None = None
        if order is None and zones.is_perfmon(columns[0]):
            self._order = "mdy"
        self._heading = next(filter(None, map(zones.in_heading, columns)), None)
        self._wall = zones.WallClock(self._heading if isinstance(self._heading, tzinfo) else zone)

    def times(self, block: Block) -> NDArray[np.int64] | None:
        if (epochs := self._epochs(block)) is not None:
            self._latest = int(epochs[-1])
            return epochs
        stamps = self._stamps(block)
        if isinstance(stamps[0], str):
            self._tell_zone(dates.unknown_zone(stamps[0]) or self._heading)
        times = [self._time(stamp, block, row) for row, stamp in enumerate(stamps)]
        if self._latest is None:
            self._latest = next((time for time in times if time is not None), None)
        for row, time in enumerate(times):
            if time is None:
                self._source.warn("a row has no time and takes its neighbour's", block.where(row))
                times[row] = self._latest
            self._latest = times[row]
        return None if self._latest is None else np.array(times, np.int64)

    def _epochs(self, block: Block) -> NDArray[np.int64] | None:
        """All the times at once, where they are plain epoch numbers of one unit."""
        if len(self.columns) > 1 or self._unit != "auto" or self.columns[0] not in block.names:
            return None
        numbers = block.rows.values[:, block.names.index(self.columns[0])].astype(np.float64)
        least, most = numbers.min(), numbers.max()
        for per_second in (1, 10**3, 10**6):
            if 6e8 * per_second <= least <= most <= 4.1e9 * per_second:
                fractions, whole = np.modf(numbers)
                micros = 10**6 // per_second
                times: NDArray[np.int64] = whole.astype(np.int64) * micros + np.rint(fractions * micros).astype(int)
                return times * 1000
        return None

    def _tell_zone(self, zone: tzinfo | str | None) -> None:
        if isinstance(zone, tzinfo):
            self._source.tell(f"the header gives the zone, {zone}")
        elif zone:
            self._source.warn(
                f"the zone {zone} is ambiguous or unknown, so its times are read as {self._wall.zone} (see --timezone)"
            )

    def _stamps(self, block: Block) -> list[str | float]:
        first, *rest = (block.column(name) for name in self.columns)
        if not rest:
            return first
        return [
            f"{day if isinstance(day, str) else format(day, '.0f')} {clock}" if isinstance(clock, str) else day
            for day, clock in zip(first, rest[0], strict=True)
        ]

    def _time(self, stamp: str | float, block: Block, row: int) -> int | None:
        if isinstance(stamp, float):
            if math.isnan(stamp):
                return None
            if self._unit == "auto" and (1.9e7 < stamp < 2.1e7 or 1.9e13 < stamp < 2.1e13):  # 20260301, 20260301100000
                return self._time(f"{stamp:.0f}", block, row)
        else:
            try:
                if (time := dates.parse(stamp, self._order, self._wall)) is not None:
                    return time
            except dates.UnknownOrder:
                self._order = self._find_order(stamp, block, row)
                return self._time(stamp, block, row)
        with suppress(InputError):
            return round(parse_time(stamp, self._unit), -3)  # a float's last nanoseconds are noise
        raise InputError(
            f"{block.where(row)}: {quoted(str(stamp))} in the column {self.columns[0]} is not a time; "
            "mend it, or give --time-column, --date-order or --time-unit"
        )

    def _find_order(self, stamp: str, block: Block, row: int) -> dates.Order:
        blocks = chain([block], self._again())
        if order := dates.order_of(cell for each in blocks for cell in self._stamps(each) if isinstance(cell, str)):
            return order
        raise InputError(
            f"{block.where(row)}: {quoted(stamp)} could have the day or the month first; "
            "give --date-order dmy or --date-order mdy"
        )
