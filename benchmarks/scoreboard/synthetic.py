"""Generated series. Segment lengths are random, so that a timer cannot lock on to them."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from benchmarks.scoreboard.cases import Series, segments

Function = Callable[[np.ndarray], np.ndarray]

FACTORS = 6
LINEAR: list[Function] = [lambda x: 2 * x + 1, lambda x: x / 3 - 4]
NONLINEAR: list[Function] = [
    lambda x: x * x - 2 * x,
    lambda x: x**3 + 3 * x + 1,
    lambda x: np.log(np.abs(x) + 1),
    lambda x: np.sin(2 * x),
]


def _bounds(rng: Generator, window: int, count: int = 21) -> np.ndarray:
    return np.append(0, np.cumsum(rng.integers(3 * window, 6 * window, count)))


def _noise(rng: Generator, rows: int, columns: int, memory: float = 0.0) -> np.ndarray:
    """Unit-variance Gaussian noise with lag-one autocorrelation `memory`."""
    white = rng.standard_normal((rows, columns), dtype=np.float32)
    if not memory:
        return white
    start = memory * rng.standard_normal((1, columns))
    return np.asarray(lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0, zi=start)[0])


def _mix(rng: Generator, factors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    strength = np.array([0.6, 0.5, 0.4, 0.32, 0.26, 0.2])[:, None]
    return np.asarray(factors @ (rng.normal(size=(FACTORS, noise.shape[1])) * strength) + noise / 2)


def _background(rng: Generator, rows: int, columns: int, memory: float = 0.0) -> np.ndarray:
    return _mix(rng, _noise(rng, rows, FACTORS, memory), _noise(rng, rows, columns, memory))


def _shift(rng: Generator, values: np.ndarray, starts: np.ndarray, among: np.ndarray, count: int) -> list[np.ndarray]:
    """Move `count` columns by about two standard deviations at each start."""
    culprits = [rng.choice(among, count, replace=False) for _ in starts]
    for start, columns in zip(starts, culprits, strict=True):
        values[start:, columns] += rng.choice([-2.0, 2.0], count)
    return culprits


def _roughen(rng: Generator, values: np.ndarray) -> np.ndarray:
    """Make the first half of the columns look like exported metrics; scale and damage all."""
    rows, columns = values.shape
    counters, constant, rare, held, skewed = np.split(np.arange(columns // 2), 5)
    values = values.astype(np.float64)
    values[:, counters] = np.cumsum(np.maximum(values[:, counters] + 10, 0), axis=0)
    values[rng.integers(rows // 2, rows) :, counters] -= values[rows // 2 - 1, counters]  # a restart
    values[:, constant] = rng.integers(0, 3, len(constant))
    values[:, rare] = rng.poisson(0.004, (rows, len(rare)))
    values[:, held] = values[np.arange(rows) // 5 * 5][:, held]
    values[:, skewed] = np.exp(values[:, skewed])
    gauges = values[:, columns // 2 :]
    gauges += 40 * (rng.random(gauges.shape) < 2e-5)
    values *= 10 ** rng.uniform(-3, 9, columns)
    values[rng.random(values.shape) < 0.005] = np.nan
    return values


def gaussian(rng: Generator, window: int, columns: int = 2000, count: int = 21) -> Iterator[Series]:
    """The paper's Gaussian family; it gives no sizes, so a tenth of the columns change."""
    bounds, active = _bounds(rng, window, count), 2 * (columns // 3)
    values = _noise(rng, bounds[-1], columns)
    mean, spread = rng.uniform(-1, 1, active), rng.uniform(0.5, 2, active)
    loadings = rng.normal(size=(10, active)) / np.sqrt(10)
    culprits = []
    for index, (lo, hi) in enumerate(pairwise(bounds)):
        moved = rng.choice(active, active // 10, replace=False)
        culprits.append(moved)
        if index % 3 == 1:
            mean[moved] += rng.choice([-1, 1], len(moved)) * spread[moved]
        elif index % 3 == 2:
            spread[moved] *= rng.choice([0.5, 2], len(moved))
        else:
            loadings[:, moved] *= -1
        shared = rng.normal(size=(hi - lo, 10)) @ loadings
        values[lo:hi, :active] = mean + spread * (shared + values[lo:hi, :active]) / np.sqrt(2)
    yield Series(values, segments(bounds[1:-1], window, culprits[1:]))


def correlations(functions: list[Function]) -> Callable[..., Iterator[Series]]:
    """The paper's linear and non-linear families."""

    def build(rng: Generator, window: int, columns: int = 2000, count: int = 21) -> Iterator[Series]:
        bounds, third = _bounds(rng, window, count), columns // 3
        values = _noise(rng, bounds[-1], columns)
        values[:, :third] = values[:, :third] @ rng.uniform(0, 1, (third, third)).astype("f4")
        mixed = values[:, :third] @ rng.uniform(0, 0.5, (third, third)).astype("f4")
        driven = values[:, third : 2 * third]
        for index, (lo, hi) in enumerate(pairwise(bounds)):
            driven[lo:hi] = functions[index % len(functions)](mixed[lo:hi]) + 0.01 * driven[lo:hi]
        yield Series(values, segments(bounds[1:-1], window))

    return build


def dependence(rng: Generator, window: int) -> Iterator[Series]:
    """Means and covariances never move; in every other segment two factors share a magnitude."""
    bounds = _bounds(rng, window)
    factors = _noise(rng, bounds[-1], FACTORS)
    for lo, hi in zip(bounds[::2], bounds[1::2], strict=True):
        factors[lo:hi, 1] = np.abs(factors[lo:hi, 0]) * rng.choice([-1, 1], hi - lo)
    yield Series(_mix(rng, factors, _noise(rng, bounds[-1], 500)).astype("f4"), segments(bounds[1:-1], window))


def slow_dependence(rng: Generator, window: int) -> Iterator[Series]:
    """The same, in columns that wander as telemetry does: each keeps 90% of its last value."""
    for series in dependence(rng, window):
        yield Series(lfilter([np.sqrt(0.19)], [1, -0.9], series.values, axis=0).astype("f4"), series.changes)


def shifts(columns: int, count: int, memory: float) -> Callable[[Generator, int], Iterator[Series]]:
    def build(rng: Generator, window: int) -> Iterator[Series]:
        bounds = _bounds(rng, window)
        values = _background(rng, bounds[-1], columns, memory)
        culprits = _shift(rng, values, bounds[1:-1], np.arange(columns), count)
        yield Series(values.astype("f4"), segments(bounds[1:-1], window, culprits))

    return build


def messy(rng: Generator, window: int) -> Iterator[Series]:
    bounds = _bounds(rng, window)
    values = _background(rng, bounds[-1], 200, 0.5)
    culprits = _shift(rng, values, bounds[1:-1], np.arange(100, 200), 5)
    yield Series(_roughen(rng, values), segments(bounds[1:-1], window, culprits))


def quiet(kind: str) -> Callable[[Generator, int], Iterator[Series]]:
    """100,000 rows in which nothing changes."""

    def build(rng: Generator, window: int) -> Iterator[Series]:
        rows, columns, day = 25_000, 200, 1440
        for _ in range(4):
            excused = []
            if kind == "heavy":
                values = _mix(rng, rng.standard_t(2.5, (rows, FACTORS)), rng.standard_t(2.5, (rows, columns)))
            elif kind == "messy":
                values = _roughen(rng, _background(rng, rows, columns, 0.5))
            elif kind == "daily":
                phase = 2 * np.pi * np.arange(rows) / day + rng.uniform(0, 7)
                load = 2 * np.sin(phase) + np.sin(2 * phase + 1)
                values = _background(rng, rows, columns, 0.5) + np.outer(load, rng.uniform(0, 1.5, columns))
                excused = [(0, 3 * day)]  # a cycle has to be seen before it can be known
            else:
                values = _background(rng, rows, columns, {"plain": 0.0, "slow": 0.9, "crawling": 0.99}[kind])
            yield Series(values, [], excused)

    return build
