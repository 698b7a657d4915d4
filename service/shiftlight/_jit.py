"""What the kernels of the detector and those of the readers share: how numba compiles and caches them."""

import zlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def checksum(sources: Iterable[bytes]) -> str:
    """Of these sources and of this file."""
    return f"{zlib.crc32(b''.join([Path(__file__).read_bytes(), *sources])):08x}"


def jit(function: Function, version: str, **options: Any) -> Function:
    """Compile it at its first call. `version` is the `checksum` of all the files that it may depend on."""
    # numba renews a cached kernel only when its own file changes, but it holds kernels and constants of others.
    # The cache goes by name, so with this an upgrade in place never runs the code of the release before.
    function.__qualname__ += f"_{version}"
    # The numpy error model drops the check for a zero divisor, which would keep loops from being vectorised.
    # Without inlining, a fresh kernel calls one build of its callee and a cached kernel another, which adds in
    # another order: a worker that had just compiled would round differently from the one that replays its input.
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True} | options
    compile = partial(numba.njit, function, **options)
    try:
        compiled = compile(cache=True)
    except RuntimeError:  # no folder can be written, so every start compiles
        compiled = compile()
    if compiled is not function:  # as it is with the JIT off
        # numba would compile a kernel once more for each constant that another passes to it.
        template = compiled.get_call_template
        compiled.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    return cast(Function, compiled)
