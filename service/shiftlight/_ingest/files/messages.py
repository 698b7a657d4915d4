"""Files of messages: JSON Lines, a JSON array, or line protocol. Each is read as the service would read it."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, tzinfo
from itertools import chain, groupby
from typing import Any

import numpy as np
import orjson

from shiftlight._errors import InputError
from shiftlight._events import moment
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.files import dates, wrapped, zones
from shiftlight._ingest.files.block import Batch, Block, Entry
from shiftlight._ingest.files.exports import documents as exports
from shiftlight._ingest.files.exports.points import Points
from shiftlight._ingest.files.source import Source, quoted
from shiftlight._ingest.formats import line_protocol
from shiftlight._ingest.formats.json_text import parse_json
from shiftlight._ingest.items import Row, Samples
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.times import TIME_FIELDS, parse_time
from shiftlight._limits import Limits
from shiftlight._rows import Rows

_REMARK = r"(?://|#|```)[^\n]*+"
_JSON_START = re.compile(
    rf'(?:\s++|{_REMARK})*+(?:\{{\s*+["\'}}]|\[\s*+(?:[\[{{\]]|(?:-?\d|null|NaN)[^\]]*+(?:\]\s*?(?:\n|\Z)|\Z))|[\[{{]\s*+\Z)'
)
_POINT_START = re.compile(r'\s*+(?:[^\\\s]|\\.)++ ++(?:[^\\,=\s]|\\.)++=[-+\d."tTfF]')
#: influx_inspect's export begins with a statement.
_NO_POINT = ("#", "```", "CREATE DATABASE ")
_BETWEEN = re.compile(rf"(?:[\s,\x1e]++|{_REMARK}(?:\n|(?<=```)\Z))*+")
_OPENS_LIST = re.compile(r"\[\s*+(?=[\[{\]])")
_EXTENT = json.JSONDecoder(parse_int=str, parse_float=str)

#: Its line, its text, and what that parses to.
_Document = tuple[int, str, Any]


def is_json(start: str) -> bool:
    return _JSON_START.match(start) is not None


def is_line_protocol(start: str) -> bool:
    """Going by many lines, since a table's title may read `Sample rate=100`."""
    lines = [line for line in start.split("\n", 200)[:200] if line.strip() and not line.startswith(_NO_POINT)]
    return 3 * sum(_POINT_START.match(line) is not None for line in lines) > len(lines)


def read_points(batches: Iterator[list[str]], options: IngestOptions, limits: Limits) -> Iterator[Batch]:
    decoder, drained = Decoder(options, limits), False

    def lines() -> Iterator[str]:
        nonlocal drained
        for batch in batches:
            for left, line in enumerate(batch, 1 - len(batch)):
                drained = not left
                yield line + "\n"

    batch: Batch = []
    for line, point in line_protocol.whole_points(lines(), limits):
        try:
            if not point.startswith(_NO_POINT):
                batch += _entries(decoder.read_points(point, ""), point)
        except InputError as error:
            yield batch
            raise InputError(f"line {line}: {error}") from None
        if drained:
            yield batch
            batch = []
    yield batch


def read_json(
    source: Source, chunks: Iterator[str], options: IngestOptions, limits: Limits, zone: tzinfo
) -> Iterator[Batch]:
    wall = zones.WallClock(zone)

    def time_of(stamp: Any) -> int:
        time = dates.parse(stamp, None, wall) if isinstance(stamp, str) and stamp[4:5] == "-" else None
        return parse_time(stamp, options.time_unit) if time is None else time

    batches = _scanned(chunks, limits)
    first = next(filter(None, batches), [])
    batches = chain([first], batches)
    if first and (export := exports.recognise(first[0][2], time_of)):
        source.tell(export[0])
        return _read_export(batches, export[1])
    source.tell("JSON")
    return _read_messages(_unwrapped(source, batches), options, limits, wall)


def _read_export(batches: Iterator[list[_Document]], read: exports.Read) -> Iterator[Batch]:
    for documents in batches:
        points = Points()
        for line, _, document in documents:
            try:
                exports.checked(read, document, points)
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
        yield [points]


def _read_messages(
    batches: Iterator[list[_Document]], options: IngestOptions, limits: Limits, wall: zones.WallClock
) -> Iterator[Batch]:
    decoder, in_column = None, False
    for documents in batches:
        batch: Batch = []
        whole: dict[str, list[tuple[int, Row | Rows]]] = {}
        for line, text, document in documents:
            document = document if isinstance(document, dict) else {"values": document}
            if decoder is None:
                in_column = _has_time_in_column(document, options.time_column)
                decoder = Decoder(replace(options, time_column="none") if in_column else options, limits, wall.zone)
            if wall.zone is not UTC and not in_column and options.time_column != "none":
                _localise(document, options.time_column, wall)
            try:
                items = decoder.read_json([document], "")
            except InputError as error:
                yield batch + _blocks(whole)
                raise InputError(f"line {line}: {error}") from None
            batch += _entries(items, text)
            for stream, item in items:
                if not isinstance(item, Samples):
                    whole.setdefault(stream, []).append((line, item))
        yield batch + _blocks(whole)


def _has_time_in_column(first: dict[str, Any], chosen: str | None) -> bool:
    """Whether the time is to be found as a table's is, which knows more spellings than a message may use."""
    if chosen and chosen not in first:
        return True
    stamp = next((first[name] for name in (chosen, *TIME_FIELDS) if name in first), None)
    if not isinstance(stamp, str) or "values" in first or "rows" in first:
        return False
    try:
        parse_time(stamp)
    except InputError:
        return dates.is_date(stamp) or dates.is_clock(stamp)
    return False


def _localise(document: dict[str, Any], chosen: str | None, wall: zones.WallClock) -> None:
    """Gives a zone to the message's times that have none, since the decoder cannot tell an hour that comes twice."""

    def placed(stamp: Any) -> Any:
        time = dates.parse(stamp, None, wall) if isinstance(stamp, str) and stamp[4:5] == "-" else None
        return stamp if time is None else moment(time)

    fields = [name for name in (chosen, *TIME_FIELDS) if name]
    if field := next((name for name in fields if name in document), None):
        document[field] = placed(document[field])
    if isinstance(document.get("times"), list):
        document["times"] = [placed(stamp) for stamp in document["times"]]
    names, rows = document.get("columns"), document.get("rows", document.get("values"))
    if isinstance(names, list) and isinstance(rows, list):
        for at in [names.index(name) for name in fields if name in names][:1]:
            for row in rows:
                if isinstance(row, list) and at < len(row):
                    row[at] = placed(row[at])


def _scanned(chunks: Iterator[str], limits: Limits) -> Iterator[list[_Document]]:
    """The documents that each chunk completes."""
    # One document may be a whole table, so its width is judged only once its rows are known.
    scanner = _Scanner(replace(limits, max_columns=limits.max_message_bytes))
    for chunk in chain(chunks, [None]):
        documents: list[_Document] = []
        try:
            for text, document in scanner.documents(chunk):
                documents.append((scanner.line, text, document))
        except InputError as error:
            yield documents
            raise InputError(f"line {scanner.line}: {error}") from None
        yield documents


def _unwrapped(source: Source, batches: Iterator[list[_Document]]) -> Iterator[list[_Document]]:
    """The documents; or, if there is only one and it is a table, its rows."""
    first = next(filter(None, batches), [])
    if len(first) == 1 and (table := wrapped.records(first[0][2])):
        first += next(filter(None, batches), [])
        if len(first) == 1:
            source.tell(f"a table in one document; {table[0]}")
            first = [(first[0][0], orjson.dumps(row).decode(), row) for row in table[1]]
    yield first
    yield from batches


def _entries(items: Iterable[tuple[str, object]], message: str) -> list[Entry]:
    found = [(stream, item) for stream, item in items if isinstance(item, Samples)]
    return [Entry(stream, item, "" if at else message) for at, (stream, item) in enumerate(found)]


def _blocks(whole: dict[str, list[tuple[int, Row | Rows]]]) -> Batch:
    """Each stream's single rows, joined as long as they have the same columns."""
    blocks: Batch = []
    for stream, placed in whole.items():
        for shape, run in groupby(
            placed, lambda pair: isinstance(row := pair[1], Row) and (row.columns, row.time is None)
        ):
            lines, items = zip(*run, strict=True)
            if shape:
                blocks.append(Block(_joined(items), lines, stream=stream))
            else:
                blocks += [
                    Block(rows, [line] * len(rows.values), stream=stream)
                    for line, rows in zip(lines, items, strict=True)
                ]
    return blocks


def _joined(rows: tuple[Row, ...]) -> Rows:
    values = np.frombuffer(bytearray().join(row.packed for row in rows), "<f8").reshape(len(rows), -1)
    times = None if rows[0].time is None else np.array([row.time for row in rows], np.int64)
    textual = {at for row in rows for at in row.texts or ()}
    return Rows(rows[0].columns, values, times, {at: [(row.texts or {}).get(at) for row in rows] for at in textual})


class _Scanner:
    """Finds the documents in JSON that comes in chunks, stepping into arrays of them so that none is held whole."""

    def __init__(self, limits: Limits) -> None:
        #: Of the latest document, or of the fault.
        self.line = 1
        self._limits = limits
        self._text, self._at, self._depth = "", 0, 0

    def documents(self, chunk: str | None) -> Iterator[tuple[str, Any]]:
        """Each document that `chunk` completes, as text and parsed. None is the end of the file."""
        text = self._text = self._text[self._at :] + ("\n" if chunk is None else chunk)
        self._at = 0
        while (gap := _BETWEEN.match(text, self._at)) and (start := self._advance(gap.end())) < len(text):
            if _OPENS_LIST.match(text, start) or (self._depth and text[start] == "]"):
                self._depth += 1 if text[start] == "[" else -1
                self._advance(start + 1)
            elif found := self._whole_line(start) or self._spread(start, last=chunk is None):
                yield from ((found[0], document) for document in found[1])
                self._advance(start + len(found[0]))
            else:
                self._limits.check("max_message_bytes", len(text) - start)
                return
        if chunk is None and self._depth:
            raise InputError("the JSON array is cut short")

    def _advance(self, to: int) -> int:
        self.line += self._text.count("\n", self._at, to)
        self._at = to
        return to

    def _whole_line(self, start: int) -> tuple[str, list[Any]] | None:
        if self._depth or self._text[start - 1 : start] not in ("", "\n"):
            return None
        end = self._text.find("\n", start)
        if end < 0 or self._text[start] + self._text[end - 1] != "{}":
            return None
        try:
            return self._text[start:end], parse_json(self._text[start:end].encode(), self._limits)
        except InputError:
            return None

    def _spread(self, start: int, *, last: bool) -> tuple[str, list[Any]] | None:
        """None if more text may complete the document."""
        text = self._text
        try:
            if text[start] not in "[{":
                raise json.JSONDecodeError("Expecting an object or an array", text, start)
            end = _EXTENT.raw_decode(text, start)[1]
        except json.JSONDecodeError as error:
            if not last and text.find("\n", error.pos) < 0:
                return None
            if error.pos >= len(text):
                raise InputError("the JSON is cut short") from None
            near = text[self._advance(error.pos) :][:80].partition("\n")[0]
            raise InputError(f"not valid JSON: {error.msg.removesuffix(' at')} at {quoted(near)}") from None
        except RecursionError:
            raise InputError(f"the JSON is deeper than the limit max_nesting = {self._limits.max_nesting}") from None
        return text[start:end], parse_json(text[start:end].encode(), self._limits)
