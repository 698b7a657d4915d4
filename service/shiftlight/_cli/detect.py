"""`shiftlight detect`."""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import structlog

from shiftlight._cli.compiling import announced
from shiftlight._cli.coverage import Coverage
from shiftlight._cli.inputs import Inputs
from shiftlight._cli.output import Output, report_path
from shiftlight._cli.settings import Settings
from shiftlight._cli.summary import STREAMS_TOLD, Summary
from shiftlight._errors import InputError, ShiftlightError
from shiftlight._events import Change
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.files.block import Entry
from shiftlight._ingest.files.columns import listed
from shiftlight._ingest.files.exports.points import Scrapes
from shiftlight._ingest.items import Item
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.series import pooling_advice
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters, matches
from shiftlight._pipeline import Pipeline
from shiftlight._rows import Rows
from shiftlight._status import Finding

if TYPE_CHECKING:
    from shiftlight._web.report import Report

log = structlog.get_logger()

_SMALLEST_WINDOW = 8
_WEEK = 7 * 86400 * 10**9


@announced()
def run(flags: Namespace, settings: Settings) -> None:
    inputs = Inputs(flags, settings)
    report = report_path(flags.report) if flags.report else None
    output = Output(24 if inputs.is_history else max(len(stream) for _, stream in inputs.sources))
    detection = _Detection(settings, output, inputs.notes, _new_report() if report else None)
    for path, stream in inputs.sources:
        for batch in inputs.batches(path, stream):
            try:
                detection.take(batch)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    detection.finish()
    failure = detection.conclude(weekly=inputs.is_history)
    if report:
        detection.write_report(report)
    if failure:
        raise ShiftlightError(failure)


def _new_report() -> "Report":
    from shiftlight._web.report import Report  # slow to import, and seldom needed

    return Report()


class _Detection:
    """A pipeline for each stream. A stream that several files name runs on from one into the next."""

    def __init__(self, settings: Settings, output: Output, notes: list[str], report: "Report | None") -> None:
        self._tuning, self._ingest, self._limits = settings.tuning(), settings.of(IngestOptions), settings.of(Limits)
        self._decoder = Decoder(self._ingest, self._limits)
        self._output, self._notes = output, notes
        self._pipelines: dict[str, Pipeline] = {}
        self._coverages: dict[str, Coverage] = {}
        self._report = report
        self._summary = Summary()
        self._sizes: Counter[str] = Counter()
        self._state_bytes = 0

    def take(self, batch: list[Entry]) -> None:
        fed: dict[str, Pipeline] = {}
        for stream, item in self._items(batch):
            fed[stream] = self._pipelines.get(stream) or self._begin(stream)
            fed[stream].add(item)
        for stream, pipeline in fed.items():
            self._publish(stream, pipeline.flush())
            self._state_bytes += pipeline.nbytes - self._sizes[stream]
            self._sizes[stream] = pipeline.nbytes
            self._limits.check("max_state_bytes", self._state_bytes)

    def _items(self, batch: list[Entry]) -> Iterator[tuple[str, Item]]:
        for stream, item, _ in batch:
            if isinstance(item, Scrapes):
                points = item.points
                yield from self._decoder.read_series(
                    item.labels, points["series"], points["time"], points["value"], stream
                )
            else:
                yield stream, item

    def _begin(self, stream: str) -> Pipeline:
        pipeline = self._pipelines[stream] = Pipeline(stream, self._tuning.of(stream), self._ingest, self._limits)
        coverage = self._coverages[stream] = Coverage()
        recording = (
            None if self._report is None else self._report.recording(stream, pipeline.detector.parameters.warm_up)
        )

        def observe(rows: Rows) -> None:
            coverage.add(rows)
            if recording is not None:
                recording.add(rows)

        pipeline.on_rows = observe
        return pipeline

    def finish(self) -> None:
        for stream, pipeline in self._pipelines.items():
            self._publish(stream, pipeline.finish())

    def _publish(self, stream: str, findings: list[Finding]) -> None:
        for notice in self._pipelines[stream].take_notices():
            self._say(log.info, f"{stream}: {notice}")
        for finding in findings:
            self._output.write(finding.event)
            if isinstance(finding.event, Change):
                self._summary.add(finding.event)
        if self._report is not None:
            self._report.add(findings, self._pipelines[stream].detector.traces())

    def _say(self, level: Callable[[str], object], note: str) -> None:
        level(note)
        if self._report is not None:
            self._notes.append(note)

    def write_report(self, path: Path) -> None:
        assert self._report is not None
        self._report.write(path, [pipeline.detector.status() for pipeline in self._pipelines.values()], self._notes)
        log.info(f"wrote {path}")

    def conclude(self, *, weekly: bool) -> str | None:
        """Says what was watched and what was not. If nothing was, the result says why."""
        changes = self._summary.changes
        unwatched = {
            stream: why for stream in self._pipelines if not changes[stream] and (why := self._why_unwatched(stream))
        }
        watched = {stream: coverage for stream, coverage in self._coverages.items() if stream not in unwatched}
        for stream in list(watched)[:STREAMS_TOLD]:
            status = self._pipelines[stream].detector.status()
            self._say(
                log.info, f"{stream}: {status.rows:,} rows of {status.columns:,} columns; changes: {changes[stream]}"
            )
        if len(self._pipelines) > STREAMS_TOLD:
            counts = f"{len(self._pipelines):,} streams in all, {len(unwatched):,} not watched"
            self._say(log.info, f"{counts}; changes: {changes.total()}")
        warnings = [
            f"{stream}: {doubt}" for stream in self._pipelines for doubt in self._doubts(stream, stream in watched)
        ]
        # If nothing was watched, the first reason is the result.
        warnings += list(unwatched.values())[0 if watched else 1 :]
        for warning in warnings[: 2 * STREAMS_TOLD]:
            self._say(log.warning, warning)
        if len(warnings) > 2 * STREAMS_TOLD:
            self._say(log.warning, f"and {len(warnings) - 2 * STREAMS_TOLD:,} more such warnings")
        labels = [self._pipelines[stream].detector.labels for stream in unwatched]
        if len(unwatched) > len(watched) and (advice := pooling_advice(labels)):
            self._say(log.warning, advice)
        if not watched:
            return next(iter(unwatched.values()), "nothing was watched: there are no values")
        if weekly or any((coverage.last or 0) - (coverage.first or 0) > _WEEK for coverage in watched.values()):
            for line in self._summary.lines(watched):
                log.info(line)
        return None

    def _why_unwatched(self, stream: str) -> str | None:
        detector = self._pipelines[stream].detector
        status, warm_up = detector.status(), detector.parameters.warm_up
        left_out = self._left_out(stream)
        if len(left_out) == len(self._coverages[stream].filled):
            return f"no column of {stream} was watched: {_reasons(left_out) or 'none has values'}"
        if status.rows <= warm_up or status.phase == "warming":
            return _too_short(stream, status.rows, detector.parameters)
        return None

    def _doubts(self, stream: str, is_watched: bool) -> Iterator[str]:
        counts, coverage = self._pipelines[stream].take_counts(), self._coverages[stream]
        if counts.late or counts.duplicate:
            yield (
                f"dropped {counts.late:,} late and {counts.duplicate:,} repeated samples; see --lateness and --interval"
            )
        if not is_watched:
            return
        ignore = self._pipelines[stream].detector.parameters.ignore
        unasked = {name: why for name, why in self._left_out(stream).items() if not matches(name, ignore)}
        if 2 * len(unasked) > len(coverage.filled):
            yield f"{len(unasked):,} of {len(coverage.filled):,} columns were not watched: {_reasons(unasked)}"
        if gaps := coverage.gaps():
            yield gaps

    def _left_out(self, stream: str) -> dict[str, str]:
        """By column, why it was not watched."""
        detector, filled = self._pipelines[stream].detector, self._coverages[stream].filled
        empty = {name: "it has no values" for name, has_values in filled.items() if not has_values}
        return {name: why for name, why in detector.inspect().ignored.items() if name in filled} | empty


def _too_short(stream: str, rows: int, parameters: Parameters) -> str:
    fits = max(rows // 6, _SMALLEST_WINDOW)
    if fits > 20:
        fits -= fits % 10
    remedy = f"; try --window {fits}" if 1.5 * replace(parameters, window=fits).warm_up < rows else ""
    return f"{stream} is too short to watch: it has {rows:,} rows, and warm-up takes {parameters.warm_up:,}{remedy}"


def _reasons(left_out: dict[str, str]) -> str:
    names: dict[str, list[str]] = {}
    for name, why in left_out.items():
        names.setdefault(why, []).append(name)
    return "; ".join(
        f"{listed(members)} ({why if len(members) == 1 else why.replace('it ', 'each ', 1)})"
        for why, members in names.items()
    )
