"""A signal leaves the others: what they cannot explain of it shifts (apart), or grows (loose).

With the shared noise taken out, this hears a faint shift in a few of thousands of columns.
"""

from typing import NamedTuple

from shiftlight._detection.compiled import Single, Singles, finite_kernel
from shiftlight._detection.evidence.means import clipped, ewma
from shiftlight._detection.tuning import APART, LOOSE

ROWS, USUAL_ROWS = 16, 200
#: A residual counts for at most this many times its usual size, which is taken as no less than LEAST noises.
CLIP, LEAST = 4.0, 0.05


class Residuals(NamedTuple):
    usual: Singles  # the mean size
    mean: Singles  # lately, against that
    growth: Singles  # of the size, likewise


@finite_kernel
def measure(residuals: Residuals, residual: Singles, present: Singles, learning: Singles, sizes: Singles) -> None:
    for j in range(len(residual)):
        usual = residuals.usual[j]
        gain = max(Single(2) * learning[j], Single(1 / USUAL_ROWS)) if learning[j] > 0 else Single(0)
        value = clipped(residual[j] / (usual + Single(LEAST)), Single(CLIP))
        residuals.usual[j] = ewma(usual, abs(residual[j]), present[j] * min(gain, Single(1)))
        residuals.mean[j] = mean = ewma(residuals.mean[j], value, present[j] * Single(1 / ROWS))
        residuals.growth[j] = growth = ewma(residuals.growth[j], abs(value) - Single(1), present[j] * Single(1 / ROWS))
        sizes[APART, j], sizes[LOOSE, j] = abs(mean), max(growth, Single(0))
