"""One partition's protocol against lists and a dict in place of Kafka."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.options import IngestOptions
from shiftlight._kafka.records import Batch, Log
from shiftlight._kafka.topics import Topic
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters, Tuning
from shiftlight._pipeline import Pipeline
from shiftlight._worker.commands import Command
from shiftlight._worker.context import Context
from shiftlight._worker.controls import Commands
from shiftlight._worker.input_partition import InputPartition
from shiftlight._worker.layout import TopicLayout
from shiftlight._worker.merge_partition import MergePartition
from shiftlight._worker.options import ServiceOptions
from shiftlight._worker.room import Room
from shiftlight._worker.settings import ReplaySettings

TOPICS = ("in", "repartition", "state", "out", "rejected")
PARAMETERS = Parameters(window=50)
SETTINGS = ReplaySettings(Tuning(PARAMETERS), IngestOptions(), Limits(), 1)


@dataclass
class Message:
    _offset: int
    _key: bytes | None
    _value: bytes | None

    def offset(self):
        return self._offset

    def key(self):
        return self._key

    def value(self):
        return self._value

    def headers(self):
        return None

    def timestamp(self):
        return 1, 1_767_225_600_000


@dataclass
class Rig:
    """`start` plays a restore, and so a crash of whatever ran before it."""

    settings: ReplaySettings = SETTINGS
    lane: int = 0
    index: int = 0
    budget: int = 2**24
    room: bool = True
    topic_id: str | None = None
    limit: int = 10**6
    log: list = field(default_factory=list)
    log_start: int = 0
    state: dict = field(default_factory=dict)
    committed: int | None = None
    topics: dict = field(default_factory=lambda: defaultdict(list))
    counts: Counter = field(default_factory=Counter)
    crashes: Counter = field(default_factory=Counter)
    state_bytes: int = 0
    commands: Commands = field(default_factory=Commands)
    given: int = 0
    #: By command's id, the streams that it matched.
    obeyed: dict = field(default_factory=dict)

    def append(self, messages):
        """Pairs of value and key, or longer tuples that begin so."""
        self.log += [Message(len(self.log) + step, key, value) for step, (value, key, *_) in enumerate(messages)]
        return self

    def give(self, type, target, start=0, end=0):
        """The partition applies it at its next `read`."""
        self.commands.add(self.given, Command(type=type, id=str(self.given), target=target, start=start, end=end))
        self.given += 1
        return self

    def start(self, **options):
        partitions = self.settings.partitions
        repartition = Topic("repartition", partitions, {}) if partitions > 1 else None
        topics = {name: Topic(name, partitions, {}, self.topic_id, self.limit) for name in TOPICS}
        layout = TopicLayout("in", partitions, "state", repartition, "out", "rejected", "/source", topics)
        context = Context(
            layout, self.settings, ServiceOptions(**options), self.budget, self._admit, self.commands.after
        )
        found = Log(self.log_start, len(self.log), self.committed)
        self.partition = (InputPartition, MergePartition)[self.lane](context, self.index, dict(self.state), found)
        self.worker = Room(self.settings.limits, lambda: [self.partition.streams])
        self.worker.restored()
        self.write(self.partition.opening(), self.partition.published)
        self.partition.opened()
        return self

    def crash(self):
        """At most 8 times at one offset, or random crashes could keep a long replay from ever ending."""
        self.crashes[self.committed] += 1
        return self.start() if self.crashes[self.committed] <= 8 else self

    def read(self, most=None, now=0, seconds=float("inf")):
        self.partition.obey()
        start = self.partition.position
        end = min(len(self.log), start + (most or len(self.log)))
        self.partition.take(Batch(self.log[start:end], end), now, seconds)
        return self

    def commit(self, *, staged=False, aborted=False, seconds=float("inf")):
        """`staged` commits the chunks ahead; `aborted` fails the last transaction."""
        partition = self.partition
        records = list(partition.chunks(seconds))
        if staged:
            self.write(records, partition.published)
            records = []
        records += partition.closing()
        if not aborted:
            self.write(records, partition.position)
            outbox = partition.committed()
            self.obeyed |= {command.id: names for command, names in outbox.obeyed}
            self.counts += outbox.faults + outbox.rejected + Counter(rows=outbox.rows)
        return self

    def run(self, **options):
        return self.start(**options).read().commit()

    def snapshot_all(self):
        self.partition.tick(float("inf"), 0)
        return self.commit()

    def write(self, records, position):
        assert position >= (self.committed or 0)
        self.committed = position
        for record in records:
            assert record.nbytes <= self.limit
            if record.topic != "state":
                self.topics[record.topic].append(record)
            elif record.value is None:
                self.state.pop(record.key, None)
            else:
                self.state[record.key] = record.value
                self.state_bytes += len(record.value)

    @property
    def head(self):
        return json.loads(self.state[bytes([2, self.lane, 0])])

    @property
    def events(self):
        found = defaultdict(list)
        for record in self.topics["out"]:
            found[record.key.decode()].append(record.value.decode())
        return dict(found)

    def rows(self):
        return {name: held.pipeline.detector.status().rows for name, held in self.partition.streams.held.items()}

    def report(self):
        return dict(self.partition.streams.take_unreported(1000))

    def _admit(self, name, nbytes):
        if not self.room:
            Limits(max_state_bytes=1).check("max_state_bytes", nbytes)
        self.worker.admit(name, nbytes)


def uninterrupted(messages, parameters=PARAMETERS):
    """By stream, the events and the last snapshot of these messages, with no protocol at all."""
    decoder, pipelines = Decoder(IngestOptions(), Limits()), {}
    for message in messages:
        for name, item in decoder.decode(message.value, message.key, None, "in", 1):
            if name not in pipelines:
                pipelines[name] = Pipeline(name, parameters, IngestOptions(), Limits())
            pipelines[name].add(item)
    events = {name: [f.event.model_dump_json() for f in pipeline.flush()] for name, pipeline in pipelines.items()}
    return {name: found for name, found in events.items() if found}, {n: p.snapshot() for n, p in pipelines.items()}
