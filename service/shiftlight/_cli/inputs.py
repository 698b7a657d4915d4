"""The input of `detect` and `send`: files one after another, or Prometheus, with progress on a terminal."""

import errno
import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import structlog

from shiftlight._cli.settings import Settings
from shiftlight._cli.terminal import bar, show_progress
from shiftlight._errors import SettingsError
from shiftlight._ingest.files.block import Entry
from shiftlight._ingest.files.exports.history import History
from shiftlight._ingest.files.options import FileOptions, HistoryOptions
from shiftlight._ingest.files.read import Reader, stream_names
from shiftlight._ingest.files.source import Origin, Source
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._rows import Rows

log = structlog.get_logger()

_HISTORY_FLAGS = ("prometheus", "query", "since", "until", "step")


class Inputs:
    def __init__(self, flags: Namespace, settings: Settings) -> None:
        """Refuses a missing file now, before any work is done on the others."""
        self._reader = Reader(settings.of(FileOptions), settings.of(IngestOptions), settings.of(Limits))
        self._tuning, history = settings.tuning(), settings.of(HistoryOptions)
        self._history: History | None = None
        #: What the user was told about the input.
        self.notes: list[str] = []
        if flags.files:
            if given := [name for name in _HISTORY_FLAGS if name in flags]:
                raise SettingsError(f"--{given[0]} is for history from Prometheus, which is read in place of files")
            streams = [flags.stream] * len(flags.files) if flags.stream else stream_names(flags.files)
            #: Each input's name, and the stream of its rows that name none.
            self.sources: list[tuple[str, str]] = list(zip(flags.files, streams, strict=True))
        elif history.prometheus or history.query or history.since:
            self._history = History(history, self._tuning.default.zone, priming=flags.command == "send")
            self.sources = [(self._history.name, flags.stream or "prometheus")]
        else:
            raise SettingsError("give a FILE, or --prometheus with --query and --since")
        for path in flags.files:
            if path != "-" and (os.path.isdir(path) or not os.path.exists(path)):
                code = errno.EISDIR if os.path.isdir(path) else errno.ENOENT
                raise OSError(code, os.strerror(code), path)

    @property
    def is_history(self) -> bool:
        return self._history is not None

    def batches(self, path: str, stream: str) -> Iterator[list[Entry]]:
        if self._history:
            yield from self._counted(self._history, self._reader.read_history(self._history, stream))
            return
        if path == "-" and sys.stdin.isatty():
            log.info("reading the terminal; Ctrl-D ends the input")
        source, reader = Source(path), replace(self._reader, zone=self._tuning.of(stream).zone)
        yield from self._counted(source, reader.read(source, stream))

    def _counted(self, origin: Origin, batches: Iterator[list[Entry]]) -> Iterator[list[Entry]]:
        counts = Counter(rows=0, samples=0)

        def amount() -> str:
            return " and ".join(f"{count:,} {unit}" for unit, count in counts.items() if count)

        def progress() -> None:
            share = origin.share_read()
            show_progress(f"{origin.name}: {amount()}" + ("" if share is None else f" {bar(share)}"))

        with closing(origin):
            origin.on_progress = progress
            for batch in batches:
                yield batch
                for _, item, _ in batch:
                    counts["rows" if isinstance(item, Rows) else "samples"] += len(
                        item.values if isinstance(item, Rows) else item
                    )
                progress()
            show_progress("")
            origin.tell(f"read {amount() or 'nothing'}")
            if counts == Counter(rows=1):
                origin.warn("the whole file was read as one row; if it holds more, save it as CSV or JSON Lines")
        self.notes += origin.notes
