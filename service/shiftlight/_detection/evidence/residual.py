"""A signal leaves the others: what they cannot explain of it shifts (apart), or grows (loose).

With the shared noise taken out, this hears a faint shift in a few of thousands of columns.
"""

from typing import NamedTuple

from shiftlight._detection.baseline.surprise import allowance
from shiftlight._detection.compiled import Single, Singles, inner_kernel
from shiftlight._detection.means import clipped, ewma
from shiftlight._detection.tuning import APART, LOOSE

ROWS, USUAL_ROWS = 16, 200
#: A residual counts for at most this many times its usual size, which is taken as no less than LEAST noises.
CLIP, LEAST = 4.0, 0.12


class Residuals(NamedTuple):
    usual: Singles  # the mean size
    mean: Singles  # lately, against that
    growth: Singles  # of the size, likewise


@inner_kernel
def measure(
    residuals: Residuals, residual: Singles, present: Singles, learning: Singles, totals: Singles, sizes: Singles
) -> float:
    """Returns the mean over the signals of how much larger than usual the row's residuals are.

    `totals` are those of the last rows, for `allowance`.
    """
    total = swell = Single(0)
    for j in range(len(residual)):
        per_usual = present[j] / (residuals.usual[j] + Single(LEAST))
        size = min(abs(residual[j]) * per_usual, Single(CLIP))
        total += size
        swell += size - residuals.usual[j] * per_usual if learning[j] > 0 else Single(0)
    most = allowance(total, totals, Single(CLIP))
    share = most / max(total, most)
    for j in range(len(residual)):
        usual = residuals.usual[j]
        gain = max(Single(2) * learning[j], Single(1 / USUAL_ROWS)) if learning[j] > 0 else Single(0)
        per_usual = Single(1) / (usual + Single(LEAST))
        value = share * clipped(residual[j] * per_usual, Single(CLIP))
        residuals.usual[j] = ewma(usual, share * abs(residual[j]), present[j] * min(gain, Single(1)))
        residuals.mean[j] = mean = ewma(residuals.mean[j], value, present[j] * Single(1 / ROWS))
        excess = abs(value) - usual * per_usual
        residuals.growth[j] = growth = ewma(residuals.growth[j], excess, present[j] * Single(1 / ROWS))
        sizes[APART, j], sizes[LOOSE, j] = abs(mean), max(growth, Single(0))
    return float(swell) / max(len(residual), 1)


@inner_kernel
def next_redundancy(redundancy: float, swell: float, signals: int, rows: float) -> float:
    """How many signals it takes to be worth one whose residual is independent. `swell` is what `measure` returned.

    A residual's size has a variance of about 1/3, so the mean of n independent ones has 1 / 3n.
    """
    latest = min(3 * signals * swell * swell, 9 * max(redundancy, 1.0))
    return redundancy + (latest - redundancy) / min(max(rows / 4, 4.0), 1000.0)
