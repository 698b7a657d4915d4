"""What a stream's rows covered, so that "no changes" is not taken for more than it says."""

import numpy as np
from numpy.typing import NDArray

from shiftlight._events import moment
from shiftlight._ingest.items import columns_of
from shiftlight._rows import Rows

_KEPT_STEPS = 64
#: A gap lasts at least this many usual steps, and either this long or this share of the recording.
_GAP_STEPS, _GAP_NANOSECONDS, _GAP_SHARE = 20, 300 * 10**9, 0.05


class Coverage:
    def __init__(self) -> None:
        #: The times of the first row and of the latest, where rows have times.
        self.first: int | None = None
        self.last: int | None = None
        #: For each column, whether it has had a value.
        self.filled: dict[str, bool] = {}
        #: The latest rows' columns, if each has had a value. Later rows with that same tuple need no look.
        self._all_filled: tuple[str, ...] = ()
        #: The steps forward in time: their number, their sum, and the start and the end of the longest.
        self._count = self._total = 0.0
        self._longest = np.empty((0, 2), np.int64)

    def add(self, rows: Rows) -> None:
        if (names := columns_of(rows)) is not self._all_filled:
            filled = ~np.isnan(rows.values).all(axis=0)
            filled[[at for at, texts in rows.texts.items() if any(texts)]] = True
            self.filled |= {
                name: has for name, has in zip(names, filled.tolist(), strict=True) if not self.filled.get(name)
            }
            self._all_filled = names if all(map(self.filled.get, names)) else ()
        if rows.times is not None and len(rows.times):
            times = np.append(rows.times[0] if self.last is None else self.last, rows.times)
            self.first, self.last = int(times[0]) if self.first is None else self.first, int(times[-1])
            steps = np.column_stack([times[:-1], times[1:]])[times[1:] > times[:-1]]
            self._count, self._total = self._count + len(steps), self._total + _lengths(steps).sum()
            steps = np.concatenate([self._longest, steps])
            self._longest = steps[np.argsort(-_lengths(steps), kind="stable")[:_KEPT_STEPS]]

    def gaps(self) -> str | None:
        """A sentence on the long gaps between rows, if there are any."""
        # The longest steps, up to a quarter of all, may be gaps. The rest give the usual step.
        lengths = _lengths(self._longest)[: int(self._count // 4)]
        if not len(lengths):
            return None
        usual = (self._total - lengths.sum()) / (self._count - len(lengths))
        count = int(
            np.count_nonzero(lengths >= max(_GAP_STEPS * usual, min(_GAP_NANOSECONDS, _GAP_SHARE * self._total)))
        )
        if not count:
            return None
        start, end = (f"{moment(time):%Y-%m-%d %H:%M:%S}" for time in self._longest[0].tolist())
        longest = f"{_spelled(lengths[0])}, from {start} to {end} UTC"
        if count == 1:
            return f"there are no rows in a gap of {longest}"
        many = f"{count}{' or more' * (count == _KEPT_STEPS)} gaps of {_spelled(lengths[:count].sum())} in all"
        return f"there are no rows in {many}; the longest is {longest}"


def _lengths(steps: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.diff(steps.astype(np.float64))[:, 0]


def _spelled(nanoseconds: float) -> str:
    for unit, size in (("days", 86400e9), ("hours", 3600e9), ("minutes", 60e9)):
        if nanoseconds >= 2 * size:
            return f"{round(nanoseconds / size, 1):,g} {unit}"
    return f"{nanoseconds / 1e9:.3g} seconds"
