"""One stream's detector: rows in, events out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from shiftlight._detection.auto import Auto
from shiftlight._detection.compiled import Flags, Integers
from shiftlight._detection.light.paper import Paper
from shiftlight._detection.light.window import Window
from shiftlight._detection.relearning import Remains, relearn
from shiftlight._detection.signals.columns import MOST_CATEGORIES, Columns, Layout, signals_of, with_numbers_as_text
from shiftlight._detection.verdicts import Alarm, Reason, Settlement, Situation, Verdict
from shiftlight._errors import SettingsError
from shiftlight._events import Change, Settled, event_id, moment
from shiftlight._explanation import explain
from shiftlight._inspection import Tracer, inspect, trace_of
from shiftlight._parameters import Parameters
from shiftlight._rows import Rows
from shiftlight._state import migrations, schema
from shiftlight._state.codec import State
from shiftlight._status import Finding, Inspection, Status, Trace

TRACED_SIGNALS = 4
#: The most rows that are turned into signals at a time, and the most maintenance windows that a stream keeps.
_BATCH_ROWS, _MOST_MUTES = 256, 64
#: A column with a value in this many rows is alive.
_ALIVE_ROWS = 3


@dataclass(slots=True)
class Traced:
    """An open change, by the row that raised it, with the column and the category of each signal to plot."""

    alarm: int
    signals: list[list[str | None]]


@dataclass(slots=True)
class Stored:
    """All that a stream's detector stores. One of `auto`, `paper` and the `remains` of version 1 is given."""

    stream: str
    parameters: Parameters
    generation: int = 0
    labels: list[list[str]] = field(default_factory=list)
    columns: Columns = field(default_factory=Columns)
    auto: Auto | None = None
    paper: Paper | None = None
    remains: Remains | None = None
    #: Each from a time up to another, in nanoseconds.
    mutes: list[list[int]] = field(default_factory=list)
    last_change_time: int | None = None
    traced: list[Traced] = field(default_factory=list)


class StreamDetector:
    def __init__(self, stream: str, parameters: Parameters, generation: int = 0) -> None:
        """A `generation` above 0 gives other ids, for a stream that begins again under an old name."""
        stored = Stored(stream, parameters, generation)
        if parameters.method == "auto":
            stored.auto = Auto()
        else:
            stored.paper = Paper(Window.empty(parameters.paper_window))
        self._begin(stored)

    @classmethod
    def restore(cls, state: State) -> Self:
        self = cls.__new__(cls)
        self._begin(schema.restored(Stored, migrations.migrated(state), "detector"))
        self.upgraded = state.get("version", 1) < migrations.VERSION
        return self

    def _begin(self, stored: Stored) -> None:
        self.stream, self.parameters, self.generation = stored.stream, stored.parameters, stored.generation
        #: The tags or attributes that named the stream. Changes carry them.
        self.labels = {pair[0]: pair[1] for pair in stored.labels}
        #: Whether it was restored from an earlier release's state, whose replays gave other events.
        self.upgraded = False
        self._stored, self._columns = stored, stored.columns
        self._situation = Situation(self.parameters, self._columns.rules(self.parameters), False, False)
        if stored.remains is not None:
            types = self._columns.types(self.parameters)
            stored.auto, stored.remains = relearn(stored.remains, types, self._situation), None
        method = stored.auto or stored.paper
        assert method is not None
        self._method = method
        self._layout: Layout | None = None
        self._tracer = Tracer()
        self._notices: list[str] = []

    def state(self) -> State:
        """Shares its arrays with the detector: pack it before the next row."""
        self._stored.parameters, self._stored.labels = self.parameters, [[*pair] for pair in self.labels.items()]
        return {"version": migrations.VERSION, **schema.state_of(self._stored)}

    def feed(self, rows: Rows) -> list[Finding]:
        """The findings are the same however the rows are cut."""
        method, period = self._method, self._method.retire_after(self.parameters)
        names = _positions(rows.values.shape[1]) if rows.columns is None else rows.columns
        findings: list[Finding] = []
        done = 0
        while done < len(rows.values):
            layout = self._layout_of(names)
            part = rows.part(done, done + min(_BATCH_ROWS, period - method.rows % period))
            part = with_numbers_as_text(part, layout) if self.parameters.method == "auto" else part
            if not (count := self._columns.known_rows(part, layout, method.rows, self.parameters.method == "auto")):
                self._admit(part, layout)
                continue
            count = self._follow_mutes(part.times, count)
            values, taken = signals_of(part, layout, count, self.parameters.method == "auto"), 0
            while taken < count:
                times = None if part.times is None else part.times[taken:count]
                more, verdicts = method.watch(values[taken:], times, self._situation)
                taken += more
                findings += map(self._finding, verdicts)
                self._follow_open_changes()
            done += count
            if method.rows % period == 0:
                categories = np.array([category is not None for category in self._columns.categories], bool)
                self._drop(method.idle(categories, period))
        return findings

    def retune(self, parameters: Parameters) -> None:
        if not parameters.continues(self.parameters):
            raise SettingsError("a new method, or a new window or subsample for paper, needs a new detector")
        if isinstance(self._method, Auto) and self._method.progress(self.parameters) >= 1:
            self._method.start = min(self._method.start, self._method.rows - parameters.warm_up)
        self.parameters = parameters
        self._reshape(self._columns.unwanted(parameters))

    def hold(self, holding: bool) -> None:
        """While it holds, `auto` learns, but opens and settles nothing."""
        self._situation = self._situation._replace(holding=holding)

    def mute(self, start: int, end: int) -> None:
        """Changes in rows of these times, in nanoseconds, are muted."""
        self._stored.mutes = [*self._stored.mutes, [start, end]][-_MOST_MUTES:]

    def unmute(self) -> None:
        self._stored.mutes = []

    def expect(self, change_id: str) -> list[Finding]:
        """Settle this change, if it is open, and take the new behaviour as normal."""
        return self._end([row for row in self._method.open_alarms() if self._id(row) == change_id], "expected")

    def reset(self) -> list[Finding]:
        """Learn the stream anew. Its rows count on."""
        findings = self._end(self._method.open_alarms(), "reset")
        self._method.restart()
        return findings

    def forget(self) -> list[Finding]:
        """Settle what is open, before the stream is dropped."""
        return self._end(self._method.open_alarms(), "forgotten")

    def retire(self, names: Iterable[str]) -> None:
        """Drop these columns."""
        gone = set(names)
        self._drop(np.array([name in gone for name in self._columns.names], bool))

    def shrink(self, width: int) -> None:
        """Drop the columns that have been silent longest until `width` remain, but none that is alive."""
        silences: dict[str, float] = {}
        for name, silence in zip(self._columns.names, self._method.silences.tolist(), strict=True):
            silences[name] = min(silence, silences.get(name, silence))
        longest = sorted(silences, key=lambda name: -silences[name])[: max(len(silences) - width, 0)]
        self.retire(name for name in longest if silences[name] >= _ALIVE_ROWS)

    def open_changes(self) -> list[str]:
        return [self._id(row) for row in self._method.open_alarms()]

    def column_names(self) -> list[str]:
        return list(dict.fromkeys(self._columns.names))

    def status(self) -> Status:
        method = self._method
        return Status(
            self.stream,
            method.phase(self.parameters),
            method.progress(self.parameters),
            method.rows,
            len(set(self._columns.names)),
            method.standing if isinstance(method, Auto) else method.score,
            method.time_of(method.rows - 1),
            self._stored.last_change_time,
        )

    def inspect(self) -> Inspection:
        latest = self._method.time_of(self._method.rows - 1) or 0
        mutes = [(start, end) for start, end in self._stored.mutes if end > latest]
        return inspect(self._method, self._columns, self.parameters, self._layout, mutes)

    def recent(self, names: Iterable[str]) -> Trace:
        """The latest rows of the signals that `inspect` names so."""
        signals = dict(
            zip(self._columns.labels(), zip(self._columns.names, self._columns.categories, strict=True), strict=True)
        )
        return trace_of("", self._method, self._columns, [[*signals.get(name, (name, None))] for name in names])

    def traces(self) -> list[Trace]:
        """Of each open change, the rows since the last call."""
        return [self._take_trace(traced) for traced in self._stored.traced]

    def trace(self) -> Trace | None:
        """The same, of the latest open change alone."""
        return self._take_trace(self._stored.traced[-1]) if self._stored.traced else None

    def take_notices(self) -> list[str]:
        notices, self._notices = self._notices, []
        return notices

    @property
    def nbytes(self) -> int:
        return schema.nbytes_of(self._method) + 150 * len(self._columns.names)

    def _id(self, alarm: int) -> str:
        return event_id(self.stream, "change", alarm, self.generation)

    def _layout_of(self, names: tuple[str, ...]) -> Layout:
        if self._layout is None or (self._layout.names is not names and self._layout.names != names):
            self._layout = self._columns.layout(names, self.parameters)
        return self._layout

    def _follow_mutes(self, times: Integers | None, count: int) -> int:
        """Note whether the next row is muted. Returns how many of the next `count` are alike in that."""
        if not (self._stored.mutes or self._situation.muted):
            return count
        muted = np.zeros(count, bool)
        for start, end in self._stored.mutes if times is not None else ():
            muted |= (times[:count] >= start) & (times[:count] < end)  # type: ignore[index]
        if muted[0] != self._situation.muted:
            self._situation = self._situation._replace(muted=bool(muted[0]))
        return int((muted != muted[0]).argmax()) or count

    def _admit(self, rows: Rows, layout: Layout) -> None:
        columns, older = self._columns, len(self._columns.names)
        for name in columns.admit(rows, layout, self._method.rows):
            self._notices.append(f"column {name!r} has more than {MOST_CATEGORIES} text values, so its text is ignored")
        fresh = {*zip(columns.names[older:], columns.categories[older:], strict=True)}
        self._reshape(columns.unwanted(self.parameters))
        if isinstance(self._method, Auto) and older:
            eldest: dict[str, int] = {}
            for j, signal in enumerate(zip(columns.names, columns.categories, strict=True)):
                if eldest.setdefault(signal[0], j) != j and signal[1] is not None and signal in fresh:
                    self._method.know_as_zero(j, eldest[signal[0]])

    def _drop(self, signals: Flags) -> None:
        if signals.any():
            self._reshape(signals)

    def _reshape(self, dropped: Flags) -> None:
        """Bring the method in line with the columns and the settings, less the `dropped` signals."""
        kept = np.flatnonzero(~dropped)
        older = kept[kept < len(self._method.silences)]
        self._columns.keep(kept)
        self._method.select(older, len(kept) - len(older))
        self._method.set_types(*self._columns.types(self.parameters))
        rules = self._columns.rules(self.parameters)
        self._situation, self._layout = self._situation._replace(parameters=self.parameters, rules=rules), None

    def _end(self, alarms: list[int], reason: Reason) -> list[Finding]:
        return [self._finding(verdict) for verdict in self._method.end(alarms, reason, self._situation)]

    def _follow_open_changes(self) -> None:
        for traced in self._stored.traced:
            if self._tracer.is_due(traced.alarm, self._method.rows):
                self._tracer.add(traced.alarm, self._trace(traced))

    def _trace(self, traced: Traced) -> Trace:
        return trace_of(self._id(traced.alarm), self._method, self._columns, traced.signals)

    def _take_trace(self, traced: Traced) -> Trace:
        return self._tracer.take(traced.alarm, self._trace(traced))

    def _finding(self, verdict: Verdict) -> Finding:
        return self._opened(verdict) if isinstance(verdict, Alarm) else self._settled(verdict)

    def _opened(self, alarm: Alarm) -> Finding:
        method, columns = self._method, self._columns
        explanation = explain(alarm, columns, method, self.parameters.timezone)
        change = Change(
            id=self._id(alarm.row),
            stream=self.stream,
            sample_index=alarm.row,
            time=moment(method.time_of(alarm.row)),
            onset_index=alarm.onset,
            onset_time=moment(method.time_of(alarm.onset)),
            score=round(alarm.score, 3),
            severity=explanation.severity,
            summary=explanation.summary,
            dimensions=explanation.dimensions,
            follows=None if alarm.follows is None else self._id(alarm.follows),
            muted=alarm.muted,
            labels=self.labels,
        )
        signals = [[columns.names[j], columns.categories[j]] for j in explanation.signals[:TRACED_SIGNALS]]
        self._stored.traced.append(Traced(alarm.row, signals))
        self._stored.last_change_time = method.time_of(alarm.row)
        return Finding(change, self._take_trace(self._stored.traced[-1]))

    def _settled(self, settlement: Settlement) -> Finding:
        index = self._method.rows - 1
        [traced] = [each for each in self._stored.traced if each.alarm == settlement.alarm]
        self._stored.traced.remove(traced)
        # With `auto`, several changes may end at one row.
        kind = "settled" if self.parameters.method == "paper" else f"settled {settlement.alarm}"
        settled = Settled(
            id=event_id(self.stream, kind, index, self.generation),
            change_id=self._id(settlement.alarm),
            stream=self.stream,
            sample_index=index,
            time=moment(self._method.time_of(index)),
            outcome="new_normal" if settlement.reason else "recovered",
            reason=settlement.reason,
        )
        trace = self._take_trace(traced)
        self._tracer.close(traced.alarm)
        return Finding(settled, trace)


@lru_cache(maxsize=16)
def _positions(width: int) -> tuple[str, ...]:
    return tuple(map(str, range(width)))


def expected_nbytes(columns: int, parameters: Parameters) -> int:
    """About what `nbytes` will be after the warm-up."""
    if parameters.method == "auto":
        return 4460 * columns + 48_000
    return columns * (9 * parameters.paper_window + 1000) + 120 * min(parameters.paper_window, 400)


def compile_kernels(methods: tuple[str, ...] = ("auto", "paper")) -> None:
    """Compile every kernel of these methods, or load it from the disk cache, by running them."""
    values = np.random.default_rng(0).normal(size=(800, 4))
    values[700:] += 10
    for method in methods:
        StreamDetector("", Parameters(window=16, method=method)).feed(Rows(None, values))  # type: ignore[arg-type]
