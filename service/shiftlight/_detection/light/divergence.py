"""Quadratic divergences between a reference and sliding test windows, kept in O(m) a term and row.

A term compares the joint distribution of two coordinates, or one coordinate's own, through the kernel

    k(a, b) = (|a| + |b| - |a - b|) / 2,   multiplied over the term's coordinates.

On coordinates V - y this is the paper's V - max(y_a, y_b), and the term is ∫∫ (P - Q)² up to the bounds V.
On coordinates y - median it integrates outwards from the median, and needs no bounds.
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, finite_kernel, kernel

#: Stands for the second coordinate in a term that has only one. It is the last, and its value is always 1.
ALONE = -1


class Divergences(NamedTuple):
    terms: Integers  # (terms, 2): coordinates
    spans: Integers  # the test windows' lengths, rising; all end at the latest point
    reference: Singles  # (coordinates + 1, reference points)
    recent: Singles  # (coordinates + 1, longest span): a ring
    with_reference: Singles  # (terms, longest span): a recent point's kernel sum over the reference
    with_later: Singles  # (terms, longest span): half its kernel with itself, and its sum over the later points
    within_reference: Doubles  # (terms,): the reference's mean kernel
    sums: Doubles  # (2, spans, terms): `with_reference` and `with_later`, over each test window
    values: Doubles  # (spans, terms): the divergences, valid for the spans that are full
    pushed: Integers  # (1,): points so far
    kernels: Singles  # (longest span,): the latest point's kernel with each recent one, in the last term


def divergences(reference: Doubles | Singles, terms: Integers, spans: list[int]) -> Divergences:
    """Start with empty test windows. `reference` has shape (points, coordinates)."""
    points = np.ones((reference.shape[1] + 1, len(reference)), np.float32)
    points[:-1] = reference.T
    terms = np.ascontiguousarray(terms % len(points), np.int64)
    return Divergences(
        terms,
        np.array(spans, np.int64),
        points,
        np.zeros((len(points), spans[-1]), np.float32),
        np.zeros((len(terms), spans[-1]), np.float32),
        np.zeros((len(terms), spans[-1]), np.float32),
        _mean_kernel(points, terms),
        np.zeros((2, len(spans), len(terms))),
        np.zeros((len(spans), len(terms))),
        np.zeros(1, np.int64),
        np.zeros(spans[-1], np.float32),
    )


@finite_kernel
def _kernel(a: Single, b: Single) -> Single:
    zero = Single(0)
    return abs(min(max(b, min(a, zero)), max(a, zero)))


@finite_kernel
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


@finite_kernel
def push(state: Divergences, point: Singles) -> None:
    """Slide every test window on by one point, and update `values`. The point's last coordinate must be 1."""
    terms, spans, reference, recent, with_reference, with_later, within_reference, sums, values, pushed, kernels = state
    longest, size = recent.shape[1], reference.shape[1]
    for s in range(len(spans)):
        leaving = (pushed[0] - spans[s]) % longest
        if pushed[0] >= spans[s]:
            for term in range(len(terms)):
                sums[0, s, term] -= with_reference[term, leaving]
                sums[1, s, term] -= with_later[term, leaving]

    here = pushed[0] % longest
    pushed[0] += 1
    for coordinate in range(len(point)):
        recent[coordinate, here] = point[coordinate]
    for term in range(len(terms)):
        i, j = terms[term, 0], terms[term, 1]
        a, b = point[i], point[j]
        with_reference[term, here] = _kernel_sum(reference, i, j, a, b, size)
        own = abs(a * b) / Single(2)
        with_later[term, here] = -own
        _add_kernels(a, recent[i], b, recent[j], kernels, with_later[term])
        for s in range(len(spans)):
            span = spans[s]
            sums[0, s, term] += with_reference[term, here]
            sums[1, s, term] += _sum_back(kernels, here + 1, span) - own
            between, within = sums[0, s, term] / (size * span), 2 * sums[1, s, term] / span**2
            values[s, term] = within_reference[term] - 2 * between + within


@finite_kernel
def _add_kernels(a: Single, firsts: Singles, b: Single, seconds: Singles, kernels: Singles, sums: Singles) -> None:
    for other in range(len(kernels)):
        kernels[other] = _kernel(a, firsts[other]) * _kernel(b, seconds[other])
        sums[other] += kernels[other]


@finite_kernel
def _sum_back(ring: Singles, stop: int, length: int) -> Single:
    # Unsigned indices spare numba's check for negative ones, which would keep the loops from being vectorised.
    total = Single(0)
    for index in range(np.uint64(max(stop - length, 0)), np.uint64(stop)):
        total += ring[index]
    for index in range(np.uint64(len(ring) + min(stop - length, 0)), np.uint64(len(ring))):
        total += ring[index]
    return total


def refill(state: Divergences, points: Singles) -> None:
    """Empty the test windows and push `points`, shape (points, coordinates + 1). Rounding errors start anew."""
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
    """The longest test window, oldest first, as `refill` takes it."""
    return np.ascontiguousarray(np.roll(state.recent, -int(state.pushed[0]), axis=1).T)
