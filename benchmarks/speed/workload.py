"""The rows that are measured, and the clock that measures them."""

import time
from collections.abc import Callable

import numpy as np

import shiftlight
from shiftlight._rows import Rows

WINDOW = 500
#: Warm-up takes two windows; the third lets whatever follows it pass.
WARM_WINDOWS = 3
#: The rows of a day, one a minute; and the days after which the week is known.
DAY, LEARNED_DAYS = 1440, 9
_MONDAY = np.datetime64("2026-01-05", "ns")


class Source:
    """An endless stream without a change: six shared factors, and noise in each column."""

    def __init__(self, columns: int, seed: int = 0) -> None:
        self._rng = np.random.default_rng([seed, columns])
        self._loadings = 0.4 * self._rng.standard_normal((6, columns), dtype=np.float32)

    def take(self, count: int) -> np.ndarray:
        rows = self._rng.standard_normal((count, self._loadings.shape[1]), dtype=np.float32)
        rows += self._rng.standard_normal((count, len(self._loadings)), dtype=np.float32) @ self._loadings
        return rows


class Days:
    """A `Source` a day at a time, as `update_many` hands an array or a data frame to its detector.

    With `cycles`, each column also follows the day at an hour of its own, and half as far at weekends.
    """

    def __init__(self, columns: int, timed: bool = True, cycles: bool = True) -> None:
        self._source, self._timed, self._day = Source(columns), timed, 0
        hours = np.arange(DAY)[:, None] / DAY + np.arange(columns) / columns
        self._cycle = 10 * cycles * np.sin(np.pi * hours) ** 2

    def take(self) -> Rows:
        day, self._day = self._day, self._day + 1
        # The weekend comes and goes over an hour.
        weekend = np.interp((day + np.arange(DAY) / DAY) % 7, [0, 1 / 24, 5, 5 + 1 / 24], [1, 0, 0, 1])
        values = self._source.take(DAY) + self._cycle * (1 - weekend[:, None] / 2)
        times = _MONDAY + np.arange(day * DAY, (day + 1) * DAY).astype("m8[m]")
        return Rows(None, values, times.view(np.int64) if self._timed else None)


def learned(days: Days) -> shiftlight.Detector:
    detector = shiftlight.Detector(window=WINDOW)
    for _ in range(LEARNED_DAYS):
        detector._feed(days.take())
    return detector


def seconds(work: Callable[..., object], *arguments: object) -> float:
    """This thread's CPU time, which leaves out other processes and the idle JVM that capymoa starts."""
    start = time.thread_time()
    work(*arguments)
    return time.thread_time() - start


def feed(detector: shiftlight.Detector, source: Source, count: int, batch: int = 100) -> float:
    """Seconds spent in `update_many` on `count` new rows; making the rows is not counted."""
    batches = (source.take(min(batch, count - start)) for start in range(0, count, batch))
    return sum(seconds(detector.update_many, rows) for rows in batches)


def load_kernels() -> None:
    """Take both methods through a change, with each type of row, so that nothing compiles under the clock."""
    rows = Source(20).take(1000)
    rows[400:, :10] += 5
    for detector in (shiftlight.Detector(window=50), shiftlight.Detector(window=50, method="paper")):
        for block in (rows, rows.astype(np.float64)):
            detector.update_many(block)
            detector.update(block[0])
