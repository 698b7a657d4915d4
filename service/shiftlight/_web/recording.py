"""A whole stream at a glance: the lowest and the highest value of each column, in a few hundred stretches of rows."""

import numpy as np
from numpy.typing import NDArray

from shiftlight._rows import Rows
from shiftlight._web.series import Floats, Series

STRETCHES = 400


class Recording:
    def __init__(self, most_columns: int = 0) -> None:
        self.rows = 0
        self._most_columns = most_columns
        self._stride = 1
        self._positions: dict[str, int] = {}
        #: Of each stretch's first row, in seconds since the epoch.
        self._times = np.full(STRETCHES, np.nan)
        self._low, self._high = np.empty((STRETCHES, 0)), np.empty((STRETCHES, 0))

    @property
    def names(self) -> list[str]:
        return list(self._positions)

    def add(self, rows: Rows) -> None:
        if not (count := len(rows.values)):
            return
        while self.rows + count > STRETCHES * self._stride:
            self._halve()
        stretches = np.arange(self.rows, self.rows + count) // self._stride
        starts = np.flatnonzero(np.diff(stretches, prepend=-1))
        own = stretches[starts]
        if rows.times is not None:
            self._times[own] = np.where(np.isnan(self._times[own]), rows.times[starts] / 1e9, self._times[own])
        theirs, ours = self._match(rows)
        values, cells = rows.values[:, theirs], np.ix_(own, np.array(ours, np.intp))
        self._low[cells] = np.fmin(self._low[cells], np.fmin.reduceat(values, starts))
        self._high[cells] = np.fmax(self._high[cells], np.fmax.reduceat(values, starts))
        self.rows += count

    def clock(self) -> tuple[NDArray[np.intp], Floats]:
        """Some rows' indices, and their times. Empty if there are none."""
        timed = np.flatnonzero(np.isfinite(self._times))
        return timed * self._stride, np.maximum.accumulate(self._times[timed])

    def series(self, name: str) -> tuple[Series, bool] | None:
        """The column's line, and whether that is its increase in each row: a counter's own line shows nothing."""
        if name not in self._positions:
            return None
        count = -(-self.rows // self._stride)
        low, high = (side[:count, self._positions[name]] for side in (self._low, self._high))
        if not np.isfinite(high).any():
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            increase = np.diff(high, prepend=np.nan) / self._stride
        if rising := count > 20 and (low[1:] >= high[:-1]).mean() > 0.98 and (increase > 0).mean() > 0.5:
            increase[-1] = np.nan  # the last stretch is not full
            low = high = np.where(increase >= 0, increase, np.nan)
        cells = np.full((2 * count, 1, 3), np.nan)
        # Each stretch gives two points, ordered the way the line is going so that it does not zigzag.
        falling = np.append(low[1:] < low[:-1], False) | np.append(False, high[1:] < high[:-1])
        cells[:, 0, 0] = np.where(falling, [high, low], [low, high]).T.ravel()
        indices = np.repeat(np.arange(count) * self._stride, 2)
        return Series((name,), indices, np.repeat(self._times[:count], 2), cells, self._stride), bool(rising)

    def _match(self, rows: Rows) -> tuple[list[int], list[int]]:
        """The positions of the recorded columns: in `rows`, and here."""
        names, positions = rows.columns or tuple(map(str, range(rows.values.shape[1]))), self._positions
        for name in names:
            if len(positions) >= self._most_columns:
                break
            positions.setdefault(name, len(positions))
        if (width := self._low.shape[1]) < len(positions):
            more = np.full((STRETCHES, min(max(len(positions), 2 * width), self._most_columns) - width), np.nan)
            self._low, self._high = np.hstack([self._low, more]), np.hstack([self._high, more])
        theirs = [position for position, name in enumerate(names) if name in positions] if positions else []
        return theirs, [positions[names[position]] for position in theirs]

    def _halve(self) -> None:
        half = STRETCHES // 2
        self._stride *= 2
        for array, merge in ((self._times, np.fmin), (self._low, np.fmin), (self._high, np.fmax)):
            array[:half] = merge(array[::2], array[1::2])
            array[half:] = np.nan
