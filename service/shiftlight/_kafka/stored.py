"""Reading back what a partition's earlier owners committed."""

import threading
import time
from collections.abc import Callable, Container, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, TypeVar

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

from shiftlight._kafka.bounds import EARLIEST, LATEST, bounds
from shiftlight._kafka.connection import BrokerError, Connection, close_consumer
from shiftlight._kafka.records import Log, Place

T = TypeVar("T")
_ANSWER_SECONDS = 3
#: A step of a restore that gets nowhere for this long is given up, so that new clients can try.
#: It is longer than a dead worker's transaction can stay open.
STALL_SECONDS = 45


@dataclass(frozen=True, slots=True)
class Committed:
    #: The last value of each key in the state partition.
    records: dict[bytes, bytes]
    logs: dict[Place, Log]


def read_stored(
    connection: Connection,
    group: str,
    state: Place,
    inputs: Sequence[Place],
    cancelled: threading.Event,
    only: Container[bytes] | None = None,
) -> Committed:
    """Blocks until it has every record, or those with `only` these keys. Raises CancelledError or BrokerError."""

    def patiently(ask: Callable[[], T]) -> T:
        deadline = time.monotonic() + STALL_SECONDS
        while not cancelled.is_set():
            try:
                return ask()
            except KafkaException as error:
                failure = connection.failure(f"restore {inputs[0]}", error.args[0])
                if not isinstance(failure, BrokerError) or time.monotonic() > deadline:
                    raise failure from None
                cancelled.wait(0.1)
        raise CancelledError

    consumer = connection.consumer(group, {"fetch.wait.max.ms": 20, "retry.backoff.max.ms": 200})
    try:
        # First the offsets: asking for them waits until an earlier owner's pending transaction is decided.
        committed = patiently(lambda: _committed(consumer, inputs))
        end = patiently(lambda: _bound(connection, state, LATEST))
        records = _read(connection, consumer, state, end, cancelled, only)
    finally:
        close_consumer(consumer)

    def log(place: Place) -> Log:
        start = patiently(lambda: _bound(connection, place, EARLIEST))
        return Log(start, patiently(lambda: _bound(connection, place, LATEST)), committed[place])

    return Committed(records, {place: log(place) for place in inputs})


def _committed(consumer: Consumer, places: Sequence[Place]) -> dict[Place, int | None]:
    answers = consumer.committed([TopicPartition(*place) for place in places], _ANSWER_SECONDS)
    for answer in answers:
        if answer.error:
            raise KafkaException(answer.error)
    return {Place(answer.topic, answer.partition): answer.offset if answer.offset >= 0 else None for answer in answers}


def _bound(connection: Connection, place: Place, which: Any) -> int:
    # Uncommitted, or an open transaction would hide the committed records that follow it.
    if found := bounds(connection, [place], which, committed=False):
        return found[place]
    raise KafkaException(KafkaError(KafkaError._TIMED_OUT, f"no broker told the bounds of {place}"))


def _read(
    connection: Connection,
    consumer: Consumer,
    place: Place,
    end: int,
    cancelled: threading.Event,
    only: Container[bytes] | None,
) -> dict[bytes, bytes]:
    records: dict[bytes, bytes] = {}
    position, deadline = 0, time.monotonic() + STALL_SECONDS
    consumer.assign([TopicPartition(*place, OFFSET_BEGINNING)])
    while position < end:
        if cancelled.is_set():
            raise CancelledError
        if time.monotonic() > deadline:
            raise BrokerError(f"reading {place} is stuck at offset {position} of {end}")
        for message in consumer.consume(1000, 0.02):
            deadline = time.monotonic() + STALL_SECONDS
            key, value, offset = message.key() or b"", message.value(), message.offset() or 0
            if (error := message.error()) is None:
                position = offset + 1
                if value is None:
                    records.pop(key, None)
                elif only is None or key in only:
                    records[key] = value
            elif error.code() == KafkaError._PARTITION_EOF:
                position = offset  # the log ends in a marker, which is never delivered
            else:
                raise connection.failure(f"read {place}", error)
    return records
