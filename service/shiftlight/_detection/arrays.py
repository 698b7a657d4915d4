"""State that is a named tuple of arrays whose last axis counts signals. Zeros stand for a signal that is new."""

from typing import TypeVar

import numpy as np

from shiftlight._detection.compiled import Flags, Integers

PerSignal = TypeVar("PerSignal", bound=tuple[np.ndarray, ...])


def reshaped(array: np.ndarray, kept: Integers, added: int, fill: float = 0) -> np.ndarray:
    """Along the last axis: the `kept` entries, then `added` new ones."""
    shape = (*array.shape[:-1], len(kept) + added)
    result = np.full(shape, fill, array.dtype) if fill else np.zeros(shape, array.dtype)  # zeros cost nothing yet
    result[..., : len(kept)] = array if len(kept) == array.shape[-1] else array[..., kept]
    return result


def selected(part: PerSignal, kept: Integers, added: int) -> PerSignal:
    return type(part)(*(reshaped(array, kept, added) for array in part))


def clear(part: tuple[np.ndarray, ...], signals: Flags | Integers) -> None:
    for array in part:
        array[..., signals] = 0


def empty(kind: type[PerSignal], dtype: type, **special: np.ndarray) -> PerSignal:
    """With no signals. A field is one number a signal, unless it is given."""
    return kind(*(special.get(name, np.zeros(0, dtype)) for name in kind._fields))  # type: ignore[attr-defined]
