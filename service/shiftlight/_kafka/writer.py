"""The transactional producer: records and offsets are published together or not at all."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.deadline import within
from shiftlight._kafka.records import FRAMING_BYTES, Offset, Place, Record

MAX_RECORD_BYTES = 64 * 2**20
_TIMEOUT_MS = 30_000
_ANSWER_SECONDS = 10
_RETRY_SECONDS = 40
_REBALANCING = {KafkaError.ILLEGAL_GENERATION, KafkaError.UNKNOWN_MEMBER_ID, KafkaError.REBALANCE_IN_PROGRESS}


class RebalancingError(Exception):
    """The transaction was aborted because the group is changing. Poll, then try again for what is still held."""


class TooLargeError(BrokerError):
    """A topic refused a batch for its size."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"topic {topic} refused a batch of records as too large")
        self.topic = topic


class Writer:
    """After a BrokerError the outcome of the last transaction is unknown: discard this and all state."""

    def __init__(
        self, connection: Connection, transactional_id: str, stopping: Callable[[], bool], limit: int = 10**6
    ) -> None:
        """`limit` is the least of those of the topics to be written. A larger record goes in a batch of its own."""
        self._connection = connection
        self._stopping = stopping
        self._timeout = int(connection.options.properties.get("transaction.timeout.ms", _TIMEOUT_MS)) / 1000
        self._open = False
        self._too_large: list[str] = []
        self._producer = connection.producer(
            {
                "transactional.id": transactional_id,
                "transaction.timeout.ms": _TIMEOUT_MS,
                "message.max.bytes": MAX_RECORD_BYTES,
                "batch.size": min(limit, 10**6) - FRAMING_BYTES,
                "delivery.report.only.error": True,
                "on_delivery": partial(_note_too_large, self._too_large),
                "queue.buffering.max.messages": 1_000_000,
                # The broker asks for a retry while it finishes the previous transaction, which takes milliseconds.
                "retry.backoff.ms": 10,
                # A producer that bootstraps again after an outage waits for ever for its old group coordinator.
                # If the brokers have moved, a commit fails instead, and the next producer finds them.
                "metadata.recovery.strategy": "none",
            }
        )
        try:
            self._retry(self._producer.init_transactions, 2)
        except KafkaException as error:
            raise connection.failure(f"begin transactions as {transactional_id}", error.args[0]) from None

    def commit(self, records: Iterable[Record], offsets: Mapping[Place, Offset], membership: Any) -> None:
        """`offsets` must name every partition that the records belong to: they are what fences a former owner."""
        positions = [TopicPartition(*place, offset.position, offset.note) for place, offset in offsets.items()]
        try:
            self._producer.begin_transaction()
            self._open = True
            self._deliver(records)
            self._send_offsets(positions, membership)
            self._retry(self._producer.commit_transaction, 5)
            self._open = False
        except KafkaException as error:
            if self._too_large:
                raise TooLargeError(self._too_large[0]) from None
            raise self._connection.failure("commit a transaction", error.args[0]) from None

    def serve_callbacks(self) -> None:
        try:
            self._producer.poll(0)
        except KafkaException as error:  # a fatal error, such as being fenced, is raised from here too
            raise self._connection.failure("write", error.args[0]) from None

    def close(self) -> None:
        if self._open:
            with suppress(KafkaException):  # the broker aborts it anyway, at its timeout
                self._producer.abort_transaction(2)
        with suppress(KafkaException):
            self._producer.purge()
            self._producer.poll(0)

    def _deliver(self, records: Iterable[Record]) -> None:
        """Blocks while the output is slow, and so holds back the input."""
        deadline = time.monotonic() + self._timeout / 2
        for topic, key, value, headers, partition in records:
            while True:
                try:
                    self._producer.produce(topic, value, key, partition, headers=list(headers))
                    break
                except BufferError:
                    self._producer.poll(0.1)
                    deadline = self._check(deadline)
        while self._producer.flush(0.1):
            deadline = self._check(deadline)

    def _check(self, deadline: float) -> float:
        if (now := time.monotonic()) > deadline:
            raise BrokerError(f"Kafka at {self._connection.options.bootstrap} did not take the output in time")
        return min(deadline, now + 5) if self._stopping() else deadline

    def _send_offsets(self, positions: list[TopicPartition], membership: Any) -> None:
        try:
            # librdkafka ignores this call's timeout while it waits for the group's coordinator.
            self._retry(within, _ANSWER_SECONDS, self._producer.send_offsets_to_transaction, positions, membership, 5)
        except TimeoutError:
            raise BrokerError("the group's coordinator did not take the offsets in time") from None
        except KafkaException as error:
            if not (error.args[0].txn_requires_abort() and error.args[0].code() in _REBALANCING):
                raise
            self._retry(self._producer.abort_transaction, 5)
            self._open = False
            raise RebalancingError from None

    def _retry(self, call: Callable[..., object], *arguments: object) -> None:
        """Each call has a timeout, since one without may never return; to call again resumes it."""
        deadline = time.monotonic() + _RETRY_SECONDS
        while True:
            try:
                call(*arguments)
                return
            except KafkaException as error:
                if not error.args[0].retriable() or time.monotonic() > deadline or self._stopping():
                    raise
                time.sleep(0.01)


def _note_too_large(topics: list[str], error: KafkaError | None, message: Any) -> None:
    if error is not None and error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE):
        topics.append(message.topic())
