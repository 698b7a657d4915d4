"""A signal goes where it has not been for weeks: how far, as a share of its range."""

from typing import NamedTuple

from shiftlight._detection.baseline.level import LEAST_MOVES, Levels, least_noise
from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel
from shiftlight._detection.tuning import FAR, RECORD, Tuned


class Range(NamedTuple):
    """All fade towards the level."""

    least: Doubles
    most: Doubles
    #: The same of the medians of three, which a lone wild value does not stretch.
    low: Doubles
    high: Doubles


@finite_kernel
def measure(seen: Range, levels: Levels, jobs: Doubles, values: Doubles, tuned: Tuned, sizes: Singles) -> None:
    """Among many signals, one or another sets a small record all the time."""
    rarity = max(len(values), 1) ** tuned.record_rarity
    for j in range(len(values)):
        beyond = max(max(values[j] - seen.most[j], seen.least[j] - values[j]) - 0.2 * jobs[j], 0.0)
        # Plain noise sets records too.
        beyond *= (levels.moves[j] >= 2 * LEAST_MOVES) & (sizes[FAR, j] > tuned.record_noises)
        span = rarity * (seen.most[j] - seen.least[j] + least_noise(levels.level[j]))
        sizes[RECORD, j] = Single(min(beyond / span, 1e3))


@finite_kernel
def learn(seen: Range, levels: Levels, values: Doubles, held: Singles, tuned: Tuned) -> None:
    for j in range(len(values)):
        value, level = values[j], levels.level[j]
        fade = 1 / tuned.record_rows if levels.age[j] > 3 else 1.0
        least, most = seen.least[j] + fade * (level - seen.least[j]), seen.most[j] + fade * (level - seen.most[j])
        seen.least[j] = least if held[j] > 0 else min(least, value)
        seen.most[j] = most if held[j] > 0 else max(most, value)
        low, high = seen.low[j] + fade * (level - seen.low[j]), seen.high[j] + fade * (level - seen.high[j])
        seen.low[j] = low if held[j] > 0 else min(low, levels.smooth[j])
        seen.high[j] = high if held[j] > 0 else max(high, levels.smooth[j])
