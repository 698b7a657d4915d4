"""How long one stream can keep the others waiting: python -m benchmarks.stalls

One worker on real Kafka gets a heavy input. Meanwhile probes go to the same partition and to another, five a second to
each. A probe is a short new stream that ends in a change, and its wait is the time from sending it to reading that
event. In brackets is the most CPU time that the worker spent during one wait, which a busy machine stretches less.
Last, the worker gets SIGTERM in the middle of a message. It needs Java and Maven, and exits 1 if a wait is over 2 s.
"""

import argparse
import sys
import tempfile
import time
from collections import deque
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import orjson
import psutil
from confluent_kafka import Consumer, TopicPartition

from benchmarks.stalls.cases import CASES, NOISE, START, floats
from tests.ingest.fake_registry import running_registry
from tests.integration.deployment import PATIENCE, Deployment
from tests.kafka_broker import running_broker

TARGET_SECONDS = 2
#: Between two probes; and how long they go on after the heavy input, so that its last snapshot is among the causes.
_PAUSE_SECONDS, _AFTER_SECONDS = 0.2, 4


class Probes:
    def __init__(self, deployment, worker):
        self._deployment, self._worker, self._numbers = deployment, worker, count()
        self._events = Consumer({"bootstrap.servers": deployment.broker.bootstrap, "group.id": "probes"})
        self._events.assign([TopicPartition(deployment.output, 0, 0)])
        rows = NOISE.normal(size=(150, 4)) + 50 * (np.arange(150)[:, None] >= 140)
        self._probe = orjson.dumps({"rows": rows.round(2).tolist(), "times": [*range(START, START + 150)]})
        #: By stream, its partition, and the clocks when it was sent.
        self._unheard = {}

    def waits(self, name, messages):
        """The longest in each partition, and how long the messages took. They are sent twenty at a time."""
        waits, unsent, rows = np.zeros((2, 2)), deque(messages), 0
        started, done_at = time.monotonic(), None
        while done_at is None or time.monotonic() < done_at + _AFTER_SECONDS:
            if done_at is None and self.rows(name) >= rows:
                done_at = None if unsent else time.monotonic()
                for heavy in [unsent.popleft() for _ in range(min(len(unsent), 20))]:
                    self.send(name, heavy)
                    rows += heavy.rows
            for partition in range(2):
                self._unheard[stream := f"probe-{next(self._numbers)}"] = partition, self._clocks()
                self._deployment.send(self._probe, stream, partition=partition)
            self._listen(waits)
        while self._unheard:
            self._listen(waits)
        return waits, done_at - started

    def send(self, name, heavy):
        self._deployment.send(heavy.value, name if heavy.keyed else None, headers=list(heavy.headers), partition=0)
        self._deployment.flush()

    def rows(self, name):
        assert "rejected messages" not in self._worker.log, self._worker.said("rejected messages")
        statuses = orjson.loads(self._worker.get("/api/streams")[1])
        return sum(status["rows"] for status in statuses if status["stream"].startswith(name))

    def _clocks(self):
        return np.array([time.monotonic(), sum(psutil.Process(self._worker.process.pid).cpu_times()[:2])])

    def _listen(self, waits):
        until = time.monotonic() + _PAUSE_SECONDS
        while (left := until - time.monotonic()) > 0:
            if (event := self._events.poll(left)) and (sent := self._unheard.pop(event.key().decode(), None)):
                waits[sent[0]] = np.maximum(waits[sent[0]], self._clocks() - sent[1])
        oldest = min((clocks[0] for _, clocks in self._unheard.values()), default=until)
        assert until - oldest < PATIENCE, self._worker.log[-4000:]


def run(deployment, registry, flags):
    # Each stream has a snapshot every few seconds.
    settings = "--snapshot-age", 3, "--schema-registry", registry
    worker = deployment.start(*settings, window=None, properties={"session.timeout.ms": 30_000})
    deployment.wait(worker.ready)
    probes, size, worst = Probes(deployment, worker), int(flags.mebibytes * 2**20) - 100, 0
    print("| Input | Taken in | Wait in its partition | Wait in another |\n|---|---|---|---|")
    for number, (case, make) in enumerate(CASES.items()):
        if flags.only in case:
            waits, seconds = probes.waits(name := f"heavy-{number:02}", make(size, name, registry))
            cells = " | ".join(f"{wall:.1f} s ({cpu:.1f} s)" for wall, cpu in waits)
            print(f"| {case} | {seconds:.1f} s | {cells} |", flush=True)
            worst = max(worst, *waits[:, 0])
    probes.send("last", floats(size // 4, 1))
    deployment.wait(lambda: probes.rows("last"))
    started = time.monotonic()
    worker.stop()
    print(f"\nFrom SIGTERM in the middle of a message to the exit: {time.monotonic() - started:.1f} s")
    return worst


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stalls", description=__doc__)
    parser.add_argument("--mebibytes", type=float, default=16, help="the size of a heavy message")
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    flags = parser.parse_args()
    with (
        running_broker() as broker,
        running_registry() as registry,
        tempfile.TemporaryDirectory() as folder,
        closing(Deployment(broker, Path(folder))) as deployment,
    ):
        worst = run(deployment.create(2, {"max.message.bytes": str(2**25)}), registry.url, flags)
    sys.exit(bool(worst > TARGET_SECONDS))


if __name__ == "__main__":
    main()
