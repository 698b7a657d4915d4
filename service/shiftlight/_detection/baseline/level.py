"""Each signal's level, trend and noise."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, inner_kernel, kernel, lean_kernel
from shiftlight._detection.tuning import Tuned

#: Until a signal has had this many values, its noise is unknown and nothing surprises.
LEAST_AGE = 12
#: And until it has moved this often, its noise and its range are those of a chance event or two.
LEAST_MOVES = 3
#: With fewer moves than this, any move of it is still a rare event.
RARE_MOVES = 6
#: A scheduled job may be this many times as large as it was before.
JOB_SLACK = 1.5


class Levels(NamedTuple):
    """In each signal's own units, but for the counts."""

    age: Doubles  # values learned
    previous: Doubles  # the last value
    earlier: Doubles  # and the one before
    smooth: Doubles  # the median of the last three, which one wild value cannot move
    near: Doubles  # the mean of the last few medians
    level: Doubles  # their mean over some hours
    trend: Doubles  # how fast that climbs, a second
    stale: Doubles  # the seconds of a silence, until the next value
    rest: Doubles  # about their median, which a burst cannot move: to come back to it is no news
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
    likely: Doubles  # 1 where a cycle is not proved yet, but good enough to excuse a value
    job: Doubles  # the size of the jumps that are scheduled for about now


@inner_kernel
def least_noise(value: float) -> float:
    """Stands in for the noise of a constant signal, against which any real move is huge."""
    return 1e-12 * abs(value) + 1e-100


@inner_kernel
def middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@lean_kernel
def fill(levels: Levels, row: Doubles, gap: float, silent: bool, values: Doubles, present: Singles) -> None:
    """Write the row with each gap holding the last value, so that no later kernel meets NaN.

    A signal's first values, and the first after a silence, are compared with nothing.
    """
    age, previous, earlier, smooth, near, level, trend, stale = levels[:8]
    starts = silent
    for j in range(len(row)):
        here = row[j] == row[j]
        values[j], present[j] = row[j] if here else previous[j], Single(here)
        level[j] += trend[j] * (0.0 if silent else gap)
        starts |= (age[j] < 3) | (stale[j] > 0)
    for j in range(len(row) * starts):
        stale[j] = max(stale[j], gap if silent else 0.0)
        if present[j] and age[j] < 3:
            # The first three values only find a start that is not wild.
            smooth[j] = near[j] = level[j] = levels.rest[j] = middle(values[j], previous[j], earlier[j])
            earlier[j], previous[j], present[j], stale[j] = previous[j], values[j], 0, 0
            age[j] += 1
        elif present[j] and stale[j]:
            # The trend went on, as far as the value bears that out: the silence may be a wrong clock.
            level[j] += middle(0.0, trend[j] * stale[j], values[j] - near[j])
            previous[j] = earlier[j] = smooth[j] = near[j] = values[j]
            levels.local[j], stale[j] = max(levels.local[j], levels.noise[j]), 0


@inner_kernel
def expect(levels: Levels, outlook: Outlook, phase: float, expected: Doubles) -> None:
    """`phase` is how much of the slot has passed, from 0 to 1."""
    for j in range(len(expected)):
        cycle = outlook.centre[j] + outlook.slope[j] * (phase - 0.5)
        expected[j] = cycle if outlook.cyclic[j] > 0 else levels.level[j]


@inner_kernel
def follow_cycle(levels: Levels, outlook: Outlook, slots: float, tuned: Tuned) -> bool:
    """Carry the last values along the cycle for this share of a slot, so that its slope is no jump. Noise follows.

    Returns whether any signal has a cycle.
    """
    cyclic = 0.0
    for j in range(len(levels.near)):
        cyclic += outlook.cyclic[j]
    for j in range(len(levels.near) * (cyclic > 0)):
        # A signal that stands still is on no slope, whatever step it took yesterday.
        most = 8 * max(levels.local[j], levels.noise[j])
        rise = min(max(outlook.cyclic[j] * outlook.slope[j] * slots, -most), most)
        height = max(abs(levels.near[j]), abs(outlook.centre[j])) + 3 * levels.local[j] + 1e-200
        growth = min(max(rise / height, -0.3), 0.3)
        levels.local[j] *= 1 + (tuned.noise_follows * growth if levels.near[j] > 0 else 0.0)
        levels.near[j] += rise
        levels.previous[j] += rise
        levels.earlier[j] += rise
    return cyclic > 0


@inner_kernel
def learn_noise(levels: Levels, jobs: Doubles, values: Doubles, present: Singles, held: Singles, tuned: Tuned) -> None:
    """From the values that moved, so that a column of rare events has the noise of an event."""
    moves, noise, local = levels.moves, levels.noise, levels.local
    last_move, earlier_move = levels.last_move, levels.earlier_move
    for j in range(len(values)):
        move = abs(values[j] - levels.near[j])
        stirred = abs(values[j] - levels.previous[j]) > 0.02 * noise[j]  # by more than the cycle's own slope
        unit = max(local[j], 0.3 * noise[j])  # or a noise that had shrunk would take every move for the job's
        in_job = (jobs[j] > unit) & (move >= tuned.job_noises * unit)
        moved = present[j] * (Single(1) - held[j]) if stirred & ~in_job else Single(0)
        # A wild move teaches little, unless the move before last was as large: a spike's way down is no second spike.
        lesson = min(move, tuned.noise_clip * max(noise[j], earlier_move[j]))
        moves[j] += moved
        youthful = np.float64(Single(1) / Single(max(moves[j], 1.0)))
        noise[j] += moved * max(youthful, 1 / tuned.noise_rows) * (lesson - noise[j])
        local[j] += moved * max(youthful, 1 / tuned.local_rows) * (lesson - local[j])
        earlier_move[j] = last_move[j] if moved > 0 else earlier_move[j]
        last_move[j] = move if moved > 0 else last_move[j]


@inner_kernel
def learn_level(
    levels: Levels,
    jobs: Doubles,
    values: Doubles,
    expected: Doubles,
    present: Singles,
    held: Singles,
    gain: float,
    interval: float,
    tuned: Tuned,
) -> None:
    """Holt's level and trend. They learn the median one row late, so that the alarm for a large move comes first."""
    age, level, sway, pace, local = levels.age, levels.level, levels.sway, levels.pace, levels.local
    trend_gain = tuned.trend_share * gain * gain / interval
    for j in range(len(values)):
        free = np.float64(present[j] * (Single(1) - held[j]))
        age[j] += free
        youthful = np.float64(Single(1) / Single(max(age[j] - 3, 1.0)))
        slow, most = free * max(youthful, 1 / tuned.noise_rows), tuned.noise_clip * levels.noise[j]
        miss = levels.smooth[j] - level[j]
        miss = 0.0 if (jobs[j] > local[j]) & (abs(miss) > tuned.job_noises * (local[j] + sway[j])) else free * miss
        level[j] += max(youthful, gain) * miss
        levels.trend[j] += trend_gain * miss
        stride = sway[j] + levels.noise[j]
        levels.rest[j] += free * max(youthful, gain) * min(max(levels.smooth[j] - levels.rest[j], -stride), stride)
        sway[j] += slow * (min(abs(values[j] - expected[j]), most + 3 * sway[j]) - sway[j])
        pace[j] += slow * (min(abs(values[j] - levels.previous[j]), most) - pace[j])


@inner_kernel
def advance(levels: Levels, jobs: Doubles, values: Doubles, present: Singles, tuned: Tuned) -> None:
    """The row becomes the last one. This goes on while an open change holds a signal."""
    previous, earlier, smooth, near = levels.previous, levels.earlier, levels.smooth, levels.near
    for j in range(len(values)):
        here, median = present[j] > 0, middle(values[j], previous[j], earlier[j])
        # A counter's equal rates may differ by rounding, as its units have it.
        resting = here & (max(abs(values[j] - previous[j]), abs(values[j] - earlier[j])) <= 1e-6 * levels.noise[j])
        # A job begins and ends at once, and the tail of a slow approach would outlast its slot.
        resting |= here & (abs(median - near[j]) > 8 * levels.local[j]) & (jobs[j] > levels.local[j])
        near[j] = median if resting else near[j] + tuned.near_gain * present[j] * (median - near[j])
        smooth[j], earlier[j] = median if here else smooth[j], previous[j] if here else earlier[j]
        previous[j] = values[j]


def noise_of(levels: Levels, signals: Integers) -> Doubles:
    """Never zero."""
    return _noises(levels.noise, levels.level, signals)


@kernel
def _noises(noise: Doubles, level: Doubles, signals: Integers) -> Doubles:
    result = np.empty(len(signals))
    for j in range(len(signals)):
        result[j] = noise[signals[j]] + least_noise(level[signals[j]])
    return result
