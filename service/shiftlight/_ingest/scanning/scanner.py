"""Runs a format's scanner, and has the name of each new series read, once.

Whether a message is scanned, and what it then gives, depends on the message alone, never on what came before it.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from shiftlight._errors import InputError
from shiftlight._ingest.compiled import Integers
from shiftlight._ingest.formats import json_samples, line_protocol, otlp
from shiftlight._ingest.formats.json_text import parse_json
from shiftlight._ingest.items import RECORD, Samples
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.scanning import documents, index, lines, protobuf, texts
from shiftlight._ingest.scanning.tokens import FULL, KEY, MESSAGE, NO_TIME, OWNER
from shiftlight._ingest.series import Catalogs, Reading, no_time
from shiftlight._ingest.times import UNITS
from shiftlight._limits import Limits

Found = list[tuple[str, Samples]]

_JSON = re.compile(rb'\s*+\[?+\s*+\{\s*+"(?:fields|labels|metrics|name|tags|timestamp|value)"')
_LINES = re.compile(rb"[^\0-\x20\x7f-\xff#\[{]")
#: A batch of Telegraf's is this deep.
_JSON_DEPTH = 4
#: Everything is learned anew past this many series, which is about 300 MB.
_MOST_SERIES = 2_000_000
#: Room for this many samples is kept between messages.
_USUAL_SAMPLES = 2**14
#: Series in one OTLP message for each of max_columns: it may hold many streams, and a histogram has many buckets.
_SERIES_A_COLUMN = 10


class Scanner:
    def __init__(self, options: IngestOptions, limits: Limits) -> None:
        self._options = options
        self._limits = limits
        self._scale = UNITS.get(options.time_unit, 0)
        self._end = np.zeros(1, np.int64)
        self._records, self._notes = self._usual = _room(_USUAL_SAMPLES, protobuf.WIDTH)
        self._catalogs, self._index = Catalogs(limits), index.Index()

    def catalogs(self) -> Catalogs:
        """Ask once for each message: the answer changes when too many series have been met."""
        if max(self._catalogs.size, self._index.size) > _MOST_SERIES:
            self._catalogs, self._index = Catalogs(self._limits), index.Index()
        return self._catalogs

    def read_text(self, value: bytes, stream: str, time: int | None) -> Found | None:
        """None for a message that is left to the plain readers, as every faulty one is."""
        self._end[0] = len(value)
        taken, found = self._read_texts(value, value, self._end, stream, time)
        return found if taken else None

    def read_texts(self, values: Sequence[bytes], stream: str) -> tuple[int, Found]:
        """How many of the first messages were read, and their samples: one item a stream."""
        ends = np.fromiter(map(len, values), np.int64, len(values)).cumsum()
        taken, found = self._read_texts(values[0], b"".join(values), ends, stream, None)
        # A stream that is named in two ways has two items, which would not keep the messages' order.
        return (taken, found) if len(dict(found)) == len(found) else (0, [])

    def read_otlp(self, value: bytes, stream: str, time: int | None) -> Found | None:
        """None if the bytes are not OTLP as libraries write it. Raises InputError."""
        self._records, self._notes = self._usual
        moment = NO_TIME if time is None else time
        while (count := protobuf.scan(value, hash(stream), moment, self._records, self._notes)) == FULL:
            self._records, self._notes = _room(4 * len(self._records), protobuf.WIDTH)
        if count < 0:
            return None
        if self._has_more_keys(count, most := _SERIES_A_COLUMN * self._limits.max_columns):
            raise InputError(f"the message has more series than the {most:,} that max_columns allows", "max_columns")
        found = self._collect(count, stream, otlp.Names(value, self._options, self._limits).read)
        for _, item in found if time is None else ():
            if item.records["time"][0] == NO_TIME:
                raise no_time(item.catalog.series[item.records["series"][0]])
        return found

    def _read_texts(
        self, first: bytes, data: bytes, ends: Integers, stream: str, time: int | None
    ) -> tuple[int, Found]:
        format = self._options.format
        if format in ("auto", "influx") and _LINES.match(first):
            is_json, read = False, self._read_point
        elif format in ("auto", "telegraf", "prometheus") and self._is_samples_json(first):
            is_json, read = True, self._read_document
        else:
            return 0, []
        self._records, self._notes = self._usual
        arguments = data, ends, hash(stream), NO_TIME if time is None else time, self._scale
        while (scanned := texts.scan(is_json, *arguments, self._records, self._notes))[1] == FULL:
            self._records, self._notes = _room(4 * len(self._records), documents.FOUND + 1)
        taken, count = scanned
        if not taken or self._has_more_keys(count, self._limits.max_columns):
            return 0, []
        try:
            return taken, self._collect(count, stream, partial(read, data))
        except ValueError:
            return 0, []

    def _is_samples_json(self, value: bytes) -> bool:
        named = _JSON.match(value) and (b'"fields"' in value or b'"labels"' in value)
        return bool(named) and self._limits.max_nesting >= _JSON_DEPTH

    def _has_more_keys(self, count: int, most: int) -> bool:
        return count > most and len(np.unique(self._notes[:count, KEY])) > most

    def _read_point(self, data: bytes, note: list[int]) -> Reading:
        (reading,) = line_protocol.read_points(lines.point_of(data, note).decode(), self._options, self._limits)
        return reading

    def _read_document(self, data: bytes, note: list[int]) -> Reading:
        text = documents.document_of(data, note)
        text.decode()  # how other encodings are read depends on the whole message
        (document,) = parse_json(text, self._limits)
        format = "telegraf" if "fields" in document else "prometheus"
        if self._options.format not in ("auto", format):
            raise ValueError(format)
        (reading,) = json_samples.READERS[format](document, self._options, self._limits)
        return reading

    def _collect(self, count: int, stream: str, read: Callable[[list[int]], Reading]) -> Found:
        catalogs, records, notes = self.catalogs(), self._records, self._notes
        self._records, self._notes = self._usual
        if not count:
            return []
        if (outcome := index.look_up(self._index.table, records, notes, count)) == index.UNKNOWN:
            self._learn(notes[:count], stream, read)
            outcome = index.look_up(self._index.table, records, notes, count)
        if outcome == index.ORDERED:
            name, catalog = catalogs.streams[notes[0, OWNER]]
            return [(name, Samples(catalog, records[:count].tobytes()))]
        return catalogs.by_stream(records[:count], notes[:count, OWNER], notes[:count, MESSAGE])

    def _learn(self, notes: Integers, stream: str, read: Callable[[list[int]], Reading]) -> None:
        unknown = np.flatnonzero(notes[:, OWNER] < 0)
        entries = []
        try:
            for at in np.sort(unknown[np.unique(notes[unknown, KEY], return_index=True)[1]]):
                owner, series, _, value = read(note := notes[at].tolist())
                entries.append((note[KEY], *self._catalogs.place(owner, series, stream), value))
        finally:
            self._index.add(entries)


def _room(samples: int, width: int) -> tuple[Any, Integers]:
    return np.empty(samples, RECORD), np.empty((samples + 1, width), np.int64)
