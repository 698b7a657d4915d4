"""A thread that keeps asking the brokers how things stand, so that the worker's loop never waits for the answer."""

import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import structlog
from confluent_kafka import Consumer, KafkaException, TopicPartition

from shiftlight._kafka.bounds import EARLIEST, LATEST, bounds
from shiftlight._kafka.connection import Connection, DeniedError, close_consumer
from shiftlight._kafka.records import Place
from shiftlight._kafka.topics import DELETED, identify

log = structlog.get_logger()

_PAUSE_SECONDS = 0.4
_ANSWER_SECONDS = 4
_STARTS_SECONDS = 5
#: A transaction that stays open this long is holding back its partition.
BLOCKED_SECONDS = 10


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
    #: Where all records end, with those of open transactions and those behind them.
    written: Mapping[Place, int] = field(default_factory=dict)
    #: The partitions that an open transaction holds back.
    blocked: frozenset[Place] = frozenset()


class Surveyor:
    """The worker replaces `ends_of` and `notes_of` as it likes, and reads `latest` and `upset`."""

    def __init__(
        self, connection: Connection, group: str, partitions: Mapping[str, int], ids: Mapping[str, str] | None = None
    ) -> None:
        """`partitions` and `ids` are by topic, and are expected to stay as they are."""
        self._ids = ids or {}
        #: Where each partition's oldest open transaction begins, and when that was first seen.
        self._open: dict[Place, tuple[int, float]] = {}
        self._connection = connection
        self._group = group
        self._partitions = partitions
        self._closed = threading.Event()
        self._consumer: Consumer | None = None
        self.ends_of: Sequence[Place] = ()
        self.notes_of: Sequence[Place] = ()
        self.latest = Survey()
        #: What has become of a topic, once it is no longer as given.
        self.upset: str | None = None
        self._thread = threading.Thread(target=self._run, name="survey", daemon=True)
        self._thread.start()

    def verify(self, seconds: float = _ANSWER_SECONDS) -> bool:
        """Ask now whether each topic is still the same, and set `upset` if not. Gives whether a broker answered."""
        if self._connection.embedded:
            return False
        found = identify(self._connection, {*self._ids, *self._partitions}, seconds)
        for topic, identity in found.items():
            if identity == DELETED:
                self.upset = f"topic {topic} was deleted"
            elif identity.id not in (None, self._ids.get(topic, identity.id)):
                self.upset = f"topic {topic} was deleted and created again"
            elif identity.partitions > self._partitions.get(topic, identity.partitions):
                self.upset = f"topic {topic} has gained partitions"
        return bool(found)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        if self._consumer is not None:
            close_consumer(self._consumer)

    def _run(self) -> None:
        starts_at = time.monotonic()
        starts: Mapping[Place, int] = {}
        while not self._closed.is_set():
            asked_at = time.monotonic()
            self.verify()
            if self.upset:
                return
            # In this order, so that only an open transaction can leave the second short of the first.
            written = self._bounds(LATEST, committed=False)
            ends = self._bounds(LATEST) if written else {}
            self._connection.admin.poll(0)
            self._connection.reached(bool(ends) or self.verify())
            if ends and (asked_at - starts_at > _STARTS_SECONDS or starts.keys() != ends.keys()):
                starts, starts_at = self._bounds(EARLIEST), asked_at
            blocked = self._blocked(ends, written, asked_at)
            self.latest = Survey(asked_at, ends, starts, self._notes() if ends else {}, written, blocked)
            self._closed.wait(_PAUSE_SECONDS)

    def _blocked(self, ends: Mapping[Place, int], written: Mapping[Place, int], now: float) -> frozenset[Place]:
        before, self._open = self._open, {}
        for place, end in ends.items():
            if end < written.get(place, 0):
                self._open[place] = before[place] if place in before and before[place][0] == end else (end, now)
        blocked = frozenset(place for place, (_, since) in self._open.items() if now - since >= BLOCKED_SECONDS)
        for place in blocked - self.latest.blocked:
            log.warning(
                "an open transaction holds back the input, until its producer ends it or it times out",
                partition=str(place),
                offset=ends[place],
                waiting=written[place] - ends[place],
            )
        return blocked

    def _bounds(self, which: Any, *, committed: bool = True) -> dict[Place, int]:
        places = {*self.ends_of} or {Place(next(iter(self._partitions)), 0)}
        try:
            return bounds(self._connection, places, which, committed=committed)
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
