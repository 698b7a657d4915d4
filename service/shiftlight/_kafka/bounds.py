"""Where partitions start and end."""

from collections.abc import Iterable
from typing import Any

from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec  # type: ignore[attr-defined]

from shiftlight._kafka.connection import Connection, DeniedError
from shiftlight._kafka.records import Place

EARLIEST, LATEST = OffsetSpec.earliest(), OffsetSpec.latest()  # type: ignore[no-untyped-call]
_ANSWER_SECONDS = 4


def bounds(connection: Connection, places: Iterable[Place], which: Any, *, committed: bool) -> dict[Place, int]:
    """Leaves out the partitions for which no answer came in time. DeniedError if a right is missing."""
    answers = connection.admin.list_offsets(
        {TopicPartition(*place): which for place in places},
        isolation_level=IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED,
        request_timeout=_ANSWER_SECONDS,
    )
    found = {}
    for asked, answer in answers.items():
        place = Place(asked.topic, asked.partition)
        try:
            # When a broker is slow, librdkafka gives no error but a negative offset.
            if (offset := answer.result(3 * _ANSWER_SECONDS).offset) >= 0:
                found[place] = offset
        except KafkaException as error:
            if isinstance(failure := connection.failure(f"find the bounds of {place}", error.args[0]), DeniedError):
                raise failure from None
        except TimeoutError:
            break
    return found
