"""What the worker tells its observers. One thread calls in; the HTTP threads only read."""

import threading
import time
from collections.abc import Callable, Mapping

from shiftlight._events import Change
from shiftlight._status import Finding, Status, Trace
from shiftlight._web.history import History
from shiftlight._web.metrics import Metrics
from shiftlight._web.options import MonitoringOptions
from shiftlight._web.routes import routes
from shiftlight._web.server import Server
from shiftlight._web.view import PartitionStatus, View, WorkerStatus

__all__ = ["Monitor", "PartitionStatus"]

RECENT_CHANGES = 200
#: Kafka's own patience with a consumer (max.poll.interval.ms). It also covers compiling before the first turn.
STALLED_SECONDS = 300
#: A turn this long is waiting for a broker.
UNREADY_SECONDS = 30


class Monitor:
    def __init__(self, options: MonitoringOptions, clock: Callable[[], float] = time.monotonic) -> None:
        self._options = options
        self._clock = clock
        self._server: Server | None = None
        self._metrics = Metrics(options.max_stream_labels)
        self._beat = (clock(), False)
        self._partitions: Mapping[tuple[str, int], PartitionStatus] = {}
        self._lock = threading.Lock()  # guards the two below; the two above are replaced whole
        self._statuses: dict[str, Status] = {}
        self._history = History(RECENT_CHANGES)

    def start(self) -> str:
        """Open the port, and return the page's URL. ShiftlightError: the address cannot be had."""
        self._server = Server(*self._options.address(), routes(self._view, self._worker, self._metrics))
        return self._server.url

    def close(self) -> None:
        if self._server is not None:
            self._server.close()
            self._server = None

    def beat(self, ready: bool) -> None:
        self._beat = (self._clock(), ready)

    def partitions(self, held: Mapping[tuple[str, int], PartitionStatus]) -> None:
        self._partitions = dict(held)

    def stream(self, status: Status, trace: Trace | None) -> None:
        self._metrics.admit(status.stream)
        with self._lock:
            self._statuses[status.stream] = status
            if trace is not None:
                self._history.extend(trace)

    def forget(self, stream: str) -> None:
        """The stream left this worker: its series go, and its changes stay on the page."""
        with self._lock:
            self._statuses.pop(stream, None)
        self._metrics.release(stream)

    def found(self, finding: Finding) -> None:
        if isinstance(finding.event, Change):
            self._metrics.count(finding.event)
        with self._lock:
            self._history.add(finding)

    def took(self, rows: int) -> None:
        self._metrics.samples.inc(rows)

    def rejected(self, reason: str, count: int = 1) -> None:
        self._metrics.rejected.labels(reason).inc(count)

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

    def _worker(self) -> WorkerStatus:
        last, ready = self._beat
        silence = self._clock() - last
        return WorkerStatus(silence < STALLED_SECONDS, ready and silence < UNREADY_SECONDS, self._partitions)

    def _view(self) -> View:
        with self._lock:
            return View(list(self._statuses.values()), self._history.records()[::-1], self._worker())
