"""Centres and scales that a wild value cannot move."""

import numpy as np

from shiftlight._detection.compiled import STRIP, Doubles, Integers, Single, Singles, lean_kernel

#: A standardised value is clipped here before it meets the other signals.
CLIP = 5.0


def centre_and_scale(values: Doubles, order: Integers) -> tuple[Doubles, Doubles]:
    """Each signal's mean and scale over the rows `order`, with the two greatest and two least values pulled in.

    The scale is the standard deviation, raised for a spiky signal so that its usual spikes stay within four of it.
    Both are NaN for a signal with fewer than five values.
    """
    ends, sums = np.full((2, 3, values.shape[1]), -np.inf), np.zeros((3, values.shape[1]))
    _winsorise(values, order, ends, sums)
    count = np.where(sums[0] >= 5, sums[0], np.nan)
    mean = sums[1] / count
    centre = mean - ends[1, 2]
    spread = np.sqrt(np.maximum(sums[2] / count - mean**2, 0))
    reach = np.maximum(ends[0, 2] - centre, mean)
    return centre, np.maximum(np.maximum(spread, reach / 4), least_scale(centre))


def least_scale(centre: Doubles) -> Doubles:
    """The scale of a constant signal, against which any real move is huge."""
    return np.maximum(1e-12 * np.abs(centre), 1e-100)


@lean_kernel
def _winsorise(values: Doubles, order: Integers, ends: Doubles, sums: Doubles) -> None:
    """`ends` takes the three greatest values and the three least, negated; `sums` the moments above the third least."""
    for start in range(0, values.shape[1], STRIP):
        strip = slice(start, start + STRIP)
        for row in order:
            _keep_greatest(values[row, strip], 1.0, ends[0], strip)
            _keep_greatest(values[row, strip], -1.0, ends[1], strip)
        for row in order:
            _add_moments(values[row, strip], ends, sums, strip)


@lean_kernel
def _keep_greatest(row: Doubles, sign: float, greatest: Doubles, strip: slice) -> None:
    firsts, seconds, thirds = greatest[0, strip], greatest[1, strip], greatest[2, strip]
    for j in range(len(row)):
        value, first, second, third = sign * row[j], firsts[j], seconds[j], thirds[j]
        thirds[j] = second if value > second else value if value > third else third
        seconds[j] = first if value > first else value if value > second else second
        firsts[j] = value if value > first else first


@lean_kernel
def _add_moments(row: Doubles, ends: Doubles, sums: Doubles, strip: slice) -> None:
    highs, lows = ends[0, 2, strip], ends[1, 2, strip]
    counts, totals, squares = sums[0, strip], sums[1, strip], sums[2, strip]
    for j in range(len(row)):
        value, high, low = row[j], highs[j], -lows[j]
        excess = high - low if value > high else value - low if value > low else 0.0
        counts[j] += 1.0 if value == value else 0.0
        totals[j] += excess
        squares[j] += excess * excess


@lean_kernel
def standardise(row: Doubles, centre: Doubles, weight: Doubles, bound: float, out: Singles) -> None:
    """Write (row - centre) * weight, clipped to the bound, with 0 for a missing value."""
    for j in range(len(row)):
        z = (row[j] - centre[j]) * weight[j]
        out[j] = bound if z > bound else -bound if z < -bound else z if z == z else 0.0


@lean_kernel
def _standardise_all(values: Doubles, order: Integers, centre: Doubles, weight: Doubles, out: Singles) -> None:
    for index in range(len(order)):
        standardise(values[order[index]], centre, weight, CLIP, out[index])


def standardised(values: Doubles, order: Integers, centre: Doubles, weight: Doubles, spare_rows: int = 0) -> Singles:
    """The rows `order`, standardised and clipped, followed by `spare_rows` rows for the caller to fill."""
    out = np.empty((len(order) + spare_rows, values.shape[1]), Single)
    _standardise_all(values, order, centre, weight, out)
    return out
