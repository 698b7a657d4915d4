"""The partitions that the group has given to this worker, and their restores."""

import threading
import time
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor

import structlog

from shiftlight._kafka.connection import BrokerError, Connection
from shiftlight._kafka.records import Place
from shiftlight._kafka.stored import read_stored
from shiftlight._limits import Limits
from shiftlight._worker.context import Context
from shiftlight._worker.generations import has_grown
from shiftlight._worker.input_partition import InputPartition
from shiftlight._worker.merge_partition import MergePartition
from shiftlight._worker.partition import Partition
from shiftlight._worker.room import Room
from shiftlight._worker.store import HEAD_KEYS, input_head

log = structlog.get_logger()

_RESTORE_THREADS = 4


class Assignment:
    """State is read and unpacked in threads, so that a long restore holds up neither the group nor live partitions."""

    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection = connection
        self._threads = ThreadPoolExecutor(_RESTORE_THREADS, "restore")
        self._restores: dict[Place, tuple[Future[list[Partition]], threading.Event]] = {}
        self.partitions: dict[Place, Partition] = {}
        #: When each partition that is not yet live was assigned.
        self.pending: dict[Place, float] = {}
        self.room = Room(limits, lambda: (partition.streams for partition in self.partitions.values()))

    def add(self, place: Place, context: Context) -> None:
        layout, cancelled = context.layout, threading.Event()
        if place.partition >= layout.partitions:
            raise BrokerError(f"topic {place.topic} has gained partitions")
        self._restores[place] = self._threads.submit(self._restore, context, place.partition, cancelled), cancelled
        self.pending |= dict.fromkeys(layout.lanes(place.partition), time.monotonic())
        log.info("restoring", partition=str(place))

    def remove(self, place: Place, context: Context) -> list[str]:
        """Gives the names of the streams that left. Nothing is committed: the next owner computes it again."""
        if place in self._restores:
            self._restores.pop(place)[1].set()
        names: list[str] = []
        for lane in context.layout.lanes(place.partition):
            self.pending.pop(lane, None)
            if (partition := self.partitions.pop(lane, None)) is not None:
                names += [*partition.streams.held, *partition.streams.unreported]
        log.info("released", partition=str(place))
        return names

    def load_restored(self) -> None:
        for place, (restore, _) in list(self._restores.items()):
            if restore.done():
                del self._restores[place]
                self.partitions |= {partition.place: partition for partition in restore.result()}
                self.room.restored()

    def close(self) -> None:
        for _, cancelled in self._restores.values():
            cancelled.set()
        self._threads.shutdown(cancel_futures=True)

    def _restore(self, context: Context, index: int, cancelled: threading.Event) -> list[Partition]:
        def heed() -> None:
            if cancelled.is_set():
                raise CancelledError

        lanes, state = context.layout.lanes(index), Place(context.layout.state, index)
        group = context.options.group
        stored = read_stored(self._connection, group, state, lanes, cancelled)
        head = input_head(stored.records)
        if head is None and index > 0:  # only an older partition can tell an added one from one in its first run
            first = read_stored(self._connection, group, Place(state.topic, 0), lanes, cancelled, HEAD_KEYS)
            head = input_head(first.records)
        grown = has_grown(head, context.layout.partitions)
        kinds = zip((InputPartition, MergePartition), lanes, strict=False)
        return [kind(context, index, stored.records, stored.logs[lane], heed, grown=grown) for kind, lane in kinds]
