"""Messages decoded into plain values that a test can compare."""

import json
import math

from shiftlight._ingest.assembly.assembler import Assembler, Counts
from shiftlight._ingest.assembly.gather import join
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.items import Catalog, Samples, Series, columns_of, pack_record
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._state.codec import pack, unpack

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


def samples_in(item):
    """A list of (column, time, value)."""
    found = [(item.catalog.series[number], time, value) for number, time, _, value in item.records.tolist()]
    return [(series.column, time, value if series.text is None else series.text) for series, time, value in found]


def samples(*given, catalog=None):
    """An item of (series or column, seconds, value)."""
    catalog, records = catalog or Catalog(), []
    for series, seconds, value in given:
        number = catalog.number(Series(series) if isinstance(series, str) else series)
        records.append(pack_record(number, round(seconds * SECOND), 0, value))
    return Samples(catalog, b"".join(records))


def assemble(items, finish=True, limits=None, **options):
    """The rows of one stream's items, and the counts. A snapshot after each item must give the same as one batch."""
    options, limits, results = IngestOptions(**options), limits or Limits(), []
    for interrupted in (False, True):
        assembler, counts, rows = Assembler(options, limits), Counts(), []
        for item in items:
            assembler.add(item)
            if interrupted:
                rows += assembler.take_rows()
                _count(assembler, counts)
                assembler = Assembler.restore(unpack(pack(assembler.state())), options, limits)
        rows += assembler.take_rows(finish)
        _count(assembler, counts)
        results.append(([(rows_in(row), row.declared, row.units, row.replaces) for row in rows], counts))
    assert results[0] == results[1]
    return rows, counts


def _count(assembler, counts):
    more = assembler.take_counts()
    counts.late, counts.duplicate = counts.late + more.late, counts.duplicate + more.duplicate


def cells_of(rows):
    return [cells for row in rows for _, cells in rows_in(row)]


def rows_in(item):
    if isinstance(item, Samples):
        by_time = {}
        for column, time, value in samples_in(item):
            by_time.setdefault(time, {})[column] = _plain(value)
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
