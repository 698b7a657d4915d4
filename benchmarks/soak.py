"""The delivery promise under random faults: python -m benchmarks.soak

Two workers read a steady feed from real Kafka while they are killed, stopped, paused and joined by a third, and the
broker is killed. Their output and their last state are compared with the same messages fed to the detectors directly.
A last, calm stretch measures the state traffic and the memory. It needs Java and Maven, and exits 1 on any difference.
"""

import argparse
import json
import random
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice, product, zip_longest
from pathlib import Path

import numpy as np
import orjson
import psutil

from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.records import Place
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters
from shiftlight._pipeline import Pipeline
from shiftlight._worker.store import Store
from tests.integration.deployment import WINDOW, Deployment, count
from tests.integration.launcher import COMMIT_STEPS, SPRUNG
from tests.kafka_broker import JarBroker

PARTITIONS = 6
COLUMNS = [f"metric_{number:02}" for number in range(20)]
#: Rows of each stream in one step of the feed.
STEP = 50
#: One stream in this many has no key.
SCATTERED = 20
FAULTS = {"kill": 8, "kill in a commit": 8, "stop": 3, "third worker": 3, "pause": 2, "broker kill": 1}
TIMEOUTS = {"session.timeout.ms": 3000, "transaction.timeout.ms": 6000}


def feed(streams, steps, seed):
    """Each step's messages, as (stream number, value). About every 2,000 rows a stream has a lasting change."""
    generator = np.random.default_rng(seed)
    levels = np.full((streams, len(COLUMNS)), 50.0)
    for step in range(steps):
        for stream in np.flatnonzero(generator.random(streams) < STEP / 2000):
            levels[stream, generator.choice(len(COLUMNS), 5, replace=False)] += generator.choice([-5, 5])
        values = (levels + generator.normal(size=(STEP, *levels.shape))).round(3).tolist()
        start = 1_767_225_600 + step * STEP
        yield [
            (n, orjson.dumps({"stream": f"s{n}", "time": start + i, "values": dict(zip(COLUMNS, row, strict=True))}))
            for i, rows in enumerate(values)
            for n, row in enumerate(rows)
        ]


class Soak:
    def __init__(self, deployment, streams, steps, seed):
        self.deployment, self.chance = deployment, random.Random(seed)
        self._feed = enumerate(feed(streams, steps, seed))
        self._decoder = Decoder(IngestOptions(), Limits())
        self.oracle = {
            f"s{n}": Pipeline(f"s{n}", Parameters(window=WINDOW), IngestOptions(), Limits()) for n in range(streams)
        }
        self.expected = {}
        self.rows = self.input_bytes = 0
        self.workers = {name: self.start(name) for name in "ab"}
        deployment.wait(lambda: all(worker.ready() for worker in self.workers.values()))

    def start(self, name=None, trap=None):
        return self.deployment.start(name=name, trap=trap, properties=TIMEOUTS)

    def send(self, steps):
        for _ in range(steps):
            step, messages = next(self._feed)
            for number, value in messages:
                where = {"key": f"s{number}"} if number % SCATTERED else {"partition": step % PARTITIONS}
                self.deployment.send(value, **where)
                ((name, item),) = self._decoder.decode(value, None, None, "", 0)
                self.oracle[name].add(item)
                self.input_bytes += len(value)
            self.rows += len(messages)
            self.deployment.flush()
            for name, pipeline in self.oracle.items():
                for finding in pipeline.flush():
                    self.expected.setdefault(name, []).append(finding.event.model_dump_json())

    def inflict(self, fault, steps):
        """Sends `steps` of the feed while it does so."""
        name = self.chance.choice("ab")
        victim, wait = self.workers[name], self.deployment.wait
        if fault == "kill in a commit":
            victim.kill()
            victim = self.start(name, (self.chance.choice(COMMIT_STEPS), "SIGKILL"))
        with ThreadPoolExecutor(1) as thread:
            sending = thread.submit(self.send, steps)
            time.sleep(self.chance.random())
            if fault == "kill":
                victim.kill()
            elif fault == "kill in a commit":
                sending.result()
                wait(lambda: SPRUNG in victim.log or self.deployment.caught_up())
                victim.kill()
            elif fault == "stop":
                victim.stop()
            elif fault == "third worker":
                third = self.start()
                wait(lambda: third.said("restoring"))
                time.sleep(self.chance.random())
                self.chance.choice([third.stop, third.kill])()
            elif fault == "pause":
                victim.signal(signal.SIGSTOP)
                time.sleep(self.chance.uniform(4, 8))
                victim.signal(signal.SIGCONT)
            else:
                # A broker that stalls the producer would also reorder the feed's messages that have no key.
                sending.result()
                self.deployment.broker.kill()
                self.deployment.broker.start()
            self.revive()
            sending.result()
        wait(lambda: self.revive() or all(worker.ready() for worker in self.workers.values()))

    def revive(self):
        """As a supervisor would."""
        for name, worker in self.workers.items():
            if worker.process.exitcode is not None:
                worker.exited()
                self.workers[name] = self.start(name)

    def drain(self):
        self.deployment.wait(self.deployment.caught_up)

    def total(self, metric):
        return sum(worker.metric(metric) for worker in self.workers.values())

    def rows_taken(self):
        return sum(s["rows"] for w in self.workers.values() for s in json.loads(w.get("/api/streams")[1] or "[]"))

    def memory(self):
        return round(sum(psutil.Process(w.process.pid).memory_info().rss for w in self.workers.values()) / 2**20)


def stored_pipelines(deployment):
    """Each stream's snapshot in the state topic, less its merge."""
    stored, found = deployment.stored(), {}
    for partition, lane in product(range(PARTITIONS), range(2)):
        records = {key: value for (at, key), value in stored.items() if at == partition}
        store = Store(Place(deployment.state, partition), lane, records)
        for name in store.names:
            manifest, snapshot = store.load(name)
            found[name] = snapshot[: len(snapshot) - manifest.merge_bytes]
    return found


def compare(expected, found):
    def by_id(events):
        return [(json.loads(line)["id"], line) for lines in events.values() for line in lines]

    wanted, seen = dict(by_id(expected)), by_id(found)
    for stream, lines in found.items():
        for got, want in islice(((a, b) for a, b in zip_longest(lines, expected.get(stream, [])) if a != b), 1):
            print(f"{stream} first differs at\n  got  {got}\n  want {want}", file=sys.stderr)
    return {
        "lost": len(wanted.keys() - dict(seen).keys()),
        "repeated": len(seen) - len(dict(seen)),
        "altered": sum(wanted.get(identity) != line for identity, line in seen),
        "streams out of order": sum(lines != expected.get(stream) for stream, lines in found.items()),
    }


def run(deployment, flags):
    each, calm = 3, flags.rows // (flags.streams * STEP) - 3 * flags.faults
    if calm < 10:
        sys.exit("too few rows for that many faults")
    soak = Soak(deployment, flags.streams, each * flags.faults + calm, flags.seed)
    faults = [*FAULTS, *soak.chance.choices([*FAULTS], [*FAULTS.values()], k=max(flags.faults - len(FAULTS), 0))]
    faults = soak.chance.sample(faults, flags.faults)
    for number, fault in enumerate(faults, 1):
        print(f"{number}/{len(faults)} {fault}, {soak.rows:,} rows sent", file=sys.stderr, flush=True)
        soak.inflict(fault, each)

    memory, traffic = [], []
    for _ in range(5):
        soak.send(calm // 5 + (calm % 5 if not memory else 0))
        soak.drain()
        memory.append(soak.memory())
        traffic.append((soak.total("state_written_bytes_total"), soak.input_bytes))
    deadline = time.monotonic() + 60
    while soak.rows_taken() < soak.rows and time.monotonic() < deadline:
        time.sleep(1)
    for worker in soak.workers.values():
        worker.stop()

    restores = [entry["seconds"] for worker in deployment.workers for entry in worker.said("live") if entry["streams"]]
    wrong = compare(soak.expected, deployment.events())
    wrong["streams that warmed up again"] = sum(len(worker.said("warms up again")) for worker in deployment.workers)
    last = stored_pipelines(deployment)
    wrong["streams whose last state differs"] = sum(last.get(name) != p.snapshot() for name, p in soak.oracle.items())
    return {
        "rows": soak.rows,
        "faults": Counter(faults),
        "kills that landed in a commit": sum(SPRUNG in worker.log for worker in deployment.workers),
        "workers that gave up": sum(worker.process.exitcode == 1 for worker in deployment.workers),
        "rebuilds, by cause": Counter(e["cause"][:60] for w in deployment.workers for e in w.said("discarding")),
        "events": count(soak.expected),
        "wrong": wrong,
        "restore seconds": {"median": statistics.median(restores), "most": max(restores)},
        "calm state traffic, share of input": round(
            (traffic[-1][0] - traffic[0][0]) / (traffic[-1][1] - traffic[0][1]), 4
        ),
        "calm memory of both workers, MiB": memory,
    }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--rows", type=int, default=2_100_000)
    parser.add_argument("--streams", type=int, default=200)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, help="keep the workers' logs in this folder")
    flags, started = parser.parse_args(), time.monotonic()
    with JarBroker() as broker, tempfile.TemporaryDirectory() as scratch:
        (folder := flags.logs or Path(scratch)).mkdir(parents=True, exist_ok=True)
        with closing(Deployment(broker, folder)) as deployment:
            result = run(deployment.create(PARTITIONS), flags)
    print(json.dumps(result | {"seconds": round(time.monotonic() - started)}, indent=2))
    sys.exit(any(result["wrong"].values()))


if __name__ == "__main__":
    main()
