"""Limits for each signal's statistics, from that signal's own history."""

import numpy as np

from shiftlight._detection import memory
from shiftlight._detection.compiled import Single, Singles, finite_kernel
from shiftlight._detection.jumps import (
    BORROWED,
    FAST_LEVEL,
    INVERSE_LIMIT,
    INVERSE_NOISE,
    SLOW_LEVEL,
    VIEWS,
    VOTE,
    Jumps,
    Speeds,
    speeds_of,
)
from shiftlight._detection.memory import HABIT, HELD_PEAK, HELD_SQUARES, RECORD, VARIANCE
from shiftlight._detection.views import LEVEL, MISSING, RESIDUAL, TICK, Views

#: A limit is this many times the statistic's noise, or MARGIN times its record.
SIGMAS, MARGIN = 5.5, 1.6
#: The memory fades over this many windows.
SPAN = 200
#: Each statistic's full vote; 1 makes an alarm in a narrow, calm stream. Gaps have only one to speak for them.
WEIGHTS = np.array([0.5, 1, 1, 2, 0.7, 1, 0.4, 1.8, 0.4, 1.8, 6], Single)
#: By view, the least noise that a row is taken to have; for the level and the residual, times their roughness.
LEAST_NOISE = np.array([0.8, 0.8, 1, 1, 0.25], Single)


def learn(views: Views, jumps: Jumps, window: int, rows: int, held_rows: int) -> None:
    """End a period. What went far past a limit without an alarm is learned only in part."""
    _temper(jumps.memory[HELD_PEAK], jumps.memory[HELD_SQUARES], jumps.gauges[INVERSE_LIMIT])
    jumps.seen[:] = np.minimum(jumps.seen + held_rows * (views.weight > 0), SPAN * window)
    memory.learn(jumps.memory, rows, held_rows, jumps.seen, SPAN * window)


@finite_kernel
def _temper(peaks: Singles, squares: Singles, inverse_limits: Singles) -> None:
    for s in range(len(peaks)):
        for j in range(peaks.shape[1]):
            limit = Single(1) / (inverse_limits[s, j] + Single(1e-15))
            peaks[s, j] = min(peaks[s, j], Single(1.4) * limit)
            squares[s, j] = min(squares[s, j], np.square(Single(0.35) * limit))


def set_limits(views: Views, jumps: Jumps, window: int, tolerance: float) -> Singles:
    """A signal has no limits, and so no votes, until its memory holds half a window.

    Returns each statistic's mean correlation time: the rows for which it keeps its value.
    """
    times = np.zeros(len(VIEWS), Single)
    _set_limits(jumps, speeds_of(window), views.roughness, Single(window // 2), Single(tolerance), times)
    _set_votes(jumps)
    return times


@finite_kernel
def _set_limits(
    jumps: Jumps, speeds: Speeds, roughness: Singles, least_seen: Single, tolerance: Single, times: Singles
) -> None:
    known, gauges, seen = jumps.memory, jumps.gauges, jumps.seen
    for s in range(len(VIEWS)):
        gain, view = speeds.gains[s], VIEWS[s]
        least = np.sqrt(gain / (Single(2) - gain) / Single(TICK)) * LEAST_NOISE[view]
        rough, scaled = roughness[min(view, RESIDUAL)], view <= RESIDUAL
        own_rows, baseline_rows = Single(TICK) / gain, Single(TICK) / max(speeds.slow_gains[s], speeds.baseline_gain)
        total = Single(0)
        for j in range(len(seen)):
            noise = max(np.sqrt(known[VARIANCE, s, j]), least * rough[j] if scaled else least) + Single(1e-9)
            limit = max(Single(SIGMAS) * noise, memory.familiar(known[RECORD, s, j], known[HABIT, s, j], MARGIN))
            # On a wandering signal, a statistic keeps its value for as long as the baseline does.
            time = max(own_rows, baseline_rows * np.square(min(Single(2) * known[VARIANCE, SLOW_LEVEL, j], Single(1))))
            # A history of few independent values has not shown how far a statistic goes.
            caution = tolerance + time * (Single(4) * tolerance / max(seen[j], Single(1)))
            ready = Single(seen[j] >= least_seen)
            gauges[INVERSE_LIMIT, s, j], gauges[INVERSE_NOISE, s, j] = ready / (limit * caution), ready / noise
            total += time
        times[s] = total / Single(max(len(seen), 1))
        if BORROWED[s]:  # Near copies of each other share one residual, which would pass for breadth.
            for j in range(len(seen)):
                own_share = roughness[RESIDUAL, j] / max(roughness[LEVEL, j], Single(1e-9))
                gauges[INVERSE_NOISE, s, j] *= min(Single(2) * own_share, Single(1))


@finite_kernel
def _set_votes(jumps: Jumps) -> None:
    """A bursty signal, whose record is far beyond its noise, will break that record again: its votes count for less."""
    variance, record = jumps.memory[VARIANCE, FAST_LEVEL], jumps.memory[RECORD, FAST_LEVEL]
    for s in range(len(VIEWS)):
        least = Single(1 if VIEWS[s] == MISSING else 0.3)
        for j in range(len(record)):
            tameness = (Single(4.5) * np.sqrt(variance[j]) + Single(1e-9)) / (record[j] + Single(1e-9))
            jumps.gauges[VOTE, s, j] = WEIGHTS[s] * min(max(tameness, least), Single(1))
