"""Python's own containers as Rows: sequences, arrays, mappings and data frames."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, tzinfo
from numbers import Real
from typing import Any

import numpy as np

from shiftlight._errors import InputError
from shiftlight._ingest.times import TIME_FIELDS, parse_time
from shiftlight._ingest.values import read_cell
from shiftlight._rows import Rows


def row_of(row: Any, zone: tzinfo = UTC) -> Rows:
    if isinstance(row, np.ndarray) and row.dtype.kind in "fiu" and row.ndim == 1 and not np.ma.isMaskedArray(row):
        return Rows(None, row[None])
    if hasattr(row, "items"):
        cells = list(_flattened(row, ""))
        clocks = {
            name: times for name, cell in cells if name in TIME_FIELDS and (times := _times([cell], zone)) is not None
        }
        cells = [(name, cell) for name, cell in cells if name not in clocks]
        rows = _table(_distinct([name for name, _ in cells]), [[cell for _, cell in cells]])
        rows.times = next((clocks[name] for name in TIME_FIELDS if name in clocks), None)
        return rows
    if isinstance(row, np.ndarray | Real):
        row = np.atleast_1d(np.asanyarray(row)).tolist()
    if not isinstance(row, Sequence) or isinstance(row, str | bytes):
        raise InputError(f"a row is a sequence, an array or a mapping, not {type(row).__name__}")
    return _table(None, [row])


def rows_of(rows: Any, zone: tzinfo = UTC) -> list[Rows]:
    if hasattr(rows, "columns") and hasattr(rows, "to_numpy"):
        return [_frame(rows, zone)]
    if not isinstance(rows, Sequence):
        rows = np.asanyarray(rows) if hasattr(rows, "__array__") else list(rows)
    if isinstance(rows, np.ndarray):
        if rows.ndim != 2:
            raise InputError(f"rows have shape {rows.shape}; expected (rows, columns), as in rows.reshape(-1, 1)")
        plain = rows.dtype.kind in "fiu" and not np.ma.isMaskedArray(rows)
        return [Rows(None, np.asarray(rows)) if plain else _table(None, rows.tolist())] if len(rows) else []
    if any(isinstance(row, Real) for row in rows[:1]):
        raise InputError("expected a list of rows, and got a list of numbers; one row goes to update()")
    return [row_of(row, zone) for row in rows]


def _frame(frame: Any, zone: tzinfo) -> Rows:
    """The rows' times are a column with a time's name, else the first column of dates, else an index of dates."""
    _distinct([str(label) for label in frame.columns])
    named = {
        name: stamps
        for name in TIME_FIELDS
        if name in frame.columns
        and not _is_dates(frame[name])
        and (stamps := _times(frame[name].to_list(), zone)) is not None
    }
    labels = [label for label in frame.columns if label not in named]
    names = tuple(map(str, labels))
    values, clocks = np.full((len(frame), len(names)), np.nan), []
    texts: dict[int, Sequence[str | None]] = {}
    for position, label in enumerate(labels):
        column = frame[label].to_numpy()
        if column.dtype.kind in "fiu":
            values[:, position] = column
        elif _is_dates(frame[label]):
            clocks.append(frame[label])
        else:
            table = _table((names[position],), [[cell] for cell in column])
            values[:, position] = table.values[:, 0]
            if table.texts:
                texts[position] = table.texts[0]
    if hasattr(getattr(frame, "index", None), "tz"):
        clocks.append(frame.index)
    times = np.asarray(clocks[0], "datetime64[ns]").view(np.int64) if clocks else None
    return Rows(names, values, next(iter(named.values()), times), texts)


def _is_dates(column: Any) -> bool:
    return bool(column.to_numpy().dtype.kind == "M" or hasattr(column.dtype, "tz"))


def _times(cells: Sequence[Any], zone: tzinfo) -> Any:
    """None unless each cell is a time. A message would be refused, but here the field stays a column like any other."""
    try:
        return np.array([parse_time(_plain_time(cell), "auto", zone) for cell in cells], np.int64)
    except InputError:
        return None


def _plain_time(cell: Any) -> Any:
    return str(cell) if isinstance(cell, np.datetime64) else cell.item() if isinstance(cell, np.generic) else cell


def _flattened(row: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, cell in row.items():
        if isinstance(cell, Mapping):
            yield from _flattened(cell, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", cell


def _distinct(names: list[str]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise InputError(f"two columns are named {next(name for name in names if names.count(name) > 1)!r}")
    return tuple(names)


def _table(names: tuple[str, ...] | None, rows: Sequence[Sequence[Any]]) -> Rows:
    values = np.full((len(rows), len(rows[0]) if rows else len(names or ())), np.nan)
    texts: dict[int, list[str | None]] = {}
    for index, row in enumerate(rows):
        for position, cell in enumerate(row):
            try:
                value = cell if type(cell) is float else read_cell(cell)
            except InputError:
                column, kind = names[position] if names else position, type(cell).__name__
                raise InputError(f"column {column!r} holds a {kind}; expected a number, text or None") from None
            if isinstance(value, str):
                if position not in texts:
                    texts[position] = [None] * len(rows)
                texts[position][index] = value
            else:
                values[index, position] = value
    return Rows(names, values, None, texts)
