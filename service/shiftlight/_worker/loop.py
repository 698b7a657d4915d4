"""One set of Kafka clients, and the loop that joins them to the partitions."""

import math
import time
import uuid
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress

import structlog

from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.group import ConsumerGroup
from shiftlight._kafka.reader import Reader
from shiftlight._kafka.records import Batch, Offset, Place, Record
from shiftlight._kafka.stored import STALL_SECONDS
from shiftlight._kafka.survey import Surveyor
from shiftlight._kafka.writer import RebalancingError, Writer
from shiftlight._web.monitor import Monitor, PartitionStatus
from shiftlight._worker import reporting
from shiftlight._worker.assignment import Assignment
from shiftlight._worker.context import Context
from shiftlight._worker.controls import Controls
from shiftlight._worker.input_partition import InputPartition
from shiftlight._worker.partition import Partition
from shiftlight._worker.progress import Progress

log = structlog.get_logger()

_TICK_SECONDS = 1.0
#: A detector's cost is mostly by the call. So in a backlog, rows gather until the tick, and the tick waits this long
#: for this many messages a stream.
_GATHER_SECONDS, _GATHER_MESSAGES = 5.0, 32
#: With this many a stream, the detectors run before the tick: more would save little, and keep the others waiting.
_RIPE_MESSAGES = 128
_DRAIN_SECONDS = 20
#: How long the partitions may work between two polls, all together.
_TURN_SECONDS = 0.15
_MOST_PACKING_SECONDS = 0.5


class TopicChangedError(BrokerError):
    """A topic is no longer the one that the clients began with."""


class Loop:
    """Everything that it opens is closed by `stack`. After any error its state is of no further use."""

    def __init__(
        self,
        stack: ExitStack,
        connection: Connection,
        contexts: Mapping[str, Context],
        assignment: Assignment,
        controls: Controls,
        monitor: Monitor,
        stopping: Callable[[], bool],
    ) -> None:
        self._contexts = contexts
        self._assignment = assignment
        self._controls = controls
        self._monitor = monitor
        self._stopping = stopping
        self._ticked_at = self._opened_at = self._committed_at = time.monotonic()
        self._gathered = 0
        first = next(iter(contexts.values()))
        self._budget, group = first.budget, first.options.group
        layouts = [context.layout for context in contexts.values()]
        self._state_topics = {layout.state for layout in layouts}
        self._progress = {
            layout.input: Progress(layout.input, layout.repartition.name, layout.partitions)
            for layout in layouts
            if layout.repartition
        }
        topics = {name: topic for layout in layouts for name, topic in layout.topics.items()}
        ids = {name: topic.id for name, topic in topics.items() if topic.id}
        self._surveyor = Surveyor(connection, group, {layout.input: layout.partitions for layout in layouts}, ids)
        stack.callback(self._surveyor.close)
        limit = min(topic.limit for name, topic in topics.items() if name not in contexts)
        self._writer = Writer(connection, f"{group}.{first.options.worker_id or uuid.uuid4()}", stopping, limit)
        self._reader = Reader(connection, group)
        stack.callback(self._reader.close)
        self._group = ConsumerGroup(connection, group, contexts, first.layout.state)
        stack.callback(self._group.close)
        stack.callback(self._writer.close)
        stack.callback(self._forget_all)

    def run(self) -> None:
        try:
            while not self._stopping():
                self._turn()
            self._drain()
        except BrokerError:
            self._check_topics(ask=True)  # whatever failed first, that would be the cause
            raise

    def _turn(self) -> None:
        self._check_topics(ask=False)
        self._follow_group()
        self._assignment.load_restored()
        partitions, batches = self._assignment.partitions, self._read()
        now = time.monotonic()
        for progress in self._progress.values():
            progress.observe(self._surveyor.latest)
        for partition in partitions.values():
            partition.obey()
        ticking = self._detect(self._take(batches, now), now)
        if self._group.membership is not None:
            with suppress(RebalancingError):
                self._open_restored()
                if ticking:
                    self._tick(now)
                elif any(partition.urgent for partition in self._live()):
                    self._commit(now)
        self._check_stall(now)
        if any(batch.messages for batch in batches.values()):
            self._monitor.batch_seconds(time.monotonic() - now)
        self._report()

    def _take(self, batches: Mapping[Place, Batch], now: float) -> set[Place]:
        """Give each partition its turn. Returns those that are working off a backlog of messages."""
        partitions, gathering = self._assignment.partitions, set()
        working = sum(bool(batch.messages or partitions[place].backlog) for place, batch in batches.items())
        for place, batch in batches.items():
            start = (partition := partitions[place]).position
            partition.take(batch, now, _TURN_SECONDS / max(working, 1))
            self._gathered += bisect_left(batch.messages, partition.position, key=lambda message: message.offset())
            if self._reader.full or start < partition.position < batch.end:
                gathering.add(place)
        return gathering

    def _detect(self, gathering: set[Place], now: float) -> bool:
        """Run the detectors, unless their partition is to gather more. Gives whether it is time for a tick."""
        partitions = self._assignment.partitions
        streams = sum(partitions[place].streams.unflushed for place in gathering)
        thin = self._gathered < _GATHER_MESSAGES * streams
        ticking = now - self._ticked_at >= (_GATHER_SECONDS if thin else _TICK_SECONDS)
        if ticking or self._gathered >= _RIPE_MESSAGES * streams:
            gathering, self._gathered = set(), 0
        for place, partition in partitions.items():
            if place not in gathering:
                partition.streams.flush()
        return ticking

    def _read(self) -> dict[Place, Batch]:
        """A batch for each partition that has something to do, even if it may not read."""
        partitions, now = self._assignment.partitions, time.monotonic()
        ahead = {place for progress in self._progress.values() for place in progress.ahead}
        reading = [p for p in partitions.values() if p.may_read(now) and (p.mid_message or p.place not in ahead)]
        behind = {place: Batch([], p.position) for place, p in partitions.items() if p.backlog}
        batches = self._reader.poll({p.place: p.position for p in reading}, wait=not behind)
        self._reader.check(self._surveyor.latest.ends)
        return behind | batches

    def _check_topics(self, *, ask: bool) -> None:
        if ask and not self._surveyor.upset:
            self._surveyor.verify(1)
        if self._surveyor.upset:
            raise TopicChangedError(self._surveyor.upset) from None

    def _check_stall(self, now: float) -> None:
        """A commit that the group refuses is tried again in silence, but not for ever."""
        if not any(partition.phase == "restoring" for partition in self._assignment.partitions.values()):
            self._opened_at = time.monotonic()
        if not any(partition.position > partition.published for partition in self._live()):
            self._committed_at = time.monotonic()
        if now - min(self._opened_at, self._committed_at) > STALL_SECONDS:
            raise BrokerError(f"for {STALL_SECONDS} s the group has not let this worker commit")

    def _drain(self) -> None:
        """Commit, and snapshot what there is time for. It only spares the next owner a replay."""
        deadline = time.monotonic() + _DRAIN_SECONDS
        while time.monotonic() < deadline and self._surveyor.latest.ends:
            self._reader.poll({})
            self._follow_group()
            for partition in self._live():
                partition.tick(math.inf, 0)
            if not any(partition.changed for partition in self._live()):
                return
            if self._group.membership is not None:
                with suppress(RebalancingError):
                    self._commit(time.monotonic())

    def _follow_group(self) -> None:
        for place, held in self._group.poll():
            if held:
                self._assignment.add(place, self._contexts[place.topic])
            else:
                names = self._assignment.remove(place, self._contexts[place.topic])
                reporting.forget_streams(self._monitor, names, self._assignment.partitions.values())

    def _open_restored(self) -> None:
        restored = [p for p in self._assignment.partitions.values() if p.phase == "restoring"]
        if restored and self._controls.ready:
            records = [record for partition in restored for record in partition.opening()]
            self._transact(records, {partition.place: partition.published for partition in restored})
            for partition in restored:
                partition.opened()
            for progress in self._progress.values():
                progress.restart(time.monotonic())

    def _tick(self, now: float) -> None:
        survey, live = self._surveyor.latest, self._live()
        seconds, self._ticked_at = min(now - self._ticked_at, 2 * _TICK_SECONDS), now
        for partition in live:
            end = math.inf if partition.place in survey.blocked else survey.ends.get(partition.place, math.inf)
            partition.tick(now, seconds if partition.position >= end else 0)
        marks: list[Record] = []
        for topic, progress in self._progress.items():
            sources = [p for p in live if isinstance(p, InputPartition) and p.place.topic == topic]
            marks += progress.marks(sources, survey)
        if marks or any(partition.changed for partition in live):
            self._commit(now, marks)
        for progress in self._progress.values():
            progress.restart(time.monotonic())
        for partition in live:
            reporting.report_streams(self._monitor, partition, self._assignment.partitions.values())
        self._assignment.room.advise()
        self._assignment.room.enforce()

    def _commit(self, began: float, marks: Sequence[Record] = ()) -> None:
        """Snapshots get as long as the turn has taken since it `began`, or events would come faster than they leave."""
        live = [p for p in self._live() if marks or p.changed]
        for partition in live:
            partition.streams.flush()
        seconds = min(max(time.monotonic() - began, _TURN_SECONDS), _MOST_PACKING_SECONDS)
        records: list[Record] = []
        nbytes = 0
        for partition in live:
            for chunk in partition.chunks(seconds / len(live)):
                records.append(chunk)
                if (nbytes := nbytes + len(chunk.value or b"")) >= self._budget:
                    self._transact(records, {partition.place: partition.published for partition in live})
                    records, nbytes = [], 0
        records += [record for partition in live for record in partition.closing()]
        self._transact([*records, *marks], {partition.place: partition.position for partition in live})
        for partition in live:
            outbox = partition.committed()
            reporting.report_commit(self._monitor, partition, outbox)
            for command, names in outbox.obeyed:
                self._controls.reply(command, partition.place, names)

    def _transact(self, records: Sequence[Record], positions: Mapping[Place, int]) -> None:
        # The fetcher follows a topic's name, and would carry on at the same offset in a new topic of that name.
        # And added partitions move streams, which must not begin under the ids that they had in their old place.
        self._check_topics(ask=True)
        notes = {place: note for progress in self._progress.values() for place, note in progress.notes.items()}
        offsets = {place: Offset(position, notes.get(place, "")) for place, position in positions.items()}
        self._writer.commit(records, offsets, self._group.membership)
        self._committed_at = time.monotonic()
        state = (record for record in records if record.topic in self._state_topics)
        self._monitor.state_written(sum(len(record.key or b"") + len(record.value or b"") for record in state))

    def _report(self) -> None:
        partitions, pending = self._assignment.partitions, self._assignment.pending
        for partition in partitions.values():
            if partition.phase == "live" and (since := pending.pop(partition.place, None)) is not None:
                seconds = time.monotonic() - since
                self._monitor.restore_seconds(seconds)
                streams = len(partition.streams.held)
                log.info("live", partition=str(partition.place), streams=streams, seconds=round(seconds, 3))
        survey = self._surveyor.latest
        starts, ends, written = survey.starts, survey.ends, survey.written
        statuses: dict[tuple[str, int], PartitionStatus] = dict.fromkeys(pending, PartitionStatus("restoring", None))
        for place, partition in partitions.items():
            done = min(partition.published, partition.backlog.first_needed(partition.published))
            lag = max(written[place] - done, 0) if place in written else None
            margin = partition.replay_from - starts[place] if place in starts else None
            statuses[place] = PartitionStatus(partition.phase, lag, margin)
        self._monitor.partitions(statuses)
        reporting.answer_pages(self._monitor, partitions.values())
        self._monitor.state_bytes(self._assignment.room.nbytes)
        self._monitor.beat(ready=bool(ends) and self._group.joined and not pending)
        self._surveyor.ends_of = [*partitions]
        self._surveyor.notes_of = [place for progress in self._progress.values() for place in progress.watched]
        self._writer.serve_callbacks()

    def _live(self) -> list[Partition]:
        """The partitions that can commit."""
        return [p for p in self._assignment.partitions.values() if p.phase == "live" and not p.mid_message]

    def _forget_all(self) -> None:
        self._monitor.beat(ready=False)
        self._monitor.partitions({})
        for partition in self._assignment.partitions.values():
            reporting.forget_streams(self._monitor, [*partition.streams.held, *partition.streams.unreported], ())
