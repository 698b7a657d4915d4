"""A signal in an open change goes much farther than it had, or the other way."""

from typing import NamedTuple

from shiftlight._detection.baseline.level import Levels
from shiftlight._detection.compiled import Doubles, Single, Singles, inner_kernel
from shiftlight._detection.signals.rates import GUESSED, LEAP, Rates
from shiftlight._detection.tuning import WORSE

#: The size of a signal that is out of bounds, against a limit of 1.
OUT = 30


class Bounds(NamedTuple):
    """Of the signals that are held. The life cycle sets them."""

    lowest: Doubles
    highest: Doubles


@inner_kernel
def measure(bounds: Bounds, levels: Levels, rates: Rates, values: Doubles, held: Singles, sizes: Singles) -> None:
    """By the median of three, but for what may be a gauge's step, which is one row of a rate."""
    for j in range(len(held)):
        leaps = (rates.counter[j] > 0) & (rates.decided[j] == GUESSED) & (abs(values[j]) > LEAP * abs(levels.near[j]))
        value = values[j] if leaps else levels.smooth[j]
        sizes[WORSE, j] = held[j] * Single(OUT) * Single((value < bounds.lowest[j]) | (value > bounds.highest[j]))
