"""This worker's place in its consumer group: which partitions it holds, and its proof of that."""

from collections.abc import Iterable
from typing import Any

import structlog
from confluent_kafka import Consumer, KafkaException, TopicPartition

from shiftlight._kafka.connection import BrokerError, Connection, close_consumer
from shiftlight._kafka.records import Place

log = structlog.get_logger()

_DEFAULTS = {"session.timeout.ms": 30_000, "heartbeat.interval.ms": 2000}


class ConsumerGroup:
    """Its consumer fetches nothing: librdkafka would move the positions of one that does in each rebalance."""

    def __init__(self, connection: Connection, name: str, topics: Iterable[str]) -> None:
        self._connection = connection
        self._consumer = connection.consumer(name, _DEFAULTS)
        self._held: set[Place] = set()
        #: The member to whom the group gave them.
        self._member: str | None = None
        self._changes: list[tuple[Place, bool]] = []
        #: Whether the group has given this worker its share, even an empty one.
        self.joined = False
        #: What a transaction must show to prove that the partitions are still ours. None: open none.
        self.membership: Any = None
        self._consumer.subscribe(list(topics), self._on_assign, self._on_revoke, self._on_lost)

    def poll(self) -> list[tuple[Place, bool]]:
        """In order: each partition that was assigned (True) or taken away (False) since the last call."""
        try:
            # Taken before the callbacks, which clear it.
            self.membership, member = self._consumer.consumer_group_metadata(), self._consumer.memberid()
            while (message := self._consumer.poll(0)) is not None:
                self._connection.heed("stay in the group", message.error())
        except KafkaException as error:
            raise self._connection.failure("stay in the group", error.args[0]) from None
        if self.membership is not None and self._held and member != self._member:
            # librdkafka rejoins with its old partitions and calls no callback, though others may have held them since.
            raise BrokerError("the group expelled this worker in the middle of a rebalance")
        if not member:  # an expelled client has an empty membership, and brokers do not check that
            self.membership = None
        changes, self._changes = self._changes, []
        return changes

    def close(self) -> None:
        close_consumer(self._consumer)

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        if not self._held:
            self._member = consumer.memberid()
        self._held |= self._note(assigned, True)
        self.joined = True
        consumer.incremental_assign([])

    def _on_revoke(self, consumer: Consumer, revoked: list[TopicPartition]) -> None:
        self._held -= self._note(revoked, False)
        consumer.incremental_unassign([])

    def _on_lost(self, consumer: Consumer, lost: list[TopicPartition]) -> None:
        log.warning("the group expelled this worker; it will join again and restore")
        self.joined = False
        self._on_revoke(consumer, lost)

    def _note(self, partitions: list[TopicPartition], held: bool) -> set[Place]:
        places = [Place(partition.topic, partition.partition) for partition in partitions]
        self._changes += [(place, held) for place in places]
        self.membership = None
        return set(places)
