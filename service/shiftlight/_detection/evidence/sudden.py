"""A signal leaps from where it just was: in one row (a spike), in two of three, or down to little (a fall)."""

from shiftlight._detection.baseline.surprise import Surprise
from shiftlight._detection.compiled import Singles, inner_kernel
from shiftlight._detection.tuning import FALL, SPIKE, SUDDEN


@inner_kernel
def measure(surprise: Surprise, sizes: Singles) -> None:
    for j in range(len(surprise.jump)):
        sizes[SPIKE, j], sizes[SUDDEN, j] = abs(surprise.jump[j]), abs(surprise.shift[j])
        sizes[FALL, j] = surprise.fall[j]
