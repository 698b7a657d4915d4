"""Creating topics where the rights allow it, and reading their settings."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import structlog
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from shiftlight._errors import ShiftlightError
from shiftlight._kafka.connection import BrokerError, Connection

log = structlog.get_logger()

#: Room for the largest message of the default limits, and its key and headers.
INPUT_CONFIG = {"max.message.bytes": str(17 * 2**20)}
_BROKER_DEFAULT = -1
_SECONDS = 15
_REFUSED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_CONFIG,
    KafkaError.TOPIC_EXCEPTION,
}


@dataclass(frozen=True, slots=True)
class Topic:
    name: str
    partitions: int
    #: Empty where the login may not read it.
    config: Mapping[str, str]

    @property
    def max_bytes(self) -> int:
        """The largest value that fits beside a long key and a few headers."""
        return int(self.config.get("max.message.bytes", 1_000_000)) - 4096


def ensure_topic(
    connection: Connection, name: str, config: Mapping[str, str], partitions: int = _BROKER_DEFAULT
) -> Topic:
    """The topic as it is. `config` and `partitions` apply only if it has to be created."""
    if not (count := count_partitions(connection, name)):
        _create(connection, name, config, partitions)
        count = _await_partitions(connection, name, 1)
    return Topic(name, count, {} if connection.embedded else _read_config(connection, name))


def count_partitions(connection: Connection, name: str) -> int:
    """0 if there is no such topic yet."""
    try:
        found = connection.admin.list_topics(name, timeout=_SECONDS).topics[name]
    except KafkaException as error:
        raise connection.failure(f"look up topic {name}", error.args[0]) from None
    if found.error is None:
        return len(found.partitions)
    if found.error.code() in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.LEADER_NOT_AVAILABLE):
        return 0
    raise connection.failure(f"look up topic {name}", found.error)


def grow_topic(connection: Connection, name: str, partitions: int) -> None:
    try:
        connection.admin.create_partitions([NewPartitions(name, partitions)], request_timeout=_SECONDS)[name].result()
    except KafkaException as error:
        if error.args[0].code() in _REFUSED:
            raise ShiftlightError(
                f"topic {name} needs {partitions} partitions, and this login may not add them. "
                f"Run: kafka-topics.sh --alter --topic {name} --partitions {partitions}"
            ) from None
        if error.args[0].code() != KafkaError.INVALID_PARTITIONS:  # another worker was first
            raise connection.failure(f"add partitions to {name}", error.args[0]) from None
    _await_partitions(connection, name, partitions)


def _create(connection: Connection, name: str, config: Mapping[str, str], partitions: int) -> None:
    topic = NewTopic(name, partitions, _BROKER_DEFAULT, config=dict(config))
    try:
        connection.admin.create_topics([topic], request_timeout=_SECONDS)[name].result()
        log.info("created a topic", topic=name)
    except KafkaException as error:
        if error.args[0].code() in _REFUSED:
            flags = [f"--partitions {partitions}"] if partitions != _BROKER_DEFAULT else []
            flags += [f"--config {key}={value}" for key, value in config.items()]
            raise ShiftlightError(
                f"topic {name} does not exist, and Kafka would not create it ({error.args[0].str()}). "
                f"Run: {' '.join(['kafka-topics.sh --create --topic', name, *flags])}"
            ) from None
        if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise connection.failure(f"create topic {name}", error.args[0]) from None


def _await_partitions(connection: Connection, name: str, least: int) -> int:
    deadline = time.monotonic() + _SECONDS
    while (count := count_partitions(connection, name)) < least:
        if time.monotonic() > deadline:
            raise BrokerError(f"topic {name} did not get its partitions within {_SECONDS} s")
        time.sleep(0.05)
    return count


def _read_config(connection: Connection, name: str) -> dict[str, str]:
    resource = ConfigResource(ResourceType.TOPIC, name)
    try:
        entries = connection.admin.describe_configs([resource], request_timeout=_SECONDS)[resource].result()
    except KafkaException as error:
        if error.args[0].code() not in _REFUSED:
            raise connection.failure(f"read the settings of topic {name}", error.args[0]) from None
        log.warning("may not read a topic's settings, so they go unchecked", topic=name)
        return {}
    return {key: entry.value for key, entry in entries.items()}
