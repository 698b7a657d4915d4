"""Puts one scattered stream back in event-time order.

Input partitions are read at different speeds, so a stream's pieces reach the repartition topic in runs. They wait
here in a queue for each source, and the earliest goes once no source can still send an earlier one. The outcome
depends on the repartition log alone, never on a clock, so a replay repeats it.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from shiftlight._state.codec import pack, unpack
from shiftlight._worker.forwarded import Mark, Piece

#: Past this, the earliest piece goes without waiting, and what comes too late for it is counted as late.
MAX_BYTES = 64 * 2**20
#: Past this, Kafka timestamps are trusted to tell how far a source has come. Not sooner, since a topic that mixes
#: live and historical timestamps would mislead.
CROWDED_BYTES = 256 * 1024
#: How far the Kafka timestamps of one partition are then taken to run backwards, at most.
SKEW_MS = 60_000
_PIECE_OVERHEAD = 300
_NEVER = -(2**62)

#: The time to sort by, the offset in the repartition log, and the piece.
_Waiting = tuple[int, int, Piece]


@dataclass(slots=True)
class _Source:
    #: Where in the repartition log the source last said that it had caught up, and where it did so before that.
    last: int = -1
    before_last: int = -1
    reached: int = -1

    def passed(self, offset: int, piece: Piece, crowded: bool) -> bool:
        # Two marks, because the first may tell of a moment before the piece's message was produced.
        return self.before_last > offset or (crowded and self.reached > piece.stamp + SKEW_MS)


class Merge:
    def __init__(self) -> None:
        self._sources: list[_Source] = []
        self._queues: dict[int, deque[_Waiting]] = {}  # none is empty
        #: 0 when nothing waits.
        self.nbytes = 0
        self._latest = -1

    def add(self, sources: int, offset: int, piece: Piece) -> None:
        self._expect(sources)
        self._reach(offset)
        queue = self._queues.setdefault(piece.source, deque())
        if queue and queue[-1][0] > piece.time:
            # One timestamp far in the future must not hold back the pieces behind it.
            queue[-1] = (piece.time, *queue[-1][1:])
        queue.append((piece.time, offset, piece))
        self.nbytes += len(piece.item) + _PIECE_OVERHEAD

    def note(self, offset: int, marks: Iterable[Mark]) -> None:
        self._reach(offset)
        for mark in marks:
            self._expect(mark.source + 1)
            source = self._sources[mark.source]
            source.reached = mark.reached
            if mark.caught_up:
                source.before_last, source.last = source.last, offset

    def release(self) -> Iterator[Piece]:
        queues = self._queues
        while queues:
            _, offset, piece = min([queue[0] for queue in queues.values()])
            if self.nbytes <= MAX_BYTES:
                for index, source in enumerate(self._sources):
                    if index not in queues and not source.passed(offset, piece, self.nbytes > CROWDED_BYTES):
                        return
            queues[piece.source].popleft()
            if not queues[piece.source]:
                del queues[piece.source]
            self.nbytes -= len(piece.item) + _PIECE_OVERHEAD
            yield piece

    def snapshot(self) -> bytes:
        waiting = sorted((entry for queue in self._queues.values() for entry in queue), key=lambda entry: entry[1])
        numbers = [(order, offset, *piece[:4], len(piece.item)) for order, offset, piece in waiting]
        return pack(
            {
                "sources": [astuple(source) for source in self._sources],
                "waiting": np.array(numbers, np.int64),
                "items": np.frombuffer(b"".join(piece.item for _, _, piece in waiting), np.uint8),
            }
        )

    @classmethod
    def restore(cls, snapshot: bytes) -> Self:
        state, merge, start = unpack(snapshot), cls(), 0
        merge._sources = [_Source(*fields) for fields in state["sources"]]
        merge._latest = max((source.last for source in merge._sources), default=-1)
        for order, offset, source, origin, stamp, time, size in state["waiting"].tolist():
            piece = Piece(source, origin, stamp, time, state["items"][start : start + size].tobytes())
            merge._queues.setdefault(source, deque()).append((order, offset, piece))
            merge.nbytes += size + _PIECE_OVERHEAD
            merge._latest = max(merge._latest, offset)
            start += size
        return merge

    def _reach(self, offset: int) -> None:
        """Offsets go back only if the repartition topic was created again. All that waits came before its start."""
        if offset < self._latest:
            self._sources = [_Source(_NEVER, _NEVER) for _ in self._sources]
            for source, queue in self._queues.items():
                self._queues[source] = deque((order, at - self._latest - 2, piece) for order, at, piece in queue)
        self._latest = offset

    def _expect(self, sources: int) -> None:
        while len(self._sources) < sources:
            self._sources.append(_Source())
