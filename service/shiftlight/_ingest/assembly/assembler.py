"""Samples become rows, by event time. The result depends on the order of the samples and on nothing else."""

import heapq
import math
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np

from shiftlight._ingest import repartition
from shiftlight._ingest.assembly.clock import Clock
from shiftlight._ingest.assembly.interval import ENOUGH, infer_interval
from shiftlight._ingest.items import Row, Sample, Samples, packer
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._state.codec import State

#: Telegraf flushes every ten seconds, plus its jitter.
_DEFAULT_LATENESS = 15 * 10**9
#: What one stream may hold in open rows. Past either, the oldest rows close early.
MOST_SAMPLES = 2_000_000
MOST_TIMES = 100_000
_BYTES_PER_SAMPLE = 250


@dataclass(slots=True)
class Counts:
    rows: int = 0
    #: Samples that were dropped: their row had closed, or already had a value for their column.
    late: int = 0
    duplicate: int = 0


class Assembler:
    def __init__(self, options: IngestOptions, limits: Limits) -> None:
        self._options = options
        self._limits = limits
        self._interval = None if options.interval is None else max(1, round(options.interval * 1e9))
        self._next_inference = ENOUGH
        self._clock: Clock | None = None
        self._open: dict[int, dict[str, Sample]] = {}
        self._times: list[int] = []  # a heap of the keys of _open
        self._held = 0
        #: Where the last closed row was centred and where it ended; samples before that end are late.
        self._centre: int | None = None
        self._end: float = -math.inf
        self._totals: dict[str, tuple[float, float]] = {}
        self._columns: tuple[str, ...] = ()
        self.notices: list[str] = []

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_SAMPLE * (self._held + len(self._times) + len(self._totals))

    def is_late(self, sample: Sample) -> bool:
        return sample.time < self._end

    def add(self, samples: list[Sample], counts: Counts) -> list[Row]:
        """Take one message's samples, and give the rows that they close."""
        for sample in samples:
            if sample.time < self._end:
                counts.late += 1
            elif not self._hold(sample):
                counts.duplicate += 1
        if self._clock is not None:
            for time in sorted({sample.time for sample in samples}):
                self._tick(self._clock, time, counts)
        elif self._open and (self._interval or len(self._open) >= self._next_inference or self._is_full()):
            self._start(at_once=self._is_full())
        if self._clock is None:
            return []
        if self._is_full():
            self._drop_after(self._clock.now, counts)
        rows = []
        while self._times and (self._next_end() + self._lateness() <= self._clock.now or self._is_full()):
            rows.append(self._close(counts))
        return rows

    def finish(self, counts: Counts) -> list[Row]:
        """Close every open row."""
        if self._clock is None and self._open:
            self._start(at_once=True)
        rows = []
        while self._times:
            rows.append(self._close(counts))
        return rows

    def _hold(self, sample: Sample) -> bool:
        if (held := self._open.get(sample.time)) is None:
            held = self._open[sample.time] = {}
            heapq.heappush(self._times, sample.time)
        elif sample.column in held:
            return False
        held[sample.column] = sample
        self._held += 1
        return True

    def _is_full(self) -> bool:
        return self._held > MOST_SAMPLES or len(self._times) > MOST_TIMES

    def _start(self, at_once: bool) -> None:
        self._interval = self._interval or infer_interval(self._open, at_once)
        if self._interval is None or (len(self._open) < 3 and not at_once):
            self._next_inference = len(self._open) * 9 // 8 + 1
            return
        # From the middle, since the very first timestamp may be the wild one.
        times = sorted(self._open)
        self._clock = Clock(times[(len(times) - 1) // 2])
        for time in times:
            if time <= self._clock.now + self._stride():
                self._clock.advance(time, self._stride())

    def _tick(self, clock: Clock, time: int, counts: Counts) -> None:
        if time >= self._end:
            clock.advance(time, self._stride())
        elif clock.returns_to(time):
            self._drop_after(time, counts)
            self._clock, self._centre, self._end = Clock(time), None, time + 1
            self.notices.append("timestamps leapt ahead and came back; rows are now assembled at the earlier time")

    def _drop_after(self, time: int, counts: Counts) -> None:
        if strays := [later for later in self._open if later > time]:
            dropped = sum(len(self._open.pop(later)) for later in strays)
            counts.late += dropped
            self._held -= dropped
            self._times = sorted(self._open)

    def _step(self) -> int:
        assert self._interval is not None
        return self._interval

    def _lateness(self) -> int:
        seconds = self._options.lateness
        return max(_DEFAULT_LATENESS, self._step()) if seconds is None else round(seconds * 1e9)

    def _stride(self) -> int:
        return self._lateness() + 2 * self._step()

    def _next_centre(self) -> int:
        """The oldest open row's centre: the nearest whole step, so that jitter stays clear of the edges."""
        oldest, step = self._times[0], self._step()
        if self._centre is None:
            return oldest
        return self._centre + max(1, (oldest - self._centre + step // 2) // step) * step

    def _next_end(self) -> int:
        return self._next_centre() + (self._step() + 1) // 2

    def _close(self, counts: Counts) -> Row:
        centre, self._end = self._next_centre(), self._next_end()
        slices = {}
        while self._times and self._times[0] < self._end:
            time = heapq.heappop(self._times)
            slices[time] = self._open.pop(time)
            self._held -= len(slices[time])
        time = max(slices, key=lambda time: (len(slices[time]), -abs(time - centre)))
        samples, superseded = _merge(list(slices.values()))
        if self._options.interval is None:
            # An inferred interval is never exact, so the steps follow the data; and nobody asked to thin it out.
            centre = time
            counts.duplicate += superseded
        self._centre = centre
        return self._row(samples, time)

    def _row(self, samples: dict[str, Sample], time: int) -> Row:
        if (columns := tuple(sorted(samples))) != self._columns:
            self._columns = columns
        numbers, texts = [], {}
        declared: dict[int, Literal["counter", "gauge"]] = {}
        for position, column in enumerate(columns):
            _, _, value, kind, weight = samples[column]
            if isinstance(value, str):
                texts[position], value = value, math.nan
            elif kind == "ratio":
                value = value / weight if weight > 0 else math.nan
            elif kind == "running_ratio":
                value = self._ratio_since_last(column, value, weight)
            if kind != "untyped":
                declared[position] = "counter" if kind == "counter" else "gauge"
            numbers.append(value)
        return Row(self._columns, packer(len(numbers))(*numbers), time, texts or None, declared or None)

    def _ratio_since_last(self, column: str, total: float, count: float) -> float:
        last_total, last_count = self._totals.pop(column, (math.nan, math.nan))
        self._totals[column] = total, count
        if len(self._totals) > self._limits.max_columns:
            del self._totals[next(iter(self._totals))]
        return (total - last_total) / (count - last_count) if count > last_count else math.nan

    def state(self) -> State:
        samples = [sample for held in self._open.values() for sample in held.values()]
        return {
            "interval": self._interval,
            "next_inference": self._next_inference,
            "clock": self._clock and asdict(self._clock),
            "open": np.frombuffer(repartition.encode("", Samples(samples)), np.uint8) if samples else None,
            "centre": self._centre,
            "end": None if self._end == -math.inf else self._end,
            "totals": [*self._totals.items()],
        }

    @classmethod
    def restore(cls, state: State, options: IngestOptions, limits: Limits) -> "Assembler":
        self = cls(options, limits)
        self._interval = self._interval or state["interval"]
        self._next_inference = state["next_inference"]
        self._clock = state["clock"] and Clock(**state["clock"])
        if state["open"] is not None:
            _, item = repartition.decode(state["open"].tobytes())
            assert isinstance(item, Samples)
            for sample in item.samples:
                self._hold(sample)
        self._centre = state["centre"]
        self._end = -math.inf if state["end"] is None else state["end"]
        self._totals = {column: (total, count) for column, (total, count) in state["totals"]}
        return self


def _merge(slices: list[dict[str, Sample]]) -> tuple[dict[str, Sample], int]:
    """One sample a column from slices in time order, and how many a later one replaced."""
    merged, superseded = slices[0], 0
    for later in slices[1:]:
        for column, sample in later.items():
            earlier = merged.get(column)
            if earlier is not None and earlier.kind == sample.kind == "ratio":
                value = float(earlier.value) + float(sample.value)
                sample = sample._replace(value=value, weight=earlier.weight + sample.weight)
            elif earlier is not None:
                superseded += 1
            merged[column] = sample
    return merged, superseded
