"""Whatever befalls the workers or the broker, the output is what `detect` gives on the same rows."""

import json
import signal
import time

import pytest
from confluent_kafka import Producer

from tests.integration.deployment import count
from tests.integration.launcher import COMMIT_STEPS, SPRUNG


@pytest.mark.parametrize("step", [*COMMIT_STEPS, "staging"])
def test_a_kill_at_each_step_of_a_commit(deployment, fleet, step):
    fleet.send(deployment.create(2), stop=400)
    assert deployment.start(trap=(step, "SIGKILL"), name="a").exited() == -signal.SIGKILL
    # These show that the kill landed where it was aimed.
    assert bool(deployment.events("read_uncommitted")) == (step not in ("chunk", "staging"))
    if step != "commit":
        assert not deployment.events(patient=False)
    fleet.send(deployment, start=400)
    deployment.start(name="a")
    deployment.finish(fleet.expected)

    stored = deployment.stored()
    named = sum(json.loads(value)["chunks"] for (_, key), value in stored.items() if key[2] == 1)
    assert sum(key[2] == 2 for _, key in stored) == named, "orphan chunks are deleted"


def test_kills_before_the_first_snapshot_in_a_restore_and_in_a_replay(deployment, fleet):
    fleet.send(deployment.create(2), stop=60)
    first = deployment.start(name="a")
    deployment.wait(deployment.caught_up)
    first.kill()
    assert any(json.loads(value)["chunks"] == 0 for (_, key), value in deployment.stored().items() if key[2] == 1)
    fleet.send(deployment, start=60)
    for point in ("restore", "replay"):
        assert deployment.start(trap=(point, "SIGKILL"), name="a").exited() == -signal.SIGKILL
    deployment.start(name="a")
    deployment.finish(fleet.expected)


def test_another_worker_waits_out_the_open_transaction_of_a_killed_one(deployment, fleet):
    fleet.send(deployment.create(2))
    assert deployment.start(trap=("offsets", "SIGKILL")).exited() == -signal.SIGKILL
    deployment.start()
    deployment.finish(fleet.expected)


def test_workers_join_and_leave_under_load(deployment, fleet):
    deployment.create(2)
    first = deployment.start()
    deployment.wait(first.ready)
    position = 0

    def under_load(condition, until):
        nonlocal position
        if position < until:
            fleet.send(deployment, position, position + 4)
            position += 4
        return condition()

    others = [deployment.start(), deployment.start()]

    def spread():
        holdings = sorted(len(worker.holds(deployment.input)) for worker in deployment.workers)
        return holdings == [0, 1, 1] and all(worker.ready() for worker in deployment.workers)

    deployment.wait(lambda: under_load(spread, 400))
    assert len(first.said("restoring")) == 2, "the partition that it kept is not restored again"
    for leaving in others:
        leaving.process.terminate()
    deployment.wait(lambda: under_load(lambda: len(first.holds(deployment.input)) == 2, 700))
    assert [leaving.exited() for leaving in others] == [0, 0]
    fleet.send(deployment, start=position)
    deployment.finish(fleet.expected)


def test_a_rebalance_during_a_restore(deployment, fleet, tmp_path):
    fleet.send(deployment.create(2), stop=300)
    first = deployment.start(name="a")
    deployment.wait(deployment.caught_up)
    first.kill()
    fleet.send(deployment, start=300, stop=600)

    held = deployment.start(trap=("restore", tmp_path / "go"), name="a")
    deployment.wait(lambda: SPRUNG in held.log)
    joining = deployment.start()
    deployment.wait(lambda: held.said("released") and joining.said("live"))
    assert not held.ready()
    assert held.get("/healthz")[0] == 200
    joining.stop()
    deployment.wait(lambda: len(held.said("restoring")) == 3)
    (tmp_path / "go").touch()
    fleet.send(deployment, start=600)
    deployment.finish(fleet.expected)


def test_a_restore_longer_than_the_poll_interval_keeps_its_partitions(deployment, fleet, tmp_path):
    fleet.send(deployment.create(2))
    worker = deployment.start(trap=("restore", tmp_path / "go"), properties={"max.poll.interval.ms": 10_000})
    deployment.wait(lambda: SPRUNG in worker.log)
    time.sleep(12)
    assert len(worker.said("restoring")) == 2
    assert not worker.said("released")
    (tmp_path / "go").touch()
    deployment.finish(fleet.expected)


@pytest.mark.parametrize("step", ["head", "offsets"])
def test_a_worker_paused_past_its_session_commits_nothing_and_rejoins(deployment, fleet, step):
    fleet.send(deployment.create(2), stop=400)
    paused = deployment.start(trap=(step, "SIGSTOP"))
    deployment.wait(lambda: SPRUNG in paused.log)
    other = deployment.start()
    deployment.wait(lambda: deployment.caught_up() and len(other.holds(deployment.input)) == 2)
    paused.signal(signal.SIGCONT)
    deployment.wait(lambda: len(other.holds(deployment.input)) == 1 and paused.ready())
    fleet.send(deployment, start=400)
    deployment.finish(fleet.expected)
    assert count(deployment.events("read_uncommitted")) > count(fleet.expected)


def test_the_group_fences_a_paused_worker_whose_transaction_is_still_open(deployment, fleet):
    fleet.send(deployment.create(2))
    paused = deployment.start(trap=("head", "SIGSTOP"), properties={"transaction.timeout.ms": 280_000})
    deployment.wait(lambda: SPRUNG in paused.log)
    other = deployment.start()
    deployment.wait(lambda: len(other.said("restoring")) == 2)
    paused.signal(signal.SIGCONT)
    deployment.wait(lambda: paused.said("expelled"))
    deployment.finish(fleet.expected)
    assert count(deployment.events("read_uncommitted")) > count(fleet.expected)


def test_a_worker_expelled_in_the_middle_of_a_rebalance_keeps_none_of_its_state(deployment, fleet, tmp_path):
    fleet.send(deployment.create(2), stop=400)
    paused = deployment.start(trap=("commit", tmp_path / "go"), name="a")
    deployment.wait(lambda: SPRUNG in paused.log)
    other = deployment.start()
    deployment.wait(other.ready)  # with no partition yet: the first worker has still to give one up
    paused.signal(signal.SIGSTOP)
    fleet.send(deployment, start=400, stop=600)
    deployment.wait(lambda: deployment.caught_up() and len(other.holds(deployment.input)) == 2)
    other.stop()  # so that the group lets the first worker keep what it claims
    (tmp_path / "go").touch()
    paused.signal(signal.SIGCONT)
    deployment.wait(lambda: len(paused.said("restoring")) > 2)
    fleet.send(deployment, start=600)
    deployment.finish(fleet.expected)
    assert "expelled" in paused.log


def test_a_static_member_restarted_between_the_two_rounds_of_a_rebalance_leaves_no_partition_unread(deployment):
    """The first round only takes partitions from it, and it dies before it can ask for the second."""
    deployment.create(4)
    first = deployment.start(name="a", trap=("revoke", "SIGKILL"))
    deployment.wait(first.ready)
    workers = [deployment.start(name="b")]
    first.exited()
    workers.append(deployment.start(name="a"))
    deployment.wait(lambda: [len(worker.holds(deployment.input)) for worker in workers] == [2, 2])
    assert not any(worker.said("released") for worker in workers)


def test_a_restore_that_gets_nowhere_starts_over_with_new_clients(deployment, fleet):
    fleet.send(deployment.create(1))
    deployment.broker.create_topic(deployment.state, 1, {"cleanup.policy": "compact"})
    stranger = Producer({"bootstrap.servers": deployment.broker.bootstrap, "transactional.id": deployment.group})
    stranger.init_transactions(60)
    stranger.begin_transaction()
    stranger.produce(deployment.state, b"never committed", bytes([1, 0, 0]))
    stranger.flush()
    worker = deployment.start(trap=("stall", ""))
    assert "stuck at offset 0 of 1" in deployment.wait(lambda: worker.said("discarding"))[0]["cause"]
    stranger.abort_transaction(60)
    deployment.finish(fleet.expected)


@pytest.mark.parametrize("timeout_ms", [5000, 120_000], ids=["past the timeout", "within it"])
def test_a_broker_killed_in_a_commit_and_started_again(private_deployment, fleet, tmp_path, timeout_ms):
    deployment, broker = private_deployment, private_deployment.broker
    fleet.send(deployment.create(2), stop=400)
    worker = deployment.start(trap=("offsets", tmp_path / "go"), properties={"transaction.timeout.ms": timeout_ms})
    deployment.wait(lambda: SPRUNG in worker.log)
    broker.kill()
    try:
        (tmp_path / "go").touch()
        complaints = deployment.wait(lambda: worker.said("cannot reach Kafka"))
        assert complaints[0]["bootstrap"] == broker.bootstrap
    finally:
        broker.start()
    deployment.wait(deployment.caught_up)
    fleet.send(deployment, start=400)
    deployment.finish(fleet.expected)


def test_a_commit_that_never_returns_is_left_behind(deployment, fleet, tmp_path):
    fleet.send(deployment.create(2))
    worker = deployment.start(trap=("offsets", tmp_path / "go"), name="a")
    assert "did not take the offsets" in deployment.wait(lambda: worker.said("discarding"))[0]["cause"]
    (tmp_path / "go").touch()
    deployment.finish(fleet.expected)


def test_a_tiny_producer_queue_drops_nothing_and_sigterm_leaves_nothing_to_replay(deployment, fleet):
    fleet.send(deployment.create(2))
    deployment.start(properties={"queue.buffering.max.messages": 20})
    deployment.finish(fleet.expected)
    heads = [json.loads(value) for (_, key), value in deployment.stored().items() if key[2] == 0]
    assert [head["replay_from"] == head["published"] for head in heads] == [True] * 4
