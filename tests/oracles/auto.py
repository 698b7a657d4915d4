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
STREAM_KINDS, GRADUAL_KINDS = ("breadth", "scatter", "joint"), ("sustained", "drift")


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

    def end_block(self, age):
        self.era, self.waiting, self.block = max(self.era, self.waiting), max(self.block) * (age > 24), [0.0]
        self.rows += BLOCK

    def end_era(self, era_rows, merge):
        self.era, self.eras = 0.0, [self.era, *self.eras[:-1]]
        if merge:
            self.eras = [max(self.eras[at : at + 2]) for at in range(0, ERAS, 2)] + [0.0] * (ERAS // 2)
        filled = clip((self.rows - 2 * BLOCK) // era_rows, 1, ERAS // 2 if merge else ERAS)
        self.typical = sorted(self.eras, reverse=True)[filled // 2]

    def usual(self, kind, floor, tail, reach):
        highest = min(max(0 if kind in GRADUAL_KINDS else self.era, *self.eras), reach * max(self.typical, floor))
        return self.typical + tail * max(highest - self.typical, 0)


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
        self.stirs, self.totals, self.unrest, self.redundancy = [0.0] * 3, [0.0] * 2, 0.0, 0.0
        self.votes, self.powers = defaultdict(float), defaultdict(float)
        self.quorums = {kind: History() for kind in table}
        #: The most voters of one kind in each of the latest rows whose votes were enough.
        self.run, self.independent = [], False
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
        self._measure(row, gain)
        self._vote()
        score = self._score(1e9 if holding or self.rows < WARM_UP else 1)
        for signal in self.signals:
            far_out = signal.sizes["sustained"] > (signal.histories["sustained"].limit or math.inf)
            signal.baseline.learn(gain, clock.interval, far_out)
        self.rows += 1
        if self.rows % BLOCK == 0:
            self._end_block()
        if self.rows % (BLOCK if self.rows <= 2 * BATCH else BATCH if self.batches < MEMORY else 4 * BATCH) == 0:
            self._classify()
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
                        absence = signal.baseline.absence(period, judged) - 0.7 * signal.histories["spike"].typical
                        signal.sizes["absent"] = max(signal.sizes["absent"], absence)
            self.slots[period], gaps["open"] = new, clock.gap
            for signal in self.signals:
                signal.baseline.open_slot(period, new, clock.sparse)

    def _measure(self, row, gain):
        surprises = [signal.baseline.surprise() for signal in self.signals]
        most = 1.3 * median(self.stirs[-3:]) + 24
        self.stirs.append(sum(min(abs(surprise["white"]), 8) for surprise in surprises))
        if self.stirs[-1] > most:
            for surprise in surprises:
                surprise.update({name: clip(surprise[name], -8, 8) for name in ("white", "step")})
                surprise.update({name: surprise[name] * most / self.stirs[-1] for name in ("white", "step", "excess")})
        white = np.clip([surprise["white"] for surprise in surprises], -5, 5)
        self.whites.append(white)
        self.points.append(self.basis @ white)
        residuals = white - self.points[-1][: self.explaining] @ self.basis[: self.explaining]
        for signal, value, surprise, residual in zip(self.signals, row, surprises, residuals.tolist(), strict=True):
            if signal.baseline.present:
                usual_spike = max(signal.histories["spike"].typical, self.table["spike"]["floor"])
                signal.evidence.learn(surprise, residual, 4 * gain, usual_spike, signal.baseline.has_usual_spread())
            signal.weight = signal.baseline.weight(surprise["excess"], self.unrest)
            signal.sizes |= signal.evidence.sizes() | {
                "spike": abs(surprise["jump"]),
                "sudden": abs(surprise["shift"]),
                "record": signal.baseline.record(),
                "missing": signal.evidence.missing(abs(value) < 1e100),
                "worse": 0.0,
            }
        swells = [signal.evidence.swell * signal.baseline.present for signal in self.signals]
        latest = min(3 * sum(swells) ** 2 / len(swells), 9 * max(self.redundancy, 1))
        self.redundancy += (latest - self.redundancy) / clip((self.rows - self.rows % BLOCK) / 4, 4, 1000)

    def _vote(self):
        tuned, rows = self.tuned, self.rows - self.rows % BLOCK
        self.voters = 0
        for kind in self.kinds:
            votes = []
            for signal in self.signals:
                size, history = signal.sizes[kind], signal.histories[kind]
                history.block.append(size)
                if history.limit is not None and size > history.limit:
                    share = (size - history.limit) / (size + tuned.saturation * history.limit)
                    weight = 1 if kind in ("flat", "absent", "missing") else signal.weight
                    votes.append(weight * share**2 / (share + tuned.onset))
            self.votes[kind] = max(votes) * (sum(votes) / max(votes)) ** tuned.chorus if votes else 0.0
            self.voters = max(self.voters, len(votes))
        for kind in ("breadth", "scatter"):
            squares = [s.evidence.shift**2 if kind == "breadth" else 2.5 * s.evidence.growth**2 for s in self.signals]
            rise = sum(min(square, 1) ** 2 for square in squares) / len(squares) - self.powers[kind]
            ready = rows >= self.table["breadth"]["ready"]
            relative = ready * max(rise, 0) / (self.powers[kind] + 0.002 + 1 / len(squares))
            self.votes[kind] += (relative - self.votes[kind]) / 10
            self.powers[kind] += rise / clip(rows / 2, 1, 200)
        self.votes["joint"] = self.joint_floor = 0.0
        if self.light:
            edge, marginal = self.light.measure(self.points[-1])
            self.light_rows += 1
            lesson = clip(edge - marginal, 0, 2 * self.light_mean + 0.1)
            self.light_mean += (lesson - self.light_mean) / min(self.light_rows, 800)
            self.votes["joint"] = max(edge - marginal, 0) * (self.light_rows > REFERENCE)
            self.joint_floor = max(3 * marginal, 5.5 * self.light_mean)

    def _score(self, caution):
        self.needed = {kind: caution * (history.limit or math.inf) for kind, history in self.quorums.items()}
        self.needed["joint"] = max(self.needed["joint"], self.joint_floor)
        for kind, history in self.quorums.items():
            history.block.append(self.joint_floor if kind == "joint" else self.votes[kind])
        shares = {kind: self.votes[kind] / self.needed[kind] for kind in self.table}
        total = max(sum(shares[kind] ** 1.5 for kind in self.kinds), *(shares[kind] for kind in STREAM_KINDS))
        self.totals.append(total)
        self.run = [*self.run, self.voters] if total >= 1 else []
        if (
            self.independent
            and max(self.run, default=0) >= self.tuned.crowd_voters
            and len(self.run) < self.tuned.crowd_rows
        ):
            return len(self.run) / self.tuned.crowd_rows
        return max(min(self.totals[-3:]), total / (1 + self.tuned.patience * self.unrest))

    def _end_block(self):
        tuned, width = self.tuned, len(self.signals)
        strays = sum(self.quorums[kind].waiting for kind in ("spike", "sudden", "sustained"))
        self.unrest += (min(strays, tuned.unrest_cap) - self.unrest) * BLOCK / min(self.rows + 48, tuned.unrest_rows)
        for signal in self.signals:
            for kind in self.kinds:
                signal.histories[kind].end_block(signal.baseline.age)
                signal.histories[kind].limit = self._limit(signal, kind)
        wanders = [signal.baseline.wander() for signal in self.signals if signal.baseline.pace > 0]
        self.independent = sum(wander < tuned.independence for wander in wanders) > 0.75 * len(wanders)
        caution, youth = 1 + tuned.crowd_youth / (self.rows + 1), (64 / (self.rows + 1)) ** tuned.stray_power
        for kind, history in self.quorums.items():
            history.end_block(self.rows)
            own = self.table[kind]
            floor = own["quorum"] * width ** own["width"] * (1 + own["unrest"] * self.unrest)
            floor *= max(self.redundancy / 1.5, 1) ** own["echoes"]
            usual = history.usual(kind, floor, own["crowd_tail"], tuned.crowd_reach)
            if kind in STREAM_KINDS:
                usual *= 1 + own["wild"] * (1 - floor / max(2 * usual, floor))
            learned = min(caution * own["crowd"] * usual, own["ceiling"] * floor)
            if kind not in STREAM_KINDS:
                history.limit = floor + learned + own["strays"] * (width - 1) * youth
            elif self.rows >= own["ready"]:
                history.limit = max(floor * (1 + own["youth"] / (self.rows + 1)), learned)

    def _limit(self, signal, kind):
        own, history, baseline = self.table[kind], signal.histories[kind], signal.baseline
        age, youth = min(baseline.age, history.rows), own["youth"]
        unsteady = kind in ("rough", "flat", "apart", "loose", "missing") and signal.evidence.steady < 40
        if age < own["ready"] or unsteady or (kind in ("apart", "loose") and not self.explaining):
            return None
        if kind in GRADUAL_KINDS:
            youth += self.tuned.wander_caution * baseline.wander()
        usual = history.usual(kind, own["floor"], own["tail"], 1e6 if kind == "spike" else self.tuned.reach)
        wildness = 1 - own["floor"] / max(1.25 * usual, own["floor"])
        sway = clip(3 * baseline.wander() - 1.2, 1, self.tuned.most_sway)
        least = own["floor"] * (sway if kind in GRADUAL_KINDS and age > self.tuned.sway_values else 1)
        return max(least, own["margin"] * usual * (1 + own["wild"] * wildness)) * (1 + youth / (age + 1))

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
        self.batches, self.explaining = self.batches + 1, clip(varying // 5, 1, COMPONENTS)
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
