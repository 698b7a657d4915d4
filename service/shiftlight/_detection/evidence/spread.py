"""A signal's steps from row to row grow (rough), or die away (flat)."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.baseline.surprise import Surprise
from shiftlight._detection.compiled import Single, Singles, inner_kernel
from shiftlight._detection.means import ewma
from shiftlight._detection.tuning import FLAT, ROUGH, Tuned

#: A spread needs the first many rows to show that it has fallen, against the second.
FLAT_ROWS, LONG_ROWS = 12, 400


class Steps(NamedTuple):
    fast: Singles  # the mean size of a step, lately
    usual: Singles  # and usually
    slow: Singles  # the same two of its square root, over more rows
    long: Singles


@inner_kernel
def measure(
    steps: Steps, surprise: Surprise, learning: Singles, spikes: Singles, least: Single, tuned: Tuned, sizes: Singles
) -> None:
    """`learning` is the least gain for what is usual; 0 stops it. A wild step is clipped by the usual `spikes`."""
    for j in range(len(learning)):
        present = surprise.present[j]
        step = min(abs(surprise.step[j]), Single(tuned.rough_clip) * max(spikes[j], least))
        gain = max(learning[j], Single(1 / tuned.rough_usual_rows)) if learning[j] > 0 else Single(0)
        steps.fast[j] = fast = ewma(steps.fast[j], step, present * max(gain, Single(1 / tuned.rough_rows)))
        steps.usual[j] = usual = ewma(
            steps.usual[j], min(step, Single(4) * steps.usual[j] + Single(1.5)), present * gain
        )
        sizes[ROUGH, j] = max(fast - usual, Single(0))
        # By their roots, a few wild steps do not make all the others look like a lull.
        root = np.sqrt(min(surprise.stride[j], Single(9)))
        long_gain = max(learning[j], Single(1 / LONG_ROWS)) if learning[j] > 0 else Single(0)
        steps.slow[j] = slow = ewma(steps.slow[j], root, surprise.usual[j] * max(gain, Single(1 / FLAT_ROWS)))
        steps.long[j] = long = ewma(steps.long[j], root, surprise.usual[j] * long_gain)
        sizes[FLAT, j] = max(min(long, Single(1.1)) / (slow + Single(0.03)) - Single(1), Single(0))
