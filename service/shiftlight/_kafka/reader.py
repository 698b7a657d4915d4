"""Records from exactly the offsets that are asked for."""

import time
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from shiftlight._kafka.connection import BrokerError, Connection, close_consumer
from shiftlight._kafka.records import Batch, Place

_BATCH_MESSAGES = 10_000
#: Records gather for this long from one poll to the next. What the caller spends on them counts towards it.
_WAIT_SECONDS = 0.05
_DEFAULTS = {"fetch.wait.max.ms": 100}
#: A partition is not fetched further while this much of it waits to be taken.
_KEPT_BYTES, _KEPT_MESSAGES = 32 * 2**20, 200_000
#: Longer than it takes to elect a leader.
STUCK_SECONDS = 30


class Reader:
    """It only ever assigns numeric offsets, and joins no group.

    Once librdkafka has been asked for a logical offset such as the end, a late answer makes it jump there, even after
    a seek. The records in between would be lost unnoticed, since transactions leave gaps in the offsets too.
    """

    def __init__(self, connection: Connection, group: str) -> None:
        self._connection = connection
        self._consumer = connection.consumer(group, _DEFAULTS)
        #: For each partition that is being fetched, the offset that its next batch starts from.
        self._next: dict[Place, int] = {}
        #: The last poll's positions and batches. What the caller did not take of them is given again.
        self._given: dict[Place, tuple[int, Batch]] = {}
        #: For each fetcher that is behind, its offset and how long it has been polled in vain.
        self._idle: dict[Place, tuple[int, float]] = {}
        self._checked_at = self._polled_at = time.monotonic()
        #: Whether the last poll had no room for all the records that had come.
        self.full = False

    def poll(self, positions: Mapping[Place, int], *, wait: bool = True) -> dict[Place, Batch]:
        """The next records of these partitions, from these offsets. No others are fetched."""
        batches = {place: self._left_over(place, position) for place, position in positions.items()}
        left = any(batch.messages for batch in batches.values())
        seconds = max(self._polled_at + _WAIT_SECONDS - time.monotonic(), 0) if wait and not left else 0
        try:
            self._aim({place: batch.end for place, batch in batches.items() if not _is_full(batch)})
            messages = self._consumer.consume(_BATCH_MESSAGES, seconds)
        except KafkaException as error:
            raise self._connection.failure("read the input", error.args[0]) from None
        self._polled_at = time.monotonic()
        self.full = len(messages) == _BATCH_MESSAGES
        self._sort(messages, {place: batches[place] for place in self._next})
        self._next = {place: batches[place].end for place in self._next}
        self._given = {place: (positions[place], batch) for place, batch in batches.items()}
        return batches

    def check(self, ends: Mapping[Place, int]) -> None:
        """Raises BrokerError for a fetcher that stays short of the end that a broker gives. Call after each poll."""
        # A long time between polls is the caller's doing, and a full poll may have had no room for this partition.
        seconds = 0 if self.full else min(time.monotonic() - self._checked_at, 1)
        self._checked_at, before, self._idle = time.monotonic(), self._idle, {}
        for place, position in self._next.items():
            if position < ends.get(place, 0):
                last, idle = before.get(place, (-1, 0.0))
                self._idle[place] = position, idle + seconds if last == position else 0
                if self._idle[place][1] > STUCK_SECONDS:
                    raise BrokerError(f"fetching {place} is stuck at offset {position} of {ends[place]}")

    def close(self) -> None:
        close_consumer(self._consumer)

    def _left_over(self, place: Place, position: int) -> Batch:
        start, batch = self._given.get(place, (0, Batch()))
        if not start <= position < batch.end:
            return Batch([], position)
        return Batch(batch.messages[bisect_left(batch.messages, position, key=lambda m: m.offset()) :], batch.end)

    def _aim(self, positions: Mapping[Place, int]) -> None:
        if stale := self._next.items() - positions.items():
            self._consumer.incremental_unassign([TopicPartition(*place) for place, _ in stale])
        if fresh := positions.items() - self._next.items():
            self._consumer.incremental_assign([TopicPartition(*place, position) for place, position in fresh])
        self._next = dict(positions)

    def _sort(self, messages: Sequence[Any], batches: Mapping[Any, Batch]) -> None:
        for message in messages:
            batch = batches.get((message.topic(), message.partition()))  # finds a Place, and is cheaper to make
            if (error := message.error()) is not None and error.code() != KafkaError._PARTITION_EOF:
                self._connection.heed("read the input", error)
            elif batch is None:
                continue
            elif error is not None:
                batch.end = max(batch.end, message.offset())
            elif (offset := message.offset()) >= batch.end:
                batch.messages.append(message)
                batch.end = offset + 1


def _is_full(batch: Batch) -> bool:
    return len(batch.messages) >= _KEPT_MESSAGES or sum(map(len, batch.messages)) >= _KEPT_BYTES
