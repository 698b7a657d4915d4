"""All that the default method has learned of a stream, and how it goes on learning."""

from dataclasses import dataclass, field

import numpy as np

from shiftlight._detection import calibration, memory, scores, shape, transform
from shiftlight._detection.compiled import Doubles, Flags, Integers, Single, Singles
from shiftlight._detection.history import History, reshaped
from shiftlight._detection.jumps import INVERSE_NOISE, Jumps, no_jumps, speeds_of, stirred
from shiftlight._detection.projection import leading_components
from shiftlight._detection.scaling import centre_and_scale, standardised
from shiftlight._detection.scores import SHAPE, VOTES, Scores, no_scores, scan, width_factor
from shiftlight._detection.shape import Shape
from shiftlight._detection.transform import FITS, Baselines
from shiftlight._detection.views import Views, no_views

#: The most components that residuals leave out, and that the shape watches.
RESIDUAL_COMPONENTS, SHAPE_COMPONENTS = 10, 5


@dataclass(slots=True)
class Model:
    views: Views = field(default_factory=no_views)
    jumps: Jumps = field(default_factory=no_jumps)
    shape: Shape = field(default_factory=lambda: shape.idle(0))
    scores: Scores = field(default_factory=no_scores)
    #: The basis of the next fit, and its singular values. It waits so that it never meets the rows that made it.
    upcoming: Singles = field(default_factory=lambda: np.zeros((0, 0), Single))
    strengths: Singles = field(default_factory=lambda: np.zeros(0, Single))
    next_fit: int = 0
    correlation_time: float = 1.0
    #: The mean peak of the votes in a period without an alarm, and the votes that an alarm takes.
    restlessness: float = 0.0
    quorum: float = 1.0
    #: Rows in the memory, in the period that waits to join it, and in the open period.
    seen: int = 0
    held: int = 0
    fresh: int = 0

    def scan(self, rows: Doubles, index: int, window: int) -> tuple[int, float]:
        taken, score = scan(self.views, self.jumps, self.shape, self.scores, speeds_of(window), rows, index)
        self.fresh += taken
        return taken, score

    def start(self, history: History) -> None:
        """Learn the stream from nothing but the last window: fit it, then watch it again to learn the limits."""
        window = history.window
        self.forget(np.ones(len(self.jumps.seen), bool))
        self.scores, self.seen, self.held, self.fresh = no_scores(), 0, 0, 0
        transform.join(self.views, self.jumps, history, window)
        self._fit(history, first=True)
        self._watch_again(history)
        calibration.learn(self.views, self.jumps, window, window, 0)
        calibration.learn(self.views, self.jumps, window, 0, window)
        self.scores, self.fresh = no_scores(), 0

    def end_period(self, history: History) -> None:
        window = history.window
        # The last period of the warm-up has nothing to wait for.
        for _ in range(2 if history.rows == 2 * window else 1):
            calibration.learn(self.views, self.jumps, window, self.fresh, self.held)
            self.seen += self.held
            peak = float(self.scores.memory[memory.HELD_PEAK, VOTES]) / self._width_factor(window)
            self.restlessness += (min(peak, 4) - self.restlessness) * self.held / min(self.seen + window, 10 * window)
            memory.learn(self.scores.memory, self.fresh, self.held, self.seen, scores.SPAN * window)
            self.held, self.fresh = self.fresh, 0
        transform.join(self.views, self.jumps, history, window)
        # A new reference would swallow a change that the shape is about to find.
        if history.rows >= self.next_fit and self.scores.values[SHAPE:].max() < 0.4:
            self._fit(history)

    def set_limits(self, history: History, tolerance: float) -> None:
        window = history.window
        heard = np.count_nonzero(self.jumps.gauges[INVERSE_NOISE, 0])
        times = calibration.set_limits(self.views, self.jumps, window, tolerance)
        if np.count_nonzero(self.jumps.gauges[INVERSE_NOISE, 0]) != heard:
            self.scores.ticks[0] = 0  # other signals make another typical breadth
        self.quorum = self._width_factor(window) * (1 + min(4 * self.restlessness, 4))
        scores.set_persistence(self.scores, self._has_independent_rows())
        if history.rows >= 2 * window and len(self.jumps.seen):
            scores.set_limits(self.scores, self.quorum, times, len(self.jumps.seen), self.seen, tolerance)
            if self.seen < window // 2:
                self.scores.inverse_limits[:SHAPE] = 0

    def recover(self, moved: Flags, before: Baselines, history: History) -> None:
        """A change has passed. It teaches nothing, unless it keeps coming back."""
        memory.count_episode(self.jumps.memory, stirred(self.jumps))
        memory.count_episode(self.scores.memory)
        self._discard()
        transform.rewind(self.views, self.jumps, moved, before)
        self.shape, self.next_fit = shape.idle(len(moved)), history.rows + history.window

    def accept(self, moved: Flags, before: Baselines, history: History) -> None:
        """A change has lasted a window, and is the new normal."""
        self._discard()
        centre, scale = centre_and_scale(history.values, history.order(history.window))
        weight = self.views.weight
        varying = (weight > 0) & ~transform.is_constant(self.views)
        growths = np.vstack([scale * weight, transform.loudness(self.views, before)])
        changed = ((growths > 1.5) | (growths < 1 / 1.5)).any(axis=0) | (np.abs(centre - before.level) * weight > 0.5)
        # Where rows are independent, one window tells all that a long history would.
        if changed[varying].sum() > 0.2 * varying.sum() and self._has_independent_rows():
            self.start(history)
        else:
            self.adopt(moved, before, history, history.window)
            self.strengths /= 2
            self._fit(history)
            # The moved signals' spreads find their new baselines on rows that are already known.
            self.views.age[moved] = 1
            self._watch_again(history)
            self.jumps.means[..., moved] = 0
            self._discard()

    def adopt(self, moved: Flags, before: Baselines, history: History, count: int) -> None:
        self.forget(transform.adopt(self.views, self.jumps, moved, before, history, count))
        transform.join(self.views, self.jumps, history, count)

    def select(self, kept: Integers, added: int) -> None:
        self.views = Views._make(reshaped(array, kept, added, 0) for array in self.views)
        self.jumps = Jumps._make(reshaped(array, kept, added, 0) for array in self.jumps)
        centre, basis = (reshaped(array, kept, added, 0) for array in (self.shape.centre, self.shape.basis))
        self.shape = self.shape._replace(centre=centre, basis=basis)
        self.upcoming = reshaped(self.upcoming, kept, added, 0)

    def forget(self, signals: Flags) -> None:
        if self.shape.basis[:, signals].any():
            self.shape = shape.idle(len(signals))
        transform.forget(self.views, self.jumps, signals)
        self.upcoming[:, signals] = 0

    def _watch_again(self, history: History) -> None:
        """Run the signals' statistics over the last window, with no alarm and no shape."""
        window, order, shape_now = history.window, history.order(history.window), self.shape
        self.shape, self.scores.inverse_limits[:], self.views.sums[:] = shape.idle(len(self.jumps.seen)), 0, 0
        for start in range(0, window, 64):
            self.scan(history.values[order[start : start + 64]], history.rows - window + start, window)
        self.shape = shape_now

    def _has_independent_rows(self) -> bool:
        return self.correlation_time < 4

    def _width_factor(self, window: int) -> float:
        return width_factor(len(self.jumps.seen), self.seen + window)

    def _discard(self) -> None:
        memory.discard(self.jumps.memory)
        memory.discard(self.scores.memory)
        self.scores.lately[:] = self.held = self.fresh = 0

    def _fit(self, history: History, first: bool = False) -> None:
        """Take the last window as the reference, under the basis that waited, and prepare the next basis."""
        window, order = history.window, history.order(history.window)
        self.next_fit = history.rows + min(max(self.seen // 3, window), 4 * window)
        if not len(self.jumps.seen):
            return
        centre, scale = centre_and_scale(history.values, order)
        factor = transform.rescale(self.views, self.jumps, scale, window)
        centre = np.where(np.isnan(centre), self.views.baseline, centre)
        # The earlier fits take part as a few more rows: their components, at their strengths.
        rows = standardised(history.values, order, centre, self.views.weight, len(self.upcoming))
        rows[window:] = self.upcoming * factor * self.strengths[:, None] * Single(np.sqrt(1 - 1 / FITS))
        waited = self.upcoming
        self.upcoming, self.strengths = leading_components(rows, min(RESIDUAL_COMPONENTS, max(window // 8, 2)))
        basis = self.upcoming if first else waited
        varying = int(np.count_nonzero(np.einsum("ij,ij->j", rows, rows)))
        explaining = basis[: max(varying // 5, varying > 1)]
        self.views = transform.with_basis(self.views, self.jumps, explaining, rows[:window][-shape.MOST_POINTS :])
        self.shape, basis = shape.idle(len(centre)), basis[: min(SHAPE_COMPONENTS, varying)]
        if len(basis):
            points = shape.window_of(basis @ rows[:window].T)
            self.correlation_time = max(shape.correlation_time(points), 0.8 * self.correlation_time)
            if not first:
                self.shape = shape.fit(points, centre, basis, self.correlation_time)
