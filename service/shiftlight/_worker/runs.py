"""Consecutive small messages of one kind, read in one call. That costs far less than reading each."""

from collections.abc import Sequence
from typing import NamedTuple

from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.items import Samples
from shiftlight._kafka.records import Message
from shiftlight._rows import Rows

#: A run of samples has one key. One of JSON rows has any, and is longer, since it is parted among its streams.
_SAMPLE_BYTES, _ROW_BYTES = 256 * 1024, 4 * 2**20
_MOST_MESSAGES = 2500


class Run(NamedTuple):
    #: The offset of its first message, and the Kafka timestamp of its last.
    offset: int
    reached: int
    messages: int
    nbytes: int
    #: Each stream with its messages' key, its item, and about how many bytes that stands for.
    shares: list[tuple[str, bytes | None, Rows | Samples, int]]


def read_run(
    decoder: Decoder, messages: Sequence[Message], start: int, topic: str, of_rows: bool, longest: float
) -> tuple[int, Run | None]:
    """How many messages from `start` on were tried, and the run that the first of them make, if any."""
    if len(values := _values(messages, start, of_rows, longest)) < 2:
        return len(values), None
    tried = messages[start : start + len(values)]
    shares: list[tuple[str, bytes | None, Rows | Samples, int]]
    if of_rows:
        keys, stamps = [message.key() for message in tried], [message.timestamp()[1] for message in tried]
        taken, tables = decoder.decode_rows(values, keys, topic, stamps)
        shares = [(name, key, rows, len(rows.values) * len(values[0])) for name, key, rows in tables]
    else:
        taken, items = decoder.decode_many(values, key := tried[0].key(), topic)
        shares = [(name, key, samples, len(samples.packed)) for name, samples in items]
    if not taken:
        return len(tried), None
    return len(tried), Run(
        tried[0].offset(), tried[taken - 1].timestamp()[1], taken, sum(map(len, values[:taken])), shares
    )


def _values(messages: Sequence[Message], start: int, of_rows: bool, longest: float) -> list[bytes]:
    """Of the messages from `start` on that are short and have no headers."""
    key, values, room = messages[start].key(), [], _ROW_BYTES if of_rows else _SAMPLE_BYTES
    for index in range(start, min(start + _MOST_MESSAGES, len(messages))):
        message = messages[index]
        if not (of_rows or message.key() == key) or not (value := message.value()) or message.headers():
            break
        if (size := len(value)) > longest or (room := room - size) < 0:
            break
        values.append(value)
    return values
