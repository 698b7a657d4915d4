"""The delivery protocol for one partition. It makes no call to Kafka.

    restoring   the state is loaded; `opening` must be committed before anything is read
    replaying   records from `replay_from` to `published` rebuild what the snapshots lack, and produce no output
    live        output gathers in the outbox, until `chunks` and `closing` are committed with the position

Two rules keep the promise. Output, manifests and the position go in one transaction. And a stream's snapshot goes in
the transaction that publishes its event, so no replay ever reaches an event.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

from shiftlight._errors import InputError, ShiftlightError, SnapshotError
from shiftlight._kafka.records import Batch, Log, Message, Place, Record
from shiftlight._worker import recovery
from shiftlight._worker.context import Context
from shiftlight._worker.outbox import Outbox, dead_letter
from shiftlight._worker.store import Head, Manifest, Store
from shiftlight._worker.streams import Streams

#: The longest that an idle partition goes without storing its clock and looking for idle streams.
_SWEEP_SECONDS = 600


class Partition(ABC):
    #: Its place in `Layout.lanes`.
    lane: int

    def __init__(self, context: Context, index: int, records: dict[bytes, bytes], found: Log) -> None:
        """`records` are those of the state partition. ShiftlightError: it is not safe to carry on."""
        self.place = context.layout.lanes(index)[self.lane]
        self.phase: Literal["restoring", "replaying", "live"] = "restoring"
        self._context = context
        self._store = Store(Place(context.layout.state, index), self.lane, records)
        self._head, lost = self._recover(found)
        stored = context.settings.as_stored(self._head.settings)
        if not context.options.allow_warm_up:
            recovery.refuse_warm_up(self.place, self._store.names, stored, context.settings)
        self.streams = Streams(context, self.place, stored, self._head.clock)
        self.streams.load(self._store)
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
        return list(self._store.closing({}, self._head))

    def opened(self) -> None:
        self.phase = "replaying"
        self.take(Batch([], self.position), 0)

    def may_read(self, now: float) -> bool:
        return self.phase != "restoring" and self.streams.outbox.nbytes < self._context.budget

    def take(self, batch: Batch, now: float) -> None:
        """May stop short of the batch's end: `position` tells where to carry on."""
        messages = batch.messages
        if self.phase == "replaying":
            split = bisect_left(messages, self.published, key=lambda message: message.offset())
            # What a replay leaves without a snapshot counts as old, or restarts could put the snapshot off for ever.
            self._feed(messages[:split], min(batch.end, self.published), -math.inf)
            if self.position < self.published:
                return
            self._go_live()
            messages = messages[split:]
        self._feed(messages, batch.end, now)

    def tick(self, now: float, caught_up_seconds: float) -> None:
        """About once a second while live. A `now` of infinity asks for every stream's snapshot."""
        streams, expiry = self.streams, self._context.options.idle_expiry
        streams.clock += caught_up_seconds
        if streams.clock - self._swept >= min(expiry / 10, _SWEEP_SECONDS):
            self._swept = streams.clock
            streams.expire(streams.clock - expiry)
        streams.schedule.plan(now, lambda name: streams.held[name].nbytes)

    @property
    def urgent(self) -> bool:
        outbox = self.streams.outbox
        return bool(outbox.findings) or outbox.nbytes >= self._context.budget

    @property
    def changed(self) -> bool:
        streams, head = self.streams, self._head
        moved = self.position > head.published or self._swept > head.clock or self._next_head is not head
        return moved or bool(streams.schedule.due or streams.unrecorded or streams.outbox.faults.total())

    def chunks(self) -> Iterator[Record]:
        """Begins an attempt to commit. These may be committed ahead, with `published` as the position."""
        self.streams.flush()
        self._cut = {}
        for name, manifest, snapshot in self.streams.due_snapshots(self.position):
            self._cut[name], records = self._store.chunks(name, manifest, snapshot)
            yield from records

    def closing(self) -> list[Record]:
        """After `chunks`: the rest of the attempt, to commit in one transaction with `position`."""
        streams = self.streams
        self._cut = {name: streams.manifest(name) for name in sorted(streams.unrecorded)} | self._cut
        replay_from = streams.schedule.first_needed(self.position, excepting=streams.schedule.due)
        self._next_head = Head(self.position, replay_from, streams.clock, self._next_head.settings)
        return [*streams.outbox.records, *self._store.closing(self._cut, self._next_head)]

    def committed(self) -> Outbox:
        """Call nothing if the attempt was aborted: the next one covers it."""
        self._head = self._next_head
        self._store.committed(self._cut)
        return self.streams.committed(self._cut)

    @abstractmethod
    def _feed(self, messages: Sequence[Message], end: int, now: float) -> None:
        """Give the messages to their streams, and set `position`: to `end` if all were taken."""

    def _reject(self, origin: Place, offset: int, key: bytes | None, value: bytes | None, error: InputError) -> None:
        if self.phase == "live":
            outbox = self.streams.outbox
            outbox.add(dead_letter(self._context.layout.dead_letters, origin, offset, key, value, error))
            outbox.rejected[error.reason] += 1
            outbox.examples.setdefault(error.reason, (f"{origin}@{offset}", str(error)))

    def _recover(self, found: Log) -> tuple[Head, int]:
        try:
            head = self._store.head()
        except SnapshotError as error:
            raise ShiftlightError(f"the state of {self.place} cannot be read: {error}. {recovery.START_ANEW}") from None
        if head is not None:
            return recovery.resumed_head(self.place, found, head, allow_gap=self._context.options.on_gap == "continue")
        from_end = self._context.options.start == "latest" and self.place.topic == self._context.layout.input
        return recovery.first_head(self.place, found, self._context.settings, from_end=from_end), 0

    def _go_live(self) -> None:
        self.phase = "live"
        wanted = self._context.settings
        if self.streams.settings != wanted:
            self._next_head = replace(self._head, settings=wanted.state())
        self.streams.go_live(wanted)
