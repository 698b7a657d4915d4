"""The two kinds of partition: of an input topic, and of its repartition topic."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import wait
from functools import cached_property
from itertools import islice

import structlog

from shiftlight._errors import InputError, ShiftlightError
from shiftlight._ingest import repartition
from shiftlight._ingest.decode import Decoder, Items
from shiftlight._ingest.items import Item, Row, Samples, slices, time_of, width_of
from shiftlight._ingest.registry import RetryLaterError
from shiftlight._kafka.deadline import in_background
from shiftlight._kafka.records import Message, Place, Record
from shiftlight._rows import Rows
from shiftlight._stream import expected_nbytes
from shiftlight._worker import forwarded
from shiftlight._worker.forwarded import Piece
from shiftlight._worker.merge import Merge
from shiftlight._worker.outbox import KEPT_VALUE_BYTES
from shiftlight._worker.partition import Partition
from shiftlight._worker.stream import Stream, Work

log = structlog.get_logger()

#: A larger message is decoded in a thread, and taken a part at a time.
LARGE_BYTES = 128 * 1024
_RETRY_SECONDS = 2
#: A message's pieces are forwarded in one transaction, which has to end in time.
_MOST_PIECES = 200_000
#: Where one record feeds more streams than this, or a stream more bytes, each detector runs at once.
#: Else they would all run in one stretch, with no turn for the other partitions.
_CROWD, _HEAP_BYTES = 1000, 8 * 1024
#: Consecutive messages of samples with one key are read together, up to this many bytes.
_RUN_BYTES = 256 * 1024
#: So are JSON rows. Their run is longer, since it is parted among its streams.
_ROW_RUN_BYTES, _ROW_RUN_MESSAGES = 4 * 2**20, 2500

#: A stream, and why it did not take its part of a message.
_Refusal = tuple[str, InputError]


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
    #: The Kafka timestamp of the last message taken.
    reached = -1
    has_forwarded = False
    _resting_until = -math.inf
    _stalled = False
    #: The large message at `position`, while it is being taken.
    _large: Iterator[None] | None = None
    _until = math.inf
    #: The type of the last message's items. The next messages may be a run of the same.
    _last_type: type | None = None

    def may_read(self, now: float) -> bool:
        if self._stalled:
            self._stalled, self._resting_until = False, now + _RETRY_SECONDS
        return self._large is not None or (now >= self._resting_until and super().may_read(now))

    def _feed(self, messages: Sequence[Message], end: int, now: float, until: float) -> None:
        streams, outbox = self.streams, self.streams.outbox
        budget = self._context.budget if streams.live else math.inf
        decoder, nbytes, self._until = self._context.decoder(streams.settings), 0, until
        numbered, next_run = enumerate(messages), 0
        for index, message in numbered:
            offset, key, value = message.offset(), message.key(), message.value()
            if self._large is None and (outbox.nbytes >= budget or (nbytes and time.monotonic() > until)):
                end = offset
                break
            if self._last_type in (Row, Samples) and index >= next_run:
                of_rows, longest = self._last_type is Row, min(LARGE_BYTES, self._surely_narrow)
                values = (_run_of_rows if of_rows else _run)(messages, index, longest)
                next_run = index + len(values)
                take = self._take_rows if of_rows else self._take_run
                if len(values) > 1 and (taken := take(decoder, messages, index, values, now)):
                    next(islice(numbered, taken - 1, taken - 1), None)
                    nbytes += sum(map(len, values[:taken]))
                    continue
            self.reached = message.timestamp()[1]
            if value is None:
                outbox.rejected["null"] += streams.live
                continue
            if len(value) > LARGE_BYTES:
                self._large = self._large or self._take_large(message, now)
                if next(self._large, True):
                    self._large = None
            else:
                try:
                    items = decoder.decode(value, key, message.headers(), self.place.topic, self.reached)
                except Exception as error:
                    self._unreadable(message, error)
                else:
                    self._last_type = type(items[0][1]) if items else None
                    self._route(items, offset, key, value, now)
            if self._large is not None or self._stalled:
                end = offset
                break
            nbytes += len(value)
        streams.schedule.earn(nbytes)
        self.position = end

    def _unreadable(self, message: Message, error: Exception) -> None:
        if isinstance(error, RetryLaterError):
            log.warning("a partition waits", partition=str(self.place), cause=str(error))
            self._stalled = True
        else:
            self._reject(self.place, message.offset(), message.key(), message.value(), _as_rejection(error))

    def _route(self, items: Items, offset: int, key: bytes | None, value: bytes, now: float) -> None:
        streams, refusals = self.streams, []
        nbytes = len(value) // (len(items) or 1)
        for name, item in items:
            try:
                if len(value) > self._surely_narrow:
                    self._check_width(name, item)
                if streams.settings.partitions > 1 and key != name.encode():
                    self._forward(name, item, offset)
                elif (stream := streams.find(name, item, offset, now)) is None:
                    pass
                elif stream.counts_steps(offset):
                    self.backlog.add(name, stream, Work(offset, [item], nbytes, value if len(items) == 1 else None))
                else:
                    streams.add(name, stream, item, offset, nbytes)
            except Exception as error:
                refusals.append((name, _as_rejection(error)))
        if refusals:
            self._refuse(refusals, len(items), offset, value)

    def _take_run(
        self, decoder: Decoder, messages: Sequence[Message], start: int, values: list[bytes], now: float
    ) -> int:
        """How many of the messages from `start` were taken. None is, if any stream might refuse one or wait with it."""
        streams, offset, key = self.streams, messages[start].offset(), messages[start].key()
        taken, items = decoder.decode_many(values, key, self.place.topic)
        if not taken:
            return 0
        self.reached = messages[start + taken - 1].timestamp()[1]
        kept, records = [], []
        for name, item in items:
            if streams.settings.partitions > 1 and key != name.encode():
                try:  # the merge orders pieces by their time, so each has one
                    records += [self._piece(name, part, offset) for part in item.by_time() if self._forwards]
                except InputError:
                    return 0
            elif (stream := streams.held.get(name)) is not None and _is_ready(stream, offset, item):
                kept.append((name, stream, item))
            else:
                return 0
        for record in records:
            streams.outbox.add(record)
            self.has_forwarded = True
        for name, stream, item in kept:
            streams.find(name, item, offset, now)
            streams.add(name, stream, item, offset, len(item.packed))
        return taken

    def _take_rows(
        self, decoder: Decoder, messages: Sequence[Message], start: int, values: list[bytes], now: float
    ) -> int:
        """As `_take_run`, for JSON rows under any keys. None is taken if any is to be forwarded."""
        streams, run = self.streams, messages[start : start + len(values)]
        offset, stamps = run[0].offset(), [message.timestamp()[1] for message in run]
        taken, items = decoder.decode_rows(values, [message.key() for message in run], self.place.topic, stamps)
        for name, key, rows in items:
            pinned = streams.settings.partitions == 1 or key == name.encode()
            if not (pinned and name in streams.held and _is_ready(streams.held[name], offset, rows)):
                return 0
        for name, _, rows in items:
            self.reached = stamps[taken - 1]
            streams.find(name, rows, offset, now)
            streams.add(name, streams.held[name], rows, offset, len(rows.values) * len(values[0]))
        return taken

    def _take_large(self, message: Message, now: float) -> Iterator[None]:
        """Yields whenever the partition's turn is over."""
        streams, offset, key, value = self.streams, message.offset(), message.key(), message.value()
        decoder = self._context.decoder(streams.settings, self._thread_decoders)
        decoding = in_background(_parts_by_stream, decoder, message, self.place.topic)
        while not wait([decoding], None if self._until == math.inf else max(self._until - time.monotonic(), 0)).done:
            yield
        try:
            by_stream = decoding.result()
            scattered = {name for name in by_stream if streams.settings.partitions > 1 and key != name.encode()}
            if (pieces := sum(len(by_stream[name]) for name in scattered)) > _MOST_PIECES:
                text = f"{pieces:,} parts is more than the {_MOST_PIECES:,} that one message may have forwarded"
                raise InputError(f"{text}; split it, or key it by its stream", "max_message_bytes")
        except Exception as error:
            self._unreadable(message, error)
            return
        self.mid_message, refusals, total = True, [], sum(map(len, by_stream.values()))
        kept = value[:KEPT_VALUE_BYTES] if len(by_stream) == 1 else None
        for name, parts in by_stream.items():
            try:
                if len(value) > self._surely_narrow:
                    self._check_width(name, max(parts[:: len(parts) // 100 + 1], key=width_of))
                if name in scattered:
                    for part in parts:
                        self._forward(name, part, offset)
                        if time.monotonic() > self._until:
                            yield
                elif (stream := streams.find(name, parts[0], offset, now)) is not None:
                    self.backlog.add(name, stream, Work(offset, parts, len(value) * len(parts) // total, kept))
                    if len(by_stream) > _CROWD or (len(by_stream) > 1 and stream.gathered > _HEAP_BYTES):
                        streams.flush([name])
            except Exception as error:
                refusals.append((name, _as_rejection(error)))
            if len(by_stream) > 1 and time.monotonic() > self._until:
                yield
        self.mid_message = False
        if refusals:
            self._refuse(refusals, len(by_stream), offset, value)

    def _step(self, name: str, stream: Stream, work: Work) -> bool:
        if work.taken >= len(work.parts):  # another release cut the message into more parts
            return False
        try:
            self.streams.add(name, stream, work.parts[work.taken], work.offset, work.nbytes // len(work.parts))
        except InputError as error:
            if not work.refused:
                self._reject(self.place, work.offset, name.encode(), work.value, error, name, stream)
            work.refused = True
        work.taken += 1
        return work.taken < len(work.parts)

    def _refuse(self, refusals: list[_Refusal], parts: int, offset: int, value: bytes) -> None:
        """Gives one dead letter: each copies the message, which may hold a great many streams."""
        name, cause = refusals[0]
        if parts > 1:
            cause = InputError(f"{len(refusals)} of {parts} parts were refused; the first: {cause}", cause.reason)
        self._reject(self.place, offset, name.encode(errors="replace"), value, cause, name)

    @cached_property
    def _thread_decoders(self) -> dict[object, Decoder]:
        return {}

    @cached_property
    def _surely_narrow(self) -> float:
        """A message this short has too few columns to pass the state limit."""
        tuning, limit = self._context.settings.tuning, self._context.settings.limits.max_state_bytes
        tunings = (tuning.default, *(parameters for _, parameters in tuning.overrides))
        return 1000 * limit / max(expected_nbytes(1000, parameters) for parameters in tunings)

    def _check_width(self, name: str, item: Item) -> None:
        settings = self.streams.settings
        settings.limits.check("max_state_bytes", expected_nbytes(width_of(item), settings.tuning.of(name)))

    @property
    def _forwards(self) -> bool:
        return self.phase == "live" and self._context.layout.repartition is not None

    def _forward(self, name: str, item: Item, offset: int) -> None:
        if self._forwards:
            self.streams.outbox.add(self._piece(name, item, offset))
            self.has_forwarded = True

    def _piece(self, name: str, item: Item, offset: int) -> Record:
        layout = self._context.layout
        assert layout.repartition is not None
        piece = Piece(self.place.partition, offset, self.reached, time_of(item) or 0, repartition.encode(name, item))
        record = Record(layout.repartition.name, name.encode(), forwarded.write_piece(layout.partitions, piece))
        if (nbytes := record.nbytes) > layout.repartition.limit:
            raise InputError(
                f"{nbytes:,} bytes is past the max.message.bytes of topic {layout.repartition.name}; "
                "raise it, or key the message by its stream",
                "max_message_bytes",
            )
        return record


def _run(messages: Sequence[Message], start: int, longest: float) -> list[bytes]:
    """The values of the messages from `start` on that are short, and have its key and no headers."""
    key, values, room = messages[start].key(), [], _RUN_BYTES
    for index in range(start, len(messages)):
        message = messages[index]
        if message.key() != key or not (value := message.value()) or message.headers():
            break
        if (size := len(value)) > longest or (room := room - size) < 0:
            break
        values.append(value)
    return values


def _run_of_rows(messages: Sequence[Message], start: int, longest: float) -> list[bytes]:
    """The same, under any keys."""
    values, room = [], _ROW_RUN_BYTES
    for message in messages[start : start + _ROW_RUN_MESSAGES]:
        if (
            not (value := message.value())
            or message.headers()
            or len(value) > longest
            or (room := room - len(value)) < 0
        ):
            break
        values.append(value)
    return values


def _is_ready(stream: Stream, offset: int, item: Rows | Samples) -> bool:
    """Whether the stream takes the messages from `offset` on at once, with nothing to happen in between."""
    waits = stream.counts_steps(offset) or stream.pending_mutes
    return not waits and stream.manifest.covered <= offset and stream.pipeline.takes_together(item)


def _parts_by_stream(decoder: Decoder, message: Message, topic: str) -> dict[str, list[Item]]:
    parts: dict[str, list[Item]] = defaultdict(list)
    for name, item in decoder.decode(message.value(), message.key(), message.headers(), topic, message.timestamp()[1]):
        parts[name] += slices(item)
    return parts


class MergePartition(Partition):
    """Keeps the streams that input partitions forward to it."""

    lane = 1
    #: The record of marks at `position`, while it is being handed out: the streams that it has yet to reach.
    _unmarked: list[str] | None = None

    def opened(self) -> None:
        #: The streams that may have pieces that wait for a mark.
        self._waiting = {name for name, stream in self.streams.held.items() if stream.merge and stream.merge.nbytes}
        super().opened()

    def may_read(self, now: float) -> bool:
        return self.mid_message or super().may_read(now)

    def _feed(self, messages: Sequence[Message], end: int, now: float, until: float) -> None:
        nbytes, budget = 0, self._context.budget if self.streams.live else math.inf
        for index, message in enumerate(messages):
            offset, value = message.offset(), message.value() or b""
            if not self.mid_message and (self.streams.outbox.nbytes >= budget or (index and time.monotonic() > until)):
                end = offset
                break
            try:
                sources, content = forwarded.read(value)
                if isinstance(content, Piece):
                    nbytes += len(value)
                    self._take_piece((message.key() or b"").decode(errors="replace"), sources, content, offset, now)
                else:
                    self._take_marks(content, offset, now, until)
            except InputError as error:
                self._reject(self.place, offset, message.key(), value, error)
            if self.mid_message:
                end = offset
                break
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
            self._waiting.add(name)
            self.backlog.add(name, stream, Work(offset, [sources, piece], len(piece.item)))

    def _take_marks(self, marks: list[forwarded.Mark], offset: int, now: float, until: float) -> None:
        """One mark can let the pieces of every stream go, so it may take several turns."""
        names = self._unmarked or sorted(self._waiting, reverse=True)
        while names:
            held = self.streams.held.get(name := names.pop())
            if held is None or not (held.backlog or (held.merge and held.merge.nbytes)):
                self._waiting.remove(name)
            elif (stream := self.streams.find(name, None, offset, now)) is not None:
                self.backlog.add(name, stream, Work(offset, [None, marks], 0))
                if stream.gathered > _HEAP_BYTES:
                    self.streams.flush([name])
                if time.monotonic() > until:
                    break
        self._unmarked, self.mid_message = names, bool(names)

    def _step(self, name: str, stream: Stream, work: Work) -> bool:
        """The first step gives the record to the merge. Each takes one piece that the merge lets go."""
        merge = stream.merge = stream.merge or Merge()
        if not work.taken:
            sources, content = work.parts
            if isinstance(content, Piece):
                merge.add(sources, work.offset, content)
            elif merge.nbytes:
                merge.note(work.offset, content)
        work.taken += 1
        if (piece := next(merge.release(), None)) is None:
            return False
        try:
            self.streams.add(name, stream, repartition.decode(piece.item)[1], work.offset, len(piece.item))
        except InputError as error:
            self._reject_piece(name, piece, error, stream)
        return bool(merge.nbytes)

    def _reject_piece(self, name: str, piece: Piece, error: InputError, stream: Stream | None = None) -> None:
        """The message itself is no longer at hand, but the dead letter says where it is."""
        origin = Place(self._context.layout.input, piece.source)
        self._reject(origin, piece.offset, name.encode(), None, error, name, stream)
