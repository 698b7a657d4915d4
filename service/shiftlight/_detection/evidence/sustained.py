"""A signal lies outside its band: far in one row, or for some rows (sustained)."""

from typing import NamedTuple

from shiftlight._detection.baseline.surprise import Surprise
from shiftlight._detection.compiled import Single, Singles, inner_kernel
from shiftlight._detection.means import clipped, ewma
from shiftlight._detection.tuning import FAR, SUSTAINED, Tuned


class Excess(NamedTuple):
    last: Singles  # the last row's
    mean: Singles  # over some rows


@inner_kernel
def measure(excess: Excess, surprise: Surprise, tuned: Tuned, sizes: Singles) -> None:
    """Among many signals, one or another is far out all the time, so there it takes more."""
    rarity = Single(max(len(excess.last), 1) ** -tuned.far_rarity)
    for j in range(len(excess.last)):
        present, now = surprise.present[j], surprise.excess[j]
        # One wild row counts for little more than the row before it.
        value = clipped(now, Single(tuned.sustained_clip) * (Single(1) + abs(excess.last[j])))
        excess.last[j] = now if present > 0 else excess.last[j]
        excess.mean[j] = mean = ewma(excess.mean[j], value, present * Single(1 / tuned.sustained_rows))
        sizes[FAR, j] = rarity * abs(now)
        # A mean counts only while the signal is still out.
        sizes[SUSTAINED, j] = min(abs(mean), Single(3) * abs(excess.last[j]))
