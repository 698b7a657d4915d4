"""One stream's samples become rows. They are only gathered as they come, and assembled many at a time."""

from itertools import groupby, pairwise
from operator import attrgetter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from shiftlight._errors import NewerSnapshotError
from shiftlight._ingest import repartition
from shiftlight._ingest.assembly.builder import Builder
from shiftlight._ingest.assembly.held import Held
from shiftlight._ingest.assembly.migration import from_version_1
from shiftlight._ingest.assembly.timeline import Counts, Timeline
from shiftlight._ingest.items import RECORD, AssembledRow, Samples, column_of, time_changes
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._state.codec import State

__all__ = ["Assembler", "Counts"]

VERSION = 2
_BYTES_PER_SERIES, _BYTES_PER_TIME = 500, 250
#: Slots of series that are gone are freed when there are this many more than twice those in use.
_SPARE_SLOTS = 1024
#: Loss is judged over this many changes of time, and told if it is more than this share of the samples.
_LOSS_SPAN, _LOSS_SHARE = 60, 0.1


class Assembler:
    def __init__(self, options: IngestOptions, limits: Limits) -> None:
        self._options = options
        self._limits = limits
        self._timeline = Timeline(options, Builder(limits.max_columns))
        self._most_slots = _SPARE_SLOTS
        self._pending: list[Samples] = []
        #: How many more samples certainly keep every row within the limit, whatever their series.
        self._room = limits.max_columns
        #: Near the limit: the columns that are open in each span of one step.
        self._crowds: dict[int, set[str]] = {}
        self._loss = _Loss()

    @property
    def nbytes(self) -> int:
        timeline = self._timeline
        held = [
            RECORD.itemsize * part.count + _BYTES_PER_TIME * len(part.times) for part in (timeline.open, timeline.late)
        ]
        return sum(held) + _BYTES_PER_SERIES * len(timeline.builder.slots) + timeline.fingerprints.nbytes

    def has_room(self, samples: int) -> bool:
        """Whether this many are sure not to be refused."""
        if samples > self._room:
            self._assemble()
        return samples <= self._room

    def add(self, item: Samples) -> None:
        """Raises InputError, and takes nothing, if a row would be wider than the limit."""
        if self.has_room(count := len(item)):
            self._crowds = {}
        else:
            self._check_width(item)
        self._room -= count
        self._pending.append(item)

    def take_rows(self, finish: bool = False) -> list[AssembledRow]:
        """The rows that have closed; to `finish`, all."""
        self._assemble()
        if finish:
            self._timeline.finish()
        rows, self._timeline.rows = self._timeline.rows, []
        return rows

    def take_counts(self) -> Counts:
        counts, self._timeline.counts = self._timeline.counts, Counts()
        return counts

    def take_notices(self) -> list[str]:
        notices, self._timeline.notices = self._timeline.notices, []
        return notices

    def _assemble(self) -> None:
        if not self._pending:
            return
        pending, self._pending, timeline = self._pending, [], self._timeline
        before = timeline.counts.late, timeline.counts.duplicate, timeline.at.closed_times
        parts = []
        for catalog, items in groupby(pending, attrgetter("catalog")):
            parts.append(bytearray().join([item.packed for item in items]))
            numbers = np.frombuffer(parts[-1], RECORD)["series"]
            numbers[:] = timeline.builder.slots_for(catalog, numbers)
        records = np.frombuffer(packed := memoryview(parts[0] if len(parts) == 1 else b"".join(parts)), RECORD)
        starts = [0, *time_changes(records).tolist()]
        last, times = timeline.at.last, records["time"][starts].tolist()
        for time, (start, stop) in zip(times, pairwise([*starts, len(records)]), strict=True):
            timeline.add(time, packed[start * RECORD.itemsize : stop * RECORD.itemsize])
        late, duplicate = timeline.counts.late - before[0], timeline.counts.duplicate - before[1]
        if late or timeline.at.closed_times != before[2]:
            self._crowds = {}
        timeline.notices += self._loss.note(len(times) - (times[0] == last), len(records), late, duplicate)
        if len(timeline.builder.catalog.series) > self._most_slots:
            self._load(self.state())
        self._room = self._limits.max_columns - len(timeline.builder.catalog.series)

    def _check_width(self, item: Samples) -> None:
        """Only series with samples at about the same time count together, so the dead never keep the living out."""
        timeline, records = self._timeline, item.records
        span = timeline.at.step or 10**9
        records = records[records["time"] >= timeline.at.end]
        coming: dict[int, set[str]] = {}
        for time, number in zip(records["time"].tolist(), records["series"].tolist(), strict=True):
            coming.setdefault(time // span, set()).add(column_of(item.catalog.series[number]))
        if missing := coming.keys() - self._crowds.keys():
            self._crowds |= {key: set() for key in missing}
            held = timeline.open.records([time for time in timeline.open.times if time // span in missing])
            for time, slot in zip(held["time"].tolist(), held["series"].tolist(), strict=True):
                self._crowds[time // span].add(column_of(timeline.builder.catalog.series[slot]))
        for key, columns in coming.items():
            self._limits.check("max_columns", len(self._crowds[key]) + len(columns - self._crowds[key]))
        for key, columns in coming.items():
            self._crowds[key] |= columns
        if len(coming) != 1 or records["time"][0] != timeline.at.last or records["time"][-1] != timeline.at.last:
            self._crowds = {}  # a change of time may change the step, or which samples are open

    def state(self) -> State:
        """Call `take_rows` first."""
        timeline = self._timeline
        return {
            "version": VERSION,
            "timeline": timeline.state(),
            "builder": timeline.builder.state(),
            "open": self._held_state(timeline.open),
            "late": self._held_state(timeline.late),
        }

    def _held_state(self, held: Held) -> State | None:
        if not held.count:
            return None
        record = repartition.encode("", Samples(self._timeline.builder.catalog, held.records().tobytes()))
        return {"samples": np.frombuffer(record, np.uint8), "limits": held.limits()}

    @classmethod
    def restore(cls, state: State, options: IngestOptions, limits: Limits) -> Self:
        if (version := state.get("version", 1)) > VERSION:
            raise NewerSnapshotError(f"the open rows have format {version} and this release reads {VERSION}: upgrade")
        self = cls(options, limits)
        self._load(from_version_1(state) if version == 1 else state)
        return self

    def _load(self, state: State) -> None:
        timeline = self._timeline
        timeline.builder = Builder.restore(state["builder"], self._limits.max_columns)
        timeline.load(state["timeline"])
        timeline.open, timeline.late = self._restore_held(state["open"]), self._restore_held(state["late"])
        slots = len(timeline.builder.catalog.series)
        self._most_slots, self._room = 2 * slots + _SPARE_SLOTS, self._limits.max_columns - slots

    def _restore_held(self, state: State | None) -> Held:
        if state is None:
            return Held()
        _, item = repartition.decode(state["samples"].tobytes())
        assert isinstance(item, Samples)
        records: NDArray[Any] = item.records.copy()
        records["series"] = self._timeline.builder.slots_for(item.catalog, records["series"])
        return Held.restore(records, state["limits"])


class _Loss:
    """Tells once when a stream has been losing samples for a while, and again only after it had stopped."""

    def __init__(self) -> None:
        self._times = self._samples = self._late = self._duplicate = 0
        self._told = False

    def note(self, times: int, samples: int, late: int, duplicate: int) -> list[str]:
        self._times, self._samples = self._times + times, self._samples + samples
        self._late, self._duplicate = self._late + late, self._duplicate + duplicate
        # A clock that stands still never changes the time.
        if self._times < _LOSS_SPAN and (self._times > 1 or 2 * self._duplicate <= max(self._samples, 4000)):
            return []
        lost, samples = self._late + self._duplicate, self._samples
        cause = (
            "came too late for their rows: check the producers' clocks, or raise --lateness"
            if self._late > self._duplicate
            else "met another of the same column in their row: check the producers' clocks, --stream-by and --interval"
        )
        told, self._told = self._told, lost > _LOSS_SHARE * samples
        self._times = self._samples = self._late = self._duplicate = 0
        return [f"{min(lost, samples):,} of the last {samples:,} samples {cause}"] if self._told and not told else []
