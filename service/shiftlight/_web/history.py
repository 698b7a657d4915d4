"""Recent changes, each with its outcome and the rows around it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from shiftlight._events import Change, Settled
from shiftlight._status import Finding, Trace

#: A longer record is thinned, so that a change's memory follows neither the window nor how long it stays open.
MAX_ROWS = 4096


@dataclass(frozen=True, slots=True)
class Record:
    """All that is known of one change. Immutable, so that another thread can draw it."""

    change: Change
    names: tuple[str, ...]
    #: The row index of each row of `values`: rising multiples of `stride`.
    indices: NDArray[np.int64]
    values: NDArray[np.float64]
    stride: int = 1
    settled: Settled | None = None

    def extended(self, trace: Trace) -> "Record":
        """This record with the rows of `trace` that come after its own."""
        indices = np.arange(trace.first_index, trace.first_index + len(trace.values), dtype=np.int64)
        new = (indices > (self.indices[-1] if len(self.indices) else -1)) & (indices % self.stride == 0)
        if not new.any():
            return self
        indices = np.concatenate([self.indices, indices[new]])
        values = np.concatenate([self.values, trace.values[new]])
        stride = self.stride
        while len(indices) > MAX_ROWS:
            stride *= 2
            kept = indices % stride == 0
            indices, values = indices[kept], values[kept]
        return replace(self, indices=indices, values=values, stride=stride)


class History:
    """The latest `capacity` changes, or all of them."""

    def __init__(self, capacity: int | None = None) -> None:
        self._capacity = capacity
        self._records: dict[str, Record] = {}

    def add(self, finding: Finding) -> None:
        event, names = finding.event, finding.trace.names
        if isinstance(event, Change):
            self._records[event.id] = Record(event, names, np.empty(0, np.int64), np.empty((0, len(names))))
            if self._capacity is not None and len(self._records) > self._capacity:
                del self._records[next(iter(self._records))]
        elif record := self._records.get(event.change_id):
            self._records[event.change_id] = replace(record, settled=event)
        self.extend(finding.trace)

    def extend(self, trace: Trace) -> None:
        if record := self._records.get(trace.change_id):
            self._records[trace.change_id] = record.extended(trace)

    def records(self) -> list[Record]:
        """Oldest first."""
        return list(self._records.values())
