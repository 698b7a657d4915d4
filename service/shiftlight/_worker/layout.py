"""The topics that go with each input topic: their names, and the settings that they must have."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import structlog

from shiftlight._errors import InputError, SettingsError, ShiftlightError
from shiftlight._kafka.connection import Connection
from shiftlight._kafka.options import check_name
from shiftlight._kafka.records import Place
from shiftlight._kafka.topics import INPUT_CONFIG, LIMIT, Topic, ensure_topic, grow_topic, remedy
from shiftlight._kafka.writer import MAX_RECORD_BYTES
from shiftlight._worker.options import ServiceOptions

log = structlog.get_logger()

#: The segment that is being written is never compacted, so it is kept small and young.
_STATE = {
    "cleanup.policy": "compact",
    "segment.bytes": str(128 * 2**20),
    "segment.ms": "3600000",
    "delete.retention.ms": "86400000",
}
_REPARTITION = {"cleanup.policy": "delete", LIMIT: str(MAX_RECORD_BYTES)}
#: The least limit of a topic that a worker writes.
LEAST_LIMIT = 4096
#: An event has its stream's name three times, and escapes can make that ten times its bytes. The rest is its least.
_NAME_COPIES, _LEAST_EVENT_BYTES = 10, 2048


@dataclass(frozen=True, slots=True)
class TopicLayout:
    input: str
    partitions: int
    state: str
    #: None for an input of one partition, where no stream can be scattered.
    repartition: Topic | None
    output: str
    dead_letters: str
    #: CloudEvents' name for where the events come from.
    source: str
    #: All of the above, as they were found.
    topics: Mapping[str, Topic] = field(default_factory=dict)

    def limit(self, topic: str) -> int:
        return self.topics[topic].limit if topic in self.topics else 10**6

    def id_of(self, topic: str) -> str | None:
        return self.topics[topic].id if topic in self.topics else None

    def check_name(self, stream: str) -> None:
        """Refuse a stream whose events or state could not be written."""
        topic = min(self.output, self.state, key=self.limit)
        if _LEAST_EVENT_BYTES + _NAME_COPIES * (nbytes := len(stream.encode())) > self.limit(topic):
            raise InputError(
                f"a name of {nbytes:,} bytes is too long for the {LIMIT} of topic {topic}", "max_name_bytes"
            )

    def lanes(self, partition: int) -> list[Place]:
        """What the owner of an input partition reads. The group would balance the two topics by count, not by load."""
        return [Place(self.input, partition), *([Place(self.repartition.name, partition)] if self.repartition else [])]


def check_names(connection: Connection, options: ServiceOptions) -> None:
    kafka = connection.options
    if options.dead_letters in (*kafka.input_topic, kafka.output_topic):
        raise SettingsError(f"dead_letter_topic {options.dead_letters!r} is also an input or the output topic")
    for topic in kafka.input_topic:
        check_name("the repartition topic's name", f"{options.group}.repartition.{topic}")


def prepare_topics(
    connection: Connection, options: ServiceOptions, assumed_limits: Mapping[str, int] | None = None
) -> dict[str, TopicLayout]:
    """By input topic. Creates what is missing, and raises ShiftlightError with the remedy for what is wrong.

    `assumed_limits` stand in for those that the login may not read.
    """

    def written(name: str, config: Mapping[str, str], partitions: int = -1) -> Topic:
        topic = ensure_topic(connection, name, config, partitions)
        topic = replace(topic, assumed_limit=(assumed_limits or {}).get(name, topic.assumed_limit))
        if topic.limit < LEAST_LIMIT:
            _require(connection, topic, LIMIT, "1048588", f"a worker needs at least {LEAST_LIMIT}")
        return topic

    def beside(source: Topic, role: str, config: Mapping[str, str]) -> Topic:
        topic = written(f"{options.group}.{role}.{source.name}", config, source.partitions)
        _match_partitions(connection, topic, source, options.allow_warm_up)
        return topic

    output, letters = written(connection.options.output_topic, {}), written(options.dead_letters, {})
    layouts = {}
    for name in connection.options.input_topic:
        source = ensure_topic(connection, name, INPUT_CONFIG | {"cleanup.policy": "delete"})
        _check_replayable(connection, source, options.snapshot_age)
        state = beside(source, "state", _STATE)
        _require(connection, state, "cleanup.policy", "compact", "anything else deletes state that is in force")
        repartition = beside(source, "repartition", _REPARTITION) if source.partitions > 1 else None
        if repartition:
            _check_replayable(connection, repartition, options.snapshot_age)
        topics = {topic.name: topic for topic in (source, state, repartition, output, letters) if topic}
        origin = f"/shiftlight/{options.group}/{name}"
        layouts[name] = TopicLayout(
            name, source.partitions, state.name, repartition, output.name, letters.name, origin, topics
        )
    return layouts


def _match_partitions(connection: Connection, topic: Topic, source: Topic, allow_warm_up: bool) -> None:
    mismatch = f"topic {source.name} has {source.partitions} partitions and {topic.name} has {topic.partitions}"
    if topic.partitions > source.partitions:
        raise ShiftlightError(f"{mismatch}; they must be equal. To start anew, use another --group")
    if topic.partitions < source.partitions:
        if not allow_warm_up:
            raise ShiftlightError(f"{mismatch}. Streams that moved would warm up again: agree with --allow-warm-up")
        grow_topic(connection, topic.name, source.partitions)


def _check_replayable(connection: Connection, topic: Topic, snapshot_age: float) -> None:
    _require(connection, topic, "cleanup.policy", "delete", "compaction would alter a replay")
    if 0 <= (retention := int(topic.config.get("retention.ms", -1)) / 1000) < 2 * snapshot_age:
        log.warning(
            "a restore may need input that the topic has deleted: lengthen its retention or lower snapshot_age",
            topic=topic.name,
            retention_seconds=retention,
            snapshot_age=snapshot_age,
        )


def _require(connection: Connection, topic: Topic, key: str, value: str, reason: str) -> None:
    if (found := topic.config.get(key, value)) != value:
        command = remedy(connection, f"kafka-configs.sh --alter --topic {topic.name} --add-config {key}={value}")
        raise ShiftlightError(f"topic {topic.name} has {key}={found}, and {reason}. {command}")
