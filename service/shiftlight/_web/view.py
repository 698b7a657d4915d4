"""A still picture of a worker and its group: what the pages and the metrics are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from shiftlight._status import Status
from shiftlight._web.gallery import Gallery
from shiftlight._web.ledger import Entry, Ledger

#: `unknown`: its stream has gone on without it, and no `settled` was seen.
State = Literal["open", "recovered", "new_normal", "unknown"]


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


class Rejection(NamedTuple):
    """Messages or samples that a worker did not take since it started."""

    #: None where the message did not get as far as naming one.
    stream: str | None
    reason: str
    total: int
    #: The latest cause, in words; empty for samples.
    error: str


@dataclass(frozen=True, slots=True)
class Roster:
    """What one worker holds."""

    url: str
    ready: bool
    statuses: Sequence[Status]
    #: The latest last.
    rejections: Sequence[Rejection]


@dataclass(frozen=True)
class View:
    worker: WorkerStatus
    own: Roster
    #: The group's other workers, the one heard from last at the end.
    others: Sequence[Roster]
    ledger: Ledger
    gallery: Gallery
    #: Why the pages may lack something of the group's, in sentences; empty if they lack nothing.
    gaps: Sequence[str]

    @cached_property
    def holders(self) -> dict[str, tuple[Status, Roster]]:
        """By name, every stream of the group."""
        return {status.stream: (status, roster) for roster in (*self.others, self.own) for status in roster.statuses}

    def state(self, entry: Entry) -> State:
        if entry.settled is not None:
            return entry.settled.outcome
        status, _ = self.holders.get(entry.gist.stream, (None, None))
        gone_on = status is not None and status.phase != "changing" and status.rows > entry.row
        return "unknown" if gone_on else "open"
