"""A faster way through the commonest message: JSON rows that differ from earlier ones only in their values.

It gives the rows that the plain reader gives. What does not fit is left to that reader, which alone rejects messages.
Whether rows come singly or as tables depends on the message alone.
"""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import orjson

from shiftlight._ingest.compiled import Integers
from shiftlight._ingest.formats.json_rows import RowReader
from shiftlight._ingest.formats.json_text import LARGE, check_structure
from shiftlight._ingest.formats.recognition import recognise
from shiftlight._ingest.items import Row
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.scanning import skeleton
from shiftlight._ingest.scanning.table import Table, Texts, numbered
from shiftlight._ingest.scanning.tokens import NO_TIME
from shiftlight._ingest.times import UNITS, parse_time
from shiftlight._ingest.values import read_cell, read_name
from shiftlight._limits import Limits
from shiftlight._rows import Rows

#: The most values in one object.
_WIDEST = 2**16
#: Everything is learned anew past this many values, a skeleton counting as twenty more: about 50 MB.
_MOST_VALUES = 500_000
#: The most skeletons that are learned from one message.
_MOST_LESSONS = 100
#: A message of about this many objects is read as tables, if they are alike.
_MANY_OBJECTS = 256
#: How the other formats begin, as their producers write them. To scan those would only cost time.
_OTHERS = (b'{"fields"', b'{"labels"', b'{"metrics":[', b'{"resourceMetrics"', b'{"schema"', b'{"columns"', b'{"rows"')
#: With one of these names, what an object is depends on its values: a table, a Connect envelope or a change event.
_AMBIGUOUS = frozenset({"columns", "payload", "op"})


class _Template(NamedTuple):
    """What the values of one skeleton are for. The integers are positions among those values."""

    columns: tuple[str, ...]
    cells: slice | Integers
    #: For each value, its position in `columns`, or -1.
    places: list[int]
    stream: list[int]
    time: int | None
    #: For `scan_alike`: the skeleton, where each value stands in it, and its role.
    skeleton: bytes
    gaps: Integers
    roles: Integers


class RowScanner:
    def __init__(self, plain: RowReader, options: IngestOptions, limits: Limits, zone: tzinfo) -> None:
        self._plain, self._unit, self._limits, self._zone = plain, options.time_unit, limits, zone
        self._seed = secrets.randbits(63)
        self._numbers = np.empty(_WIDEST, "<f8")
        self._output = self._numbers, np.empty(2 * _WIDEST, np.int64), np.empty(_WIDEST, np.int64)
        # Python reads a number of a view faster than one of an array.
        self._spans, self._unread = (array.data for array in self._output[1:])
        #: By the skeleton's hash. None stands for one that is left to the plain reader.
        self._templates: dict[int, _Template | None] = {}
        self._met_once: set[int] = set()
        self._size = 0

    def read(self, value: bytes, stream: str, time: int | None) -> Sequence[tuple[str, Row | Rows]] | None:
        """None for a message that is left to the plain readers. `stream` and `time` apply where a row has none."""
        if value[:1] != b"{" or value.startswith(_OTHERS):
            return None
        start, rows, lessons = 0, [], 0
        try:
            if len(value) > LARGE:  # smaller ones are checked with their skeletons
                check_structure(value, self._limits)
            while start < len(value):
                key, count, unread, stop, following = skeleton.scan(value, start, self._seed, *self._output)
                if (template := self._templates.get(key)) is None:
                    lessons += 1
                    if lessons > _MOST_LESSONS or (template := self._learn(key, count, value, start, stop)) is None:
                        return None
                rows.append(self._row(template, value, unread, stream, time))
                if not start and following * _MANY_OBJECTS <= len(value):
                    table = self._table(template, value, len(value) // (len(template.skeleton) + count))
                    if len(table.ends) and table.ends[-1] == len(value):
                        times = None if time is None else np.full(len(table.ends), time)
                        return [(name or stream, part) for name, _, part in table.parted(times)]
                start = following
        except ValueError:
            return None
        return rows

    def read_run(self, values: Sequence[bytes]) -> Table | None:
        """The first messages, as far as each is one object with the same known skeleton."""
        template = self._templates.get(skeleton.scan(values[0], 0, self._seed, *self._output)[0])
        if template is None or values[0].startswith(_OTHERS):
            return None
        try:
            table = self._table(template, b"".join(values), len(values))
        except ValueError:
            return None
        whole = table.ends == np.fromiter(map(len, values), np.int64, len(table.ends)).cumsum()
        return table.head(len(whole) if whole.all() else int(whole.argmin()))

    def _table(self, template: _Template, data: bytes, most: int) -> Table:
        """Of the first objects that fit the template. Raises ValueError as `_row` does."""

        def read_singly(row: int) -> tuple[str, Row, Integers]:
            """Also gives the positions of the values that are no plain numbers."""
            unread = skeleton.scan(data, int(marks[row, skeleton.START]), self._seed, *self._output)[2]
            return *self._row(template, data, unread, "", None), self._output[2][:unread]

        numbers, marks = np.empty((most, len(template.gaps))), np.empty((most, skeleton.MOMENT + 1), np.int64)
        pattern = template.skeleton, template.gaps, template.roles
        count = skeleton.scan_alike(data, *pattern, self._seed, UNITS.get(self._unit, 0), numbers, marks)
        marks, times = marks[:count], None
        if template.time is not None:
            times = marks[:, skeleton.MOMENT]
            unusual = np.flatnonzero(times == NO_TIME)
            times[unusual] = np.array([read_singly(row)[1].time for row in unusual.tolist()], np.int64)
        _, firsts, kinds = np.unique(marks[:, skeleton.WORDS], return_index=True, return_inverse=True)
        # Objects with the same words have the same stream and the same text, so one of each kind is read.
        streams, spelled = [], np.full((len(firsts), len(template.gaps)), np.nan)
        texts: dict[int, Texts] = defaultdict(lambda: np.full(len(firsts), None))
        for kind, first in enumerate(firsts.tolist()):
            stream, row, unread = read_singly(first)
            streams.append(stream)
            spelled[kind, unread] = self._numbers[unread]
            for place, text in row.texts.items() if row.texts else ():
                texts[place][kind] = text
        cells, spelled = numbers[:count, template.cells], spelled[:, template.cells]
        if not np.isnan(spelled).all():
            cells = np.where(np.isnan(cells), spelled[kinds], cells)
        names, owners = numbered(streams)
        texts = {place: texts[place][kinds] for place in sorted(texts)}
        return Table(template.columns, cells, texts, times, names, owners[kinds], marks[:, skeleton.FOLLOWING])

    def _row(self, template: _Template, value: bytes, unread: int, stream: str, time: int | None) -> tuple[str, Row]:
        """Of the object that was just scanned. Raises ValueError for a value that needs a closer look."""
        columns, cells, places, naming, timing, _, _, _ = template
        if naming:
            parts = [self._parse(value, at) for at in naming]
            if "" in parts or not {str, int}.issuperset(map(type, parts)):
                raise ValueError(parts)
            stream = read_name("/".join(map(str, parts)), self._limits)
        if timing is not None:
            time = parse_time(self._parse(value, timing), self._unit, self._zone)
        texts = {}
        for at in self._unread[:unread] if unread else ():
            if places[at] < 0:
                if at != timing and at not in naming:
                    self._parse(value, at)  # it is ignored, but must be JSON
            elif isinstance(cell := read_cell(self._parse(value, at)), str):
                texts[places[at]] = cell
            else:
                self._numbers[at] = cell
        return stream, Row(columns, self._numbers[cells].tobytes(), time, texts or None)

    def _parse(self, value: bytes, at: int) -> Any:
        return orjson.loads(value[self._spans[2 * at] : self._spans[2 * at + 1]])

    def _learn(self, key: int, count: int, value: bytes, start: int, stop: int) -> _Template | None:
        """It costs more than the plain reader, so a skeleton must come twice, unless it is one of a message's many."""
        if count <= 0 or key in self._templates:
            return None
        if self._size > _MOST_VALUES:
            self._templates, self._met_once, self._size = {}, set(), 0
        self._size += 20
        if key not in self._met_once and 2 * (stop - start) > len(value):
            self._met_once.add(key)
            return None
        self._size += count
        edges = [start, *self._spans[: 2 * count], stop]
        self._templates[key] = None  # stays if the plain reader raises
        self._templates[key] = self._template([value[a:b] for a, b in zip(edges[::2], edges[1::2], strict=True)])
        return self._templates[key]

    def _template(self, pieces: list[bytes]) -> _Template | None:
        """The plain reader gets the skeleton with each value's position in its place, and so shows what each is for."""
        probe = b"".join([b"%s%d " % (piece, at) for at, piece in enumerate(pieces[:-1])]) + pieces[-1]
        check_structure(probe, self._limits)
        document = orjson.loads(probe)
        if not _AMBIGUOUS.isdisjoint(document) or recognise(document) != "json":
            return None
        stream, row = self._plain.read(document, "", None)
        if not isinstance(row, Row):
            return None
        cells, places = np.frombuffer(row.packed, "<f8").astype(np.intp), np.full(len(pieces) - 1, -1)
        places[cells] = np.arange(len(cells))
        naming = [*map(int, stream.split("/"))] if stream else []
        timing = None if row.time is None else row.time // parse_time(1, self._unit)
        roles = np.full(len(places), skeleton.OTHER)
        roles[naming] = skeleton.STREAM
        if timing is not None:
            roles[timing] = skeleton.TIME
        return _Template(
            row.columns,
            slice(int(cells[0]), int(cells[-1]) + 1) if (np.diff(cells) == 1).all() else cells,
            places.tolist(),
            naming,
            timing,
            b"".join(pieces),
            np.cumsum([*map(len, pieces[:-1])]),
            roles,
        )
