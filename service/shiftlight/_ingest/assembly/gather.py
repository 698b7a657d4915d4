"""Whole rows, gathered so that the detector is called once for many."""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.items import Row, columns_of
from shiftlight._rows import Rows


def join(items: list[Row | Rows], columns: tuple[str, ...]) -> Iterator[Rows]:
    """The items as few blocks with exactly `columns`, of which each item has some or all, in any order."""
    for _, group in groupby(items, _joinable):
        run = list(group)
        if isinstance(run[0], Row):
            yield _join_single(run, columns)  # type: ignore[arg-type]
        else:
            yield _join_blocks(run, columns)  # type: ignore[arg-type]


def _joinable(item: Row | Rows) -> object:
    if isinstance(item, Row):
        return (item.time is None, item.declared, item.columns) if item.declared else item.time is None
    return item.times is None, item.declared, item.columns, item.values.dtype, item.values.shape[1]


def _join_single(run: list[Row], columns: tuple[str, ...]) -> Rows:
    # A bytearray, so that the array is writable like any other: numba compiles anew for a read-only one.
    cells = np.frombuffer(bytearray().join([row.packed for row in run]), "<f8")
    times = None if run[0].time is None else np.array([row.time for row in run], np.int64)
    own = [row.columns for row in run]
    index = None
    if all(names is columns for names in own):
        values = cells.reshape(len(run), -1)
    else:
        index = _index(columns)
        values = np.full((len(run), len(columns)), np.nan)
        if all(names is own[0] for names in own):
            values[:, _places(own[0], index)] = cells.reshape(len(run), -1)
        else:
            values[np.repeat(np.arange(len(run)), [*map(len, own)]), _places(chain.from_iterable(own), index)] = cells
    texts: dict[int, list[str | None]] = {}
    for number, row in enumerate(run):
        for position, text in row.texts.items() if row.texts else ():
            place = index[row.columns[position]] if index else position
            if place not in texts:
                texts[place] = [None] * len(run)
            texts[place][number] = text
    declared = run[0].declared or {}
    if index:
        declared = {index[run[0].columns[position]]: kind for position, kind in declared.items()}
    return Rows(columns, values, times, dict(sorted(texts.items())), declared)


def _join_blocks(run: list[Rows], columns: tuple[str, ...]) -> Rows:
    first = run[0]
    values = np.concatenate([block.values for block in run])
    times = None if first.times is None else np.concatenate([block.times for block in run])
    texts = {
        position: [cell for block in run for cell in block.texts.get(position, [None] * len(block.values))]
        for position in sorted({position for block in run for position in block.texts})
    }
    if (own := columns_of(first)) is columns or own == columns:
        return Rows(columns, values, times, texts, first.declared)
    places = _places(own, _index(columns))
    widened = np.full((len(values), len(columns)), np.nan, values.dtype)
    widened[:, places] = values
    return Rows(
        columns,
        widened,
        times,
        {int(places[position]): cells for position, cells in texts.items()},
        {int(places[position]): kind for position, kind in first.declared.items()},
    )


def _index(columns: tuple[str, ...]) -> dict[str, int]:
    return dict(zip(columns, range(len(columns)), strict=True))


def _places(names: Iterable[str], index: dict[str, int]) -> NDArray[np.intp]:
    return np.fromiter(map(index.__getitem__, names), np.intp)
