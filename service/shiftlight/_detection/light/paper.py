"""LIGHT as published: Algorithm 1 of Nguyen and Vreeken."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shiftlight._detection.arrays import reshaped
from shiftlight._detection.compiled import Doubles, Flags, Integers, Singles, kernel, lean_kernel
from shiftlight._detection.light import page_hinkley
from shiftlight._detection.light.divergence import ALONE, Divergences, divergences, push, recent_points, refill
from shiftlight._detection.light.page_hinkley import observe
from shiftlight._detection.light.projection import sampled_pca
from shiftlight._detection.light.tree import dependence, spanning_tree
from shiftlight._detection.light.window import COUNTER, GAP, Window, block_of
from shiftlight._detection.signals.recent import summary
from shiftlight._detection.verdicts import (
    Alarm,
    Kind,
    Phase,
    Reason,
    Settlement,
    Situation,
    Summary,
    Verdict,
)
from shiftlight._parameters import Parameters

#: The bounds lie this share of the reference's range beyond its ends.
MARGIN = 1.0
#: The running sums are recomputed after this many windows.
RECOMPUTE = 16
XI = {"low": 2.0, "normal": 1.0, "high": 0.5}


class Model(NamedTuple):
    """All that one reference window gives."""

    centre: Doubles  # (signals,)
    basis: Doubles  # (components, signals), scaled so that the bounds lie within 1 of each other
    bounds: Doubles  # (2, components): v and V
    weights: Doubles  # (terms,): the score is their product with the divergences
    divergences: Divergences


def fit(reference: Doubles, parameters: Parameters) -> Model:
    """Transform a reference window of shape (rows, signals), and extract its structure. Overwrites the window."""
    centre = centre_in_place(reference)
    basis = np.zeros((1, 0))
    if len(centre):
        basis = sampled_pca(reference, parameters.sampled_columns, parameters.variance_share)
    edges = spanning_tree(dependence(reference @ basis.T, parameters.sketches, parameters.sketch_groups))
    return factorised(reference, centre, basis, edges, parameters.subsample)


def centre_in_place(reference: Doubles) -> Doubles:
    """Subtract and return the means. A missing value becomes its signal's mean."""
    missing = np.isnan(reference)
    centre = np.sum(reference, axis=0, where=~missing) / np.maximum((~missing).sum(axis=0), 1)
    reference -= centre
    reference[missing] = 0
    return np.asarray(centre)


def factorised(centred: Doubles, centre: Doubles, basis: Doubles, edges: Integers, subsample: float = 1.0) -> Model:
    """The model for any basis and any forest: the score is δ Σ edges - Σ (degree - 1) marginals."""
    points = centred @ basis.T
    low, high = points.min(axis=0), points.max(axis=0)
    bounds = np.stack([low - MARGIN * (high - low), high + MARGIN * (high - low)])
    # Kernels work in float32, on coordinates of this unit; the weights bring the score back, less a common factor.
    unit = float(np.max(bounds[1] - bounds[0])) or 1.0
    delta = 2 * np.linalg.norm(np.maximum(centred.max(axis=0), -centred.min(axis=0)))
    degrees = np.bincount(edges.ravel(), minlength=len(basis))
    nodes = np.flatnonzero(degrees != 1)
    terms = np.vstack([edges, np.column_stack([nodes, np.full(len(nodes), ALONE)])])
    weights = np.concatenate([np.full(len(edges), delta * unit), 1.0 - degrees[nodes]])
    kept = points[is_sampled(np.arange(len(points)), subsample)]
    return Model(centre, basis / unit, bounds / unit, weights, divergences((bounds[1] - kept) / unit, terms, len(kept)))


@kernel
def is_sampled(index: Integers, share: float) -> Flags:
    """The rows that subsampling keeps. The golden ratio spreads them evenly, and keeps step with no period."""
    return index * 0.6180339887498949 % 1.0 < share


@lean_kernel
def locate(model: Model, row: Doubles, centred: Doubles, point: Singles) -> None:
    """Write the row's coordinates V - y into `point`; `centred` is scratch space."""
    centre, basis, bounds = model.centre, model.basis, model.bounds
    for j in range(len(row)):
        centred[j] = 0.0 if np.isnan(row[j]) else row[j] - centre[j]
    for c in range(len(basis)):
        total = 0.0
        for j in range(len(row)):
            total += basis[c, j] * centred[j]
        point[c] = bounds[1, c] - min(max(total, bounds[0, c]), bounds[1, c])


@kernel
def scan(model: Model, test: Doubles, rows: Doubles, age: int, share: float, xi: float) -> tuple[int, float]:
    """Score rows up to the first alarm; returns how many were taken, and the last Page-Hinkley ratio or -1.

    `age` is the number of rows between the reference and these.
    """
    state, span, ratio = model.divergences, model.divergences.recent.shape[1], -1.0
    centred, point = np.empty(rows.shape[1]), np.ones(len(model.basis) + 1, np.float32)
    for index in range(len(rows)):
        if not is_sampled(age + index, share):  # type: ignore[arg-type]
            continue
        locate(model, rows[index], centred, point)
        push(state, point)
        if state.pushed[0] >= span:
            score = 0.0
            for term in range(len(model.weights)):
                score += model.weights[term] * state.values[term]
            ratio = observe(test, score, xi * span)
            if ratio >= 1:
                return index + 1, ratio
    return len(rows), ratio


@dataclass(slots=True)
class Paper:
    window: Window
    #: How many rows the window has staged ahead. It is 0 between batches.
    staged: int = 0
    #: The row that raised the open change.
    alarm: int = 0
    #: The row at which the reference window begins.
    start: int = 0
    model: Model | None = None
    test: Doubles | None = None
    #: The reference in the user's units.
    normal: Summary | None = None
    #: While a change is open, how far each signal moved.
    distance: Doubles | None = None
    score: float = 0.0

    @property
    def rows(self) -> int:
        return self.window.rows

    @property
    def counters(self) -> Flags:
        return np.asarray(self.window.tallies[COUNTER] > 0)

    @property
    def silences(self) -> Doubles:
        return np.asarray(self.window.tallies[GAP])

    def open_alarms(self) -> list[int]:
        return [] if self.distance is None else [self.alarm]

    def phase(self, parameters: Parameters) -> Phase:
        if self.distance is not None:
            return "changing"
        return "warming" if self.progress(parameters) < 1 else "watching"

    def progress(self, parameters: Parameters) -> float:
        return min((self.rows - self.start) / parameters.warm_up, 1.0)

    def watch(self, values: Doubles, times: Integers | None, situation: Situation) -> tuple[int, list[Verdict]]:
        """Take rows up to the next thing to decide; returns how many, and what was decided."""
        window, block = self.window, block_of(self.window.length)
        if not self.staged:
            self.staged = min(len(values), block - window.rows % block)
            window.stage(values[: self.staged], None if times is None else times[: self.staged])
        place = window.rows % len(window.times)
        taken, verdicts = self._scan(window.values[place : place + self.staged], situation)
        self.staged -= taken
        return taken, verdicts

    def end(self, alarms: list[int], reason: Reason, situation: Situation) -> list[Verdict]:
        """The open change's new behaviour is being learned in any case."""
        if not set(alarms) & set(self.open_alarms()):
            return []
        self.distance = None
        return [Settlement(self.alarm, reason)]

    def restart(self) -> None:
        self.start, self.model, self.test, self.normal, self.score = self.rows, None, None, None, 0.0

    def retire_after(self, parameters: Parameters) -> int:
        return 16 * len(self.window.times)

    def idle(self, categories: Flags, period: int) -> Flags:
        return self.window.idle(categories, period)

    def set_types(self, declared: Integers, named: Integers) -> None:
        """Only a declared counter is one."""
        self._forget(self.window.force(declared > 0, declared < 0))

    def time_of(self, index: int) -> int | None:
        return self.window.time_of(index)

    def recent(self, signals: Integers) -> Doubles:
        return self.window.recent(self.window.depth, signals)

    def _scan(self, rows: Doubles, situation: Situation) -> tuple[int, list[Verdict]]:
        window, parameters = self.window, situation.parameters
        age, period = window.rows - self.start - window.length, RECOMPUTE * window.length
        if self.model is None or self.test is None:
            taken = min(len(rows), -age)
            window.rows += taken
            return taken, self._learn(parameters) if taken == -age else []
        xi = parameters.threshold * XI[parameters.sensitivity]
        taken, ratio = scan(self.model, self.test, rows[: period - age % period], age, parameters.subsample, xi)
        window.rows += taken
        self.score = ratio if ratio >= 0 else self.score
        if ratio >= 1:
            run = int(self.test[page_hinkley.RUN] / parameters.subsample)
            self.start, self.model, self.test = window.rows, None, None
            # With every signal retired there is nothing to report.
            return taken, [self._alarm(run, situation.muted)] if rows.shape[1] else []
        if (age + taken) % period == 0:
            refill(self.model.divergences, recent_points(self.model.divergences))
        return taken, []

    def select(self, kept: Integers, added: int) -> None:
        """New signals count from the next reference."""
        self.window.select(kept, added)
        if self.model is not None:
            centre, basis = (reshaped(array, kept, added, 0) for array in (self.model.centre, self.model.basis))
            self.model = self.model._replace(centre=centre, basis=basis)
        if self.distance is not None:
            self.distance = reshaped(self.distance, kept, added, 0)
        if self.normal is not None:
            self.normal = Summary(*(reshaped(array, kept, added, np.nan) for array in self.normal))

    def _forget(self, signals: Flags) -> None:
        if self.model is not None:
            self.model.basis[:, signals] = 0

    def _learn(self, parameters: Parameters) -> list[Verdict]:
        reference = self.window.recent(self.window.length)
        earlier, self.normal = self.normal, Summary(*summary(reference))
        self.model, self.test, self.score = fit(reference, parameters), page_hinkley.page_hinkley(), 0.0
        distance, self.distance = self.distance, None
        if earlier is None or distance is None:
            return []
        remaining = _distances(earlier, self.normal).sum(axis=0)
        return [Settlement(self.alarm, None if remaining @ distance < distance @ distance / 4 else "lasted")]

    def _alarm(self, run: int, muted: bool) -> Alarm:
        assert self.normal is not None
        age = min(max(run, 2), self.window.length)
        after = Summary(*summary(self.window.recent(age)))
        distances = _distances(self.normal, after)
        self.distance, self.alarm = distances.sum(axis=0), self.rows - 1
        signals = np.argsort(-self.distance, kind="stable")[:10]
        kinds: tuple[Kind, ...] = ("level", "spread")
        return Alarm(
            self.alarm,
            self.rows - age,
            self.score,
            signals,
            self.distance[signals] / (self.distance.sum() or 1),
            [kinds[kind] for kind in distances[:, signals].argmax(axis=0)],
            self.normal.of(signals),
            after.of(signals),
            muted=muted,
        )


def _distances(before: Summary, after: Summary) -> Doubles:
    """How far each signal's mean and spread moved, squared, in units of its two spreads; shape (2, signals)."""
    unit = np.maximum(before.spread + after.spread, 1e-9 * np.abs(before.mean) + 1e-100)
    moves = np.stack([after.mean - before.mean, after.spread - before.spread]) / unit
    return np.asarray(np.nan_to_num(moves).clip(-1e6, 1e6) ** 2)
