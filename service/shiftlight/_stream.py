"""One stream's detector: rows in, events out."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from shiftlight._detection import stored
from shiftlight._detection.auto import Auto
from shiftlight._detection.columns import MOST_CATEGORIES, Columns, Layout, numbers
from shiftlight._detection.compiled import Flags
from shiftlight._detection.history import History, block_of
from shiftlight._detection.paper import Paper
from shiftlight._detection.verdicts import Alarm, Verdict
from shiftlight._errors import SettingsError
from shiftlight._events import Change, Settled, event_id, moment
from shiftlight._explanation import explain
from shiftlight._parameters import Parameters
from shiftlight._rows import Rows
from shiftlight._state.codec import State
from shiftlight._status import Finding, Status, Trace

METHODS: dict[str, type[Auto] | type[Paper]] = {"auto": Auto, "paper": Paper}
#: A signal with no value, or a category that did not occur, in this many windows is dropped.
RETIREMENT = 16
TRACED_SIGNALS = 4


@dataclass(slots=True)
class Latest:
    """The stream's latest change."""

    id: str | None = None
    time: int | None = None
    #: The column and the category of each signal to plot.
    traced: list[list[str | None]] = field(default_factory=list)


class StreamDetector:
    def __init__(self, stream: str, parameters: Parameters) -> None:
        self.stream, self.parameters = stream, parameters
        #: The tags or attributes that named the stream. Changes carry them.
        self.labels: dict[str, str] = {}
        self._columns = Columns()
        self._history = History.empty(parameters.window)
        self._method = METHODS[parameters.method]()
        self._latest = Latest()
        self._layout: Layout | None = None
        self._notices: list[str] = []

    def feed(self, rows: Rows) -> list[Finding]:
        """The findings are the same however the rows are cut."""
        history, block = self._history, block_of(self.parameters.window)
        names = _positions(rows.values.shape[1]) if rows.columns is None else rows.columns
        findings: list[Finding] = []
        start = 0
        while start < len(rows.values):
            layout = self._layout_of(names)
            stop = min(len(rows.values), start + block - history.rows % block)
            stop = self._columns.known_rows(rows, layout, start, stop)
            if stop == start:
                self._admit(rows, layout, start)
                continue
            times = None if rows.times is None else rows.times[start:stop]
            staged = history.stage(numbers(rows, layout, start, stop), layout.sources, times)
            while len(staged):
                taken, verdicts = self._method.watch(staged, history, self.parameters)
                findings += map(self._finding, verdicts)
                staged = staged[taken:]
            if history.rows % block == 0:
                self._between_blocks()
            start = stop
        return findings

    def retune(self, parameters: Parameters) -> None:
        if not parameters.continues(self.parameters):
            raise SettingsError("a new window, method or subsample needs a new detector")
        self.parameters = parameters
        self._reshape(self._columns.unwanted(parameters))

    def width_with(self, columns: tuple[str, ...]) -> int:
        return len({*self._columns.names, *columns})

    def status(self) -> Status:
        history, method = self._history, self._method
        return Status(
            self.stream,
            method.phase(history),
            method.progress(history),
            history.rows,
            len(set(self._columns.names)),
            method.score,
            history.time_of(history.rows - 1),
            self._latest.time,
        )

    def trace(self) -> Trace | None:
        return self._trace() if self._method.phase(self._history) == "changing" else None

    def take_notices(self) -> list[str]:
        notices, self._notices = self._notices, []
        return notices

    @property
    def nbytes(self) -> int:
        return stored.nbytes_of(self._history) + stored.nbytes_of(self._method) + 150 * len(self._columns.names)

    def state(self) -> State:
        """Shares its arrays with the detector: pack it before the next row."""
        parts = self.parameters, self._columns, self._history, self._method, self._latest
        names = "parameters", "columns", "history", "method", "latest"
        return {"stream": self.stream, "labels": [*self.labels.items()]} | {
            name: stored.state_of(part) for name, part in zip(names, parts, strict=True)
        }

    @classmethod
    def restore(cls, state: State) -> Self:
        self = cls(state["stream"], Parameters(**state["parameters"]))
        self.labels = dict(state.get("labels", ()))
        self._columns = stored.restored(Columns, state["columns"])
        self._history = stored.restored(History, state["history"])
        self._method = stored.restored(type(self._method), state["method"])
        self._latest = stored.restored(Latest, state["latest"])
        return self

    def _layout_of(self, names: tuple[str, ...]) -> Layout:
        if self._layout is None or (self._layout.names is not names and self._layout.names != names):
            self._layout = self._columns.layout(names, self.parameters)
        return self._layout

    def _admit(self, rows: Rows, layout: Layout, row: int) -> None:
        for name in self._columns.admit(rows, layout, row):
            self._notices.append(f"column {name!r} has more than {MOST_CATEGORIES} text values, so its text is ignored")
        self._reshape(self._columns.unwanted(self.parameters))

    def _between_blocks(self) -> None:
        history = self._history
        if self.parameters.method == "auto" and (changed := history.classify()) is not None:
            self._method.forget(changed)
        period = RETIREMENT * len(history.times)
        if history.rows % period == 0:
            categories = np.array([category is not None for category in self._columns.categories], bool)
            if (idle := history.idle(categories, period)).any():
                self._reshape(idle)

    def _reshape(self, dropped: Flags) -> None:
        """Bring the history and the method in line with the columns, less the `dropped` signals."""
        kept = np.flatnonzero(~dropped)
        width = self._history.values.shape[1]
        older = kept[kept < width]
        self._method.forget(dropped[:width])
        self._columns.keep(kept)
        self._history.select(older, len(kept) - len(older))
        self._method.select(older, len(kept) - len(older))
        self._method.forget(self._history.force(*self._columns.forced(self.parameters)))
        self._layout = None

    def _finding(self, verdict: Verdict) -> Finding:
        history, index = self._history, self._history.rows - 1
        if not isinstance(verdict, Alarm):
            assert self._latest.id is not None
            settled = Settled(
                id=event_id(self.stream, "settled", index),
                change_id=self._latest.id,
                stream=self.stream,
                sample_index=index,
                time=moment(history.time_of(index)),
                outcome=verdict.outcome,
            )
            return Finding(settled, self._trace())
        explanation = explain(verdict, self._columns, history)
        change = Change(
            id=event_id(self.stream, "change", index),
            stream=self.stream,
            sample_index=index,
            time=moment(history.time_of(index)),
            onset_index=verdict.onset,
            onset_time=moment(history.time_of(verdict.onset)),
            score=round(verdict.score, 3),
            severity=explanation.severity,
            summary=explanation.summary,
            dimensions=explanation.dimensions,
            labels=self.labels,
        )
        traced = [[self._columns.names[j], self._columns.categories[j]] for j in explanation.signals[:TRACED_SIGNALS]]
        self._latest = Latest(change.id, history.time_of(index), traced)
        return Finding(change, self._trace())

    def _trace(self) -> Trace:
        assert self._latest.id is not None
        history, columns, traced = self._history, self._columns, self._latest.traced
        values = np.full((history.depth, len(traced)), np.nan)
        for j, signal in enumerate(zip(columns.names, columns.categories, strict=True)):
            if [*signal] in traced:
                values[:, traced.index([*signal])] = history.recent(history.depth, np.array([j]))[:, 0]
        names = tuple(f"{name}" if category is None else f"{name} = {category}" for name, category in traced)
        return Trace(self._latest.id, history.rows - len(values), names, values)


@lru_cache(maxsize=16)
def _positions(width: int) -> tuple[str, ...]:
    return tuple(map(str, range(width)))


def expected_nbytes(columns: int, parameters: Parameters) -> int:
    """About what `nbytes` will be after the warm-up."""
    window = parameters.window
    return columns * (9 * window + 1000) + 120 * min(window, 400)


def compile_kernels(methods: tuple[str, ...] = ("auto", "paper")) -> None:
    """Compile every kernel of these methods, or load it from the disk cache, by running them."""
    values = np.random.default_rng(0).normal(size=(96, 4))
    values[48:] += 10
    for method in methods:
        detector = StreamDetector("", Parameters(window=16, method=method))  # type: ignore[arg-type]
        detector.feed(Rows(None, values))
        detector.feed(Rows(None, values.astype(np.float32)))
