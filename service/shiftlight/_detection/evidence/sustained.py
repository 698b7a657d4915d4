"""A signal lies outside its band: far in one row, for some rows (sustained), or slightly for an hour (drift)."""

from typing import NamedTuple

from shiftlight._detection.baseline.surprise import Surprise
from shiftlight._detection.compiled import Single, Singles, finite_kernel
from shiftlight._detection.evidence.means import clipped, ewma
from shiftlight._detection.tuning import DRIFT, FAR, SUSTAINED, Tuned


class Excess(NamedTuple):
    last: Singles  # the last row's
    fast: Singles  # the mean over some rows
    slow: Singles  # and over about an hour


@finite_kernel
def measure(excess: Excess, surprise: Surprise, slow_gain: Single, tuned: Tuned, sizes: Singles) -> None:
    for j in range(len(excess.last)):
        present, now = surprise.present[j], surprise.excess[j]
        # One wild row counts for little more than the row before it.
        value = clipped(now, Single(tuned.sustained_clip) * (Single(1) + abs(excess.last[j])))
        excess.last[j] = now if present > 0 else excess.last[j]
        excess.fast[j] = fast = ewma(excess.fast[j], value, present * Single(1 / tuned.sustained_rows))
        excess.slow[j] = slow = ewma(excess.slow[j], value, present * slow_gain)
        sizes[FAR, j] = abs(now)
        # A mean counts only while the signal is still out.
        sizes[SUSTAINED, j] = min(abs(fast), Single(3) * abs(excess.last[j]))
        sizes[DRIFT, j] = min(abs(slow), Single(2) * abs(fast))
