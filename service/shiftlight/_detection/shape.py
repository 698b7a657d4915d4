"""LIGHT's view: the joint distribution of the components, against a reference window."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, finite_kernel
from shiftlight._detection.divergence import ALONE, Divergences, divergences, push, refill
from shiftlight._detection.projection import dot, project
from shiftlight._detection.scaling import CLIP, standardise
from shiftlight._detection.tree import dependence, spanning_tree

#: The median magnitude of a squashed normal coordinate.
MIDDLE = 0.55
#: Windows are thinned or cut to this many points, which bounds the work for a row.
MOST_POINTS = 256
#: The limits of a marginal term and of an edge, in multiples of the term's mean under no change.
MARGINAL_LIMIT, EDGE_LIMIT = 18.0, 10.0


class Shape(NamedTuple):
    centre: Doubles  # (signals,)
    basis: Singles  # (components, signals); with no components the view is idle
    anchors: Singles  # (2, components): the reference's medians, and 1 / its standard deviations
    inverse_limits: Doubles  # (spans, terms)
    divergences: Divergences


def idle(signals: int) -> Shape:
    nothing = divergences(np.zeros((1, 0)), np.zeros((0, 2), np.int64), [1, 1])
    return Shape(np.zeros(signals), np.zeros((0, signals), Single), np.zeros((2, 0), Single), np.zeros((2, 0)), nothing)


class Window(NamedTuple):
    """A window's rows under a basis."""

    anchors: Singles  # as in `Shape`
    #: (rows, coordinates): each component squashed into (-1, 1), then each one's centred magnitude, then the constant 1
    coordinates: Singles


def window_of(points: Singles) -> Window:
    """`points` has shape (components, rows)."""
    ordered, last = np.sort(points), points.shape[1] - 1
    medians = (ordered[:, last // 2] + ordered[:, (last + 1) // 2]) / 2
    anchors = np.array([medians, 1 / np.maximum(points.std(axis=1), Single(0.1))])
    z = (points - anchors[0, :, None]) * anchors[1, :, None]
    z /= np.sqrt(1 + z * z)
    return Window(anchors, np.concatenate([z, np.abs(z) - Single(MIDDLE), np.ones_like(z[:1])]).T)


def correlation_time(window: Window) -> float:
    """How many rows are worth one independent row, for the slowest component or magnitude."""
    series = window.coordinates.T
    return 1 + 2 * _greatest_correlation_sum(series - series.mean(axis=1, keepdims=True))


@finite_kernel
def _greatest_correlation_sum(series: Singles) -> float:
    """Each centred series adds up its autocorrelations as far as they are significant."""
    greatest, count = 0.0, series.shape[1]
    for index in range(len(series)):
        values, total = series[index], 0.0
        energy = max(float(dot(values, values)), 1e-6)
        for lag in range(1, count // 2):
            correlation = float(dot(values[lag:], values)) / energy
            if correlation <= 1 / np.sqrt(count):
                break
            total += correlation
        greatest = max(greatest, total)
    return greatest


def fit(window: Window, centre: Doubles, basis: Singles, correlation_time: float) -> Shape:
    """`basis` must come from rows other than the window's: fitted rows scatter more than new ones."""
    anchors, points = window
    spans = [min(max(len(points) // 8, 2), MOST_POINTS // 2), min(len(points) // 3, MOST_POINTS)]
    # A window sees only the fast part of a slow signal's wandering, so its correlation time counts twice over.
    independent = len(points) / correlation_time**2
    if independent < 3:
        return idle(len(centre))
    reference = points[np.linspace(0, len(points) - 1, min(len(points), MOST_POINTS)).astype(int)]
    terms = _terms(reference)
    state = divergences(reference[:, :-1], terms, spans)
    refill(state, np.ascontiguousarray(points[-spans[-1] :]))
    noise = np.abs(state.reference[terms].prod(axis=1)).mean(axis=1) - state.within_reference
    # A component made of rare events has little noise and a long tail: give it half a normal one's noise.
    noise = np.maximum(noise, np.where(terms[:, 0] < len(basis), 0.15, 0.03))
    shares = max(correlation_time / len(points), 1 / len(reference)) + np.minimum(correlation_time / state.spans, 1)
    # Few independent rows estimate the noise badly; the limit then grows exponentially, as in Student's t.
    limits = independent * np.expm1(np.where(terms[:, 1] == ALONE, MARGINAL_LIMIT, EDGE_LIMIT) / independent)
    return Shape(centre, np.ascontiguousarray(basis), anchors, 1 / np.outer(shares, noise * limits), state)


def _terms(reference: Singles) -> Integers:
    """Each component alone, then the edges between components, then the same edges between their magnitudes."""
    count = reference.shape[1] // 2
    tree = spanning_tree(dependence(reference[:, count:-1].astype(np.float64), 16, 1))
    # The tree holds the dependences that may end. One that begins most likely joins the leading components.
    leading = [(c, c + 1) for c in range(min(count - 1, 3))]
    edges = sorted({*leading, *((min(edge), max(edge)) for edge in tree.tolist())})
    return np.array([*((c, ALONE) for c in range(count)), *edges, *((a + count, b + count) for a, b in edges)])


@finite_kernel
def slide(shape: Shape, row: Doubles, weight: Doubles, scratch: Singles, point: Singles) -> None:
    """Slide the test windows on by one row."""
    centre, basis, anchors, _, state = shape
    if len(basis) == 0:
        return
    standardise(row, centre, weight, CLIP, scratch)
    project(basis, scratch, point)
    for c in range(len(basis)):
        z = (point[c] - anchors[0, c]) * anchors[1, c]
        point[c] = z / np.sqrt(Single(1) + z * z)
        point[len(basis) + c] = abs(point[c]) - Single(MIDDLE)
    push(state, point)


@finite_kernel
def greatest_term(shape: Shape, span: int) -> float:
    """Of one test window, relative to its limit."""
    greatest = 0.0
    for term in range(shape.inverse_limits.shape[1]):
        greatest = max(greatest, shape.divergences.values[span, term] * shape.inverse_limits[span, term])
    return greatest
