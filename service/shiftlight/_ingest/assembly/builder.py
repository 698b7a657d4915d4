"""Makes a row of the samples that belong to it, and remembers of each series what the next row needs.

Each series has a slot. Which one depends on the batches that it came in, so no result may depend on it: wherever order
matters, it is the order in which the series first closed a row.
"""

import math
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.assembly import row_kernels as kernels
from shiftlight._ingest.assembly.columns import KINDS, Columns
from shiftlight._ingest.assembly.sources import base_name, qualified, qualifiers
from shiftlight._ingest.items import AssembledRow, Catalog
from shiftlight._ingest.repartition import read_series, write_series
from shiftlight._state.codec import State

_PARTS = {"": kernels.WHOLE, "count": kernels.COUNT, "sum": kernels.SUM, "bucket": kernels.BUCKET}
#: When series pile up, those with no sample in this many rows are forgotten.
_RECENT_ROWS = 32
_SPARE_SERIES = 256


class Builder:
    def __init__(self, max_columns: int) -> None:
        self._max_columns = max_columns
        #: Its numbers are the slots.
        self.catalog = Catalog()
        self.slots = np.zeros(0, kernels.SLOT)
        self._slots_of: WeakKeyDictionary[Catalog, NDArray[np.int64]] = WeakKeyDictionary()
        #: The qualifier of each series that has been in a row, by slot, in order of first appearance.
        self._active: dict[int, str] = {}
        self._most_active = _SPARE_SERIES
        self._columns = Columns()
        #: The active slots whose deltas give a rate.
        self._deltas = np.zeros(0, np.int64)
        self._row = 0

    def slots_for(self, catalog: Catalog, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        known = self._slots_of.get(catalog)
        if known is None or len(known) < len(catalog.series):
            known, before = np.full(len(catalog.series) * 5 // 4 + 1, -1), known
            if before is not None:
                known[: len(before)] = before
            self._slots_of[catalog] = known
        if (slots := known[numbers]).min() < 0:
            new = np.unique(numbers[slots < 0])
            known[new] = [self.catalog.number(catalog.series[number]) for number in new.tolist()]
            slots = known[numbers]
            if (count := len(self.catalog.series)) > len(self.slots):
                self.slots, old = np.zeros(max(count, len(self.slots) * 5 // 4), kernels.SLOT), self.slots
                self.slots[: len(old)] = old
        return slots

    def build(self, records: Any, time: int, step: float) -> tuple[AssembledRow, int, int, int]:
        """The row of these samples, which are in time order, and what `tally` says of them. `step` is in seconds."""
        row = self._row = self._row + 1
        slots, replaces = self.slots, []
        if (tallied := kernels.tally(records, slots, row, self._columns.writers))[0] < 0:
            replaces = self._admit(records["series"], time)
            tallied = kernels.tally(records, slots, row, self._columns.writers)
        columns = self._columns
        writers, values = columns.writers, columns.values
        kernels.fill(self._deltas, slots, row, time, step, writers, values)
        if len(columns.pools) and kernels.fill_pools(
            columns.pools, columns.members, slots, row, time, step, writers, values
        ):
            replaces += columns.unused_by_pools()
        if len(columns.histograms):
            kernels.fill_histograms(columns.histograms, columns.parts, slots, row, writers, values)
        names, numbers, declared, units, textual = columns.header()
        texts = {
            at: text
            for at in textual
            if (slot := writers[numbers[at]]) >= 0 and (text := self.catalog.series[slot].text) is not None
        }
        packed = values[numbers].astype("<f8", copy=False).tobytes()
        return AssembledRow(names, packed, time, texts or None, declared, units, tuple(replaces)), *tallied

    def gaps(self, records: Any) -> NDArray[np.float64]:
        """In seconds, between the last two samples of each series in the row that was just built."""
        gaps: NDArray[np.float64] = self.slots["gap"][np.unique(records["series"])]
        return gaps[gaps > 0]

    def _admit(self, slots: NDArray[np.int64], time: int) -> list[str]:
        """Give columns to the series of this row that have none. Returns the columns that histograms replace."""
        series, active = self.catalog.series, self._active
        fresh = [*dict.fromkeys(slots[~self.slots["active"][slots]].tolist())]
        chosen, gone = [""] * len(fresh), []
        if any(series[slot].source for slot in fresh):
            present = {slot: active[slot] for slot in slots.tolist() if slot in active}
            chosen = qualifiers(map(series.__getitem__, fresh), ((series[slot], q) for slot, q in present.items()))
            gone = self._succeeded(fresh, chosen, present)
        if crowded := len(active) + len(fresh) > self._most_active:
            gone += self._stale(slots, time)
            self._most_active = 2 * (len(active) + len(fresh) - len(gone)) + _SPARE_SERIES
        for slot in gone:
            active.pop(slot, None)
        self.slots[gone] = 0
        self._deltas = self._deltas[self.slots["active"][self._deltas]]
        if crowded:  # the columns of those that are gone cost time in every row
            self._renew_columns(self._columns.pool_memory())
        self._activate(dict(zip(fresh, chosen, strict=True)))
        if not any(series[slot].histogram or series[slot].member for slot in (*fresh, *gone)):
            return []
        sums = self._group(self._columns.pool_memory())
        buckets = [slot for slot in fresh if series[slot].part == "bucket"]
        return [series[slot].column for slot in (*buckets, *sums) if series[slot].column and not series[slot].member]

    def _succeeded(self, fresh: list[int], chosen: list[str], present: dict[int, str]) -> list[int]:
        """The series whose columns pass to a new source, as after a restart."""
        series = self.catalog.series
        heirs = {
            (base_name(series[slot]), qualifier): series[slot].source
            for slot, qualifier in zip(fresh, chosen, strict=True)
            if not series[slot].member
        }
        return [
            slot
            for slot, qualifier in self._active.items()
            if heirs.get((base_name(series[slot]), qualifier), series[slot].source) != series[slot].source
            and slot not in present
        ]

    def _stale(self, present: NDArray[np.int64], time: int) -> list[int]:
        """Idle deltas are kept, since they stand for zeros, but only as many as there may be columns."""
        slots = np.fromiter(self._active, np.int64, len(self._active))
        slots = slots[(self.slots["row"][slots] < self._row - _RECENT_ROWS) & ~np.isin(slots, present)]
        slots = slots[np.argsort(-self.slots["row"][slots], kind="stable")]
        memory = self.slots[slots]
        idle = (memory["kind"] == kernels.DELTA) & (memory["column"] >= 0)
        idle &= (float(time) - memory["time"]) / 1e9 <= kernels.LONGEST_IDLE
        return [*slots[~idle | (idle.cumsum() > self._max_columns // 4)].tolist()]

    def _renew_columns(self, pool_memory: dict[str, Any]) -> None:
        self._columns, self._deltas = Columns(), self._deltas[:0]
        if self._active:
            self._activate(self._active)
            self._group(pool_memory)

    def _activate(self, qualifier_of: dict[int, str]) -> None:
        self._active |= qualifier_of
        described = []
        for slot, qualifier in qualifier_of.items():
            series = qualified(self.catalog.series[slot], qualifier)
            lower, upper = (math.nan, math.nan, *series.bounds)[-2:]
            described.append(
                (True, KINDS[series.kind], _PARTS[series.part], self._columns.of_series(series), lower, upper)
            )
        self.slots[["active", "kind", "part", "column", "lower", "upper"]][[*qualifier_of]] = described
        slots = np.array([*qualifier_of])
        rated = (self.slots["kind"][slots] == kernels.DELTA) & (self.slots["part"][slots] <= kernels.COUNT)
        self._deltas = np.append(self._deltas, slots[rated])

    def _group(self, pool_memory: dict[str, Any]) -> list[int]:
        """Returns the sums that had a column until now."""
        series = self.catalog.series
        grouped = {
            slot: qualified(series[slot], qualifier)
            for slot, qualifier in self._active.items()
            if series[slot].histogram or series[slot].member
        }
        own = [slot for slot, one in grouped.items() if one.part == "sum"]
        had_column = {slot for slot in own if self.slots["column"][slot] >= 0}
        self.slots["column"][own] = [self._columns.of_series(grouped[slot]) for slot in own]
        taken = self._columns.group(grouped, pool_memory)
        self.slots["column"][taken] = -1
        return [slot for slot in taken if slot in had_column]

    def state(self) -> State:
        memory = self.slots[[*self._active]]
        return {
            "row": self._row,
            "most_active": self._most_active,
            "series": write_series([self.catalog.series[slot] for slot in self._active]),
            "qualifiers": [*self._active.values()] if any(self._active.values()) else None,
            "memory": {name: memory[name] for name, _ in kernels.MEMORY if memory[name].any()},
            "pools": [*self._columns.pool_memory().items()],
        }

    @classmethod
    def restore(cls, state: State, max_columns: int) -> Self:
        self = cls(max_columns)
        self._row, self._most_active = state["row"], state["most_active"]
        self.catalog = read_series(state["series"])
        self.slots = np.zeros(count := len(self.catalog.series), kernels.SLOT)
        for name, values in state["memory"].items():
            self.slots[name] = values
        self._active = dict(enumerate(state["qualifiers"] or [""] * count))
        self._renew_columns(dict(state["pools"]))
        return self
