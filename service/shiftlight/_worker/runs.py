"""Consecutive small messages of one kind, read in one call. That costs far less than reading each."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.items import Samples
from shiftlight._kafka.records import Message
from shiftlight._rows import Rows

#: A run of JSON rows is longer, since to part it among its streams costs more.
_SAMPLE_BYTES, _ROW_BYTES = 256 * 1024, 4 * 2**20
_MOST_MESSAGES = 2500

#: A stream with its messages' key, its item, and about how many bytes that stands for.
Share = tuple[str, bytes | None, Rows | Samples, int]


class Run(NamedTuple):
    #: The offset of its first message, and the Kafka timestamp of its last.
    offset: int
    reached: int
    messages: int
    nbytes: int
    shares: list[Share]


def read_run(
    decoder: Decoder, messages: Sequence[Message], start: int, topic: str, of_rows: bool, longest: float, one_key: bool
) -> tuple[int, Run | None]:
    """How many messages from `start` on were tried, and the run that the first of them make, if any.

    With `one_key`, a run of samples ends where the key changes.
    """
    room = _ROW_BYTES if of_rows else _SAMPLE_BYTES
    if len(values := _values(messages, start, room, longest, one_key and not of_rows)) < 2:
        return len(values), None
    tried = messages[start : start + len(values)]
    keys = [message.key() for message in tried]
    shares: list[Share]
    if of_rows:
        taken, tables = decoder.decode_rows(values, keys, topic, [message.timestamp()[1] for message in tried])
        shares = [(name, key, rows, len(rows.values) * len(values[0])) for name, key, rows in tables]
    else:
        taken, shares = _read_samples(decoder, values, keys, topic)
    if not taken:
        return len(tried), None
    return len(tried), Run(
        tried[0].offset(), tried[taken - 1].timestamp()[1], taken, sum(map(len, values[:taken])), shares
    )


def _read_samples(
    decoder: Decoder, values: list[bytes], keys: list[bytes | None], topic: str
) -> tuple[int, list[Share]]:
    """One call for each key. Of messages with several keys, it reads all or none."""
    by_key: dict[bytes | None, list[bytes]] = defaultdict(list)
    for key, value in zip(keys, values, strict=True):
        by_key[key].append(value)
    shares: list[Share] = []
    for key, own in by_key.items():
        taken, items = decoder.decode_many(own, key, topic)
        shares += [(name, key, samples, len(samples.packed)) for name, samples in items]
        if taken < len(own):
            return (taken, shares) if len(by_key) == 1 else (0, [])
    # A stream with two keys has two shares, which would not keep the messages' order.
    return (len(values), shares) if len({share[0] for share in shares}) == len(shares) else (0, [])


def _values(messages: Sequence[Message], start: int, room: int, longest: float, one_key: bool) -> list[bytes]:
    """Of the messages from `start` on that are short and have no headers."""
    key, values = messages[start].key(), []
    for index in range(start, min(start + _MOST_MESSAGES, len(messages))):
        message = messages[index]
        if (one_key and message.key() != key) or not (value := message.value()) or message.headers():
            break
        if (size := len(value)) > longest or (room := room - size) < 0:
            break
        values.append(value)
    return values
