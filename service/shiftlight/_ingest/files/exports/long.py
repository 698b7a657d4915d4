"""Tables with a row for each time and series: which columns name the series, and which hold their values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, islice

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.files.block import Block, cell_name
from shiftlight._ingest.files.exports.evidence import Evidence, Times
from shiftlight._ingest.files.exports.points import Points, Series, known_state
from shiftlight._ingest.files.source import Origin

#: These go by a column's name in lower case, without anything but its letters. The first that is there wins.
_VALUES = ("value", "metricvalue", "val", "reading", "datavalue", "v")
_NAMES: tuple[str, ...] = ("metricname", "metric", "entityid", "field", "variable", "name", "measurename", "series")
_NAMES += ("measurement", "tagname", "tag", "signal", "parameter", "counter", "item", "key", "sensor", "sensorid")
_SOURCES = ("host", "hostname", "instance", "server", "node", "pod", "device", "deviceid", "machine", "channel")
#: Remarks on a point, which may vary within its series.
_REMARKS = ("unit", "units", "uom", "quality", "status", "flag", "flags", "comment", "note", "notes", "description")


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
        points, stamps = Points(), times.tolist()
        for column in self.values:
            series = {key: self._series(key, column, block.stream) for key in set(keys)}
            cells = block.column(column)
            # Of several columns, a series has only those in which it has values.
            kept = [len(self.values) == 1 or column == "state" or cell == cell for cell in cells]
            points.series += [series[key] for key in compress(keys, kept)]
            points.times += compress(stamps, kept)
            points.values += compress(map(known_state, cells) if column == "state" else cells, kept)
        return points

    def _series(self, key: tuple[str, ...], column: str, stream: str) -> Series:
        name, *rest = key
        tags = tuple((tag, value) for tag, value in zip(self.tags, rest, strict=False) if value)
        if self.name == "__name__" and len(self.values) == 1 and not stream:
            return Series(name, (*tags, *zip(self.streams, rest[len(self.tags) :], strict=True)), kind="prometheus")
        stream = stream or "/".join(filter(None, rest[len(self.tags) :]))
        field = (
            column if name and len(self.values) > 1 and column != value_column([*self.values, self.name or ""]) else ""
        )
        return Series(name or column, tags, field, stream)


def value_column(names: Sequence[str]) -> str | None:
    """The column that, going by the names, would hold the values of every series."""
    return _first(_VALUES, names) or ("state" if "state" in names and "entity_id" in names else None)


def mixed_column(names: Sequence[str]) -> str | None:
    """As `value_column`, if another names the series: its cells may then be of many kinds and units."""
    return value_column(names) if name_column(names) else None


def name_column(names: Sequence[str]) -> str | None:
    return _first(_NAMES, names)


def recognise(
    source: Origin, head: list[Block], rest: Iterator[Block], names: list[str], streams: tuple[str, ...], times: Times
) -> Shape | None:
    """None for a table with a column for each series, and for one that could be read in two ways.

    `names` are the columns that are neither times nor `streams`. `rest` is the whole file, to look ahead in.
    """
    value = value_column(names)
    if value == "state":  # Home Assistant's, where any other column is an attribute
        return Shape("entity_id", (), streams, tuple(name for name in names if name != "entity_id"))
    texts = [name for name in names if name != value and any(_has_text(block, name) for block in head)]
    if not texts and len(head) == 1 and (stamps := times(head[0])) is not None and (np.diff(stamps) > 0).all():
        return None  # the usual table, at once
    numbers = [name for name in names if name not in texts and _has_number(head, name)]
    keys = [name for name in texts if _plain(name) not in _REMARKS]
    evidence = Evidence(head, streams, times)
    if (
        keys
        and evidence.distinct(keys) == 1
        and (_first(_NAMES, keys) or len(numbers) == 1)
        and not mixed_column(names)
    ):
        evidence = Evidence([*head, *_second_series(rest, keys)], streams, times)
    keys = [key for key in keys if _first(_NAMES + _SOURCES, [key]) or 3 * evidence.distinct([key]) <= len(evidence)]
    for other in [*texts, *numbers]:
        if other not in (*keys, value) and evidence.needs(other, keys):
            keys.append(other)
    values = [name for name in names if name == value or (name in numbers and name not in keys)]
    if not (keys and values):
        return None
    name, is_generic = _first(_NAMES, keys), value is not None or (len(values) == 1 and values[0].isdigit())
    by_names = name and is_generic and len(values) <= 3
    in_turn = len(values) == 1 and _first(_NAMES + _SOURCES, keys) and 4 * evidence.changes(keys) > len(evidence)
    if not (by_names or in_turn or evidence.is_parted_by(keys)):
        return None
    if len(values) > 1 and not name:
        warn_of_mixing(source, keys)
        return None
    streams = streams or tuple(key for key in keys if key == "host")
    keys = [key for key in keys if key not in streams]
    name = name or (keys[0] if is_generic and len(keys) == 1 and keys[0] in texts else None)
    return Shape(name, tuple(key for key in keys if key != name), streams, tuple(values))


def warn_of_mixing(source: Origin, keys: list[str]) -> None:
    flags = f"--stream-column {keys[0]}" if len(keys) == 1 else " ".join(f"--stream-by {key}" for key in keys)
    source.warn(
        f"the rows belong to several series, told apart by {' and '.join(keys)}, and are read as one; give {flags}"
    )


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
