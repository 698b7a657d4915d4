"""Rows of raw little-endian floats."""

import reprlib

import numpy as np

from shiftlight._errors import InputError
from shiftlight._limits import Limits
from shiftlight._rows import Rows

#: By media type.
DTYPES: dict[bytes, np.dtype[np.floating]] = {
    b"application/x-float32": np.dtype("<f4"),
    b"application/x-float64": np.dtype("<f8"),
}


def read_floats(value: bytes, media_type: bytes, width: bytes | None, time: int | None, limits: Limits) -> Rows:
    """`width` is the header shiftlight-width; without it the message is one row. Raises InputError."""
    dtype = DTYPES[media_type]
    count, rest = divmod(len(value), dtype.itemsize)
    if rest or not count:
        raise InputError(f"{len(value):,} bytes are not a whole number of {dtype.name} values", "shape")
    columns = count if width is None else _read_width(width)
    limits.check("max_columns", columns)
    if count % columns:
        raise InputError(f"{count:,} values do not fill rows of shiftlight-width {columns:,}", "shape")
    values = np.frombuffer(value, dtype).reshape(-1, columns)
    return Rows(None, values, None if time is None else np.full(len(values), time, np.int64))


def _read_width(header: bytes) -> int:
    digits = header.strip()
    if not (digits.isdigit() and len(digits) < 20 and int(digits)):
        raise InputError(f"shiftlight-width is {reprlib.repr(header)}; expected a positive number, as text", "shape")
    return int(digits)
