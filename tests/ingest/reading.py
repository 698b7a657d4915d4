"""Messages decoded into plain values that a test can compare."""

import json
import math

from shiftlight._ingest.assembly.gather import join
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.items import Samples, columns_of
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits

SECOND = 10**9
KAFKA_MS = 1_700_000_000_000
KAFKA_TIME = KAFKA_MS * 10**6


def items_of(message, key=None, headers=None, limits=None, **options):
    if not isinstance(message, bytes):
        message = (message if isinstance(message, str) else json.dumps(message)).encode()
    return Decoder(IngestOptions(**options), limits or Limits()).decode(message, key, headers, "topic", KAFKA_MS)


def read(message, *arguments, **options):
    """A list of (stream, time, {column: value}), with None for missing."""
    items = items_of(message, *arguments, **options)
    return [(stream, time, cells) for stream, item in items for time, cells in rows_in(item)]


def rows_in(item):
    if isinstance(item, Samples):
        by_time = {}
        for sample in item.samples:
            by_time.setdefault(sample.time, {})[sample.column] = _plain(sample.value)
        return list(by_time.items())
    (rows,) = join([item], columns_of(item))
    table = []
    for index, numbers in enumerate(rows.values.tolist()):
        texts = {position: cells[index] for position, cells in rows.texts.items() if cells[index] is not None}
        cells = {name: _plain(texts.get(at, numbers[at])) for at, name in enumerate(rows.columns)}
        table.append((None if rows.times is None else int(rows.times[index]), cells))
    return table


def _plain(value):
    return None if isinstance(value, float) and math.isnan(value) else value
