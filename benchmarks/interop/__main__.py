"""Scrape this machine with a real Collector, open 2,000 sockets five times, and report every change that was found.

It needs Go, and Debian's prometheus-node-exporter on the PATH. It exits with 1 if a round of sockets has no event.
"""

import argparse
import json
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, TopicPartition

from benchmarks import pages
from benchmarks.speed.rig import Rig, running
from tests.kafka_broker import running_broker
from tests.kafka_broker.jars import free_ports

SOCKETS, ROUNDS = 2000, 5
#: The columns that count open sockets or files.
SOCKET_COLUMNS = ("node_sockstat_", "node_netstat_Tcp_", "node_filefd_allocated")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.interop", description=__doc__)
    parser.add_argument("--warm-up", type=int, default=300, help="seconds before the first round")
    parser.add_argument("--hold", type=int, default=30, help="seconds that the sockets stay open")
    parser.add_argument("--pause", type=int, default=90, help="seconds after each round")
    flags = parser.parse_args()
    if missing := [name for name in ("go", "prometheus-node-exporter") if not shutil.which(name)]:
        parser.error(f"{' and '.join(missing)} must be on the PATH")
    collector = build_collector()
    with running_broker() as broker, running(broker.bootstrap, "--lateness", "1") as rig, scraping(collector, rig):
        time.sleep(flags.warm_up)
        rounds = []
        for _ in range(ROUNDS):
            began = time.time()
            with open_sockets():
                time.sleep(flags.hold)
            rounds.append((began, time.time()))
            time.sleep(flags.pause)
        rows, rejected = rig.metric("shiftlight_samples_total"), rig.metric("shiftlight_rejected_total")
        print(f"{rows:,.0f} rows; {rejected:,.0f} messages or samples rejected")
        return report(rounds, changes(rig))


def build_collector() -> Path:
    """In a copy of the sources, since Go adds the indirect requirements to them."""
    folder = pages.CACHE / "collector"
    print("Building the Collector, which takes some minutes the first time.", flush=True)
    shutil.copytree(Path(__file__).with_name("collector"), folder, dirs_exist_ok=True)
    subprocess.run(["go", "build", "-mod=mod", "-ldflags=-s", "-o", "collector", "."], cwd=folder, check=True)
    return folder / "collector"


@contextmanager
def scraping(collector: Path, rig: Rig) -> Iterator[None]:
    address = f"127.0.0.1:{free_ports(1)[0]}"
    job = {"job_name": "node", "scrape_interval": "1s", "static_configs": [{"targets": [address]}]}
    config = {
        "receivers": {"prometheus": {"config": {"scrape_configs": [job]}}},
        "exporters": {"kafka": {"brokers": [rig.bootstrap], "metrics": {"topic": rig.input, "encoding": "otlp_proto"}}},
        "service": {
            "telemetry": {"metrics": {"level": "none"}, "logs": {"level": "error"}},
            "pipelines": {"metrics": {"receivers": ["prometheus"], "exporters": ["kafka"]}},
        },
    }
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        (path := Path(folder, "collector.yaml")).write_text(json.dumps(config))
        exporter = ["prometheus-node-exporter", f"--web.listen-address={address}", "--log.level=error"]
        programs = []
        # Debian's build also asks systemd and reads a folder of its own, which a container may not have.
        exporter += ["--no-collector.systemd", "--no-collector.textfile"]
        for command in (exporter, [str(collector), f"--config={path}"]):
            programs.append(stack.enter_context(subprocess.Popen(command)))
            stack.callback(programs[-1].terminate)

        def has_rows() -> bool:
            if ended := [program.args for program in programs if program.poll() is not None]:
                raise RuntimeError(f"{ended[0]!r} exited")
            return rig.metric("shiftlight_samples_total") > 0

        rig.wait("the first row", has_rows, pause=0.5)
        yield


@contextmanager
def open_sockets() -> Iterator[None]:
    """Both ends of connections to a listener of this process."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2 * SOCKETS), hard))
    with ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        for _ in range(SOCKETS // 2):
            stack.enter_context(socket.create_connection(server.getsockname()))
            stack.enter_context(server.accept()[0])
        yield


def changes(rig: Rig) -> list[dict[str, Any]]:
    with closing(Consumer({"bootstrap.servers": rig.bootstrap, "group.id": f"{rig.name}.reader"})) as consumer:
        consumer.assign([TopicPartition(rig.output, 0, 0)])
        events = [
            json.loads(message.value() or b"") for message in consumer.consume(100_000, 10) if not message.error()
        ]
    return [event for event in events if event["type"] == "change"]


def report(rounds: list[tuple[float, float]], found: list[dict[str, Any]]) -> int:
    others, missed = list(found), 0
    for number, (began, ended) in enumerate(rounds, 1):
        own = [change for change in found if began - 1 <= _time(change) <= ended and _names_sockets(change)]
        if own:
            others.remove(own[0])
            print(f"round {number}: after {max(0, _time(own[0]) - began):.0f} s, {_told(own[0])}")
        else:
            missed += 1
            print(f"round {number}: MISSED")
    print(f"{len(others)} other changes, by seconds from the first round:")
    for change in others:
        print(f"  {_time(change) - rounds[0][0]:+.0f} s, {_told(change)}")
    return int(missed > 0)


def _time(change: dict[str, Any]) -> float:
    return datetime.fromisoformat(change["time"]).timestamp()


def _names_sockets(change: dict[str, Any]) -> bool:
    return any(dimension["name"].startswith(SOCKET_COLUMNS) for dimension in change["dimensions"])


def _told(change: dict[str, Any]) -> str:
    return f"{change['severity']}: {change['summary']}"


if __name__ == "__main__":
    sys.exit(main())
