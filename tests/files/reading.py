"""A clean recording, and a way to compare what any file gives with it."""

import math
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
from structlog.testing import capture_logs

from shiftlight._ingest.files.block import Block
from shiftlight._ingest.files.exports.points import Scrapes
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.files.read import Reader
from shiftlight._ingest.files.source import Source
from shiftlight._ingest.items import Samples
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from tests.ingest.reading import samples_in

COUNT = 120
TIMES = [datetime(2026, 3, 1, tzinfo=UTC) + timedelta(hours=3 * row) for row in range(COUNT)]
_random = np.random.default_rng(0)
COLUMNS = {
    "cpu load": _random.normal(0.5, 0.05, COUNT).round(4).tolist(),
    "température": _random.normal(0, 3, COUNT).round(2).tolist(),
    "depth": [None if row % 17 == 5 else 1400.5 + row % 9 for row in range(COUNT)],
    "status": ["up" if row % 7 else "dégradé" for row in range(COUNT)],
    "ok": ["true" if row % 5 else "false" for row in range(COUNT)],
}
NUMBERS = {name: COLUMNS[name] for name in ("cpu load", "température")}


@dataclass
class Series:
    """None is a missing value."""

    columns: dict = field(default_factory=dict)
    times: list = field(default_factory=list)
    samples: list = field(default_factory=list)
    units: dict = field(default_factory=dict, compare=False)


CLEAN = Series(COLUMNS, [int(time.timestamp()) * 10**9 for time in TIMES])


def table(delimiter=",", *, time=lambda moment: f"{moment:%Y-%m-%dT%H:%M:%SZ}", number=repr, missing="", name="time"):
    def cell(value):
        return missing if value is None else value if isinstance(value, str) else number(value)

    rows = [[time(moment), *map(cell, row)] for moment, *row in zip(TIMES, *COLUMNS.values(), strict=True)]
    return "".join(delimiter.join(row) + "\n" for row in [[name, *COLUMNS], *rows])


def read_streams(path, *, limits=None, time_column=None, stream_by=(), zone=UTC, **options):
    """The file's series by stream, and what the user was told."""
    streams = {}
    ingest = IngestOptions(time_column=time_column, stream_by=stream_by)
    reader = Reader(FileOptions(**options), ingest, limits or Limits(), zone)
    with capture_logs() as logs, closing(Source(str(path))) as source:
        for stream, item, _ in (entry for batch in reader.read(source, "file") for entry in batch):
            series = streams.setdefault(stream, Series())
            if isinstance(item, Scrapes):
                series.samples += [(item.labels[at], time, value) for time, at, _, value in item.points.tolist()]
                continue
            if isinstance(item, Samples):
                series.samples += samples_in(item)
                continue
            block = Block(item, range(len(item.values)))
            for name in block.names:
                cells = [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in block.column(name)]
                series.columns.setdefault(name, []).extend(cells)
            series.units |= {block.names[at]: unit for at, unit in item.units.items()}
            series.times += [] if item.times is None else item.times.tolist()
    return streams, "\n".join(entry["event"] for entry in logs)
