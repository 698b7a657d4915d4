"""The producer of `send` and the demo."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from confluent_kafka import KafkaError, KafkaException

from shiftlight._kafka.connection import Connection
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.topics import INPUT_CONFIG, ensure_topic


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
