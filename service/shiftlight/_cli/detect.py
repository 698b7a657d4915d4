"""`shiftlight detect`."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

import structlog

from shiftlight._cli.inputs import Inputs
from shiftlight._cli.output import Output, report_path
from shiftlight._cli.settings import Settings
from shiftlight._errors import InputError, ShiftlightError
from shiftlight._ingest.files.block import Entry
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._pipeline import Pipeline
from shiftlight._status import Finding, Status

log = structlog.get_logger()

_SMALLEST_WINDOW = 8
_STREAMS_TOLD = 20


def run(flags: Namespace, settings: Settings) -> None:
    inputs = Inputs(flags, settings)
    report = report_path(flags.report) if flags.report else None
    output = Output(max(len(stream) for _, stream in inputs.files))
    detection = _Detection(settings, output, keep_findings=report is not None)
    for path, stream in inputs.files:
        for batch in inputs.batches(path, stream):
            try:
                detection.take(batch)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    detection.finish()
    if report:
        detection.write_report(report)
    detection.conclude()


class _Detection:
    """A pipeline for each stream. A stream that several files name runs on from one into the next."""

    def __init__(self, settings: Settings, output: Output, *, keep_findings: bool) -> None:
        self._tuning, self._ingest, self._limits = settings.tuning(), settings.of(IngestOptions), settings.of(Limits)
        self._output = output
        self._pipelines: dict[str, Pipeline] = {}
        self._findings: list[Finding] | None = [] if keep_findings else None
        self._changes: Counter[str] = Counter()
        self._sizes: Counter[str] = Counter()
        self._state_bytes = 0

    def take(self, batch: list[Entry]) -> None:
        for stream, item, _ in batch:
            if stream not in self._pipelines:
                self._pipelines[stream] = Pipeline(stream, self._tuning.of(stream), self._ingest, self._limits)
            self._pipelines[stream].add(item)
        for stream in dict.fromkeys(entry.stream for entry in batch):
            pipeline = self._pipelines[stream]
            self._publish(stream, pipeline.flush())
            self._state_bytes += pipeline.nbytes - self._sizes[stream]
            self._sizes[stream] = pipeline.nbytes
            self._limits.check("max_state_bytes", self._state_bytes)

    def finish(self) -> None:
        for stream, pipeline in self._pipelines.items():
            self._publish(stream, pipeline.finish())

    def _publish(self, stream: str, findings: list[Finding]) -> None:
        for notice in self._pipelines[stream].take_notices():
            log.info(f"{stream}: {notice}")
        for finding in findings:
            self._output.write(finding.event)
            self._changes[stream] += finding.event.type == "change"
        if self._findings is not None:
            self._findings += findings

    def write_report(self, path: Path) -> None:
        from shiftlight._web.report import write_report

        detectors = [pipeline.detector for pipeline in self._pipelines.values()]
        traces = [trace for detector in detectors if (trace := detector.trace())]
        write_report(path, [detector.status() for detector in detectors], self._findings or [], traces)
        log.info(f"wrote {path}")

    def conclude(self) -> None:
        """Says what was watched. Silence must not pass for "no changes" where nothing could have been found."""
        short = []
        for count, (stream, pipeline) in enumerate(self._pipelines.items()):
            status, counts = pipeline.detector.status(), pipeline.take_counts()
            if counts.late or counts.duplicate:
                log.warning(
                    f"{stream}: dropped {counts.late:,} late and {counts.duplicate:,} repeated samples; "
                    "sort the file by time, or see --lateness and --interval"
                )
            window = pipeline.detector.parameters.window
            if status.rows <= 2 * window and not self._changes[stream]:
                short.append(_too_short(status, window))
            elif count < _STREAMS_TOLD:
                log.info(
                    f"{stream}: {status.rows:,} rows of {status.columns:,} columns; changes: {self._changes[stream]}"
                )
        if len(self._pipelines) > _STREAMS_TOLD:
            log.info(
                f"{len(self._pipelines):,} streams in all, {len(short):,} too short; changes: {self._changes.total()}"
            )
        nothing_watched = len(short) == len(self._pipelines)
        for message in short[nothing_watched:_STREAMS_TOLD]:
            log.warning(message)
        if nothing_watched:
            raise ShiftlightError(short[0])


def _too_short(status: Status, window: int) -> str:
    fits = status.rows // 6
    fits -= fits % 10 * (fits > 20)
    remedy = (
        f"try --window {max(fits, _SMALLEST_WINDOW)}"
        if status.rows > 3 * _SMALLEST_WINDOW
        else "no window is that small"
    )
    return (
        f"{status.stream} is too short to watch: it has {status.rows:,} rows, "
        f"and warm-up takes two windows of {window:,}; {remedy}"
    )
