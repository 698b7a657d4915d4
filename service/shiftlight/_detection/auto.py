"""The default method: it scans rows, keeps the model up to date, and hands alarms to the life cycle."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from shiftlight._detection import model as models
from shiftlight._detection import tuning
from shiftlight._detection.baseline import components
from shiftlight._detection.baseline.components import BATCH
from shiftlight._detection.changes import learning, regimes
from shiftlight._detection.changes.lifecycle import LifeCycle, Moment
from shiftlight._detection.compiled import Doubles, Flags, Integers, Single, unchecked
from shiftlight._detection.evidence import calibration, joint
from shiftlight._detection.evidence.calibration import BLOCK, ERAS
from shiftlight._detection.model import Model, new_model
from shiftlight._detection.scan import Switches, scan
from shiftlight._detection.signals import rates
from shiftlight._detection.signals.clock import ELAPSED, INTERVAL, NO_TIME, with_offsets
from shiftlight._detection.signals.recent import DEPTH, latest
from shiftlight._detection.tuning import JOINT, Tuned
from shiftlight._detection.verdicts import Phase, Reason, Situation, Verdict
from shiftlight._parameters import Parameters

#: LIGHT takes a new reference this often, in rows.
REFERENCE_ROWS = 768
#: The most rows in one scan. Their times are kept, which reaches back to any onset.
LONGEST_SCAN = 4 * BATCH
#: What an earlier release knew as usual holds until the calendar has seen a whole day.
INHERITED_SECONDS = 25 * 3600


@lru_cache
def _tuned(sensitivity: str, shuffled: bool, tuned: Tuned) -> Tuned:
    """In a shuffled stream, a cycle could prove itself only by chance."""
    return tuned._replace(threshold=tuning.SENSITIVITY[sensitivity], cycle_proof=tuned.cycle_proof * (not shuffled))


@dataclass(slots=True)
class Auto:
    model: Model = field(default_factory=new_model)
    changes: LifeCycle = field(default_factory=LifeCycle)
    #: The stream's rows, and the row at which learning began.
    rows: int = 0
    start: int = 0
    #: A ring of the latest rows' times.
    times: Integers = field(default_factory=lambda: np.full(LONGEST_SCAN, NO_TIME))
    score: float = 0.0
    #: The rows in an era, how many eras are closed, and the row at which the open one ends.
    era_rows: int = BLOCK
    eras: int = 0
    era_end: int = BLOCK
    #: The batches that the basis has learned, how many components explain a signal, and when LIGHT may next refit.
    batches: int = 0
    explaining: int = 0
    reference_due: int = joint.REFERENCE + joint.TEST + 2 * BATCH
    #: Whether the stream is shuffled, and whether a new regime has settled that for good: see changes/regimes.py.
    shuffled: bool = False
    new_regime: bool = False
    #: The model that last passed numba's check of types. While it is current the check is skipped. It is not stored.
    _typed: Model | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def counters(self) -> Flags:
        return np.asarray(self.model.rates.counter > 0)

    @property
    def silences(self) -> Doubles:
        """The rows since each signal's last value."""
        return self.model.rates.idle

    @property
    def standing(self) -> float:
        """The latest row's score; while a change is open, its alarm's."""
        return max([self.score, *(change.score for change in self.changes.open if change.published)])

    def open_alarms(self) -> list[int]:
        return [change.alarm for change in self.changes.open if change.published]

    def phase(self, parameters: Parameters) -> Phase:
        return "changing" if self.open_alarms() else "warming" if self.progress(parameters) < 1 else "watching"

    def progress(self, parameters: Parameters) -> float:
        return min((self.rows - self.start) / parameters.warm_up, 1.0)

    def watch(self, values: Doubles, times: Integers | None, situation: Situation) -> tuple[int, list[Verdict]]:
        """Take rows of signals up to the next thing to decide; returns how many, and what was decided."""
        tuned, period = _tuned(situation.parameters.sensitivity, self.shuffled, tuning.TUNED), self._period()
        warming = self.start + situation.parameters.warm_up - self.rows
        deciding = warming <= 0 and not situation.holding
        ends = [len(values), period - self.rows % period, self.era_end - self.rows]
        count = max(min(*ends, self.changes.due - self.rows if deciding else warming if warming > 0 else period), 1)

        listening = not self.changes.open
        switches = Switches(self.explaining, self.era_rows, situation.muted, deciding, listening, self.shuffled)
        times = with_offsets(times, count, situation.parameters.timezone)
        kernel, self._typed = unchecked(scan) if self._typed is self.model else scan, self.model
        rows = np.ascontiguousarray(values[:count], np.float64)
        taken, self.score = kernel(self.model, rows, times, self.rows, switches, tuning.TABLE, tuned)
        place = self.rows % LONGEST_SCAN
        self.times[place : place + taken] = times[0, :taken]
        self.rows += taken

        verdicts: list[Verdict] = []
        if deciding and (self.score >= 1 or self.rows >= self.changes.due):
            verdicts = self._after(
                self.changes.decide(Moment(self.model, self.rows, self.score, self.shuffled, situation, tuned))
            )
        if self.rows % period == 0:
            self._classify()
            learning.forget_wild_starts(self.model, self.rows, period)
            if not self.changes.open:
                self.shuffled = self.new_regime or regimes.is_shuffled(self.model, tuned)
        if self.rows % max(period, BATCH) == 0:
            self._refit(tuned)
        if self.rows == self.era_end:
            self._end_era(tuned)
        return taken, verdicts

    def end(self, alarms: list[int], reason: Reason, situation: Situation) -> list[Verdict]:
        """End the changes that these rows raised. Their signals stay where they are."""
        now = Moment(self.model, self.rows, 0.0, self.shuffled, situation, tuning.TUNED)
        ending = [change for change in self.changes.open if change.published and change.alarm in alarms]
        return self._after([verdict for change in ending for verdict in self.changes.end(change, now, reason)])

    def restart(self) -> None:
        """Warm up again."""
        self._learn_anew()
        self.start, self.shuffled, self.new_regime = self.rows, False, False

    def select(self, kept: Integers, added: int) -> None:
        # LIGHT would take the loss of much of a component for a change in the signals that stay.
        if np.square(np.delete(self.model.components.basis[: joint.WATCHED], kept, axis=1)).sum(axis=1).max() > 0.05:
            self._drop_reference()
        self.model = models.select(self.model, kept, added)
        self.changes.select(kept)

    def know_as_zero(self, signal: int, sibling: int) -> None:
        """A text column's new value has been absent for as long as the column's `sibling` signal has been watched."""
        model = self.model
        for array in (model.levels.age, model.peaks.rows, model.peaks.limit, model.standing.steady, *model.presence):
            array[..., signal] = array[..., sibling]
        model.recent.values[:, signal], model.recent.expected[:, signal] = 0 * model.recent.values[:, sibling], 0
        for change in self.changes.open:
            if sibling in change.members and signal not in change.members:
                change.hold(model, np.array([signal]))
                change.reach[1, -1] = 1
                change.set_bounds(model, self.rows, tuning.TUNED)

    def set_types(self, declared: Integers, named: Integers) -> None:
        """1 is a counter, -1 a gauge, and 0 unknown."""
        known = self.model.rates
        named = np.where((declared != 0) | (known.decided == rates.PROVED), 0, named)
        known.decided[known.decided != rates.PROVED] = rates.GUESSED
        known.decided[named != 0], known.decided[declared != 0] = rates.NAMED, rates.DECLARED
        self._retype((declared + named != 0) & ((declared + named > 0) != self.counters))

    def retire_after(self, parameters: Parameters) -> int:
        return 16 * (parameters.window or 256) // BLOCK * BLOCK

    def idle(self, categories: Flags, period: int) -> Flags:
        return np.asarray(rates.idle(self.model.rates, categories, period) & (self.model.standing.held == 0))

    def time_of(self, index: int) -> int | None:
        time = int(self.times[index % LONGEST_SCAN])
        return None if time == NO_TIME else time

    def recent(self, signals: Integers) -> Doubles:
        """The latest rows; a counter as its increase in a usual row."""
        return latest(self.model.recent.values, self.rows, DEPTH, signals) * self.per_row(signals)

    def per_row(self, signals: Integers) -> Doubles:
        """The factor that turns a counter's rate into its increase in a usual row; 1 for a gauge."""
        return np.where(self.model.rates.counter[signals], self.model.stream.clock[INTERVAL], 1.0)

    def _period(self) -> int:
        """The rows between two looks at the types and the basis."""
        young = self.model.stream.quorums.rows[0] < 2 * BATCH
        return BLOCK if young else BATCH if self.batches < components.MEMORY else LONGEST_SCAN

    def _after(self, verdicts: list[Verdict]) -> list[Verdict]:
        if self.changes.restart and not self.changes.open:
            self._learn_anew()
            self.new_regime = True
        elif self.changes.renew:
            self._renew()
        elif verdicts and not self.changes.open:
            self._drop_reference()
        return verdicts

    def _classify(self) -> None:
        changed = np.zeros(len(self.silences), bool)
        if rates.classify(self.model.rates, self.model.standing.held, changed):
            self.model.rates.decided[changed & (self.model.rates.decided == rates.NAMED)] = rates.PROVED
            self._retype(changed)

    def _retype(self, signals: Flags) -> None:
        if signals.any():
            self.model.rates.counter[signals] = 1 - self.model.rates.counter[signals]
            models.forget(self.model, signals)
            for change in self.changes.open:
                change.give_up(np.flatnonzero(signals), lost=True)

    def _learn_anew(self) -> None:
        """Everything but the signals' types."""
        fresh = models.select(new_model(), np.zeros(0, np.int64), len(self.silences))
        self.model, self.changes, self.score = fresh._replace(rates=self.model.rates), LifeCycle(), 0.0
        self.eras, self.era_rows, self.era_end = 0, BLOCK, (self.rows // BLOCK + 1) * BLOCK
        self._renew()

    def _renew(self) -> None:
        """So much has changed for good that the components are learned again."""
        model, self.changes.renew = self.model, False
        model.components.basis[:] = model.stream.variances[:] = self.batches = self.explaining = 0
        model.joint.unrest[1] = 0
        self._drop_reference()
        self.reference_due += 2 * BATCH

    def _drop_reference(self) -> None:
        self._take_joint(joint.idle(self.model.joint))
        self.reference_due = self.rows + joint.REFERENCE + joint.TEST

    def _take_joint(self, new: joint.Joint) -> None:
        """All references have the same types, so numba need not look at the model again."""
        typed, self.model = self._typed is self.model, self.model._replace(joint=new)
        self._typed = self.model if typed else None

    def _refit(self, tuned: Tuned) -> None:
        """Learn the latest batch into the basis, and give LIGHT a new reference when that is due."""
        model = self.model
        varying = int(np.count_nonzero(model.levels.noise))
        if varying < 2:
            self.batches = components.MEMORY * (self.rows - self.start > 8 * BATCH)
            return
        if any(change.joint for change in self.changes.open) or not model.components.batch.any():
            return
        self.batches *= bool(model.stream.variances[0])
        batch = components.rows_of(model.components)
        joint.rotate(model.joint, components.refit(model.components.basis, model.stream.variances, batch, self.batches))
        self.batches += 1
        # A component that is no stronger than one signal is that signal, and would explain it away.
        single = np.square(batch).sum() / (BATCH * varying)
        shared = model.stream.variances > tuned.shared * single
        self.explaining = min(max(varying // 5, 1), int(np.count_nonzero(shared)))
        if self.batches == 1 and self.explaining:
            left = components.unexplained(model.components.basis[: self.explaining], batch)
            learning.adopt_residuals(model, left, tuned)
        # A new reference would swallow a change that LIGHT is about to find.
        quiet = model.tally.votes[JOINT] < 0.4 * model.tally.needed[JOINT]
        if self.rows >= self.reference_due + (0 if quiet else REFERENCE_ROWS) and not self.changes.open:
            count = min(joint.WATCHED, int(np.count_nonzero(model.stream.variances > 0.05 * model.stream.variances[0])))
            self._take_joint(joint.fit(model.joint, self.rows, count, tuned))
            self.reference_due = self.rows + REFERENCE_ROWS

    def _end_era(self, tuned: Tuned) -> None:
        model = self.model
        longest = calibration.grown_era(model.stream.clock[INTERVAL], tuned)
        self.eras = min(self.eras + 1, ERAS)
        merge = self.eras == ERAS and 1.4 * self.era_rows < longest
        for peaks in (model.peaks, model.stream.quorums):
            calibration.end_era(peaks, self.era_rows, bool(merge))
        model.standing.habit[:] *= Single(np.exp(-self.era_rows / longest))
        model.standing.inherited[:] *= model.stream.clock[ELAPSED] < INHERITED_SECONDS
        if merge:
            self.eras, self.era_rows = ERAS // 2, 2 * self.era_rows
        self.era_rows = min(self.era_rows, -(-int(longest) // BLOCK) * BLOCK)
        self.era_end = self.rows + self.era_rows
