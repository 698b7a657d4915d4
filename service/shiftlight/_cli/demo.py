"""`shiftlight demo`: the real service between an embedded broker and a generated fleet."""

import os
import tempfile
import threading
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import structlog

from shiftlight._cli import logs
from shiftlight._cli.feeder import Feeder
from shiftlight._cli.fleet import FIRST_ACT, FLEET, ROWS_A_SECOND
from shiftlight._cli.narration import Narration, say
from shiftlight._cli.output import report_path
from shiftlight._cli.settings import Settings
from shiftlight._cli.signals import stop_event
from shiftlight._cli.tail import EVENTS
from shiftlight._errors import SettingsError, ShiftlightError
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.embedded import embedded_cluster
from shiftlight._kafka.follower import follow
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.sender import Sender
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters, Tuning
from shiftlight._status import Finding, Status, Trace
from shiftlight._web.monitor import Monitor
from shiftlight._web.options import MonitoringOptions
from shiftlight._web.report import write_report
from shiftlight._worker.options import ServiceOptions

log = structlog.get_logger()

_REPLAY_SECONDS = 10
_PATIENCE_SECONDS = 240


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
            f"The real service watches {len(FLEET)} generated machines through an embedded broker. That broker is a "
            "mock, so this proves nothing about delivery. The first run compiles the detector, which takes a while."
        )
        print(f"Live page: {url}/?follow=1")
        say()
        _Show(KafkaOptions(bootstrap), monitor, stop).play(report, keep=flags.keep)


def _feed_for_ever(kafka: KafkaOptions, stop: threading.Event) -> None:
    with Sender(kafka, kafka.input_topic[0]) as sender:
        log.info(f"sending {ROWS_A_SECOND} rows a second of {len(FLEET)} streams to the topic {kafka.input_topic[0]}")
        Feeder(sender, stop).live()


class _Recorder(Monitor):
    """Also keeps what the report needs."""

    def __init__(self, options: MonitoringOptions) -> None:
        super().__init__(options)
        self.streams: dict[str, tuple[Status, Trace | None]] = {}
        self.findings: list[Finding] = []

    def stream(self, status: Status, trace: Trace | None) -> None:
        super().stream(status, trace)
        self.streams[status.stream] = status, trace

    def found(self, finding: Finding) -> None:
        super().found(finding)
        if finding.event.sample_index < FIRST_ACT:
            self.findings.append(finding)


def _listening(settings: Settings) -> tuple[_Recorder, str]:
    options = settings.of(MonitoringOptions)
    try:
        return (monitor := _Recorder(options)), monitor.start()
    except ShiftlightError:
        if "listen" in settings.values:
            raise
        return (monitor := _Recorder(replace(options, listen="127.0.0.1:0"))), monitor.start()


class _Show:
    """The service, the producer and the subscriber, each on a thread."""

    def __init__(self, kafka: KafkaOptions, monitor: _Recorder, stop: threading.Event) -> None:
        self._kafka, self._monitor, self._stop = kafka, monitor, stop
        self._narration = Narration()
        self._concluded = threading.Event()
        self._parts: list[Future[None]] = []

    def play(self, report: Path | None, *, keep: bool) -> None:
        with ThreadPoolExecutor(3) as threads:
            try:
                self._parts = [threads.submit(part) for part in (self._serve, self._produce, self._subscribe)]
                if self._wait(self._is_told, _PATIENCE_SECONDS):
                    self._narration.conclude()
                    print(f"Report, with plots: {self._write_report(report).resolve().as_uri()}")
                    say("Still running, now in real time; Ctrl-C ends it." if keep else "--keep leaves the page up.")
                    if keep:
                        self._concluded.set()
                        self._wait(lambda: False, float("inf"))
            finally:
                self._stop.set()
                self._concluded.set()

    def _wait(self, done: Callable[[], bool], seconds: float) -> bool:
        """False if the user stops it first. A thread's failure is raised here."""
        deadline = time.monotonic() + seconds
        while not self._stop.wait(0.2):
            for part in self._parts:
                if part.done():
                    part.result()
            if done():
                return True
            if time.monotonic() > deadline:
                raise ShiftlightError(f"the service has not got through the fleet in {seconds} s; try --log-level info")
        return False

    def _is_told(self) -> bool:
        rows = sum(status.rows for status, _ in list(self._monitor.streams.values()))
        return rows >= FIRST_ACT * len(FLEET) and self._narration.events >= len(self._monitor.findings)

    def _serve(self) -> None:
        from shiftlight._worker.worker import serve  # loads numba, which the first words need not wait for

        tuning = Tuning(Parameters(), ())
        serve(
            self._kafka, ServiceOptions(), tuning, IngestOptions(), Limits(), self._monitor, self._stop, embedded=True
        )

    def _produce(self) -> None:
        with Sender(self._kafka, self._kafka.input_topic[0], embedded=True) as sender:
            feeder = Feeder(sender, self._stop, past_rows=FIRST_ACT)
            feeder.replay(FIRST_ACT, _REPLAY_SECONDS)
            self._concluded.wait()
            feeder.live()

    def _subscribe(self) -> None:
        for value in follow(self._kafka, self._kafka.output_topic, self._stop, from_start=True, embedded=True):
            self._narration.tell(EVENTS.validate_json(value))

    def _write_report(self, path: Path | None) -> Path:
        if path is None:
            handle, name = tempfile.mkstemp(".html", "shiftlight-demo-")
            os.close(handle)
            path = Path(name)
        statuses, traces = zip(*self._monitor.streams.values(), strict=True)
        write_report(path, statuses, self._monitor.findings, list(filter(None, traces)))
        return path
