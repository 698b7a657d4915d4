"""Tables with a row for each time and series: which columns name the series, and which hold their values."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.files.block import Block, cell_name
from shiftlight._ingest.files.exports.points import Points, Series, known_state
from shiftlight._ingest.files.source import Origin

#: These go by a column's name in lower case, without anything but its letters. The first that is there wins.
_VALUES = ("value", "metricvalue", "val", "reading", "datavalue", "v")
_NAMES: tuple[str, ...] = (
    "metricname",
    "metric",
    "entityid",
    "field",
    "variable",
    "name",
    "measurename",
    "measurement",
    "series",
)
_NAMES += ("tagname", "tag", "signal", "parameter", "counter", "item", "key", "sensor", "sensorid", "channel")
_SOURCES = ("host", "hostname", "instance", "server", "node", "pod", "device", "deviceid", "machine", "service")
#: Remarks on a point, which may vary within its series.
_REMARKS = ("unit", "units", "uom", "quality", "status", "flag", "flags", "comment", "note", "notes", "description")

Times = Callable[[Block], NDArray[np.int64] | None]


@dataclass(frozen=True, slots=True)
class Shape:
    """The columns of a long table, by their parts."""

    #: None where the values' columns name the series.
    name: str | None
    tags: tuple[str, ...]
    streams: tuple[str, ...]
    values: tuple[str, ...]

    def __str__(self) -> str:
        keys = " and ".join([*filter(None, [self.name]), *self.tags, *self.streams])
        return f"a row for each time and {keys}; " + (
            f"streams are named by {' and '.join(self.streams)} (see --stream-by)"
            if self.streams
            else "each series becomes a column (see --stream-by)"
        )

    def points(self, block: Block, times: NDArray[np.int64]) -> Points:
        keys = list(zip(*(block.column(name) for name in (self.name or "", *self.tags, *self.streams)), strict=True))
        keys = [tuple(map(cell_name, key)) for key in keys]
        points, is_state = Points(), self.values == ("state",)
        for column in self.values:
            series = {key: self._series(key, column, block.stream) for key in set(keys)}
            points.series += [series[key] for key in keys]
            points.times += times.tolist()
            points.values += map(known_state, block.column(column)) if is_state else block.column(column)
        return points

    def _series(self, key: tuple[str, ...], column: str, stream: str) -> Series:
        name, *rest = key
        tags = tuple((tag, value) for tag, value in zip(self.tags, rest, strict=False) if value)
        stream = stream or "/".join(filter(None, rest[len(self.tags) :]))
        field = column if name and len(self.values) > 1 and column != value_column(self.values) else ""
        return Series(name or column, tags, field, stream, "state" if column == "state" else "plain")


def value_column(names: Sequence[str]) -> str | None:
    """The column that, going by the names, would hold the values of every series."""
    return _first(_VALUES, names) or ("state" if "state" in names and "entity_id" in names else None)


def mixed_column(names: Sequence[str]) -> str | None:
    """As `value_column`, if another names the series: its cells may then be of many kinds and units."""
    return value_column(names) if _first(_NAMES, names) else None


def recognise(
    source: Origin, head: list[Block], rest: Iterator[Block], names: list[str], streams: tuple[str, ...], times: Times
) -> Shape | None:
    """None for a table with a column for each series, and for one that could be read in two ways.

    `names` are the columns that are neither times nor `streams`. `rest` is the whole file, to look ahead in.
    """
    value = value_column(names)
    texts = [name for name in names if name != value and any(_has_text(block, name) for block in head)]
    numbers = [name for name in names if name not in texts and name != value and _has_number(head, name)]
    if value is None and len(numbers) == 1:
        value, numbers = numbers[0], []
    ids = [name for name in numbers if _plain(name) in _NAMES + _SOURCES or re.search(r"(?i:(\b|_)id)$|[a-z]Id$", name)]
    candidates = numbers if value and len(numbers) <= 3 else ids
    if not (texts or candidates) or not (value or numbers):
        return None
    sample = _Sample(head, [*texts, *candidates], streams, times)
    keys = [name for name in texts if _plain(name) not in _REMARKS]
    name = _first(_NAMES, keys)
    if keys and sample.distinct(keys) == 1 and (name or not numbers) and not mixed_column(names):
        sample = _Sample([*head, *_second_series(rest, keys)], [*texts, *candidates], streams, times)
    keys = [key for key in keys if key == name or 3 * sample.distinct([key]) <= len(sample) or _plain(key) in _SOURCES]
    for other in [*texts, *candidates]:
        if other not in keys and 3 * sample.distinct([other]) <= len(sample) and sample.needs(other, keys):
            keys.append(other)
    numbers = [each for each in numbers if each not in keys]
    if value is None and len(numbers) == 1:
        value, numbers = numbers[0], []
    name, is_generic = _first(_NAMES, keys), value is not None and (value.isdigit() or value == value_column(names))
    by_names = name and is_generic and len(numbers) <= 2
    in_turn = not numbers and _first(_NAMES + _SOURCES, keys) and 4 * sample.changes(keys) > len(sample)
    if not (keys and (by_names or in_turn or sample.is_parted_by(keys))):
        return None
    if numbers and not name:
        source.warn(
            f"the rows belong to several series, told apart by {' and '.join(keys)}, and are read as one; "
            + (
                f"give --stream-column {keys[0]}"
                if len(keys) == 1
                else "give --stream-by " + " --stream-by ".join(keys)
            )
        )
        return None
    streams = streams or tuple(key for key in keys if key == "host")
    keys = [key for key in keys if key not in streams]
    name = name or (keys[0] if is_generic and len(keys) == 1 and keys[0] in texts else None)
    return Shape(name, tuple(key for key in keys if key != name), streams, (*filter(None, [value]), *numbers))


class _Sample:
    """Some of the table's rows, as evidence."""

    def __init__(self, blocks: list[Block], names: list[str], streams: tuple[str, ...], times: Times) -> None:
        self._columns: dict[str, list[str]] = {name: [] for name in names}
        #: Each row's stream and time.
        self._places: list[tuple[tuple[str, ...], int]] = []
        for block in blocks:
            if (stamps := times(block)) is not None:
                parts = [[block.stream] * len(stamps), *(map(cell_name, block.column(name)) for name in streams)]
                self._places += zip(zip(*parts, strict=True), stamps.tolist(), strict=True)
                for name, column in self._columns.items():
                    column += map(cell_name, block.column(name))

    def __len__(self) -> int:
        return len(self._places)

    def _keys(self, names: list[str]) -> list[tuple[str, ...]]:
        return list(zip(*(self._columns[name] for name in names), strict=True)) if names else [()] * len(self)

    def distinct(self, names: list[str]) -> int:
        return len(set(self._keys(names)))

    def changes(self, names: list[str]) -> int:
        return sum(one != other for one, other in pairwise(self._keys(names)))

    def repeats(self, names: list[str]) -> int:
        """The rows that share their stream, their time and these columns' cells with an earlier one."""
        return len(self) - len(set(zip(self._places, self._keys(names), strict=True)))

    def needs(self, name: str, keys: list[str]) -> bool:
        """Whether the column tells apart rows that the `keys` do not."""
        before = self.repeats(keys)
        return (
            20 * before > len(self)
            and 20 * self.repeats([*keys, name]) <= 11 * before
            and not any("." in cell and cell[0].isdigit() for cell in self._columns[name])
        )

    def is_parted_by(self, keys: list[str]) -> bool:
        """Whether the times repeat, or start again, and do neither while these columns stay the same."""
        if 5 * (repeats := self.repeats([])) >= len(self) and 20 * self.repeats(keys) <= repeats:
            return True
        steps = [
            (before[1] < after[1], one == other)
            for (before, one), (after, other) in pairwise(zip(self._places, self._keys(keys), strict=True))
            if before[0] == after[0] and before[1] != after[1]
        ]
        within, between = ({forward for forward, same in steps if same == wanted} for wanted in (True, False))
        return len(within) == len(between) == 1 and within != between


def _second_series(blocks: Iterator[Block], keys: list[str]) -> list[Block]:
    """The first two blocks from where the keys first change."""
    seen: set[tuple[str, ...]] = set()
    for block in blocks:
        seen.update(zip(*(map(cell_name, block.column(key)) for key in keys), strict=True))
        if len(seen) > 1:
            return [block, *islice(blocks, 1)]
    return []


def _has_text(block: Block, name: str) -> bool:
    return bool(block.rows.texts) and name in block.names and any(block.rows.texts.get(block.names.index(name), ()))


def _has_number(blocks: list[Block], name: str) -> bool:
    return any(
        not np.isnan(block.rows.values[:, block.names.index(name)]).all() for block in blocks if name in block.names
    )


def _first(known: Sequence[str], names: Sequence[str]) -> str | None:
    plain = {_plain(name): name for name in reversed(names)}
    return next((plain[word] for word in known if word in plain), None)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())
