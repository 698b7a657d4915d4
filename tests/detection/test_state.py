"""The schema of stored state, and what earlier releases stored."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from shiftlight import Detector, SnapshotError
from shiftlight._errors import NewerSnapshotError
from shiftlight._events import event_id
from shiftlight._state import migrations, schema
from shiftlight._state.codec import pack, unpack
from shiftlight._stream import Stored, StreamDetector
from tests.detection.shop import changes, leader, story
from tests.fixtures import make_detector_v1 as v1
from tests.fixtures import make_detector_v2 as v2

WRITTEN = Path(__file__).parents[2] / "docs" / "schemas" / f"state-v{migrations.VERSION}.json"


def test_the_stored_fields_are_those_of_the_written_schema():
    """If this fails, add a migration, which raises the version, and write that version's schema and fixtures."""
    assert schema.describe(Stored) == json.loads(WRITTEN.read_text())


def _mistyped(state, described, path):
    if isinstance(described, dict) and state is not None:
        return [wrong for name in described for wrong in _mistyped(state[name], described[name], f"{path}.{name}")]
    if isinstance(described, list):
        return [wrong for item in state for wrong in _mistyped(item, described[0], path)]
    return [path] if isinstance(state, np.ndarray) and described != f"array of {state.dtype}" else []


@pytest.mark.parametrize("name", v2.SNAPSHOTS)
def test_each_stored_array_has_the_type_that_the_schema_gives(name):
    """With another, a kernel would be compiled again in the middle of a change."""
    for snapshot in (gzip.decompress(v2.path_of(name).read_bytes()), v2.snapshot_of(name)):
        assert _mistyped(unpack(snapshot)["detector"], json.loads(WRITTEN.read_text()), "detector") == []


@pytest.mark.parametrize(
    ("alter", "said"),
    [
        (
            lambda state: state["auto"]["model"]["levels"].update(mean=state["auto"]["model"]["levels"].pop("level")),
            "levels.* lacks level, and adds mean",
        ),
        (lambda state: state["auto"].pop("eras"), "auto.* lacks eras"),
        (lambda state: state["parameters"].pop("timezone"), "lacks timezone"),
        (lambda state: state.update(version=99), "format 99"),
        (lambda state: state.pop("version"), "schema of format 1"),
    ],
)
def test_a_field_that_is_renamed_or_missing_is_named_and_is_not_taken_for_damage(alter, said):
    state = unpack(Detector().snapshot())
    alter(state["detector"])
    with pytest.raises(NewerSnapshotError, match=said) as raised:
        Detector.restore(pack(state))
    assert isinstance(raised.value, SnapshotError)


@pytest.mark.parametrize("name", v1.SNAPSHOTS)
def test_version_1_keeps_its_rows_columns_counters_and_settings(name):
    detector = StreamDetector.restore(unpack(v1.path_of(name).read_bytes())["detector"])
    status, inspection = detector.status(), detector.inspect()
    assert (status.rows, status.phase) == (v1.SNAPSHOTS[name], name.partition("-")[2])
    assert inspection.names == ["cpu", "load", "sent", "state = up"]
    assert inspection.types == ["gauge", "gauge", "counter", "category"]
    assert (detector.parameters.window, detector.parameters.counters, detector.upgraded) == (v1.WINDOW, ("sent",), True)


def test_the_upgrade_raises_no_alarm():
    rows = [row | {"cpu": row["cpu"] % 20} for row in v1.rows()]
    assert Detector.restore(v1.path_of("auto-watching").read_bytes()).update_many(rows[v1.CHANGE_AT :]) == []


@pytest.mark.parametrize("outcome", ["recovered", "new_normal"])
def test_a_change_that_version_1_published_gets_its_settled(outcome):
    snapshot = v1.path_of("auto-changing").read_bytes()
    rows = [row | {"cpu": row["cpu"] % 20} if outcome == "recovered" else row for row in v1.rows()]
    [settled] = Detector.restore(snapshot).update_many(rows[v1.SNAPSHOTS["auto-changing"] :])
    assert (settled.change_id, settled.outcome) == (unpack(snapshot)["detector"]["latest"]["id"], outcome)


def test_paper_goes_on_from_version_1_as_if_it_had_never_stopped():
    whole = Detector(v1.WINDOW, method="paper", counters=["sent"]).update_many(v1.rows())
    resumed = Detector.restore(v1.path_of("paper-watching").read_bytes()).update_many(v1.rows()[v1.CHANGE_AT :])
    assert resumed == [event for event in whole if event.sample_index >= v1.CHANGE_AT] != []
    assert [event.id for event in resumed] == [event_id("stream", event.type, event.sample_index) for event in resumed]


@pytest.mark.parametrize("name", v2.SNAPSHOTS)
def test_version_2_carries_on_with_all_that_it_learned(name):
    events = Detector.restore(gzip.decompress(v2.path_of(name).read_bytes())).update_many(
        v2.rows()[v2.SNAPSHOTS[name] :]
    )
    if name.endswith("watching"):
        change = events.pop(0)
        assert (leader(change), 0 <= change.sample_index - v2.CHANGE_AT < 30) == ("cpu", True)
    assert story(events)[0] == "recovered"
    if name.startswith("auto"):
        [missed] = changes(events)
        assert (leader(missed), 0 < missed.sample_index - v2.MISSED_AT < 12) == ("writes", True)
