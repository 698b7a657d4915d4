"""Real `serve` processes on topics of their own, watched from outside."""

import os
import sys
import tempfile
import time
import urllib.request
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
from confluent_kafka import ConsumerGroupTopicPartitions, Producer
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from tests.kafka_broker.jars import free_ports

PATIENCE = 600.0
_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Rig:
    def __init__(self, bootstrap: str, partitions: int) -> None:
        self.bootstrap, self.name, self.partitions = bootstrap, f"bench-{uuid.uuid4().hex[:8]}", partitions
        self.input, self.output = f"{self.name}.in", f"{self.name}.out"
        self.admin = AdminClient({"bootstrap.servers": bootstrap})
        self.workers: dict[int, psutil.Popen] = {}
        #: Where each partition's last message ends.
        self.ends = [0] * partitions

    def producer(self, **settings: object) -> Producer:
        return Producer({"bootstrap.servers": self.bootstrap, "queue.buffering.max.kbytes": 65536, **settings})

    def send(self, messages: Iterable[tuple[str | None, bytes]]) -> int:
        """Send in one transaction, so that the workers meet the whole backlog at once. Returns the bytes sent."""
        producer = self.producer(**{"transactional.id": f"{self.name}.sender", "transaction.timeout.ms": 900_000})
        producer.init_transactions(60)
        producer.begin_transaction()
        size, counts = 0, [0] * self.partitions
        for key, value in messages:
            partition = int(key.rpartition("-")[2]) % self.partitions if key else 0
            while True:
                try:
                    producer.produce(self.input, value, key, partition)
                    break
                except BufferError:
                    producer.poll(0.01)
            size += len(value)
            counts[partition] += 1
        producer.commit_transaction()
        # The marker that ended the last transaction took an offset too.
        self.ends = [end + bool(end) + count for end, count in zip(self.ends, counts, strict=True)]
        return size

    def committed(self) -> int:
        request = [ConsumerGroupTopicPartitions(self.name)]
        found = self.admin.list_consumer_group_offsets(request)[self.name].result(60).topic_partitions
        return sum(min(max(p.offset, 0), self.ends[p.partition]) for p in found if p.topic == self.input)

    def drain(self) -> list[tuple[float, int]]:
        """Wait until all that was sent is committed. Returns the time and the offsets' sum at each commit."""
        marks = [(time.perf_counter(), self.committed())]

        def done() -> bool:
            if (position := self.committed()) > marks[-1][1]:
                marks.append((time.perf_counter(), position))
            return position >= sum(self.ends)

        self.wait("the workers to commit the input", done)
        return marks

    def wait(self, what: str, done: Callable[[], bool], pause: float = 0.02) -> None:
        deadline = time.monotonic() + PATIENCE
        while not done():
            if any(worker.poll() is not None for worker in self.workers.values()):
                raise RuntimeError(f"a worker exited while waiting for {what}")
            if time.monotonic() > deadline:
                raise TimeoutError(f"gave up waiting for {what}")
            time.sleep(pause)

    def wait_until_ready(self) -> None:
        """Until each worker is ready and the partitions are shared evenly."""

        def ready(port: int) -> bool:
            held = sum(sample.labels["topic"] == self.input for sample in _samples(port, "shiftlight_consumer_lag"))
            return held == self.partitions // len(self.workers) and bool(_get(port, "readyz"))

        self.wait("the workers to be ready", lambda: all(map(ready, self.workers)), pause=0.1)

    def metric(self, name: str) -> float:
        return sum(sample.value for port in self.workers for sample in _samples(port, name))

    def check_took(self, rows: int) -> None:
        """A worker that rejects its input is fast too."""
        if rejected := self.metric("shiftlight_rejected_total"):
            raise RuntimeError(f"the workers rejected {rejected:.0f} messages")
        self.wait(f"the workers to count {rows} rows", lambda: self.metric("shiftlight_samples_total") >= rows)

    def cpu_seconds(self) -> float:
        return float(sum(sum(worker.cpu_times()[:2]) for worker in self.workers.values()))

    @contextmanager
    def worker(self, *flags: str, source: Path | None = None) -> Iterator[None]:
        """`source` is a folder with another release of the package."""
        (port,) = free_ports(1)  # type: ignore[no-untyped-call]
        command = [sys.executable, "-m", "shiftlight", "serve", "--bootstrap", self.bootstrap, "--group", self.name]
        command += ["--input-topic", self.input, "--output-topic", self.output, "--listen", f"127.0.0.1:{port}", *flags]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SHIFTLIGHT_")}
        environment |= {"PYTHONPATH": str(source)} if source else {}
        with tempfile.TemporaryFile() as log:
            process = self.workers[port] = psutil.Popen(command, stderr=log, env=environment)
            try:
                yield
            except Exception:
                log.seek(0)
                print(log.read()[-3000:].decode(errors="replace"), file=sys.stderr)
                raise
            finally:
                if process.poll() is None:
                    process.kill()
                process.wait()
                del self.workers[port]


@contextmanager
def running(
    bootstrap: str, *flags: str, workers: int = 1, partitions: int = 1, source: Path | None = None
) -> Iterator[Rig]:
    """Ready workers. Their topics, which may hold gigabytes, are deleted afterwards."""
    rig = Rig(bootstrap, partitions)
    topics = [NewTopic(rig.input, partitions), NewTopic(rig.output, 1)]
    try:
        for creation in rig.admin.create_topics(topics).values():
            creation.result(60)
        with ExitStack() as stack:
            for _ in range(workers):
                stack.enter_context(rig.worker(*flags, source=source))
            rig.wait_until_ready()
            yield rig
    finally:
        own = [topic for topic in rig.admin.list_topics(timeout=60).topics if topic.startswith(rig.name)]
        for deletion in rig.admin.delete_topics(own).values():
            deletion.result(60)


def _get(port: int, route: str) -> str:
    """The body, or nothing while the worker does not answer with 200."""
    try:
        with _LOOPBACK.open(f"http://127.0.0.1:{port}/{route}", timeout=60) as response:
            return str(response.read().decode())
    except OSError:
        return ""


def _samples(port: int, name: str) -> list[Sample]:
    families = text_string_to_metric_families(_get(port, "metrics"))
    return [sample for family in families for sample in family.samples if sample.name == name]
