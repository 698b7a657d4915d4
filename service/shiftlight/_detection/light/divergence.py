"""Quadratic divergences between a reference and a sliding test window, kept in O(m) a term and row.

A term compares the joint distribution of two coordinates, or one coordinate's own, through the kernel

    k(a, b) = (|a| + |b| - |a - b|) / 2,   multiplied over the term's coordinates.

On coordinates V - y this is the paper's V - max(y_a, y_b), and the term is ∫∫ (P - Q)² up to the bounds V.
On coordinates y - median it integrates outwards from the median, and needs no bounds.
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, finite_kernel, inner_kernel, kernel

#: Stands for the second coordinate in a term that has only one. It is the last, and its value is always 1.
ALONE = -1


class Divergences(NamedTuple):
    terms: Integers  # (terms, 2): coordinates
    reference: Singles  # (coordinates + 1, reference points)
    recent: Singles  # (coordinates + 1, span): the test window, as a ring
    with_reference: Singles  # (terms, span): a recent point's kernel sum over the reference
    with_later: Singles  # (terms, span): half its kernel with itself, and its sum over the later points
    within_reference: Doubles  # (terms,): the reference's mean kernel
    sums: Doubles  # (2, terms): `with_reference` and `with_later`, over the test window
    values: Doubles  # (terms,): the divergences, once the test window is full
    pushed: Integers  # (1,): points so far


def divergences(reference: Doubles | Singles, terms: Integers, span: int) -> Divergences:
    """Start with an empty test window of `span` points. `reference` has shape (points, coordinates)."""
    points = np.ones((reference.shape[1] + 1, len(reference)), np.float32)
    points[:-1] = reference.T
    terms = np.ascontiguousarray(terms % len(points), np.int64)
    return Divergences(
        terms,
        points,
        np.zeros((len(points), span), np.float32),
        np.zeros((len(terms), span), np.float32),
        np.zeros((len(terms), span), np.float32),
        _mean_kernel(points, terms),
        np.zeros((2, len(terms))),
        np.zeros(len(terms)),
        np.zeros(1, np.int64),
    )


@inner_kernel
def _kernel(a: Single, b: Single) -> Single:
    zero = Single(0)
    return abs(min(max(b, min(a, zero)), max(a, zero)))


@inner_kernel
def _kernel_sum(points: Singles, i: int, j: int, a: Single, b: Single, stop: int) -> Single:
    total = Single(0)
    for other in range(stop):
        total += _kernel(a, points[i, other]) * _kernel(b, points[j, other])
    return total


@kernel
def _mean_kernel(points: Singles, terms: Integers) -> Doubles:
    means, size = np.zeros(len(terms)), points.shape[1]
    for term in range(len(terms)):
        i, j = terms[term, 0], terms[term, 1]
        for point in range(size):
            a, b = points[i, point], points[j, point]
            means[term] += (2.0 * _kernel_sum(points, i, j, a, b, point) + abs(a * b)) / size**2
    return means


@inner_kernel
def _add_kernels(points: Singles, i: int, j: int, a: Single, b: Single, sums: Singles) -> Single:
    """As `_kernel_sum`, and each point's kernel is also added to its own sum."""
    total = Single(0)
    for other in range(len(sums)):
        product = _kernel(a, points[i, other]) * _kernel(b, points[j, other])
        sums[other] += product
        total += product
    return total


@finite_kernel
def push(state: Divergences, point: Singles) -> None:
    """Slide the test window on by one point, and update `values`. The point's last coordinate must be 1."""
    terms, reference, recent, with_reference, with_later, within_reference, sums, values, pushed = state
    span, size = recent.shape[1], reference.shape[1]
    here = pushed[0] % span
    for term in range(len(terms) * (pushed[0] >= span)):
        sums[0, term] -= with_reference[term, here]
        sums[1, term] -= with_later[term, here]

    pushed[0] += 1
    for coordinate in range(len(point)):
        recent[coordinate, here] = point[coordinate]
    for term in range(len(terms)):
        i, j = terms[term, 0], terms[term, 1]
        a, b = point[i], point[j]
        own = abs(a * b) / Single(2)
        with_reference[term, here], with_later[term, here] = _kernel_sum(reference, i, j, a, b, size), -own
        sums[0, term] += with_reference[term, here]
        sums[1, term] += _add_kernels(recent, i, j, a, b, with_later[term]) - own
        values[term] = within_reference[term] - 2 * sums[0, term] / (size * span) + 2 * sums[1, term] / span**2


def refill(state: Divergences, points: Singles) -> None:
    """Empty the test window and push `points`, shape (points, coordinates + 1). Rounding errors start anew."""
    state.recent.fill(0)
    state.with_later.fill(0)
    state.sums.fill(0)
    state.pushed[0] = 0
    _push_all(state, points)


@finite_kernel
def _push_all(state: Divergences, points: Singles) -> None:
    for index in range(len(points)):
        push(state, points[index])


def recent_points(state: Divergences) -> Singles:
    """The test window, oldest first, as `refill` takes it."""
    return np.ascontiguousarray(np.roll(state.recent, -int(state.pushed[0]), axis=1).T)
