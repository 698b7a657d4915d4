"""What a message holds for one stream: whole rows, or samples that are still to be assembled into rows."""

import struct
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from shiftlight._rows import Rows

#: What a sample's value is. These words are stored, in snapshots and in the repartition topic.
#:   untyped, gauge, counter: the value itself, with the type that the producer declared, if any
#:   ratio: a numerator, with its denominator in `weight`; several in one row are pooled
#:   running_ratio: as ratio, but both are running totals, which are differenced from row to row
Kind = Literal["untyped", "gauge", "counter", "ratio", "running_ratio"]
Declared = Mapping[int, Literal["counter", "gauge"]]


@dataclass(slots=True)
class Row:
    """One whole row. It holds no array, since making one costs as much as parsing twenty numbers."""

    columns: tuple[str, ...]
    #: Little-endian float64, one a column. NaN is missing, and stands wherever a cell holds text.
    packed: bytes
    time: int | None
    #: By column position.
    texts: Mapping[int, str] | None = None
    declared: Declared | None = None


class Sample(NamedTuple):
    column: str
    time: int
    value: float | str
    kind: Kind = "untyped"
    weight: float = 0.0


@dataclass(slots=True)
class Samples:
    """Slices of one or more rows; never empty."""

    samples: list[Sample]

    def __len__(self) -> int:
        return len(self.samples)


Item = Row | Rows | Samples


@lru_cache(maxsize=1024)
def packer(width: int) -> Callable[..., bytes]:
    """A function from `width` numbers to `Row.packed`."""
    # The native layout packs faster than the same layout spelled out.
    return struct.Struct(f"{'@' if sys.byteorder == 'little' else '<'}{width}d").pack


@lru_cache(maxsize=32)
def positions(width: int) -> tuple[str, ...]:
    """The names of columns that are known by position."""
    return tuple(sys.intern(str(position)) for position in range(width))


def columns_of(item: Row | Rows) -> tuple[str, ...]:
    return item.columns if isinstance(item, Row) else item.columns or positions(item.values.shape[1])


def width_of(item: Item) -> int:
    return len({sample.column for sample in item.samples} if isinstance(item, Samples) else columns_of(item))


def time_of(item: Item) -> int | None:
    """The item's earliest event time; None for rows that have none."""
    if isinstance(item, Samples):
        return min(sample.time for sample in item.samples)
    if isinstance(item, Row):
        return item.time
    return None if item.times is None else int(item.times.min())
