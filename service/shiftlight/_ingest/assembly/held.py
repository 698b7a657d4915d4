"""Samples that wait, by their time."""

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.items import RECORD

_SIZE = RECORD.itemsize
#: The samples of one time are cleared of duplicates when they come to this many bytes, or to twice what was left the
#: last time. A device whose clock stands still would otherwise fill the memory.
_CROWDED = 4096 * _SIZE


@dataclass(slots=True)
class _Moment:
    records: bytearray
    crowded: int = _CROWDED


class Held:
    def __init__(self) -> None:
        self._moments: dict[int, _Moment] = {}
        #: A heap.
        self.times: list[int] = []
        self.count = 0

    def add(self, time: int, records: memoryview) -> int:
        """Returns the number of duplicates that were dropped. It does not matter how the records are cut."""
        if (moment := self._moments.get(time)) is None:
            moment = self._moments[time] = _Moment(bytearray())
            heapq.heappush(self.times, time)
        dropped = start = 0
        while len(records) - start >= (room := moment.crowded - len(moment.records)):
            moment.records += records[start : (start := start + room)]
            dropped += _drop_duplicates(moment)
        moment.records += records[start:]
        self.count += len(records) // _SIZE - dropped
        return dropped

    def pop(self) -> tuple[int, bytearray]:
        """The earliest time, and its records."""
        records = self._moments.pop(time := heapq.heappop(self.times)).records
        self.count -= len(records) // _SIZE
        return time, records

    def drop_after(self, time: int) -> int:
        dropped = sum(len(self._moments.pop(later).records) for later in self.times if later > time) // _SIZE
        self.times, self.count = sorted(self._moments), self.count - dropped
        return dropped

    def records(self, times: list[int] | None = None) -> NDArray[Any]:
        """A copy, in time order: of all, or of those at `times`."""
        chosen = sorted(self.times if times is None else times)
        return np.frombuffer(bytearray().join([self._moments[time].records for time in chosen]), RECORD)

    def limits(self) -> list[tuple[int, int]]:
        """With the records, all that `restore` needs."""
        return [(time, moment.crowded) for time, moment in sorted(self._moments.items()) if moment.crowded != _CROWDED]

    @classmethod
    def restore(cls, records: NDArray[Any], limits: list[tuple[int, int]]) -> "Held":
        self, crowded = cls(), dict(limits)
        times, starts = np.unique(records["time"], return_index=True)
        for time, part in zip(times.tolist(), np.split(records, starts[1:]), strict=False):
            self._moments[time] = _Moment(
                bytearray(part.tobytes()), crowded.get(time, max(_CROWDED, part.nbytes + _SIZE))
            )
        self.times, self.count = times.tolist(), len(records)
        return self


def _drop_duplicates(moment: _Moment) -> int:
    records = np.frombuffer(bytes(moment.records), RECORD)
    order = np.lexsort((records["start"], records["series"]))
    series, starts = records["series"][order], records["start"][order]
    firsts = np.sort(order[np.append(True, (series[1:] != series[:-1]) | (starts[1:] != starts[:-1]))])
    moment.records = bytearray(records.take(firsts).tobytes())
    moment.crowded = max(_CROWDED, 2 * len(moment.records))
    return len(records) - len(firsts)
