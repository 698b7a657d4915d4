"""The maximum spanning tree over the components, by their quadratic dependence."""

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers, lean_kernel
from shiftlight._detection.light.projection import signs


def dependence(points: Doubles, sketches: int, groups: int) -> Doubles:
    """Estimate ∫∫ (P(a, b) - P(a) P(b))² for each pair of columns of `points`.

    The integral is Σ K_i ∘ K_j / m², with K_i[a, b] = -max(y_ia, y_ib) doubly centred. For a vector u of random
    signs, (K_i u) · (K_j u) is an unbiased estimate of that sum; this is the median of `groups` means of `sketches`.
    """
    columns = np.ascontiguousarray(points.T)
    orders, sketched = np.argsort(columns), np.empty((len(columns), len(points), sketches))
    means = []
    for vectors in signs(groups * sketches * len(points)).reshape(groups, len(points), sketches):
        _sketch(columns, orders, vectors - vectors.mean(axis=0), np.empty((2, sketches)), sketched)
        flat = sketched.reshape(len(columns), -1)
        means.append(flat @ flat.T / (sketches * len(points) ** 2))
    return np.asarray(np.median(means, axis=0) if groups > 1 else means[0])


@lean_kernel
def _sketch(columns: Doubles, orders: Integers, vectors: Doubles, scratch: Doubles, out: Doubles) -> None:
    """Each column's K u for centred u, in O(m): from one sorted row to the next it falls by gap x running sum."""
    running, total = scratch[0], scratch[1]
    for c in range(len(columns)):
        values, order, product = columns[c], orders[c], out[c]
        running[:], total[:], product[order[0]] = 0, 0, 0
        for rank in range(1, len(order)):
            before, row = order[rank - 1], order[rank]
            for s in range(len(running)):
                running[s] += vectors[before, s]
                product[row, s] = product[before, s] - (values[row] - values[before]) * running[s]
                total[s] += product[row, s]
        for row in range(len(order)):
            for s in range(len(total)):
                product[row, s] -= total[s] / len(order)


def spanning_tree(weights: Doubles) -> Integers:
    """The edges, shape (nodes - 1, 2), by Prim's algorithm; scipy's would read a weight of zero as no edge."""
    best, nearest = weights[0].copy(), np.zeros(len(weights), np.int64)
    edges = np.empty((len(weights) - 1, 2), np.int64)
    _grow(weights, best, nearest, edges)
    return edges


@lean_kernel
def _grow(weights: Doubles, best: Doubles, nearest: Integers, edges: Integers) -> None:
    """`best` is each node's heaviest edge to the tree, and `nearest` its other end: -1 for a node in the tree."""
    nearest[0] = -1
    for edge in range(len(edges)):
        node = -1
        for other in range(len(best)):
            if nearest[other] >= 0 and (node < 0 or best[other] > best[node]):
                node = other
        edges[edge, 0], edges[edge, 1], nearest[node] = nearest[node], node, -1
        for other in range(len(best)):
            if nearest[other] >= 0 and weights[node, other] > best[other]:
                best[other], nearest[other] = weights[node, other], node
