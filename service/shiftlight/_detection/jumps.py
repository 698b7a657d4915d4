"""Each signal's statistics: the means of its views at several speeds, and their votes for a change."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Flags, Single, Singles, finite_kernel
from shiftlight._detection.memory import HABIT, PEAK, SQUARES, blank
from shiftlight._detection.views import (
    HUGE,
    LEVEL,
    LEVEL_SPREAD,
    MISSING,
    RESIDUAL,
    RESIDUAL_SPREAD,
    TICK,
    flushed,
    subtract_mean,
)

#: Each statistic's view. Within a view they go from fast to slow.
VIEWS = np.array([LEVEL] * 3 + [RESIDUAL] * 3 + [LEVEL_SPREAD] * 2 + [RESIDUAL_SPREAD] * 2 + [MISSING])
FAST_LEVEL, MEDIUM_LEVEL, SLOW_LEVEL = range(3)
#: Each view's slowest statistic.
SLOWEST = np.array([2, 5, 7, 9, 10])
#: The statistics that are in units of the signal's scale: those of the level and the residual.
SCALED = slice(0, 6)
#: The statistics that the other signals have a part in.
BORROWED = np.isin(VIEWS, [RESIDUAL, RESIDUAL_SPREAD])
#: The statistics that have a breadth. The levels' would follow one or two components, which the shape judges.
BROAD = np.isin(np.arange(len(VIEWS)), [4, 5, 6, 7, 8, 9])
#: In a breadth, one signal counts for at most this many times its noise.
WIDEST = 4
#: The entries of `Jumps.gauges`.
INVERSE_LIMIT, INVERSE_NOISE, VOTE = range(3)


class Speeds(NamedTuple):
    """Gains a tick. A statistic is the mean, at its gain, of its view less the view's mean at its slow gain, if any."""

    gains: Singles
    slow_gains: Singles
    baseline_gain: Single


@lru_cache(maxsize=64)
def speeds_of(window: int) -> Speeds:
    slow = max(window / 6, 8)
    medium = min(6, slow / 2)
    rows = [2, medium, slow] * 2 + [8, max(window / 4, 16)] * 2 + [64]
    # Against the last few rows an abrupt step stands out even on the steep side of a daily cycle.
    slow_rows = [16, 4 * medium, np.inf, 16] + [np.inf] * 7
    gains = (1 - (1 - 1 / np.array(horizon, Single)) ** TICK for horizon in (rows, slow_rows, max(window / 2, 16)))
    return Speeds._make(gains)


class Jumps(NamedTuple):
    """The last axis of every array counts signals."""

    means: Singles  # (2, statistics, signals): at `gains` and at `slow_gains`
    memory: Singles  # (entries, statistics, signals)
    gauges: Singles  # (3, statistics, signals): what the memory makes of each statistic
    seen: Singles  # rows in the memory


def no_jumps() -> Jumps:
    means, gauges = (np.zeros((entries, len(VIEWS), 0), Single) for entries in (2, 3))
    return Jumps(means, blank(len(VIEWS), 0), gauges, np.zeros(0, Single))


def stirred(jumps: Jumps) -> Flags:
    """The statistics that have come near their limits in this period."""
    return np.asarray(jumps.memory[PEAK] * jumps.gauges[INVERSE_LIMIT] > 0.8)


@finite_kernel
def routine_runs(jumps: Jumps) -> bool:
    """Whether some signal is making a move that has become a habit."""
    habits = Single(0)
    for j in range(len(jumps.seen)):
        habit, level = jumps.memory[HABIT, FAST_LEVEL, j], jumps.means[0, FAST_LEVEL, j] + jumps.means[1, FAST_LEVEL, j]
        habits += habit if Single(2) * abs(level) > habit else Single(0)
    return bool(habits > 0)


@finite_kernel
def advance(jumps: Jumps, speeds: Speeds, views: Singles, scratch: Singles, routine: bool, breadths: Singles) -> None:
    """Take a tick's views. `scratch[0]` holds each signal's share of rows with a value; `[1]` takes its votes.

    While a routine runs, the residuals rest: it shows in signals that it never touched, differently under each basis.
    """
    present, tally, spare, sizes = scratch[0], scratch[1], scratch[2], scratch[3]
    tally[:] = 0
    for s in range(len(VIEWS)):
        values = views[VIEWS[s]]
        if routine and BORROWED[s]:
            continue
        if VIEWS[s] == MISSING:
            present[:] = 1
        if speeds.slow_gains[s] > 0:
            for j in range(len(spare)):
                spare[j] = values[j]
            values = spare
            subtract_mean(values, present, jumps.means[1, s], speeds.slow_gains[s])
        if _follow(jumps, s, values, present, speeds.gains[s], sizes) > 0:
            _vote(sizes, jumps.gauges[INVERSE_LIMIT, s], jumps.gauges[VOTE, s], tally)
        if BROAD[s]:
            breadths[s] = _breadth(sizes, jumps.gauges[INVERSE_NOISE, s])


@finite_kernel
def _follow(jumps: Jumps, s: int, values: Singles, present: Singles, gain: Single, sizes: Singles) -> Single:
    """Update one statistic of every signal, and write its `sizes`. Returns how many are past their limits."""
    means, squares, peaks = jumps.means[0, s], jumps.memory[SQUARES, s], jumps.memory[PEAK, s]
    inverse_limit = jumps.gauges[INVERSE_LIMIT, s]
    # A level or a residual counts only while it lasts; the other views are too noisy from tick to tick for that.
    slack = Single(0 if VIEWS[s] <= RESIDUAL else HUGE)
    # A spread can grow sixfold but fall only to zero, so a deep fall counts for more.
    stretch = Single(0.8 if LEVEL_SPREAD <= VIEWS[s] < MISSING else 0)
    past = Single(0)
    for j in range(len(values)):
        mean = flushed(means[j] + gain * present[j] * (values[j] - means[j]))
        fall = min(mean, Single(0))
        size = min(abs(mean), Single(3) * abs(values[j]) + slack) * (Single(1) + stretch * fall * (fall - Single(1)))
        size = size if present[j] > 0 else Single(0)
        past += Single(size * inverse_limit[j] > Single(1))
        means[j], squares[j], peaks[j], sizes[j] = mean, squares[j] + size * size, max(peaks[j], size), size
    return past


@finite_kernel
def _vote(sizes: Singles, inverse_limit: Singles, vote: Singles, tally: Singles) -> None:
    """A vote grows from nothing at the limit towards its weight, so that no single statistic decides."""
    for j in range(len(sizes)):
        ratio = max(sizes[j] * inverse_limit[j], Single(1))
        tally[j] += vote[j] * (ratio - Single(1)) / ratio


@finite_kernel
def _breadth(sizes: Singles, inverse_noise: Singles) -> Single:
    """The root mean square, in units of each signal's noise."""
    total = Single(0)
    for j in range(len(sizes)):
        width = min(sizes[j] * inverse_noise[j], Single(WIDEST))
        total += width * width
    return Single(np.sqrt(total / Single(max(len(sizes), 1))))
