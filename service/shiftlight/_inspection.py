"""What pages and reports show of a detector: its signals' standing, and their recent rows with the expected band."""

from dataclasses import replace
from typing import Literal

import numpy as np

from shiftlight._detection import portrait
from shiftlight._detection.auto import Auto
from shiftlight._detection.light.paper import Paper
from shiftlight._detection.signals.clock import NO_TIME
from shiftlight._detection.signals.columns import MOST_CATEGORIES, Columns, Layout
from shiftlight._parameters import Parameters, matches
from shiftlight._status import Inspection, Trace

#: An open change's rows are noted this often, which is before the recent rows lose any, and this many are kept.
_NOTED_EVERY, _MOST_ROWS = 40, 4096


def trace_of(change_id: str, method: Auto | Paper, columns: Columns, signals: list[list[str | None]]) -> Trace:
    """The recent rows of these columns and categories. One that is no longer watched has no values."""
    places = [columns.place_of(str(name), category) for name, category in signals]
    watched = np.array([place for place in places if place is not None], np.int64)
    tables = known = portrait.banded(method, watched) if isinstance(method, Auto) else method.recent(watched)[None]
    if known.shape[::2] != (3, len(signals)):
        tables = np.full((3, known.shape[1], len(signals)), np.nan)
        tables[: len(known), :, [place is not None for place in places]] = known
    first = method.rows - known.shape[1]
    ring = method.times if isinstance(method, Auto) else method.window.times
    times = ring.take(np.arange(first, method.rows), mode="wrap")
    names = tuple(f"{name}" if category is None else f"{name} = {category}" for name, category in signals)
    return Trace(change_id, first, names, tables[0], None if (times == NO_TIME).any() else times, *tables[1:])


class Tracer:
    """Gathers each open change's rows until they are taken, however many a batch holds. It is not stored."""

    def __init__(self) -> None:
        self._parts: dict[int, list[Trace]] = {}
        self._ends: dict[int, int] = {}

    def is_due(self, alarm: int, rows: int) -> bool:
        return rows - self._ends.get(alarm, 0) >= _NOTED_EVERY

    def add(self, alarm: int, trace: Trace) -> None:
        parts = self._parts.setdefault(alarm, [])
        end = self._ends[alarm] if parts else trace.first_index
        if end < trace.first_index:
            parts.clear()
        parts.append(_cut(trace, max(end - trace.first_index, 0)))
        del parts[: -_MOST_ROWS // _NOTED_EVERY]
        self._ends[alarm] = trace.first_index + len(trace.values)

    def take(self, alarm: int, latest: Trace) -> Trace:
        self.add(alarm, latest)
        parts = self._parts.pop(alarm)
        if parts[0].first_index >= latest.first_index:
            return latest
        joined = {
            name: None if any(array is None for array in arrays) else np.concatenate(arrays)
            for name in ("values", "times", "low", "high")
            for arrays in [[getattr(part, name) for part in parts]]
        }
        return replace(parts[0], **joined)  # type: ignore[arg-type]

    def close(self, alarm: int) -> None:
        del self._ends[alarm]


def _cut(trace: Trace, count: int) -> Trace:
    """Without its first rows."""
    times, low, high = (None if array is None else array[count:] for array in (trace.times, trace.low, trace.high))
    return Trace(trace.change_id, trace.first_index + count, trace.names, trace.values[count:], times, low, high)  # type: ignore[arg-type]


def inspect(
    method: Auto | Paper, columns: Columns, parameters: Parameters, layout: Layout | None, mutes: list[tuple[int, int]]
) -> Inspection:
    names, sent = columns.labels(), layout.names if layout else ()
    ignored = {sent[at]: "it has had no number yet" for at in (layout.waiting.tolist() if layout else ())}
    ignored = {name: why for name, why in ignored.items() if columns.place_of(name, any_category=True) is None}
    ignored |= dict.fromkeys(columns.unruly, f"it has more than {MOST_CATEGORIES} text values")
    ignored |= {name: "it matches --ignore" for name in sent if parameters.ignore and matches(name, parameters.ignore)}
    kinds = zip(columns.categories, method.counters.tolist(), strict=True)
    types: list[Literal["gauge", "counter", "category"]]
    types = ["category" if category is not None else "counter" if counter else "gauge" for category, counter in kinds]
    if isinstance(method, Paper):
        return Inspection(names, types, np.full(len(names), np.nan), [()] * len(names), {}, ignored, mutes)
    jobs = {names[j]: times for j, times in portrait.jobs(method.model).items()}
    return Inspection(
        names, types, portrait.nearness(method.model), portrait.cycles(method.model), jobs, ignored, mutes
    )
