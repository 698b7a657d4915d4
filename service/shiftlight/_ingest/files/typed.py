"""Columns that carry their own types, as Parquet's and NumPy's do, gathered into rows."""

from collections.abc import Container, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.files import cells
from shiftlight._rows import Rows


def rows(names: tuple[str, ...], columns: Sequence[NDArray[Any]], in_utc: Container[int] = ()) -> Rows:
    """`in_utc` holds the positions of the columns of times that have a zone."""
    values = np.full((len(names), len(columns[0])), np.nan)
    texts = {}
    for at, column in enumerate(columns):
        if column.dtype.kind in "iuf":
            values[at] = column
        elif column.dtype.kind == "M":
            stamps = np.datetime_as_string(column, timezone="UTC" if at in in_utc else "naive")
            texts[at] = [cells.text(stamp) for stamp in stamps.tolist()]
        elif column.dtype.kind == "U":  # decoded here, since numpy trusts a damaged file's code points
            raw = np.ascontiguousarray(column, column.dtype.newbyteorder("<")).view(f"V{column.itemsize}").tolist()
            texts[at] = [cells.text(cell.decode("utf-32-le", "replace").rstrip("\0")) for cell in raw]
        elif any(isinstance(cell, Decimal) for cell in column):
            values[at] = [np.nan if cell is None else float(cell) for cell in column]
        else:
            texts[at] = [_text(cell) for cell in column.tolist()]
    return Rows(names, np.ascontiguousarray(values.T), texts=texts)


def _text(cell: object) -> str | None:
    return cells.text(cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell))
