"""A program that uses the first release's Python names."""

import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pydantic
import pytest

import shiftlight
from shiftlight import Change, Detector, Dimension, InputError, SettingsError, Settled, ShiftlightError, SnapshotError
from tests.compatibility.first_release import EVENT_SCHEMA


def shifted():
    rows = np.random.default_rng(0).normal(size=(600, 12))
    rows[300:, :3] += 10
    return rows


def test_the_example_of_its_manual():
    rows = np.random.default_rng(0).normal(size=(2000, 30))
    rows[1200:, :3] += 6
    detector = shiftlight.Detector(window=200, stream="web-1")
    events = detector.update_many(rows[:1100])
    detector = shiftlight.Detector.restore(detector.snapshot())
    for row in rows[1100:]:
        events += detector.update(row)
    change, settled = events
    assert (change.onset_index, settled.outcome) == (1200, "new_normal")
    assert (type(change), type(settled), type(change.dimensions[0])) == (Change, Settled, Dimension)
    assert (change.schema_version, change.stream, change.time, settled.change_id) == (1, "web-1", None, change.id)
    assert change.dimensions[0].after - change.dimensions[0].before == pytest.approx(6, abs=3)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_every_argument_by_name(method):
    columns = {"counters": ["*_total"], "gauges": ["1"], "ignore": ["0"]}
    paper = {"sampled_columns": 10, "variance_share": 0.95, "sketches": 20, "sketch_groups": 5, "subsample": 0.9}
    detector = Detector(50, stream="db", method=method, sensitivity="high", threshold=0.5, **columns, **paper)
    rows = shifted()
    events = detector.update(row=rows[0].tolist()) + detector.update_many(rows=rows[1:200])
    events += Detector.restore(snapshot=detector.snapshot()).update_many(rows[200:])
    change = next(event for event in events if event.type == "change" and event.sample_index >= 300)
    assert change.dimensions[0].name in ("1", "2")
    for event in events:
        EVENT_SCHEMA.validate(json.loads(event.model_dump_json()))


def test_a_frame_with_dates_and_no_argument():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(700, 3)), columns=["a", "b", "c"])
    frame.index = pd.date_range("2026-03-01", periods=700, freq="min", tz="UTC")
    frame.iloc[600:, 1] += 20
    change = Detector().update_many(frame)[0]
    assert (change.stream, change.dimensions[0].name, change.dimensions[0].index) == ("stream", "b", 1)
    assert change.onset_time == datetime(2026, 3, 1, 10, tzinfo=UTC)


@pytest.mark.parametrize(
    ("kind", "name", "changed"),
    [
        ("level", "net.rx", lambda value: {"net": {"rx": value + 20}}),
        ("spread", "net.rx", lambda value: {"net": {"rx": value * 8}}),
        ("missing", "net.rx", lambda value: {"net": {"rx": None}}),
        ("category", "release", lambda value: {"release": "new"}),
    ],
)
def test_events_of_each_kind_fit_its_schema(kind, name, changed):
    noise = np.random.default_rng(0).normal(size=(700, 2)).tolist()
    rows = [
        {"cpu": cpu, "net": {"rx": rx}, "up": True, "release": "old"} | (changed(rx) if number >= 400 else {})
        for number, (cpu, rx) in enumerate(noise)
    ]
    events = Detector(window=100).update_many(rows)
    assert {event.type for event in events} == {"change", "settled"}
    leading = events[0].dimensions[0]
    # A first wild value does not yet tell a wider spread from another level.
    assert (leading.name, leading.kind) in {(name, kind), (name, "level" if kind == "spread" else kind)}
    for event in events:
        EVENT_SCHEMA.validate(written := json.loads(event.model_dump_json()))
        assert type(event).model_validate(written) == event
    assert not EVENT_SCHEMA.is_valid(written | {"type": "other"})


def test_the_models_read_its_events_and_are_frozen():
    dimension = {"index": 4, "name": "latency_ms", "kind": "level", "share": 1.0, "before": 12.0, "after": 31.5}
    common = {"schema": 1, "id": "7d1e0b52c9a4f836", "stream": "db", "sample_index": 9, "time": "2026-05-04T08:23:28Z"}
    change = {"type": "change", "onset_index": 7, "onset_time": None, "score": 1.7, "severity": "major", "summary": "x"}
    settled = {"type": "settled", "change_id": "c04a9e6f1b73d258", "outcome": "recovered"}
    for model, fields in ((Change, common | change | {"dimensions": [dimension]}), (Settled, common | settled)):
        EVENT_SCHEMA.validate(fields)
        event = model(**fields)
        EVENT_SCHEMA.validate(event.model_dump(mode="json"))
        with pytest.raises(pydantic.ValidationError):
            event.stream = "other"
    assert Dimension(**dimension).model_dump().items() >= dimension.items()


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (SettingsError, lambda: Detector(window=2)),
        (SettingsError, lambda: Detector(colour="red")),
        (InputError, lambda: Detector().update(np.zeros((2, 2, 2)))),
        (SnapshotError, lambda: Detector.restore(b"damaged")),
    ],
)
def test_its_errors(error, call):
    assert issubclass(error, ShiftlightError)
    with pytest.raises(error):
        call()
