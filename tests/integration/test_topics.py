"""Topics that are replaced, that take only small records, or that a managed cluster caps."""

import json
import signal

import pytest
from confluent_kafka import Producer

from shiftlight._errors import ShiftlightError
from shiftlight._kafka.connection import Connection
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.sender import Sender
from shiftlight._kafka.topics import INPUT_CONFIG, ensure_topic
from shiftlight._worker.layout import prepare_topics
from shiftlight._worker.options import ServiceOptions


def replace_input(deployment, rows, deleted=False):
    if not deleted:
        deployment.broker.delete_topic(deployment.input)
    deployment.broker.create_topic(deployment.input)
    with Sender(KafkaOptions(deployment.broker.bootstrap), deployment.input) as sender:
        for row in range(rows):
            sender.send("s", b'{"x": %d}' % (row % 3))


def test_an_input_recreated_while_the_worker_is_stopped_is_read_from_its_start(deployment):
    deployment.create(1).send_rows(1000)
    worker = deployment.start()
    deployment.wait(deployment.caught_up)
    worker.stop()
    replace_input(deployment, 1500)
    assert "deleted and recreated" in deployment.start("--on-gap", "fail").refusal()
    worker = deployment.start()
    deployment.wait(lambda: worker.metric("samples_total") == 1500 and worker.metric("faults_total", kind="gap"))
    deployment.wait(lambda: [stream["rows"] for stream in json.loads(worker.get("/api/streams")[1])] == [2500])


def test_an_input_deleted_or_recreated_under_a_running_worker_loses_nothing_of_the_new_one(deployment):
    deployment.create(1).send_rows(1000)
    worker = deployment.start(name="a")
    deployment.wait(lambda: worker.metric("samples_total") == 1000)
    worker.signal(signal.SIGSTOP)
    replace_input(deployment, 1500)
    worker.signal(signal.SIGCONT)
    deployment.wait(lambda: worker.metric("samples_total") == 2500)

    deployment.broker.delete_topic(deployment.input)
    deployment.wait(lambda: worker.said("an input topic was deleted"))
    assert not worker.ready()
    replace_input(deployment, 10, deleted=True)
    deployment.wait(lambda: worker.metric("samples_total") == 2510)
    assert len(worker.said("deleted and recreated")) == 2
    assert not worker.said("cannot reach Kafka")


@pytest.mark.parametrize("limits_known", [True, False])
def test_batches_chunks_and_dead_letters_fit_small_topics(private_deployment, fleet, limits_known):
    deployment, broker = private_deployment, private_deployment.broker
    # Stored uncompressed, so that no compression hides a batch that is too large.
    sizes = (32768, 4096, 4096) if limits_known else (100_000, 600_000, 600_000)
    limits = dict(zip((deployment.dead_letters, deployment.output, deployment.state), sizes, strict=True))
    broker.create_topic(deployment.input)
    for topic, limit in limits.items():
        policy = "compact" if topic == deployment.state else "delete"
        config = {"max.message.bytes": str(limit), "compression.type": "uncompressed", "cleanup.policy": policy}
        broker.create_topic(topic, 1, config)
    for size in [60_000] * 40 + [100_000]:
        deployment.send(b"?" * size, "unreadable")
    fleet.send(deployment)
    deployment.grant_least_rights()
    worker = deployment.start() if limits_known else deployment.start_with_login()
    deployment.finish(fleet.expected)
    letters = deployment.read(deployment.dead_letters)
    assert [int(dict(letter.headers())["shiftlight-offset"]) for letter in letters] == list(range(41))
    assert all(len(letter.value()) > 10_000 for letter in letters)
    assert bool(worker.said("discarding")) != limits_known


def test_topics_are_created_within_what_a_policy_allows_and_a_remedy_repeats_nothing_refused(private_deployment):
    broker, name = private_deployment.broker, f"capped-{private_deployment.group}"
    if not broker.has_policy:
        pytest.skip("the broker's policy needs `javac`")
    broker.create_topic(name, 2)
    connection = Connection(KafkaOptions(broker.bootstrap, (name, f"{name}-new"), private_deployment.output))
    layouts = prepare_topics(connection, ServiceOptions(group=private_deployment.group))
    assert layouts[name].repartition.limit == layouts[f"{name}-new"].limit(f"{name}-new") == 8 * 2**20
    state = layouts[name].topics[layouts[name].state].config
    assert (state["cleanup.policy"], state["segment.bytes"]) == ("compact", str(128 * 2**20))

    with pytest.raises(ShiftlightError) as refusal:
        ensure_topic(connection, f"{name}-barred", INPUT_CONFIG)
    assert str(refusal.value).endswith(f"--create --topic {name}-barred --bootstrap-server {broker.bootstrap}")


def test_the_lag_counts_what_an_open_transaction_holds_back(deployment):
    stranger = Producer({"bootstrap.servers": deployment.broker.bootstrap, "transactional.id": deployment.group})
    stranger.init_transactions(60)
    stranger.begin_transaction()
    stranger.produce(deployment.create(1).input, b'{"x": 1}', "s")
    stranger.flush()
    deployment.send_rows(4700)
    worker = deployment.start(trap=("blocked", ""))
    deployment.wait(lambda: worker.metric("consumer_lag") == 4701)
    assert deployment.wait(lambda: worker.said("an open transaction"))[0]["waiting"] == 4701
    stranger.abort_transaction(60)
    deployment.wait(lambda: worker.metric("samples_total") == 4700 and not worker.metric("consumer_lag"))


def test_commits_that_the_group_goes_on_refusing_are_logged_and_made_with_new_clients(deployment):
    deployment.create(1)
    worker = deployment.start(trap=("refused", ""))
    deployment.wait(worker.ready)
    deployment.send_rows(10)
    assert "has not let this worker commit" in deployment.wait(lambda: worker.said("discarding"))[0]["cause"]
    deployment.wait(lambda: worker.metric("samples_total") == 10)


def test_a_fetcher_that_sticks_is_replaced(deployment):
    deployment.create(1)
    worker = deployment.start(trap=("stuck", ""))
    deployment.wait(worker.ready)
    deployment.send_rows(10)
    assert "stuck at offset 0 of 10" in deployment.wait(lambda: worker.said("discarding"))[0]["cause"]
    deployment.wait(lambda: worker.metric("samples_total") == 10)
