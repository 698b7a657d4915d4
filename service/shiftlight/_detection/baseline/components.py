"""LIGHT's transform, kept up to date: the directions in which the whitened signals move together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftlight._detection.compiled import Single, Singles, finite_kernel
from shiftlight._detection.light.projection import combine, project, signs
from shiftlight._detection.means import clipped

COMPONENTS = 10
#: The basis learns from this many rows at a time, and remembers about MEMORY such batches.
BATCH, MEMORY = 64, 32
#: A whitened value is clipped at this many noises before it meets the other signals.
CLIP = 5.0
#: The batch holds whole numbers of this part of a noise, in half the bytes of a float.
GRAIN = 2.0**-10
#: So it has room for this many noises. Only what is foretold of a held signal can be more.
ROOM = 30.0


class Components(NamedTuple):
    basis: Singles  # (COMPONENTS, signals): orthonormal rows, the strongest first; those not in use are zero
    batch: NDArray[np.int16]  # (BATCH, signals): a ring of the latest whitened rows, in grains
    residual: Singles  # what the other signals leave unexplained of the latest


@finite_kernel
def explain(
    components: Components, row: Singles, held: Singles, holding: bool, index: int, used: int, point: Singles
) -> None:
    """Write a whitened row's coordinates into `point`, and its residual under the first `used` components.

    A signal that an open change has `held` stands at what the others foretell, or its fault would show in theirs.
    The `row` is overwritten.
    """
    basis, batch, residual = components
    for j in range(len(row)):
        residual[j] = value = clipped(row[j], Single(CLIP))
        row[j] = value * (Single(1) - held[j])
    project(basis, row, point)
    if holding:
        for j in range(len(held)):
            if held[j] > 0:
                foretold = leverage = Single(0)
                for c in range(used):
                    foretold, leverage = foretold + point[c] * basis[c, j], leverage + basis[c, j] * basis[c, j]
                row[j] = foretold / max(Single(1) - leverage, Single(0.2))
        project(basis, row, point)
    combine(basis[:used], point, residual)
    kept = batch[index % BATCH]
    for j in range(len(row)):
        kept[j] = np.int32(clipped(row[j], Single(ROOM)) * Single(1 / GRAIN))


def rows_of(components: Components) -> Singles:
    """The batch, in noises."""
    return components.batch * Single(GRAIN)


def unexplained(basis: Singles, batch: Singles) -> Singles:
    """Each signal's mean residual under a basis that was fitted to this very batch, and so flatters it by a fifth."""
    return np.asarray(Single(1.2) * np.abs(batch - batch @ basis.T @ basis).mean(axis=0))


def refit(basis: Singles, variances: Singles, batch: Singles, batches: int) -> Singles:
    """One step of subspace iteration on the batch and on what the earlier `batches` left.

    Updates the basis and its `variances` in place. Returns the matrix that takes old coordinates to new ones.
    """
    gain = Single(1 / min(batches + 1, MEMORY))
    old = basis.copy()
    # A fixed mix of the rows seeds the components that are not in use, whatever the order of the signals.
    left = signs(COMPONENTS * BATCH).reshape(COMPONENTS, BATCH).astype(Single)
    for _ in range(1 if variances[0] else 4):
        coordinates = basis @ batch.T
        unused = ~basis.any(axis=1)
        coordinates[unused] = left[unused]
        image = (gain / BATCH * coordinates) @ batch + ((1 - gain) * variances)[:, None] * old
        squares, rotation = np.linalg.eigh((image @ image.T).astype(np.float64))
        lengths = np.sqrt(np.maximum(squares[::-1], 0))
        real = lengths > 3e-3 * lengths[0]
        basis[:] = (rotation.T[::-1] * (real / np.where(real, lengths, 1))[:, None]).astype(Single) @ image
    variances[:] = lengths * real
    return np.asarray(basis @ old.T)
