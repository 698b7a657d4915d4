"""One column around a change, as the geometry of an SVG."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shiftlight._web.history import Record

#: The SVG's own units; the page stretches it.
WIDTH, HEIGHT = 1000, 100
_MARGIN = 6
#: Past this many rows, each stretch is drawn by its lowest and its highest sample.
_MAX_POINTS = 600

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Axis:
    """The rows that a change's plots share."""

    first: int
    last: int

    @classmethod
    def of(cls, record: Record) -> "Axis":
        rows = [record.change.onset_index, record.change.sample_index, *record.indices[:1], *record.indices[-1:]]
        if record.settled is not None:
            rows.append(record.settled.sample_index)
        return cls(int(min(rows)), int(max(rows)))

    def x(self, index: int) -> float:
        return round((index - self.first) / max(self.last - self.first, 1) * WIDTH, 1)


@dataclass(frozen=True, slots=True)
class Plot:
    #: SVG paths: the samples, and a strip where they are missing.
    line: str
    gaps: str
    #: The values at the bottom and at the top; None without a single sample.
    low: float | None
    high: float | None


def plot(record: Record, position: int) -> Plot:
    """Of the change's dimension at `position`."""
    axis, values = Axis.of(record), record.values[:, position]
    x = (record.indices - axis.first) / max(axis.last - axis.first, 1) * WIDTH
    present = np.isfinite(values)
    adjacent = np.diff(record.indices) == record.stride
    gaps = "".join(f"M{x[run[0]]:.0f} {HEIGHT - 2}H{x[run[-1]]:.0f}" for run in _runs(~present, adjacent))
    if not present.any():
        return Plot("", gaps, None, None)
    low, high = _range(values[present])
    y = HEIGHT - _MARGIN - _position(values, low, high) * (HEIGHT - 2 * _MARGIN)
    stretch = 1 if len(values) <= _MAX_POINTS else -(-2 * len(values) // _MAX_POINTS)
    lines = (_extremes(run, y, stretch) for run in _runs(present, adjacent))
    # "h0" gives a lone sample a dot.
    line = "".join("M" + " ".join(f"{x[row]:.0f} {y[row]:.0f}" for row in rows) + "h0" for rows in lines)
    return Plot(line, gaps, low, high)


def _runs(chosen: NDArray[np.bool_], adjacent: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    """The chosen rows, split wherever one does not follow the last."""
    rows = np.flatnonzero(chosen)
    return np.split(rows, np.flatnonzero((np.diff(rows) > 1) | ~adjacent[rows[:-1]]) + 1) if len(rows) else []


def _range(values: Floats) -> tuple[float, float]:
    """The lowest and the highest value, but for one wild value at either end, which would flatten the rest."""
    ordered = np.sort(values).tolist()
    if len(ordered) < 20 or ordered[1] == ordered[-2]:
        return ordered[0], ordered[-1]
    reach = 20 * (ordered[-2] - ordered[1])
    low = ordered[0] if ordered[1] - ordered[0] <= reach else ordered[1]
    high = ordered[-1] if ordered[-1] - ordered[-2] <= reach else ordered[-2]
    return low, high


def _position(values: Floats, low: float, high: float) -> Floats:
    """From 0 at `low` to 1 at `high`. In halves, since `high - low` can overflow."""
    if (span := high / 2 - low / 2) == 0:
        return np.full(len(values), 0.5)
    return (np.clip(values, low, high) / 2 - low / 2) / span


def _extremes(rows: NDArray[np.intp], y: Floats, stretch: int) -> list[int]:
    if stretch == 1 or len(rows) <= 2:
        return list(rows.tolist())
    stretches = np.pad(rows, (0, -len(rows) % stretch), mode="edge").reshape(-1, stretch)
    each = np.arange(len(stretches))
    lowest, highest = stretches[each, y[stretches].argmax(axis=1)], stretches[each, y[stretches].argmin(axis=1)]
    return list(np.unique(np.concatenate([lowest, highest, rows[[0, -1]]])).tolist())
