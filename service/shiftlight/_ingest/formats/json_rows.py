"""Whole rows in JSON: named values, positional values, a flat object, or a table."""

import math
from collections.abc import Collection
from datetime import datetime, tzinfo
from itertools import starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftlight._errors import InputError
from shiftlight._ingest.formats.connect import WRITTEN
from shiftlight._ingest.items import Row, packer, positions
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.times import TIME_FIELDS, parse_time
from shiftlight._ingest.values import read_cell, read_name, read_names
from shiftlight._limits import Limits
from shiftlight._rows import Rows

_NUMBERS = frozenset({float, int})
_NESTED = frozenset({dict, list})
#: Names that the cache of columns may hold, a long one counting as several: about 50 MB.
_CACHE_SIZE = 500_000


class RowReader:
    def __init__(self, options: IngestOptions, limits: Limits, zone: tzinfo) -> None:
        self._zone = zone
        self._limits = limits
        self._unit = options.time_unit
        self._stream_by = options.stream_by
        self._timed = options.time_column != "none"
        self._time_column = options.time_column if self._timed else None
        self._time_fields = TIME_FIELDS if self._timed else ()
        self._known: dict[tuple[object, ...], tuple[str, ...]] = {}
        self._known_size = 0

    def split(self, document: dict[str, Any]) -> list[dict[str, Any]]:
        """A table with columns of `stream_by`, as a table for each stream, with those columns as its fields."""
        if not self._stream_by or not isinstance(names := document.get("columns"), list):
            return [document]
        body = "rows" if "rows" in document else "values"
        rows, times = document.get(body), document.get("times")
        naming = {name: names.index(name) for name in self._stream_by if name in names}
        if not (naming and isinstance(rows, list) and rows):
            return [document]
        rows = rows if isinstance(rows[0], list) else [rows]
        fits = all(isinstance(row, list) and len(row) == len(names) for row in rows)
        if not (fits and (times is None or (isinstance(times, list) and len(times) == len(rows)))):
            return [document]  # `read` says what is wrong with it
        kept = [at for at in range(len(names)) if at not in naming.values()]
        members: dict[str, list[int]] = {}
        for index, row in enumerate(rows):
            members.setdefault(repr([row[at] for at in naming.values()]), []).append(index)
        return [
            document
            | {name: rows[indices[0]][at] for name, at in naming.items()}
            | {
                "columns": [names[at] for at in kept],
                body: [[rows[index][at] for at in kept] for index in indices],
                "times": times and [times[index] for index in indices],
            }
            for indices in members.values()
        ]

    def read(self, document: dict[str, Any], stream: str, time: int | None) -> tuple[str, Row | Rows]:
        """`stream` and `time` apply where the document gives none. Takes the document apart; raises InputError."""
        if (written := document.pop(WRITTEN, None)) is not None:
            time = parse_time(written, "ms")
        stream = self._stream(document, stream)
        stamp = self._take_time(document)
        values, rows = document.get("values", document), document.get("rows")
        if isinstance(document.get("columns"), list) and values is document and not isinstance(rows, list):
            raise InputError("columns must come with rows, an array of arrays", "shape")
        if isinstance(values, dict) and not isinstance(rows, list):
            kinds = {*map(type, values.values())}
            if stamp is None and datetime in kinds and self._timed:
                # Avro and Connect mark a timestamp by its type, whatever its name.
                stamp = values.pop(next(name for name, value in values.items() if type(value) is datetime))
            names, cells = (tuple(values), values.values()) if _NESTED.isdisjoint(kinds) else self._flatten(values)
            return stream, self._row(names, cells, self._time(stamp, time), numeric=kinds <= _NUMBERS)
        if isinstance(rows, list):
            return stream, self._table(document, rows, self._time(stamp, time))
        if not isinstance(values, list):
            raise InputError("values must be an object or an array", "shape")
        if values and isinstance(values[0], list):
            return stream, self._table(document, values, self._time(stamp, time))
        if "columns" in document:
            return stream, self._table(document, [values], self._time(stamp, time))
        return stream, self._row(self._header(document, len(values)), values, self._time(stamp, time))

    def read_numbers(
        self, document: dict[str, Any], values: NDArray[np.float64], stream: str, time: int | None
    ) -> tuple[str, Rows] | None:
        """As `read`, of a table whose rows are given apart. None where a column may name a time or a stream."""
        stream, time = self._stream(document, stream), self._time(self._take_time(document), time)
        names = self._header(document, values.shape[1])
        if any(field in names for field in (self._time_column, *self._time_fields, *self._stream_by)):
            return None
        stamps = document.get("times") if self._timed else None
        return stream, Rows(self._columns(names), values, self._times(stamps, len(values), time))

    def _stream(self, document: dict[str, Any], default: str) -> str:
        given = document.pop("stream", None)
        if parts := [part for field in self._stream_by if (part := _take(document, field)) not in (None, "")]:
            given = "/".join(read_name(part, self._limits) for part in parts)
        return default if given in (None, "") else read_name(given, self._limits)

    def _take_time(self, document: dict[str, Any]) -> Any:
        """Takes out every time field, so that none is watched as a counter, and gives the first."""
        stamps = [_take(document, self._time_column)] if self._time_column else []
        stamps += [document.pop(name) for name in self._time_fields if name in document]
        return next((stamp for stamp in stamps if stamp not in (None, "")), None)

    def _time(self, stamp: Any, default: int | None) -> int | None:
        return default if stamp is None else parse_time(stamp, self._unit, self._zone)

    def _header(self, document: dict[str, Any], width: int) -> tuple[object, ...]:
        if (names := document.get("columns")) is None:
            self._limits.check("max_columns", width)
            return positions(width)
        if not isinstance(names, list) or not _NESTED.isdisjoint(map(type, names)):
            raise InputError("columns must be an array of names", "shape")
        if len(names) != width:
            raise InputError(f"there are {len(names):,} columns, but a row has {width:,} values", "shape")
        return tuple(map(str, names))

    def _flatten(self, values: dict[str, Any]) -> tuple[tuple[str, ...], list[Any]]:
        names: list[str] = []
        cells: list[Any] = []
        stack: list[tuple[str, Any]] = [("", iter(values.items()))]
        while stack:
            prefix, members = stack[-1]
            for key, value in members:
                if len(name := f"{prefix}{key}") > self._limits.max_name_bytes:
                    read_name(name, self._limits)
                if type(value) in _NESTED:
                    stack.append((name + ".", iter(value.items()) if type(value) is dict else enumerate(value)))
                    break
                names.append(name)
                cells.append(value)
                if len(names) > self._limits.max_columns:
                    self._limits.check("max_columns", len(names))
            else:
                stack.pop()
        return tuple(names), cells

    def _columns(self, names: tuple[object, ...]) -> tuple[str, ...]:
        """Equal names give the same tuple object, which later steps compare by identity."""
        if (columns := self._known.get(names)) is None:
            columns = read_names(names, self._limits)
            self._known_size += len(columns) + len("".join(columns)) // 64
            if self._known_size > _CACHE_SIZE:
                self._known, self._known_size = {}, 0
            self._known[names] = columns
        return columns

    def _row(self, names: tuple[object, ...], values: Collection[Any], time: int | None, numeric: bool = False) -> Row:
        columns, pack = self._columns(names), packer(len(names))
        if numeric or _NUMBERS.issuperset(map(type, values)):
            return Row(columns, pack(*values), time)
        cells = [value if type(value) is float else read_cell(value) for value in values]
        texts = {position: cell for position, cell in enumerate(cells) if type(cell) is str}
        for position in texts:
            cells[position] = math.nan
        return Row(columns, pack(*cells), time, texts or None)

    def _table(self, document: dict[str, Any], rows: list[Any], time: int | None) -> Rows:
        if {*map(type, rows)} != {list}:
            raise InputError("rows must be an array of one or more arrays", "shape")
        if len(widths := {*map(len, rows)}) > 1:
            raise InputError(f"the rows differ in length, from {min(widths):,} to {max(widths):,} values", "shape")
        names = self._header(document, widths.pop())
        stamps = document.get("times") if self._timed else None
        for field in reversed((self._time_column, *self._time_fields)):
            if field in names:
                at = names.index(field)
                names, stamps = names[:at] + names[at + 1 :], [row.pop(at) for row in rows]
        columns = self._columns(names)
        values, texts = _cells(rows)
        return Rows(columns, values, self._times(stamps, len(rows), time), texts)

    def _times(self, stamps: Any, count: int, default: int | None) -> Any:
        if stamps is None:
            return None if default is None else np.full(count, default, np.int64)
        if not isinstance(stamps, list) or len(stamps) != count:
            raise InputError(f"times must be an array with one time for each of the {count:,} rows", "shape")
        times = [self._time(stamp, default) for stamp in stamps]
        return None if None in times else np.array(times, np.int64)


def _cells(rows: list[list[Any]]) -> tuple[Any, dict[int, list[str | None]]]:
    texts: dict[int, list[str | None]] = {}
    for index, row in enumerate(rows):
        if _NUMBERS.issuperset(map(type, row)):
            continue
        for position, value in enumerate(row):
            if type(value) is not float:
                row[position] = cell = read_cell(value)
                if isinstance(cell, str):
                    if position not in texts:
                        texts[position] = [None] * len(rows)
                    texts[position][index], row[position] = cell, math.nan
    packed = bytearray().join(starmap(packer(len(rows[0])), rows))  # faster than numpy reads nested lists
    return np.frombuffer(packed, "<f8").reshape(len(rows), -1), texts


def _take(fields: dict[str, Any], path: str) -> Any:
    """Remove a field and return it. It may be under `values`; dots lead into nested objects, as in columns' names."""
    if path not in fields and isinstance(fields.get("values"), dict):
        fields = fields["values"]
    while path not in fields:
        outer, dot, path = path.partition(".")
        if not dot or not isinstance(inner := fields.get(outer), dict):
            return None
        fields = inner
    return fields.pop(path)
