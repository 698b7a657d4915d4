"""How large a person would call a move."""

import numpy as np

from shiftlight._detection.compiled import Doubles
from shiftlight._detection.verdicts import Alarm, Kind


def relative_size(expected: Doubles, value: Doubles, most: Doubles) -> Doubles:
    """The move against the larger of the two values, from 0 to 1.

    A share that stays just under 1 or 100 is measured from there: a success rate of 92 is eight points of failure.
    """
    move = np.abs(value - expected)
    size = move / (np.maximum(np.abs(expected), np.abs(value)) + 1e-200)
    whole = np.where(most > 1.001, 100.0, 1.0)
    is_share = (np.maximum(most, value) <= 1.001 * whole) & (expected >= 0.9 * whole) & (value < expected)
    of_rest = 0.8 * move / np.maximum(1.01 * whole - value, 1e-200)
    return np.asarray(np.minimum(np.where(is_share & (move >= 0.01 * whole), np.maximum(size, of_rest), size), 1))


def grade(alarm: Alarm, rank: int, kind: Kind) -> int:
    """0, 1 or 2: minor, major or critical. A move must be large against both the noise and the value."""
    (mean, spread, missing), (new_mean, new_spread, new_missing) = (
        [float(measure[rank]) for measure in side] for side in (alarm.before, alarm.after)
    )
    mean = mean if alarm.expected is None else float(alarm.expected[rank])
    if kind == "missing":
        return int(new_missing - missing >= 0.5 * (1 if alarm.expected is None else 1 - missing))
    if kind == "category":
        return int(abs(new_mean - mean) >= 0.5)
    if kind == "spread":
        move, noise = abs(new_spread - spread), min(spread, new_spread)
    else:
        move, noise = abs(new_mean - mean), spread if spread == spread else 0.0
    size = move / (max(abs(mean), abs(new_mean), spread, new_spread) or 1)
    size = size if alarm.sizes is None or kind != "level" else float(alarm.sizes[rank])
    major = move > 1.5 * noise and size > 0.1
    # A signal that was always zero gives no scale by which a move could be called large.
    critical = move > 8 * noise and size > 0.7 and (mean != 0 or spread != 0)
    return major + critical
