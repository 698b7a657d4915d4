"""A still picture of a worker, or of a run over files: what the page and the metrics are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from shiftlight._status import Status
from shiftlight._web.history import Record


@dataclass(frozen=True, slots=True)
class PartitionStatus:
    #: One word, shown as it is: restoring, replaying or live.
    phase: str
    #: In offsets; None while the partition's end is unknown.
    lag: int | None
    #: Offsets that the log may still lose before a restore would lack input; None while its start is unknown.
    margin: int | None = None


@dataclass(frozen=True, slots=True)
class WorkerStatus:
    alive: bool
    ready: bool
    partitions: Mapping[tuple[str, int], PartitionStatus]


@dataclass(frozen=True, slots=True)
class View:
    statuses: Sequence[Status]
    #: In the order in which they are shown.
    records: Sequence[Record]
    #: None in a report.
    worker: WorkerStatus | None
