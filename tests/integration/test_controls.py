"""The operator's commands, as processes, against real workers."""

import json

from tests.ingest.producers import START, contract, series


def said(deployment, *arguments, status=0):
    command = deployment.command(*arguments)
    assert command.exited() == status, command.log
    return command.log


def test_commands_say_what_they_matched_and_outlast_a_rebalance(deployment):
    feeds = {name: contract(name, series(400, 1)) for name in ("web-1", "web-2", "db-1", "db-2", "cache")}

    def send(start, stop):
        for messages in feeds.values():
            for message in messages[start:stop]:
                deployment.send(message.value, message.key)
        deployment.flush()
        deployment.wait(deployment.caught_up)

    def events():
        return {name: [*map(json.loads, lines)] for name, lines in deployment.events().items()}

    deployment.create(2)
    workers = [deployment.start(), deployment.start()]
    deployment.wait(lambda: all(worker.holds(deployment.input) and worker.ready() for worker in workers))
    send(0, 150)
    words = said(deployment, "mute", "web-*", "--from", START, "--for", "2h")
    assert "Muted 2 streams: web-1, web-2" in words
    assert "from 2026-01-01 00:00:00 to 2026-01-01 02:00:00 UTC" in words
    assert "Unmuted 1 stream: web-2" in said(deployment, "unmute", "web-2")
    workers[0].stop()
    send(150, 235)
    assert [name for name, found in events().items() if found[0]["muted"]] == ["web-1"]

    change = events()["cache"][0]["id"]
    assert "1 stream: cache" in said(deployment, "expect", change)
    assert "no open change has the id" in said(deployment, "expect", change, status=1)
    assert "Reset 1 stream: db-1" in said(deployment, "reset", "db-1")
    assert "Forgot 1 stream: db-2" in said(deployment, "forget", "db-2")
    assert "no stream matches 'db-2'" in said(deployment, "forget", "db-2", status=1)
    reasons = {name: found[-1]["reason"] for name, found in events().items() if found[-1]["type"] == "settled"}
    assert reasons == {"cache": "expected", "db-1": "reset", "db-2": "forgotten"}


def test_a_command_given_while_no_worker_runs_comes_before_the_input_that_waits(deployment):
    assert f"need the topic {deployment.group}.control" in said(deployment, "reset", "*", status=1)
    deployment.create(1).broker.create_topic(f"{deployment.group}.control")
    deployment.send(b"a stray record", topic=f"{deployment.group}.control")
    for message in contract("web-1", series(235, 1)):
        deployment.send(message.value, message.key)
    deployment.flush()
    mute = deployment.command(
        "mute", "*", "--from", "2026-01-01 01:00", "--timezone", "Europe/Paris", "--for", "1h", trap=("impatient", "")
    )
    assert (mute.exited(), "The command is stored" in mute.log) == (1, True)
    worker = deployment.start()
    assert json.loads(deployment.wait(deployment.events)["web-1"][0])["muted"]
    assert worker.said("passed over a record")
