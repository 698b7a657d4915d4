"""This worker's place in its consumer group: which partitions it holds, and its proof of that."""

import threading
from collections.abc import Iterable
from concurrent.futures import Future, wait
from typing import Any

import structlog
from confluent_kafka import Consumer, KafkaException, TopicPartition

from shiftlight._kafka.connection import INSTANCE_ID, BrokerError, Connection, close_consumer
from shiftlight._kafka.deadline import in_background
from shiftlight._kafka.records import Place

log = structlog.get_logger()

_DEFAULTS = {"session.timeout.ms": 30_000, "heartbeat.interval.ms": 2000}
#: If its worker is killed, the next rebalance waits this long for it.
_VISITOR = _DEFAULTS | {"session.timeout.ms": 10_000}


class ConsumerGroup:
    """Its consumer fetches nothing: librdkafka would move the positions of one that does in each rebalance."""

    def __init__(self, connection: Connection, name: str, topics: Iterable[str], spare: str | None = None) -> None:
        """`spare` is any other topic that the login may read. A static member needs it: see `_force_rebalance`."""
        self._connection, self._name = connection, name
        self._spare = spare if INSTANCE_ID in connection.options.properties else None
        self._closed = threading.Event()
        self._forcing: Future[None] | None = None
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
        if self.joined and self._spare and self._forcing is None:
            self._forcing = in_background(self._force_rebalance, self._spare)
        changes, self._changes = self._changes, []
        return changes

    def close(self) -> None:
        self._closed.set()
        close_consumer(self._consumer)
        if self._forcing is not None:
            wait([self._forcing])

    def _force_rebalance(self, topic: str) -> None:
        """A second consumer joins for a moment, with another topic, so that it takes nobody's partitions.

        A cooperative rebalance takes partitions from a member in one round, and that member asks for a second round,
        which gives them away. If it is restarted in between, the broker hands a static member its reduced share with no
        rebalance, and the other partitions would go unread for good.
        """
        visitor, assigned = self._connection.consumer(self._name, _VISITOR, dynamic=True), threading.Event()

        def decline(consumer: Consumer, _partitions: list[TopicPartition]) -> None:
            consumer.incremental_assign([])
            assigned.set()

        try:
            visitor.subscribe([topic], decline, lambda consumer, _: consumer.incremental_unassign([]))
            while not (assigned.is_set() or self._closed.is_set()):
                visitor.poll(0.1)
        finally:
            close_consumer(visitor)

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
