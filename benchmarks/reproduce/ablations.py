"""LIGHT with one part taken out. Each gives scores as `restarts.Scores` describes."""

from collections.abc import Iterator

import numpy as np

from shiftlight._detection.compiled import Doubles, Singles, kernel
from shiftlight._detection.light import paper
from shiftlight._detection.light.divergence import Divergences, push
from shiftlight._detection.light.projection import sampled_pca
from shiftlight._detection.light.tree import dependence, spanning_tree
from shiftlight._parameters import Parameters

#: A tree over 2,000 columns takes half a minute with the default 150 sketches.
NO_PCA_SKETCHES = 5


def independent(rows: np.ndarray, parameters: Parameters) -> Iterator[Doubles]:
    """LIGHT_ind: a forest without edges, so that the score is the sum over the single components."""
    model = _without_edges(rows, parameters)
    for points, skipped in _points(rows, parameters.window, model, model.basis):
        yield _factorised_scores(model.divergences, model.weights, points)[skipped:]


def no_pca(rows: np.ndarray, parameters: Parameters) -> Iterator[Doubles]:
    """LIGHT_np: the tree spans the columns themselves."""
    reference = rows[: parameters.window].astype(np.float64)
    centre = paper.centre_in_place(reference)
    edges = spanning_tree(dependence(reference, NO_PCA_SKETCHES, 1))
    model = paper.factorised(reference, centre, np.eye(len(centre)), edges)
    for points, skipped in _points(rows, parameters.window, model, np.diag(model.basis)):
        yield _factorised_scores(model.divergences, model.weights, points)[skipped:]


def no_factorisation(rows: np.ndarray, parameters: Parameters) -> Iterator[Doubles]:
    """LIGHT_nf: one divergence over all the components. Rescaling each to [0, 1] changes it by a constant factor."""
    model, window = _without_edges(rows, parameters), parameters.window
    ranges = np.append(np.maximum(model.bounds[1] - model.bounds[0], 1e-30), 1)[:, None]
    reference = model.divergences.reference / ranges
    own = np.mean([_joint_kernel(point, reference) for point in np.ascontiguousarray(reference.T)])
    recent, with_reference, with_later = np.zeros_like(reference), np.zeros(window), np.zeros(window)
    count = 0
    for points, _ in _points(rows, window, model, model.basis):
        for point in points / ranges.T:
            here, count = count % window, count + 1
            recent[:, here] = point
            kernels = _joint_kernel(point, recent)
            with_later += kernels
            with_later[here], with_reference[here] = kernels[here] / 2, _joint_kernel(point, reference).sum()
            if count >= window:
                yield np.array([own + 2 * (with_later.sum() - with_reference.sum()) / window**2])


def _without_edges(rows: np.ndarray, parameters: Parameters) -> paper.Model:
    reference = rows[: parameters.window].astype(np.float64)
    centre = paper.centre_in_place(reference)
    basis = sampled_pca(reference, parameters.sampled_columns, parameters.variance_share)
    return paper.factorised(reference, centre, basis, np.empty((0, 2), np.int64))


def _points(rows: np.ndarray, window: int, model: paper.Model, basis: Doubles) -> Iterator[tuple[Singles, int]]:
    """Blocks of `paper.locate`'s points, and how many of each come before the test window is full.

    A basis of one dimension is a diagonal.
    """
    for start in range(window, len(rows), 50):
        centred = rows[start : start + 50] - model.centre
        projected = centred * basis if basis.ndim == 1 else centred @ basis.T
        points = np.ones((len(centred), len(basis) + 1), np.float32)
        points[:, :-1] = model.bounds[1] - projected.clip(*model.bounds)
        yield points, max(0, 2 * window - 1 - start)


def _factorised_scores(state: Divergences, weights: Doubles, points: Singles) -> Doubles:
    scores = np.empty(len(points))
    for index, point in enumerate(points):
        push(state, point)
        scores[index] = weights @ state.values
    return scores


@kernel
def _joint_kernel(point: Doubles, others: Doubles) -> Doubles:
    """The product of V - max(y_a, y_b) over the coordinates; `others` has shape (coordinates, points)."""
    products = np.ones(others.shape[1])
    for coordinate in range(len(point)):
        for other in range(len(products)):
            products[other] *= min(point[coordinate], others[coordinate, other])
    return products
