"""The delivery protocol for one partition. It makes no call to Kafka.

    restoring   the state is loaded; `opening` must be committed before anything is read
    replaying   records from `replay_from` to `published` rebuild what the snapshots lack, and produce no output
    live        output gathers in the outbox, until `chunks` and `closing` are committed with the position

Two rules keep the promise. Output, manifests and the position go in one transaction. And a stream's snapshot goes in
the transaction that publishes its event, so no replay ever reaches a published event.
"""

import math
import time
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

from shiftlight._errors import InputError, ShiftlightError, SnapshotError
from shiftlight._kafka.records import Batch, Log, Message, Place, Record
from shiftlight._worker import generations, recovery
from shiftlight._worker.backlog import Backlog
from shiftlight._worker.context import Context
from shiftlight._worker.obedience import obey
from shiftlight._worker.outbox import Outbox, dead_letter
from shiftlight._worker.snapshots import Snapshots
from shiftlight._worker.store import Head, Manifest, Store
from shiftlight._worker.stream import Stream, Work
from shiftlight._worker.streams import Streams

#: The longest that an idle partition goes without storing its clock and looking for idle streams.
_SWEEP_SECONDS = 600


class Partition(ABC):
    #: Its place in `TopicLayout.lanes`.
    lane: int

    def __init__(
        self,
        context: Context,
        index: int,
        records: dict[bytes, bytes],
        found: Log,
        heed: Callable[[], None] = lambda: None,
        *,
        grown: bool = False,
    ) -> None:
        """`records` are those of the state partition. ShiftlightError: it is not safe to carry on.

        It may take long, and touches nothing that partitions share. `heed` is called often, and may raise to give up.
        `grown` tells whether the input has gained partitions since the group's first run.
        """
        layout = context.layout
        self.place = context.layout.lanes(index)[self.lane]
        self.phase: Literal["restoring", "replaying", "live"] = "restoring"
        self._context = context
        self._store = Store(Place(layout.state, index), self.lane, records, layout.limit(layout.state))
        head, lost = self._recover(found)
        recreated = self._is_recreated(head)
        self._head = replace(head, topic_id=layout.id_of(self.place.topic) or head.topic_id)
        if grown:
            generation = max(head.generation, generations.after_growth(layout.partitions, index, self.lane))
            self._head = replace(self._head, generation=generation)
        stored = context.settings.as_stored(self._head.settings)
        if not context.options.allow_warm_up:
            recovery.refuse_warm_up(self.place, self._store.names, stored, context.settings)
        self.streams = Streams(context, self.place, stored, self._head)
        self.streams.load(self._store, heed)
        #: The manifests that `opening` must write.
        self._moved: dict[str, Manifest | None] = self._start_over() if recreated else {}
        self._snapshots = Snapshots(self.streams, self._store, context.budget)
        self.backlog = Backlog(self.streams, self._step)
        #: Whether only some streams have their part of the message at `position`. Nothing may be committed then.
        self.mid_message = False
        self.streams.outbox.faults["gap"] += lost
        #: The next offset to read.
        self.position = self._head.replay_from
        self._cut: dict[str, Manifest | None] = {}
        self._swept = self._head.clock
        self._next_head = self._head

    @property
    def published(self) -> int:
        return self._head.published

    @property
    def replay_from(self) -> int:
        return self._head.replay_from

    def opening(self) -> list[Record]:
        """To commit with `published`. It fixes where a first run starts, and what a gap has cost."""
        return list(self._store.closing(self._moved, self._head))

    def opened(self) -> None:
        self._store.committed(self._moved)
        self.phase, self._moved = "replaying", {}
        self.take(Batch([], self.position), 0)

    def may_read(self, now: float) -> bool:
        return self.phase != "restoring" and not self._outbox_is_full() and not self.backlog.full

    def take(self, batch: Batch, now: float, seconds: float = math.inf) -> None:
        """Works for about `seconds`. May stop short of the batch's end: `position` tells where to carry on."""
        messages, until = batch.messages, time.monotonic() + seconds
        if self.phase == "replaying":
            split = bisect_left(messages, self.published, key=lambda message: message.offset())
            # What a replay leaves without a snapshot counts as old, or restarts could put the snapshot off for ever.
            self._feed(messages[:split], min(batch.end, self.published), -math.inf, until)
            self.backlog.work(until)
            # New settings apply to every stream from the same offset.
            waiting = self.backlog.replaying or (self.backlog and self.streams.settings != self._context.settings)
            if self.position < self.published or waiting:
                return
            self._go_live()
            self.obey()
            messages = messages[split:]
        self._feed(messages, batch.end, now, until)
        if not self._outbox_is_full():
            self.backlog.work(until)

    def obey(self) -> None:
        """Apply the commands that have come, if it is live and between two records."""
        if self.phase == "live" and not self.mid_message:
            room = self._context.layout.limit(self._context.layout.state) // 4
            for cursor, command in self._context.commands(self._next_head.cursor):
                self.streams.outbox.obeyed.append((command, obey(self.streams, command, self.position, room)))
                rules = [(rule.pattern, rule.window, rule.until) for rule in self.streams.rules]
                self._next_head = replace(self._next_head, cursor=cursor, rules=rules)

    def tick(self, now: float, caught_up_seconds: float) -> None:
        """About once a second while live. A `now` of infinity asks for every stream's snapshot."""
        streams, expiry = self.streams, self._context.options.idle_expiry
        streams.clock += caught_up_seconds
        if streams.clock - self._swept >= min(expiry / 10, _SWEEP_SECONDS):
            self._swept = streams.clock
            streams.expire(streams.clock - expiry)
        streams.wanted |= dict.fromkeys(streams.schedule.plan(now, lambda name: streams.held[name].nbytes))

    @property
    def urgent(self) -> bool:
        outbox = self.streams.outbox
        return (
            bool(outbox.findings or outbox.obeyed or self._snapshots.waiting) or outbox.nbytes >= self._context.budget
        )

    @property
    def changed(self) -> bool:
        streams, head = self.streams, self._head
        moved = self.position > head.published or self._swept > head.clock or self._next_head is not head
        self.backlog.plan()
        outbox = streams.outbox
        return (
            moved
            or self.urgent
            or bool(streams.schedule.due or streams.unrecorded or outbox.rows or outbox.faults.total())
        )

    def chunks(self, seconds: float = math.inf) -> Iterator[Record]:
        """Begins an attempt to commit. These may be committed ahead, with `published` as the position.

        The snapshots that can wait for a later commit get about `seconds`.
        """
        self.streams.flush()
        self.backlog.plan()
        return self._snapshots.chunks(self.position, time.monotonic() + seconds)

    def closing(self) -> list[Record]:
        """After `chunks`: the rest of the attempt, to commit in one transaction with `position`."""
        streams, snapshots = self.streams, self._snapshots
        self._cut = {name: streams.manifest(name) for name in sorted(streams.unrecorded)} | snapshots.cut
        replay_from = min(snapshots.first_needed(self.position), self.backlog.first_needed(self.position))
        self._next_head = replace(
            self._next_head,
            published=self.position,
            replay_from=replay_from,
            clock=streams.clock,
            generation=streams.generation,
        )
        return [*streams.outbox.records, *self._store.closing(self._cut, self._next_head, snapshots.uploading)]

    def committed(self) -> Outbox:
        """Call nothing if the attempt was aborted: the next one covers it."""
        self._head = self._next_head
        self._store.committed(self._cut, self._snapshots.uploading)
        self._snapshots.committed()
        return self.streams.committed(self._cut)

    @abstractmethod
    def _feed(self, messages: Sequence[Message], end: int, now: float, until: float) -> None:
        """Give the messages to their streams, and set `position`: to `end` if all were taken."""

    @abstractmethod
    def _step(self, name: str, stream: Stream, work: Work) -> bool:
        """Take the next part of a record, and count it in `work.taken`. Gives whether there may be more."""

    def _reject(
        self,
        origin: Place,
        offset: int,
        key: bytes | None,
        value: bytes | None,
        error: InputError,
        name: str | None = None,
        refuser: Stream | None = None,
    ) -> None:
        """`refuser` is the stream, if the record had come as far as its backlog."""
        if self.phase != "live" and not (refuser and refuser.resumed):
            return
        outbox, topic = self.streams.outbox, self._context.layout.dead_letters
        outbox.add(dead_letter(topic, origin, offset, key, value, error, self._context.layout.limit(topic)))
        outbox.count(name, error.reason, 1, str(error))
        outbox.examples.setdefault(error.reason, (f"{origin}@{offset}", str(error)))

    def _outbox_is_full(self) -> bool:
        return self.phase == "live" and self.streams.outbox.nbytes >= self._context.budget

    def _is_recreated(self, head: Head) -> bool:
        found = self._context.layout.id_of(self.place.topic)
        return None not in (head.topic_id, found) and head.topic_id != found

    def _start_over(self) -> dict[str, Manifest | None]:
        """The streams keep what they have learned, and lose their offsets into the old topic."""
        for stream in self.streams.held.values():
            stream.pending_mutes = [(self.published, window) for _, window in stream.pending_mutes]
            stream.manifest = replace(
                stream.manifest,
                covered=self.published,
                behind=None,
                taken=0,
                refused=False,
                mutes=(*stream.pending_mutes,),
            )
        return {name: stream.manifest for name, stream in self.streams.held.items()}

    def _recover(self, found: Log) -> tuple[Head, int]:
        try:
            head = self._store.head()
        except SnapshotError as error:
            raise ShiftlightError(f"the state of {self.place} cannot be read: {error}. {recovery.START_ANEW}") from None
        if head is not None:
            resume = recovery.recreated_head if self._is_recreated(head) else recovery.resumed_head
            return resume(self.place, found, head, allow_gap=self._context.options.on_gap == "continue")
        from_end = self._context.options.start == "latest" and self.place.topic == self._context.layout.input
        return recovery.first_head(self.place, found, self._context.settings, from_end=from_end), 0

    def _go_live(self) -> None:
        self.phase = "live"
        wanted = self._context.settings
        if self.streams.settings != wanted or self._head.upgrading:
            self._next_head = replace(self._head, settings=wanted.state(), upgrading=False)
        self.streams.go_live(wanted)
