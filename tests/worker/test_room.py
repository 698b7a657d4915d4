"""The state limit."""

import json
from dataclasses import replace

from structlog.testing import capture_logs

from shiftlight._limits import Limits
from tests.ingest.producers import contract, series
from tests.worker.rig import SETTINGS, Rig

LIMIT = 3_000_000


def limited(limit=LIMIT):
    return replace(SETTINGS, limits=Limits(max_state_bytes=limit))


def one_row_each(count, prefix="once"):
    return [(b'{"x": 1}', f"{prefix}-{number}".encode()) for number in range(count)]


def turn(rig, messages):
    rig.append(messages).read().commit().report()
    rig.worker.enforce()
    assert rig.commit().worker.nbytes <= rig.settings.limits.max_state_bytes
    return rig


def test_streams_of_one_row_give_way_to_a_real_one_and_a_replay_agrees():
    real, rig = contract("real", series(400, 1)), turn(Rig(limited()).start(), one_row_each(1012))
    assert rig.counts["eviction"]
    for start in range(0, 400, 20):
        turn(rig, real[start : start + 20] + one_row_each(30, f"more-{start}"))
    assert (rig.rows()["real"], bool(rig.events["real"])) == (400, True)
    held = rig.rows()
    assert rig.run().rows() == held


def test_of_more_streams_than_fit_some_warm_up_and_the_others_are_refused():
    feeds = [contract(f"s{number}", series(150, number, change_at=150)) for number in range(16)]
    rig = Rig(limited(1_000_000)).start()
    for messages in zip(*feeds, strict=True):
        turn(rig, messages)
    assert 3 <= sum(rows == 150 for rows in rig.rows().values()) < 16
    assert rig.counts["max_state_bytes"] > 1000


def test_a_row_too_wide_for_the_limit_costs_an_existing_stream_nothing():
    messages = contract("a", series(200, change_at=200))
    rig = turn(Rig(limited()).start(), [*messages[:150], (json.dumps({"values": [1] * 20_000}).encode(), b"a")])
    assert (turn(rig, messages[150:]).rows(), rig.counts["max_state_bytes"]) == ({"a": 200}, 1)
    assert rig.run().rows() == {"a": 200}


def test_a_stream_that_keeps_widening_is_held_to_the_limit_and_no_other_pays():
    rig = turn(Rig(limited()).start(), contract("steady", series(150)) + contract("a", series(150)))
    for step in range(20):
        row = {"stream": "a", "values": {f"c{step}-{number}": 1 for number in range(400)}}
        turn(rig, [(json.dumps(row).encode(), b"a")])
    assert rig.run().rows()["steady"] == 150


def test_warm_streams_survive_a_move_to_a_worker_with_too_little_room():
    feeds = [contract(name, series(160, change_at=160)) for name in "abc"]
    rig = Rig().append(message for feed in feeds for message in feed[:150]).run().snapshot_all()
    rig.report()
    rig.settings = limited(rig.worker.nbytes // 2)
    rig.append([message for feed in feeds for message in feed[150:]] + one_row_each(1)).run().report()
    rig.worker.enforce()
    assert (rig.rows(), rig.counts["max_state_bytes"]) == (dict.fromkeys("abc", 160), 1)


def test_streams_that_keep_dying_young_bring_the_flag_that_pools_them_once():
    rig = turn(Rig().start(), [(b"cpu,host=pod-%d load=1 1767225600000000000" % number, None) for number in range(12)])
    rig.partition.tick(0, 600)
    with capture_logs() as entries:
        rig.worker.advise()
        rig.worker.advise()
    assert [entry["event"].endswith("--pool host") for entry in entries] == [True]
