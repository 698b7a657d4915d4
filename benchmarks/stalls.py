"""How long one stream can keep the others waiting: python -m benchmarks.stalls

Two probe streams send ten rows a second to one worker on real Kafka: one in the partition that gets the heavy input,
and one in another. A wait is the longest time for which a probe's committed offset stands still, less the second that
passes between commits anyway. In brackets is the most CPU time that the worker spent between two commits, which a busy
machine does not stretch. Last, the worker gets SIGTERM in the middle of a message. It needs Java and Maven, and
exits 1 if a wait is over 2 s.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import orjson
import psutil
from confluent_kafka import Consumer, TopicPartition

from tests.integration.deployment import Deployment
from tests.kafka_broker import running_broker

TARGET_SECONDS, COMMIT_SECONDS = 2, 1
START = 1_767_225_600
FLOATS = ("content-type", b"application/x-float32")
NOISE = np.random.default_rng(0)


def filled(line, size):
    """As many lines as fit, and their number."""
    lines = []
    while (size := size - len(text := line(len(lines))) - 1) >= 0:
        lines.append(text)
    return b"\n".join(lines), len(lines)


def floats(rows, columns):
    value = NOISE.normal(size=(rows, columns)).astype("<f4").tobytes()
    return value, [FLOATS, ("shiftlight-width", b"%d" % columns)], rows


def numbers(width):
    return NOISE.normal(50, 1, width).round(2).tolist()


def json_rows(width):
    def messages(name, size):
        def line(index):
            return orjson.dumps({"time": START + index} | {f"m{n}": x for n, x in enumerate(numbers(width))})

        value, rows = filled(line, size)
        return [(value, [], rows)]

    return messages


def line_protocol(name, size):
    def line(index):
        fields = ",".join(f"m{n}={x}" for n, x in enumerate(numbers(10)))
        return f"cpu,host={name} {fields} {(START + 10 * index) * 10**9}".encode()

    value, rows = filled(line, size)
    return [(value, [], rows - 3)]  # the last rows stay open


#: Each gives messages as (value, headers, rows), from a stream's name and the size of the largest message.
CASES = {
    "nothing": lambda *_: [],
    "JSON lines of 20 columns": json_rows(20),
    "JSON lines of 1 column": json_rows(1),
    "line protocol": line_protocol,
    "raw floats of 4 columns": lambda _, size: [floats(size // 16, 4)],
    "raw floats of 2,000 columns": lambda _, size: [floats(size // 8000, 2000)],
    "refits and snapshots of 50,000 columns": lambda _, size: [floats(1, 50_000) for _ in range(size // 56_000)],
}


class Probes:
    def __init__(self, deployment, worker):
        self._deployment, self._worker = deployment, worker
        self._onlooker = Consumer({"bootstrap.servers": deployment.broker.bootstrap, "group.id": deployment.group})

    def waits(self, stream, rows):
        """By partition, until the stream has taken that many rows and a snapshot has followed."""
        places = [TopicPartition(self._deployment.input, partition) for partition in range(2)]
        moves, offsets = [[self._clocks()] for _ in places], [None, None]
        done_at, asked_at = None, 0
        while done_at is None or time.monotonic() < done_at + 4:
            for partition in range(2):
                self._deployment.send(orjson.dumps({"x": numbers(1)[0]}), f"probe-{partition}", partition=partition)
            self._deployment.flush()
            for place in self._onlooker.committed(places, 60):
                if place.offset != offsets[place.partition]:
                    offsets[place.partition] = place.offset
                    moves[place.partition].append(self._clocks())
            if done_at is None and time.monotonic() - asked_at > 1:
                asked_at = time.monotonic()
                done_at = asked_at if self.rows(stream) >= rows else None
            assert not self._worker.said("rejected messages"), self._worker.log
            time.sleep(0.1)
        longest = [np.diff([*times, self._clocks()], axis=0).max(axis=0) for times in moves]
        return [(max(wall - COMMIT_SECONDS, 0), cpu) for wall, cpu in longest], done_at - moves[0][0][0]

    def _clocks(self):
        return time.monotonic(), sum(psutil.Process(self._worker.process.pid).cpu_times()[:2])

    def rows(self, stream):
        return sum(s["rows"] for s in json.loads(self._worker.get("/api/streams")[1]) if s["stream"] == stream)


def send(deployment, name, messages):
    for value, headers, _ in messages:
        deployment.send(value, name, headers=headers, partition=0)
    deployment.flush()


def run(deployment, flags):
    # Each stream has a snapshot every few seconds.
    worker = deployment.start("--snapshot-age", 3, window=None, properties={"session.timeout.ms": 30_000})
    deployment.wait(worker.ready)
    probes, size, worst = Probes(deployment, worker), int(flags.mebibytes * 2**20), 0
    print("| Input | Taken in | Wait in its partition | Wait in another |\n|---|---|---|---|")
    for number, (case, make) in enumerate(CASES.items()):
        if flags.only in case:
            send(deployment, name := f"heavy-{number}", messages := make(name, size))
            waits, seconds = probes.waits(name, sum(rows for _, _, rows in messages))
            cells = " | ".join(f"{wall:.1f} s ({cpu:.1f} s)" for wall, cpu in waits)
            print(f"| {case} | {seconds:.1f} s | {cells} |", flush=True)
            worst = max(worst, *(wall for wall, _ in waits))
    send(deployment, "last", [floats(size // 4, 1)])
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
        tempfile.TemporaryDirectory() as folder,
        closing(Deployment(broker, Path(folder))) as deployment,
    ):
        worst = run(deployment.create(2, {"max.message.bytes": str(2**25)}), flags)
    sys.exit(bool(worst > TARGET_SECONDS))


if __name__ == "__main__":
    main()
