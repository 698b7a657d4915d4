"""Columns over time, and one against another, as the geometry of an SVG."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shiftlight._web.axis import WIDTH, Axis
from shiftlight._web.series import Floats, Series

#: The SVG's own units; the page stretches it.
HEIGHT = 100
_MARGIN = 6
_LEAST_PAIRS = 5


@dataclass(frozen=True, slots=True)
class Plot:
    #: SVG paths: the samples, the expected band, and a strip where samples are missing.
    line: str
    band: str
    gaps: str
    #: The values at the bottom and at the top; None without a single sample.
    low: float | None
    high: float | None


@dataclass(frozen=True, slots=True)
class Scatter:
    """In a square of HEIGHT units."""

    #: The column along the bottom.
    partner: str
    #: SVG paths of dots.
    before: str
    after: str


def plot(series: Series, position: int, axis: Axis) -> Plot:
    values, floor, ceiling = series.cells[:, position].T
    x = (series.indices - axis.first) / max(axis.last - axis.first, 1) * WIDTH
    present, expected = np.isfinite(values), np.isfinite(floor) & np.isfinite(ceiling)
    # A column that comes only in every few rows is a line too, and is not missing in between.
    usual = float(np.median(np.diff(series.indices[present]))) if present.sum() > 2 else 1
    reach = max(2 * series.stride - 1, 1.5 * usual)
    lines = _runs(series.indices, present, reach)
    absent = np.ones(len(values), bool)
    for rows in lines:
        absent[rows[0] : rows[-1] + 1] = False
    gaps = "".join(f"M{x[run[0]]:.0f} {HEIGHT - 2}H{x[run[-1]]:.0f}" for run in _runs(series.indices, absent, reach))
    if not present.any():
        return Plot("", "", gaps, None, None)
    low, high = _range(values[present])
    if expected.any():
        bottoms, tops = np.sort(floor[expected]), np.sort(ceiling[expected])
        low, high = min(low, float(bottoms[len(bottoms) // 10])), max(high, float(tops[-1 - len(tops) // 10]))

    def points(rows: NDArray[np.intp], numbers: Floats) -> str:
        pairs = zip(x[rows].tolist(), _height(numbers[rows], low, high).tolist(), strict=True)
        return " ".join(f"{across:.0f} {up:.0f}" for across, up in pairs)

    line = "".join(f"M{points(rows, values)}h0" for rows in lines)  # "h0" gives a lone sample a dot
    bands = _runs(series.indices, expected, reach)
    band = "".join(f"M{points(rows, ceiling)} {points(rows[::-1], floor)}z" for rows in bands)
    return Plot(line, band, gaps, low, high)


def scatter(series: Series, position: int, onset: int, end: int) -> Scatter | None:
    """Against the column with which its relation changed most. None if there is none to compare with."""
    values = series.cells[:, :, 0]
    best, most = None, -1.0
    for other in range(len(series.names)):
        known = np.isfinite(values[:, [position, other]]).all(axis=1) & (series.indices <= end)
        after = series.indices[known] >= onset
        if other == position or min(after.sum(), (~after).sum()) < _LEAST_PAIRS:
            continue
        y, x = (_height(values[known, column], *_range(values[known, column])) for column in (position, other))
        x = HEIGHT - x
        was, now = (_correlation(x[side], y[side]) for side in (~after, after))
        # Of two that changed alike, the one that used to correlate shows it better.
        if (difference := abs(was - now) + abs(was)) > most:
            dots = np.array([f"M{across:.1f} {up:.1f}h0" for across, up in zip(x.tolist(), y.tolist(), strict=True)])
            best, most = Scatter(series.names[other], "".join(dots[~after]), "".join(dots[after])), difference
    return best


def _correlation(x: Floats, y: Floats) -> float:
    spread = float(x.std() * y.std())
    return float(((x - x.mean()) * (y - y.mean())).mean()) / spread if spread else 0.0


def _runs(indices: NDArray[np.int64], chosen: NDArray[np.bool_], reach: float) -> list[NDArray[np.intp]]:
    """The chosen rows, split wherever one is more than `reach` after the last."""
    rows = np.flatnonzero(chosen)
    return np.split(rows, np.flatnonzero(np.diff(indices[rows]) > reach) + 1) if len(rows) else []


def _range(values: Floats) -> tuple[float, float]:
    """The lowest and the highest value, but for one wild value at either end, which would flatten the rest."""
    ordered = np.sort(values).tolist()
    if len(ordered) < 20 or ordered[1] == ordered[-2]:
        return ordered[0], ordered[-1]
    reach = 1000 * (ordered[-2] - ordered[1])
    low = ordered[0] if ordered[1] - ordered[0] <= reach else ordered[1]
    high = ordered[-1] if ordered[-1] - ordered[-2] <= reach else ordered[-2]
    return low, high


def _height(values: Floats, low: float, high: float) -> Floats:
    """In the SVG, whose top is 0. In halves, since `high - low` can overflow."""
    span = high / 2 - low / 2
    share = (np.clip(values, low, high) / 2 - low / 2) / span if span else np.full(len(values), 0.5)
    return HEIGHT - _MARGIN - share * (HEIGHT - 2 * _MARGIN)
