"""The files of `detect` and `send`, one after another, with progress on a terminal."""

import errno
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import structlog

from shiftlight._cli.settings import Settings
from shiftlight._cli.terminal import show_progress
from shiftlight._errors import SettingsError
from shiftlight._ingest.files.block import Entry
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.files.read import Reader, stream_names
from shiftlight._ingest.files.source import Source
from shiftlight._ingest.items import Samples
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits

log = structlog.get_logger()


class Inputs:
    def __init__(self, flags: Namespace, settings: Settings) -> None:
        """Refuses a missing file now, before any work is done on the others."""
        self._reader = Reader(settings.of(FileOptions), settings.of(IngestOptions), settings.of(Limits))
        self._tuning = settings.tuning()
        streams = [flags.stream] * len(flags.files) if flags.stream else stream_names(flags.files)
        self.files: list[tuple[str, str]] = list(zip(flags.files, streams, strict=True))
        for path in flags.files:
            if path != "-" and (os.path.isdir(path) or not os.path.exists(path)):
                code = errno.EISDIR if os.path.isdir(path) else errno.ENOENT
                raise OSError(code, os.strerror(code), path)

    def batches(self, path: str, stream: str) -> Iterator[list[Entry]]:
        if path == "-" and sys.stdin.isatty():
            log.info("reading the terminal; Ctrl-D ends the input")
        rows = samples = 0
        with closing(Source(path)) as source:
            for batch in replace(self._reader, zone=_zone(self._tuning.of(stream).timezone)).read(source, stream):
                yield batch
                samples += sum(len(item.samples) for _, item, _ in batch if isinstance(item, Samples))
                rows += sum(len(item.values) for _, item, _ in batch if not isinstance(item, Samples))
                share = source.share_read()
                show_progress(f"{source.name}: {_amount(rows, samples)}" + (f", {share:.0%}" if share else ""))
            show_progress("")
            source.tell(f"read {_amount(rows, samples)}")
            if rows == 1 and not samples:
                source.warn("the whole file was read as one row; if it holds more, save it as CSV or JSON Lines")


def _zone(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise SettingsError(f"timezone is {name!r}; expected a zone such as Europe/Paris") from None


def _amount(rows: int, samples: int) -> str:
    return " and ".join(f"{count:,} {unit}" for count, unit in ((rows, "rows"), (samples, "samples")) if count)
