"""A faster way through the commonest message: a JSON row with names that its stream has sent before.

Whatever does not fit goes the plain way, which alone rejects messages.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import msgspec

from shiftlight._ingest.formats.json_rows import TIME_FIELDS
from shiftlight._ingest.formats.shape import Shape
from shiftlight._ingest.items import Item, Row
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.times import parse_time

#: msgspec finds a key that is out of order by linear search. So rows are of bounded width, and one in every so many
#: goes the plain way, to notice a producer that has begun to shuffle its keys.
_WIDEST = 10_000
_RECHECK = 500
#: Bounds on memory: the columns of all shapes, and the plain items after which everything is learned anew.
_MOST_COLUMNS = 250_000
_LIFETIME = 250_000
#: At the top of a message, these names may mean something other than a column.
_TELLING = frozenset(
    {*TIME_FIELDS, "stream", "values", "schema", "labels", "fields", "resourceMetrics", "resource_metrics"}
)
_MISFIT = (msgspec.DecodeError, ValueError, RecursionError)


@dataclass(slots=True)
class _Habit:
    """The columns that one stream sends, those of them that held text, and how many rows running kept to that."""

    columns: tuple[str, ...]
    textual: frozenset[str] = frozenset()
    repeats: int = 0
    shape: Shape | None = None

    def after(self, row: Row) -> "_Habit":
        textual = self.textual.union([row.columns[position] for position in row.texts]) if row.texts else self.textual
        if _keeps_order(row.columns, self.columns):
            return self if textual == self.textual else _Habit(self.columns, textual)
        merged = _merge(self.columns, row.columns)
        if len(merged) <= min(2 * len(row.columns), _WIDEST) and _keeps_order(row.columns, merged):
            return _Habit(merged, textual)
        return _Habit(row.columns)


class Shortcut:
    def __init__(self, options: IngestOptions, zone: tzinfo) -> None:
        self._zone = zone
        self._unit = options.time_unit
        self._usable = not options.stream_by and not options.time_column
        self._forget()

    def _forget(self) -> None:
        self._habits: dict[tuple[str, str], _Habit] = {}
        #: By topic and key: the shape to try, and the stream of a message that names none.
        self._guesses: dict[tuple[str, bytes | None], tuple[Shape, str]] = {}
        self._shapes: dict[object, Shape | None] = {}
        self._columns = self._age = 0

    def read(self, value: bytes, key: bytes | None, topic: str, time: int | None) -> tuple[str, Row] | None:
        """What the plain way would give, with the columns in the stream's usual order; or None."""
        if (guess := self._guesses.get((topic, key))) is None:
            return None
        shape, stream = guess
        try:
            message = shape.decode(value)
            if message.time is not None:
                time = parse_time(message.time, self._unit, self._zone)
        except _MISFIT:
            del self._guesses[topic, key]
            return None
        stream = message.stream or stream
        if (habit := self._habits.get((topic, stream))) is None or habit.shape is not shape:
            return None
        habit.repeats += 1
        row = shape.row(message, time, value) if habit.repeats % _RECHECK else None
        return None if row is None else (stream, row)

    def learn(
        self, value: bytes, key: bytes | None, topic: str, default: str, items: Sequence[tuple[str, Item]]
    ) -> None:
        """Take note of every message that went the plain way. `default` is the stream that its key and topic name."""
        self._age += len(items)
        if self._age > _LIFETIME:
            self._forget()
        for stream, item in items:
            habit = self._habits.pop((topic, stream), None)
            if not (self._usable and len(items) == 1 and isinstance(item, Row) and len(item.columns) <= _WIDEST):
                continue
            habit = self._habits[topic, stream] = (habit or _Habit(item.columns)).after(item)
            habit.repeats += 1
            # Ever more rarely, for a stream whose messages never fit.
            if habit.repeats >= 4 and habit.repeats.bit_count() == 1:
                habit.shape = self._shape_of(value, habit) or habit.shape
            if habit.shape is not None:
                self._guesses[topic, key] = habit.shape, default

    def _shape_of(self, value: bytes, habit: _Habit) -> Shape | None:
        """The shape for this habit, if the message fits it."""
        try:
            document = msgspec.json.decode(value, type=dict[str, Any])
        except _MISFIT:
            return None
        nested = isinstance(document.get("values"), dict)
        if not nested and not _TELLING.isdisjoint(habit.columns):
            return None
        identity = (
            habit.columns,
            habit.textual,
            nested,
            next((name for name in TIME_FIELDS if name in document), "time"),
        )
        try:
            if identity not in self._shapes and self._columns < _MOST_COLUMNS:
                self._columns += len(habit.columns) + 50
                self._shapes[identity] = None
                self._shapes[identity] = Shape(*identity)
            if (shape := self._shapes.get(identity)) is not None:
                shape.decode(value)
        except _MISFIT:
            return None
        return shape


def _keeps_order(some: tuple[str, ...], columns: tuple[str, ...]) -> bool:
    rest = iter(columns)
    return some is columns or all(name in rest for name in some)


def _merge(columns: tuple[str, ...], more: tuple[str, ...]) -> tuple[str, ...]:
    """Each new name goes after the one that it followed, so that streams of one producer come to share a shape."""
    ranks = {name: 2 * position for position, name in enumerate(columns)}
    rank = -1
    for name in more:
        rank = ranks.setdefault(name, rank | 1)
    return tuple(sorted(ranks, key=ranks.__getitem__))
