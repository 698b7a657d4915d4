"""Keeps a worker's streams within the state limit."""

import time
from collections.abc import Callable, Iterable

import structlog

from shiftlight._errors import InputError
from shiftlight._ingest.series import pooling_advice
from shiftlight._limits import Limits
from shiftlight._worker.stream import Stream
from shiftlight._worker.streams import Streams

log = structlog.get_logger()

#: New streams, and those that are warming up, may fill this share of the limit. The rest lets warm ones grow.
_OPEN = 0.9
#: Room is made for more than is needed, by this share of the limit, so that it is not made again for each newcomer.
_SPARE = 0.02
#: A stream that has not warmed up and is silent for this long has most likely ended.
DEAD_SECONDS = 600
#: How far past their restored size the streams may swell, in a worker that was handed more than its limit.
_SWELL = 1.1
_COMPLAINT_SECONDS = 60


class Room:
    def __init__(self, limits: Limits, partitions: Callable[[], Iterable[Streams]]) -> None:
        self._limit = limits.max_state_bytes
        self._open = _OPEN * self._limit
        self._partitions = partitions
        #: What the last restore left in the worker, for as long as that is past the limit.
        self._inherited = 0
        self._advise_at = 0.0
        self._complained_at: dict[str, float] = {}

    @property
    def nbytes(self) -> int:
        return sum(streams.nbytes for streams in self._partitions())

    def admit(self, name: str, nbytes: int) -> None:
        """Make room for a new stream, at the cost of others that are warming up. InputError if that cannot do it."""
        if self.nbytes + nbytes > self._open:
            warm = self.nbytes - sum(stream.nbytes for _, _, stream in self._young())
            if warm + nbytes > self._open:
                limit = f"{_OPEN:.0%} of the limit max_state_bytes = {self._limit:,}"
                text = f"no room for the new stream {name!r}: {warm + nbytes:,} is past {limit}"
                raise InputError(text, "max_state_bytes")
            self._evict_young(nbytes)
        if any(name in streams.held for streams in self._partitions()):
            log.warning("a second stream of this name begins, with its own detector", stream=name)

    def restored(self) -> None:
        """A stream keeps what it has learned when it changes workers, even if the new one has no room for it."""
        self._inherited = self.nbytes

    def enforce(self) -> None:
        """After streams were measured."""
        if self.nbytes > self._open:
            self._evict_young(0)
        self._inherited = min(self._inherited, self.nbytes) if self.nbytes > self._limit else 0
        ceiling = self._inherited * _SWELL if self._inherited > self._limit else self._limit
        if self.nbytes > ceiling:
            self._cut_back(ceiling)
        if self.nbytes > self._limit:
            self._complain("the state is past max_state_bytes, so new streams are refused; add workers, or raise it")
        for streams in self._partitions():
            for stream in streams.take_measured():
                stream.allowed = stream.nbytes, stream.columns

    def advise(self) -> None:
        """Tell the user, hourly, if streams keep dying young."""
        if time.monotonic() >= self._advise_at:
            dead = [stream for streams, _, stream in self._young() if streams.clock - stream.seen >= DEAD_SECONDS]
            if advice := pooling_advice([stream.pipeline.detector.labels for stream in dead]):
                log.warning(advice)
            self._advise_at = time.monotonic() + (3600 if advice else _COMPLAINT_SECONDS)

    def _young(self) -> list[tuple[Streams, str, Stream]]:
        live = [streams for streams in self._partitions() if streams.live]
        return [(streams, name, stream) for streams in live for name, stream in streams.young.items()]

    def _evict_young(self, needed: int) -> None:
        for streams, name, stream in self._young():
            if not stream.columns:  # never measured, so it may hold less than it counts for
                streams.refresh(name)
        # The dead first, then those with the fewest rows. Of equals the newest, or in a crowd none would ever warm up.
        young = self._young()[::-1]
        young.sort(key=lambda entry: (entry[0].clock - entry[2].seen < DEAD_SECONDS, entry[2].rows))
        for streams, name, stream in young:
            dead = streams.clock - stream.seen >= DEAD_SECONDS
            if self.nbytes + needed <= self._open * (1 - _SPARE if dead or stream.rows <= 1 else 1):
                return
            streams.refresh(name)
            if name not in streams.young:
                continue
            self._complain("streams that have not warmed up are forgotten, to keep to max_state_bytes", stream=name)
            streams.outbox.count(name, "max_state_bytes", int(not dead), "forgotten in its warm-up, for lack of room")
            streams.drop(name, "eviction")

    def _cut_back(self, ceiling: float) -> None:
        """The streams that grew most lose their silent columns, and if that is not enough, all that they hold."""
        live = [streams for streams in self._partitions() if streams.live]
        grown = [(streams, *entry) for streams in live for entry in streams.held.items()]
        grown.sort(key=lambda entry: entry[2].allowed[0] - entry[2].nbytes)
        for streams, name, stream in grown:
            if self.nbytes <= ceiling or stream.nbytes <= stream.allowed[0]:
                return
            with streams.guarding(name):
                streams.flush([name])
                stream.pipeline.detector.shrink(stream.allowed[1])
                streams.schedule.due.add(name)  # no replay would repeat it
                streams.measure(name, stream)
            if self.nbytes <= ceiling or stream.nbytes <= stream.allowed[0] or name not in streams.held:
                self._complain("a stream lost its silent columns, to keep to max_state_bytes", stream=name)
                continue
            log.error("a stream grew past max_state_bytes, and is forgotten", stream=name, bytes=stream.nbytes)
            streams.outbox.count(name, "max_state_bytes", 1, "forgotten, since it grew past the limit")
            streams.drop(name, "eviction")

    def _complain(self, text: str, **facts: str) -> None:
        if time.monotonic() - self._complained_at.get(text, -_COMPLAINT_SECONDS) >= _COMPLAINT_SECONDS:
            self._complained_at[text] = time.monotonic()
            log.warning(text, limit=self._limit, **facts)
