"""The latest rows of every signal, beside what was expected of them."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers

DEPTH = 64


class Recent(NamedTuple):
    """Rings of shape (DEPTH, signals), by the row's index. NaN is missing."""

    values: Doubles
    expected: Doubles


def places(rows: int, count: int) -> Integers:
    """Where the last `count` of a stream's `rows` lie in a ring, oldest first; at most DEPTH."""
    return np.arange(rows - min(count, rows, DEPTH), rows) % DEPTH


def cells(rows: int, count: int, signals: Integers) -> tuple[Integers, Integers]:
    """The index of those rows, for these signals."""
    return places(rows, count)[:, None], signals


def mean(values: Doubles) -> Doubles:
    """Along the first axis, of what is not NaN; NaN where there is nothing."""
    present = values == values
    counts = present.sum(axis=0)
    return np.asarray(np.sum(values, axis=0, where=present) / np.where(counts, counts, np.nan))


def median(values: Doubles) -> Doubles:
    """Likewise, of each column."""
    ordered, last = np.sort(values, axis=0), np.maximum(np.count_nonzero(values == values, axis=0) - 1, 0)
    columns = np.arange(values.shape[1])
    return np.asarray((ordered[last // 2, columns] + ordered[(last + 1) // 2, columns]) / 2)


def filled(values: Doubles) -> Doubles:
    """Each gap holds the value before it in its column."""
    latest = np.maximum.accumulate(np.where(values == values, np.arange(len(values))[:, None], 0))
    return np.asarray(values[latest, np.arange(values.shape[1])])


def steps(values: Doubles) -> Doubles:
    """Each value's distance from the one before it in its column, across gaps."""
    result = np.full_like(values, np.nan)
    result[1:] = np.abs(values[1:] - (filled(values) if np.isnan(values).any() else values)[:-1])
    return result
