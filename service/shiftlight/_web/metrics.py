"""The Prometheus series. What a stream's status already says is read at scrape time, and costs the worker nothing."""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from shiftlight._events import SEVERITIES, Change
from shiftlight._status import Status
from shiftlight._web.labels import OTHER, Labels
from shiftlight._web.view import PartitionStatus, View

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_PHASES = ("warming", "watching", "changing")
#: Of shiftlight_change_info, for the streams that share a label.
_MOST_OTHER_CHANGES = 100


def _seconds(nanoseconds: int | None) -> float | None:
    return None if nanoseconds is None else nanoseconds / 1e9


#: Streams that share a label show their highest value. None leaves the series out: a time of 0 would mean 1970.
_STREAM_GAUGES: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "score": ("The latest row's score; the alarm threshold is 1.", lambda status: status.score),
    "last_sample_timestamp_seconds": ("The latest row's time.", lambda status: _seconds(status.last_sample_time)),
    "last_change_timestamp_seconds": ("The latest change's time.", lambda status: _seconds(status.last_change_time)),
}
_PARTITION_GAUGES: dict[str, tuple[str, Callable[[PartitionStatus], int | None]]] = {
    "consumer_lag": ("Offsets still to be read.", lambda status: status.lag),
    "retention_margin": ("Offsets that are kept before the first that a restore needs.", lambda status: status.margin),
}


class Metrics:
    def __init__(self, max_stream_labels: int) -> None:
        self._lock = threading.Lock()
        self._labels = Labels(max_stream_labels)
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

    def note(self, stream: str, moved_at: float, now: float) -> None:
        with self._lock:
            self._labels.note(stream, moved_at, now)

    def release(self, stream: str) -> None:
        with self._lock:
            self._labels.release(stream)

    def count(self, change: Change, now: float) -> None:
        with self._lock:
            self._labels.note(change.stream, now, now)
            self._labels.count(change.stream, change.severity)

    def exposition(self, view: View) -> bytes:
        with self._lock:
            changes = self._labels.changes()
        labelled = defaultdict(list)
        for status in view.own.statuses:
            labelled[status.stream if status.stream in changes else OTHER].append(status)
        if OTHER not in labelled and not changes[OTHER]:
            del changes[OTHER]
        families = [*_stream_families(labelled, changes), *_change_families(labelled, view), *_worker_families(view)]
        return exposition([*self._registry.collect(), *families])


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
    counter = CounterMetricFamily(
        "shiftlight_changes_total", "Changes published, but for the muted.", labels=["stream", "severity"]
    )
    for label, counts in changes.items():
        for severity in SEVERITIES:  # zeros too, or increase() would miss the first change
            counter.add_metric([label, severity], counts[severity])
    yield counter
    for name, (help, read) in _STREAM_GAUGES.items():
        gauge = GaugeMetricFamily(f"shiftlight_{name}", help, labels=["stream"])
        for label, statuses in labelled.items():
            if values := [value for value in map(read, statuses) if value is not None]:
                gauge.add_metric([label], max(values))
        yield gauge


def _change_families(labelled: Mapping[str, list[Status]], view: View) -> Iterator[Metric]:
    """Muted changes are left out, so that no rule can page for one."""
    entries = defaultdict(list)
    for entry in view.ledger.open():
        entries[entry.gist.stream].append(entry)
    names = ["stream", "column", "kind", "direction", "severity"]
    info = GaugeMetricFamily("shiftlight_change_info", "1 for the leading column of each open change.", labels=names)
    gauge = GaugeMetricFamily("shiftlight_change_open", "1 from a change until it settles.", labels=["stream"])
    for label, statuses in labelled.items():
        changing = [entries[status.stream] for status in statuses if status.phase == "changing"]
        # A change from before a restart is unknown where the worker may not read the output topic.
        gauge.add_metric([label], any(not own or not all(entry.muted for entry in own) for own in changing))
        series = {(*entry.leader, entry.gist.severity) for own in changing for entry in own if not entry.muted}
        for labels in sorted(series, key=lambda labels: (-SEVERITIES.index(labels[3]), labels))[:_MOST_OTHER_CHANGES]:
            info.add_metric([label, *labels], 1)
    yield from (gauge, info)


def _worker_families(view: View) -> Iterator[Metric]:
    streams = GaugeMetricFamily("shiftlight_streams", "Streams that this worker holds.", labels=["phase"])
    phases = Counter[str](status.phase for status in view.own.statuses)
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
