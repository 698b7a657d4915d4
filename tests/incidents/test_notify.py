"""`shiftlight notify` against real Kafka, real workers and a real Alertmanager."""

import json
import re
import signal
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from shiftlight._incidents.notifier import Notifier as InProcess
from shiftlight._incidents.options import NotifyOptions
from shiftlight._kafka.connection import BrokerError
from shiftlight._kafka.embedded import embedded_cluster
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.sender import Sender
from shiftlight._kafka.writer import Writer
from tests.deploy.programs import ROOT, address_of, until
from tests.deploy.receivers import alertmanager, webhook
from tests.incidents.events import change, settled
from tests.incidents.notifiers import Notifier, incidents, publish
from tests.integration.deployment import Deployment


@pytest.fixture
def deployment(broker, tmp_path):
    with closing(Deployment(broker, tmp_path)) as deployment:
        yield deployment.create(4)


def told(notices):
    return [(notice["columns"][0], notice["state"]) for notice in notices]


def test_a_deploy_on_50_streams_over_two_workers_is_one_notification_and_another_fault_is_a_second(
    deployment, tmp_path
):
    noise, start = np.random.default_rng(0), time.time() - 600
    columns, streams = ["latency_ms", "disk", "cpu", "queue"], [*(f"web-{n}" for n in range(50)), "db"]

    def send(first, count, faulty=False):
        for stream in streams:
            rows = 40 + noise.uniform(-1, 1, size=(count, 4))
            rows[:, int(stream == "db")] += 200 * faulty
            for index, row in enumerate(rows.tolist(), start=first):
                message = {"stream": stream, "time": start + index, "values": dict(zip(columns, row, strict=True))}
                deployment.send(json.dumps(message), stream)
        deployment.flush()
        deployment.wait(deployment.caught_up)

    with webhook() as slack, webhook() as pager, alertmanager(tmp_path, pager.url) as manager:
        workers = [deployment.start(window=None), deployment.start(window=None)]
        receivers = "--webhook", slack.url, "--alertmanager", f"http://{address_of(manager)}"
        notifier = Notifier(deployment, *receivers, gather_seconds=4)
        deployment.wait(lambda: all(len(w.holds(deployment.input)) == 2 and w.ready() for w in workers))
        deployment.wait(notifier.ready)
        send(0, 200)
        send(200, 20, faulty=True)
        deployment.wait(lambda: len(slack.bodies) == len(pager.bodies) == 2)
        assert all(worker.metric("changes_total") for worker in workers)
        send(220, 150)
        deployment.wait(lambda: len(slack.bodies) >= 4 and len(pager.bodies) >= 4)

    expected = [("disk", "open"), ("disk", "resolved"), ("latency_ms", "open"), ("latency_ms", "resolved")]
    assert sorted(told(slack.bodies)) == expected
    assert (
        sorted((b["commonLabels"]["column"], b["status"].replace("firing", "open")) for b in pager.bodies) == expected
    )
    deploy = next(body for body in slack.bodies if body["columns"][0] == "latency_ms")
    assert re.match(r"latency_ms rose .* on 50 streams \(web-0, web-1 and 48 more\), since", deploy["text"])
    assert [body["outcome"] for body in slack.bodies[2:]] == ["recovered"] * 2
    assert all(body in incidents(deployment) for body in slack.bodies)


def test_kills_a_frozen_instance_and_a_dead_receiver_lose_nothing_and_open_nothing_twice(deployment):
    now = time.time()
    publish(deployment, change("before the first start", {"old": 1}, now))
    with webhook() as dead, webhook() as alive:
        dead.status, flags = None, ("--webhook", f"{dead.url}/SECRET", "--webhook", alive.url)
        first = Notifier(deployment, *flags)
        deployment.wait(first.ready)
        deployment.send(b"no event", topic=deployment.output)
        publish(deployment, a := change("s1", {"a": 1}, now), change("primed", {"old": 1}, now - 86400))
        deployment.wait(lambda: alive.bodies)
        assert [first.metric("notify_skipped_total", reason=reason) for reason in ("old", "unreadable")] == [1, 1]
        served = re.findall(r"^# TYPE (shiftlight_\w+)", first.get("/metrics")[1], re.MULTILINE)
        listed = re.findall(r"^\| `(shiftlight_\w+)`", (ROOT / "docs/notifications.md").read_text(), re.MULTILINE)
        assert sorted(served) == sorted(listed)

        publish(deployment, b := change("s2", {"b": 1}, now))
        deployment.wait(lambda: first.metric("notify_open_incidents") == 2)
        first.kill()
        publish(deployment, settled(a))
        pair = [Notifier(deployment, *flags), Notifier(deployment, *flags)]
        deployment.wait(lambda: ("a", "resolved") in told(alive.bodies) and all(each.ready() for each in pair))
        deployment.wait(lambda: sum(each.metric("notify_active") for each in pair) == 1)
        standby, frozen = sorted(pair, key=lambda each: each.metric("notify_active"))
        frozen.signal(signal.SIGSTOP)
        publish(deployment, settled(b))
        deployment.wait(lambda: ("b", "resolved") in told(alive.bodies))
        frozen.signal(signal.SIGCONT)
        deployment.wait(lambda: frozen.said("expelled") or frozen.said("discarding"))
        dead.status = 200
        deployment.wait(lambda: len(set(told(dead.bodies))) == 4)
        frozen.stop()
        standby.stop()

    published = incidents(deployment)
    assert sorted(told(published)) == [("a", "open"), ("a", "resolved"), ("b", "open"), ("b", "resolved")]
    for hook in (dead, alive):  # a kill may repeat a post, but not alter it
        assert {json.dumps(body) for body in hook.bodies} == set(map(json.dumps, published))
    assert not any("SECRET" in each.log for each in deployment.workers)


def test_the_documented_rights_are_enough(private_broker, tmp_path):
    broker = private_broker
    with closing(Deployment(broker, tmp_path).create(1)) as deployment, webhook() as hook:
        name = broker.create_topic(f"{deployment.group}.notify", 1, {"cleanup.policy": "compact"})
        rights = [
            (ResourceType.TOPIC, deployment.output, AclOperation.READ),
            (ResourceType.TOPIC, broker.create_topic(f"{deployment.group}.incidents"), AclOperation.WRITE),
            (ResourceType.TOPIC, name, AclOperation.READ),
            (ResourceType.TOPIC, name, AclOperation.WRITE),
            (ResourceType.GROUP, name, AclOperation.READ),
            (ResourceType.TRANSACTIONAL_ID, name, AclOperation.WRITE),
        ]
        user, exact = f"User:{broker.user}", ResourcePatternType.LITERAL
        acls = [AclBinding(kind, what, exact, user, "*", to, AclPermissionType.ALLOW) for kind, what, to in rights]
        for granted in broker.admin.create_acls(acls).values():
            granted.result()
        login = ["security.protocol=sasl_plaintext", "sasl.mechanism=PLAIN", f"sasl.username={broker.user}"]
        login = [word for pair in (*login, f"sasl.password={broker.password}") for word in ("-X", pair)]
        notifier = Notifier(deployment, "--bootstrap", broker.sasl_bootstrap, "--webhook", hook.url, *login)
        deployment.wait(notifier.ready)
        publish(deployment, change("web", at=time.time()))
        assert told(deployment.wait(lambda: hook.bodies)) == [("latency_ms", "open")]


def test_on_the_embedded_broker_a_failed_commit_repeats_no_post(monkeypatch):
    stop, commit, failed = threading.Event(), Writer.commit, []

    def fail_once_after_the_post(writer, records, *rest):
        if hook.bodies and not failed and any(record.key.startswith(b"incident/") for record in records):
            failed.append(True)
            raise BrokerError("the receipt was not stored")
        commit(writer, records, *rest)

    monkeypatch.setattr(Writer, "commit", fail_once_after_the_post)
    with embedded_cluster() as bootstrap, webhook() as hook:
        kafka = KafkaOptions(bootstrap, properties={"session.timeout.ms": "4500", "heartbeat.interval.ms": "200"})
        notifier = InProcess(kafka, "demo", NotifyOptions(webhook=(hook.url,), gather_seconds=0.1), embedded=True)
        thread = threading.Thread(target=notifier.run, args=(stop,))
        thread.start()
        try:
            until(lambda: notifier.ready, "the notifier")
            with Sender(kafka, kafka.output_topic, embedded=True) as sender:
                sender.send("web", (opened := change("web", at=time.time())).model_dump_json().encode())
                until(lambda: failed, "the commit to fail")
                sender.send("web", settled(opened).model_dump_json().encode())
            until(lambda: ("latency_ms", "resolved") in told(hook.bodies), "the resolution")
            assert told(hook.bodies) == [("latency_ms", "open"), ("latency_ms", "resolved")]
        finally:
            stop.set()
            thread.join()


def test_an_output_topic_that_was_recreated_is_read_from_its_start(deployment):
    with webhook() as hook:
        notifier = Notifier(deployment, "--webhook", hook.url)
        deployment.wait(notifier.ready)
        publish(deployment, change("s1", {"a": 1}, time.time()))
        deployment.wait(lambda: hook.bodies)
        notifier.stop()
        deployment.broker.delete_topic(deployment.output)
        deployment.broker.create_topic(deployment.output)
        with Sender(KafkaOptions(deployment.broker.bootstrap), deployment.output) as sender:
            for column in "bc":
                sender.send(column, change(f"s-{column}", {column: 1}, time.time()).model_dump_json().encode())
        Notifier(deployment, "--webhook", hook.url)
        deployment.wait(lambda: ("c", "open") in told(hook.bodies))
        assert ("b", "open") in told(deployment.wait(lambda: len(hook.bodies) >= 3 and hook.bodies))
