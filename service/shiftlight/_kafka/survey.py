"""A thread that keeps asking the brokers how things stand, so that the worker's loop never waits for the answer."""

import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import Consumer, KafkaException, TopicPartition

from shiftlight._errors import ShiftlightError
from shiftlight._kafka.bounds import EARLIEST, LATEST, bounds
from shiftlight._kafka.connection import Connection, DeniedError, close_consumer
from shiftlight._kafka.records import Place
from shiftlight._kafka.topics import count_partitions

_PAUSE_SECONDS = 0.4
_ANSWER_SECONDS = 4
_STARTS_SECONDS = 5
_RECOUNT_SECONDS = 60


@dataclass(frozen=True, slots=True)
class Survey:
    #: By time.monotonic(): no answer is older than this.
    asked_at: float = 0.0
    #: Where the committed records end. Empty if no broker answered.
    ends: Mapping[Place, int] = field(default_factory=dict)
    #: Where the records start; up to _STARTS_SECONDS older than the rest.
    starts: Mapping[Place, int] = field(default_factory=dict)
    #: What the group's workers last noted beside their offsets.
    notes: Mapping[Place, str] = field(default_factory=dict)


class Surveyor:
    """The worker replaces `ends_of` and `notes_of` as it likes, and reads `latest` and `recounted`."""

    def __init__(self, connection: Connection, group: str, partitions: Mapping[str, int]) -> None:
        self._connection = connection
        self._group = group
        self._partitions = partitions
        self._closed = threading.Event()
        self._consumer: Consumer | None = None
        self.ends_of: Sequence[Place] = ()
        self.notes_of: Sequence[Place] = ()
        self.latest = Survey()
        #: Whether an input's number of partitions is no longer the one given.
        self.recounted = False
        self._thread = threading.Thread(target=self._run, name="survey", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        if self._consumer is not None:
            close_consumer(self._consumer)

    def _run(self) -> None:
        counted_at = starts_at = time.monotonic()
        starts: Mapping[Place, int] = {}
        while not self._closed.is_set():
            asked_at = time.monotonic()
            ends = self._bounds(LATEST)
            self._connection.admin.poll(0)
            self._connection.reached(bool(ends))
            if ends and (asked_at - starts_at > _STARTS_SECONDS or starts.keys() != ends.keys()):
                starts, starts_at = self._bounds(EARLIEST), asked_at
            self.latest = Survey(asked_at, ends, starts, self._notes() if ends else {})
            if ends and asked_at - counted_at > _RECOUNT_SECONDS:
                counted_at = asked_at
                with suppress(ShiftlightError):
                    counts = {topic: count_partitions(self._connection, topic) for topic in self._partitions}
                    self.recounted = counts != self._partitions
            self._closed.wait(_PAUSE_SECONDS)

    def _bounds(self, which: Any) -> dict[Place, int]:
        places = {*self.ends_of} or {Place(next(iter(self._partitions)), 0)}
        try:
            return bounds(self._connection, places, which, committed=True)
        except DeniedError:  # the worker's own read fails too, and tells the user
            return {}

    def _notes(self) -> dict[Place, str]:
        if not (partitions := [TopicPartition(*place) for place in self.notes_of]):
            return {}
        # Not by the admin client, which can abort the process when a group's coordinator goes away.
        if self._consumer is None:
            self._consumer = self._connection.consumer(self._group, {})
        try:
            self._consumer.poll(0)
            offsets = self._consumer.committed(partitions, _ANSWER_SECONDS)
        except KafkaException:
            return {}
        return {Place(offset.topic, offset.partition): offset.metadata for offset in offsets if offset.metadata}
