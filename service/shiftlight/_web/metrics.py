"""The Prometheus series. What a stream's status already says is read at scrape time, and costs the worker nothing."""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from shiftlight._events import Change
from shiftlight._status import Status
from shiftlight._web.view import PartitionStatus, View

#: The `stream` label of the streams past the cap.
OTHER = "__other__"
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_PHASES = ("warming", "watching", "changing")
_SEVERITIES = ("minor", "major", "critical")


def _seconds(nanoseconds: int | None) -> float | None:
    return None if nanoseconds is None else nanoseconds / 1e9


#: Streams that share a label show their highest value. None leaves the series out: a time of 0 would mean 1970.
_STREAM_GAUGES: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "score": ("The latest row's score; the alarm threshold is 1.", lambda status: status.score),
    "change_open": ("1 from a change until it settles.", lambda status: status.phase == "changing"),
    "last_sample_timestamp_seconds": ("The latest row's time.", lambda status: _seconds(status.last_sample_time)),
    "last_change_timestamp_seconds": ("The latest change's time.", lambda status: _seconds(status.last_change_time)),
}
_PARTITION_GAUGES: dict[str, tuple[str, Callable[[PartitionStatus], int | None]]] = {
    "consumer_lag": ("Offsets still to be read.", lambda status: status.lag),
    "retention_margin": ("Offsets that are kept before the first that a restore needs.", lambda status: status.margin),
}


class Metrics:
    def __init__(self, max_stream_labels: int) -> None:
        self._max_stream_labels = max_stream_labels
        self._lock = threading.Lock()
        #: Changes by severity, for each stream that has a label of its own.
        self._changes: dict[str, Counter[str]] = {}
        self._other_changes: Counter[str] = Counter()
        self._registry = registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=registry)

        def counter(name: str, help: str, *labels: str) -> prometheus.Counter:
            return prometheus.Counter(f"shiftlight_{name}", help, labels, registry=registry)

        def histogram(name: str, help: str, *buckets: float) -> prometheus.Histogram:
            return prometheus.Histogram(f"shiftlight_{name}", help, buckets=buckets, registry=registry)

        self.samples = counter("samples_total", "Rows given to the detectors.")
        self.rejected = counter("rejected_total", "Messages and samples that were not taken.", "reason")
        self.faults = counter("faults_total", "Failures that the worker carried on from.", "kind")
        self.state_written = counter("state_written_bytes_total", "Bytes written to the state topics.")
        self.batch = histogram("batch_seconds", "Time to process a batch.", 0.001, 0.005, 0.025, 0.1, 0.25, 1, 5, 30)
        self.restore = histogram("restore_seconds", "Time to restore a partition.", 0.25, 1, 2.5, 10, 30, 120, 600)
        self.state = prometheus.Gauge("shiftlight_state_bytes", "Memory that the streams hold.", registry=registry)
        for reason in ("invalid", "late", "duplicate"):
            self.rejected.labels(reason)

    def admit(self, stream: str) -> None:
        """Give `stream` a label of its own, if one is free."""
        if stream not in self._changes and len(self._changes) < self._max_stream_labels and stream != OTHER:
            with self._lock:
                self._changes[stream] = Counter()

    def release(self, stream: str) -> None:
        with self._lock:
            self._changes.pop(stream, None)

    def count(self, change: Change) -> None:
        self.admit(change.stream)
        with self._lock:
            self._changes.get(change.stream, self._other_changes)[change.severity] += 1

    def exposition(self, view: View) -> bytes:
        with self._lock:
            changes = {stream: counts.copy() for stream, counts in self._changes.items()}
            other_changes = self._other_changes.copy()
        labelled = defaultdict(list)
        for status in view.statuses:
            labelled[status.stream if status.stream in changes else OTHER].append(status)
        if OTHER in labelled or other_changes:
            changes[OTHER] = other_changes
        families = [*self._registry.collect(), *_stream_families(labelled, changes), *_worker_families(view)]
        return exposition(families)


def exposition(families: Iterable[Metric]) -> bytes:
    return prometheus.generate_latest(_Scrape(families))


class _Scrape(prometheus.registry.Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterator[Metric]:
        for family in self._families:
            # The client adds a series of creation times to each counter, and its switch for that is process-wide.
            family.samples = [sample for sample in family.samples if not sample.name.endswith("_created")]
            yield family


def _stream_families(labelled: Mapping[str, list[Status]], changes: Mapping[str, Counter[str]]) -> Iterator[Metric]:
    counter = CounterMetricFamily("shiftlight_changes_total", "Changes published.", labels=["stream", "severity"])
    for label, counts in changes.items():
        for severity in _SEVERITIES:  # zeros too, or increase() would miss the first change
            counter.add_metric([label, severity], counts[severity])
    yield counter
    for name, (help, read) in _STREAM_GAUGES.items():
        gauge = GaugeMetricFamily(f"shiftlight_{name}", help, labels=["stream"])
        for label, statuses in labelled.items():
            if values := [value for value in map(read, statuses) if value is not None]:
                gauge.add_metric([label], max(values))
        yield gauge


def _worker_families(view: View) -> Iterator[Metric]:
    assert view.worker is not None
    streams = GaugeMetricFamily("shiftlight_streams", "Streams that this worker holds.", labels=["phase"])
    phases = Counter[str](status.phase for status in view.statuses)
    for phase in _PHASES:
        streams.add_metric([phase], phases[phase])
    yield streams
    for name, (help, read) in _PARTITION_GAUGES.items():
        gauge = GaugeMetricFamily(f"shiftlight_{name}", help, labels=["topic", "partition"])
        for (topic, number), partition in view.worker.partitions.items():
            if (value := read(partition)) is not None:
                gauge.add_metric([topic, str(number)], value)
        yield gauge
    yield GaugeMetricFamily("shiftlight_ready", "1 while connected and restored, as /readyz.", view.worker.ready)
