"""An open change: the signals that it holds, and whether they are back."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shiftlight._detection.baseline.level import noise_of
from shiftlight._detection.changes import distances
from shiftlight._detection.changes.blame import GAPS, LEADERS, LEVEL, SPREAD, Moves, moves_of
from shiftlight._detection.compiled import Doubles, Flags, Integers, Singles
from shiftlight._detection.model import Model, against_limits
from shiftlight._detection.signals.recent import DEPTH, latest, mean, median, steps, summary
from shiftlight._detection.tuning import APART, FLAT, LOOSE, ROUGH, SUSTAINED, Tuned

#: A change has passed when this share of it is left.
LEFT = 0.35
#: And when no more than so many of its members, and this share of them, are still past a limit.
STRAYS, STRAY_SHARE = 12, 0.07
_LASTING = np.array([SUSTAINED, ROUGH, FLAT, APART, LOOSE])


@dataclass(slots=True)
class Change:
    #: The row at which it began, the row that raised it, and the stream's elapsed seconds then.
    onset: int
    alarm: int
    opened: float
    #: Whether only LIGHT hears it.
    joint: bool
    #: False for moves that the user has ruled out. They are followed all the same, so that they teach nothing.
    published: bool
    muted: bool
    #: The signals that it holds, and how far each has gone below and above its expected value: (2, members).
    members: Integers
    reach: Doubles
    #: Likewise, the least and the greatest value that each has had.
    extremes: Doubles
    #: The members that tell whether it is over, the first most of all.
    leaders: Moves
    #: The greatest that each leader's statistic has been, against its limit.
    peaks: Doubles
    score: float = 1.0
    #: The first row since which it has looked over, or -1.
    calm: int = -1
    #: How often it has looked over and was not.
    relapses: int = 0
    #: Whether only the residuals showed it. Its leaders may then be noise, so it must stay calm for longer.
    faint: bool = False
    #: Whether a leader is no longer watched, so that nothing can show it back.
    lost: bool = False
    #: Whether a shuffled stream has turned into another with it.
    regime: bool = False

    @classmethod
    def of(
        cls, onset: int, alarm: int, opened: float, leaders: Moves, joint: bool, published: bool, muted: bool
    ) -> Self:
        """One that holds nothing yet."""
        members, peaks, pairs = np.zeros(0, np.int64), np.ones(len(leaders.signals)), np.zeros((2, 0))
        return cls(onset, alarm, opened, joint, published, muted, members, pairs, pairs, leaders, peaks)

    def pause(self, rows: int) -> int:
        """The rows until its next review. They grow as it ages."""
        age = rows - self.alarm
        return 3 if age < 10 else 4 if age < 24 or self.calm >= 0 else 8 if age < 64 else 16

    def ratios(self, model: Model) -> Singles:
        """The leaders' statistics against their limits."""
        return against_limits(model, self.leaders.signals)

    def measure_again(self, model: Model, rows: int) -> None:
        """Its first row may have shown only a part of a move."""
        old = self.leaders
        new = moves_of(model, rows, rows - self.onset, old.signals, self.ratios(model))
        grown = np.abs(new.after[0] - new.expected) > np.abs(old.after[0] - old.expected)
        self.lead(new._replace(clarity=np.maximum(new.clarity, old.clarity)).of(grown & (new.ways == old.ways)))

    def give_up(self, signals: Integers, lost: bool = False) -> None:
        """Let these signals go. Where they are `lost` and had a large part in it, it can no longer recover."""
        lead = ~np.isin(self.leaders.signals, signals)
        self.lost |= lost and bool(self.leaders.weights @ ~lead > LEFT * self.leaders.weights.sum())
        self.leaders, self.peaks = self.leaders.of(lead), self.peaks[lead]
        self.free(signals)

    def free(self, signals: Integers) -> None:
        """Hold these signals no longer. Those that lead it still show whether it is over."""
        stay = ~np.isin(self.members, signals)
        self.members, self.reach, self.extremes = (
            array.compress(stay, axis=-1) for array in (self.members, self.reach, self.extremes)
        )

    def hold(self, model: Model, signals: Integers) -> None:
        """Take these signals in, as far as they are now."""
        fresh = np.setdiff1d(signals, self.members)
        self.members, self.reach = np.append(self.members, fresh), np.hstack([self.reach, np.zeros((2, len(fresh)))])
        self.extremes = np.hstack([self.extremes, np.tile(model.levels.previous[fresh], (2, 1))])
        model.standing.held[fresh] = model.hours.slots.held[fresh] = model.days.slots.held[fresh] = 1

    def stretch(self, model: Model, rows: int) -> None:
        """The members' last rows belong to it, however far they went."""
        values, expected = (latest(ring, rows, min(rows - self.onset, 8), self.members) for ring in model.recent)
        seen, away = np.vstack([values, self.extremes]), np.nan_to_num(values - expected)
        self.extremes = np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)])
        self.reach = np.maximum(self.reach, [-away.min(axis=0), away.max(axis=0)])

    def lead(self, moves: Moves) -> None:
        """Take these as leaders, beside the earlier ones that they do not replace."""
        kept = ~np.isin(self.leaders.signals, moves.signals)
        both = Moves(*(np.concatenate(pair, axis=-1) for pair in zip(self.leaders.of(kept), moves, strict=True)))
        order = np.argsort(-both.weights, kind="stable")[:LEADERS]
        self.leaders, self.peaks = both.of(order), np.append(self.peaks[kept], np.ones(len(moves.signals)))[order]

    def set_bounds(self, model: Model, rows: int, tuned: Tuned) -> None:
        """Tell `worse` how far each member may go."""
        distances.set_bounds(
            model.bounds,
            model.levels,
            model.recent.expected[(rows - 1) % DEPTH],
            model.outlook.job,
            model.range.least,
            self.members,
            self.reach,
            self.extremes,
            median(steps(latest(model.recent.values, rows, min(rows - self.onset, 16), self.members))),
            tuned.worse,
        )

    def remaining(self, model: Model, rows: int, count: int) -> float:
        """How much of it shows in the last rows, from 0 to 1. A faint change needs more than `count` rows for that."""
        leaders = self.leaders
        if self.lost or not len(leaders.signals):
            return 1.0
        shares = distances.level_shares(
            model.levels, model.recent, model.excess.last, rows, count, rows - self.onset, leaders
        )
        if leaders.ways.any():
            ratios = self.ratios(model)
            # A spread that grew is back once it is no larger than usual, however much smaller: bursts have lulls.
            spreads = self.spreads(model, rows, 32) * np.where(leaders.after[1] < leaders.before[1], -1, 1)
            usual = np.maximum(model.presence.usual[leaders.signals], 0.05)
            partly = leaders.after[2].min(initial=1, where=leaders.ways == GAPS) < 0.9
            values = latest(model.recent.values, rows, DEPTH if partly else int(6 / usual.min()), leaders.signals)
            gaps = np.maximum(1 - (1 - summary(values)[2]) / usual, 0)
            sizes = np.choose(leaders.ways, [shares, spreads, ratios[[APART, LOOSE]].max(axis=0), 4 * gaps])
            self.peaks = np.maximum(self.peaks, np.where(leaders.ways == LEVEL, 1, sizes))
            shares = sizes / np.sqrt(self.peaks)
        weights = leaders.weights * np.where(leaders.ways == LEVEL, 1, 0.5)
        return float(np.minimum(shares, 1.5) @ weights / (weights.sum() + 1e-200))

    def goes_on(self, model: Model, rows: int) -> bool:
        expected, leaders = model.recent.expected[(rows - 1) % DEPTH], self.leaders
        return distances.goes_on(model.levels, expected, leaders, leaders.weights, self.members, self.reach)

    def back(self, model: Model, rows: int) -> Integers:
        """The members that went far and have been back for some rows. Freed, they can raise the next fault."""
        back = self.members[distances.are_back(model.levels, model.recent, rows, self.members, self.reach)]
        if not len(back):
            return back
        back = np.setdiff1d(back, self.leaders.signals[self.leaders.ways != LEVEL])
        return back[:0] if np.isin(self.leaders.signals, back).all() else back

    def spreads(self, model: Model, rows: int, count: int) -> Doubles:
        """The log of each leader's recent steps against its usual ones. The two largest are left out: a way back."""
        signals = self.leaders.signals
        recent = np.sort(-steps(latest(model.recent.values, rows, count, signals)), axis=0)
        pace = -1.2 * mean(recent[2:]) / noise_of(model.levels, signals)
        usual = np.sqrt(1.2 * model.steps.usual[signals]) * model.steps.long[signals]
        return np.asarray(np.nan_to_num(np.log((pace + 0.1) / (usual + 0.1))))

    def swings(self, model: Model, spreads: Doubles) -> Flags:
        """The leaders whose levels only seem back, because they swing so much more, or less, than they did."""
        flat = self.ratios(model)[FLAT]
        odd = ((spreads > 1.1) | ((spreads < -1.1) & (flat > 0.3))) & (self.leaders.ways == LEVEL)
        return np.asarray(odd & (self.leaders.weights @ odd > 0.5 * self.leaders.weights.sum()))

    def is_over(self, model: Model, rows: int, left: float, tuned: Tuned) -> bool:
        """Review it, with `left` of it showing. It is over once it has stayed calm, and few members are still out."""
        self.relapses += self.calm >= 0 and left > LEFT
        self.calm = -1 if left > LEFT else self.calm if self.calm >= 0 else rows
        calm = rows - self.calm if self.calm >= 0 else -1
        if self.joint:
            return calm >= tuned.calm
        if (self.relapses >= 2 and calm < 0) or (calm > 20 and not self.faint):
            spreads = self.spreads(model, rows, 20)
            swings = self.swings(model, spreads)
            self.leaders.ways[swings] = SPREAD
            self.leaders.after[1, swings] = (self.leaders.before[1] * np.exp(spreads))[swings]
        if calm < (tuned.faint_calm if self.faint else tuned.calm):
            return False
        if self.swings(model, self.spreads(model, rows, min(calm + 1, 24))).any():
            return False
        ratios = self.ratios(model)
        rough = (ratios[ROUGH] > 1.3) & (model.presence.usual[self.leaders.signals] > 0.5)
        # Its first rows may have gone much farther than it stays.
        away = (ratios[SUSTAINED] > 1) & (left > LEFT / 3)
        if self.leaders.weights @ (rough | away) > 0.5 * self.leaders.weights.sum():
            return False
        out = model.standing.sizes[np.ix_(_LASTING, self.members)] > model.peaks.limit[np.ix_(_LASTING, self.members)]
        return bool(np.count_nonzero(out.any(axis=0)) <= STRAYS + STRAY_SHARE * len(self.members))

    def select(self, kept: Integers) -> None:
        """Follow the signals to their new places."""
        self.give_up(np.setdiff1d(np.append(self.members, self.leaders.signals), kept), lost=True)
        self.members = np.searchsorted(kept, self.members)
        self.leaders = self.leaders._replace(signals=np.searchsorted(kept, self.leaders.signals))
