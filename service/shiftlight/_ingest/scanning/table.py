"""Scanned JSON rows that have the same columns and may belong to several streams."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.compiled import Integers
from shiftlight._rows import Rows

Name = TypeVar("Name", bound=Hashable)
#: A text or None for each row.
Texts = NDArray[np.object_]


class Table(NamedTuple):
    """The arrays have an entry for each row."""

    columns: tuple[str, ...]
    cells: NDArray[np.float64]
    #: By the position of each column that holds any.
    texts: dict[int, Texts]
    #: None if the rows give none.
    times: Integers | None
    #: The names that the rows give their streams, or only an empty one; and each row's position among them.
    streams: list[str]
    owners: Integers
    #: Where each row ends in the scanned bytes.
    ends: Integers

    def head(self, count: int) -> "Table":
        times = None if self.times is None else self.times[:count]
        texts = {place: column[:count] for place, column in self.texts.items()}
        owners, ends = self.owners[:count], self.ends[:count]
        return Table(self.columns, self.cells[:count], texts, times, self.streams, owners, ends)

    def parted(self, times: Integers | None, keys: Integers | int = 0) -> list[tuple[str, int, Rows]]:
        """The rows of each stream and key, after the position of their first, and in that order.

        `times` apply if the rows give none.
        """
        times = times if self.times is None else self.times
        parts = self.owners + len(self.streams) * keys
        order = np.argsort(parts, kind="stable")
        starts = np.flatnonzero(np.diff(parts[order], prepend=-1)).tolist()
        cells, times = self.cells.take(order, axis=0), None if times is None else times[order]
        spans = sorted(zip(order[starts].tolist(), map(slice, starts, [*starts[1:], None]), strict=True))
        return [
            (
                self.streams[self.owners[first]],
                first,
                Rows(self.columns, cells[span], None if times is None else times[span], self._texts_of(order[span])),
            )
            for first, span in spans
        ]

    def _texts_of(self, rows: Integers) -> dict[int, list[str | None]]:
        return {place: own for place, column in self.texts.items() if any(own := column[rows].tolist())}


def numbered(names: Sequence[Name]) -> tuple[list[Name], Integers]:
    """The distinct names, and the position of each name among them."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return [*numbers], np.fromiter(map(numbers.__getitem__, names), np.intp, len(names))
