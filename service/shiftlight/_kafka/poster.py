"""A producer with no transactions, for a few small records: commands, their replies, and what the pages share."""

from collections.abc import Iterable
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException

from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.topics import Topic

_CLOSE_SECONDS = 2


class Poster:
    """It writes to the topic's first partition, so that every reader sees one order."""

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

    def post(self, records: Iterable[tuple[str | None, bytes]], *, wait: bool = False) -> None:
        """Keys and values. ShiftlightError: these or earlier ones were not taken."""
        try:
            for key, value in records:
                self._producer.produce(self._topic, value, key, 0)
            self._producer.flush(-1 if wait else 0)
        except KafkaException as error:
            self._errors.append(error.args[0])
        except BufferError:
            raise BrokerError(f"topic {self._topic} takes records too slowly") from None
        if errors := self._errors[:]:
            del self._errors[: len(errors)]
            raise self._connection.failure(f"send to {self._topic}", errors[0])

    def close(self) -> None:
        with suppress(KafkaException):  # `post` has raised it already
            self._producer.flush(_CLOSE_SECONDS)
            self._producer.purge()
