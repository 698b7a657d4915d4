"""A signal stays beyond all that it has done for weeks, by several times its range. Anyone would see that."""

from typing import NamedTuple

from shiftlight._detection.baseline.level import JOB_SLACK, RARE_MOVES, Levels, least_noise, middle
from shiftlight._detection.compiled import Doubles, Single, Singles, inner_kernel
from shiftlight._detection.tuning import BLATANT, Tuned


class Range(NamedTuple):
    """All fade towards the level."""

    least: Doubles
    most: Doubles
    #: The same of the medians of three, which a lone wild value does not stretch.
    low: Doubles
    high: Doubles


@inner_kernel
def measure(seen: Range, levels: Levels, jobs: Doubles, values: Doubles, tuned: Tuned, sizes: Singles) -> None:
    for j in range(len(values)):
        median, level = middle(values[j], levels.previous[j], levels.earlier[j]), levels.level[j]
        beyond = max(max(median - seen.high[j], seen.low[j] - median) - JOB_SLACK * jobs[j], 0.0)
        unit = seen.high[j] - seen.low[j] + levels.noise[j] + tuned.least_range * abs(level) + least_noise(level)
        sizes[BLATANT, j] = Single(min((levels.moves[j] >= RARE_MOVES) * beyond / unit, 1e3))


@inner_kernel
def learn(seen: Range, levels: Levels, values: Doubles, held: Singles, tuned: Tuned) -> None:
    for j in range(len(values)):
        value, level = values[j], levels.level[j]
        fade = 1 / tuned.range_rows if levels.age[j] > 3 else 1.0
        least, most = seen.least[j] + fade * (level - seen.least[j]), seen.most[j] + fade * (level - seen.most[j])
        seen.least[j] = least if held[j] > 0 else min(least, value)
        seen.most[j] = most if held[j] > 0 else max(most, value)
        low, high = seen.low[j] + fade * (level - seen.low[j]), seen.high[j] + fade * (level - seen.high[j])
        seen.low[j] = low if held[j] > 0 else min(low, levels.smooth[j])
        seen.high[j] = high if held[j] > 0 else max(high, levels.smooth[j])
