"""Many signals move a little: their residuals' shifts (breadth), or their changes of size (scatter), add up.

Residuals are nearly independent of each other, so the mean of a power of them is steady, and a faint change of many
shows in it. The fourth power hears a few dozen in thousands better than the square.
"""

from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel
from shiftlight._detection.evidence.means import ewma
from shiftlight._detection.evidence.residual import Residuals
from shiftlight._detection.tuning import BREADTH

#: A rise is averaged over the first many rows, so that it must last, and the usual mean over the second.
ROWS, USUAL_ROWS = 10, 200
#: In plain noise, the square of a residual's shift is this many times that of its growth.
GROWTH_SCALE = 2.5


@finite_kernel
def measure(residuals: Residuals, held: Singles, usual: Doubles, rows: float, ready: float, votes: Singles) -> None:
    """Write how far the two means rose over the `usual` ones, which rest on `rows` rows. A signal counts up to 1."""
    for at in range(2):
        statistics, scale = (residuals.growth, Single(GROWTH_SCALE)) if at else (residuals.mean, Single(1))
        total = free = Single(0)
        for j in range(len(held)):
            square = min(scale * statistics[j] * statistics[j], Single(1))
            total += (Single(1) - held[j]) * square * square
            free += Single(1) - held[j]
        count = max(float(free), 1.0)
        rise = float(total) / count - usual[at]
        relative = max(rise, 0.0) / (usual[at] + 0.002 + 1 / count) if rows >= ready else 0.0
        votes[BREADTH + at] = ewma(votes[BREADTH + at], Single(relative), Single(1 / ROWS))
        usual[at] += rise / min(max(rows / 2, 1.0), USUAL_ROWS)
