"""One instance's time in charge: from reading the stored state until it stops, fails, or hands over.

Notices, state and offsets are committed in one transaction, and a notice is sent only after that. So no crash can
lose an incident, or open it under a second id. A crash between a post and the commit of its receipt repeats that post.
"""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any

import msgspec
import structlog

from shiftlight._events import Change
from shiftlight._incidents import store
from shiftlight._incidents.metrics import Metrics
from shiftlight._incidents.options import NotifyOptions
from shiftlight._incidents.receiver import Receiver
from shiftlight._incidents.tracker import Tracker
from shiftlight._kafka.bounds import LATEST, bounds
from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.events import read_event
from shiftlight._kafka.reader import Reader
from shiftlight._kafka.records import Log, Message, Offset, Place, Record
from shiftlight._kafka.stored import read_stored
from shiftlight._kafka.topics import ensure_topic, identify
from shiftlight._kafka.writer import RebalancingError, Writer

log = structlog.get_logger()

_TICK_SECONDS = 0.25
#: A commit proves that this instance is in charge, and lets it post for less time than a standby needs to take over.
#: Without that, one that was frozen or cut off could set off an alert again that its successor has resolved.
_LEASE_SECONDS, _RENEW_SECONDS = 9, 3


class Term:
    """`name` is that of the group, the transactional id and the state topic. `stack` closes the clients.

    `limit` is the largest batch that both of its topics take.
    """

    def __init__(
        self,
        stack: ExitStack,
        connection: Connection,
        name: str,
        options: NotifyOptions,
        receivers: Sequence[Receiver],
        metrics: Metrics,
        stop: threading.Event,
        limit: int,
    ) -> None:
        self._name, self._options, self._receivers, self._metrics = name, options, receivers, metrics
        # First, since it fences the instance that was in charge and ends its transaction.
        self._writer = Writer(connection, name, stop.is_set, limit)
        stack.callback(self._writer.close)
        self._connection = connection
        self._topic = topic = ensure_topic(connection, connection.options.output_topic, {})
        places = [Place(topic.name, partition) for partition in range(topic.partitions)]
        stored = read_stored(connection, name, Place(name, 0), places, stop)
        self._tracker = Tracker(options, [receiver.key for receiver in receivers])
        head = store.load(stored.records, self._tracker)
        if head is None or head.topic != topic.name:
            log.info("a first start: the events that are already there notify nobody", topic=topic.name)
            self._positions = bounds(connection, places, LATEST, committed=True)
        elif None not in (head.topic_id, topic.id) and head.topic_id != topic.id:
            log.error("the topic was deleted and recreated; going on from the start of the new one", topic=topic.name)
            self._positions = {place: stored.logs[place].start for place in places}
        else:
            self._positions = {p: _resumed(p, head.positions.get(p.partition), stored.logs[p]) for p in places}
        if len(self._positions) < len(places):
            raise BrokerError(f"no broker told the bounds of {topic.name}")
        self._ends: dict[Place, int] = {}
        self._committed: dict[Place, int] = {}
        self._ticked_at = self._committed_at = 0.0
        self._reader = Reader(connection, name)
        stack.callback(self._reader.close)
        self._take_receipts()
        stack.callback(metrics.open.set, 0)
        for receiver in receivers:
            stack.callback(receiver.withdraw_all)
            for incident in self._tracker.incidents.values():
                receiver.offer(incident)

    @property
    def begun(self) -> bool:
        """Whether its positions are stored, so that no later event can be missed."""
        return bool(self._committed)

    def turn(self, membership: Any) -> None:
        for place, batch in self._reader.poll(self._positions).items():
            for message in batch.messages:
                self._take(message, time.time())
            self._positions[place] = batch.end
        self._reader.check(self._ends)
        self._writer.serve_callbacks()
        if membership is not None and time.monotonic() - self._ticked_at >= _TICK_SECONDS:
            self._ticked_at = time.monotonic()
            self._tracker.tick(time.time())
            self.commit(membership)

    def check_topic(self) -> None:
        """Call it every few seconds. BrokerError: the output topic is not the one that this term began with."""
        connection, topic = self._connection, self._topic
        if connection.embedded:
            return
        if any(found != (topic.id, topic.partitions) for found in identify(connection, [topic.name], 1).values()):
            raise BrokerError(f"topic {topic.name} was deleted, or has gained partitions")
        self._ends = bounds(connection, [*self._positions], LATEST, committed=True)

    def commit(self, membership: Any) -> None:
        tracker, now = self._tracker, time.monotonic()
        receipts = self._take_receipts()
        renewing = tracker.incidents and now - self._committed_at > _RENEW_SECONDS
        if not (renewing or tracker.unsaved.incidents or self._positions != self._committed):
            return
        positions = {place.partition: offset for place, offset in self._positions.items()}
        head = store.Head(store.VERSION, self._topic.name, positions, self._topic.id)
        notices, topic = tracker.unsaved.notices, self._options.incident_topic
        records = [Record(topic, notice.id.encode(), msgspec.json.encode(notice)) for notice in notices]
        records += [Record(self._name, key, value, partition=0) for key, value in store.unsaved(tracker, head)]
        with suppress(RebalancingError):  # the next commit covers it
            self._writer.commit(records, {p: Offset(offset) for p, offset in self._positions.items()}, membership)
            self._committed, self._committed_at = dict(self._positions), now
            for receiver, committed in receipts.items():
                receiver.forget(committed)
            for notice in notices:
                self._metrics.notices.labels(notice.state).inc()
                log.info("incident", id=notice.id, state=notice.state, severity=notice.severity, text=notice.text)
            self._hand_out()

    def _take(self, message: Message, now: float) -> None:
        kind, milliseconds = message.timestamp()
        try:
            event = read_event(message.value() or b"")
            times = (event.time, event.onset_time) if isinstance(event, Change) else (event.time,)
            if any(each is not None and not 1 < each.year < 9999 for each in times):
                raise ValueError("such a time may not exist in UTC")
        except ValueError:
            log.warning("passed over a message that is no event of this release", offset=message.offset())
            self._metrics.skipped.labels("unreadable").inc()
            return
        if reason := self._tracker.take(event, milliseconds / 1000 if kind and milliseconds > 0 else now, now):
            self._metrics.skipped.labels(reason).inc()

    def _take_receipts(self) -> dict[Receiver, dict[str, int]]:
        receipts = {receiver: receiver.receipts() for receiver in self._receivers}
        for receiver, counts in receipts.items():
            for id, count in counts.items():
                self._tracker.delivered(receiver.key, id, count)
        return receipts

    def _hand_out(self) -> None:
        tracker = self._tracker
        for receiver in self._receivers:
            receiver.allow(self._committed_at + _LEASE_SECONDS)
        for incident in tracker.saved():
            for receiver in self._receivers:
                receiver.offer(incident)
        if tracker.abandoned:
            log.error("too many incidents wait for a receiver, so the oldest are dropped", count=len(tracker.abandoned))
        while tracker.abandoned:
            id = tracker.abandoned.pop()
            self._metrics.skipped.labels("overflow").inc()
            for receiver in self._receivers:
                receiver.withdraw(id)
        self._metrics.open.set(len(tracker.members))


def _resumed(place: Place, position: int | None, found: Log) -> int:
    if position is None:  # a new partition
        return found.start
    if not found.start <= position <= found.end:
        log.error("events were deleted before they were read; going on from the oldest", partition=str(place))
        return found.start
    return position
