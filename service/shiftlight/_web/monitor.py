"""What the worker tells its observers. One thread calls in; the HTTP threads only read."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping

from shiftlight._events import Change, Settled
from shiftlight._grouping.wording import printable
from shiftlight._status import Finding, Status, Trace
from shiftlight._web.board import Board
from shiftlight._web.gallery import Gallery
from shiftlight._web.health import Health
from shiftlight._web.ledger import Ledger
from shiftlight._web.metrics import Metrics
from shiftlight._web.options import MonitoringOptions
from shiftlight._web.questions import Inspectable, Questions
from shiftlight._web.routes import routes
from shiftlight._web.server import Server
from shiftlight._web.view import PartitionStatus, Rejection, Roster, View, WorkerStatus

__all__ = ["Monitor", "PartitionStatus"]

_MOST_REJECTIONS, _LONGEST_ERROR = 20_000, 300


class Monitor:
    def __init__(self, options: MonitoringOptions, clock: Callable[[], float] = time.monotonic) -> None:
        self._options = options
        self._clock = clock
        self._server: Server | None = None
        self._url = ""
        self._metrics = Metrics(options.max_stream_labels)
        self._health = Health(clock)
        self._partitions: Mapping[tuple[str, int], PartitionStatus] = {}  # replaced whole
        self._lock = threading.Lock()  # guards the two below
        self._statuses: dict[str, Status] = {}
        self._rejections: dict[tuple[str | None, str], Rejection] = {}
        self._gallery, self._questions = Gallery(), Questions()
        #: These two are also filled from Kafka, with what the whole group knows.
        self.ledger, self.board = Ledger(), Board(self._gallery, self._roster)

    def start(self) -> str:
        """Open the port, and return the page's URL. ShiftlightError: the address cannot be had."""
        served = {**routes(self._view, self._questions, self._metrics), **self._health.routes()}
        self._server = Server(*self._options.address(), served)
        self._url = (self._options.advertise_url or self._server.outside_url).rstrip("/")
        return self._server.url

    def close(self) -> None:
        if self._server is not None:
            self._server.close()
            self._server = None

    def beat(self, ready: bool) -> None:
        self._health.beat(ready)

    def answer(self, find: Callable[[str], Inspectable | None]) -> None:
        """Call it each turn. `find` gives a stream's detector."""
        self._questions.answer(find)

    def partitions(self, held: Mapping[tuple[str, int], PartitionStatus]) -> None:
        self._partitions = dict(held)

    def stream(self, status: Status) -> None:
        now, known = self._clock(), self._statuses.get(status.stream)
        if known is None:  # a restored stream may have been dead for days
            age = time.time() - status.last_sample_time / 1e9 if status.last_sample_time else 0
            self._metrics.note(status.stream, now - max(age, 0), now)
        else:  # with no new row, it may take a free label, but does not count as sending
            self._metrics.note(status.stream, now if status.rows != known.rows else -math.inf, now)
        with self._lock:
            self._statuses[status.stream] = status

    def extend(self, stream: str, traces: Iterable[Trace]) -> None:
        """The latest rows of the stream's open changes."""
        for trace in traces:
            self._gallery.collect(stream, trace, time.monotonic())

    def forget(self, stream: str) -> None:
        """The stream left this worker: its series go, and its changes stay on the page."""
        with self._lock:
            status = self._statuses.pop(stream, None)
        self._metrics.release(stream)
        if status is not None and status.phase == "changing":
            self._gallery.leave(stream)

    def found(self, finding: Finding) -> None:
        event = finding.event
        if isinstance(event, Change) and not event.muted:
            self._metrics.count(event, self._clock())
        self._gallery.collect(event.stream, finding.trace, time.monotonic(), last=isinstance(event, Settled))
        self.ledger.add(event, time.time())

    def took(self, rows: int) -> None:
        self._metrics.samples.inc(rows)

    def rejected(self, reason: str, count: int = 1) -> None:
        self._metrics.rejected.labels(reason).inc(count)

    def dropped(self, stream: str | None, reason: str, count: int, error: str = "") -> None:
        """For the pages: whose messages or samples `rejected` has counted."""
        with self._lock:
            total = count + (known.total if (known := self._rejections.pop((stream, reason), None)) else 0)
            self._rejections[stream, reason] = Rejection(stream, reason, total, printable(error[:_LONGEST_ERROR]))
            if len(self._rejections) > _MOST_REJECTIONS:
                del self._rejections[next(iter(self._rejections))]

    def fault(self, kind: str, count: int = 1) -> None:
        self._metrics.faults.labels(kind).inc(count)

    def batch_seconds(self, seconds: float) -> None:
        self._metrics.batch.observe(seconds)

    def restore_seconds(self, seconds: float) -> None:
        self._metrics.restore.observe(seconds)

    def state_bytes(self, nbytes: int) -> None:
        self._metrics.state.set(nbytes)

    def state_written(self, nbytes: int) -> None:
        self._metrics.state_written.inc(nbytes)

    def _roster(self) -> Roster:
        with self._lock:
            return Roster(self._url, self._health.ready, [*self._statuses.values()], [*self._rejections.values()])

    def _view(self) -> View:
        worker = WorkerStatus(self._health.alive, self._health.ready, self._partitions)
        gaps = [gap for gap in self.board.gaps.values() if gap]
        return View(worker, self._roster(), self.board.others(), self.ledger, self._gallery, gaps)
