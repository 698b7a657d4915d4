"""The paper's incremental score against computing it afresh for each row."""

from collections.abc import Iterator

import numpy as np

from benchmarks.speed.figure import Figure, cost
from benchmarks.speed.workload import WINDOW, Source, seconds
from shiftlight._detection.compiled import Integers, Singles, finite_kernel
from shiftlight._detection.light import paper
from shiftlight._detection.light.divergence import push, recent_points
from shiftlight._parameters import Parameters


def incremental(quick: bool) -> Iterator[Figure]:
    """Both sides start from projected rows, and both keep the reference's own term."""
    source = Source(2000)
    model = paper.fit(source.take(WINDOW).astype(np.float64), Parameters(window=WINDOW, method="paper"))
    state, scratch = model.divergences, np.empty(2000)
    points = np.ones((WINDOW, len(model.basis) + 1), np.float32)

    def slide() -> None:
        for point in points:
            push(state, point)

    sliding, afresh = [], []
    for _ in range(3 if quick else 20):
        for row, point in zip(source.take(WINDOW).astype(np.float64), points, strict=True):
            paper.locate(model, row, scratch, point)
        sliding.append(seconds(slide) / WINDOW)
        test, values = np.ascontiguousarray(recent_points(state).T), np.empty(len(state.terms))
        afresh.append(seconds(_recompute, state.terms, state.reference, test, values))
        np.testing.assert_allclose(values + state.within_reference, state.values, atol=1e-5)
    # The first turn compiles.
    fast, slow = np.median(sliding[1:]), np.median(afresh[1:])
    detail = f"{cost(fast)} against {cost(slow)}, {len(model.basis)} components"
    yield Figure("`paper`'s incremental score against recomputing it", slow / fast, "times", detail, at_least=100)


@finite_kernel
def _recompute(terms: Integers, reference: Singles, test: Singles, values: np.ndarray) -> None:
    """The closed form's two sums that depend on the test window, vectorised, with each pair counted once."""
    size = test.shape[1]
    for term in range(len(terms)):
        i, j = terms[term, 0], terms[term, 1]
        total = 0.0
        for point in range(size):
            a, b = test[i, point], test[j, point]
            between = within = np.float32(0)
            for other in range(size):
                between += min(a, reference[i, other]) * min(b, reference[j, other])
            for other in range(point):
                within += min(a, test[i, other]) * min(b, test[j, other])
            total += a * b + 2.0 * within - 2.0 * between
        values[term] = total / size**2
