"""Cuts an item into parts that a detector takes in a moment. A replay must cut it in the same places."""

from dataclasses import replace

from shiftlight._ingest.items import Item
from shiftlight._rows import Rows

_MOST_ROWS, _MOST_VALUES = 2000, 250_000


def slices(item: Item) -> list[Item]:
    if not isinstance(item, Rows):
        return [item]
    step = max(min(_MOST_ROWS, _MOST_VALUES // max(item.values.shape[1], 1)), 1)
    return [
        replace(
            item,
            values=item.values[start : start + step],
            times=None if item.times is None else item.times[start : start + step],
            texts={position: cells[start : start + step] for position, cells in item.texts.items()},
        )
        for start in range(0, len(item.values), step)
    ]
