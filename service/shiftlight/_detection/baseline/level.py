"""Each signal's level and noise, and how far a new value lies from them."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, finite_kernel, lean_kernel
from shiftlight._detection.tuning import Tuned

#: A surprise is clipped at this many noises, so that it fits a float32 whatever the units.
HUGE = 1e6
#: Until a signal has had this many values, its noise is unknown and nothing surprises.
LEAST_AGE = 12


class Levels(NamedTuple):
    """In each signal's own units, but for the counts."""

    age: Doubles  # values learned
    previous: Doubles  # the last value
    earlier: Doubles  # and the one before
    smooth: Doubles  # the median of the last three, which one wild value cannot move
    near: Doubles  # the mean of the last few medians
    level: Doubles  # their mean over some hours
    sway: Doubles  # the mean distance from the expected value
    pace: Doubles  # the mean distance from one value to the next
    moves: Doubles  # how many values differed from the one before
    noise: Doubles  # the mean distance of those from `near`
    local: Doubles  # the same, lately
    last_move: Doubles
    earlier_move: Doubles


class Outlook(NamedTuple):
    """What the calendar expects of each signal in the present slot."""

    cyclic: Doubles  # 1 where the next four hold, and 0 where the level does
    centre: Doubles
    slope: Doubles  # over the slot
    low: Doubles
    high: Doubles
    job: Doubles  # the size of the jumps that are scheduled for about now


class Surprise(NamedTuple):
    """One row against the baseline, in noises. All are 0 for a missing value."""

    present: Singles  # 1 or 0
    jump: Singles  # the value less `near`; the noise is that of this time of day
    shift: Singles  # the median of three less `near`, likewise
    step: Singles  # the value less the one before
    excess: Singles  # how far the value lies outside the expected band
    white: (
        Singles  # the excess less the part that the last value foretold (AR(1)), so nearly independent from row to row
    )
    relevance: Singles  # from the move's size against the value, up to 1


@finite_kernel
def least_noise(value: float) -> float:
    """Stands in for the noise of a constant signal, against which any real move is huge."""
    return 1e-12 * abs(value) + 1e-100


@finite_kernel
def _median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@finite_kernel
def _bounded(size: float) -> Single:
    return Single(min(max(size, -HUGE), HUGE))


@lean_kernel
def fill(levels: Levels, row: Doubles, silent: bool, values: Doubles, present: Singles) -> None:
    """Write the row with each gap holding the last value, so that no later kernel meets NaN.

    A signal's first value, and the first after a silence, is compared with nothing.
    """
    age, previous, earlier, smooth, near = levels.age, levels.previous, levels.earlier, levels.smooth, levels.near
    starts = silent
    for j in range(len(row)):
        here = row[j] == row[j]
        values[j], present[j] = row[j] if here else previous[j], Single(here)
        starts |= age[j] < 3
    for j in range(len(row) * starts):
        if silent and age[j] >= 3:
            previous[j] = earlier[j] = smooth[j] = near[j] = values[j]
        elif age[j] < 3 and present[j]:
            # The first three values only find a start that is not wild.
            smooth[j] = near[j] = levels.level[j] = _median(values[j], previous[j], earlier[j])
            earlier[j], previous[j], present[j] = previous[j], values[j], 0
            age[j] += 1


@finite_kernel
def expect(levels: Levels, outlook: Outlook, phase: float, expected: Doubles) -> None:
    """`phase` is how much of the slot has passed, from 0 to 1."""
    for j in range(len(expected)):
        cycle = outlook.centre[j] + outlook.slope[j] * (phase - 0.5)
        expected[j] = cycle if outlook.cyclic[j] > 0 else levels.level[j]


@finite_kernel
def follow_cycle(levels: Levels, outlook: Outlook, slots: float, tuned: Tuned) -> None:
    """Carry the last values along the cycle for this share of a slot, so that its slope is no jump. Noise follows."""
    for j in range(len(levels.near)):
        rise = outlook.cyclic[j] * outlook.slope[j] * slots
        growth = min(max(rise / (abs(levels.near[j]) + 3 * levels.local[j] + 1e-200), -0.3), 0.3)
        levels.local[j] *= 1 + (tuned.noise_follows * growth if levels.near[j] > 0 else 0.0)
        levels.near[j] += rise
        levels.previous[j] += rise
        levels.earlier[j] += rise


@finite_kernel
def compare(levels: Levels, outlook: Outlook, values: Doubles, tuned: Tuned, out: Surprise) -> None:
    for j in range(len(values)):
        value, previous, near, job = values[j], levels.previous[j], levels.near[j], outlook.job[j]
        least = least_noise(near)
        noise = levels.noise[j] + least
        local = tuned.local_share * (levels.local[j] + least) + (1 - tuned.local_share) * noise
        known = out.present[j] if levels.age[j] >= LEAST_AGE else 0.0
        per_local, per_noise = known / (local + tuned.job_scale * job), known / noise
        slack = 1.5 * job + min(job, tuned.job_noises * local)
        low = (outlook.low[j] if outlook.cyclic[j] > 0 else levels.level[j]) - slack
        high = (outlook.high[j] if outlook.cyclic[j] > 0 else levels.level[j]) + slack
        excess, before = value - min(max(value, low), high), previous - min(max(previous, low), high)
        # For an AR(1) signal, 1 - phi = (pace / sway)² / 2.
        fading = min(0.5 * np.square(min(levels.pace[j] / (levels.sway[j] + least), 2.0)), 1.0)
        out.jump[j] = _bounded((value - near) * per_local)
        out.shift[j] = _bounded((_median(value, previous, levels.earlier[j]) - near) * per_local)
        out.step[j] = _bounded(known * (value - previous) / (noise + job))
        out.excess[j] = _bounded(excess * per_noise)
        white = _bounded(known * (value - previous + fading * before) / local)
        out.white[j] = Single(0) if (job > local) & (abs(white) > tuned.job_noises) else white
        move = max(abs(value - near), abs(excess))
        share = Single(move / (move + tuned.half_relevance * max(abs(value), abs(near)) + 1e-200))
        out.relevance[j] = Single(tuned.least_relevance) + Single(1 - tuned.least_relevance) * share


@finite_kernel
def damp(surprise: Surprise, totals: Singles) -> None:
    """One odd row stirs every signal at once, and would linger in their running means.

    So a row counts for little more than the median of the three before it, whose `totals` are kept.
    """
    total = Single(0)
    for j in range(len(surprise.white)):
        total += min(abs(surprise.white[j]), Single(8))
    most = Single(1.3) * Single(_median(totals[0], totals[1], totals[2])) + Single(24)
    totals[2], totals[1], totals[0] = totals[1], totals[0], total
    for j in range(len(surprise.white) * (total > most)):
        bound = Single(8) * most / total
        surprise.white[j] = min(max(surprise.white[j] * most / total, -bound), bound)
        surprise.step[j] = min(max(surprise.step[j] * most / total, -bound), bound)
        surprise.excess[j] *= most / total


@finite_kernel
def learn(
    levels: Levels,
    jobs: Doubles,
    values: Doubles,
    expected: Doubles,
    present: Singles,
    held: Singles,
    gain: float,
    tuned: Tuned,
) -> None:
    """Take a row. A signal that an open change has `held` only follows its latest values. `gain` is the level's."""
    age, previous, earlier, smooth, near, level, sway, pace, moves, noise, local, last_move, earlier_move = levels
    for j in range(len(values)):
        free = np.float64(present[j] * (Single(1) - held[j]))
        move, step = abs(values[j] - near[j]), abs(values[j] - previous[j])
        moved = (
            free if (step > 0) & ((jobs[j] < local[j]) | (move < tuned.job_noises * local[j]) | (jobs[j] == 0)) else 0.0
        )
        # A wild move teaches little, unless the move before last was as large: a spike's way down is no second spike.
        most = tuned.noise_clip * max(noise[j], earlier_move[j])
        moves[j] += moved
        youthful = np.float64(Single(1) / Single(max(moves[j], 1.0)))
        noise[j] += moved * max(youthful, 1 / tuned.noise_rows) * (min(move, most) - noise[j])
        local[j] += moved * max(youthful, 1 / tuned.local_rows) * (min(move, most) - local[j])
        earlier_move[j] = last_move[j] if moved > 0 else earlier_move[j]
        last_move[j] = move if moved > 0 else last_move[j]
    for j in range(len(values)):
        free = np.float64(present[j] * (Single(1) - held[j]))
        age[j] += free
        youthful = np.float64(Single(1) / Single(max(age[j] - 3, 1.0)))
        slow, most = free * max(youthful, 1 / tuned.noise_rows), tuned.noise_clip * noise[j]
        # The level learns the median one row late, so that the alarm for a large move comes first.
        level[j] += free * max(youthful, gain) * (smooth[j] - level[j])
        sway[j] += slow * (min(abs(values[j] - expected[j]), most + 3 * sway[j]) - sway[j])
        pace[j] += slow * (min(abs(values[j] - previous[j]), most) - pace[j])
    for j in range(len(values)):
        here, median = present[j] > 0, _median(values[j], previous[j], earlier[j])
        resting = here & (values[j] == previous[j]) & (values[j] == earlier[j])
        near[j] = median if resting else near[j] + tuned.near_gain * present[j] * (median - near[j])
        smooth[j], earlier[j] = median if here else smooth[j], previous[j] if here else earlier[j]
        previous[j] = values[j]


def noise_of(levels: Levels, signals: Integers) -> Doubles:
    return np.asarray(levels.noise[signals] + 1e-12 * np.abs(levels.level[signals]) + 1e-100)
