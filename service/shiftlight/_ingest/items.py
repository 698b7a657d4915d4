"""What a message holds for one stream: whole rows, or samples that are still to be assembled into rows."""

import struct
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftlight._rows import Rows

Declared = Mapping[int, Literal["counter", "gauge"]]
Labels = tuple[tuple[str, str], ...]

#: One sample. `series` is a position in a catalog. `start` is when its total or delta began, or 0.
RECORD = np.dtype([("series", "<i8"), ("time", "<i8"), ("start", "<i8"), ("value", "<f8")])
_RECORD = struct.Struct("<qqqd")
pack_record = _RECORD.pack

#: What `slices` leaves in one piece.
_SLICE_ROWS, _SLICE_SAMPLES, _SLICE_VALUES = 2000, 100_000, 250_000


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


@dataclass(slots=True)
class AssembledRow(Row):
    units: Mapping[int, str] | None = None
    #: Earlier columns whose data is told by other columns from this row on.
    replaces: tuple[str, ...] = ()


class Series(NamedTuple):
    """What is known of a series apart from its samples. It is stored, in snapshots and in the repartition topic."""

    #: Empty for a part of a histogram that is never a column by itself.
    column: str
    #: As the producer declared it. A delta is an amount since its start.
    kind: Literal["untyped", "gauge", "counter", "delta"] = "untyped"
    unit: str = ""
    #: A column of text has a series for each of its values.
    text: str | None = None
    #: The histogram that this is a part of.
    histogram: str = ""
    part: Literal["", "count", "sum", "bucket"] = ""
    #: A bucket's lower and upper bound; or only the upper, if it counts all that is below, as Prometheus's do.
    bounds: tuple[float, ...] = ()
    #: In a pool, the values of the pooled labels.
    member: str = ""
    #: OTLP attributes that go into the column's name only when two series need them to stay apart.
    source: Labels = ()


class Catalog:
    """Numbers the series of one stream. It only grows, so a number keeps its meaning."""

    __slots__ = ("__weakref__", "_numbers", "labels", "series")

    def __init__(self, labels: Labels = ()) -> None:
        #: The tags or attributes that named the stream.
        self.labels = labels
        self.series: list[Series] = []
        self._numbers: dict[Series, int] = {}

    def number(self, series: Series) -> int:
        number = self._numbers.setdefault(series, len(self.series))
        if number == len(self.series):
            self.series.append(series)
        return number


@dataclass(slots=True)
class Samples:
    """Samples of one or more rows; never empty. Those of one message are in time order."""

    catalog: Catalog
    #: RECORDs.
    packed: bytes
    #: Whether the sender marked them as the past, for which nobody is to be paged.
    history: bool = False

    def __len__(self) -> int:
        return len(self.packed) // RECORD.itemsize

    @property
    def records(self) -> NDArray[Any]:
        return np.frombuffer(self.packed, RECORD)

    @property
    def series(self) -> list[Series]:
        """Those that have a sample here."""
        return [self.catalog.series[number] for number in set(self.records["series"].tolist())]

    def keeping(self, wanted: Callable[[Series], bool]) -> "Samples | None":
        """Only the samples of some series; None if that leaves none."""
        numbers = self.records["series"]
        kept = [number for number in set(numbers.tolist()) if wanted(self.catalog.series[number])]
        return Samples(self.catalog, self.records[np.isin(numbers, kept)].tobytes(), self.history) if kept else None

    def cut(self, starts: list[int]) -> list["Samples"]:
        """In pieces, of which all but the first begin at `starts`."""
        edges = [RECORD.itemsize * start for start in (0, *starts, len(self))]
        return [Samples(self.catalog, self.packed[start:stop], self.history) for start, stop in pairwise(edges)]

    def by_time(self) -> list["Samples"]:
        return self.cut(time_changes(self.records).tolist())


Item = Row | Rows | Samples


def time_changes(records: NDArray[Any]) -> NDArray[np.intp]:
    """The positions of the records whose time is not that of the one before."""
    times = records["time"]
    return np.flatnonzero(times[1:] != times[:-1]) + 1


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


def column_of(series: Series) -> str:
    """What a series counts as towards max_columns: the buckets of a histogram are one column together."""
    return series.histogram if series.part == "bucket" or not series.column else series.column


def width_of(item: Item) -> int:
    return len({*map(column_of, item.series)} if isinstance(item, Samples) else columns_of(item))


def time_of(item: Item) -> int | None:
    """The event time at which the item begins; None for rows that have none."""
    if isinstance(item, Samples):
        return int(_RECORD.unpack_from(item.packed)[1])
    if isinstance(item, Row):
        return item.time
    return None if item.times is None else int(item.times.min())


def slices(item: Item) -> list[Item]:
    """The item in pieces that each take a short time, and together give the same rows."""
    if isinstance(item, Samples) and len(item) > _SLICE_ROWS:
        changes = time_changes(item.records)
        # A cut within one time would let a row that is too wide in by halves.
        full = np.flatnonzero(np.diff(changes // _SLICE_SAMPLES, prepend=0))
        return [*item.cut(sorted({*changes[_SLICE_ROWS - 1 :: _SLICE_ROWS].tolist(), *changes[full].tolist()}))]
    if isinstance(item, Rows):
        count, width = item.values.shape
        if count > (step := max(1, min(_SLICE_ROWS, _SLICE_VALUES // max(1, width)))):
            return [_part(item, slice(start, start + step)) for start in range(0, count, step)]
    return [item]


def _part(rows: Rows, span: slice) -> Rows:
    texts = {position: cells[span] for position, cells in rows.texts.items()}
    return replace(rows, values=rows.values[span], times=None if rows.times is None else rows.times[span], texts=texts)
