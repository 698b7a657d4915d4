"""What the monitor and the log hear of a partition. Nothing is counted before it is committed."""

from collections.abc import Collection, Iterable

import structlog

from shiftlight._stream import StreamDetector
from shiftlight._web.monitor import Monitor
from shiftlight._worker.outbox import Outbox
from shiftlight._worker.partition import Partition

log = structlog.get_logger()

#: In one call; with more, the streams take turns.
_MOST_STATUSES = 1000


def report_commit(monitor: Monitor, partition: Partition, outbox: Outbox) -> None:
    monitor.took(outbox.rows)
    for reason, count in (+outbox.rejected).items():
        monitor.rejected(reason, count)
    for (name, reason), (count, error) in outbox.dropped.items():
        if reason != "null":  # a tombstone is nobody's fault
            monitor.dropped(name, reason, count, error)
    for reason, (origin, error) in outbox.examples.items():
        log.warning("rejected messages", reason=reason, count=outbox.rejected[reason], first=origin, error=error)
    for kind, count in (+outbox.faults).items():
        monitor.fault(kind, count)
    for command, names in outbox.obeyed:
        if names:
            log.info(command.type, target=command.target, partition=str(partition.place), streams=len(names))
    for finding in outbox.findings:
        event = finding.event
        if (stream := partition.streams.held.get(event.stream)) is not None:
            monitor.stream(stream.pipeline.detector.status())
        monitor.found(finding)
        detail = event.summary if event.type == "change" else event.outcome
        log.info(event.type, stream=event.stream, id=event.id, sample_index=event.sample_index, detail=detail)


def report_streams(monitor: Monitor, partition: Partition, held: Collection[Partition]) -> None:
    for name, report in partition.streams.take_unreported(_MOST_STATUSES):
        if report is None:
            forget_streams(monitor, [name], held)
        else:
            monitor.stream(report[0])
            monitor.extend(name, report[1])


def answer_pages(monitor: Monitor, held: Collection[Partition]) -> None:
    def detector_of(name: str) -> StreamDetector | None:
        return next((p.streams.held[name].pipeline.detector for p in held if name in p.streams.held), None)

    monitor.answer(detector_of)


def forget_streams(monitor: Monitor, names: Iterable[str], held: Collection[Partition]) -> None:
    """The monitor knows a stream by name alone, and another input may have one of that name."""
    for name in names:
        if not any(name in partition.streams.held for partition in held):
            monitor.forget(name)
