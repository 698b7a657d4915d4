"""Keeping the views true as the stream moves on: each signal's baselines and scale, and the shared basis."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection import memory
from shiftlight._detection.compiled import Doubles, Flags, Integers, Single, Singles, finite_kernel
from shiftlight._detection.history import BORN, History
from shiftlight._detection.jumps import FAST_LEVEL, SCALED, SLOWEST, VIEWS, Jumps, speeds_of
from shiftlight._detection.projection import remove_components
from shiftlight._detection.scaling import CLIP, centre_and_scale, least_scale
from shiftlight._detection.views import LEAST_SCATTER, LEVEL, MISSING, PACES, RESIDUAL, RESIDUAL_SPREAD, SPREADS, Views

#: Scales and the basis remember about this many fits.
FITS = 8
LEAST_ROUGHNESS = 0.05


class Baselines(NamedTuple):
    """A copy of `Views.baseline` and `Views.usual`."""

    level: Doubles
    usual: Singles


def forget(views: Views, jumps: Jumps, signals: Flags | Integers) -> None:
    """These signals wait to join anew."""
    for array in (*views, *jumps):
        array[..., signals] = 0


def is_constant(views: Views) -> Flags:
    """The signals whose scale is still the floor that stands in for none."""
    return np.asarray(views.weight * least_scale(views.baseline) > 0.3)


def join(views: Views, jumps: Jumps, history: History, count: int) -> None:
    """Start watching the signals that wait, if the last `count` rows show enough of them."""
    waiting = np.flatnonzero(views.weight == 0)
    if len(waiting):
        centre, scale = centre_and_scale(history.values, history.order(count))
        ready = waiting[(scale[waiting] > 0) & (history.rows - history.tallies[BORN, waiting] >= count // 2)]
        forget(views, jumps, ready)
        views.baseline[ready], views.weight[ready] = centre[ready], 1 / scale[ready]
        views.roughness[:, ready], views.usual[SPREADS, ready] = 1, 0.2


def rescale(views: Views, jumps: Jumps, scale: Doubles, window: int) -> Singles:
    """Blend a window's scales into the long-run ones. Returns the factor by which standardised values change."""
    gain = np.maximum(window / (jumps.seen + 2 * window), 1 / FITS)
    growth = np.where(views.weight > 0, np.nan_to_num(scale * views.weight, nan=1), 1)
    shrinkage = 1 / np.sqrt(1 + gain * (np.minimum(growth, 1e150) ** 2 - 1))
    views.weight[:] *= shrinkage
    factor = np.maximum(shrinkage, 1e-9).astype(Single)
    for array in (views.earlier, views.usual[:MISSING], views.sums[:MISSING], jumps.means[:, SCALED]):
        array *= factor
    memory.rescale(jumps.memory[:, SCALED], factor)
    return np.asarray(factor)


def with_basis(views: Views, jumps: Jumps, basis: Singles, rows: Singles) -> Views:
    """Take residuals under another basis, without a jump in them. `rows` are the latest, standardised."""
    basis = basis.copy()  # stored arrays share no memory, since they would not after a restore
    whole, level, old, new = energies = np.full((4, rows.shape[1]), 0.01, Single)
    _add_energies(rows, (basis[:0], views.basis, basis), np.empty((2, rows.shape[1]), Single), energies)
    views.usual[RESIDUAL_SPREAD] *= np.sqrt(new / old)
    views.roughness[LEVEL] = np.sqrt(level / 2 / whole).clip(LEAST_ROUGHNESS, 1)
    views.roughness[RESIDUAL] = views.roughness[LEVEL] * np.sqrt(new / level).clip(LEAST_ROUGHNESS, 1)
    # Where the stream stands, less its noise: the part of the level that will still be there in the next rows.
    lasting = (jumps.means[1, FAST_LEVEL] * (1 - views.roughness[LEVEL] ** 2)).clip(-CLIP, CLIP)
    shift = views.basis @ lasting @ views.basis - basis @ lasting @ basis
    views.earlier[RESIDUAL] += shift
    views.usual[RESIDUAL] += shift
    return views._replace(basis=basis)


@finite_kernel
def _add_energies(rows: Singles, bases: tuple[Singles, ...], scratch: Singles, energies: Singles) -> None:
    """Each signal's sum of squares: of the rows, then of what each basis leaves of the steps between them."""
    step, rest = scratch[0], scratch[1]
    for index in range(len(rows)):
        for j in range(len(step)):
            energies[0, j] += rows[index, j] * rows[index, j]
            step[j] = rows[index, j] - rows[max(index - 1, 0), j]
        for b in range(len(bases)):
            for j in range(len(step)):
                rest[j] = step[j]
            remove_components(bases[b], step, rest)
            for j in range(len(step)):
                energies[1 + b, j] += rest[j] * rest[j]


def earlier_baselines(views: Views, jumps: Jumps, history: History, age: int) -> Baselines:
    """The baselines less the pull of the last `age` rows, which each view's slowest statistic has roughly summed."""
    speeds = speeds_of(history.window)
    pulls = jumps.means[0, SLOWEST] * (speeds.baseline_gain / speeds.gains[SLOWEST] * PACES)[:, None]
    usual = views.usual - pulls
    usual[SPREADS] = np.maximum((views.usual[SPREADS] + LEAST_SCATTER) * np.exp(-pulls[SPREADS]) - LEAST_SCATTER, 0)
    usual[LEVEL] = 0
    level = views.baseline - pulls[LEVEL] / np.maximum(views.weight, 1e-200)
    # Of a great pull, even the error is large.
    usual[RESIDUAL, np.abs(pulls[RESIDUAL]) > views.roughness[RESIDUAL] / 2] = 0
    centre = centre_and_scale(history.values, history.order(age + max(history.window // 2, 5))[:-age])[0]
    return Baselines(np.where((np.abs(pulls[LEVEL]) > 0.5) & ~np.isnan(centre), centre, level), usual)


def rewind(views: Views, jumps: Jumps, signals: Flags, before: Baselines) -> None:
    """These signals are back where they were before a change."""
    views.baseline[signals], views.usual[:, signals] = before.level[signals], before.usual[:, signals]
    jumps.means[..., signals] = views.earlier[..., signals] = views.sums[:, signals] = 0


def loudness(views: Views, before: Baselines) -> Singles:
    """The usual scatter of each level and residual, against what it was."""
    return (views.usual[SPREADS] + Single(LEAST_SCATTER)) / (before.usual[SPREADS] + Single(LEAST_SCATTER))


def adopt(views: Views, jumps: Jumps, signals: Flags, before: Baselines, history: History, count: int) -> Flags:
    """These signals stay where the last `count` rows show them. Returns those whose scale no longer fits."""
    growth = centre_and_scale(history.values, history.order(count))[1] * views.weight
    latest = max(count // 2, 5)
    centre = centre_and_scale(history.values, history.order(latest))[0]
    views.baseline[signals] = np.where(np.isnan(centre), views.baseline, centre)[signals]
    views.usual[MISSING, signals] = np.isnan(history.recent(latest, np.flatnonzero(signals))).mean(axis=0)
    views.usual[RESIDUAL] = jumps.means[..., signals] = views.earlier[..., signals] = views.sums[:, signals] = 0
    # A long history takes long to learn that a signal has become noisier.
    louder = loudness(views, before)
    memory.rescale(jumps.memory[:, SCALED], np.where(louder > 1.25, louder, Single(1))[VIEWS[SCALED]])
    return np.asarray(signals & ((growth > 3) | (growth < 1 / 3)))
