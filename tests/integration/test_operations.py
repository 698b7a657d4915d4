"""What a worker does when topics, offsets, rights or the network are not as they should be."""

import json
import re
import socket
import threading
from contextlib import closing

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import (
    NewPartitions,
)
from structlog.testing import capture_logs

from shiftlight._errors import SettingsError, ShiftlightError
from shiftlight._kafka.bounds import LATEST, bounds
from shiftlight._kafka.connection import Connection
from shiftlight._kafka.follower import follow
from shiftlight._kafka.group import ConsumerGroup
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.records import Offset, Place
from shiftlight._kafka.sender import Sender
from shiftlight._kafka.survey import Surveyor
from shiftlight._kafka.writer import Writer
from shiftlight._worker.layout import prepare_topics
from shiftlight._worker.options import ServiceOptions
from tests.ingest import producers


def prepare(deployment, **options):
    kafka = KafkaOptions(deployment.broker.bootstrap, (deployment.input,), deployment.output)
    return prepare_topics(Connection(kafka), ServiceOptions(group=deployment.group, **options))[deployment.input]


def test_an_unreachable_broker_is_named_and_the_worker_keeps_trying(deployment):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        worker = deployment.start("--bootstrap", address)
        (complaint,) = deployment.wait(lambda: worker.said("cannot reach Kafka"))
        assert complaint["bootstrap"] == address
        assert "refused" in complaint["cause"]
        assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
        worker.stop()


def test_a_wrong_password_is_named_without_the_secret(private_deployment):
    broker = private_deployment.broker
    login = {"security.protocol": "sasl_plaintext", "sasl.mechanism": "PLAIN", "sasl.username": broker.user}
    worker = private_deployment.start(
        "--bootstrap", broker.sasl_bootstrap, properties=login | {"sasl.password": "hunter2-x", "debug": "all"}
    )
    assert "refused the login" in worker.refusal()
    assert "hunter2-x" not in worker.log


def test_a_login_with_only_the_documented_rights(private_deployment, fleet):
    deployment, broker = private_deployment.create(2), private_deployment.broker
    deployment.grant_least_rights()
    broker.create_topic(deployment.dead_letters)

    command = f"kafka-topics.sh --create --topic {deployment.state} --partitions 2 --config cleanup.policy=compact"
    assert command in deployment.start_with_login().refusal()
    prepare(deployment)
    fleet.send(deployment)
    worker = deployment.start_with_login()
    deployment.finish(fleet.expected)
    assert worker.said("may not read a topic's settings")
    assert [entry["topic"] for entry in worker.said("are off")] == [f"{deployment.group}.control"]
    assert broker.password not in worker.log


@pytest.mark.parametrize(
    ("topic", "partitions", "config", "remedy"),
    [
        ("input", 1, {"cleanup.policy": "compact"}, "--add-config cleanup.policy=delete"),
        ("state", 1, {"cleanup.policy": "compact,delete"}, "--add-config cleanup.policy=compact"),
        ("state", 1, {"cleanup.policy": "compact", "max.message.bytes": "1000"}, "--add-config max.message.bytes"),
        ("state", 50, {"cleanup.policy": "compact"}, "must be equal"),
    ],
)
def test_a_topic_with_wrong_settings_is_refused_with_the_remedy(deployment, topic, partitions, config, remedy):
    deployment.broker.create_topic(getattr(deployment, topic), partitions, config)
    with pytest.raises(ShiftlightError, match=remedy):
        prepare(deployment)


def test_short_retention_is_warned_of(deployment):
    deployment.create(1, {"retention.ms": "600000"})
    with capture_logs() as entries:
        prepare(deployment)
    assert [entry["retention_seconds"] for entry in entries if entry["log_level"] == "warning"] == [600]


def test_added_partitions_stop_the_worker_until_the_operator_agrees(deployment):
    deployment.create(1).send_rows(10)
    worker = deployment.start()
    deployment.wait(deployment.caught_up)
    deployment.broker.admin.create_partitions([NewPartitions(deployment.input, 3)])[deployment.input].result()
    assert re.search(r"has 3 partitions .* --allow-warm-up", worker.refusal())
    deployment.producer.list_topics(deployment.input, 60)  # it has the old number of partitions cached
    for partition in range(3):
        deployment.send(b'{"x": 1}', f"new-{partition}", partition=partition)
    deployment.flush()
    worker = deployment.start("--allow-warm-up")
    deployment.wait(lambda: worker.metric("samples_total") == 3 and worker.metric("streams") == 4)
    deployment.wait(lambda: worker.metric("faults_total", kind="added_partitions") == 1)


def test_a_stream_that_added_partitions_move_repeats_no_id(deployment):
    """It has the same rows, and so the same alarms, in each place: an old partition, a new one, and a merge."""

    def send(**where):
        for message in producers.contract("s", producers.series(300, change_at=200)):
            deployment.send(message.value, **where)
        deployment.flush()

    def alarms():
        events = map(json.loads, deployment.events().get("s", ()))
        return [(event["id"], event["sample_index"]) for event in events if event["type"] == "change"]

    deployment.create(2)
    send(key="s", partition=0)
    worker = deployment.start()
    deployment.wait(lambda: deployment.caught_up() and worker.ready())
    ((_, row),) = alarms()
    deployment.broker.admin.create_partitions([NewPartitions(deployment.input, 3)])[deployment.input].result()
    deployment.wait(
        lambda: len(deployment.producer.list_topics(deployment.input).topics[deployment.input].partitions) == 3
    )
    send(key="s", partition=1)
    assert "--allow-warm-up" in worker.refusal()
    send(key="s", partition=2)
    send(partition=2)
    deployment.start("--allow-warm-up")
    deployment.wait(lambda: len(alarms()) == 4)
    ids, rows = zip(*alarms(), strict=True)
    assert (len(set(ids)), set(rows)) == (4, {row})


def test_an_output_that_could_take_no_event_stops_the_worker_with_the_remedy(deployment):
    deployment.broker.create_topic(deployment.output, 1, {"max.message.bytes": "100"})
    assert f"max.message.bytes=1048588 --bootstrap-server {deployment.broker.bootstrap}" in deployment.start().refusal()


def test_start_latest_is_resolved_once_and_a_gap_is_counted_exactly(deployment):
    deployment.create(1).send_rows(10)
    worker = deployment.start("--start", "latest", name="a")
    deployment.wait(worker.ready)
    worker.kill()
    deployment.send_rows(30)
    for deleted in deployment.broker.admin.delete_records([TopicPartition(deployment.input, 0, 17)]).values():
        deleted.result()
    assert re.search("7 offsets .* --on-gap continue", deployment.start("--on-gap", "fail", name="a").refusal())
    worker = deployment.start("--start", "latest", name="a")
    deployment.wait(lambda: worker.metric("samples_total") == 23 and worker.metric("faults_total", kind="gap") == 7)


def test_the_retention_margin_falls_below_zero_once_a_restore_would_lack_input(deployment):
    deployment.create(1).send_rows(10)
    worker = deployment.start("--start", "latest")
    deployment.wait(lambda: worker.metric("retention_margin") == 10)
    deployment.send_rows(5)
    deployment.wait(deployment.caught_up)
    for deleted in deployment.broker.admin.delete_records([TopicPartition(deployment.input, 0, 12)]).values():
        deleted.result()
    deployment.wait(lambda: worker.metric("retention_margin") == -2)


def test_input_deleted_under_a_running_worker_is_counted_as_a_gap(deployment, stalled):
    worker, registry = stalled
    for deleted in deployment.broker.admin.delete_records([TopicPartition(deployment.input, 0, 12)]).values():
        deleted.result()
    deployment.wait(lambda: worker.metric("faults_total", kind="rebuild"))
    registry.status = 200
    deployment.wait(lambda: worker.metric("samples_total") == 18)
    assert worker.metric("faults_total", kind="gap") == 12


def test_moved_offsets_stop_the_worker_and_deleted_ones_recover_from_a_compacted_topic(deployment, fleet):
    eager = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0.01"}
    deployment.create(1).broker.create_topic(deployment.state, 1, eager)
    worker = deployment.start()
    for start in range(0, 400, 100):
        fleet.send(deployment, start, start + 100)
        deployment.wait(deployment.caught_up)
    worker.stop()
    deployment.wait(lambda: deployment.read(deployment.state)[0].offset() > 0)

    admin = deployment.broker.admin
    moved = ConsumerGroupTopicPartitions(deployment.group, [TopicPartition(deployment.input, 0, 5)])
    admin.alter_consumer_group_offsets([moved])[deployment.group].result()
    assert "the offset was moved" in deployment.start().refusal()

    admin.delete_consumer_groups([deployment.group])[deployment.group].result()
    fleet.send(deployment, start=400)
    worker = deployment.start()
    deployment.finish(fleet.expected)
    assert worker.said("using the stored one")


def test_an_idle_stream_is_snapshotted_by_the_timer_and_then_forgotten(deployment):
    deployment.create(1).send_rows(10)
    worker = deployment.start("--snapshot-age", 0.1, "--idle-expiry", 4)
    deployment.wait(lambda: worker.metric("faults_total", kind="eviction") == 1 and not worker.metric("streams"))
    assert any(record.key()[2] == 2 and record.value() for record in deployment.read(deployment.state))
    ((_, head),) = deployment.stored().items()
    assert json.loads(head)["replay_from"] == 10


def test_a_note_committed_beside_an_offset_reaches_another_workers_survey(deployment):
    deployment.create(1).send_rows(3)
    connection, place = Connection(KafkaOptions(deployment.broker.bootstrap)), Place(deployment.input, 0)
    with (
        closing(ConsumerGroup(connection, deployment.group, [place.topic])) as group,
        closing(Writer(connection, deployment.group, lambda: False)) as writer,
        closing(Surveyor(connection, deployment.group, {place.topic: 1})) as surveyor,
    ):
        deployment.wait(lambda: not group.poll() and group.joined and group.membership)
        writer.commit([], {place: Offset(2, "1767225600000")}, group.membership)
        surveyor.notes_of = [place]
        assert deployment.wait(lambda: surveyor.latest.notes) == {place: "1767225600000"}
        assert surveyor.latest.ends == {place: 3}


def test_a_frozen_broker_gives_no_bounds_rather_than_wrong_ones(private_deployment):
    private_deployment.create(1).send_rows(3)
    broker, place = private_deployment.broker, Place(private_deployment.input, 0)
    connection = Connection(KafkaOptions(broker.bootstrap))
    assert bounds(connection, [place], LATEST, committed=True) == {place: 3}
    with broker.frozen():
        assert bounds(connection, [place], LATEST, committed=True) == {}


def test_what_a_sender_sends_a_follower_reads(deployment):
    kafka = KafkaOptions(deployment.broker.bootstrap)
    values = [b"small", bytes(range(256)) * 8192]
    with Sender(kafka, deployment.input) as sender:
        for value in values:
            sender.send("key", value)
    following = follow(kafka, deployment.input, threading.Event(), from_start=True)
    assert [next(following), next(following)] == values
    following.close()


@pytest.mark.parametrize("properties", [{"enable.auto.commit": "true"}, {"no.such.property": "1"}])
def test_a_property_that_is_unknown_or_would_break_the_promise_is_refused(properties):
    with pytest.raises(SettingsError, match=next(iter(properties))):
        Connection(KafkaOptions(properties=properties))
