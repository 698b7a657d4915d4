"""The life of a change. docs/method.md has it as a diagram.

It opens at an alarm, gathers the signals that move with it, and ends recovered or as the new normal. Scoring goes on
meanwhile: an alarm that does not belong to an open change opens another, which follows it.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from shiftlight._detection.baseline.level import noise_of
from shiftlight._detection.changes import absences, blame, exemptions, leaps, learning, regimes
from shiftlight._detection.changes.blame import CANDIDATES, DEPENDENCE, GAPS, LEADERS, LEVEL, Moves
from shiftlight._detection.changes.change import Change
from shiftlight._detection.compiled import Integers, Singles
from shiftlight._detection.evidence.joint import TEST
from shiftlight._detection.model import Model, forget
from shiftlight._detection.signals.clock import ELAPSED, INTERVAL
from shiftlight._detection.signals.recent import DEPTH
from shiftlight._detection.tuning import (
    ABSENT,
    APART,
    BREADTH,
    CROWD,
    FLAT,
    JOINT,
    LOOSE,
    MISSING,
    ONE_ROW,
    SCATTER,
    SUSTAINED,
    WORSE,
    Tuned,
)
from shiftlight._detection.verdicts import Alarm, Kind, Reason, Settlement, Situation, Summary, Verdict
from shiftlight._durations import seconds_of

NEVER = 2**62
#: However small the window, a change gets this many rows in which to pass.
LEAST_ROWS = 48
_KINDS: tuple[Kind, ...] = ("level", "spread", "dependence", "missing")
#: These take so long to hear a move that they cannot date it.
_SLOW = [FLAT, APART, LOOSE, BREADTH, SCATTER, CROWD]
_RESIDUAL = [APART, LOOSE, BREADTH, SCATTER]


class Moment(NamedTuple):
    """A stream after its latest row."""

    model: Model
    rows: int
    score: float
    shuffled: bool
    situation: Situation
    tuned: Tuned

    @property
    def shares(self) -> Singles:
        """Each kind's votes against its quorum."""
        return np.asarray(self.model.tally.votes / np.maximum(self.model.tally.needed, 1e-9))


@dataclass(slots=True)
class LifeCycle:
    #: The oldest first.
    open: list[Change] = field(default_factory=list)
    #: The row at which they are next reviewed.
    due: int = NEVER
    #: Whether a change of much of the stream has just become its new normal.
    renew: bool = False
    #: Or a new regime has, after which all is learned anew.
    restart: bool = False

    def decide(self, now: Moment) -> list[Verdict]:
        verdicts: list[Verdict] = []
        if now.score >= 1:
            verdicts += self._hear_joint(now) if not self.open and now.shares[JOINT] >= 1 else self._hear(now)
        eventful = [change for change in self.open if now.score >= 1 or not _is_uneventful(change, now)]
        for change in eventful if now.rows >= self.due else ():
            verdicts += self._review(change, now, may_raise=not any(isinstance(one, Alarm) for one in verdicts))
        for change in self.open if eventful else ():
            change.set_bounds(now.model, now.rows, now.tuned)
        if self.open:
            # A change has stragglers and relapses, and a wide one more, so for a while another takes more votes.
            held = (len(one.members) * np.exp((one.alarm - now.rows) / now.tuned.straggling) for one in self.open)
            now.model.tally.caution[0] = now.tuned.caution + now.tuned.stragglers * float(sum(held))
        pauses = [change.pause(now.rows) for change in self.open]
        self.due = min(NEVER if now.rows >= self.due else self.due, now.rows + min(pauses)) if pauses else NEVER
        return verdicts

    def end(self, change: Change, now: Moment, reason: Reason | None) -> list[Verdict]:
        """With a `reason`, the signals stay where they are."""
        model = now.model
        self.open = [each for each in self.open if each is not change]
        freed = self._unheld(change.members)
        if reason:
            wide = learning.is_wide(len(freed), int(np.count_nonzero(model.levels.noise)), now.tuned)
            self.renew, self.restart = self.renew or wide, self.restart or change.regime
            freed = np.union1d(freed, np.flatnonzero(model.standing.held == 0)) if wide else freed
            seconds = float(model.stream.clock[ELAPSED]) - change.opened
            age = now.rows - change.onset
            learning.adopt(model, freed, now.rows, max(age - 4, age // 2), seconds)
            if wide:
                learning.rejuvenate(model, freed)
        else:
            learning.adopt_stayers(model, freed, now.rows, max(now.rows - change.calm, 3))
        learning.release(model, freed)
        model.tally.caution[0] = min(model.tally.caution[0], now.tuned.caution)
        return [Settlement(change.alarm, reason)] * change.published

    def select(self, kept: Integers) -> None:
        for change in self.open:
            change.select(kept)

    def _unheld(self, signals: Integers) -> Integers:
        """Those of these signals that no open change holds."""
        return np.setdiff1d(signals, np.concatenate([signals[:0], *(change.members for change in self.open)]))

    def _hear(self, now: Moment) -> list[Verdict]:
        model, cause = now.model, int(now.shares[:JOINT].argmax())
        ratios = blame.ratios_of(model)
        if cause >= BREADTH:
            blame.add_faint(model, ratios, cause, now.tuned.faint)
        elif cause in ONE_ROW:
            blame.add_leaps(model, ratios)
        if self.open:
            blame.add_second_leaps(model, now.rows, ratios)
        signals = blame.suspects(model, ratios, cause in _RESIDUAL)
        if not len(signals):
            return []
        if cause == MISSING and exemptions.replaced(model, gone := signals[ratios[MISSING, signals] > 1]):
            forget(model, gone)
            return []
        retyped = leaps.retype(model, signals[:LEADERS], now.rows)
        for change in self.open if len(retyped) else ():
            change.give_up(retyped, lost=True)
        age = blame.age_of(model, now.rows, signals[:LEADERS], ratios[:, signals[:LEADERS]])
        if not len(signals := self._set_aside(now, age, signals, ratios, cause)):
            return []
        moves = _moves(now, age, signals[:LEADERS], ratios, cause)
        if parent := self._parent(now, age, cause, moves):
            self._join(parent, now, signals, ratios)
            return []
        wide = len(signals) > LEADERS
        largest = blame.largest(model, _moves(now, age, signals[:CANDIDATES], ratios, cause)) if wide else None
        alarm = self._open(now, age, signals, moves, largest=largest)
        self.open[-1].faint = cause in _RESIDUAL and bool(ratios[SUSTAINED].max() < 2)
        return [replace(alarm, missed_job=absences.note(model, signals)) if cause == ABSENT else alarm]

    def _hear_joint(self, now: Moment) -> list[Verdict]:
        signals, loadings, age = blame.joint_suspects(now.model)
        moves = blame.moves_of(now.model, now.rows, age, signals, np.ones((BREADTH, len(signals)), np.float32))
        moves = moves._replace(ways=np.full(len(signals), DEPENDENCE), sizes=np.zeros(len(signals)), clarity=loadings)
        if exemptions.stirred_by_job(now.model, signals[:4], 2 * TEST).any():
            moves = moves.of(signals[:0])
        if now.situation.rules is not None:
            moves = moves.of(exemptions.allowed(moves, now.situation.rules))
        alarm = self._open(now, age, signals[:0], moves, published=len(moves.signals) > 0)
        return [alarm] * (len(moves.signals) > 0)

    def _set_aside(self, now: Moment, age: int, signals: Integers, ratios: Singles, cause: int) -> Integers:
        """Give the moves that the user has ruled out a change of their own. Returns the others, if they are enough."""
        if now.situation.rules is None:
            return signals
        moves = _moves(now, age, signals, ratios, cause)
        allowed = exemptions.allowed(moves, now.situation.rules)
        if (fresh := ~allowed & (now.model.standing.held[signals] == 0)).any():
            leaders = np.flatnonzero(fresh)[:LEADERS]
            self._open(now, age, signals[fresh], moves.of(leaders), published=False)
        for change in self.open:
            if np.isin(signals[~allowed], change.members).any():
                change.stretch(now.model, now.rows)
        loudness = np.log(np.clip(ratios[:, signals], 1, 100)).sum(axis=0) + 1e-6
        return signals[allowed] if now.score * (loudness @ allowed) >= 0.7 * loudness.sum() else signals[:0]

    def _parent(self, now: Moment, age: int, cause: int, moves: Moves) -> Change | None:
        """The open change that these votes belong to, if any."""
        alike = [change for change in self.open if change.published and change.muted == now.situation.muted]
        if not alike:
            return None
        latest, tuned = alike[-1], now.tuned
        since = now.rows - latest.alarm
        gathering = tuned.gathering + min(tuned.wide_gathering * len(latest.members), 40)
        gathering /= max(float(now.model.presence.usual[moves.signals[0]]), 0.05) ** 0.7  # a slow column joins late
        if since <= gathering or (since - age < gathering and cause != WORSE):
            return latest
        if latest.regime or (now.shuffled and since < tuned.regime_rows + 10):
            return latest
        stepped = age < DEPTH // 2 and moves.ways[0] == LEVEL
        # A slow statistic may only now have heard what began with the change, unless the rows show a later step.
        if cause in _SLOW and not (stepped and len(latest.members) < tuned.least_wide):
            return latest
        # The way back stirs what the way there did not.
        returning = np.abs(moves.after[0] - moves.expected) < np.abs(moves.before[0] - moves.expected) / 2
        return latest if 2 * np.count_nonzero(returning) > len(returning) else None

    def _join(self, change: Change, now: Moment, signals: Integers, ratios: Singles) -> None:
        model, since = now.model, now.rows - change.alarm
        fresh = signals[model.standing.held[signals] == 0]
        learning.curb_lessons(model, fresh, now.tuned, change.muted)
        change.hold(model, fresh)
        if len(fresh) > (0 if since <= now.tuned.gathering else 8):
            fresh = fresh[:LEADERS]
            change.lead(blame.moves_of(model, now.rows, now.rows - change.onset, fresh, ratios[:, fresh]))
        for each in self.open:
            if each is change or ratios[WORSE, each.members].any():
                each.stretch(model, now.rows)

    def _open(
        self,
        now: Moment,
        age: int,
        signals: Integers,
        moves: Moves,
        published: bool = True,
        largest: Moves | None = None,
    ) -> Alarm:
        """The change is followed by its `moves`, and told by them too, unless it is wide and has its `largest`."""
        model, muted, moves = now.model, now.situation.muted, moves.ranked()
        elapsed = float(model.stream.clock[ELAPSED])
        change = Change.of(now.rows - age, now.rows - 1, elapsed, moves, not len(signals), published, muted)
        learning.curb_lessons(model, signals[model.standing.held[signals] == 0], now.tuned, muted)
        change.hold(model, signals)
        learning.suspect_onset(model, signals, age, now.situation.parameters.timezone)
        for each in (*(one for one in self.open if np.isin(signals, one.members).any()), change):
            each.stretch(model, now.rows)
        for each in self.open:
            if published and not each.published:
                each.give_up(signals)
        others = [one for one in self.open if one.published]
        follows = next((one for one in others[::-1] if np.isin(moves.signals[:1], one.members).any()), None)
        follows = follows or (others[-1] if others else None)
        self.open.append(change)
        change.score = max(now.score, 1.0)
        moves = largest or moves
        # A signal that passed a limit by chance, and did not move, is not told of.
        moved = (moves.ways != LEVEL) | (np.abs(moves.after[0] - moves.expected) > model.levels.sway[moves.signals] / 2)
        told = moves.of(moved | (np.arange(len(moved)) == 0))
        return Alarm(
            change.alarm,
            change.onset,
            change.score,
            told.signals,
            told.weights / (told.weights.sum() or 1),
            [_KINDS[way] for way in told.ways],
            Summary(*told.before),
            Summary(*told.after),
            unlisted=max(len(signals) - len(moves.signals), 0),
            expected=told.expected,
            sizes=told.sizes,
            interval=float(model.stream.clock[INTERVAL]),
            follows=follows.alarm if follows else None,
            muted=muted,
        )

    def _review(self, change: Change, now: Moment, may_raise: bool) -> list[Verdict]:
        model = now.model
        if now.rows - change.alarm <= now.tuned.gathering and not change.joint:
            ratios = blame.ratios_of(model)
            gathers = change is self.open[-1] and change.published and now.situation.rules is None
            self._join(change, now, blame.suspects(model, ratios) if gathers else change.members[:0], ratios)
            change.measure_again(model, now.rows)
        if may_raise and (verdicts := self._hear_silence(change, now)):
            return verdicts
        left = float(now.shares[JOINT]) if change.joint and not change.lost else change.remaining(model, now.rows, 2)
        if change.regime or (now.shuffled and now.rows - change.alarm < DEPTH):
            left = regimes.extent(change, model, now.rows, left, now.tuned)
        if not (change.published or change.joint or len(change.members)):
            return self.end(change, now, None)
        if change.is_over(model, now.rows, left, now.tuned):
            return self.end(change, now, None)
        calm = change.calm >= 0
        ripe = (calm or now.rows - change.alarm > now.tuned.calm) and not change.regime
        if ripe and len(back := change.back(model, now.rows)):
            (change.free if calm else change.give_up)(back)
            learning.release(model, self._unheld(back))
        hushed = not change.published or (change.muted and not now.situation.muted)
        if hushed and may_raise and change.calm < 0 and (verdicts := self._speak_up(change, now)):
            return verdicts
        lasted = _has_lasted(change, now) and not (change.muted and now.situation.muted)
        return self.end(change, now, "lasted") if lasted else []

    def _hear_silence(self, change: Change, now: Moment) -> list[Verdict]:
        """A held signal casts no vote for its gaps. One that has stopped since its change began is another fault."""
        model, members = now.model, change.members
        gone = members[model.standing.sizes[MISSING, members] > model.peaks.limit[MISSING, members]]
        if not len(gone):
            return []
        for each in self.open:
            # With a change about gaps, or as a change began, the user has been told.
            told = (each.leaders.ways == GAPS).any() | (model.rates.idle[gone] > now.rows - each.alarm - now.tuned.calm)
            gone = gone[~(np.isin(gone, each.members) & told & each.published)]
        gone = gone[model.rates.idle[gone] * model.presence.usual[gone] >= 6]
        if not len(gone) or exemptions.replaced(model, gone):
            return []
        ratios = np.zeros_like(model.standing.sizes)
        ratios[MISSING], age = 2, min(int(model.rates.idle[gone].min()), DEPTH - 1)
        return [self._open(now, age, gone, _moves(now, age, gone[:LEADERS], ratios, MISSING))]

    def _speak_up(self, change: Change, now: Moment) -> list[Verdict]:
        """A change that has outlived its mute, or outgrown the rules, is raised anew."""
        model, signals = now.model, change.leaders.signals
        moves = (
            change.leaders if change.published else blame.moves_of(model, now.rows, 3, signals, change.ratios(model))
        )
        if not change.published and now.situation.rules is not None:
            clear = np.abs(moves.after[0] - moves.expected) > 4 * noise_of(model.levels, signals)
            moves = moves.of(exemptions.allowed(moves, now.situation.rules) & clear & (moves.ways == LEVEL))
        if not len(moves.signals):
            return []
        members = change.members if change.published else moves.signals
        alarm = self._open(now, min(now.rows - change.onset, DEPTH if change.published else 3), members, moves)
        change.muted = False
        return [alarm]


def _moves(now: Moment, age: int, signals: Integers, ratios: Singles, cause: int) -> Moves:
    moves = blame.moves_of(now.model, now.rows, age, signals, ratios[:, signals])
    if cause in _RESIDUAL:
        # The move is faint, so its size is mostly noise: the residuals rank the signals.
        strength = ratios[[APART, LOOSE, SUSTAINED]][:, signals].max(axis=0).astype(float)
        return moves._replace(clarity=(strength / (strength.max() + 1e-9)) ** 4 / (moves.sizes + 0.01))
    return absences.as_missed(now.model, moves) if cause == ABSENT else moves


def _is_uneventful(change: Change, now: Moment) -> bool:
    """A review costs as much as hundreds of rows, so a change that plainly goes on has one only every DEPTH rows."""
    age = now.rows - change.alarm
    special = change.muted or not change.published or change.joint or change.regime or now.shuffled
    due = age < 10 or age % DEPTH >= DEPTH - 16 or change.calm >= 0
    return not (special or due or _has_lasted(change, now)) and change.goes_on(now.model, now.rows)


def _has_lasted(change: Change, now: Moment) -> bool:
    parameters, age = now.situation.parameters, now.rows - change.onset
    if 0 <= now.rows - change.calm <= 48 and change.calm >= 0:
        return False
    if parameters.settle_after is None and parameters.window is not None:
        return age >= max(1.5 * parameters.window, LEAST_ROWS)
    clock = now.model.stream.clock
    # Where the clock is stuck, rows stand in for it.
    seconds = float(max(clock[ELAPSED] - change.opened, age * clock[INTERVAL] / 64))
    if parameters.settle_after is not None:
        return seconds >= seconds_of(parameters.settle_after, "settle_after") and age >= 8
    # A slow column needs enough values of its own to show where it stays.
    leader = change.leaders.signals[:1]
    lately = np.isfinite(now.model.recent.values[:, leader]).mean(axis=0)  # more than is usual, if it had been away
    share = float(np.maximum(now.model.presence.usual[leader], lately).max(initial=0)) or 1.0
    return seconds >= now.tuned.settle_seconds and age * share >= now.tuned.least_values
