"""Producers with no transactions: for `send` and the demo, and for the controls."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

import structlog
from confluent_kafka import KafkaError, KafkaException

from shiftlight._kafka.connection import Connection
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.records import Record
from shiftlight._kafka.topics import INPUT_CONFIG, ensure_topic

log = structlog.get_logger()


class Sender:
    """Sends in order, placing keys as Java's clients do. Leaving the `with` block confirms delivery."""

    def __init__(self, kafka: KafkaOptions, topic: str, *, embedded: bool = False) -> None:
        self._connection = Connection(kafka, embedded=embedded)
        self._connection.reach(5)
        self._topic = topic
        self._error: KafkaError | None = None
        #: The largest value that the topic takes.
        self.max_bytes = ensure_topic(self._connection, topic, INPUT_CONFIG).max_bytes
        self._producer = self._connection.producer(
            {
                "message.max.bytes": min(self.max_bytes + 4096, 10**9),
                "batch.size": min(self.max_bytes, 10**6),
                "message.timeout.ms": 30_000,
                "delivery.report.only.error": True,
                "on_delivery": self._on_failure,
            }
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.flush()
        else:
            with suppress(KafkaException):
                self._producer.flush(2)
            self._producer.purge()

    def send(self, key: str | None, value: bytes, headers: Sequence[tuple[str, bytes]] = ()) -> None:
        while True:
            try:
                self._producer.produce(self._topic, value, key, headers=list(headers))
                return self._check(0)
            except BufferError:
                self._check(0.1)
            except KafkaException as error:
                raise self._connection.failure(f"send to {self._topic}", error.args[0]) from None

    def flush(self) -> None:
        while len(self._producer):
            self._check(0.01)
        self._check(0)

    def _check(self, seconds: float) -> None:
        try:
            self._producer.poll(seconds)
        except KafkaException as error:
            self._on_failure(error.args[0], None)
        if self._error is not None:
            raise self._connection.failure(
                f"send to {self._topic} at {self._connection.options.bootstrap}", self._error
            )

    def _on_failure(self, error: KafkaError | None, _: object) -> None:
        self._error = self._error or error


class Poster:
    """Sends a few small records, each to its own topic and partition."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._producer = connection.producer({"message.timeout.ms": 30_000, "linger.ms": 0})

    def deliver(self, record: Record) -> None:
        """Returns once the brokers have it."""
        errors: list[KafkaError | None] = []
        try:
            self._produce(record, errors.append)
            self._producer.flush()
        except KafkaException as error:
            errors.insert(0, error.args[0])
        if errors[0] is not None:
            raise self._connection.failure(f"send to {record.topic}", errors[0])

    def post(self, record: Record) -> None:
        """Returns at once. A failure is only logged."""

        def report(error: KafkaError | None) -> None:
            if error is not None:
                log.warning(str(self._connection.failure(f"send to {record.topic}", error)))

        try:
            with suppress(BufferError):
                self._produce(record, report)
        except KafkaException as error:
            report(error.args[0])

    def serve_callbacks(self, seconds: float = 0) -> None:
        with suppress(KafkaException):  # each record's own report has the cause
            self._producer.flush(seconds)

    def close(self) -> None:
        self.serve_callbacks(2)

    def _produce(self, record: Record, report: Callable[[KafkaError | None], None]) -> None:
        topic, key, value, _, partition = record
        self._producer.produce(topic, value, key, partition, on_delivery=lambda error, _: report(error))
