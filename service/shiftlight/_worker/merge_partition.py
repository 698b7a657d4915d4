"""A partition of the repartition topic: forwarded pieces go to their streams, in order of time."""

import math
import time
from collections.abc import Sequence

from shiftlight._errors import InputError
from shiftlight._ingest import repartition
from shiftlight._kafka.records import Message, Place
from shiftlight._worker import forwarded
from shiftlight._worker.forwarded import Piece
from shiftlight._worker.merge import Merge
from shiftlight._worker.partition import Partition
from shiftlight._worker.stream import HEAP_BYTES, Stream, Work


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
                if stream.gathered > HEAP_BYTES:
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
