"""A run over files as one page: a timeline of the whole, and then every change."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from shiftlight._errors import ShiftlightError
from shiftlight._events import Change, Settled
from shiftlight._parameters import Parameters
from shiftlight._status import Finding, Status, Trace
from shiftlight._web import markup
from shiftlight._web.axis import WIDTH, Axis
from shiftlight._web.plot import Plot, plot
from shiftlight._web.recording import Recording
from shiftlight._web.series import Series

#: Only the first streams' values are kept, at 6 kB a column. They are drawn if the report has no more streams.
_DRAWN_STREAMS, _KEPT_COLUMNS, _DRAWN_COLUMNS = 3, 3000, 4


@dataclass(frozen=True, slots=True)
class Lane:
    """One stream on the timeline. Places are in the units of the axis's SVG."""

    status: Status
    start: float
    warm: float
    end: float
    #: Each change, from where to where.
    changes: list[tuple[Change, float, float]]
    #: A column's name, whether it is drawn as its increase, and its plot.
    columns: list[tuple[str, bool, Plot]]


class Report:
    def __init__(self) -> None:
        self._recordings: dict[str, Recording] = {}
        self._warm_ups: dict[str, int] = {}
        self._changes: list[Change] = []
        self._settled: dict[str, Settled] = {}
        self._series: dict[str, Series] = {}

    def recording(self, stream: str, warm_up: int) -> Recording:
        """To be given all the stream's rows. `warm_up` is in rows."""
        self._warm_ups[stream] = warm_up
        self._recordings[stream] = Recording(_KEPT_COLUMNS if len(self._recordings) < _DRAWN_STREAMS else 0)
        return self._recordings[stream]

    def add(self, findings: Sequence[Finding], open_traces: Iterable[Trace]) -> None:
        for finding in findings:
            if isinstance(finding.event, Change):
                self._changes.append(finding.event)
            else:
                self._settled[finding.event.change_id] = finding.event
        for trace in (*(finding.trace for finding in findings), *open_traces):
            series, known = Series.of(trace), self._series.get(trace.change_id)
            self._series[trace.change_id] = (known.joined(series) if known else series).thinned()

    def write(self, path: Path, statuses: Sequence[Status], notes: Sequence[str] = ()) -> None:
        """`notes` are sentences on what was read and what was left out."""
        axis, lanes = self._timeline(statuses)
        changes = sorted(self._changes, key=lambda c: (c.time.timestamp() if c.time else 0, c.stream, c.sample_index))
        values = {"changes": changes, "settled": self._settled, "series": self._series, "notes": notes}
        html = markup.render("report.html", view=None, root=None, axis=axis, lanes=lanes, **values)
        try:
            path.write_bytes(html)
        except OSError as error:
            raise ShiftlightError(f"cannot write the report to {path}: {error.strerror}") from error

    def _timeline(self, statuses: Sequence[Status]) -> tuple[Axis, list[Lane]]:
        """By time if every stream has times, and else by row."""
        clocks = {status.stream: self._clock(status) for status in statuses}
        spans = [clock(np.array([0, status.rows])) for status in statuses if (clock := clocks[status.stream])]
        axis = Axis.of_times(np.min(spans), np.max(spans)) if spans and len(spans) == len(statuses) else None
        if axis is None or len(axis.ticks) < 2:
            axis, clocks = Axis.of_rows(0, max((status.rows for status in statuses), default=1)), {}
        changes = defaultdict(list)
        for change in self._changes:
            changes[change.stream].append(change)
        drawn = len(statuses) <= _DRAWN_STREAMS
        lanes = [self._lane(s, changes[s.stream], axis, clocks.get(s.stream) or np.asarray, drawn) for s in statuses]
        return axis, sorted(lanes, key=lambda lane: (not lane.changes, lane.status.stream))

    def _clock(self, status: Status) -> Callable[[np.ndarray], np.ndarray] | None:
        """From rows' indices to their times."""
        indices, times = self._recordings.get(status.stream, Recording()).clock()
        if not len(times) or status.last_sample_time is None:
            return None
        last = max(status.last_sample_time / 1e9, times[-1])
        return lambda rows: np.interp(rows, [*indices, status.rows - 1], [*times, last])

    def _lane(
        self, status: Status, changes: list[Change], axis: Axis, place: Callable[[np.ndarray], np.ndarray], drawn: bool
    ) -> Lane:
        def x(row: int) -> float:
            return axis.x(float(place(np.array(row))))

        def end(change: Change) -> int:
            return self._settled[change.id].sample_index if change.id in self._settled else status.rows

        columns: list[tuple[str, bool, Plot]] = []
        if drawn and (recording := self._recordings.get(status.stream)):
            blame: Counter[str] = Counter()
            for change in changes:
                blame.update({dimension.name: dimension.share for dimension in change.dimensions})
            for name in dict.fromkeys([*(name for name, _ in blame.most_common()), *recording.names[:100]]):
                if len(columns) < _DRAWN_COLUMNS and (found := recording.series(name)):
                    # Onto the timeline's own scale, on which a silence takes room.
                    places = np.array([round(x(row)) for row in found[0].indices.tolist()])
                    usual = int(np.median(np.diff(places[::2], prepend=places[0])))
                    series = replace(found[0], indices=places, stride=usual + 2)
                    columns.append((name, found[1], plot(series, 0, Axis(0, WIDTH, []))))
        warm_up = self._warm_ups.get(status.stream, Parameters().warm_up)
        warm = status.rows if status.phase == "warming" else min(warm_up, status.rows)
        spans = [(change, x(change.onset_index), x(end(change))) for change in changes]
        return Lane(status, x(0), x(warm), x(status.rows), spans, columns)
