"""The shared components and LIGHT's score on them, with whole matrices. Imports nothing from shiftlight."""

from itertools import combinations

import numpy as np

COMPONENTS, BATCH, MEMORY, REFERENCE, TEST = 10, 64, 32, 320, 160


def signs(*shape):
    return np.where(np.random.PCG64(0).random_raw(shape) % 2, 1.0, -1.0)


def refitted(basis, variances, batch, batches):
    """A step of subspace iteration, or four for a first basis. Returns the basis and its variances."""
    gain, remembered = 1 / min(batches + 1, MEMORY), variances[:, None] * basis
    for _ in range(1 if variances[0] else 4):
        coordinates = np.where(basis.any(axis=1, keepdims=True), basis @ batch.T, signs(COMPONENTS, BATCH))
        _, lengths, directions = np.linalg.svd(gain * coordinates @ batch / BATCH + (1 - gain) * remembered)
        count = np.count_nonzero(lengths > 3e-3 * lengths[0])
        basis, variances = np.zeros_like(basis), np.zeros(COMPONENTS)
        basis[:count], variances[:count] = directions[:count], lengths[:count]
    return basis, variances


def kernel(first, second):
    """Of each pair of points, in each coordinate: shape (coordinates, first, second)."""
    a, b = first.T[:, :, None], second.T[:, None, :]
    return (np.abs(a) + np.abs(b) - np.abs(a - b)) / 2


def correlation_time(series):
    series, total = series - series.mean(), 0.0
    for lag in range(1, len(series) // 2):
        correlation = series[lag:] @ series[:-lag] / max(series @ series, 1e-6)
        if correlation <= 2 / np.sqrt(len(series)):
            break
        total += correlation
    return 1 + 2 * total


def heaviest_tree(points):
    """Of all the trees over the columns, the one with the most sketched dependence."""
    vectors, nodes = signs(len(points), 16), range(points.shape[1])
    products = [np.maximum.outer(column, column) @ (vectors - vectors.mean(axis=0)) for column in points.T]
    sketches = [product - product.mean(axis=0) for product in products]
    # With four nodes or fewer, so many edges are a tree if they touch every node.
    choices = combinations(combinations(nodes, 2), len(nodes) - 1)
    trees = [edges for edges in choices if not edges or set(np.ravel(edges)) == set(nodes)]
    return max(trees, key=lambda edges: sum(np.sum(sketches[a] * sketches[b]) for a, b in edges))


class Light:
    """One reference window, and the test window that slides on from it."""

    def __init__(self, points, count, tuned):
        window = np.array(points[-REFERENCE - TEST :])[:, :count]
        self.count, self.frame = count, np.eye(count, COMPONENTS)
        self.centre, self.unit = np.median(window[:REFERENCE], axis=0), np.maximum(window[:REFERENCE].std(axis=0), 0.1)
        self.reference = reference = np.array([self._squashed(point) for point in window[:REFERENCE]])
        edges = sorted({*((c, c + 1) for c in range(count - 1)), *heaviest_tree(reference[:, count:])})
        self.terms = [[c] for c in range(count)] + [[a + by, b + by] for by in (0, count) for a, b in edges]
        self.within_reference = self._means(reference, reference)
        self.test, self.with_reference = [], []
        for point in window[REFERENCE:]:
            self._push(point)
        time, self.limits = max(map(correlation_time, reference.T)), []
        for term, within in zip(self.terms, self.within_reference, strict=True):
            noise = max(np.abs(reference[:, term].prod(axis=1)).mean() - within, 0.15 if term[0] < count else 0.03)
            multiple = tuned.joint_marginal if len(term) == 1 else tuned.joint_edge
            self.limits.append(noise * multiple * time * (1 / REFERENCE + 1 / TEST))

    def rotate(self, rotation):
        frame = self.frame @ rotation.T
        self.frame = frame / np.maximum(np.linalg.norm(frame, axis=1, keepdims=True), 0.1)

    def measure(self, coordinates):
        """The greatest edge and the greatest marginal, each against its limit."""
        self._push(self.frame @ coordinates)
        test, between = np.array(self.test[-TEST:]), np.mean(self.with_reference[-TEST:], axis=0)
        ratios = (self.within_reference - 2 * between + self._means(test, test)) / self.limits
        return max(ratios[self.count :], default=0), max(ratios[: self.count])

    def _squashed(self, point):
        z = (point - self.centre) / self.unit
        z /= np.sqrt(1 + z * z)
        return np.r_[z, np.abs(z) - 0.55]

    def _push(self, point):
        self.test.append(self._squashed(point))
        self.with_reference.append(self._means(self.test[-1][None], self.reference))

    def _means(self, first, second):
        kernels = kernel(first, second)
        return np.array([kernels[term].prod(axis=0).mean() for term in self.terms])
