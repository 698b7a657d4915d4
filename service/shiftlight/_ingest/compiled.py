"""How the kernels of the sample path are compiled, and the array types that they take."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

#: An array with named fields, or one of its elements.
Table = Any
Integers = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
#: Of this file and of those that hold kernels.
_CHECKSUM = zlib.crc32(b"".join(source for source in _SOURCES if b"@kernel" in source))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing. Its arithmetic is exact, and its integers wrap around."""
    # numba renews a cached kernel only when its own file changes, but it holds kernels and constants of others.
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    options = {"nogil": True, "forceinline": True, "no_cfunc_wrapper": True, "_nrt": False}
    compile = partial(numba.njit, function, error_model="numpy", **options)
    try:
        compiled = compile(cache=True)
    except RuntimeError:  # no folder can be written, so every start compiles
        compiled = compile()
    # numba would compile a kernel once more for each constant that another passes to it.
    template = compiled.get_call_template
    compiled.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    return cast(Function, compiled)


def awaits_caching(compiled: Any) -> bool:
    """Whether the kernel has a folder to be cached in, and is not there yet."""
    folder = compiled.stats.cache_path
    return folder is not None and not any(Path(folder).glob(f"*.{compiled.__name__}_{_CHECKSUM:08x}*"))
