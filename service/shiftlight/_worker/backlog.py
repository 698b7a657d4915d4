"""Lets a stream fall behind its partition, so that a large message holds up no other stream.

A stream that is behind at a commit says so in its manifest, with the record and the step that it has reached. A replay
repeats its steps up to there with no output, as it does the other streams' records up to the partition's offset.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from shiftlight._worker.stream import Stream, Work
from shiftlight._worker.streams import Streams

#: How long a stream may take over one record before it is left behind, and then at each of its turns.
TURN_SECONDS = 0.05
#: With more than this waiting, the partition reads no further.
_MOST_BYTES = 24 * 2**20


class Backlog:
    def __init__(self, streams: Streams, step: Callable[[str, Stream, Work], bool]) -> None:
        """`step` takes the next part of a record, and tells whether there may be more."""
        self._streams = streams
        self._step = step
        #: The streams with records waiting, in the order of their turns.
        self._waiting: dict[str, Stream] = {}
        #: Those whose manifest says that they are behind.
        self._behind = {name for name, stream in streams.held.items() if stream.manifest.behind}

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def full(self) -> bool:
        return sum(work.nbytes for stream in self._waiting.values() for work in stream.backlog or ()) > _MOST_BYTES

    @property
    def replaying(self) -> bool:
        """Whether records wait whose output is already published."""
        return any(not stream.resumed for stream in self._waiting.values())

    def add(self, name: str, stream: Stream, work: Work, *, queue: bool = False) -> None:
        """Takes the record at once, as far as one turn allows, unless the stream is behind or it is to `queue`."""
        manifest = stream.manifest
        if work.offset == manifest.covered:
            work.taken, work.refused = manifest.taken, manifest.refused
        if not stream.backlog:
            at_once = not (queue or stream.counts_steps(work.offset))
            if at_once and self._take(name, stream, work, time.monotonic() + TURN_SECONDS):
                return
            stream.backlog, self._waiting[name] = deque([work]), stream
        elif stream.backlog[-1].offset == work.offset:
            stream.backlog[-1].parts += work.parts
            stream.backlog[-1].nbytes += work.nbytes
        else:
            stream.backlog.append(work)

    def work(self, until: float) -> None:
        """Give the streams turns: at least one, and more until that time."""
        while self._waiting:
            name = next(iter(self._waiting))
            stream, turn = self._waiting.pop(name), time.monotonic() + TURN_SECONDS
            if self._streams.held.get(name) is not stream:
                continue
            assert stream.backlog
            self._streams.touch(name, stream, stream.backlog[0].offset)
            while stream.backlog and self._take(name, stream, stream.backlog[0], turn):
                stream.backlog.popleft()
                if time.monotonic() >= turn or self._streams.held.get(name) is not stream:
                    break
            if stream.backlog:
                self._waiting[name] = stream
            if time.monotonic() >= until:
                return

    def plan(self) -> None:
        """Before a commit: note in the manifests how far the streams that are behind have come."""
        held = self._streams.held
        names = [name for name in {*self._behind, *self._waiting} if name in held]
        for name in names:
            if (stream := held[name]).behind != stream.manifest.behind:
                stream.manifest = replace(stream.manifest, behind=stream.behind)
                self._streams.unrecorded.add(name)
        self._behind = {name for name in names if held[name].backlog}

    def first_needed(self, position: int) -> int:
        """The first record that a stream has yet to finish."""
        return min((stream.backlog[0].offset for stream in self._waiting.values() if stream.backlog), default=position)

    def _take(self, name: str, stream: Stream, work: Work, until: float) -> bool:
        """Gives whether the record is done with."""
        while True:
            if not self._streams.live:
                self._streams.resume(name, stream, work)
            if self._streams.held.get(name) is not stream or not self._step(name, stream, work):
                return True
            if time.monotonic() >= until:
                return False
