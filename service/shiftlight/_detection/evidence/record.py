"""A signal goes where it has not been for weeks: how far, as a share of its range."""

from typing import NamedTuple

from shiftlight._detection.baseline.level import Levels, least_noise
from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel
from shiftlight._detection.tuning import RECORD, Tuned


class Range(NamedTuple):
    """Both fade towards the level."""

    least: Doubles
    most: Doubles


@finite_kernel
def measure(seen: Range, levels: Levels, values: Doubles, held: Singles, tuned: Tuned, sizes: Singles) -> None:
    for j in range(len(values)):
        value, level = values[j], levels.level[j]
        fade = 1 / tuned.record_rows if levels.age[j] > 3 else 1.0
        least, most = seen.least[j] + fade * (level - seen.least[j]), seen.most[j] + fade * (level - seen.most[j])
        beyond = max(value - most, least - value, 0.0) / (most - least + least_noise(level))
        sizes[RECORD, j] = Single(min(beyond, 1e3))
        seen.least[j], seen.most[j] = (least, most) if held[j] > 0 else (min(least, value), max(most, value))
