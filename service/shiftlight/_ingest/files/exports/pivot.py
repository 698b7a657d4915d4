"""One stream's sorted points become rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.files.exports.points import POINT, Series
from shiftlight._ingest.files.sorting import Records
from shiftlight._rows import Rows

_MOST_CELLS = 2**20


@dataclass(slots=True)
class Catalogue:
    """What the numbers in points stand for. The first three go by the series' position."""

    series: list[Series] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)
    is_timed: bool = True


class Pivot:
    """The series need not share their times: a row ends before any series comes again."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._open = np.empty(0, POINT)
        #: The series of the latest rows, and every sum so far, which is zero in a row without its points.
        self._present, self._sums = np.empty(0, np.int32), np.empty(0, np.int32)
        #: Points that contradicted an earlier one of their series and time.
        self.conflicts = 0

    def rows(self, points: Records, *, last: bool = False) -> Iterator[Rows]:
        """The rows that these points complete; with `last`, all that are left."""
        points = np.concatenate([self._open, points])
        if not len(points):
            return
        points = points[np.lexsort((points["series"], points["time"]))]
        starts = _row_starts(points, last)
        self._open = points[starts[-1] :]
        step = max(1, _MOST_CELLS // len(np.unique(points["series"])))
        for first in range(0, len(starts) - 1, step):
            bounds = starts[first : first + step + 1]
            yield self._rows(points[bounds[0] : bounds[-1]], bounds - bounds[0], last and bounds[-1] == len(points))

    def _rows(self, points: Records, bounds: NDArray[np.intp], last: bool) -> Rows:
        catalogue, count, first = self._catalogue, len(bounds) - 1, not len(self._present)
        # The columns of the rows before stay for a while, so that a slow series does not come and go.
        present = np.unique(points["series"])
        series, self._present = np.unique(np.concatenate([present, self._present, self._sums])), present
        kinds = np.array([catalogue.series[each].kind for each in series])
        place = np.repeat(np.arange(count), np.diff(bounds)), np.searchsorted(series, points["series"])
        values, codes = np.full((count, len(series)), np.nan), np.full((count, len(series)), -1)
        values[place], codes[place] = points["value"], points["text"]
        is_sum, is_mean = kinds == "sum", kinds == "mean"
        differs = (values[place] != points["value"]) & ~np.isnan(points["value"])
        self.conflicts += int(np.count_nonzero(differs & ~(is_sum | is_mean)[place[1]]))
        if is_sum.any() or is_mean.any():
            sums, counts = np.zeros((2, *values.shape))
            np.add.at(sums, place, points["value"])
            np.add.at(counts, place, 1)
            np.divide(sums, counts, out=values, where=is_mean & (counts > 0))
            sums[:first] = sums[count - last :] = np.nan  # these rows cover only a part of their step
            values[:, is_sum], self._sums = sums[:, is_sum], series[is_sum]
        texts = {
            at: [None if code < 0 else catalogue.texts[code] for code in codes[:, at].tolist()]
            for at in np.flatnonzero((codes >= 0).any(axis=0)).tolist()
        }
        units = {at: catalogue.units[each] for at, each in enumerate(series.tolist()) if each in catalogue.units}
        times = points["time"][bounds[:-1]] if catalogue.is_timed else None
        return Rows(tuple(catalogue.columns[each] for each in series), values, times, texts, units=units)


def _row_starts(points: Records, last: bool) -> NDArray[np.intp]:
    """Where each whole row begins in the sorted points, and where the last of them ends."""
    times, firsts, moment = np.unique(points["time"], return_index=True, return_inverse=True)
    # For each time, the first later time at which a series comes again that came then or since.
    by_series = np.argsort(points["series"], kind="stable")
    series, moment = points["series"][by_series], moment[by_series]
    again = (series[1:] == series[:-1]) & (moment[1:] > moment[:-1])
    limits = np.full(len(times), len(times))
    np.minimum.at(limits, moment[:-1][again], moment[1:][again])
    limits = np.minimum.accumulate(limits[::-1])[::-1]
    gaps, starts = np.diff(times), [0]
    # More points may come for the newest time, and with them an earlier limit.
    while (limit := int(limits[start := starts[-1]])) < len(times):
        if limit > start + 1:  # end at the pause between two rounds: the last gap that is about the longest
            inside = gaps[start:limit]
            limit = start + 1 + int(np.flatnonzero(inside >= inside.max() / 2)[-1])
        starts.append(limit)
    return np.append(firsts[starts], len(points)) if last else firsts[starts]
