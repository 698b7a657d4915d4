"""Many signals move a little: their residuals' shifts (breadth), or changes of size (scatter), add up.

Residuals are nearly independent of each other, so their mean square is steady, and a faint change of many shows in it.
"""

from shiftlight._detection.compiled import Single, Singles, finite_kernel

#: The usual mean square spans this many rows.
USUAL_ROWS = 200


@finite_kernel
def measure(statistics: Singles, scale: float, held: Singles, usual: float, rows: float) -> tuple[float, float]:
    """Returns the rise of the free signals' mean square over the `usual` one, and the next usual one.

    `rows` is how many rows that rests on. No signal counts for more than 1.
    """
    total = free = Single(0)
    for j in range(len(held)):
        total += (Single(1) - held[j]) * min(Single(scale) * statistics[j] * statistics[j], Single(1)) ** 2
        free += Single(1) - held[j]
    count = max(float(free), 1.0)
    mean = float(total) / count
    rise = max(mean - usual, 0.0) / (usual + 0.002 + 1 / count)
    return rise, usual + (mean - usual) / min(max(rows / 2, 1.0), USUAL_ROWS)
