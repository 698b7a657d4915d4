"""A signal leaves the others: what they cannot explain of it shifts (apart), or grows (loose).

With the shared noise taken out, this hears a faint shift in a few of thousands of columns.
"""

from typing import NamedTuple

from shiftlight._detection.compiled import Single, Singles, finite_kernel
from shiftlight._detection.evidence.means import clipped, ewma
from shiftlight._detection.tuning import APART, LOOSE

ROWS, USUAL_ROWS = 16, 200
#: A residual counts for at most this many times its usual size, which is taken as no less than LEAST noises.
CLIP, LEAST = 4.0, 0.12


class Residuals(NamedTuple):
    usual: Singles  # the mean size
    mean: Singles  # lately, against that
    growth: Singles  # of the size, likewise


@finite_kernel
def measure(residuals: Residuals, residual: Singles, present: Singles, learning: Singles, sizes: Singles) -> float:
    """Returns the mean over the signals of how much larger than usual the row's residuals are."""
    total = Single(0)
    for j in range(len(residual)):
        usual = residuals.usual[j]
        gain = max(Single(2) * learning[j], Single(1 / USUAL_ROWS)) if learning[j] > 0 else Single(0)
        value = clipped(residual[j] / (usual + Single(LEAST)), Single(CLIP))
        residuals.usual[j] = ewma(usual, abs(residual[j]), present[j] * min(gain, Single(1)))
        residuals.mean[j] = mean = ewma(residuals.mean[j], value, present[j] * Single(1 / ROWS))
        excess = present[j] * (abs(value) - usual / (usual + Single(LEAST)))
        residuals.growth[j] = growth = ewma(residuals.growth[j], excess, present[j] * Single(1 / ROWS))
        sizes[APART, j], sizes[LOOSE, j] = abs(mean), max(growth, Single(0))
        total += excess if learning[j] > 0 else Single(0)
    return float(total) / max(len(residual), 1)


@finite_kernel
def next_redundancy(redundancy: float, swell: float, signals: int, rows: float) -> float:
    """How many signals it takes to be worth one whose residual is independent. `swell` is what `measure` returned.

    A residual's size has a variance of about 1/3, so the mean of n independent ones has 1 / 3n.
    """
    latest = min(3 * signals * swell * swell, 9 * max(redundancy, 1.0))
    return redundancy + (latest - redundancy) / min(max(rows / 4, 4.0), 1000.0)
