"""Rows as messages of the input topic, such that the service reads back exactly these rows."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson

from shiftlight._errors import InputError
from shiftlight._events import moment
from shiftlight._ingest.files.columns import taken
from shiftlight._ingest.files.exports.points import Scrapes
from shiftlight._ingest.times import TIME_FIELDS
from shiftlight._rows import Rows

#: Large enough to be cheap, and well under a broker's default limit of a megabyte.
_AIMED_BYTES = 2**18
HISTORY_HEADER = "shiftlight-history", b"1"


class Message(NamedTuple):
    value: bytes
    headers: tuple[tuple[str, bytes], ...] = ()
    rows: int = 1


def messages(rows: Rows, most_bytes: int, most_rows: int) -> Iterator[Message]:
    """To be keyed by stream. Raises InputError if a single row takes more than `most_bytes`."""
    count, width = rows.values.shape
    raw = rows.columns is None and rows.times is None and not rows.texts
    step = max(1, min(most_rows, _AIMED_BYTES // (width * (rows.values.itemsize if raw else 24))))
    if not set(TIME_FIELDS).isdisjoint(rows.columns or ()):
        step = 1  # a table's column of such a name would be taken for the time
    for first in range(0, count, step):
        part = taken(rows, range(first, min(first + step, count)))
        message = _floats(part) if raw else _json(part)
        if len(message.value) <= most_bytes:
            yield message
        elif message.rows > 1:
            yield from messages(part, most_bytes, message.rows // 2)
        else:
            raise InputError(
                f"a row of {width:,} columns takes {len(message.value):,} bytes and a message may have {most_bytes:,}; "
                "raise the topic's max.message.bytes, or send fewer or unnamed columns (.npy)"
            )


def adapter_messages(scrapes: Scrapes, most_bytes: int, most_rows: int, *, history: bool) -> Iterator[Message]:
    """The samples as prometheus-kafka-adapter writes them, but many to a message.

    With `history`, they are marked as the past, and their times are whole seconds as the adapter's will be.
    """
    points, headers = scrapes.points, (HISTORY_HEADER,) * history
    starts = {
        at: orjson.dumps({"name": scrapes.labels[at]["__name__"], "labels": scrapes.labels[at]})[:-1]
        for at in np.unique(points["series"]).tolist()
    }
    grain = 10**9 if history else 1
    stamps = {time: orjson.dumps(moment(time - time % grain)) for time in np.unique(points["time"]).tolist()}
    lines: list[bytes] = []
    counts: Counter[int] = Counter()  # by series; the greatest is the number of rows
    size = 0
    for time, series, _, value in points.tolist():
        line = b'%b,"timestamp":%b,"value":"%r"}' % (starts[series], stamps[time], value)
        if lines and (size + len(line) >= min(most_bytes, _AIMED_BYTES) - 1 or counts[series] == most_rows):
            yield Message(b"[%b]" % b",".join(lines), headers, max(counts.values()))
            lines, counts, size = [], Counter(), 0
        lines.append(line)
        counts[series] += 1
        size += len(line) + 1
    yield Message(b"[%b]" % b",".join(lines), headers, max(counts.values()))


def _floats(rows: Rows) -> Message:
    count, width = rows.values.shape
    headers = ("content-type", f"application/x-{rows.values.dtype.name}".encode()), ("shiftlight-width", b"%d" % width)
    return Message(rows.values.astype(rows.values.dtype.newbyteorder("<")).tobytes(), headers, count)


def _json(rows: Rows) -> Message:
    cells: list[list[Any]] = rows.values.tolist()
    for row, at in np.argwhere(np.isinf(rows.values)).tolist():  # JSON has no infinity, and null is missing
        cells[row][at] = "inf" if cells[row][at] == math.inf else "-inf"
    for at, texts in rows.texts.items():
        for line, text in zip(cells, texts, strict=True):
            line[at] = line[at] if text is None else text
    # As text, since a number's unit is inferred from its size.
    times = None if rows.times is None else [moment(time) for time in rows.times.tolist()]
    document: dict[str, Any]
    if len(cells) == 1 and rows.columns:
        document = {"time": times and times[0], "values": dict(zip(rows.columns, cells[0], strict=True))}
    else:
        document = {"columns": rows.columns, "times": times, "rows": cells}
    return Message(orjson.dumps({key: value for key, value in document.items() if value}), rows=len(cells))
