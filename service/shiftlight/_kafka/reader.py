"""Records from exactly the offsets that are asked for."""

from collections.abc import Mapping, Sequence
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from shiftlight._kafka.connection import Connection, close_consumer
from shiftlight._kafka.records import Batch, Place

_BATCH_MESSAGES = 10_000
_WAIT_SECONDS = 0.05
_DEFAULTS = {"fetch.wait.max.ms": 100}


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
        #: Whether the last poll left records waiting.
        self.busy = False

    def poll(self, positions: Mapping[Place, int]) -> dict[Place, Batch]:
        """The next records of these partitions, from these offsets. No others are fetched."""
        try:
            self._aim(positions)
            messages = self._consumer.consume(_BATCH_MESSAGES, _WAIT_SECONDS)
        except KafkaException as error:
            raise self._connection.failure("read the input", error.args[0]) from None
        self.busy = len(messages) == _BATCH_MESSAGES
        batches = self._sort(messages)
        self._next = {place: batch.end for place, batch in batches.items()}
        return batches

    def close(self) -> None:
        close_consumer(self._consumer)

    def _aim(self, positions: Mapping[Place, int]) -> None:
        if stale := self._next.items() - positions.items():
            self._consumer.incremental_unassign([TopicPartition(*place) for place, _ in stale])
        if fresh := positions.items() - self._next.items():
            self._consumer.incremental_assign([TopicPartition(*place, position) for place, position in fresh])
        self._next = dict(positions)

    def _sort(self, messages: Sequence[Any]) -> dict[Place, Batch]:
        batches = {place: Batch([], position) for place, position in self._next.items()}
        found: Mapping[Any, Batch] = batches  # a plain tuple finds a Place, and is cheaper to make
        for message in messages:
            batch = found.get((message.topic(), message.partition()))
            if (error := message.error()) is not None and error.code() != KafkaError._PARTITION_EOF:
                self._connection.heed("read the input", error)
            elif batch is None:
                continue
            elif error is not None:
                batch.end = max(batch.end, message.offset())
            elif (offset := message.offset()) >= batch.end:
                batch.messages.append(message)
                batch.end = offset + 1
        return batches
