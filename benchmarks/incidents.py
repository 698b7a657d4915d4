"""`shiftlight notify` under a storm and under kills, against real Kafka and a real Alertmanager.

python -m benchmarks.incidents storm [--streams 10000]
python -m benchmarks.incidents soak [--rounds 24] [--seed 0]
"""

import argparse
import json
import random
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import psutil

from tests.deploy.programs import address_of
from tests.deploy.receivers import alertmanager, webhook
from tests.incidents.events import change, settled
from tests.incidents.notifiers import Notifier, incidents, publish
from tests.integration.deployment import Deployment, Worker
from tests.kafka_broker import running_broker
from tests.web.samples import get

COLUMNS = ["latency_ms", "errors", "queue", "disk", "cpu", "memory"]
STREAMS = [f"{family}-{number}" for family in ("web", "db", "cache") for number in range(8)]


def storm(deployment, hook, receivers, streams):
    """With the default waits. The same storm comes three times, to show that memory is given back."""
    notifier = Notifier(deployment, *receivers, gather_seconds=8)
    deployment.wait(notifier.ready)
    process = psutil.Process(notifier.process.pid)
    before = process.memory_info().rss
    print("| Changes | Incidents | First notice | All notices | CPU | Memory added |\n|---|---|---|---|---|---|")
    for row, kinds in enumerate((1, 1, 1, streams // 20)):
        hook.bodies.clear()
        shares = {f"column{n}": 0.04 for n in range(9)}
        changes = [change(f"host-{n}", {f"c{n % kinds}": 0.64} | shares, time.time(), row=row) for n in range(streams)]
        cpu, began = sum(process.cpu_times()[:2]), time.monotonic()
        publish(deployment, *changes)
        deployment.wait(lambda: hook.bodies)
        first = time.monotonic() - began
        deployment.wait(lambda: sum(body["stream_count"] for body in hook.bodies) >= streams)
        assert len(hook.bodies) == kinds
        spent, added = sum(process.cpu_times()[:2]) - cpu, (process.memory_info().rss - before) / 2**20
        print(f"| {streams:,} | {kinds:,} | {first:.1f} s | {time.monotonic() - began:.1f} s |", end=" ")
        print(f"{spent:.1f} s | {added:.0f} MiB |", flush=True)
        publish(deployment, *map(settled, changes))
        deployment.wait(lambda kinds=kinds: len(hook.bodies) == 2 * kinds)


def soak(deployment, hook, receivers, rounds, seed):
    """In each round a family of streams fails and recovers, while something is killed and a command is sent."""
    chance, noise, start, sent = random.Random(seed), np.random.default_rng(seed), time.time(), 0
    starters = {f"worker-{n}": lambda n=n: deployment.start(name=f"w{n}", window=None) for n in range(2)}
    starters |= {f"notify-{n}": lambda: Notifier(deployment, *receivers) for n in range(2)}
    running, done = {name: begin() for name, begin in starters.items()}, Counter()
    deployment.wait(lambda: all(each.ready() for each in running.values()))

    def send(count, family=None, column=0):
        nonlocal sent
        for stream in STREAMS:
            rows = 40 + noise.uniform(-1, 1, size=(count, len(COLUMNS)))
            rows[:, column] += 200 * (stream.partition("-")[0] == family)
            for index, row in enumerate(rows.tolist(), start=sent):
                values = dict(zip(COLUMNS, row, strict=True))
                deployment.send(json.dumps({"stream": stream, "time": start + 10 * index, "values": values}), stream)
        sent += count
        deployment.flush()

    def kill():
        time.sleep(chance.uniform(0, 2))
        running[name := chance.choice(list(running))].kill()
        running[name] = starters[name]()
        done[f"kills of {name.partition('-')[0]}"] += 1

    def command(*words):
        flags = ["--bootstrap", deployment.broker.bootstrap, "--group", deployment.group]
        sender = Worker([*words, *flags], deployment.folder / "command.log")
        # A worker that was just killed may not reply in time, and applies the command when it is back.
        assert sender.exited() == 0 or sender.said("The command is stored"), sender.log
        done[words[0]] += 1

    def events():
        return [json.loads(line) for lines in deployment.events().values() for line in lines]

    send(300)
    for _ in range(rounds):
        family, order = chance.choice(["web", "db", "cache"]), chance.choice(["mute", "reset", None, None])
        deployment.wait(deployment.caught_up)
        if order == "mute":
            command("mute", f"{family}-*", "--for", "1y")
        hook.status = chance.choice([200, 200, 503])
        send(20, family, chance.randrange(len(COLUMNS)))
        kill()
        deployment.wait(deployment.caught_up)
        if order == "reset":
            command("reset", f"{family}-1")
        send(chance.randrange(150, 300))
        kill()
        if order == "mute":
            command("unmute", f"{family}-*")
    hook.status = 200
    send(3000)
    deployment.wait(deployment.caught_up)

    def is_over():
        kinds, last = Counter(event["type"] for event in events()), {n["id"]: n for n in incidents(deployment)}
        heard = [id for notice in last.values() for id in notice["changes"] if notice["state"] == "resolved"]
        wanted = {event["id"] for event in events() if event["type"] == "change" and not event["muted"]}
        return kinds["change"] == kinds["settled"] and wanted <= set(heard) and (heard, wanted, kinds["change"])

    heard, wanted, changes = deployment.wait(is_over)
    assert sorted(heard) == sorted(wanted), "a change is in two incidents, or a muted one is in any"
    published, states = incidents(deployment), defaultdict(list)
    for notice in published:
        states[notice["id"]].append(notice["state"])
    assert all(each == ["open"] * (len(each) - 1) + ["resolved"] and len(each) > 1 for each in states.values())
    records = set(map(json.dumps, published))
    assert len(records) == len(published), "a notice was published twice"
    deployment.wait(lambda: set(map(json.dumps, hook.bodies)) == records)
    deployment.wait(lambda: json.loads(get(f"{receivers[-1]}/api/v2/alerts")[1]) == [])
    print(f"{dict(done)}: {changes} changes, {changes - len(wanted)} of them muted, made {len(states)} incidents.")
    print(f"None was lost or opened twice. Of {len(records)} posts, {len(hook.bodies) - len(records)} were repeated.")
    return set(states)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", choices=["storm", "soak"])
    for flag, default in (("--streams", 10_000), ("--rounds", 24), ("--seed", 0)):
        parser.add_argument(flag, type=int, default=default)
    flags = parser.parse_args()
    with ExitStack() as stack:
        enter = stack.enter_context
        folder, hook, pager = Path(enter(tempfile.TemporaryDirectory())), enter(webhook()), enter(webhook())
        quiet = enter(ExitStack())
        manager = address_of(enter(alertmanager(folder, pager.url)))
        stack.callback(quiet.enter_context, redirect_stdout(StringIO()))  # Alertmanager's log, as it ends
        deployment = enter(closing(Deployment(enter(running_broker()), folder))).create(4)
        receivers = ["--min-severity", "minor", "--webhook", hook.url, "--alertmanager", f"http://{manager}"]
        if flags.run == "storm":
            storm(deployment, hook, receivers, flags.streams)
        else:
            ids = soak(deployment, hook, receivers, flags.rounds, flags.seed)
            assert ids == {body["groupLabels"]["incident"] for body in pager.bodies}, "Alertmanager missed an incident"


if __name__ == "__main__":
    main()
