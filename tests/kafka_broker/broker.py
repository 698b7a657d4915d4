"""What a test can do with any broker, wherever it runs."""

import logging
import time
import uuid
from contextlib import suppress
from functools import cached_property

from confluent_kafka import IsolationLevel, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

QUIET = logging.getLogger("tests.librdkafka")
QUIET.disabled = True


class NoBrokerError(Exception):
    """No real Kafka can be had here; the message says what is missing."""


class Broker:
    def __init__(self, bootstrap):
        self.bootstrap = bootstrap

    @cached_property
    def admin(self):
        return AdminClient({"bootstrap.servers": self.bootstrap, "logger": QUIET})

    def create_topic(self, name, partitions=1, config=None):
        """Returns the name, once every partition's leader answers for it."""
        self.admin.create_topics([NewTopic(name, partitions, config=config or {})])[name].result(60)
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            found = self.admin.list_topics(timeout=60).topics.get(name)
            if found and sum(partition.leader >= 0 for partition in found.partitions.values()) == partitions:
                with suppress(KafkaException):
                    self.ends(name, found.partitions)
                    return name
            time.sleep(0.02)
        raise TimeoutError(f"topic {name} got no leaders")

    def delete_topic(self, name):
        self.admin.delete_topics([name])[name].result(60)
        while name in self.admin.list_topics(timeout=60).topics:
            time.sleep(0.02)

    def ends(self, topic, partitions):
        """By partition, with the records of open transactions."""
        asked = {TopicPartition(topic, partition): OffsetSpec.latest() for partition in partitions}
        answers = self.admin.list_offsets(asked, isolation_level=IsolationLevel.READ_UNCOMMITTED, request_timeout=60)
        return {place.partition: answer.result().offset for place, answer in answers.items()}

    def takes_transactions(self, seconds):
        settings = {"bootstrap.servers": self.bootstrap, "transactional.id": f"probe-{uuid.uuid4()}", "logger": QUIET}
        try:
            Producer(settings | {"reconnect.backoff.max.ms": 200}).init_transactions(seconds)
        except KafkaException:
            return False
        return True
