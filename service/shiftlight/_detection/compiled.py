"""How kernels are compiled, and the array types that they take."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
#: Kernels write constants as Single(1): a bare 1.0 would turn the whole expression into float64.
Single = np.float32

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        # numba renews a cached kernel only when its own file changes, but it holds kernels and constants of others.
        # The cache goes by name, so with this an upgrade in place never runs the code of the release before.
        function.__qualname__ += f"_{_SOURCE_CHECKSUM:08x}"
        # The numpy error model drops the check for a zero divisor, which would keep loops from being vectorised.
        # Without inlining, a fresh kernel calls one build of its callee and a cached kernel another, which adds in
        # another order: a worker that had just compiled would round differently from the one that replays its input.
        compile = partial(numba.njit, function, error_model="numpy", no_cfunc_wrapper=True, forceinline=True, **options)
        try:
            return cast(Function, compile(cache=True))
        except RuntimeError:  # no folder can be written, so every start compiles
            return cast(Function, compile())

    return decorate


_REORDER = {"reassoc", "contract", "nsz"}
#: May meet NaN, and may allocate.
kernel = _compiler(fastmath=_REORDER)
#: May meet NaN. It allocates nothing, so it runs without numba's reference counts, which cost more than a short loop.
lean_kernel = _compiler(fastmath=_REORDER, _nrt=False)
#: Lean, and sees finite numbers only, so that a minimum or a maximum is one instruction.
finite_kernel = _compiler(fastmath=_REORDER | {"nnan", "ninf"}, _nrt=False)
#: Finite, and called by kernels only. To take a whole model from Python would cost more to compile than the rest of it.
inner_kernel = _compiler(fastmath=_REORDER | {"nnan", "ninf"}, _nrt=False, no_cpython_wrapper=True)


def unchecked(compiled: Function) -> Function:
    """The one build of a kernel, for arguments whose types numba has seen it take.

    Numba otherwise inspects every array at each call, which for a whole model takes longer than a row does.
    """
    builds = getattr(compiled, "overloads", {})
    # An ordered dict's own `values` would hash the types, which is as slow.
    return cast(Function, next(iter(dict.values(builds))).entry_point) if len(builds) == 1 else compiled
