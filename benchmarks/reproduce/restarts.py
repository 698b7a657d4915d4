"""The paper's outer loop: score until Page-Hinkley alarms, then start again on the rows that follow."""

from collections.abc import Callable, Iterable
from itertools import chain

import numpy as np

from shiftlight._detection.light.page_hinkley import observe, page_hinkley

#: Given the rows since a restart, the first window of which is the reference, yields one score for each row
#: from the last of the second window on, in pieces of any length.
Scores = Callable[[np.ndarray], Iterable[Iterable[float]]]


def restarting(values: np.ndarray, first_alarm: Callable[[np.ndarray], int | None]) -> list[int]:
    alarms, start = [], 0
    while start < len(values) and (row := first_alarm(values[start:])) is not None:
        alarms.append(start + row)
        start += row + 1
    return alarms


def thresholded(values: np.ndarray, scores: Scores, window: int, threshold: float) -> list[int]:
    """`threshold` is in windows, like the product's setting."""

    def first_alarm(rows: np.ndarray) -> int | None:
        if len(rows) < 2 * window:
            return None
        test, numbered = page_hinkley(), enumerate(chain.from_iterable(scores(rows)), 2 * window - 1)
        return next((row for row, score in numbered if observe(test, float(score), threshold * window) >= 1), None)

    return restarting(values, first_alarm)
