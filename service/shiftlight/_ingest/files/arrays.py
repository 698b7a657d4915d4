"""NumPy's .npy files. Nothing in them is ever unpickled."""

import io
import math
import tempfile
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from shiftlight._errors import InputError
from shiftlight._ingest.files import typed
from shiftlight._ingest.files.block import Block
from shiftlight._ingest.files.source import CHUNK_BYTES, Source
from shiftlight._limits import Limits
from shiftlight._rows import Rows

MAGIC = b"\x93NUMPY"


def read(source: Source, chunks: Iterator[bytes], limits: Limits) -> Iterator[Block]:
    start = io.BytesIO(next(chunks))
    shape, by_column, dtype = _header(start)
    width = math.prod(shape[1:])
    limits.check("max_columns", len(dtype.names or ()) or width)
    limits.check("max_message_bytes", width * dtype.itemsize)
    source.tell(f"a NumPy array of {dtype if dtype.names is None else 'records'}, shape {shape}")
    pieces = _column_major if by_column and width > 1 else _row_major
    done = 0
    for values in pieces(start.read(), chunks, shape[0], width, dtype):
        if dtype.names:
            rows = typed.rows(dtype.names, [values[name][:, 0] for name in dtype.names])
        else:
            rows = Rows(None, np.ascontiguousarray(values, np.float32 if dtype == np.float32 else np.float64))
        yield Block(rows, range(done + 1, done + len(values) + 1), "row")
        done += len(values)
    if done < shape[0]:
        raise InputError(f"the array is cut short: its header promises {shape[0]:,} rows")


def _header(start: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            reader = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
            shape, by_column, dtype = reader(start, max_header_size=CHUNK_BYTES // 2)
    except Exception as error:  # numpy hands the header to Python's own parser, which fails in many ways
        raise InputError(f"the .npy header is damaged ({str(error)[:100]})") from None
    if dtype.names:
        usable = len(shape) == 1 and all(dtype[name].kind in "biufSUM" for name in dtype.names) and dtype.itemsize
    else:
        usable = len(shape) in (1, 2) and dtype.kind in "biuf"
    if not usable or min(shape) < 1:
        raise InputError(f"the array holds {dtype} in shape {shape}; expected numbers in shape (rows, columns)")
    return shape, by_column, dtype


def _row_major(
    rest: bytes, chunks: Iterator[bytes], rows: int, width: int, dtype: np.dtype[Any]
) -> Iterator[NDArray[Any]]:
    row_bytes = width * dtype.itemsize
    while rows:
        if count := min(rows, len(rest) // row_bytes):
            yield np.frombuffer(rest, dtype, count * width).reshape(count, width).copy()
            rest, rows = rest[count * row_bytes :], rows - count
        elif (chunk := next(chunks, None)) is not None:
            rest += chunk
        else:
            return


def _column_major(
    rest: bytes, chunks: Iterator[bytes], rows: int, width: int, dtype: np.dtype[Any]
) -> Iterator[NDArray[Any]]:
    """What `DataFrame.to_numpy()` often saves. A row is spread over the whole file, so that goes to disk first."""
    with tempfile.TemporaryFile() as spool:
        spool.write(rest)
        spool.writelines(chunks)
        if spool.tell() < rows * width * dtype.itemsize:
            return
        step = max(1, 32 * CHUNK_BYTES // (width * dtype.itemsize))
        for first in range(0, rows, step):
            piece = np.empty((width, min(step, rows - first)), dtype)
            for at, column in enumerate(piece):
                spool.seek((at * rows + first) * dtype.itemsize)
                spool.readinto(column.view(np.uint8).data)
            yield piece.T
