"""What the readers give."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from shiftlight._ingest.files.exports.points import Points, Scrapes
from shiftlight._ingest.items import Samples, positions
from shiftlight._rows import Rows


@dataclass(frozen=True, slots=True)
class Block:
    """Rows with all of a file's columns, the time and the stream among them."""

    rows: Rows
    #: Where each row stands in the file, counted from 1.
    places: Sequence[int]
    unit: str = "line"
    #: The stream that the rows name themselves, as a message does.
    stream: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        return self.rows.columns or positions(self.rows.values.shape[1])

    def where(self, row: int) -> str:
        return f"{self.unit} {self.places[row]}"

    def column(self, name: str) -> list[str | float]:
        """NaN where a cell, or the whole column, is missing."""
        if name not in self.names:
            return [math.nan] * len(self.places)
        at = self.names.index(name)
        numbers: list[str | float] = self.rows.values[:, at].tolist()
        if at not in self.rows.texts:
            return numbers
        return [text or number for text, number in zip(self.rows.texts[at], numbers, strict=True)]


class Entry(NamedTuple):
    """A piece of one stream, ready for its pipeline."""

    stream: str
    item: Rows | Samples | Scrapes
    #: For samples, the text that they were read from: `send` forwards that. It stands with only one of its entries.
    message: str = ""


#: What one chunk of a file held. The input may pause after it.
Batch = list[Block | Entry | Points]


def cell_name(cell: str | float) -> str:
    """A cell as a part of a name; empty if it is missing."""
    return cell if isinstance(cell, str) else "" if math.isnan(cell) else repr(cell).removesuffix(".0")


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """A column without a name goes by its position, and a second `cpu` becomes `cpu (2)`."""
    taken: dict[str, int] = {}
    for position, name in enumerate(names):
        name = base = name or str(position)
        while name in taken:
            taken[base] += 1
            name = f"{base} ({taken[base]})"
        taken[name] = 1
    return tuple(taken)
