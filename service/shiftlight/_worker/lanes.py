"""The two kinds of partition: of an input topic, and of its repartition topic."""

import math
from collections.abc import Sequence
from functools import cached_property

import structlog

from shiftlight._errors import InputError, ShiftlightError
from shiftlight._ingest import repartition
from shiftlight._ingest.decode import Decoder, Items
from shiftlight._ingest.items import Item, time_of
from shiftlight._ingest.registry import RetryLaterError
from shiftlight._kafka.records import Log, Message, Place, Record
from shiftlight._worker import forwarded
from shiftlight._worker.context import Context
from shiftlight._worker.forwarded import Mark, Piece
from shiftlight._worker.merge import Merge
from shiftlight._worker.partition import Partition
from shiftlight._worker.stream import Stream

log = structlog.get_logger()

_RETRY_SECONDS = 2


def _as_rejection(error: Exception) -> InputError:
    """One message must not put the worker in a crash loop. Errors that give the operator a remedy are raised again."""
    if isinstance(error, InputError):
        return error
    if isinstance(error, ShiftlightError):
        raise error
    return InputError(f"the message could not be read: {type(error).__name__}: {error}", "internal")


class InputPartition(Partition):
    """Keeps the streams that their key pins to it, and forwards the others."""

    lane = 0

    def __init__(self, context: Context, index: int, records: dict[bytes, bytes], found: Log) -> None:
        super().__init__(context, index, records, found)
        # A decoder that knew this partition before has learned column orders from messages that are yet to come.
        context.decoders.clear()
        self._resting_until = -math.inf
        self._stalled = False
        #: The Kafka timestamp of the last message taken.
        self.reached = -1
        self.has_forwarded = False

    def may_read(self, now: float) -> bool:
        if self._stalled:
            self._stalled, self._resting_until = False, now + _RETRY_SECONDS
        return now >= self._resting_until and super().may_read(now)

    def _feed(self, messages: Sequence[Message], end: int, now: float) -> None:
        streams, outbox, budget = self.streams, self.streams.outbox, self._context.budget
        decoder, nbytes = self._context.decoder(streams.settings), 0
        for message in messages:
            offset, key, value = message.offset(), message.key(), message.value()
            if outbox.nbytes >= budget or (items := self._decode(decoder, message, key, value)) is None:
                end = offset
                break
            nbytes += len(value or b"")
            self._route(items, offset, key, value, now)
        streams.schedule.earn(nbytes)
        self.position = end

    def _decode(self, decoder: Decoder, message: Message, key: bytes | None, value: bytes | None) -> Items | None:
        """None: try the same message again later."""
        self.reached = message.timestamp()[1]
        if value is None:
            self.streams.outbox.rejected["null"] += self.phase == "live"
            return ()
        try:
            return decoder.decode(value, key, message.headers(), self.place.topic, self.reached)
        except RetryLaterError as error:
            log.warning("a partition waits", partition=str(self.place), cause=str(error))
            self._stalled = True
            return None
        except Exception as error:
            self._reject(self.place, message.offset(), key, value, _as_rejection(error))
        return ()

    def _route(self, items: Items, offset: int, key: bytes | None, value: bytes | None, now: float) -> None:
        """Gives at most one dead letter: each copies the message, which may hold a great many streams."""
        streams, first, refused = self.streams, None, 0
        for name, item in items:
            try:
                if streams.settings.partitions > 1 and key != name.encode():
                    self._forward(name, item, offset)
                elif (stream := streams.find(name, item, offset, now)) is not None:
                    streams.add(name, stream, item)
            except Exception as error:
                first, refused = first or (name, _as_rejection(error)), refused + 1
        if first is not None:
            name, cause = first
            if len(items) > 1:
                cause = InputError(f"{refused} of {len(items)} parts were refused; the first: {cause}", cause.reason)
            self._reject(self.place, offset, name.encode(), value, cause)

    def _forward(self, name: str, item: Item, offset: int) -> None:
        layout = self._context.layout
        if self.phase != "live" or layout.repartition is None:
            return
        piece = Piece(self.place.partition, offset, self.reached, time_of(item) or 0, repartition.encode(name, item))
        value = forwarded.write_piece(layout.partitions, piece)
        if len(value) > layout.repartition.max_bytes:
            raise InputError(
                f"{len(value):,} bytes is past the max.message.bytes of topic {layout.repartition.name}; "
                "raise it, or key the message by its stream",
                "max_message_bytes",
            )
        self.streams.outbox.add(Record(layout.repartition.name, name.encode(), value))
        self.has_forwarded = True


class MergePartition(Partition):
    """Keeps the streams that input partitions forward to it."""

    lane = 1

    @cached_property
    def _waiting(self) -> set[str]:
        """The streams with pieces that wait for a mark."""
        return {name for name, stream in self.streams.held.items() if stream.merge and stream.merge.nbytes}

    def _feed(self, messages: Sequence[Message], end: int, now: float) -> None:
        nbytes = 0
        for message in messages:
            offset, value = message.offset(), message.value() or b""
            try:
                sources, content = forwarded.read(value)
                if isinstance(content, Piece):
                    nbytes += len(value)
                    self._take_piece((message.key() or b"").decode(errors="replace"), sources, content, offset, now)
                else:
                    self._take_marks(content, offset, now)
            except InputError as error:
                self._reject(self.place, offset, message.key(), value, error)
        self.streams.schedule.earn(nbytes)
        self.position = end

    def _take_piece(self, name: str, sources: int, piece: Piece, offset: int, now: float) -> None:
        item = None if name in self.streams.held else repartition.decode(piece.item)[1]
        try:
            stream = self.streams.find(name, item, offset, now)
        except InputError as error:
            self._reject_piece(name, piece, error)
            return
        if stream is not None:
            stream.merge = stream.merge or Merge()
            stream.merge.add(sources, offset, piece)
            self._release(name, stream, stream.merge)

    def _take_marks(self, marks: list[Mark], offset: int, now: float) -> None:
        self._waiting.intersection_update([name for name in self._waiting if name in self.streams.held])
        for name in sorted(self._waiting):
            if (stream := self.streams.find(name, None, offset, now)) is not None and stream.merge is not None:
                stream.merge.note(offset, marks)
                self._release(name, stream, stream.merge)

    def _release(self, name: str, stream: Stream, merge: Merge) -> None:
        for piece in merge.release():
            try:
                self.streams.add(name, stream, repartition.decode(piece.item)[1])
            except InputError as error:
                self._reject_piece(name, piece, error)
            if name not in self.streams.held:
                break
        (self._waiting.add if merge.nbytes else self._waiting.discard)(name)

    def _reject_piece(self, name: str, piece: Piece, error: InputError) -> None:
        """The message itself is no longer at hand, but the dead letter says where it is."""
        self._reject(Place(self._context.layout.input, piece.source), piece.offset, name.encode(), None, error)
