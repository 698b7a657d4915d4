"""The operator's commands, with no broker."""

import json
import random

import pytest

from shiftlight._errors import InputError
from shiftlight._ingest.decode import Decoder
from shiftlight._pipeline import Pipeline
from shiftlight._worker import commands, store
from tests.ingest.producers import START, STEP, contract, series
from tests.worker.rig import PARAMETERS, SETTINGS, Rig


def at(row):
    return (START + STEP * row) * 10**9


def events(rig, stream):
    return [json.loads(line) for line in rig.events.get(stream, [])]


def with_open_change(*streams):
    rig = Rig().start()
    for stream in streams:
        rig.append(contract(stream, series(400, 1))[:235])
    return rig.read().commit()


@pytest.mark.parametrize("seed", range(5))
def test_under_crashes_and_aborts_each_command_applies_once_and_at_one_row(seed, monkeypatch):
    monkeypatch.setattr(store, "CHUNK_BYTES", 3000)
    budget = 12_000 if seed % 2 else 2**24
    chance, values = random.Random(seed), series(900, seed, change_at=900)
    for start in (150, 330, 500, 760):
        values[start : start + 60, :5] += 8
    script = {
        100: ("mute", at(140), at(600)),
        300: ("unmute",),
        380: ("reset",),
        480: ("mute", at(490), at(580)),
        540: ("forget",),
    }
    script = {row + chance.randrange(10): command for row, command in script.items()}
    settings = SETTINGS.ingest, SETTINGS.limits
    rig, decoder, pipeline, found = (
        Rig(budget=budget).start(),
        Decoder(*settings),
        Pipeline("a", PARAMETERS, *settings),
        [],
    )

    def catch_up():
        while (
            rig.committed < len(rig.log)
            or len(rig.obeyed) < rig.given
            or rig.partition.urgent
            or rig.partition.phase != "live"
        ):
            if chance.random() < 0.25:
                rig.crash()
            if rig.read(chance.choice([7, 200])).partition.phase == "live" and chance.random() < 0.7:
                rig.partition.tick(chance.choice([0, 0, 0, 1e9]), 0)
                rig.commit(aborted=chance.random() < 0.3)

    for row, message in enumerate(contract("a", values)):
        if row in script:
            catch_up()
            command, *window = script[row]
            rig.give(command, "a*", *window)
            found += pipeline.flush() + (getattr(pipeline.detector, command)(*window) or [])
            if command == "forget":
                pipeline = Pipeline("a", PARAMETERS, *settings, 1)
                pipeline.detector.mute(at(490), at(580))
            catch_up()
        rig.append([message])
        pipeline.add(decoder.decode(message.value, message.key, None, "in", 1)[0][1])
    catch_up()
    found += pipeline.flush()
    assert rig.events["a"] == [finding.event.model_dump_json() for finding in found]
    assert rig.run().partition.streams.held["a"].pipeline.snapshot() == pipeline.snapshot()
    assert {event.get("muted") for event in events(rig, "a")} == {True, False, None}
    assert len({event["id"] for event in events(rig, "a")}) == len(found)


def test_a_mute_writes_no_snapshot_and_covers_later_streams_until_they_are_unmuted():
    rig = Rig().append(contract("web-1", series(400, 1))[:150]).run()
    rig.give("mute", "web-*", at(0), at(400)).give("unmute", "web-3").read().commit()
    assert rig.obeyed == {"0": ["web-1"], "1": []}
    assert not any(key[2] == 2 for key in rig.state)
    rig.append(contract("web-1", series(400, 1))[150:])
    for name in ("web-2", "web-3", "db"):
        rig.append(contract(name, series(400, 1)))
    rig.run()
    muted = {name: events(rig, name)[0]["muted"] for name in rig.events}
    assert muted == {"web-1": True, "web-2": True, "web-3": False, "db": False}


@pytest.mark.parametrize(("command", "reason"), [("expect", "expected"), ("reset", "reset"), ("forget", "forgotten")])
def test_a_command_settles_the_open_change_of_its_stream_alone(command, reason):
    rig = with_open_change("a", "b")
    change = events(rig, "a")[0]
    rig.give(command, change["id"] if command == "expect" else "a").run().run()
    settled = [event for event in events(rig, "a") if event.get("change_id") == change["id"]]
    assert [(event["outcome"], event["reason"]) for event in settled] == [("new_normal", reason)]
    assert {event["type"] for event in events(rig, "b")} == {"change"}
    assert rig.obeyed == {"0": ["a"]}
    assert any(key.endswith(b"a") for key in rig.state) == (command != "forget")


@pytest.mark.parametrize("command", ["reset", "forget"])
def test_no_id_recurs_when_a_stream_sends_the_same_rows_again(command):
    rig = with_open_change("a")
    for _ in range(2):
        rig.give(command, "a").run().append(contract("a", series(400, 1))[:235]).run()
    ids = [event["id"] for event in events(rig, "a")]
    assert len(set(ids)) == len(ids) >= 5


def test_standing_mutes_never_outgrow_the_state_topic():
    rig = Rig(limit=4096).start()
    for number in range(100):
        rig.give("mute", f"{number}-{'x' * 100}", at(0), at(1))
    assert rig.read().commit().head["rules"][-1][0].startswith("99-")


@pytest.mark.parametrize("value", [None, b"", b"[]", b"\xff", b'{"version": 1, "type": "halt"}', b'{"version": 2}'])
def test_a_record_that_is_no_command_of_this_release_is_refused(value):
    with pytest.raises(InputError, match="upgrade" if value == b'{"version": 2}' else "no command"):
        commands.read(value)
