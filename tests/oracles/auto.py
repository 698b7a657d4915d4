"""The default method up to its first alarm, one row and one signal at a time. Imports nothing from shiftlight.

It takes numeric columns that all have a value in the first row, at normal sensitivity, in UTC. The tuned numbers are
given to it: `table` holds each kind's by name, and `tuned` the others.
"""

import math
from collections import defaultdict
from statistics import median

import numpy as np

from tests.oracles.calendar import DAYS, HOURS, clip
from tests.oracles.joint import BATCH, COMPONENTS, MEMORY, REFERENCE, TEST, Light, refitted
from tests.oracles.signal import Baseline, Column, Evidence

BLOCK, ERAS, WARM_UP, REFERENCE_ROWS = 16, 8, 48, 768
STREAM_KINDS, GRADUAL_KINDS = ("breadth", "scatter", "crowd", "joint"), ("sustained", "flat", "apart", "loose")


class Clock:
    def __init__(self):
        self.time, self.gap, self.interval, self.gaps, self.odd = None, 0.0, 60.0, 0, 0

    def tick(self, time):
        """Returns whether the stream has taken up a new interval."""
        earlier, renewed = self.gap, False
        self.time, self.gap = time, 0.0 if self.time is None else time - self.time
        if self.gap > 0:
            self.gaps += 1
            if self.interval / 1.5 < self.gap < self.interval * 1.5:
                self.odd = 0
            else:
                self.odd = self.odd + 1 if abs(self.gap - earlier) < 0.3 * self.gap else 1
            if self.odd >= min(6, self.gaps):
                self.interval, self.odd, renewed = self.gap, 0, self.gaps > 6
            elif self.odd < 2:
                self.interval += (min(self.gap, 3 * self.interval) - self.interval) / min(self.gaps, 32)
        self.silence, self.sparse = self.gap > 4.5 * self.interval, self.interval > 900
        return renewed


class History:
    """The peaks of one statistic, and the limit that was set from them. None stands for one that is not heard."""

    def __init__(self):
        self.block, self.waiting, self.era, self.eras = [0.0], 0.0, 0.0, [0.0] * ERAS
        self.rows, self.typical, self.limit = 0, 0.0, None

    def end_block(self, age, plain=0):
        peak = max(self.block) * (age > 24 and max(self.block) > plain)
        self.era, self.waiting, self.block = max(self.era, self.waiting), peak, [0.0]
        self.rows += BLOCK

    def end_era(self, era_rows, merge):
        self.era, self.eras = 0.0, [self.era, *self.eras[:-1]]
        if merge:
            self.eras = [max(self.eras[at : at + 2]) for at in range(0, ERAS, 2)] + [0.0] * (ERAS // 2)
        filled = clip((self.rows - 2 * BLOCK) // era_rows, 1, ERAS // 2 if merge else ERAS)
        falling = sorted(self.eras, reverse=True)
        self.typical = (falling[filled // 2] + falling[3 * filled // 4]) / 2

    def usual_votes(self, floor, tail, reach):
        return self.typical + tail * (min(max(self.eras), reach * max(self.typical, floor)) - self.typical)


class Signal:
    def __init__(self, tuned):
        self.baseline, self.evidence = Baseline(tuned), Evidence(tuned)
        self.histories, self.sizes = defaultdict(History), {}


class Auto:
    """After each row: `signals` have their sizes and limits; `votes` and `quorums` are by kind."""

    def __init__(self, names, table, tuned):
        self.table, self.tuned, self.kinds = table, tuned, [kind for kind in table if kind not in STREAM_KINDS]
        self.columns, self.signals = [Column(name) for name in names], [Signal(tuned) for _ in names]
        self.clock, self.rows = Clock(), 0
        #: For each period the open slot's number, and by number the longest gap between rows.
        self.slots, self.gaps = {}, {HOURS: {}, DAYS: {}}
        self.stirs, self.leftovers, self.unrest, self.redundancy = [0.0] * 3, [0.0] * 3, 0.0, 0.0
        self.votes, self.powers, self.bases = defaultdict(float), defaultdict(float), dict.fromkeys(table, 1.0)
        self.wild = defaultdict(float)
        self.quorums = {kind: History() for kind in (*table, "total")}
        #: The rows for which the votes have been enough.
        self.run, self.shuffled = 0, False
        self.era_rows, self.era_end, self.eras = BLOCK, BLOCK, 0
        self.basis, self.variances = np.zeros((COMPONENTS, len(names))), np.zeros(COMPONENTS)
        self.whites, self.points, self.batches, self.explaining = [], [], 0, 0
        self.light, self.light_rows, self.light_mean, self.reference_due = None, 0, 0.0, REFERENCE + TEST + 2 * BATCH

    def update(self, time, row, holding=False):
        """Returns the row's score: 1 is an alarm, and the end of what this can follow."""
        clock, tuned = self.clock, self.tuned
        if clock.tick(time):
            for signal in self.signals:
                signal.baseline.moves, signal.histories["missing"].limit = min(signal.baseline.moves, 8), None
                signal.evidence.steady = signal.evidence.rows = 0
        gain = min(clock.interval / tuned.level_seconds, 1 / tuned.level_rows)
        self._turn(gain)
        for column, signal, value in zip(self.columns, self.signals, row, strict=True):
            signal.baseline.take(column.read(value, clock), clock)
        self._measure(row)
        self._vote()
        score = self._score() * (not holding and self.rows >= WARM_UP)
        for signal in self.signals:
            far_out = signal.sizes["sustained"] > (signal.histories["sustained"].limit or math.inf)
            signal.baseline.learn(gain, clock.interval, far_out, self.shuffled)
        self.rows += 1
        if self.rows % BLOCK == 0:
            self._end_block()
        if self.rows % (BLOCK if self.rows <= 2 * BATCH else BATCH if self.batches < MEMORY else 4 * BATCH) == 0:
            self._classify()
            wandering = sum(s.baseline.sway > 1.4 * s.baseline.pace and s.baseline.moves > 8 for s in self.signals)
            plain = wandering <= 0.01 * len(self.signals) and not any(s.baseline.cycle.proved for s in self.signals)
            self.shuffled = plain and self.rows > 128 and self._echoes() >= tuned.shuffled_echoes
            if self.rows % BATCH == 0:
                self._refit()
        if self.rows == self.era_end:
            self._end_era()
        return score

    def _turn(self, gain):
        clock = self.clock
        for signal in self.signals:
            signal.sizes["absent"] = 0.0
        for period, gaps in self.gaps.items():
            old, new = self.slots.get(period), math.floor(clock.time) // period.seconds
            gaps["open"] = max(gaps.get("open", 0), clock.gap)
            if new == old or (period == HOURS and clock.interval > 2 * HOURS.seconds):
                continue
            if old is not None:
                gaps[old], judged = gaps["open"], old - period.tolerance
                longest = max(gaps.get(near, 0) for near in period.around(judged))
                for signal in self.signals:
                    signal.baseline.close_slot(period, old, min(gain * max(DAYS.seconds / clock.interval, 1), 1))
                    if longest <= max(0.45 * period.seconds, 1.5 * clock.interval):
                        absence = signal.baseline.absence(period, judged)
                        absence -= max(1.3 * signal.histories["spike"].typical, 2.8)
                        signal.sizes["absent"] = max(signal.sizes["absent"], absence)
            self.slots[period], gaps["open"] = new, clock.gap
            for signal in self.signals:
                signal.baseline.open_slot(period, new, clock.sparse)

    def _measure(self, row):
        surprises = [signal.baseline.surprise() for signal in self.signals]
        most = 1.3 * median(self.stirs[-3:]) + 24
        self.stirs.append(sum(min(abs(surprise["white"]), 8) for surprise in surprises))
        for surprise in surprises:
            if self.stirs[-1] > most:
                surprise["white"] = clip(surprise["white"], -8, 8) * most / self.stirs[-1]
                surprise["excess"] *= most / self.stirs[-1]
            if max(self.stirs[-2:]) > most:
                surprise["step"] = clip(surprise["step"], -8, 8) * most / max(self.stirs[-2:])
        white = np.clip([surprise["white"] for surprise in surprises], -5, 5)
        self.whites.append(np.trunc(white * 1024) / 1024)
        self.points.append(self.basis @ white)
        residuals = white - self.points[-1][: self.explaining] @ self.basis[: self.explaining]
        present = [(s.evidence, r) for s, r in zip(self.signals, residuals.tolist(), strict=True) if s.baseline.present]
        most = 1.3 * median(self.leftovers[-3:]) + 12
        self.leftovers.append(sum(abs(evidence.relative(residual)) for evidence, residual in present))
        swell = sum(evidence.swell(evidence.relative(residual)) for evidence, residual in present)
        for signal, value, surprise, residual in zip(self.signals, row, surprises, residuals.tolist(), strict=True):
            baseline, damping = signal.baseline, most / max(most, self.leftovers[-1])
            if baseline.present:
                usual_spike = max(signal.histories["spike"].typical, self.table["spike"]["floor"])
                signal.evidence.learn(surprise, residual, damping, usual_spike, baseline.has_usual_spread())
            signal.excess = surprise["excess"]
            signal.sizes |= signal.evidence.sizes() | {
                "spike": abs(surprise["jump"]),
                "sudden": abs(surprise["shift"]),
                "fall": surprise["fall"],
                "far": abs(surprise["excess"]) / len(self.signals) ** self.tuned.far_rarity,
                "blatant": baseline.blatancy(),
                "missing": signal.evidence.missing(abs(value) < 1e100),
                "worse": 0.0,
            }
        latest = min(3 * swell**2 / len(self.signals), 9 * max(self.redundancy, 1))
        self.redundancy += (latest - self.redundancy) / clip((self.rows - self.rows % BLOCK) / 4, 4, 1000)

    def _echoes(self):
        return max(self.redundancy / self.tuned.plain_redundancy, 1)

    def _vote(self):
        tuned, rows = self.tuned, self.rows - self.rows % BLOCK
        for kind in self.kinds:
            votes, wild = [0.0], 0.0
            for signal in self.signals:
                size, history = signal.sizes[kind], signal.histories[kind]
                history.block.append(size * (signal.baseline.moves >= 3))
                if history.limit is not None and size > history.limit:
                    is_wild = kind in ("far", "sustained") and size > tuned.wild * history.limit
                    spike, known = signal.sizes["spike"], signal.histories["spike"].limit or math.inf
                    if is_wild and kind == "far" and 4 * signal.sizes["sudden"] < spike < known:
                        continue
                    share = (size - history.limit) / (size + tuned.saturation * history.limit)
                    weight = signal.baseline.weight(kind, signal.sizes, signal.excess, self.unrest)
                    votes.append(weight * share**2 / (share + tuned.vote_knee))
                    wild += votes[-1] * is_wild
            self.wild[kind] = wild / (sum(votes) + 1e-9)
            self.votes[kind] = max(votes) + (sum(votes) - max(votes)) / self._echoes()
        for kind, parts, lasting in (
            ("breadth", [abs(signal.evidence.shift) for signal in self.signals], 0.1),
            ("scatter", [abs(signal.evidence.growth) / 0.625 for signal in self.signals], 0.1),
            ("crowd", [s.sizes["sustained"] / max(4, s.histories["sustained"].typical) for s in self.signals], 0.3),
        ):
            rise = sum(clip((part - 0.35) / 0.65, 0, 1) ** 2 for part in parts) / len(parts) - self.powers[kind]
            unit = self.powers[kind] + 0.002 + 1 / len(parts)
            self.votes[kind] += lasting * ((rows >= self.table[kind]["ready"]) * max(rise, 0) / unit - self.votes[kind])
            self.powers[kind] += min(rise, unit if rows > 32 else 1) / clip(rows / 2, 1, 200)
        self.votes["joint"] = self.joint_floor = 0.0
        if self.light:
            edge, marginal = self.light.measure(self.points[-1])
            self.light_rows += 1
            lesson = clip(edge - marginal, 0, 2 * self.light_mean + 0.1)
            self.light_mean += (lesson - self.light_mean) / min(self.light_rows, 800)
            self.votes["joint"] = max(edge - marginal, 0) * (self.light_rows > REFERENCE)
            self.joint_floor = max(3 * marginal, 5.5 * self.light_mean)
        if any(signal.baseline.cycle.proved for signal in self.signals):
            self.joint_floor += tuned.joint_cycles * (self.quorums["joint"].limit or 0)

    def _score(self):
        self.needed, shares = {}, {}
        for kind in self.table:
            joint, history = kind == "joint", self.quorums[kind]
            history.block.append(self.joint_floor if joint else self.votes[kind] * (1 - self.wild[kind]))
            unheard = math.inf if kind in STREAM_KINDS and self.rows >= BLOCK else 0
            self.needed[kind] = max(history.limit or unheard, self.joint_floor * joint) + 1e-9
            shares[kind] = self.votes[kind] / self.needed[kind]
        lasting = [kind for kind in self.kinds if kind not in ("spike", "far", "flat")]
        self.quorums["total"].block.append(sum(self.votes[kind] / self.bases[kind] for kind in lasting))
        total = max(sum(shares[kind] for kind in self.kinds), *(shares[kind] for kind in STREAM_KINDS))
        patience = self.tuned.patience if self.shuffled else 1
        self.run = self.run + 1 if total >= 1 else max(min(self.run, patience) - 2, 0)
        return self.run / patience if total >= 1 and self.run < patience else total

    def _end_block(self):
        tuned, width, day = (
            self.tuned,
            len(self.signals),
            max(self.tuned.era_seconds / self.clock.interval, self.tuned.era_rows),
        )
        for signal in self.signals:
            for kind in self.kinds:
                signal.histories[kind].end_block(signal.baseline.age, self.table[kind]["plain"])
                signal.histories[kind].limit = self._limit(signal, kind, day)
        for history in self.quorums.values():
            history.end_block(self.rows)
        stir = min(
            self.quorums["total"].usual_votes(tuned.calm_stir, tuned.quorum_tail, tuned.quorum_peak_cap), tuned.ceiling
        )
        self.unrest, tail = (
            stir**tuned.unrest_power,
            max(tuned.quorum_tail, tuned.quorum_growth * (1 - self.rows / 6 / day)),
        )
        for kind, own in self.table.items():
            history = self.quorums[kind]
            self.bases[kind] = base = own["quorum"] * width ** own["width"]
            learned = min(own["history"] * history.usual_votes(base, tail, tuned.quorum_peak_cap), tuned.ceiling * base)
            quorum = base * (1 + own["unrest"] * self.unrest) + learned
            if kind not in STREAM_KINDS:
                history.limit = quorum + base * tuned.strays * width * (64 / (self.rows + 1)) ** 3
            elif self.rows >= own["ready"]:
                history.limit = quorum * (1 + own["youth"] / (self.rows + 1)) * self._echoes() ** own["echoes"]

    def _limit(self, signal, kind, day):
        own, history = self.table[kind], signal.histories[kind]
        age = min(signal.baseline.age, history.rows)
        if age < own["ready"] or (
            kind in ("rough", "flat", "apart", "loose", "missing") and signal.evidence.steady < 40
        ):
            return None
        highest = max(history.era * (kind not in GRADUAL_KINDS or history.rows < self.era_rows), *history.eras)
        if kind not in ("spike", "far"):
            highest = min(highest, self.tuned.peak_cap * max(history.typical, own["floor"]))
        usual = history.typical + max(own["tail"], 1 - history.rows / 6 / day) * (highest - history.typical)
        return (own["floor"] + own["margin"] * max(usual - own["plain"], 0)) * (1 + own["youth"] / (age + 1))

    def _classify(self):
        for j, column in enumerate(self.columns):
            if column.is_mistyped():
                column.counter, self.signals[j], self.basis[:, j] = not column.counter, Signal(self.tuned), 0
                for white in self.whites:
                    white[j] = 0

    def _refit(self):
        varying, old = sum(signal.baseline.noise > 0 for signal in self.signals), self.basis
        self.basis, self.variances = refitted(old, self.variances, np.array(self.whites[-BATCH:]), self.batches)
        self.points = [self.basis @ (point @ old) for point in self.points[-REFERENCE - TEST :]]
        if self.light:
            self.light.rotate(self.basis @ old.T)
        shared = self.variances > self.tuned.shared * np.square(self.whites[-BATCH:]).sum(axis=1).mean() / varying
        self.batches, self.explaining = self.batches + 1, min(max(varying // 5, 1), sum(shared))
        quiet = self.votes["joint"] < 0.4 * self.needed["joint"]
        if self.rows >= self.reference_due + (0 if quiet else REFERENCE_ROWS):
            self.light = Light(self.points, min(np.sum(self.variances > 0.05 * self.variances[0]), 4), self.tuned)
            self.reference_due = self.rows + REFERENCE_ROWS

    def _end_era(self):
        longest = clip(self.tuned.era_seconds / self.clock.interval, self.tuned.era_rows, 1e6)
        self.eras = min(self.eras + 1, ERAS)
        if merge := self.eras == ERAS and 1.4 * self.era_rows < longest:
            self.eras, self.era_rows = ERAS // 2, 2 * self.era_rows
        for histories in (self.quorums, *(signal.histories for signal in self.signals)):
            for history in histories.values():
                history.end_era(self.era_rows, merge)
        self.era_rows = min(self.era_rows, math.ceil(int(longest) / BLOCK) * BLOCK)
        self.era_end = self.rows + self.era_rows
