"""The reference transform: PCA on a sample of the columns."""

from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel

Real = TypeVar("Real", np.float32, np.float64)


def sampled_pca(centred: NDArray[Real], sampled_columns: int, variance_share: float) -> NDArray[Real]:
    """An orthonormal basis of shape (components, columns) for rows of shape (rows, columns).

    The columns of largest variance give the left singular vectors U that keep `variance_share` of their variance.
    """
    energy = np.einsum("ij,ij->j", centred, centred)
    sample = centred[:, np.argsort(-energy, kind="stable")[:sampled_columns]]
    variances, vectors = np.linalg.eigh(sample.T @ sample)
    kept = np.cumsum(np.maximum(variances[::-1], 0))
    count = int(np.searchsorted(kept, variance_share * kept[-1] * (1 - 1e-6))) + 1
    return _upright(_basis_of(centred, sample @ vectors[:, ::-1][:, :count]))


def _basis_of(centred: NDArray[Real], left: NDArray[Real]) -> NDArray[Real]:
    """Orthonormalise AᵀU. The paper's V = AᵀUΣ has these directions and the wrong lengths."""
    return np.linalg.qr((left.T @ centred).T)[0].T


def _upright(basis: NDArray[Real]) -> NDArray[Real]:
    """Make each component's greatest loading positive: the sign that LAPACK gives depends on the columns' order."""
    greatest = np.take_along_axis(basis, np.abs(basis).argmax(axis=1, keepdims=True), axis=1)
    return np.ascontiguousarray(np.where(greatest < 0, -basis, basis))


@finite_kernel
def dot(shorter: Singles, other: Singles) -> Single:
    total = Single(0)
    for j in range(len(shorter)):
        total += shorter[j] * other[j]
    return total


@finite_kernel
def project(basis: Singles, row: Singles, out: Singles) -> None:
    """Write the row's coordinates."""
    grouped = len(basis) - len(basis) % 5
    for c in range(0, grouped, 5):
        out[c], out[c + 1], out[c + 2], out[c + 3], out[c + 4] = _five_dots(basis[c:], row)
    for c in range(grouped, len(basis)):
        out[c] = dot(basis[c], row)


@finite_kernel
def combine(basis: Singles, coordinates: Singles, out: Singles) -> None:
    """Subtract from `out` the row that has these coordinates."""
    grouped = len(basis) - len(basis) % 5
    for c in range(0, grouped, 5):
        five = basis[c:]
        v, w, x, y, z = coordinates[c], coordinates[c + 1], coordinates[c + 2], coordinates[c + 3], coordinates[c + 4]
        for j in range(len(out)):
            out[j] -= v * five[0, j] + w * five[1, j] + x * five[2, j] + y * five[3, j] + z * five[4, j]
    for c in range(grouped, len(basis)):
        coordinate = coordinates[c]
        for j in range(len(out)):
            out[j] -= coordinate * basis[c, j]


@finite_kernel
def _five_dots(basis: Singles, row: Singles) -> tuple[Single, Single, Single, Single, Single]:
    """Loads bound the speed of a projection, so five components share one pass over the row."""
    v = w = x = y = z = Single(0)
    for j in range(len(row)):
        v += basis[0, j] * row[j]
        w += basis[1, j] * row[j]
        x += basis[2, j] * row[j]
        y += basis[3, j] * row[j]
        z += basis[4, j] * row[j]
    return v, w, x, y, z


@lru_cache(maxsize=8)
def signs(count: int) -> Doubles:
    """The same random signs every time: numpy promises that a bit generator's raw stream never changes."""
    values = np.where(np.random.PCG64(0).random_raw(count) & 1, 1.0, -1.0)
    values.flags.writeable = False
    return values
