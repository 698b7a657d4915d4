"""Page-Hinkley: alarm when the scores' cumulative excess over their running mean passes ξ times that mean."""

import numpy as np

from shiftlight._detection.compiled import Doubles, lean_kernel

COUNT, MEAN, EXCESS, RUN = range(4)


def page_hinkley() -> Doubles:
    """A fresh test. Its entry RUN is the number of scores since the excess was last zero."""
    return np.zeros(4)


@lean_kernel
def observe(test: Doubles, score: float, xi: float) -> float:
    """Take one score; the result is relative to the alarm threshold."""
    test[COUNT] += 1
    test[MEAN] += (score - test[MEAN]) / test[COUNT]
    test[EXCESS] = max(test[EXCESS] + score - test[MEAN], 0.0)
    test[RUN] = test[RUN] + 1 if test[EXCESS] > 0 else 0
    # The paper's score can be negative.
    return float(test[EXCESS] / (xi * abs(test[MEAN]))) if test[MEAN] != 0 else 0.0
