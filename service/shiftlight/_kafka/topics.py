"""Creating topics where the rights allow it, and reading their settings."""

import shlex
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import structlog
from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import ConfigResource, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from shiftlight._errors import ShiftlightError
from shiftlight._kafka.connection import BrokerError, Connection

log = structlog.get_logger()

LIMIT = "max.message.bytes"
#: Room for the largest message of the default limits, and its key and headers.
INPUT_CONFIG = {LIMIT: str(17 * 2**20)}
_BROKER_DEFAULT = -1
_SECONDS = 15
_AGAINST_POLICY = {KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG}
_REFUSED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_EXCEPTION,
    *_AGAINST_POLICY,
}


class Identity(NamedTuple):
    id: str | None
    partitions: int


#: That of a topic that does not exist.
DELETED = Identity("deleted", 0)


@dataclass(frozen=True, slots=True)
class Topic:
    name: str
    partitions: int
    #: Empty where the login may not read it.
    config: Mapping[str, str]
    #: What tells it from an earlier topic of the same name. Brokers before 2.8 have none.
    id: str | None = None
    #: The limit to go by where the settings cannot be read.
    assumed_limit: int = 1_000_000

    @property
    def limit(self) -> int:
        """The largest batch of records that it takes."""
        return int(self.config.get(LIMIT, self.assumed_limit))

    @property
    def max_bytes(self) -> int:
        """The largest value that fits beside a long key and a few headers."""
        return self.limit - min(4096, self.limit // 2)


def ensure_topic(
    connection: Connection, name: str, config: Mapping[str, str], partitions: int = _BROKER_DEFAULT
) -> Topic:
    """The topic as it is. `config` and `partitions` apply only if it has to be created.

    Of `config`, only the cleanup policy is a must. The rest gives way to what the cluster allows.
    """
    if not (count := count_partitions(connection, name)):
        _create(connection, name, config, partitions)
        count = _await_partitions(connection, name, 1)
    if connection.embedded:
        return Topic(name, count, {})
    deadline = time.monotonic() + _SECONDS
    while (identity := identify(connection, [name], 3).get(name, DELETED)) == DELETED:
        if time.monotonic() > deadline:
            raise BrokerError(f"no broker told the id of topic {name}")
        time.sleep(0.05)  # a new topic takes a moment to reach every broker
    return Topic(name, count, _read_config(connection, name), identity.id)


def identify(connection: Connection, names: Iterable[str], seconds: float) -> dict[str, Identity]:
    """Leaves out the topics for which no answer came in time."""
    found: dict[str, Identity] = {}
    for name, answer in connection.admin.describe_topics(TopicCollection([*names]), request_timeout=seconds).items():
        try:
            topic = answer.result(2 * seconds)
            has_id = topic.topic_id is not None and topic.topic_id.get_most_significant_bits()
            found[name] = Identity(str(topic.topic_id) if has_id else None, len(topic.partitions))
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                found[name] = DELETED
        except TimeoutError:
            break
    return found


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
            command = remedy(connection, f"kafka-topics.sh --alter --topic {name} --partitions {partitions}")
            raise ShiftlightError(
                f"topic {name} needs {partitions} partitions, and this login may not add them. {command}"
            ) from None
        if error.args[0].code() != KafkaError.INVALID_PARTITIONS:  # another worker was first
            raise connection.failure(f"add partitions to {name}", error.args[0]) from None
    _await_partitions(connection, name, partitions)


def remedy(connection: Connection, command: str) -> str:
    """A command of Kafka's own tools, aimed at this cluster."""
    secured = connection.options.properties.get("security.protocol", "plaintext").lower() != "plaintext"
    login = " --command-config admin.properties" if secured else ""
    return f"Run: {command} --bootstrap-server {shlex.quote(connection.options.bootstrap)}{login}"


def _create(connection: Connection, name: str, config: Mapping[str, str], partitions: int) -> None:
    def attempt(config: Mapping[str, str], *, only_ask: bool = False) -> KafkaError | None:
        topic = NewTopic(name, partitions, _BROKER_DEFAULT, config=dict(config))
        try:
            connection.admin.create_topics([topic], request_timeout=_SECONDS, validate_only=only_ask)[name].result()
        except KafkaException as error:
            refusal: KafkaError = error.args[0]
            return refusal
        return None

    if (error := attempt(config)) is not None and error.code() in _AGAINST_POLICY:
        # Managed clusters cap some settings and forbid others, and say so only in prose.
        allowed = {key: value for key, value in config.items() if key == "cleanup.policy"}
        for key in sorted(config.keys() - allowed.keys()):
            for value in _lower_limits(int(config[key])) if key == LIMIT else [config[key]]:
                if attempt(allowed | {key: value}, only_ask=True) is None:
                    allowed[key] = value
                    break
        error = attempt(config := allowed)
    if error is None:
        log.info("created a topic", topic=name, settings=dict(config))
    elif error.code() in _REFUSED:
        flags = [f"--partitions {partitions}"] if partitions != _BROKER_DEFAULT else []
        flags += [f"--config {key}={value}" for key, value in config.items()]
        command = remedy(connection, " ".join(["kafka-topics.sh --create --topic", name, *flags]))
        raise ShiftlightError(f"topic {name} does not exist, and Kafka would not create it ({error.str()}). {command}")
    elif error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
        raise connection.failure(f"create topic {name}", error)


def _lower_limits(wanted: int) -> list[str]:
    """From `wanted` down, the sizes at which a cap is likely to stand."""
    return [str(size) for size in (wanted, *(mebibytes * 2**20 for mebibytes in (32, 16, 8, 4, 2))) if size <= wanted]


def _await_partitions(connection: Connection, name: str, least: int) -> int:
    deadline = time.monotonic() + _SECONDS
    while (count := count_partitions(connection, name)) < least:
        if time.monotonic() > deadline:
            raise BrokerError(f"topic {name} did not get its partitions within {_SECONDS} s")
        time.sleep(0.05)
    return count


def _read_config(connection: Connection, name: str) -> dict[str, str]:
    resource, deadline = ConfigResource(ResourceType.TOPIC, name), time.monotonic() + _SECONDS
    while True:
        try:
            entries = connection.admin.describe_configs([resource], request_timeout=_SECONDS)[resource].result()
            return {key: entry.value for key, entry in entries.items()}
        except KafkaException as error:
            if error.args[0].code() in _REFUSED:
                log.warning("may not read a topic's settings, so they go unchecked", topic=name)
                return {}
            if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART or time.monotonic() > deadline:
                raise connection.failure(f"read the settings of topic {name}", error.args[0]) from None
        time.sleep(0.05)  # this broker has yet to hear of a new topic
