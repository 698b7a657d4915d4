"""A decoder for JSON rows whose names are known beforehand.

msgspec matches each key against the expected name, so it makes neither a string for the key nor a dict.
"""

import math
import struct
from itertools import compress, repeat
from operator import is_not
from typing import Any

import msgspec
from msgspec.structs import astuple

from shiftlight._ingest.items import Row, packer
from shiftlight._ingest.values import read_cell

_ABSENT = object()


class Shape:
    """Some or all of `columns`, under `values` if `nested` and else at the top, beside `stream` and `time_field`.

    Cells are numbers or null; those of `textual` columns may be text or booleans too.
    Raises ValueError for a name that JSON would have to escape.
    """

    def __init__(self, columns: tuple[str, ...], textual: frozenset[str], nested: bool, time_field: str) -> None:
        self._columns = self._present = columns
        self._textual = [position for position, column in enumerate(columns) if column in textual]
        self._nested = nested
        self._pack = packer(len(columns))
        names = {f"c{position}": column for position, column in enumerate(columns)}
        fields: list[Any] = [
            (field, float | str | bool | None if column in textual else float | None, _ABSENT)
            for field, column in names.items()
        ]
        if nested:
            fields, names = [("values", _strict("Values", fields, names))], {}
        fields += [("stream", str | None, None), ("time", str | int | float | None, None)]
        #: Gives a message with `stream` and `time`. Raises msgspec.DecodeError or ValueError if the bytes do not fit.
        self.decode: Any = msgspec.json.Decoder(_strict("Message", fields, names | {"time": time_field})).decode

    def row(self, message: Any, time: int | None, value: bytes) -> Row | None:
        """None if the message, which `value` gave, has none of the columns."""
        cells = astuple(message.values) if self._nested else astuple(message)[:-2]
        if not self._textual:
            try:
                return Row(self._columns, self._pack(*cells), time, None, None, value)
            except struct.error:
                pass
        return self._uneven_row(list(cells), time, value)

    def _uneven_row(self, cells: list[Any], time: int | None, value: bytes) -> Row | None:
        texts = {}
        for position in self._textual:
            if cells[position] is not _ABSENT:
                cells[position] = read_cell(cells[position])
                if isinstance(cells[position], str):
                    texts[position], cells[position] = cells[position], math.nan
        columns = self._columns
        if not all(present := list(map(is_not, cells, repeat(_ABSENT)))):
            if (columns := tuple(compress(columns, present))) == self._present:
                columns = self._present  # the same object, which later steps compare by identity
            self._present, cells = columns, list(compress(cells, present))
            texts = {sum(present[:position]): text for position, text in texts.items()}
        pack = packer(len(columns))
        try:
            packed = pack(*cells)
        except struct.error:
            packed = pack(*[math.nan if cell is None else cell for cell in cells])
        return Row(columns, packed, time, texts or None, None, value) if columns else None


def written_order(row: Row) -> tuple[str, ...]:
    """The row's columns in its message's order, which a shape does not keep."""
    if row.message is None:
        return row.columns
    document, columns = msgspec.json.decode(row.message, type=dict[str, msgspec.Raw]), set(row.columns)
    if "values" in document:
        document = msgspec.json.decode(document["values"], type=dict[str, msgspec.Raw])
    return tuple(name for name in document if name in columns)


def _strict(name: str, fields: list[Any], keys: dict[str, str]) -> Any:
    return msgspec.defstruct(name, fields, rename=keys, forbid_unknown_fields=True, gc=False)
