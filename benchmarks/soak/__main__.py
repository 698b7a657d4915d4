"""The delivery promise under random faults: python -m benchmarks.soak

Two workers read a steady feed over TLS from three brokers. They begin as the first release, and are upgraded one at a
time. Then they are killed, stopped, paused, joined by a third and given commands, and leaders are killed. From the
upgrade on, their output and their last state are compared with the same input fed to the detectors directly. A last,
calm stretch measures the state traffic and the memory. It needs Java, Maven, OpenSSL and the project's git history,
and exits 1 on any difference.
"""

import argparse
import json
import math
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import psutil

from benchmarks.soak import checks
from benchmarks.soak.faults import FAULTS, PARTITIONS, Soak
from benchmarks.soak.feed import STEP
from tests.integration.deployment import Deployment, count
from tests.integration.launcher import SPRUNG
from tests.integration.releases import FIRST, source_of
from tests.kafka_broker.cluster import JarCluster

#: Steps of the feed during each fault.
EACH = 3


def upgrade(soak):
    """The first release warms up on 400 rows. Then changes come often, so that many are open at the upgrade."""
    soak.change_every = math.inf
    soak.send(450 // STEP)
    soak.change_every = 600
    for fault in ("kill", "leader kill"):
        soak.inflict(fault, EACH)
    soak.drain()
    inherited = checks.open_changes(soak.deployment.events())
    soak.upgrade(1)
    warming = sum(status["phase"] == "warming" for status in soak.statuses())
    soak.change_every = 2000
    soak.begin_oracle()
    # The last rows of samples are still open.
    short = sum(pipeline.detector.status().rows < soak.feed.rows - 3 for pipeline in soak.oracle.pipelines.values())
    return inherited, warming + short


def calm(soak, steps):
    memory, traffic = [], []
    for _ in range(3):
        soak.send(steps // 3)
        soak.drain()
        workers = soak.workers.values()
        memory.append(round(sum(psutil.Process(worker.process.pid).memory_info().rss for worker in workers) / 2**20))
        traffic.append((sum(worker.metric("state_written_bytes_total") for worker in workers), soak.input_bytes))
    share = (traffic[-1][0] - traffic[0][0]) / (traffic[-1][1] - traffic[0][1])
    return {"calm state traffic, share of input": round(share, 4), "calm memory of both workers, MiB": memory}


def run(deployment, flags):
    soak = Soak(deployment, flags.streams, flags.seed, source_of(FIRST))
    inherited, warmed_again = upgrade(soak)
    print(f"upgraded, with {len(inherited)} changes open", file=sys.stderr, flush=True)
    faults = [*FAULTS, *["command"] * 4]
    faults += soak.chance.choices([*FAULTS], [*FAULTS.values()], k=max(flags.faults - len(faults), 0))
    faults = soak.chance.sample(faults, flags.faults)
    for number, fault in enumerate(faults, 1):
        print(f"{number}/{len(faults)} {fault}, at row {soak.feed.rows:,}", file=sys.stderr, flush=True)
        soak.inflict(fault, EACH)
    figures = calm(soak, max(flags.calm_rows // STEP, 3))
    soak.stop()

    workers, events, pipelines = deployment.workers, deployment.events(), soak.oracle.pipelines
    still_open = {change for pipeline in pipelines.values() for change in pipeline.detector.open_changes()}
    wrong = checks.differences(soak.oracle.events, events) | checks.broken_pairs(events, still_open - inherited)
    wrong["streams that warmed up again"] = warmed_again + sum(len(w.said("warms up again")) for w in workers)
    wrong["events that only a replay found"] = sum(len(worker.said("a replay found")) for worker in workers)
    last = {name: entry[0] for name, entry in checks.stored_streams(deployment).items()}
    wrong["streams whose last state differs"] = sum(last.get(name) != p.snapshot() for name, p in pipelines.items())
    restores = [entry["seconds"] for worker in workers for entry in worker.said("live") if entry.get("streams")]
    return figures | {
        "rows": soak.feed.rows * flags.streams,
        "faults": Counter(faults),
        "commands": soak.commands,
        "kills that landed in a commit": sum(SPRUNG in worker.log for worker in workers),
        "workers that gave up": [w.log.splitlines()[-1][:150] for w in workers if w.process.exitcode == 1],
        "rebuilds, by cause": Counter(e["cause"][:60] for w in workers for e in w.said("discarding")),
        "restore seconds": {"median": statistics.median(restores), "most": max(restores)},
        "events": count(events),
        "muted changes": sum(json.loads(line).get("muted", False) for lines in events.values() for line in lines),
        "changes open at the upgrade": len(inherited),
        "wrong": wrong,
    }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--streams", type=int, default=100, help="at least 20")
    parser.add_argument("--faults", type=int, default=30)
    parser.add_argument("--calm-rows", type=int, default=1500, help="of each stream, after the last fault")
    parser.add_argument("--brokers", type=int, choices=(1, 3), default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, help="keep the workers' logs in this folder")
    flags, started = parser.parse_args(), time.monotonic()
    with JarCluster(flags.brokers) as cluster, tempfile.TemporaryDirectory() as scratch:
        (folder := flags.logs or Path(scratch)).mkdir(parents=True, exist_ok=True)
        with closing(Deployment(cluster, folder)) as deployment:
            result = run(deployment.create(PARTITIONS), flags)
    print(json.dumps(result | {"seconds": round(time.monotonic() - started)}, indent=2))
    sys.exit(any(result["wrong"].values()))


if __name__ == "__main__":
    main()
