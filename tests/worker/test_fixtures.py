"""State that a release wrote must open in every later one."""

import base64
import gzip
import json
from dataclasses import replace

import pytest

from shiftlight._parameters import Tuning
from shiftlight._worker import commands
from tests.fixtures import make_state_v1_changing as changing
from tests.fixtures import make_state_v2 as second
from tests.fixtures.make_state_v1 import CHANGE_AT, FIXTURE_SETTINGS, PATH, ROWS
from tests.worker.rig import SETTINGS, Rig

#: A stream assembled from samples always has its last rows open.
OPEN = 2


def pairs(encoded):
    return [tuple(None if text is None else base64.b64decode(text) for text in pair) for pair in encoded]


@pytest.mark.parametrize(
    ("lane", "rows"),
    [(0, {"auto": ROWS, "paper": ROWS, "half-built": ROWS - OPEN, "no-snapshot": 3}), (1, {"scattered": ROWS - OPEN})],
)
def test_version_1_state_carries_on_with_no_warm_up(lane, rows):
    fixture = json.loads(gzip.decompress(PATH.read_bytes()))
    rig = Rig(FIXTURE_SETTINGS, lane, state=dict(pairs(fixture["state"])), committed=fixture["committed"][lane])
    rig.append(pairs(fixture["logs"][lane])).run()
    assert rig.rows() == rows
    assert set(rig.counts) == {"rows"}
    for stream in rows.keys() - {"no-snapshot"}:
        assert CHANGE_AT <= json.loads(rig.events[stream][0])["sample_index"] < CHANGE_AT + 24


def opened(fixture, settings):
    rig = Rig(settings, state=dict(pairs(fixture["state"])), committed=fixture["committed"])
    rig.log_start = fixture.get("start", 0)
    return rig.append([(None, None)] * rig.log_start), [(value.encode(), key.encode()) for value, key in fixture["log"]]


@pytest.mark.parametrize("crash", ["never", "after the opening", "in the first commit", "after it"])
def test_an_upgrade_amid_changes_repeats_none_and_settles_each_that_was_published(crash):
    fixture = json.loads(gzip.decompress(changing.PATH.read_bytes()))
    rig, log = opened(fixture, replace(SETTINGS, tuning=Tuning()))
    rig.append(log[: fixture["committed"] - fixture["start"]]).start()
    if crash != "after the opening":
        rig.read().commit(staged=True, aborted=crash == "in the first commit")
    if crash != "never":
        rig.run()
    assert not rig.events
    assert {name: (status.phase, status.rows) for name, (status, *_) in rig.report().items()} == {
        name: ("changing" if name in ("recovers", "lasts") else "watching", changing.COMMIT_AT)
        for name in changing.FAULTS
    }
    rig.append(log[fixture["committed"] - fixture["start"] :]).read().commit()
    rig.give("forget", "*").read().commit()

    for name in changing.FAULTS:
        events = [json.loads(line) for line in (*fixture["events"].get(name, ()), *rig.events.get(name, ()))]
        assert [event["type"] for event in events] == ["change", "settled"] * (name != "blip"), name
        assert [event["change_id"] for event in events[1:]] == [event["id"] for event in events[:1]]
    assert json.loads(rig.events["recovers"][0])["outcome"] == "recovered"
    assert set(rig.counts) == {"rows"}
    assert list(rig.state) == [b"\x02\x00\x00"]


def test_version_2_state_carries_on():
    fixture = json.loads(gzip.decompress(second.PATH.read_bytes()))
    rig, log = opened(fixture, SETTINGS)
    rig.topic_id = "first"
    rig.append(log).run()
    assert rig.rows() == {"open": second.ROWS, "muted": second.ROWS, "behind": second.ROWS, "again": second.ROWS - 100}
    assert {name: json.loads(lines[0])["muted"] for name, lines in rig.events.items()} == {
        "muted": True,
        "behind": False,
    }
    assert rig.partition.streams.held["open"].open == [json.loads(fixture["events"]["open"][0])["id"]]
    assert set(rig.counts) == {"rows"}
    assert [commands.read(value.encode()).type for value in fixture["control"]] == ["mute", "reply"]
