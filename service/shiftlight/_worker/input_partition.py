"""A partition of an input topic: its messages are decoded, and go to their streams or are forwarded."""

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
from shiftlight._kafka.records import Message, Record
from shiftlight._stream import expected_nbytes
from shiftlight._worker import forwarded
from shiftlight._worker.forwarded import Piece
from shiftlight._worker.outbox import KEPT_VALUE_BYTES
from shiftlight._worker.partition import Partition
from shiftlight._worker.runs import Run, read_run
from shiftlight._worker.stream import HEAP_BYTES, Stream, Work

log = structlog.get_logger()

#: A larger message is decoded in a thread, and taken a part at a time.
LARGE_BYTES = 128 * 1024
_RETRY_SECONDS = 2
#: A message's pieces are forwarded in one transaction, which has to end in time.
_MOST_PIECES = 200_000
#: Where one message feeds more streams than this, each detector runs at once, as with `HEAP_BYTES`.
_CROWD = 1000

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
        numbered, next_run, one_key = enumerate(messages), 0, False
        for index, message in numbered:
            offset, key, value = message.offset(), message.key(), message.value()
            if self._large is None and (outbox.nbytes >= budget or (nbytes and time.monotonic() > until)):
                end = offset
                break
            if self._last_type in (Row, Samples) and index >= next_run:
                of_rows, longest = self._last_type is Row, min(LARGE_BYTES, self._surely_narrow)
                tried, run = read_run(decoder, messages, index, self.place.topic, of_rows, longest, one_key)
                next_run = index + tried
                if run is not None and self._take_run(run, now):
                    next(islice(numbered, run.messages - 1, run.messages - 1), None)
                    nbytes += run.nbytes
                    continue
                if not (of_rows or one_key):  # one key's samples may be in the way of the others'
                    next_run, one_key = index, True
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
                if not self._is_pinned(name, key):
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

    def _take_run(self, run: Run, now: float) -> bool:
        """None of its messages is taken, if any stream might refuse one or wait with it."""
        streams, kept, records, self.reached = self.streams, [], [], run.reached
        for name, key, item, nbytes in run.shares:
            if self._is_pinned(name, key):
                if (stream := streams.held.get(name)) is None or not stream.takes_together(run.offset, item):
                    return False
                kept.append((name, stream, item, nbytes))
            elif not isinstance(item, Samples):
                return False
            elif self._forwards:
                try:  # the merge orders pieces by their time, so each has one
                    records += [self._piece(name, part, run.offset) for part in item.by_time()]
                except InputError:
                    return False
        for record in records:
            streams.outbox.add(record)
            self.has_forwarded = True
        for name, stream, item, nbytes in kept:
            streams.find(name, item, run.offset, now)
            streams.add(name, stream, item, run.offset, nbytes)
        return True

    def _take_large(self, message: Message, now: float) -> Iterator[None]:
        """Yields whenever the partition's turn is over."""
        streams, offset, key, value = self.streams, message.offset(), message.key(), message.value()
        decoder = self._context.decoder(streams.settings, self._thread_decoders)
        decoding = in_background(_parts_by_stream, decoder, message, self.place.topic)
        while not wait([decoding], None if self._until == math.inf else max(self._until - time.monotonic(), 0)).done:
            yield
        try:
            by_stream = decoding.result()
            scattered = {name for name in by_stream if not self._is_pinned(name, key)}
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
                    work = Work(offset, parts, len(value) * len(parts) // total, kept)
                    # A very wide row is one step, so its stream would never fall behind, however many of them came.
                    self.backlog.add(name, stream, work, queue=work.nbytes > LARGE_BYTES)
                    if len(by_stream) > _CROWD or (len(by_stream) > 1 and stream.gathered > HEAP_BYTES):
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

    def _is_pinned(self, name: str, key: bytes | None) -> bool:
        return self.streams.settings.partitions == 1 or key == name.encode()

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


def _parts_by_stream(decoder: Decoder, message: Message, topic: str) -> dict[str, list[Item]]:
    parts: dict[str, list[Item]] = defaultdict(list)
    for name, item in decoder.decode(message.value(), message.key(), message.headers(), topic, message.timestamp()[1]):
        parts[name] += slices(item)
    return parts
