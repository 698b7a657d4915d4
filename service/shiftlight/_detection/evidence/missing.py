"""A signal's values come less often than they did: the share of them that is lost."""

from typing import NamedTuple

from shiftlight._detection.compiled import Doubles, Single, Singles, inner_kernel
from shiftlight._detection.means import ewma
from shiftlight._detection.tuning import MISSING

#: The two means span about this many of the signal's own values, so a slow column is judged at its own pace.
VALUES, USUAL_VALUES = 32, 1000


class Presence(NamedTuple):
    """Shares of rows with a value."""

    lately: Singles
    usual: Singles
    rows: Singles  # since the first


@inner_kernel
def measure(presence: Presence, idle: Doubles, held: Singles, sizes: Singles) -> None:
    """`idle` is the rows since each signal's last value."""
    for j in range(len(idle)):
        present = Single(idle[j] == 0)
        presence.rows[j] = rows = min(presence.rows[j] + Single(presence.rows[j] + present > 0), Single(1e6))
        youthful, usual = Single(1) / max(rows, Single(1)), presence.usual[j]
        presence.lately[j] = lately = ewma(presence.lately[j], present, max(youthful, usual * Single(1 / VALUES)))
        gain = (Single(1) - held[j]) * max(youthful, usual * Single(1 / USUAL_VALUES))
        presence.usual[j] = ewma(usual, present, gain)
        sizes[MISSING, j] = max(usual - lately, Single(0)) / (usual + Single(1e-6))
