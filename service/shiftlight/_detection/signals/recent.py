"""The latest rows of every signal, beside what was expected of them, and statistics of such rows that allow for gaps.

The life cycle asks for these often, of a few rows and signals. At that size numpy's time goes into its calls.
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers, kernel

DEPTH = 64


class Recent(NamedTuple):
    """Rings of shape (DEPTH, signals), by the row's index. NaN is missing."""

    values: Doubles
    expected: Doubles


@kernel
def latest(ring: Doubles, rows: int, count: int, signals: Integers) -> Doubles:
    """A copy of the last `count` of a stream's `rows`, oldest first; at most DEPTH."""
    count = max(min(count, rows, DEPTH), 0)
    result = np.empty((count, len(signals)))
    for row in range(count):
        for j in range(len(signals)):
            result[row, j] = ring[(rows - count + row) % DEPTH, signals[j]]
    return result


@kernel
def summary(values: Doubles) -> Doubles:
    """Shape (3, columns): the mean, the standard deviation and the share of gaps. NaN where there is nothing."""
    result = np.empty((3, values.shape[1]))
    for j in range(values.shape[1]):
        count, total, squares = 0, 0.0, 0.0
        for row in range(len(values)):
            if values[row, j] == values[row, j]:
                count, total = count + 1, total + values[row, j]
        result[0, j] = centre = total / count if count else np.nan
        for row in range(len(values)):
            if values[row, j] == values[row, j]:
                squares += (values[row, j] - centre) ** 2
        result[1, j] = np.sqrt(squares / count) if count else np.nan
        result[2, j] = (len(values) - count) / len(values) if len(values) else np.nan
    return result


@kernel
def steps(values: Doubles) -> Doubles:
    """Each value's distance from the one before it in its column, across gaps."""
    result = np.empty((len(values), values.shape[1]))
    for j in range(values.shape[1]):
        before = np.nan
        for row in range(len(values)):
            result[row, j] = abs(values[row, j] - before)
            before = values[row, j] if values[row, j] == values[row, j] else before
    return result


def mean(values: Doubles) -> Doubles:
    return np.asarray(summary(values)[0])


def median(values: Doubles) -> Doubles:
    return _middles(np.sort(values, axis=0))


@kernel
def _middles(ordered: Doubles) -> Doubles:
    """Sorting has put the gaps last."""
    result = np.empty(ordered.shape[1])
    for j in range(len(result)):
        count = len(ordered)
        while count and ordered[count - 1, j] != ordered[count - 1, j]:
            count -= 1
        result[j] = (ordered[(count - 1) // 2, j] + ordered[count // 2, j]) / 2 if count else np.nan
    return result


def filled(values: Doubles) -> Doubles:
    """Each gap holds the value before it in its column."""
    known = np.maximum.accumulate(np.where(values == values, np.arange(len(values))[:, None], 0))
    return np.asarray(values[known, np.arange(values.shape[1])])
