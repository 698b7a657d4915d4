"""Runs the real command line in a forked process, perhaps with a trap set.

A trap is a point and an action. The point is a step of the first commit that publishes an event, or lies in a restore,
a replay or a revocation. The action is a signal's name, which the worker sends itself, or a path, which it waits for.
The points `stall`, `blocked` and `impatient` only shorten a timer, `memory` caps the memory, `budget`
shrinks the transactions, `stuck` halts the first fetcher, and `refused` fails the first producer's commits.
"""

import faulthandler
import os
import resource
import signal
import sys
import time
from pathlib import Path

from shiftlight._cli import main
from shiftlight._kafka import reader, stored, survey
from shiftlight._kafka.connection import Connection
from shiftlight._kafka.group import ConsumerGroup
from shiftlight._kafka.writer import RebalancingError, Writer
from shiftlight._worker import loop, operator, worker
from shiftlight._worker.partition import Partition

COMMIT_STEPS = ("chunk", "event", "manifest", "head", "offsets", "commit")
MEMORY_CAP = 1536 * 2**20
SMALL_BUDGET = 2**20
#: A worker that does not know this signal ignores it.
SHOW_STACKS = signal.SIGURG
SPRUNG = "the trap sprang"


class Trap:
    def __init__(self, point, action):
        self.point, self.action = point, action
        self.armed = False

    def passing(self, point):
        if point != self.point:
            return
        print(SPRUNG, file=sys.stderr, flush=True)
        if self.action.startswith("SIG"):
            self.point = None
            os.kill(os.getpid(), signal.Signals[self.action])
        while not self.action.startswith("SIG") and not Path(self.action).exists():
            time.sleep(0.05)


class TrappedProducer:
    def __init__(self, producer, trap, output):
        self._producer, self._trap, self._output = producer, trap, output

    def __getattr__(self, name):
        return getattr(self._producer, name)

    def _after(self, step):
        if self._trap.armed and step == self._trap.point:
            self._producer.flush()
            self._trap.passing(step)

    def produce(self, topic, value, key, *rest, **named):
        self._producer.produce(topic, value, key, *rest, **named)
        if topic == self._output:
            self._after("event")
        elif ".state." in topic:
            self._after(("head", "manifest", "chunk")[key[2]])

    def send_offsets_to_transaction(self, *arguments):
        self._producer.send_offsets_to_transaction(*arguments)
        self._after("offsets")

    def commit_transaction(self, *arguments):
        self._producer.commit_transaction(*arguments)
        self._after("commit")


def around(owner, name):
    """Replace `owner.name` by the decorated function, which gets the original as its first argument."""
    original = getattr(owner, name)
    return lambda wrapper: setattr(owner, name, lambda *arguments: wrapper(original, *arguments))


def set_trap(trap):
    if trap.point == "commit" and not trap.action.startswith("SIG"):
        # While it waits there, a static member could not answer the rebalance that it forces when it starts.
        ConsumerGroup._force_rebalance = lambda *_: None

    @around(Connection, "producer")
    def _(producer, connection, defaults):
        return TrappedProducer(producer(connection, defaults), trap, connection.options.output_topic)

    @around(Writer, "commit")
    def _(commit, writer, records, *rest):
        trap.armed = any(record.topic == writer._connection.options.output_topic for record in records)
        commit(writer, records, *rest)
        if all(".state." in record.topic and record.key[2] == 2 for record in records):
            trap.passing("staging")

    @around(ConsumerGroup, "_on_revoke")
    def _(revoke, *arguments):
        trap.passing("revoke")
        revoke(*arguments)

    @around(stored, "_read")
    def _(read, *arguments):
        trap.passing("restore")
        return read(*arguments)

    @around(Partition, "take")
    def _(take, partition, batch, *rest):
        replaying = partition.phase == "replaying" and batch.messages
        take(partition, batch, *rest)
        if replaying:
            trap.passing("replay")


def stick_first_fetcher():
    reader.STUCK_SECONDS, first = 1, []

    @around(reader.Reader, "_aim")
    def _(aim, self, positions):
        if any(place.topic.endswith(".in") for place in positions):
            first.append(self)
        aim(self, positions)
        if first and self is first[0]:
            self._consumer.pause(self._consumer.assignment())


def refuse_first_writer():
    loop.STALL_SECONDS, writers = 8, []

    @around(Writer, "commit")
    def _(commit, writer, records, offsets, membership):
        writers.append(writer)
        if writer is writers[0] and any(offset.position for offset in offsets.values()):
            raise RebalancingError
        commit(writer, records, offsets, membership)


def launch(arguments, trap, environment, output, log):
    for name in [name for name in os.environ if name.startswith("SHIFTLIGHT_")]:
        del os.environ[name]
    os.environ.update(environment)
    for descriptor, path in ((1, output), (2, log)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    if "PYTHONPATH" in environment:  # another release
        os.execv(sys.executable, [sys.executable, "-m", "shiftlight", *map(str, arguments)])
    faulthandler.register(SHOW_STACKS, 2)
    if trap:
        point, action = trap
        set_trap(Trap(point, str(action)))
        if point == "staging":
            worker.BUDGET = 4096
        if point == "budget":
            worker.BUDGET = SMALL_BUDGET
        if point == "stall":
            stored.STALL_SECONDS = 2
        if point == "blocked":
            survey.BLOCKED_SECONDS = 0.5
        if point == "impatient":
            operator.WAIT_SECONDS = 0.5
        if point == "stuck":
            stick_first_fetcher()
        if point == "refused":
            refuse_first_writer()
        if point == "memory":
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    sys.argv = ["shiftlight", *map(str, arguments)]
    sys.exit(main())
