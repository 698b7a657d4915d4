"""Records sorted by time, on disk if there are many."""

import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]

#: About as many as memory holds at once.
HELD_RECORDS = 2**19
_LEAST_READ = 256


class Sorter:
    """A merge sort of structured arrays that have a field `time`."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._dtype = dtype
        self._held: list[Records] = []
        self._count = 0
        self._spool: IO[bytes] | None = None
        #: Where each sorted run begins and ends in the spool, in records.
        self._runs: list[range] = []

    def add(self, records: Records) -> None:
        self._held.append(records)
        self._count += len(records)
        if self._count >= HELD_RECORDS:
            self._spill()

    def close(self) -> None:
        if self._spool is not None:
            self._spool.close()
        self._spool, self._runs = None, []

    def drain(self) -> Iterator[Records]:
        """All that was added, oldest first, in pieces. The sorter is then empty."""
        if self._runs:
            self._spill()
            yield from self._merged()
            self.close()
        elif self._count:
            yield self._take_held()

    def _take_held(self) -> Records:
        held, self._held, self._count = self._held, [], 0
        return _sorted([np.empty(0, self._dtype), *held])

    def _spill(self) -> None:
        self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
        start, run = self._runs[-1].stop if self._runs else 0, self._take_held()
        self._spool.write(run.tobytes())
        self._runs.append(range(start, start + len(run)))

    def _merged(self) -> Iterator[Records]:
        runs, step = self._runs, max(_LEAST_READ, HELD_RECORDS // len(self._runs))
        fronts = [np.empty(0, self._dtype)] * len(runs)
        while any(runs) or any(map(len, fronts)):
            for at, (front, run) in enumerate(zip(fronts, runs, strict=True)):
                if run and (room := step - len(front)):
                    fronts[at], runs[at] = np.concatenate([front, self._read(run[:room])]), run[room:]
            # No record that is still on disk is older than this.
            bound = min((front["time"][-1] for front, run in zip(fronts, runs, strict=True) if run), default=2**63 - 1)
            cuts = [np.searchsorted(front["time"], bound, "right") for front in fronts]
            yield _sorted([front[:cut] for front, cut in zip(fronts, cuts, strict=True)])
            fronts = [front[cut:] for front, cut in zip(fronts, cuts, strict=True)]

    def _read(self, part: range) -> Records:
        assert self._spool is not None
        self._spool.seek(part.start * self._dtype.itemsize)
        return np.frombuffer(self._spool.read(len(part) * self._dtype.itemsize), self._dtype)


def _sorted(parts: list[Records]) -> Records:
    records = np.concatenate(parts)
    return records[np.argsort(records["time"], kind="stable")]
