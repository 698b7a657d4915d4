"""One signal's slots, jobs and cycles, in plain Python. Imports nothing from shiftlight."""

import math
from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple


class Period(NamedTuple):
    seconds: int
    slots: int
    laps: int
    tolerance: int

    def around(self, number):
        return range(number - self.tolerance, number + self.tolerance + 1)

    def displaced(self, numbers, number):
        """Those that a calendar drops to make room for this slot."""
        return [old for old in numbers if (old - number) % (self.laps * self.slots + 2 * self.tolerance + 1) == 0]


HOURS, DAYS = Period(300, 12, 4, 1), Period(1800, 48, 7, 2)


def clip(value, low, high):
    return min(max(value, low), high)


def rounded(value):
    """To eight significant bits, as a slot holds it."""
    fraction, exponent = math.frexp(abs(value))
    return math.copysign(math.ldexp(math.floor(256 * fraction + 0.5) / 256, exponent), value)


@dataclass
class Calendar:
    period: Period
    #: By slot number, for the slots that had a value.
    means: dict = field(default_factory=dict)
    jumps: dict = field(default_factory=dict)
    #: Of the open slot.
    values: list = field(default_factory=list)
    jump: float = 0.0

    def close(self, number, origin, unit):
        for old in self.period.displaced(self.means, number):
            del self.means[old], self.jumps[old]
        if self.values:
            self.means[number] = rounded((sum(self.values) / len(self.values) - origin) / unit) if unit else 0.0
            self.jumps[number] = rounded(self.jump / unit) if unit else 0.0
        self.values, self.jump = [], 0.0

    def laps_before(self, number):
        return [number - lap * self.period.slots for lap in range(1, self.period.laps + 1)]

    def largest_jump(self, number, default=0.0):
        return max((self.jumps[near] for near in self.period.around(number) if near in self.jumps), default=default)

    def scheduled(self, number):
        jumps = [self.largest_jump(earlier) for earlier in self.laps_before(number)]
        twice = max(min(max(jumps[at : at + 2]), 2 * min(jumps[at : at + 2])) for at in range(len(jumps) - 1))
        return max(twice, jumps[0], jumps[-1]) if self.period == DAYS else twice

    def shortfall(self, number):
        laps = self.laps_before(number)
        earlier = sorted(self.jumps[lap] for lap in laps if lap in self.jumps)
        if len(earlier) < 3 or number not in self.jumps:
            return 0.0
        due = min(earlier[(len(earlier) - 1) // 3], self.largest_jump(laps[-1], math.inf))
        short = max(due - 3 * self.largest_jump(number, -1.0), 0.0)
        common = sum(jump > short / 5 for jump in self.jumps.values()) / len(self.jumps)
        return 0.0 if common > 0.15 + 4 / self.period.slots else short

    def profiles(self, number):
        """The seven means around this slot, or None: of yesterday, of the day a week ago, and of the typical day."""
        days = [[self.means.get(lap) for lap in self.laps_before(near)] for near in range(number - 3, number + 4)]
        known = [[mean for mean in laps if mean is not None] for laps in days]
        return [laps[0] for laps in days], [laps[-1] for laps in days], [median_low(k) if k else None for k in known]


@dataclass
class Day:
    """How one of the three earlier days has been predicting."""

    profile: float | None = 0.0
    offset: float = 0.0
    height: float = 0.0
    error: float = 0.0

    def shrunk_offset(self, zero):
        return self.offset * min(abs(self.profile - zero) / (self.height + 1e-30), 1)


class Cycle:
    """`centre`, `slope`, `low` and `high` are in the signal's units, and the rest in the calendar's."""

    def __init__(self):
        self.days, self.proved, self.likely = [Day(), Day(), Day()], False, False
        self.origin = self.unit = self.centre = self.slope = self.low = self.high = 0.0
        self.trials = self.error = self.level_error = self.level = self.lag = 0.0

    def stored(self, value):
        return clip((value - self.origin) / max(self.unit, 1e-200), -1e30, 1e30)

    def review(self, values, job, gain):
        if not values or not self.unit or self.days[-1].profile is None:
            return
        value = sum(values) / len(values)
        mean, zero = self.stored(value), self.stored(0)
        self.trials += 1
        fast, slow = max(gain, 1 / self.trials), max(1 / 150, 1 / self.trials)
        most = 2 * self.error if self.proved and (job > 0 or self.low <= value <= self.high) else math.inf
        for day in self.days:
            if day.profile is not None:
                day.error += 0.3 * (abs(mean - day.profile - day.shrunk_offset(zero)) - day.error)
                day.offset += fast * clip(mean - day.profile - day.offset, -most, most)
                day.height += fast * (abs(day.profile - zero) - day.height)
        miss = mean - self.level - self.lag
        self.error += slow * (abs(mean - self.stored(self.centre)) - self.error)
        self.level_error += slow * (abs(miss) - self.level_error)
        self.lag += fast * miss

    def forecast(self, profiles, level, sparse, proof, hint):
        best = min(day.error for day in self.days) + 0.3 * self.error + 1e-30
        edges, guesses = [], []
        for day, means in zip(self.days, profiles, strict=True):
            day.profile = means[3]
            if day.profile is None:
                continue
            shrunk = day.shrunk_offset(self.stored(0))
            ends = [(a + b) / 2 for a, b in (means[:2], means[-2:]) if None not in (a, b)]
            edges += [mean + by for mean in means[1:-1] + ends if mean is not None for by in (day.offset, shrunk)]
            slope = 0 if None in means[2:5] else sorted([means[3] - means[2], 0, means[4] - means[3]])[1]
            guesses.append(((best / (best + day.error)) ** 4 + 1e-30, day.profile + shrunk, slope))
        self.level = self.stored(level)
        if not guesses:
            guesses, edges = [(1, self.level, 0)], [self.level + side * self.level_error for side in (-4, 4)]
        total = sum(weight for weight, _, _ in guesses)
        centre = self.origin + self.unit * sum(weight * mean for weight, mean, _ in guesses) / total
        slope = self.unit * sum(weight * slope for weight, _, slope in guesses) / total
        self.slope, self.centre = (centre - self.centre) * self.proved if sparse else slope, centre
        self.low, self.high = self.origin + self.unit * min(edges), self.origin + self.unit * max(edges)
        proof *= 1.2 if self.proved else 1 / (1 + 8 / (self.trials + 1))
        self.proved = self.trials >= 12 and self.error + 0.1 * abs(self.lag) < proof * self.level_error
        self.likely = self.trials >= 48 and self.error < hint * self.level_error


def prominence(means):
    triples = ((means[max(at - 2, 0)], means[at], means[min(at + 2, 6)]) for at in range(1, 6))
    return max([0.0, *(b - max(a, c) for a, b, c in triples if None not in (a, b, c))])
