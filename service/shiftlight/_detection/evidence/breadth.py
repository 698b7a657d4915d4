"""Many signals move a little: residuals shift (breadth) or change size (scatter), or values leave their bands (crowd).

Each is a mean over the signals of how far beyond chance a statistic is. It is steady, so a faint change of many shows.
"""

from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel, inner_kernel
from shiftlight._detection.evidence.residual import Residuals
from shiftlight._detection.means import ewma
from shiftlight._detection.tuning import BREADTH, CROWD, JOINT, READY

#: The usual means are of this many rows.
USUAL_ROWS = 200
#: A signal has plainly moved at a shift of 1, at this growth, or at this excess. It begins to count at LEAST of that.
GROWTH, EXCESS, LEAST = 0.625, 4.0, 0.35


@finite_kernel
def parts(residuals: Residuals, excess: Singles, usual_peaks: Singles, out: Singles) -> None:
    """Write each signal's part in the three kinds, shape (3, signals). It is 1 where the signal has plainly moved."""
    for j in range(len(excess)):
        out[0, j], out[1, j] = abs(residuals.mean[j]), abs(residuals.growth[j]) * Single(1 / GROWTH)
        out[2, j] = excess[j] / max(Single(EXCESS), usual_peaks[j])  # one that wanders goes as far most days


@finite_kernel
def rise(parts: Singles, held: Singles, usual: Doubles, rows: float) -> float:
    """How far one kind's mean over the free signals rose over `usual[0]`, which rests on `rows` rows and learns."""
    total = free = Single(0)
    for j in range(len(held)):
        beyond = min(max(parts[j] - Single(LEAST), Single(0)) * Single(1 / (1 - LEAST)), Single(1))
        total += (Single(1) - held[j]) * beyond * beyond
        free += Single(1) - held[j]
    count = max(float(free), 1.0)
    above, unit = float(total) / count - usual[0], usual[0] + 0.002 + 1 / count
    # The way to an alarm teaches little.
    usual[0] += min(above, unit if rows > 32 else 1.0) / min(max(rows / 2, 1.0), USUAL_ROWS)
    return float(max(above, 0.0) / unit)


@inner_kernel
def measure(parts: Singles, held: Singles, usual: Doubles, rows: float, table: Singles, votes: Singles) -> None:
    """A rise must last for some rows; the crowd's for fewer, since it is made of large moves."""
    for kind in range(BREADTH, JOINT):
        latest = rise(parts[kind - BREADTH], held, usual[kind - BREADTH :], rows) * (rows >= table[kind, READY])
        votes[kind] = ewma(votes[kind], Single(latest), Single(0.3 if kind == CROWD else 0.1))
