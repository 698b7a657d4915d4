"""Two workers, their feed, and what befalls them."""

import json
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from benchmarks.soak.checks import Oracle
from benchmarks.soak.feed import INTERVAL, STEP, Feed, is_keyed
from tests.integration.launcher import COMMIT_STEPS, SPRUNG

PARTITIONS = 6
FAULTS = {"kill": 7, "kill in a commit": 7, "stop": 2, "third worker": 3, "pause": 2, "leader kill": 3, "command": 6}
COMMANDS = ("mute", "expect", "reset", "forget", "unmute")
TIMEOUTS = {"session.timeout.ms": 6000, "transaction.timeout.ms": 10_000}


class Soak:
    def __init__(self, deployment, streams, seed, old_source):
        self.deployment, self.chance, self.feed = deployment, random.Random(seed), Feed(streams, seed)
        self.oracle, self.change_every, self.input_bytes, self.commands = None, 2000, 0, Counter()
        deployment.supervised = True  # the old release stops when it meets the new one's state
        #: The release that each worker runs; None is this one.
        self.sources = dict.fromkeys("ab", old_source)
        self.workers = {name: self.start(name) for name in "ab"}
        self.settle()

    def start(self, name=None, trap=None):
        cluster = self.deployment.broker
        return self.deployment.start(
            *("--bootstrap", cluster.tls_bootstrap),
            name=name,
            trap=trap,
            properties=TIMEOUTS | cluster.tls_properties,
            window=None,
            source=self.sources.get(name),
        )

    def send(self, steps):
        for _ in range(steps):
            messages = self.feed.step(self.change_every)
            for name, value in messages:
                where = {"key": name} if is_keyed(name) else {"partition": self.feed.rows // STEP % PARTITIONS}
                self.deployment.send(value, **where)
                self.input_bytes += len(value)
            self.deployment.flush()
            if self.oracle:
                self.oracle.take(messages)

    def inflict(self, fault, steps, name=None):
        """Sends `steps` of the feed while it does so."""
        name = name or self.chance.choice("ab")
        if fault == "command":
            self._command(name)
        elif fault == "kill in a commit":
            self.workers[name].kill()
            self.workers[name] = self.start(name, (self.chance.choice(COMMIT_STEPS), "SIGKILL"))
        with ThreadPoolExecutor(1) as thread:
            sending = thread.submit(self.send, steps)
            time.sleep(self.chance.random())
            self._strike(fault, self.workers[name], sending)
            self.revive()
            sending.result()
        self.settle()

    def upgrade(self, steps):
        """One worker is killed, so that its successor has rows to replay, and then the other is stopped."""
        for name, fault in zip("ab", ("kill", "stop"), strict=True):
            self.sources[name] = None
            self.inflict(fault, steps, name)

    def begin_oracle(self):
        self.stop()
        self.oracle = Oracle(self.deployment)
        self.settle()

    def stop(self):
        """Once every stream has all its rows. A merge lets its last pieces go a few seconds after they come."""
        self.drain()
        self.deployment.wait(lambda: len(self.statuses()) == len(self.feed.names))
        before = None
        while before != (before := sorted((s["stream"], s["rows"]) for s in self.statuses())):
            time.sleep(5)
        for worker in self.workers.values():
            worker.stop()

    def settle(self):
        self.deployment.wait(lambda: self.revive() or all(worker.ready() for worker in self.workers.values()))

    def revive(self):
        """As a supervisor would."""
        for name, worker in self.workers.items():
            if worker.process.exitcode is not None:
                worker.exited()
                self.workers[name] = self.start(name)

    def drain(self):
        self.deployment.wait(lambda: self.revive() or self.deployment.caught_up())

    def statuses(self):
        return [status for w in self.workers.values() for status in json.loads(w.get("/api/streams")[1] or "[]")]

    def _strike(self, fault, victim, sending):
        deployment = self.deployment
        if fault == "kill":
            victim.kill()
        elif fault == "kill in a commit":
            sending.result()
            deployment.wait(lambda: SPRUNG in victim.log or deployment.caught_up())
            victim.kill()
        elif fault == "stop":
            victim.stop()
        elif fault == "third worker":
            third = self.start()
            deployment.wait(lambda: third.said("restoring"))
            time.sleep(self.chance.random())
            self.chance.choice([third.stop, third.kill])()
        elif fault == "pause":
            victim.signal(signal.SIGSTOP)
            time.sleep(self.chance.uniform(7, 10))
            victim.signal(signal.SIGCONT)
        elif fault == "leader kill":
            deployment.wait(deployment.broker.in_sync)
            topic = self.chance.choice(
                [deployment.input, deployment.state, "__consumer_offsets", "__transaction_state"]
            )
            leader = deployment.broker.leader(topic, self.chance.randrange(3))
            leader.kill()
            if len(deployment.broker.nodes) > 1:
                sending.result()  # which needs a new leader for each of its partitions
            leader.start()

    def _command(self, victim):
        """A worker is killed while the command is in flight. The feed rests, so that the oracle knows its row."""
        command = COMMANDS[self.commands.total() % len(COMMANDS)]
        keyed = {name: pipeline for name, pipeline in self.oracle.pipelines.items() if is_keyed(name)}
        changes = [change for pipeline in keyed.values() for change in pipeline.detector.open_changes()]
        changing = [name for name, p in keyed.items() if p.detector.open_changes() and name[-1] not in "23"]
        target = {
            "expect": self.chance.choice(changes or ["none"]),
            "reset": self.chance.choice(changing or ["s4"]),
            "forget": self.chance.choice(changing or ["s5"]),
        }.get(command, "s*[23]")
        window, flags = (), []
        if command == "mute":
            start, seconds = self.feed.now + 20 * INTERVAL, self.chance.choice([200, 20_000]) * INTERVAL
            window, flags = (start * 10**9, (start + seconds) * 10**9), ["--from", start, "--for", f"{seconds}s"]
        self.drain()
        giving = self.deployment.command(command, target, *flags)
        time.sleep(self.chance.random() * 0.6)
        self.workers[victim].kill()
        self.settle()
        assert giving.exited() == 0 or "The command is stored" in giving.log or target == "none", giving.log
        self.oracle.obey(command, target, *window)
        self.commands[command] += 1
