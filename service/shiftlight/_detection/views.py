"""Five views of every signal, each near zero while nothing happens.

A level is the signal less its baseline, in units of its scale. A residual is the level less what the other signals
explain. Both pass a running median of five, so that two wild values leave no mark, and each has a spread: how much more
than usual it scatters around that median. The fifth view is how much more than usual the signal is missing.
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel, lean_kernel
from shiftlight._detection.projection import remove_components
from shiftlight._detection.scaling import CLIP, standardise

#: The views, and all that follows from them, are worked out once in this many rows.
TICK = 2
LEVEL, RESIDUAL, LEVEL_SPREAD, RESIDUAL_SPREAD, MISSING = range(5)
SPREADS = slice(LEVEL_SPREAD, MISSING)
#: How fast each view's baseline follows it, against the level's.
PACES = np.array([1, 1, 0.5, 0.5, 0.25], Single)
#: Levels are clipped at this many scales.
HUGE = 1000.0
#: Scatter below this share of a signal's scale is not told apart.
LEAST_SCATTER = 0.05


class Views(NamedTuple):
    """The last axis of every array counts signals."""

    baseline: Doubles  # in the user's units
    weight: Doubles  # 1 / scale; 0 until the signal has joined
    basis: Singles  # (components, signals): what the signals explain of each other
    roughness: Singles  # (2, signals): the share of the level and of the residual that is row-to-row noise
    earlier: Singles  # (2, 4, signals): the last four levels and residuals
    usual: Singles  # (views, signals): each view's baseline, but for the level's
    sums: Singles  # (views, signals): over the tick's rows so far; MISSING counts the rows with a value
    age: Singles  # ticks since the first value


def no_views() -> Views:
    shapes = (0,), (2,), (2, 4), (len(PACES),), (len(PACES),), ()
    return Views(np.zeros(0), np.zeros(0), *(np.zeros((*shape, 0), Single) for shape in shapes))


@finite_kernel
def gather(views: Views, row: Doubles, scratch: Singles) -> None:
    """Add one row to the tick. `scratch` has a row for each view."""
    present, sums = scratch[MISSING], views.sums
    standardise(row, views.baseline, views.weight, HUGE, scratch[LEVEL])
    _mark_present(row, present, sums[MISSING])
    _residuals(views.basis, scratch[LEVEL], present, views.earlier[LEVEL, 1], scratch[LEVEL_SPREAD], scratch[RESIDUAL])
    for view in range(LEVEL_SPREAD):
        spread = view + LEVEL_SPREAD
        _smooth(scratch[view], present, views.earlier[view], views.usual[spread], sums[view], sums[spread])


@finite_kernel
def end_tick(views: Views, gain: Single, routine: bool, scatters: Singles, out: Singles, present: Singles) -> None:
    """Write the tick's views and the share of its rows with a value, and move the baselines.

    A routine leaves the residuals' baseline alone: see `jumps.advance`.
    """
    sums, usual, age = views.sums, views.usual, views.age
    _gaps(sums[MISSING], age, usual[MISSING], gain * PACES[MISSING], present, out[MISSING])
    for view in range(MISSING):
        _average(sums[view], sums[MISSING], out[view])
    sums[MISSING, :] = 0
    _move_baselines(views.baseline, views.weight, out[LEVEL], present, gain)
    subtract_mean(out[RESIDUAL], present, usual[RESIDUAL], Single(0) if routine else gain)
    for view in range(LEVEL_SPREAD, MISSING):
        _spreads(out[view], present, age, usual[view], gain * PACES[view], scatters[view - LEVEL_SPREAD])


@lean_kernel
def _mark_present(row: Doubles, present: Singles, counts: Singles) -> None:
    for j in range(len(row)):
        present[j] = value = Single(row[j] == row[j])
        counts[j] += value


@finite_kernel
def _residuals(basis: Singles, levels: Singles, present: Singles, held: Singles, z: Singles, out: Singles) -> None:
    """A missing level stands at its `held` value. `z` is scratch space."""
    for j in range(len(levels)):
        out[j] = value = levels[j] + (Single(1) - present[j]) * held[j]
        z[j] = min(max(value, Single(-CLIP)), Single(CLIP))
    remove_components(basis, z, out)


@finite_kernel
def _smooth(
    values: Singles, present: Singles, earlier: Singles, usual: Singles, sums: Singles, scatter: Singles
) -> None:
    """Add the median of each signal's last five values to `sums`, and the new value's distance from it to `scatter`."""
    for j in range(len(values)):
        new, here, a, b, c, d = values[j], present[j], earlier[0, j], earlier[1, j], earlier[2, j], earlier[3, j]
        low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
        median = max(min(low, high), min(max(low, high), new))
        sums[j] += here * median
        scatter[j] += here * min(abs(new - median), Single(6) * (usual[j] + Single(LEAST_SCATTER)))
        earlier[0, j], earlier[1, j] = new if here else a, a if here else b
        earlier[2, j], earlier[3, j] = b if here else c, c if here else d


@finite_kernel
def _average(sums: Singles, counts: Singles, out: Singles) -> None:
    for j in range(len(sums)):
        out[j] = sums[j] / max(counts[j], Single(1))
        sums[j] = 0


@finite_kernel
def _youthful(gain: Single, age: Single) -> Single:
    """A young signal's baselines have no past to hold on to."""
    return max(gain, Single(2) / (age + Single(6)))


@finite_kernel
def _gaps(counts: Singles, age: Singles, usual: Singles, gain: Single, present: Singles, out: Singles) -> None:
    for j in range(len(out)):
        present[j] = share = counts[j] / Single(TICK)
        started = min(age[j] + counts[j], Single(1))
        age[j] = min(age[j] + started, Single(1e6))
        out[j] = excess = started - share - usual[j]
        usual[j] = flushed(usual[j] + _youthful(gain, age[j]) * excess)


@finite_kernel
def _spreads(scatter: Singles, present: Singles, age: Singles, usual: Singles, gain: Single, totals: Singles) -> None:
    """Turn scatter into its relative excess over the usual. `totals` holds the last three ticks' sums."""
    total = Single(0)
    for j in range(len(scatter)):
        total += scatter[j] / (usual[j] + Single(LEAST_SCATTER))
    # One wild row scatters every signal at once: damp a tick that is far above the median of the three before.
    most = Single(1.3) * max(min(totals[0], totals[1]), min(max(totals[0], totals[1]), totals[2])) + Single(6)
    damping = most / max(total, most)
    totals[2], totals[1], totals[0] = totals[1], totals[0], total
    for j in range(len(scatter)):
        excess = scatter[j] * damping - usual[j]
        scatter[j] = excess / (usual[j] + Single(LEAST_SCATTER))
        usual[j] = flushed(usual[j] + _youthful(gain, age[j]) * present[j] * excess)


@finite_kernel
def _move_baselines(baseline: Doubles, weight: Doubles, levels: Singles, present: Singles, gain: Single) -> None:
    for j in range(len(levels)):
        baseline[j] += gain * present[j] * levels[j] / max(weight[j], 1e-200)


@finite_kernel
def subtract_mean(values: Singles, present: Singles, means: Singles, gain: Single) -> None:
    for j in range(len(values)):
        values[j] = excess = values[j] - means[j]
        means[j] = flushed(means[j] + gain * present[j] * excess)


@finite_kernel
def flushed(mean: Single) -> Single:
    """A mean that dies away would turn subnormal, and arithmetic on it slow."""
    return mean if abs(mean) > Single(1e-12) else Single(0)
