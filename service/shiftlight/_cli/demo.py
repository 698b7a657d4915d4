"""`shiftlight demo`: the real service and notifier, between an embedded broker and a generated fleet."""

import os
import tempfile
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from typing import TypeVar

import msgspec
import structlog

from shiftlight._cli import logs
from shiftlight._cli.faults import DAY
from shiftlight._cli.feeder import DAYS, PAST_INTERVAL, Feeder
from shiftlight._cli.fleet import FLEET
from shiftlight._cli.narration import Narration, say, story
from shiftlight._cli.output import report_path
from shiftlight._cli.settings import Settings
from shiftlight._cli.signals import stop_event
from shiftlight._errors import SettingsError, ShiftlightError
from shiftlight._events import Change, Settled
from shiftlight._incidents.incident import Notice
from shiftlight._incidents.notifier import Notifier
from shiftlight._incidents.options import NotifyOptions
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.embedded import embedded_cluster
from shiftlight._kafka.events import read_event
from shiftlight._kafka.follower import follow
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.sender import Sender
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters, Tuning
from shiftlight._status import Finding, Status, Trace
from shiftlight._web.monitor import Monitor
from shiftlight._web.options import MonitoringOptions
from shiftlight._web.report import Report
from shiftlight._worker.options import ServiceOptions

log = structlog.get_logger()

Item = TypeVar("Item")

#: For each step; the first may have to compile the kernels on a busy machine.
_PATIENCE_SECONDS = 600
#: The week is in the past, which pages nobody by default.
_NOTIFY = NotifyOptions(max_age=f"{DAYS + 2}d", gather_seconds=3)


def run(flags: Namespace, settings: Settings) -> None:
    stop = stop_event()
    if flags.feed:
        _feed_for_ever(settings.of(KafkaOptions), stop)
        return
    if "bootstrap" in flags or "input_topic" in flags or flags.properties:
        raise SettingsError("the demo has a broker of its own; --feed sends its fleet to yours")
    report = report_path(flags.report) if flags.report else None
    logs.configure(logs.LogOptions(settings.values.get("log_level", "warning")), settings.secrets())
    monitor, url = _listening(settings)
    with closing(monitor), embedded_cluster() as bootstrap:
        say(
            f"The real service and notifier watch {len(FLEET)} generated machines through an embedded broker. That "
            "broker is a mock, so this proves nothing about delivery. The first run compiles the detector, which takes "
            "a while."
        )
        print(f"Live page: {url}/")
        say()
        _Show(KafkaOptions(bootstrap), monitor, stop).play(report, keep=flags.keep)


def _feed_for_ever(kafka: KafkaOptions, stop: threading.Event) -> None:
    with Sender(kafka, kafka.input_topic[0]) as sender:
        log.info(f"sending a row a second of {len(FLEET)} streams to the topic {kafka.input_topic[0]}")
        feeder = Feeder(sender)
        for now in feeder.live(stop):
            for injection in feeder.injections:
                if injection.start == now:
                    log.info(f"injected {story(injection)}")


class _Recorder(Monitor):
    """Also fills the report, and tells how far the worker has come."""

    def __init__(self, options: MonitoringOptions) -> None:
        super().__init__(options)
        #: None once it is written.
        self.report: Report | None = Report()
        self.statuses: dict[str, Status] = {}
        self.events = 0
        self._rows_taken = self._rows_done = 0

    def has_done(self, rows: int) -> bool:
        """Whether this many rows of each stream are through, with their events counted."""
        reported = sum(status.rows for status in list(self.statuses.values()))
        return min(self._rows_done, reported) >= rows * len(FLEET)

    def beat(self, ready: bool) -> None:
        super().beat(ready)
        self._rows_done = self._rows_taken  # a commit's rows are counted before its events

    def took(self, rows: int) -> None:
        super().took(rows)
        self._rows_taken += rows

    def stream(self, status: Status) -> None:
        super().stream(status)
        self.statuses[status.stream] = status

    def extend(self, stream: str, traces: Iterable[Trace]) -> None:
        super().extend(stream, traces := list(traces))
        if report := self.report:
            report.add([], traces)

    def found(self, finding: Finding) -> None:
        super().found(finding)
        self.events += 1
        if report := self.report:
            report.add([finding], [])


def _listening(settings: Settings) -> tuple[_Recorder, str]:
    options = settings.of(MonitoringOptions)
    try:
        return (monitor := _Recorder(options)), monitor.start()
    except ShiftlightError:
        if "listen" in settings.values:
            raise
        return (monitor := _Recorder(replace(options, listen="127.0.0.1:0"))), monitor.start()


class _Show:
    """The service, the notifier and a reader of each one's topic run on threads; the caller's feeds and narrates."""

    def __init__(self, kafka: KafkaOptions, monitor: _Recorder, stop: threading.Event) -> None:
        self._kafka, self._monitor, self._stop = kafka, monitor, stop
        self._notifier = Notifier(kafka, ServiceOptions().group, _NOTIFY, embedded=True)
        self._events: SimpleQueue[Change | Settled] = SimpleQueue()
        self._notices: SimpleQueue[Notice] = SimpleQueue()
        self._parts: list[Future[None]] = []

    def play(self, report: Path | None, *, keep: bool) -> None:
        with ThreadPoolExecutor(4) as threads, suppress(CancelledError):
            try:
                self._parts = [
                    threads.submit(self._serve),
                    threads.submit(self._notifier.run, self._stop),
                    threads.submit(self._read, self._kafka.output_topic, read_event, self._events),
                    threads.submit(
                        self._read, _NOTIFY.incident_topic, msgspec.json.Decoder(Notice).decode, self._notices
                    ),
                ]
                with Sender(self._kafka, self._kafka.input_topic[0], embedded=True) as sender:
                    self._narrate(Feeder(sender), report, keep=keep)
            finally:
                self._stop.set()

    def _narrate(self, feeder: Feeder, path: Path | None, *, keep: bool) -> None:
        today = int(time.time()) // DAY * DAY
        narration = Narration(feeder.injections, today - DAYS * DAY)
        report = self._monitor.report
        assert report
        events = self._replay(feeder, today - DAYS * DAY, narration, report)
        self._tell_incidents(events, narration)
        conclusion = narration.conclusion()
        say()
        say(" ".join(conclusion))
        self._monitor.report, path = None, path or _temporary_page()
        injected = [f"Injected {story(injection)}." for injection in feeder.injections]
        report.write(path, list(self._monitor.statuses.values()), [*injected, *conclusion])
        print(f"Report, with plots: {path.resolve().as_uri()}")
        if not keep:
            say("--keep leaves the page up.")
            return
        say("Still running, now with a row a second and a fault every few minutes; Ctrl-C ends it.")
        feeder.catch_up(today)
        for now in feeder.live(self._stop):
            self._check()
            narration.tell(_drained(self._events), now + 1)
            for notice in _drained(self._notices):
                narration.notified(notice)

    def _replay(self, feeder: Feeder, midnight: int, narration: Narration, report: Report) -> list[Change | Settled]:
        """Each day is told before the next is sent, so that the streams' events come in order."""
        say(
            f"Replaying the last {DAYS} days, with a row every {PAST_INTERVAL // 60} minutes. Traffic peaks at noon "
            "and in the evening, and db-1 runs a backup at 02:00. The detector is told none of this. Times are UTC."
        )
        recordings = {machine.stream: report.recording(machine.stream, Parameters().warm_up) for machine in FLEET}
        told: list[Change | Settled] = []
        rows = 0

        def is_through() -> bool:
            return self._monitor.has_done(rows) and len(told) + self._events.qsize() >= self._monitor.events

        self._wait(lambda: self._notifier.ready)
        for end, sent in feeder.week(midnight):
            for stream, recording in recordings.items():
                recording.add(sent[stream])
            rows += DAY // PAST_INTERVAL
            self._wait(is_through)
            told += (events := _drained(self._events))
            narration.tell(events, end)
        return told

    def _tell_incidents(self, events: list[Change | Settled], narration: Narration) -> None:
        latest: dict[str, Notice] = {}
        settled = {event.change_id for event in events if isinstance(event, Settled)}
        changes = {event.id for event in events if isinstance(event, Change)}

        def is_through() -> bool:
            latest.update({notice.id: notice for notice in _drained(self._notices)})
            final = [each for each in latest.values() if each.state == "resolved" or not settled >= {*each.changes}]
            return settled <= {change for notice in final for change in notice.changes} and bool(latest or not changes)

        self._wait(is_through)
        say()
        say(f"notify grouped the {len(changes)} changes into {len(latest)} incidents. Its last word on each:")
        for notice in sorted(latest.values(), key=lambda notice: notice.began):
            narration.notified(notice)

    def _wait(self, done: Callable[[], bool]) -> None:
        """CancelledError: the user stopped it first."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not self._stop.wait(0.1):
            self._check()
            if done():
                return
            if time.monotonic() > deadline:
                raise ShiftlightError(f"the demo has made no progress in {_PATIENCE_SECONDS} s; try --log-level info")
        raise CancelledError

    def _check(self) -> None:
        """A thread's failure is raised here."""
        for part in self._parts:
            if part.done():
                part.result()

    def _serve(self) -> None:
        # These load numba, which the first words need not wait for.
        from shiftlight._cli.compiling import announced
        from shiftlight._worker.worker import serve

        settings = ServiceOptions(), Tuning(Parameters(), ()), IngestOptions(), Limits()
        with announced(self._stop):
            serve(self._kafka, *settings, self._monitor, self._stop, embedded=True)

    def _read(self, topic: str, decode: Callable[[bytes], Item], into: SimpleQueue[Item]) -> None:
        for value in follow(self._kafka, topic, self._stop, from_start=True, embedded=True):
            into.put(decode(value))


def _drained(queue: SimpleQueue[Item]) -> list[Item]:
    return [queue.get() for _ in range(queue.qsize())]


def _temporary_page() -> Path:
    handle, name = tempfile.mkstemp(".html", "shiftlight-demo-")
    os.close(handle)
    return Path(name)
