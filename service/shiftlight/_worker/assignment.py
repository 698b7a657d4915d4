"""The partitions that the group has given to this worker, and their restores."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

import structlog

from shiftlight._errors import InputError
from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.records import Place
from shiftlight._kafka.stored import Stored, read_stored
from shiftlight._limits import Limits
from shiftlight._worker.context import Context
from shiftlight._worker.lanes import InputPartition, MergePartition
from shiftlight._worker.partition import Partition

log = structlog.get_logger()

_RESTORE_THREADS = 4
#: The margin keeps the state past its limit after a stream has gone, so that the stream is not let in again.
_OVERFULL = 1.25


class Assignment:
    """State topics are read in threads, so that a long restore holds up neither the group nor live partitions."""

    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection = connection
        self._limits = limits
        self._threads = ThreadPoolExecutor(_RESTORE_THREADS, "restore")
        self._restores: dict[Place, tuple[Context, Future[Stored], threading.Event]] = {}
        self.partitions: dict[Place, Partition] = {}
        #: When each partition that is not yet live was assigned.
        self.pending: dict[Place, float] = {}

    @property
    def nbytes(self) -> int:
        return sum(partition.streams.nbytes for partition in self.partitions.values())

    def admit(self, name: str, nbytes: int) -> None:
        try:
            self._limits.check("max_state_bytes", self.nbytes + nbytes)
        except InputError as error:
            raise InputError(f"no room for the new stream {name!r}: {error}", error.reason) from None
        for place, partition in self.partitions.items():
            if name in partition.streams.held:
                log.warning("a second stream of this name begins, with its own detector", stream=name, first=str(place))

    def overfull(self) -> bool:
        return self.nbytes > _OVERFULL * self._limits.max_state_bytes

    def add(self, place: Place, context: Context) -> None:
        layout, cancelled = context.layout, threading.Event()
        if place.partition >= layout.partitions:
            raise BrokerError(f"topic {place.topic} has gained partitions")
        lanes, state = layout.lanes(place.partition), Place(layout.state, place.partition)
        reading = self._threads.submit(read_stored, self._connection, context.options.group, state, lanes, cancelled)
        self._restores[place] = (context, reading, cancelled)
        self.pending |= dict.fromkeys(lanes, time.monotonic())
        log.info("restoring", partition=str(place))

    def remove(self, place: Place, context: Context) -> list[str]:
        """Gives the names of the streams that left. Nothing is committed: the next owner computes it again."""
        if place in self._restores:
            self._restores.pop(place)[2].set()
        names: list[str] = []
        for lane in context.layout.lanes(place.partition):
            self.pending.pop(lane, None)
            if (partition := self.partitions.pop(lane, None)) is not None:
                names += [*partition.streams.held, *partition.streams.unreported]
        log.info("released", partition=str(place))
        return names

    def load_restored(self) -> None:
        """One a call, since a large state takes seconds."""
        for place, (context, reading, _) in self._restores.items():
            if reading.done():
                del self._restores[place]
                stored = reading.result()
                for kind, lane in zip((InputPartition, MergePartition), stored.logs, strict=False):
                    self.partitions[lane] = kind(context, place.partition, stored.records, stored.logs[lane])
                return

    def close(self) -> None:
        for _, _, cancelled in self._restores.values():
            cancelled.set()
        self._threads.shutdown(cancel_futures=True)
