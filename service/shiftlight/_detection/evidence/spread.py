"""A signal's steps from row to row grow (rough), or die away (flat)."""

from typing import NamedTuple

from shiftlight._detection.baseline.level import Surprise
from shiftlight._detection.compiled import Single, Singles, finite_kernel
from shiftlight._detection.evidence.means import ewma
from shiftlight._detection.tuning import FLAT, ROUGH, Tuned

#: A spread needs this many rows to show that it has fallen.
FLAT_ROWS = 20


class Steps(NamedTuple):
    """Mean sizes of a step."""

    fast: Singles
    slow: Singles
    usual: Singles


@finite_kernel
def measure(
    steps: Steps, surprise: Surprise, learning: Singles, spikes: Singles, least: Single, tuned: Tuned, sizes: Singles
) -> None:
    """`learning` is the least gain for what is usual; 0 stops it. A wild step is clipped by the usual `spikes`."""
    for j in range(len(learning)):
        present = surprise.present[j]
        step = min(abs(surprise.step[j]), Single(tuned.rough_clip) * max(spikes[j], least))
        gain = max(learning[j], Single(1 / tuned.rough_usual_rows)) if learning[j] > 0 else Single(0)
        steps.fast[j] = fast = ewma(steps.fast[j], step, present * max(gain, Single(1 / tuned.rough_rows)))
        steps.slow[j] = slow = ewma(steps.slow[j], step, present * max(gain, Single(1 / FLAT_ROWS)))
        steps.usual[j] = usual = ewma(
            steps.usual[j], min(step, Single(4) * steps.usual[j] + Single(1.5)), present * gain
        )
        sizes[ROUGH, j] = max(fast - usual, Single(0))
        sizes[FLAT, j] = max(min(usual, Single(1.5)) / (slow + Single(0.1)) - Single(1), Single(0))
