"""The topics that go with each input topic: their names, and the settings that they must have."""

from dataclasses import dataclass

import structlog

from shiftlight._errors import SettingsError, ShiftlightError
from shiftlight._kafka.connection import Connection
from shiftlight._kafka.options import check_name
from shiftlight._kafka.records import Place
from shiftlight._kafka.topics import INPUT_CONFIG, Topic, ensure_topic, grow_topic
from shiftlight._kafka.writer import MAX_RECORD_BYTES
from shiftlight._worker.options import ServiceOptions
from shiftlight._worker.store import CHUNK_BYTES

log = structlog.get_logger()

#: The segment that is being written is never compacted, so it is kept small and young.
_STATE = {
    "cleanup.policy": "compact",
    "segment.bytes": str(128 * 2**20),
    "segment.ms": "3600000",
    "delete.retention.ms": "86400000",
}
_REPARTITION = {"cleanup.policy": "delete", "max.message.bytes": str(MAX_RECORD_BYTES)}


@dataclass(frozen=True, slots=True)
class Layout:
    input: str
    partitions: int
    state: str
    #: None for an input of one partition, where no stream can be scattered.
    repartition: Topic | None
    output: str
    dead_letters: str
    #: CloudEvents' name for where the events come from.
    source: str

    def lanes(self, partition: int) -> list[Place]:
        """What the owner of an input partition reads. The group would balance the two topics by count, not by load."""
        return [Place(self.input, partition), *([Place(self.repartition.name, partition)] if self.repartition else [])]


def check_names(connection: Connection, options: ServiceOptions) -> None:
    kafka = connection.options
    if options.dead_letters in (*kafka.input_topic, kafka.output_topic):
        raise SettingsError(f"dead_letter_topic {options.dead_letters!r} is also an input or the output topic")
    for topic in kafka.input_topic:
        check_name("the repartition topic's name", f"{options.group}.repartition.{topic}")


def prepare_topics(connection: Connection, options: ServiceOptions) -> dict[str, Layout]:
    """By input topic. Creates what is missing, and raises ShiftlightError with the remedy for what is wrong."""
    for name in (connection.options.output_topic, options.dead_letters):
        ensure_topic(connection, name, {})
    return {topic: _prepare(connection, options, topic) for topic in connection.options.input_topic}


def _prepare(connection: Connection, options: ServiceOptions, name: str) -> Layout:
    def beside(role: str, config: dict[str, str]) -> Topic:
        topic = ensure_topic(connection, f"{options.group}.{role}.{name}", config, source.partitions)
        _match_partitions(connection, topic, source, options.allow_warm_up)
        return topic

    source = ensure_topic(connection, name, INPUT_CONFIG | {"cleanup.policy": "delete"})
    _check_replayable(source, options.snapshot_age)
    state = beside("state", _STATE)
    _require(state, "cleanup.policy", "compact", "anything else deletes state that is in force")
    if state.max_bytes < CHUNK_BYTES:
        _require(state, "max.message.bytes", "1048588", "snapshots are written in chunks of 512 KiB")
    repartition = beside("repartition", _REPARTITION) if source.partitions > 1 else None
    if repartition:
        _check_replayable(repartition, options.snapshot_age)
    output, origin = connection.options.output_topic, f"/shiftlight/{options.group}/{name}"
    return Layout(name, source.partitions, state.name, repartition, output, options.dead_letters, origin)


def _match_partitions(connection: Connection, topic: Topic, source: Topic, allow_warm_up: bool) -> None:
    mismatch = f"topic {source.name} has {source.partitions} partitions and {topic.name} has {topic.partitions}"
    if topic.partitions > source.partitions:
        raise ShiftlightError(f"{mismatch}; they must be equal. To start anew, use another --group")
    if topic.partitions < source.partitions:
        if not allow_warm_up:
            raise ShiftlightError(f"{mismatch}. Streams that moved would warm up again: agree with --allow-warm-up")
        grow_topic(connection, topic.name, source.partitions)


def _check_replayable(topic: Topic, snapshot_age: float) -> None:
    _require(topic, "cleanup.policy", "delete", "compaction would alter a replay")
    if 0 <= (retention := int(topic.config.get("retention.ms", -1)) / 1000) < 2 * snapshot_age:
        log.warning(
            "a restore may need input that the topic has deleted: lengthen its retention or lower snapshot_age",
            topic=topic.name,
            retention_seconds=retention,
            snapshot_age=snapshot_age,
        )


def _require(topic: Topic, key: str, value: str, reason: str) -> None:
    if (found := topic.config.get(key, value)) != value:
        raise ShiftlightError(
            f"topic {topic.name} has {key}={found}, and {reason}. "
            f"Run: kafka-configs.sh --alter --topic {topic.name} --add-config {key}={value}"
        )
