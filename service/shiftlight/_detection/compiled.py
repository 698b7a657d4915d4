"""How kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np
from numba.core.compiler import Compiler
from numpy.typing import NDArray

from shiftlight._jit import Function, checksum, jit

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
#: Kernels write constants as Single(1): a bare 1.0 would turn the whole expression into float64.
Single = np.float32

_VERSION = checksum(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))


class _Vectorising(Compiler):  # type: ignore[misc]
    """Tells LLVM two things for which numba has no option."""

    def define_pipelines(self) -> Any:
        # No kernel writes through one argument what it also reads or writes through another. Without this promise,
        # no loop over more than a few arrays is vectorised.
        self.state.flags.noalias = True
        declare = self.state.targetctx.declare_function

        def declare_wide(module: Any, description: Any) -> Any:
            # On Intel's processors with AVX-512, LLVM would use half of each register. Others ignore this.
            function = declare(module, description)
            set.add(function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own `add` takes no such pair
            return function

        self.state.targetctx = self.state.targetctx.subtarget(declare_function=declare_wide)
        return super().define_pipelines()


def _compiler(**options: Any) -> Callable[[Function], Function]:
    return lambda function: jit(function, _VERSION, pipeline_class=_Vectorising, **options)


_REORDER = {"reassoc", "contract", "nsz"}
#: May meet NaN, may allocate, and rounds as numpy does. Inlined into the code that takes its arguments from Python, it
#: would be compiled twice.
kernel = _compiler(fastmath=False, forceinline=False)
#: May meet NaN. It allocates nothing, so it runs without numba's reference counts, which cost more than a short loop.
lean_kernel = _compiler(fastmath=_REORDER, _nrt=False)
#: Lean, and sees finite numbers only, so that a minimum or a maximum is one instruction.
finite_kernel = _compiler(fastmath=_REORDER | {"nnan", "ninf"}, _nrt=False)
#: Finite, and called by kernels only. To take its arguments from Python would cost more to compile than the rest of it.
inner_kernel = _compiler(fastmath=_REORDER | {"nnan", "ninf"}, _nrt=False, no_cpython_wrapper=True)


def unchecked(compiled: Function) -> Function:
    """The one build of a kernel, for arguments whose types numba has seen it take.

    Numba otherwise inspects every array at each call, which for a whole model takes longer than a row does.
    """
    builds = getattr(compiled, "overloads", {})
    # An ordered dict's own `values` would hash the types, which is as slow.
    return cast(Function, next(iter(dict.values(builds))).entry_point) if len(builds) == 1 else compiled
