"""A stream's interval, inferred from its samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Samples of one series that are waited for.
ENOUGH = 7
#: How long to wait, in samples of the fastest series, for slower ones to show their pace.
_PATIENCE = 200
_SECOND = 10**9


def infer_interval(records: NDArray[Any], at_once: bool) -> int | None:
    """The stream's step in nanoseconds, or None if it is too early to say."""
    counts, paces = series_paces(records)
    least = min(4, counts.max())
    if not at_once and counts.max() < (ENOUGH if np.sort(counts)[(len(counts) - 1) // 2] >= 4 else _PATIENCE):
        return None
    if least > 1:
        return round(typical(paces[counts >= least]))
    steps = np.sort(_steps(np.unique(records["time"])))
    return round(steps[(len(steps) - 1) // 2]) if len(steps) else _SECOND


def series_paces(records: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """For each series, its number of distinct times, and the median of its steps if it has any.

    Steps are taken within a series, since the series of one row may each have their own timestamp.
    """
    order = np.lexsort((records["time"], records["series"]))
    series, steps = records["series"][order], np.append(np.inf, _steps(records["time"][order]))
    steps[1:][series[1:] != series[:-1]] = np.inf  # each series' first sample, which sorts last
    series, steps = series[steps > 0], steps[steps > 0]
    _, starts, counts = np.unique(series, return_index=True, return_counts=True)
    return counts, steps[np.lexsort((steps, series))][starts + np.maximum(counts - 2, 0) // 2]


def typical(paces: NDArray[np.float64]) -> float:
    """The fastest pace that several series share, so that slow inputs thin out no fast one, and one sets no pace."""
    paces = np.sort(paces)
    fast = paces[min(max(1, len(paces) // 20), (len(paces) - 1) // 2)]
    shared = paces[(paces >= fast) & (paces <= 1.5 * fast)]
    return float(shared[(len(shared) - 1) // 2])


def _steps(times: NDArray[np.int64]) -> NDArray[np.float64]:
    """Of ascending times. Unsigned, since two wild ones may be further apart than 63 bits can say."""
    return np.diff(times.view(np.uint64)).astype(np.float64)
