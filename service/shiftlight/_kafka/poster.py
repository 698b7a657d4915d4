"""A producer for records that may be lost, such as a page's plots. It never waits long."""

from collections.abc import Iterable

from confluent_kafka import KafkaError, KafkaException

from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.topics import Topic

_CLOSE_SECONDS = 2


class Poster:
    def __init__(self, connection: Connection, topic: Topic) -> None:
        self._connection, self._topic = connection, topic.name
        #: The largest value that it takes.
        self.max_bytes = min(topic.max_bytes, 900_000)
        self._errors: list[KafkaError] = []
        errors = self._errors  # a callback that held `self` would keep the producer alive
        self._producer = connection.producer(
            {
                "batch.size": self.max_bytes,
                "message.timeout.ms": 30_000,
                "delivery.report.only.error": True,
                "on_delivery": lambda error, _: errors.append(error),
            }
        )

    def post(self, records: Iterable[tuple[str, bytes]]) -> None:
        """Keys and values. ShiftlightError: these or earlier ones were not taken."""
        try:
            for key, value in records:
                self._producer.produce(self._topic, value, key)
            self._producer.poll(0)
        except KafkaException as error:
            self._errors.append(error.args[0])
        except BufferError:
            raise BrokerError(f"topic {self._topic} takes records too slowly") from None
        if self._errors:
            raise self._connection.failure(f"send to {self._topic}", self._errors[0])

    def close(self) -> None:
        try:
            self._producer.flush(_CLOSE_SECONDS)
            self._producer.purge()
        except KafkaException:
            pass  # `post` has raised it already
