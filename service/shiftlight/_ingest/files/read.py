"""A file becomes entries: its format is recognised here, by its content, and read in a module of its own."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from functools import partial
from itertools import chain
from pathlib import Path

from shiftlight._errors import InputError, SettingsError
from shiftlight._ingest.files import arrays, messages, parquet, spreadsheet, table
from shiftlight._ingest.files.block import Batch, Block, Entry
from shiftlight._ingest.files.clock import Clock
from shiftlight._ingest.files.columns import Columns
from shiftlight._ingest.files.exports import flux, openmetrics
from shiftlight._ingest.files.exports.gathering import Gatherer
from shiftlight._ingest.files.exports.history import History
from shiftlight._ingest.files.exports.points import Points
from shiftlight._ingest.files.exports.tables import melted
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.files.order import oldest_first
from shiftlight._ingest.files.source import Origin, Source, line_batches
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.values import read_name
from shiftlight._limits import Limits

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"\x89HDF": "HDF5; save it as Parquet or .npy",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through zstdcat",
    b"\xfd7zXZ": "compressed with xz; pipe it through xzcat",
    b"BZh91AY": "compressed with bzip2; pipe it through bzcat",
}
_LINE = re.compile(r"^[^\S\n]*+[^#\s].*\n", re.MULTILINE)
_CONTROL = re.compile("[\x01-\x08\x0e-\x1a]")


def stream_names(paths: Sequence[str]) -> list[str]:
    """Each file's stem; where files share one, as much of their paths as tells them apart."""
    if twice := [path for path, count in Counter(Path(path).absolute() for path in paths).items() if count > 1]:
        raise SettingsError(f"{twice[0].name} is given twice")
    stems = ["stdin" if path == "-" else Path(re.sub(r"(?i)(?<=.)\.gz$", "", path)).stem for path in paths]
    rivals: dict[str, list[int]] = {}
    for at, stem in enumerate(stems):
        rivals.setdefault(stem, []).append(at)
    names = list(stems)
    for stem, members in rivals.items():
        parts = [Path(paths[at]).absolute().parts for at in members]
        forms = (
            ["/".join([*one[-depth:-1], last or one[-1]]) for one in parts]
            for depth in range(1, max(map(len, parts)) + 1)
            for last in (stem, None)
        )
        for at, name in zip(members, next(form for form in forms if len(set(form)) == len(form)), strict=True):
            names[at] = name
    return names


@dataclass(frozen=True, slots=True)
class Reader:
    options: FileOptions
    ingest: IngestOptions
    limits: Limits
    #: Of times that name none.
    zone: tzinfo = UTC

    def read(self, source: Source, stream: str) -> Iterator[list[Entry]]:
        """The file's entries, oldest first, in batches between which a pipe may pause.

        `stream` is for rows that name none. An error names the file.
        """
        try:
            yield from oldest_first(source, self._entries(source, read_name(stream, self.limits)))
        except (InputError, SettingsError) as error:
            raise type(error)(f"{source.name}: {error}") from None

    def read_history(self, history: History, stream: str) -> Iterator[list[Entry]]:
        """As `read`."""
        stream = read_name(stream, self.limits)
        columns = Columns(history, stream, self.options, self._ingest(), self.limits, self._clocks(lambda: iter(())))
        try:
            yield from self._placed(history, stream, ([points] for points in history.pieces()), columns, lambda _: True)
        except InputError as error:
            raise InputError(f"{history.name}: {error}") from None

    def _entries(self, source: Source, stream: str) -> Iterator[list[Entry]]:
        def again() -> Iterator[Block]:
            for twin in _reopened(source):
                yield from (piece for batch in self._batches(twin) for piece in batch if isinstance(piece, Block))

        ingest, clock_of = self._ingest(), self._clocks(again)
        columns = Columns(source, stream, self.options, ingest, self.limits, clock_of)
        batches = melted(source, self._batches(source), again, clock_of, columns.wanted, self.options, ingest)
        return self._placed(source, stream, batches, columns, lambda first: source.size is None and first.go_by_time())

    def _clocks(self, again: Callable[[], Iterator[Block]]) -> Callable[[Origin, tuple[str, ...]], Clock]:
        order = None if self.options.date_order == "auto" else self.options.date_order
        return partial(Clock, order=order, unit=self.ingest.time_unit, zone=self.zone, again=again)

    def _placed(
        self, origin: Origin, stream: str, batches: Iterator[Batch], columns: Columns, flows: Callable[[Points], bool]
    ) -> Iterator[list[Entry]]:
        """Points wait for the end of the input, unless `flows` says of the first that later ones will be newer."""
        empty, is_flowing = True, None
        with closing(Gatherer(origin, stream, self._ingest(), self.limits, columns.wanted)) as gatherer:
            for batch in batches:
                yield [entry for piece in batch if not isinstance(piece, Points) for entry in columns.entries(piece)]
                for points in (piece for piece in batch if isinstance(piece, Points)):
                    gatherer.add(points)
                    if is_flowing is None and points:
                        is_flowing = flows(points)
                if is_flowing:
                    yield from gatherer.drain(last=False)
                empty = empty and not any(batch)
            yield from gatherer.drain()
        if empty:
            raise InputError("there are no rows")
        columns.finish()

    def _batches(self, source: Source) -> Iterator[Batch]:
        chunks = source.chunks()
        start = next(chunks, b"")
        chunks = chain([start], chunks)
        for binary in (arrays, parquet):
            if start.startswith(binary.MAGIC):
                return ([block] for block in binary.read(source, chunks, self.limits))
        if start.startswith(spreadsheet.MAGIC):
            return self._sheet_batches(source, chunks)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise InputError(f"this is {what}")
        return self._text_batches(source, source.decoded(chunks))

    def _sheet_batches(self, source: Source, chunks: Iterator[bytes]) -> Iterator[Batch]:
        def again() -> Iterator[list[str]]:
            for twin in _reopened(source):
                yield from spreadsheet.lines(twin, twin.chunks(), self.options.sheet)

        lines, options = spreadsheet.lines(source, chunks, self.options.sheet), replace(self.options, delimiter="tab")
        return ([block] for block in table.read(source, lines, again, options, self.limits))

    def _text_batches(self, source: Source, texts: Iterator[str]) -> Iterator[Batch]:
        start = ""
        for text in texts:  # a pipe's first line may come in pieces
            start += text
            if _LINE.search(start) or len(start) > 2**12:
                break
        if len(_CONTROL.findall(start, 0, 2000)) > 2 + len(start[:2000]) / 50:
            raise InputError("this is neither text, nor .npy, Parquet or .xlsx")
        texts, longest = chain([start], texts), self.limits.max_message_bytes
        forced = self.options.delimiter is not None
        if delimiter := flux.delimiter_of(start):
            source.tell("InfluxDB's annotated CSV")
            return (
                [points]
                for points in flux.read(source, line_batches(texts, longest), delimiter, self._ingest().stream_by)
            )
        if not forced and openmetrics.is_openmetrics(start):
            source.tell("Prometheus's samples as text")
            return ([points] for points in openmetrics.read(line_batches(texts, longest), self.ingest.time_unit))
        if not forced and messages.is_json(start):
            return messages.read_json(source, texts, self._ingest(), self.limits, self.zone)
        if not forced and messages.is_line_protocol(start):
            source.tell("line protocol")
            return messages.read_points(line_batches(texts, longest), self._ingest(), self.limits)

        def again() -> Iterator[list[str]]:
            for twin in _reopened(source):
                yield from line_batches(twin.decoded(twin.chunks()), longest)

        return ([block] for block in table.read(source, line_batches(texts, longest), again, self.options, self.limits))

    def _ingest(self) -> IngestOptions:
        stream_by = (self.options.stream_column,) if self.options.stream_column else self.ingest.stream_by
        return replace(self.ingest, format="auto", stream_by=stream_by)


def _reopened(source: Source) -> Iterator[Source]:
    """The same file from its start, to look ahead in; nothing for a pipe."""
    if source.size is not None:
        with closing(Source(source.path, quiet=True)) as twin:
            yield twin
