"""The rows that a plot is drawn from."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from shiftlight._status import Trace

#: A longer series is thinned, so that a change's memory does not follow how long it stays open.
MAX_ROWS = 600

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Series:
    """Immutable, so that another thread can draw it."""

    names: tuple[str, ...]
    #: The index of each row, rising.
    indices: NDArray[np.int64]
    #: Seconds since the epoch, one a row; NaN without a time.
    times: Floats
    #: Shape (rows, names, 3): the value, and the bottom and the top of its expected band. NaN is missing.
    cells: Floats
    #: Thinning has left at least one row in each stretch of this many.
    stride: int = 1

    @classmethod
    def of(cls, trace: Trace) -> Self:
        rows, absent = len(trace.values), np.full(trace.values.shape, np.nan)
        cells = np.stack([absent if each is None else each for each in (trace.values, trace.low, trace.high)], axis=2)
        times = np.full(rows, np.nan) if trace.times is None else trace.times / 1e9
        indices = np.arange(trace.first_index, trace.first_index + rows, dtype=np.int64)
        return cls(trace.names, indices, times, cells.astype(np.float64))

    @property
    def nbytes(self) -> int:
        return 1000 + self.indices.nbytes + self.times.nbytes + self.cells.nbytes

    @property
    def has_band(self) -> bool:
        return bool(np.isfinite(self.cells[:, :, 1]).any())

    def joined(self, other: "Series") -> "Series":
        """With the rows of `other` that lie before or after its own. It is `self` if there are none."""
        if not len(other.indices):
            return self
        if other.names != self.names or not len(self.indices):
            return other
        before, after = other.indices < self.indices[0], other.indices > self.indices[-1]
        if not (before.any() or after.any()):
            return self

        def around(own: NDArray[Any], theirs: NDArray[Any]) -> NDArray[Any]:
            return np.concatenate([theirs[before], own, theirs[after]])

        parts = around(self.indices, other.indices), around(self.times, other.times), around(self.cells, other.cells)
        return Series(self.names, *parts, max(self.stride, other.stride))

    def thinned(self) -> "Series":
        """Each stretch keeps the leading column's lowest and highest row, so that a brief spike stays."""
        series, stride = self, max(self.stride, 4)
        while len(series.indices) > MAX_ROWS:
            stretches = series.indices // stride
            order = np.lexsort((series.cells[:, 0, 0], stretches) if self.names else (stretches,))
            starts = np.flatnonzero(np.diff(stretches, prepend=-1))
            kept = np.unique([*order[starts], *order[starts - 1], 0, len(order) - 1])
            series = Series(self.names, series.indices[kept], series.times[kept], series.cells[kept], stride)
            stride *= 2
        return series
