"""One stream's sorted points become rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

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
        #: The series that have a value in every row once they have begun: a state's text, or None for a sum.
        self._lasting: dict[int, str | None] = {}
        self._present = np.empty(0, np.int32)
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
        series, self._present = np.unique([*present, *self._present, *self._lasting]), present
        kinds = np.array([catalogue.series[each].kind for each in series])
        row, at = np.repeat(np.arange(count), np.diff(bounds)), np.searchsorted(series, points["series"])
        values, codes = np.full((count, len(series)), np.nan), np.full((count, len(series)), -1)
        values[row, at], codes[row, at] = points["value"], points["text"]
        is_event = np.isin(kinds, ("mean", "sum"))
        self.conflicts += int(
            np.count_nonzero((np.abs(values[row, at]) >= 0) & (values[row, at] != points["value"]) & ~is_event[at])
        )
        if is_event.any():
            cells = row * len(series) + at
            sums = np.bincount(cells, points["value"], values.size).reshape(values.shape)
            means = sums / np.where(
                np.isnan(values), np.nan, np.bincount(cells, None, values.size).reshape(values.shape)
            )
            sums[:first] = sums[count - last :] = np.nan  # these rows cover a part of their step
            values = np.where(kinds == "sum", sums, np.where(is_event, means, values))
            self._lasting |= dict.fromkeys(series[kinds == "sum"].tolist())
        texts = {}
        for column, each in enumerate(series.tolist()):
            if (codes[:, column] >= 0).any() or self._lasting.get(each):
                texts[column] = self._texts(each, codes[:, column], row[at == column])
        units = {
            column: catalogue.units[each] for column, each in enumerate(series.tolist()) if each in catalogue.units
        }
        return Rows(
            tuple(catalogue.columns[each] for each in series),
            values,
            points["time"][bounds[:-1]] if catalogue.is_timed else None,
            texts,
            units=units,
        )

    def _texts(self, series: int, codes: NDArray[np.intp], spoken: NDArray[np.intp]) -> list[str | None]:
        """`spoken` are the rows in which the series has a point."""
        texts = [None if code < 0 else self._catalogue.texts[code] for code in codes.tolist()]
        if self._catalogue.series[series].kind == "state":
            held = self._lasting.get(series)
            for start, stop in pairwise([-1, *spoken.tolist(), len(texts)]):
                held = held if start < 0 else texts[start]
                texts[start + 1 : stop] = [held] * (stop - start - 1)
            self._lasting[series] = held
        return texts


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
