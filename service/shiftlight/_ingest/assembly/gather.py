"""Whole rows, gathered so that the detector is called once for many."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.items import Row, columns_of
from shiftlight._rows import Rows

#: The most values in a block, unless one item has more.
_MOST_VALUES = 2**22


def join(
    items: list[Row | Rows],
    columns: tuple[str, ...],
    declared: Mapping[int, Literal["counter", "gauge"]] | None = None,
    units: Mapping[int, str] | None = None,
) -> Iterator[Rows]:
    """The items as few blocks with exactly `columns`, of which each item has some or all, in any order."""
    if len(items) == 1 and isinstance(only := items[0], Rows) and only.columns is columns:
        yield Rows(columns, only.values, only.times, only.texts, declared or {}, units or {})
        return
    places = _Places(columns)
    for _, group in groupby(items, _joinable):
        run = list(group)
        most = max(1, _MOST_VALUES // max(1, len(columns)))
        if not isinstance(run[0], Row):
            most = max(1, most // max(1, *(len(block.values) for block in run)))  # type: ignore[union-attr]
        for start in range(0, len(run), most):
            part = run[start : start + most]
            rows = _join_single(part, places) if isinstance(run[0], Row) else _join_blocks(part, places)  # type: ignore[arg-type]
            rows.declared, rows.units = declared or {}, units or {}
            yield rows


class _Places:
    """Where an item's columns are among all."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self.columns = columns
        self._index: dict[str, int] = {}
        self._found: dict[int, NDArray[np.intp]] = {}

    def of(self, names: tuple[str, ...]) -> NDArray[np.intp]:
        """By the tuple's identity, which holds as long as the items do."""
        if (places := self._found.get(id(names))) is None:
            self._index = self._index or dict(zip(self.columns, range(len(self.columns)), strict=True))
            places = self._found[id(names)] = np.fromiter(map(self._index.__getitem__, names), np.intp, len(names))
        return places


def _joinable(item: Row | Rows) -> object:
    if isinstance(item, Row):
        return item.time is None
    return item.times is None, item.columns, item.values.dtype, item.values.shape[1]


def _join_single(run: list[Row], places: _Places) -> Rows:
    # A bytearray, so that the array is writable like any other: numba compiles anew for a read-only one.
    cells = np.frombuffer(bytearray().join([row.packed for row in run]), "<f8")
    times = None if run[0].time is None else np.array([row.time for row in run], np.int64)
    columns, own = places.columns, [row.columns for row in run]
    alike = all(names is own[0] for names in own)
    if whole := alike and (own[0] is columns or own[0] == columns):
        values = cells.reshape(len(run), -1)
    else:
        values = np.full((len(run), len(columns)), np.nan)
        if alike:
            values[:, places.of(own[0])] = cells.reshape(len(run), -1)
        else:
            values[np.repeat(np.arange(len(run)), [*map(len, own)]), np.concatenate([*map(places.of, own)])] = cells
    texts: dict[int, list[str | None]] = {}
    for number, row in enumerate(run):
        for position, text in row.texts.items() if row.texts else ():
            place = position if whole else int(places.of(row.columns)[position])
            if place not in texts:
                texts[place] = [None] * len(run)
            texts[place][number] = text
    return Rows(columns, values, times, dict(sorted(texts.items())))


def _join_blocks(run: list[Rows], places: _Places) -> Rows:
    first, columns = run[0], places.columns
    values = np.concatenate([block.values for block in run])
    times = None if first.times is None else np.concatenate([block.times for block in run])
    texts = {
        position: [cell for block in run for cell in block.texts.get(position, [None] * len(block.values))]
        for position in sorted({position for block in run for position in block.texts})
    }
    if (own := columns_of(first)) is columns or own == columns:
        return Rows(columns, values, times, texts)
    at = places.of(first.columns) if first.columns else _Places(columns).of(own)
    widened = np.full((len(values), len(columns)), np.nan, values.dtype)
    widened[:, at] = values
    return Rows(columns, widened, times, {int(at[position]): cells for position, cells in texts.items()})
