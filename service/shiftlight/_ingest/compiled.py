"""How the kernels of the sample path are compiled, and the array types that they take."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from shiftlight._jit import Function, checksum, jit

#: An array with named fields, or one of its elements.
Table = Any
Integers = NDArray[Any]

_SOURCES = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
#: Of this file and of those that hold kernels.
_VERSION = checksum(source for source in _SOURCES if b"@kernel" in source)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing. Its arithmetic is exact, and its integers wrap around."""
    return jit(function, _VERSION, nogil=True, _nrt=False)


def awaits_caching(compiled: Any) -> bool:
    """Whether the kernel has a folder to be cached in, and is not there yet."""
    folder = compiled.stats.cache_path
    return folder is not None and not any(Path(folder).glob(f"*.{compiled.__name__}_{_VERSION}*"))
