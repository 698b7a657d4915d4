"""Decides by event time which samples make a row, and when. The result depends on their order and on nothing else.

Every decision is made when the time of the samples changes, and before any of the new time is held. So it does not
matter how the samples of one time are cut into messages or batches.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftlight._events import moment
from shiftlight._ingest.assembly import row_kernels as kernels
from shiftlight._ingest.assembly.builder import Builder
from shiftlight._ingest.assembly.clock import DAY, Clock
from shiftlight._ingest.assembly.held import Held
from shiftlight._ingest.assembly.interval import ENOUGH, infer_interval, series_paces, typical
from shiftlight._ingest.items import RECORD, AssembledRow
from shiftlight._ingest.options import IngestOptions
from shiftlight._state.codec import State

#: Telegraf flushes every ten seconds, plus its jitter.
_DEFAULT_LATENESS = 15 * 10**9
#: What one stream may hold in open rows. Past either, the oldest rows close early.
MOST_SAMPLES = 2_000_000
MOST_TIMES = 100_000
#: The clock has been set back once this many rows in a row come late: of most series, or of a few.
_BACK_WHOLE, _BACK_PARTIAL = 4, 32
#: The samples of this many times are known again, if they are delivered again.
REMEMBERED = 512
#: Rows that must agree on another interval.
_STRIKES = 3
#: With fewer open times than this, samples that are far ahead may wait.
_MANY_TIMES = 64


@dataclass(slots=True)
class Counts:
    rows: int = 0
    #: Samples that were dropped: their row had closed, or already had a value for their column.
    late: int = 0
    duplicate: int = 0


@dataclass(slots=True)
class Position:
    """The plain numbers of a timeline. They are stored under these names."""

    step: int | None = None
    #: The time of the latest sample, and whether it was late.
    last: int | None = None
    last_late: bool = False
    #: Where the last closed row was centred, and where it ended: samples before that are late.
    centre: int | None = None
    end: float = -math.inf
    #: The samples in the last closed row.
    width: int = 0
    #: The numbers of open and of late times at which each are next looked at.
    next_open: int = ENOUGH
    next_late: int = _BACK_WHOLE
    #: The samples that came in step since the first of the late ones.
    in_step: int = 0
    strikes: int = 0
    closed_times: int = 0


class Timeline:
    def __init__(self, options: IngestOptions, builder: Builder) -> None:
        self._options = options
        self.builder = builder
        self.at = Position()
        self.clock: Clock | None = None
        #: Late samples wait too, until it is clear that the clock was not set back.
        self.open, self.late = Held(), Held()
        self.fingerprints = np.zeros(0, np.int64)
        self.rows: list[AssembledRow] = []
        self.counts = Counts()
        self.notices: list[str] = []
        self._lateness = self._stride = 0
        if options.interval is not None:
            self._set_step(max(1, round(options.interval * 1e9)))

    def add(self, time: int, records: memoryview) -> None:
        """Take RECORDs of one time, whose series are the builder's slots."""
        at = self.at
        if time != at.last:
            self._turn_to(time)
        if at.last_late:
            self.counts.late += self.late.add(time, records)
            return
        self.counts.duplicate += self.open.add(time, records)
        if self.late.count and (self.clock is None or time <= self.clock.now):
            at.in_step += len(records) // RECORD.itemsize

    def finish(self) -> None:
        """Close every open row."""
        self._drop_late()
        if self.clock is None and self.open.times:
            self._start([], at_once=True)
        while self.open.times:
            self._close()
        self.at.last = None

    def _turn_to(self, time: int) -> None:
        at, held = self.at, self.open
        if self.late.count:
            self._review_late()
        if self.clock is None:
            if held.times and (at.step or len(held.times) >= at.next_open or self._is_full()):
                self._start([time], at_once=self._is_full())
        elif len(held.times) >= at.next_open:
            self._review_open()
        if (clock := self.clock) is not None and at.step is not None:
            if time >= at.end:
                clock.advance(time, at.step, self._stride)
            if full := self._is_full():
                self.counts.late += held.drop_after(clock.now)
            due = clock.now - self._lateness
            while held.times and ((held.times[0] < due and self._next_row()[1] <= due) or (full and self._is_full())):
                self._close()
        at.last, at.last_late = time, time < at.end

    def _is_full(self) -> bool:
        return self.open.count > MOST_SAMPLES or len(self.open.times) >= MOST_TIMES

    def _set_step(self, step: int) -> None:
        seconds = self._options.lateness
        self._lateness = max(_DEFAULT_LATENESS, step) if seconds is None else round(seconds * 1e9)
        self.at.step, self.at.strikes, self._stride = step, 0, self._lateness + 2 * step

    def _start(self, coming: list[int], at_once: bool) -> None:
        step = self.at.step or infer_interval(self.open.records(), at_once)
        self.at.next_open = len(self.open.times) * 9 // 8 + 1
        if step is None or (len(times := sorted({*self.open.times, *coming})) < 3 and not at_once):
            return
        self._set_step(step)
        # From the middle, since the very first timestamp may be the wild one.
        self.clock = Clock(times[(len(times) - 1) // 2])
        for time in times:
            if time <= self.clock.now + self._stride:
                self.clock.advance(time, step, self._stride)

    def _review_open(self) -> None:
        """More times are open than usual: the samples may be coming faster."""
        assert self.clock is not None
        assert self.at.step is not None
        self.at.next_open = 2 * len(self.open.times)
        if self._options.interval is None:
            records = self.open.records()
            if self.at.step < DAY:  # deltas add up, however fast they come
                records = records[self.builder.slots["kind"][records["series"]] != kernels.DELTA]
            counts, paces = series_paces(records) if len(records) else (np.zeros(0), np.zeros(0))
            paces = np.where(counts >= 4, paces, self.at.step)
            if len(paces) and (pace := typical(paces)) < 0.75 * self.at.step:
                self._change_step(round(pace))

    def _review_late(self) -> None:
        at, late = self.at, self.late
        if at.in_step >= late.count or late.count > MOST_SAMPLES or len(late.times) > MOST_TIMES:
            self._drop_late()
        elif len(late.times) >= at.next_late:
            at.next_late = len(late.times) * 5 // 4 + 1
            counts, _ = series_paces(late.records())
            if counts.max() < (_BACK_WHOLE if 2 * len(counts) >= at.width else _BACK_PARTIAL):
                return
            if np.isin([kernels.fingerprint(late.records([time])) for time in late.times], self.fingerprints).any():
                self._drop_late()
            else:
                self._go_back()

    def _drop_late(self) -> None:
        self.counts.late += self.late.count
        self.late, self.at.in_step, self.at.next_late = Held(), 0, _BACK_WHOLE

    def _go_back(self) -> None:
        """Close the open rows, and carry on from the late samples."""
        assert self.clock is not None
        now, late, at = self.clock.now, self.late, self.at
        self.late = Held()
        self._drop_late()
        self.counts.late += self.open.drop_after(now + self._stride)
        while self.open.times:
            self._close()
        self.notices.append(
            f"the samples' times went back from {_told(now)} to {_told(late.times[0])}; rows follow them"
        )
        self.clock, at.centre, at.end, at.next_open, self.open = None, None, -math.inf, ENOUGH, late

    def _change_step(self, step: int) -> None:
        assert self.at.step is not None
        self.notices.append(f"the interval changed from {self.at.step / 1e9:.6g} s to {step / 1e9:.6g} s")
        self._set_step(max(1, step))

    def _next_row(self) -> tuple[int, int]:
        """The oldest open row's centre and end: at the nearest whole step, so that jitter stays clear of the edges."""
        centre, step = self.open.times[0], self.at.step or 1
        if (last := self.at.centre) is not None:
            centre = last + max(1, (centre - last + step // 2) // step) * step
        return centre, centre + (step + 1) // 2

    def _close(self) -> None:
        at, held, (centre, end) = self.at, self.open, self._next_row()
        assert at.step is not None
        parts = [held.pop()]
        while held.times and held.times[0] < end:
            parts.append(held.pop())
        for _, part in parts:
            records = np.frombuffer(part, RECORD)
            self._remember(kernels.fingerprint(records))
        time = parts[0][0]
        if len(parts) > 1:
            time, _ = max(parts, key=lambda part: (len(part[1]), -abs(part[0] - centre)))
            records = np.frombuffer(bytearray().join([part for _, part in parts]), RECORD)
        row, duplicates, replaced, repeated = self.builder.build(records, time, at.step / 1e9)
        if row.columns:
            self.rows.append(row)
        self.counts.duplicate += duplicates
        slow = at.centre is not None and 2 * (time - at.centre) > 3 * at.step
        at.centre, at.end, at.width = centre, end, len(records) - duplicates - replaced
        if self._options.interval is None:
            # An inferred interval is never exact, so the steps follow the data; and nobody asked to thin it out.
            at.centre = time
            self.counts.duplicate += replaced
            if slow or repeated or at.strikes:
                self._review_step(self.builder.gaps(records) * 1e9)
        if len(held.times) > _MANY_TIMES and self.clock and at.closed_times % _MANY_TIMES < len(parts):
            self.counts.late += held.drop_after(self.clock.now + max(DAY, 8 * self._stride))
        at.next_open = max(ENOUGH + 1, 2 * len(held.times))

    def _remember(self, fingerprint: int) -> None:
        if not len(self.fingerprints):
            self.fingerprints = np.zeros(REMEMBERED, np.int64)
        self.fingerprints[self.at.closed_times % REMEMBERED] = fingerprint
        self.at.closed_times += 1

    def _review_step(self, gaps: NDArray[Any]) -> None:
        """Strikes count up while the series are slower than the step, and down while they are faster."""
        at = self.at
        assert at.step is not None
        pace = typical(gaps) if len(gaps) else at.step
        sign = 1 if pace > 1.5 * at.step else -1 if pace < 0.75 * at.step else 0
        at.strikes = at.strikes + sign if sign * at.strikes > 0 else sign
        if abs(at.strikes) >= _STRIKES:
            self._change_step(round(pace))

    def state(self) -> State:
        return {
            "position": asdict(self.at),
            "clock": self.clock and asdict(self.clock),
            "fingerprints": self.fingerprints[: self.at.closed_times],
        }

    def load(self, state: State) -> None:
        """An interval that is now set outranks the stored one."""
        step, self.at = self.at.step, Position(**state["position"])
        if step := step or self.at.step:
            strikes = self.at.strikes
            self._set_step(step)
            self.at.strikes = strikes
        self.clock = state["clock"] and Clock(**state["clock"])
        if len(fingerprints := state["fingerprints"]):
            self.fingerprints = np.pad(fingerprints, (0, REMEMBERED - len(fingerprints)))


def _told(time: int) -> str:
    return f"{moment(time):%Y-%m-%d %H:%M:%S} UTC"
