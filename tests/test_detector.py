"""The Python API."""

import doctest
import json
import pickle
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import shiftlight
from shiftlight import Detector, InputError, SettingsError, SnapshotError, _detector
from shiftlight._errors import NewerSnapshotError
from shiftlight._parameters import Parameters, Tuning
from shiftlight._rows import Rows
from shiftlight._state import codec
from shiftlight._stream import StreamDetector, expected_nbytes
from tests.fixtures import make_detector_v1 as v1


@pytest.fixture
def values():
    values = np.random.default_rng(0).integers(0, 20, (500, 4))
    values[300:, 2] += 100
    return values


def test_the_docstring_example_runs():
    failed, tried = doctest.testmod(_detector)
    assert (failed, tried > 0) == (0, True)


def test_the_api_loads_no_kafka_or_http_code():
    code = "import shiftlight, sys; shiftlight.Detector; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"confluent_kafka", "prometheus_client", "http.server", "structlog"} & {*loaded}
    assert all(hasattr(shiftlight, name) for name in shiftlight.__all__)


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.array,
        pd.DataFrame,
        lambda values: pd.DataFrame(values).astype("Int64"),
        lambda values: values.astype(">f4"),
        lambda values: values.astype(object),
        lambda values: (tuple(row) for row in values),
        lambda values: [dict(enumerate(row)) for row in values],
    ],
)
def test_every_container_gives_the_same_events(values, form):
    assert Detector(50).update_many(form(values)) == Detector(50).update_many(values) != []


@pytest.mark.parametrize("form", [list, np.array, pd.Series, lambda row: dict(enumerate(row))])
def test_row_by_row_gives_the_same_events(values, form):
    detector = Detector(50)
    assert [event for row in values for event in detector.update(form(row))] == Detector(50).update_many(values)


def test_nested_names_are_joined_with_dots(values):
    events = Detector(50).update_many([{"cpu": a, "net": {"tx": b, "rx": c}} for a, b, c, _ in values])
    assert events[0].dimensions[0].name == "net.rx"


@pytest.mark.parametrize("as_index", [False, True])
def test_a_frames_dates_are_its_times(values, as_index):
    frame = pd.DataFrame(values).assign(at=pd.date_range("2026-03-01 01:00", periods=500, freq="s", tz="Europe/Paris"))
    change = Detector(50).update_many(frame.set_index("at") if as_index else frame)[0]
    assert change.onset_time == datetime(2026, 3, 1, 0, 5, tzinfo=UTC)


def test_the_input_is_left_unchanged(values):
    rows = values.astype(float)
    rows[7, 1] = np.inf
    original = rows.copy()
    Detector(50).update_many(rows)
    np.testing.assert_array_equal(rows, original)


def test_events_have_the_contracts_fields_and_ids_that_follow_stream_and_position(values):
    change, settled = (json.loads(e.model_dump_json()) for e in Detector(50, stream="web-1").update_many(values))
    assert " ".join(change) == (
        "schema type id stream sample_index time onset_index onset_time score severity summary dimensions "
        "follows muted labels"
    )
    assert " ".join(change["dimensions"][0]) == "index name kind share before after expected"
    assert " ".join(settled) == "schema type id change_id stream sample_index time outcome reason"
    assert len({change["id"], settled["id"], Detector(50, stream="web-2").update_many(values)[0].id}) == 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda detector: detector.update("1,2"), "not str"),
        (lambda detector: detector.update({"a": [1]}), "'a' holds a list"),
        (lambda detector: detector.update({"a.b": 1, "a": {"b": 2}}), "two columns are named 'a.b'"),
        (lambda detector: detector.update(np.ones((2, 2))), "holds a list"),
        (lambda detector: detector.update_many(np.ones(3)), r"shape \(3,\)"),
        (lambda detector: detector.update_many([[1, 2], [3, object()]]), "holds a object"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_taken(call, cause):
    detector = Detector()
    with pytest.raises(InputError, match=cause):
        call(detector)
    assert detector.snapshot() == Detector().snapshot()


@pytest.mark.parametrize(
    "settings", [{"window": 2}, {"window": 9.5}, {"method": "x"}, {"subsample": 0}, {"ignore": "a"}, {"windw": 9}]
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(SettingsError, match=next(iter(settings))):
        Detector(**settings)


def test_a_snapshot_that_is_damaged_foreign_or_newer_is_refused(values):
    detector = Detector(50)
    detector.update_many(values)
    whole = detector.snapshot()
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(0, len(whole), 499)]
    for broken in [b"", whole[:20], whole[:-1], whole + b"\0", pickle.dumps({}), codec.pack({}), *flipped]:
        with pytest.raises(SnapshotError):
            Detector.restore(broken)
    with pytest.raises(NewerSnapshotError, match="format 3"):
        Detector.restore(whole[:4] + b"\3" + whole[5:])


def test_new_settings_keep_what_was_learned_and_a_new_method_is_refused(values):
    detector = StreamDetector("s", Parameters(50, sensitivity="low"))
    detector.feed(Rows(None, values[:295].astype(float)))
    detector.retune(Parameters(500, sensitivity="high"))
    assert detector.feed(Rows(None, values[295:].astype(float)))[0].event.onset_index == 300
    with pytest.raises(SettingsError, match="method"):
        detector.retune(Parameters(500, method="paper"))


@pytest.mark.parametrize(("columns", "window"), [(5, 200), (50, 200), (2000, 50)])
def test_the_size_of_a_streams_state_is_known_in_advance(columns, window):
    detector = StreamDetector("s", Parameters(window))
    detector.feed(Rows(None, np.random.default_rng(0).normal(size=(3 * window, columns))))
    assert detector.nbytes == pytest.approx(expected_nbytes(columns, Parameters(window)), rel=0.3)


def test_the_first_matching_pattern_tunes_a_stream():
    tuning = Tuning(Parameters(), (("db-1", Parameters(50)), ("db-*", Parameters(80, ignore=("pid",)))))
    assert [tuning.of(stream).window for stream in ("db-1", "db-2", "web")] == [50, 80, None]
    assert Tuning.restore(json.loads(json.dumps(tuning.state()))) == tuning


def test_the_manuals_example_runs(capsys):
    page = (Path(__file__).parent.parent / "docs" / "python.md").read_text()
    exec(page.split("```python")[1].split("```")[0])
    assert json.loads(capsys.readouterr().out)["stream"] == "web-1"


@pytest.mark.parametrize("name", v1.SNAPSHOTS)
def test_a_version_1_snapshot_carries_on_with_no_warm_up(name):
    events = Detector.restore(v1.path_of(name).read_bytes()).update_many(v1.rows()[v1.SNAPSHOTS[name] :])
    if name.endswith("watching"):
        change = events.pop(0)
        assert v1.CHANGE_AT <= change.sample_index < v1.CHANGE_AT + v1.WINDOW
        assert change.dimensions[0].name == "cpu"
    assert events[0].outcome == "new_normal"
