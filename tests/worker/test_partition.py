"""The delivery protocol, with no broker."""

import json
import random
import sys
import zlib
import zoneinfo
from dataclasses import replace

import pytest
from structlog.testing import capture_logs

from shiftlight._errors import NewerSnapshotError, ShiftlightError
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.options import IngestOptions
from shiftlight._parameters import Tuning
from shiftlight._pipeline import Pipeline
from shiftlight._stream import StreamDetector
from shiftlight._worker import store
from tests.ingest.producers import contract, influx_batch, series
from tests.worker.rig import PARAMETERS, SETTINGS, Rig, uninterrupted

A = contract("a", series(400, 1))
B = influx_batch("b", series(400, 2, change_at=240))
BOTH = [message for pair in zip(A, B, strict=True) for message in pair]


def tuned(**changes):
    return replace(SETTINGS, tuning=Tuning(replace(PARAMETERS, **changes)))


def keys_of(rig, kind, name):
    return [key for key in rig.state if key[2] == kind and key.endswith(name.encode())]


@pytest.mark.parametrize("budget", [2**24, 12_000], ids=["snapshots in one commit", "snapshots over several"])
@pytest.mark.parametrize("seed", range(6))
def test_random_crashes_aborts_and_batches_change_nothing(seed, budget, monkeypatch):
    monkeypatch.setattr(store, "CHUNK_BYTES", 3000)
    chance, rig = random.Random(seed), Rig(budget=budget)
    for start in range(0, len(BOTH), 100):
        rig.append([*BOTH[start : start + 100], (b"{broken", b"a"), (None, b"a")])
    rig.start()
    while rig.committed < len(rig.log):
        rig.read(chance.choice([1, 7, 60]))
        if rig.partition.phase == "live" and chance.random() < 0.6:
            rig.partition.tick(chance.choice([0, 0, 0, 1e9]), 1)
            rig.commit(staged=chance.random() < 0.5, aborted=chance.random() < 0.3)
            assert rig.head["replay_from"] <= rig.head["published"] == rig.committed
        if chance.random() < 0.15:
            rig.crash()
    rig.read().commit()
    while rig.partition.urgent:
        rig.commit()

    events, snapshots = uninterrupted(BOTH)
    assert set(events) == {"a", "b"}
    assert rig.events == events
    assert {name: held.pipeline.snapshot() for name, held in rig.partition.streams.held.items()} == snapshots
    assert [dict(letter.headers)["shiftlight-offset"] for letter in rig.topics["rejected"]] == [
        b"%d" % (100 + 102 * step) for step in range(8)
    ]
    assert rig.counts == {"rows": sum(rig.rows().values()), "syntax": 8, "null": 8}


def test_a_large_snapshot_takes_several_commits_while_other_streams_publish(monkeypatch):
    monkeypatch.setattr(store, "CHUNK_BYTES", 50_000)
    wide = contract("wide", series(235, 1, columns=1000))
    rig = Rig(budget=200_000).append(wide + A[:235]).run()
    assert (set(rig.events), rig.committed) == ({"a"}, 470)
    while rig.partition.urgent:
        before = rig.state_bytes
        assert rig.commit().state_bytes - before < 210_000
    assert rig.run().events == uninterrupted(wide + A[:235])[0]
    assert set(rig.events) == {"a", "wide"}


def test_a_commit_with_no_time_takes_one_snapshot_and_an_event_goes_first():
    rig = Rig().append([(b'{"x": 1}', b"quiet-%d" % number) for number in range(3)]).run()
    rig.partition.tick(1e9, 0)
    rig.append(A[:235]).read().commit(seconds=0)
    assert set(rig.events) == {"a"}
    for count in range(3):
        assert rig.partition.urgent
        assert sum(bool(keys_of(rig, 2, f"quiet-{number}")) for number in range(3)) == count
        rig.commit(seconds=0)
    assert (rig.partition.urgent, rig.head["replay_from"]) == (False, 238)


def test_a_replay_starts_at_the_first_record_that_no_snapshot_covers():
    rig = Rig().append(A[:10]).run().snapshot_all()
    assert rig.head["replay_from"] == 10
    rig.append(B[:5] + A[10:15]).read().commit()
    assert (rig.head["replay_from"], rig.head["published"]) == (10, 20)
    assert rig.start().partition.phase == "replaying"
    assert rig.read(9).partition.phase == "replaying"
    assert rig.read(1).partition.phase == "live"


def test_an_idle_stream_stops_holding_back_the_replay_at_the_snapshot_age():
    rig = Rig().append(A[:10]).start(snapshot_age=60).read(now=100).commit()
    rig.partition.tick(159, 1)
    assert not rig.partition.changed
    rig.partition.tick(160, 1)
    assert rig.commit().head["replay_from"] == 10


def test_routine_snapshots_keep_to_their_share_of_the_input():
    messages = [m._replace(value=m.value.ljust(4000)) for m in contract("a", series(2000, change_at=2000))]
    rig = Rig(tuned(sensitivity="low")).append(messages).start()
    while rig.committed < len(messages):
        rig.read(200).partition.tick(0, 1)
        rig.commit()
    assert rig.head["replay_from"] > 0
    assert rig.state_bytes < 0.1 * sum(len(message.value) for message in messages)


def test_chunks_that_no_manifest_names_are_deleted():
    rig = Rig().append(A[:10]).run()
    rig.partition.tick(1e9, 0)
    rig.commit(staged=True, aborted=True)
    assert keys_of(rig, 2, "a")
    assert rig.run().rows() == {"a": 10}
    assert not keys_of(rig, 2, "a")


@pytest.mark.parametrize("damage", ["flipped", "missing", "manifest"])
def test_a_damaged_snapshot_costs_only_its_own_stream(damage):
    rig = Rig().append(BOTH[:200]).run().snapshot_all()
    (key,) = keys_of(rig, 1 if damage == "manifest" else 2, "a")
    value = rig.state.pop(key)
    if damage != "missing":
        rig.state[key] = value[:5] + bytes([value[5] ^ 0x40]) + value[6:]
    rig.append(BOTH[200:]).run()
    assert rig.counts["damaged_snapshot"] == 1
    assert rig.rows()["a"] == 300
    assert rig.events["b"] == uninterrupted(B)[0]["b"]
    assert rig.run().counts["damaged_snapshot"] == 1


@pytest.mark.parametrize("where", ["record", "snapshot"])
def test_state_from_a_newer_release_is_refused_and_left_alone(where):
    rig = Rig().append(A[:10]).run().snapshot_all()
    if where == "record":
        rig.state[b"\x03\x00\x00"] = b"?"
    else:
        (chunk,), (manifest,) = keys_of(rig, 2, "a"), keys_of(rig, 1, "a")
        rig.state[chunk] = rig.state[chunk][:4] + b"\x63\x00" + rig.state[chunk][6:]
        rig.state[manifest] = json.dumps(json.loads(rig.state[manifest]) | {"crc32": zlib.crc32(rig.state[chunk])})
    before = dict(rig.state)
    with pytest.raises(NewerSnapshotError, match="upgrade"):
        rig.start()
    assert rig.state == before


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        (lambda rig: rig.state.clear(), "state topic was lost"),
        (lambda rig: setattr(rig, "committed", 3), "offset was moved"),
        (lambda rig: rig.log.clear(), "topic was recreated"),
        (lambda rig: rig.state.update({b"\x02\x00\x00": b"{"}), "head record is damaged"),
    ],
)
def test_offsets_and_state_that_disagree_stop_the_worker(mishap, message):
    rig = Rig().append(A[:10]).run()
    mishap(rig)
    with pytest.raises(ShiftlightError, match=message):
        rig.start()


def test_a_recreated_topic_is_read_from_its_start_by_streams_that_keep_what_they_learned():
    rig = Rig(topic_id="old").append(A[:100]).run().snapshot_all()
    rig.log, rig.topic_id, rig.committed = [], "new", None
    with pytest.raises(ShiftlightError, match="recreated"):
        rig.append(A[100:]).start(on_gap="fail")
    assert rig.start().run().events == uninterrupted(A)[0]


def test_a_whole_snapshot_that_fails_to_open_stops_the_worker_and_is_left_alone(monkeypatch):
    rig = Rig().append(A[:10]).run().snapshot_all()
    before = dict(rig.state)
    monkeypatch.setattr(StreamDetector, "restore", lambda _: {}["renamed"])
    with capture_logs(), pytest.raises(ShiftlightError, match="'a' is whole, but this release fails to open it"):
        rig.start()
    assert rig.state == before


@pytest.mark.parametrize("end", ["idle", "damaged", "failing", "retuned"])
def test_a_stream_that_ends_settles_its_open_change_once(end, monkeypatch):
    rig = Rig().start(idle_expiry=100)
    for message in A:
        if rig.append([message]).read().commit().events:
            break
    if end == "idle":
        rig.partition.tick(0, 200)
    elif end == "damaged":
        del rig.state[keys_of(rig, 2, "a")[0]]
        rig.start()
    elif end == "failing":
        monkeypatch.setattr(Pipeline, "add", lambda *_: 1 / 0)
        with capture_logs():
            rig.append(A[-1:]).read()
    else:
        rig.settings = tuned(method="paper")
        rig.start(allow_warm_up=True)
    change, settled = map(json.loads, rig.commit().run().events["a"])
    assert (settled["change_id"], settled["outcome"]) == (change["id"], "new_normal")
    assert settled["reason"] == ("forgotten" if end == "idle" else "reset")


def test_expired_offsets_are_taken_from_the_head():
    rig = Rig().append(A[:300]).run()
    rig.committed = None
    assert rig.append(A[300:]).run().events == uninterrupted(A)[0]


@pytest.mark.parametrize(("log_start", "rows"), [(14, 36), (25, 25)])
def test_a_gap_is_counted_once_and_keeps_the_snapshots(log_start, rows):
    rig = Rig().append(A[:10]).run().snapshot_all().append(A[10:20]).read().commit().append(A[20:40])
    rig.log_start = log_start
    assert rig.run().run().rows() == {"a": rows}
    assert rig.counts["gap"] == log_start - 10


def test_a_forgotten_stream_is_not_revived_by_a_replay():
    rig = Rig().append(B[:1] + A[:10]).run(idle_expiry=100)
    rig.partition.tick(0, 60)
    rig.append(B[1:2]).read().commit().partition.tick(0, 60)
    assert rig.commit().counts["eviction"] == 1
    assert rig.head["replay_from"] == 0
    assert set(rig.run().rows()) == {"b"}
    assert rig.append(A[10:13]).run().run().rows()["a"] == 3


def test_idle_time_is_time_spent_caught_up_and_it_survives_a_restart():
    rig = Rig().append(A[:10]).run(idle_expiry=100).snapshot_all()
    rig.partition.tick(1e9, 0)
    rig.partition.tick(1e9, 60)
    assert rig.commit().run(idle_expiry=100).rows() == {"a": 10}
    rig.partition.tick(0, 60)
    assert rig.commit().rows() == {}
    assert list(rig.state) == [b"\x02\x00\x00"]


def test_at_the_state_limit_only_new_streams_are_refused_and_a_replay_agrees():
    rig = Rig().append(A[:5]).run()
    rig.room = False
    rig.append(contract("new", series(4)) + A[5:10]).read().commit()
    assert (rig.rows(), rig.counts["max_state_bytes"], len(rig.topics["rejected"])) == ({"a": 10}, 4, 4)
    rig.room = True
    assert rig.append(contract("new", series(2))).read().commit().run().rows() == {"a": 10, "new": 2}


def test_a_message_of_many_refused_streams_gives_one_dead_letter():
    rig = Rig().append([(b'{"x": 1}', b"known")]).run()
    rig.room = False
    names = [*(f"new-{number}" for number in range(3000)), "known"]
    rig.append([(json.dumps([{"stream": name, "x": 1} for name in names]).encode(), None)])
    (letter,) = rig.read().commit().topics["rejected"]
    assert dict(letter.headers)["shiftlight-error"].startswith(b"3000 of 3001 parts were refused")
    assert rig.rows() == {"known": 2}


def test_a_full_outbox_holds_back_the_input():
    rig = Rig(budget=2000).append([(b"{broken", b"a")] * 100).start().read()
    assert 0 < rig.partition.position < 20
    assert rig.partition.urgent
    assert not rig.partition.may_read(0)
    while rig.commit().committed < 100:
        assert rig.partition.may_read(0)
        rig.read()
    assert len(rig.topics["rejected"]) == 100


@pytest.mark.parametrize("method", ["add", "flush", "packer"])
def test_a_failing_detector_costs_only_its_own_stream(method, monkeypatch):
    original = getattr(Pipeline, method)

    def failing(self, *arguments):
        if self.detector.stream == "a":
            raise ZeroDivisionError
        return original(self, *arguments)

    expected = uninterrupted(B)[0]
    monkeypatch.setattr(Pipeline, method, failing)
    with capture_logs():
        # b begins first, since a stream that begins after another has ended gets other ids.
        rig = Rig().append(B[:1] + A[:3] + B[1:]).run().snapshot_all()
    assert rig.counts["detector_error"] >= 1
    assert rig.events["b"] == expected["b"]
    assert set(rig.run().rows()) == {"b"}


def test_a_detector_that_cannot_report_costs_only_its_own_stream(monkeypatch):
    rig = Rig().append(BOTH[:20]).run()
    monkeypatch.setattr(StreamDetector, "traces", lambda self: 1 / 0 if self.stream == "a" else [])
    with capture_logs():
        assert rig.report()["a"] is None
    assert rig.commit().counts["detector_error"] == 1
    assert set(rig.run().rows()) == {"b"}


def test_a_failing_decoder_costs_only_its_message(monkeypatch):
    monkeypatch.setattr(Decoder, "decode", lambda *_: 1 / 0)
    assert Rig().append(A[:2]).run().counts == {"internal": 2}


def test_an_event_that_only_a_replay_finds_is_counted_and_published_once():
    rig = Rig().append(contract("a", series(400, 1, change_at=400))[:260]).run()
    assert not rig.events
    rig.log = Rig().append(A[:260]).log
    assert rig.run().counts["divergence"] == 1
    assert rig.head["replay_from"] == 260
    assert rig.append(A[260:]).run().events == uninterrupted(A)[0]


@pytest.mark.parametrize("crashes", [False, True])
def test_a_new_sensitivity_keeps_what_was_learned_and_applies_from_the_committed_offset(crashes):
    rig = Rig().append(A[:150]).run()
    rig.settings = tuned(sensitivity="high")
    rig.append(A[150:160])
    if crashes:
        rig.start().read().commit(staged=True, aborted=True)
    rig.run().append(A[160:]).run()

    decoder, expected = Decoder(IngestOptions(), SETTINGS.limits), []
    pipeline = Pipeline("a", PARAMETERS, IngestOptions(), SETTINGS.limits)
    for index, message in enumerate(A):
        if index == 150:
            pipeline.detector.retune(rig.settings.tuning.default)
        pipeline.add(decoder.decode(message.value, message.key, None, "in", 1)[0][1])
        expected += [finding.event.model_dump_json() for finding in pipeline.flush()]
    assert rig.events == {"a": expected}
    assert rig.partition.streams.held["a"].pipeline.snapshot() == pipeline.snapshot()
    assert rig.head["settings"]["tuning"]["default"]["sensitivity"] == "high"


def test_a_new_method_needs_the_operators_agreement_and_resets_only_the_streams_that_it_applies_to():
    rig = Rig().append(A[:20] + contract("c", series(20))).run()
    rig.settings = replace(SETTINGS, tuning=Tuning(PARAMETERS, (("a", replace(PARAMETERS, method="paper")),)))
    with pytest.raises(ShiftlightError, match=r"'a' method went from auto to paper.*--allow-warm-up"):
        rig.start()
    assert rig.append(A[20:25]).run(allow_warm_up=True).counts["reset"] == 1
    assert rig.run().rows() == {"a": 5, "c": 20}


def test_a_replay_reads_messages_under_the_stored_settings():
    rig = Rig().append(B[:30]).run()
    before = rig.rows()
    rig.settings = replace(SETTINGS, ingest=IngestOptions(stream_by=("region",), schema_registry="http://u:secret@r"))
    assert rig.run().run().rows() == before
    assert not any(b"secret" in value for value in rig.state.values())


def test_utc_needs_no_database_of_zones(monkeypatch, request):
    monkeypatch.setitem(sys.modules, "tzdata.zoneinfo", None)
    request.addfinalizer(zoneinfo.reset_tzpath)
    zoneinfo.reset_tzpath([])
    zoneinfo.ZoneInfo.clear_cache()
    with pytest.raises(zoneinfo.ZoneInfoNotFoundError):
        zoneinfo.ZoneInfo("UTC")
    assert Rig().append(A).run().events["a"]
