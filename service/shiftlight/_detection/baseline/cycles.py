"""The daily and the weekly cycle: a band for each slot, from three earlier days.

They are yesterday, the day a week ago, and the median of the last seven. Each is shifted to where the signal has been
lately, and a value is unexpected only outside all three. A cycle counts once it has predicted better than the level.
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.baseline.calendar import DAYS, EMPTY, LASTED, MUTED, Calendar, Scale, decode, place_of
from shiftlight._detection.baseline.level import Outlook
from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel, inner_kernel
from shiftlight._detection.tuning import Tuned

YESTERDAY, LAST_WEEK, TYPICAL = range(3)
#: Stands for the mean of a slot that is not known.
UNKNOWN = Single(3e38)
#: The slots around the open one that make its band.
REACH = DAYS.tolerance + 1
SPAN = 2 * REACH + 1


class Cycles(NamedTuple):
    """In the calendar's units. The first four have an entry for each of the three days."""

    profile: Singles  # that day's mean in the open slot
    offset: Singles  # how far above that day the signal has been lately
    height: Singles  # that day's magnitude meanwhile
    error: Singles  # how far off its prediction was lately
    trials: Singles  # slots in which the cycle and the level have both predicted
    cycle_error: Singles
    level_error: Singles
    level: Singles  # what the level predicted for the open slot
    doubt: Singles  # widens the band after a new normal, whose cycle has not been seen yet
    lag: Singles  # how far the level has been behind lately, as it is behind a trend


@inner_kernel
def review(cycles: Cycles, calendar: Calendar, scale: Scale, outlook: Outlook, gain: float) -> None:
    """Before a slot closes: learn from how it was predicted. `gain` is the level's, for a slot."""
    slots = calendar.slots
    for j in range(len(scale.unit)):
        # A signal's first days are all changes, until its cycle is known. Later, a change teaches nothing.
        changing = slots.held[j] > 0 and (outlook.cyclic[j] > 0 or cycles.trials[j] > DAYS.slots)
        if changing or slots.values[j] == 0 or scale.unit[j] == 0 or cycles.profile[TYPICAL, j] == UNKNOWN:
            continue
        value = slots.total[j] / slots.values[j]
        mean, zero = _stored(value, scale, j), _stored(0.0, scale, j)
        cycles.trials[j] += 1
        youthful = 1 / cycles.trials[j]
        for day in range(3):
            profile = cycles.profile[day, j]
            if profile != UNKNOWN:
                miss = mean - profile - _shrunk(cycles, day, j, profile - zero)
                cycles.error[day, j] += 0.3 * (abs(miss) - cycles.error[day, j])
                # A job or a morning that came late is no shift of the whole day.
                tolerated = outlook.job[j] > 0 or outlook.low[j] <= value <= outlook.high[j]
                most = 2 * cycles.cycle_error[j] if tolerated and outlook.cyclic[j] > 0 else 1e38
                cycles.offset[day, j] += max(gain, youthful) * min(
                    max(mean - profile - cycles.offset[day, j], -most), most
                )
                cycles.height[day, j] += max(gain, youthful) * (abs(profile - zero) - cycles.height[day, j])
        slow = max(youthful, 1 / 150)
        cycles.cycle_error[j] += slow * (abs(mean - _stored(outlook.centre[j], scale, j)) - cycles.cycle_error[j])
        miss = mean - cycles.level[j] - cycles.lag[j]
        cycles.level_error[j] += slow * (abs(miss) - cycles.level_error[j])
        cycles.lag[j] += max(gain, youthful) * miss


@inner_kernel
def _stored(value: float, scale: Scale, j: int) -> float:
    return float(min(max((value - scale.origin[j]) / max(scale.unit[j], 1e-200), -1e30), 1e30))


@inner_kernel
def _shrunk(cycles: Cycles, day: int, j: int, height: float) -> float:
    """The offset, as it is at this height: a day that is 5% busier at noon is not as much busier at night."""
    usual = cycles.height[day, j] + 1e-30
    return float(cycles.offset[day, j] * (min(abs(height), usual) / usual))


@inner_kernel
def profiles(calendar: Calendar, scratch: Singles, out: Singles) -> None:
    """Write the three days' means around the open slot into `out`, of shape (SPAN, 3, signals)."""
    for at in range(SPAN):
        for lap in range(DAYS.laps):
            place = place_of(calendar, calendar.numbers[-1] + at - REACH - (lap + 1) * DAYS.slots)
            marks, means, known = calendar.slots.marks[place], calendar.slots.means[place], place >= 0
            row = scratch[lap]
            for j in range(len(marks)):
                mean = decode(means[j])
                row[j] = mean if known & (marks[j] != EMPTY) & (marks[j] != MUTED) else UNKNOWN
            # Yesterday is left out where it was in a passing change. A week ago is not: the first weekend is a change.
            day, worst = out[at, min(lap, LAST_WEEK)], MUTED if lap else LASTED
            for j in range(len(marks) * (lap == 0 or lap == DAYS.laps - 1)):
                mean = row[j]
                day[j] = mean if marks[j] <= worst else UNKNOWN
        quantile(scratch[: DAYS.laps], 2, 1, out[at, TYPICAL])


@finite_kernel
def quantile(rows: Singles, parts: int, least: int, out: Singles) -> None:
    """Of each column's known values, the end of the lowest of so many `parts`: 2 is the median.

    It is UNKNOWN with fewer than `least` values. There are seven rows at most, so it is one of the four smallest.
    """
    for j in range(len(out)):
        first = second = third = fourth = UNKNOWN
        known = Single(0)
        for lap in range(DAYS.laps):  # a fixed number, so that the loop over the columns is vectorised
            value = rows[lap, j] if lap < len(rows) else UNKNOWN
            known += Single(value < UNKNOWN)
            first, value = min(first, value), max(first, value)
            second, value = min(second, value), max(second, value)
            third, fourth = min(third, value), min(fourth, max(third, value))
        rank = known / Single(parts)
        found = fourth if rank > 3 else third if rank > 2 else second if rank > 1 else first
        out[j] = found if known >= Single(least) else UNKNOWN


@inner_kernel
def _extremes(days: Singles, day: int, lows: Singles, highs: Singles) -> None:
    """One day's least and greatest mean within the tolerance of the open slot."""
    for j in range(len(lows)):
        low, high = UNKNOWN, -UNKNOWN
        for at in range(SPAN):
            mean, inner = days[at, day, j], days[min(max(at, 1), SPAN - 2), day, j]
            # The tolerance ends between the last two slots.
            known, mean = max(mean, inner) < UNKNOWN, Single(0.5) * mean + Single(0.5) * inner
            low, high = min(low, mean if known else low), max(high, mean if known else high)
        lows[j], highs[j] = low, high


@inner_kernel
def forecast(
    cycles: Cycles,
    days: Singles,
    scale: Scale,
    level: Doubles,
    sparse: bool,
    tuned: Tuned,
    scratch: Singles,
    outlook: Outlook,
) -> None:
    """Write the outlook for the open slot. `days` is as `profiles` wrote it."""
    for day in range(3):
        _extremes(days, day, scratch[day], scratch[3 + day])
        for j in range(len(level)):
            cycles.profile[day, j] = days[REACH, day, j]
    for j in range(len(level)):
        zero, low, high, centre, slope, weights = _stored(0.0, scale, j), 1e38, -1e38, 0.0, 0.0, 0.0
        best = min(cycles.error[0, j], cycles.error[1, j], cycles.error[2, j]) + 0.3 * cycles.cycle_error[j] + 1e-30
        for day in range(3):
            profile = days[REACH, day, j]
            whole, shrunk = cycles.offset[day, j], _shrunk(cycles, day, j, profile - zero)
            low = min(low, scratch[day, j] + min(whole, shrunk) if profile < UNKNOWN else low)
            high = max(high, scratch[3 + day, j] + max(whole, shrunk) if profile < UNKNOWN else high)
            weight = (profile < UNKNOWN) * (np.square(np.square(best / (best + cycles.error[day, j]))) + 1e-30)
            centre += weight * (profile + shrunk)
            slope += weight * _slope(days[REACH - 1, day, j], profile, days[REACH + 1, day, j])
            weights += weight
        cycles.level[j] = _stored(level[j], scale, j)
        proof = tuned.cycle_proof * (1.2 if outlook.cyclic[j] > 0 else 1 / (1 + 8 / (cycles.trials[j] + 1)))
        proved = (
            cycles.trials[j] >= 12 and cycles.cycle_error[j] + 0.1 * abs(cycles.lag[j]) < proof * cycles.level_error[j]
        )
        if weights == 0:  # No earlier day has this slot, so the signal may be anywhere in its cycle.
            centre, weights = cycles.level[j], 1.0
            low, high = centre - 4 * cycles.level_error[j], centre + 4 * cycles.level_error[j]
        origin, unit = scale.origin[j], scale.unit[j]
        centre = origin + unit * centre / weights
        # Where a slot has one row, the slope is the step from the last.
        outlook.slope[j] = (centre - outlook.centre[j]) * outlook.cyclic[j] if sparse else unit * slope / weights
        outlook.cyclic[j], outlook.centre[j] = proved, centre
        hinted = cycles.cycle_error[j] < tuned.cycle_hint * cycles.level_error[j]
        outlook.likely[j], doubt = hinted & (cycles.trials[j] >= DAYS.slots), cycles.doubt[j]
        outlook.low[j], outlook.high[j] = origin + unit * (low - doubt), origin + unit * (high + doubt)
        cycles.doubt[j] = max(doubt * (1 - 1 / DAYS.slots) - 1e-6, 0.0)


@inner_kernel
def prominence(days: Singles, out: Singles) -> None:
    """How far a slot near the open one stands above both its neighbours on the typical day, as a job's does."""
    for j in range(len(out)):
        out[j] = 0
    for at in range(1, SPAN - 1):
        # An hour away, since a job may straddle two slots, and an hourly one is in every other.
        means, earlier, later = days[at, TYPICAL], days[max(at - 2, 0), TYPICAL], days[min(at + 2, SPAN - 1), TYPICAL]
        for j in range(len(out)):
            out[j] = max(out[j], means[j] - max(earlier[j], later[j]) if means[j] != UNKNOWN else Single(0))


@inner_kernel
def _slope(before: Single, now: Single, after: Single) -> float:
    """The gentler of the two sides, and none at a peak, so that a job is not smeared over its neighbours."""
    gentler = max(min(now - before, after - now), min(max(now - before, after - now), Single(0)))
    return float(gentler) if max(before, now, after) < UNKNOWN else 0.0
