"""A signal in an open change goes much farther than it had, or the other way."""

from typing import NamedTuple

from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel
from shiftlight._detection.tuning import WORSE

#: The size of a signal that is out of bounds, against a limit of 1.
OUT = 30


class Bounds(NamedTuple):
    """Of the signals that are held. The life cycle sets them."""

    lowest: Doubles
    highest: Doubles


@finite_kernel
def measure(bounds: Bounds, smooth: Doubles, held: Singles, sizes: Singles) -> None:
    for j in range(len(held)):
        sizes[WORSE, j] = (
            held[j] * Single(OUT) * Single((smooth[j] < bounds.lowest[j]) | (smooth[j] > bounds.highest[j]))
        )
