"""One group's topics and workers on a real broker, and ways to look at them from outside."""

import json
import multiprocessing
import os
import re
import tempfile
import time
import urllib.error
import urllib.request
import uuid
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import psutil
from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType
from prometheus_client.parser import text_string_to_metric_families

from tests.integration.launcher import SHOW_STACKS, launch
from tests.kafka_broker.broker import QUIET

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["tests.integration.preload"])
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
WINDOW = 50
PATIENCE = 150
#: A broker's default minimum for the session, and a transaction timeout to match.
QUICK = {"session.timeout.ms": 6000, "heartbeat.interval.ms": 300, "transaction.timeout.ms": 10_000}


class Worker:
    """A real `shiftlight` process."""

    def __init__(self, arguments, log_path, trap=None, environment=None, output_path=None):
        self._log_path, self._awaited = log_path, False
        paths = (output_path or log_path, log_path)
        for path in paths:
            path.write_bytes(b"")
        self.process = FORKS.Process(target=launch, args=(arguments, trap, environment or {}, *paths), daemon=True)
        self.process.start()

    @property
    def log(self):
        return self._log_path.read_text(errors="replace")

    def said(self, event):
        """The log's entries whose message holds this text."""
        entries = (json.loads(line) for line in self.log.splitlines(True) if re.fullmatch(r"\{.*\}\n", line))
        return [entry for entry in entries if event in entry["event"]]

    def get(self, path):
        """The status and the body; (0, "") while nothing listens."""
        try:
            (port,) = [c.laddr.port for c in psutil.Process(self.process.pid).net_connections() if c.status == "LISTEN"]
        except (ValueError, psutil.Error):
            return 0, ""
        try:
            with DIRECT.open(f"http://127.0.0.1:{port}{path}", timeout=30) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""
        except OSError:
            return 0, ""

    def ready(self):
        return self.get("/readyz")[0] == 200

    def samples(self, name):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples if sample.name == f"shiftlight_{name}"]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name) if labels.items() <= sample.labels.items())

    def holds(self, topic):
        return {int(s.labels["partition"]) for s in self.samples("consumer_lag") if s.labels["topic"] == topic}

    @property
    def failed(self):
        """Whether it has stopped with an error that nobody waited for."""
        return self.process.exitcode in (1, 2) and not self._awaited

    def exited(self):
        self._awaited = True
        self.process.join(PATIENCE)
        return self.process.exitcode

    def refusal(self):
        """The last words of a worker that stops by itself."""
        assert self.exited() == 1, self.log
        assert "Traceback" not in self.log
        return self.log.splitlines()[-1]

    def last_words(self):
        """For a test that fails: the end of the log, and if it still runs, its lag and where each thread stands."""
        log = self.log
        if self.process.is_alive():
            self.signal(SHOW_STACKS)
        lags = [(sample.labels, sample.value) for sample in self.samples("consumer_lag")]
        return f"--- exit {self.process.exitcode}, lags {lags}\n{log[-4000:]}{self.log[len(log) :]}"

    def signal(self, number):
        os.kill(self.process.pid, number)

    def stop(self):
        self.process.terminate()
        assert self.exited() == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.join()


class Deployment:
    def __init__(self, broker, folder):
        self.broker, self.folder = broker, folder
        self.group = f"t{uuid.uuid4().hex[:10]}"
        self.input, self.output = f"{self.group}.in", f"{self.group}.out"
        self.state, self.dead_letters = f"{self.group}.state.{self.input}", f"{self.group}.rejected"
        self.workers = []
        #: Whether the caller restarts workers that stop with an error, so that one need not end a wait.
        self.supervised = False
        self._settings = {"bootstrap.servers": broker.bootstrap, "logger": QUIET, "reconnect.backoff.max.ms": 500}
        # The admin client would do, but it can abort the process when a group's coordinator goes away.
        self._onlooker = Consumer(self._settings | {"group.id": self.group, "enable.auto.commit": False})
        self._undelivered = []
        self.producer = Producer(
            self._settings
            | {"partitioner": "murmur2_random", "enable.idempotence": True, "message.max.bytes": 2**26}
            | {"delivery.report.only.error": True, "on_delivery": lambda error, _: self._undelivered.append(error)}
        )

    def create(self, partitions, config=None):
        self.broker.create_topic(self.input, partitions, config)
        self.broker.create_topic(self.output)
        return self

    def close(self):
        for worker in self.workers:
            worker.kill()
        self._onlooker.close()

    def start(self, *flags, trap=None, name=None, properties=None, environment=None, window=WINDOW, source=None):
        """A worker with a `name` takes the place of the last of that name at once, with no timeout.

        `source` is the folder of another release.
        """
        environment = (environment or {}) | ({"PYTHONPATH": str(source)} if source else {})
        command = ["serve", "--bootstrap", self.broker.bootstrap, "--listen", "127.0.0.1:0"]
        command += ["--group", self.group, "--input-topic", self.input, "--output-topic", self.output]
        command += [
            *(["--window", str(window)] if window else []),
            *(["--worker-id", name] if name else []),
            *map(str, flags),
        ]
        for key, value in (QUICK | ({"group.instance.id": name} if name else {}) | (properties or {})).items():
            command += ["-X", f"{key}={value}"]
        self.workers.append(Worker(command, self.folder / f"worker-{len(self.workers)}.log", trap, environment))
        return self.workers[-1]

    def command(self, name, *arguments, trap=None):
        """One of the operator's commands, begun."""
        arguments = [name, *arguments, "--bootstrap", self.broker.bootstrap, "--group", self.group]
        return Worker(arguments, self.folder / f"{name}-{uuid.uuid4().hex[:6]}.log", trap)

    def grant_least_rights(self):
        """Gives a JarBroker's user what a worker cannot do without."""
        rights = [
            (ResourceType.TOPIC, self.input, AclOperation.READ),
            (ResourceType.TOPIC, self.output, AclOperation.WRITE),
            (ResourceType.TOPIC, self.dead_letters, AclOperation.WRITE),
            *(
                (ResourceType.TOPIC, f"{self.group}.{role}.", operation)
                for role in ("state", "repartition")
                for operation in (AclOperation.READ, AclOperation.WRITE)
            ),
            (ResourceType.GROUP, self.group, AclOperation.READ),
            (ResourceType.TRANSACTIONAL_ID, f"{self.group}.", AclOperation.WRITE),
        ]
        user, prefixed = f"User:{self.broker.user}", ResourcePatternType.PREFIXED
        acls = [AclBinding(kind, name, prefixed, user, "*", to, AclPermissionType.ALLOW) for kind, name, to in rights]
        for granted in self.broker.admin.create_acls(acls).values():
            granted.result()

    def start_with_login(self, *flags):
        login = {"security.protocol": "sasl_plaintext", "sasl.mechanism": "PLAIN", "sasl.username": self.broker.user}
        secret = {"SHIFTLIGHT_KAFKA_SASL_PASSWORD": self.broker.password}
        return self.start("--bootstrap", self.broker.sasl_bootstrap, *flags, properties=login, environment=secret)

    def send_rows(self, rows, stream="s"):
        for row in range(rows):
            self.send(json.dumps({"x": row % 3}), stream)
        self.flush()

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            if time.monotonic() > deadline or (not self.supervised and any(worker.failed for worker in self.workers)):
                if result := condition():
                    break
                logs = "\n".join(worker.last_words() for worker in self.workers)
                raise AssertionError(f"the condition was not met\n{logs}")
            time.sleep(0.1)
        return result

    def send(self, value, key=None, topic=None, **named):
        self.producer.produce(topic or self.input, value, key, **named)

    def flush(self):
        assert not self.producer.flush(PATIENCE)
        assert not self._undelivered

    def ends(self, topic):
        """By partition; empty if there is no such topic."""
        found = self.broker.admin.list_topics(timeout=PATIENCE).topics.get(topic)
        if not found or not found.partitions:
            return {}
        return self.broker.ends(topic, found.partitions)

    def caught_up(self, topic=None):
        try:
            ends = self.ends(topic := topic or self.input)
            committed = self._onlooker.committed([TopicPartition(topic, partition) for partition in ends], 5)
            return {place.partition: place.offset for place in committed} == ends
        except KafkaException:  # a broker that has just started is still loading
            return False

    def read(self, topic, isolation="read_committed", *, patient=True):
        """A `patient` reader waits for open transactions: a commit is confirmed before its records can be read."""
        settings = {"group.id": "reader", "enable.auto.commit": False, "enable.partition.eof": True}
        unfinished, messages = self.ends(topic), []
        with closing(
            Consumer(self._settings | settings | {"isolation.level": isolation, "fetch.wait.max.ms": 10})
        ) as c:
            c.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unfinished])
            while unfinished:
                message = c.poll(PATIENCE)
                if message.error() is None:
                    messages.append(message)
                elif message.error().code() == KafkaError._PARTITION_EOF and (
                    not patient or message.offset() >= unfinished.get(message.partition(), 0)
                ):
                    unfinished.pop(message.partition(), None)
        return messages

    def events(self, isolation="read_committed", *, patient=True):
        return by_stream(message.value().decode() for message in self.read(self.output, isolation, patient=patient))

    def stored(self):
        """The last value of each state record that is not deleted, by partition and key."""
        last = {(message.partition(), message.key()): message.value() for message in self.read(self.state)}
        return {place: value for place, value in last.items() if value is not None}

    def finish(self, expected):
        """Wait for the end of the input, stop the workers, and require exactly these events and no fault."""
        self.wait(lambda: self.caught_up() and count(self.events()) >= count(expected))
        for worker in self.workers:
            if worker.process.exitcode is None:
                worker.stop()
        assert self.events() == expected
        for worker in self.workers:
            assert not re.search("warms up again|a replay found|still needed|Traceback", worker.log), worker.log


def by_stream(lines):
    events = defaultdict(list)
    for line in lines:
        events[json.loads(line)["stream"]].append(line)
    return dict(events)


def count(events):
    return sum(map(len, events.values()))


def detect(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        events = Path(folder, "events")
        run = Worker(["detect", *arguments], Path(folder, "log"), output_path=events)
        assert run.exited() == 0, run.log
        return by_stream(events.read_text().splitlines())
