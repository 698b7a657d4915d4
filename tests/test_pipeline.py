import json

import numpy as np
import pytest

from shiftlight._errors import InputError, SnapshotError
from shiftlight._ingest.assembly.assembler import Counts
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._parameters import Parameters
from shiftlight._pipeline import Pipeline
from shiftlight._rows import Rows
from shiftlight._state.codec import pack
from shiftlight._stream import StreamDetector
from tests.ingest import producers
from tests.ingest.reading import items_of

PARAMETERS = Parameters(window=50)
VALUES = producers.series()
NAMES = producers.names(20)


def new(limits=None):
    return Pipeline("s", PARAMETERS, IngestOptions(), limits or Limits())


def items(messages):
    return [item for message in messages for _, item in items_of(message)]


def events(findings):
    return [finding.event for finding in findings]


def uneven_messages():
    """Rows and tables that lack a few columns, in any order, with text, and with a column that joins later."""
    rng = np.random.default_rng(1)
    for index, values in enumerate(VALUES.tolist()):
        row = dict(zip(NAMES, values, strict=True)) | {"state": "up"} | ({"late": values[-1]} if index > 90 else {})
        if index:
            row = {name: row[name] for name in rng.permutation(list(row)) if rng.random() > 0.03}
        table = {"columns": [*row], "rows": [[*row.values()]]}
        yield row, {"time": index} | (table if index % 10 > 6 else {"values": row})


def test_uneven_rows_give_what_the_detector_gives_on_the_same_table():
    rows, messages = zip(*uneven_messages(), strict=True)
    columns = (*NAMES, "state", "late")
    table = np.array([[np.nan if name == "state" else row.get(name, np.nan) for name in columns] for row in rows])
    whole = Rows(columns, table, np.arange(len(rows)) * 10**9, {20: [row.get("state") for row in rows]})
    pipeline = new()
    for item in items(messages):
        pipeline.add(item)
    found = events(pipeline.flush())
    assert found
    assert found == events(StreamDetector("s", PARAMETERS).feed(whole))
    assert pipeline.take_counts() == Counts(rows=len(rows))
    assert pipeline.take_counts() == Counts()


@pytest.mark.parametrize("kind", ["rows", "samples"])
def test_flushes_and_snapshots_change_nothing(kind):
    if kind == "rows":
        given = items(message for _, message in uneven_messages())
    else:
        given = items(message.value for message in producers.influx("s", VALUES))
    steady, interrupted, found, rng = new(), new(), [], np.random.default_rng(0)
    for item in given:
        steady.add(item)
        interrupted.add(item)
        if rng.random() < 0.3:
            found += interrupted.flush()
            if rng.random() < 0.3:
                interrupted = Pipeline.restore(interrupted.snapshot(), IngestOptions(), Limits())
    assert events(found + interrupted.finish()) == events(steady.finish()) != []


def test_rows_that_lack_a_few_columns_reach_the_detector_in_one_call(monkeypatch):
    pipeline, fed = new(), []
    monkeypatch.setattr(pipeline.detector, "feed", lambda rows: fed.append(rows.values.shape) or [])
    for item in items({name: 1 for name in NAMES if name != absent} for absent in [None, *NAMES]):
        pipeline.add(item)
    pipeline.flush()
    assert fed == [(21, 20)]


@pytest.mark.parametrize("message", [lambda name: json.dumps({name: 1}), lambda name: f"m {name}=1"])
def test_the_column_limit_spans_messages_and_a_refusal_leaves_no_trace(message):
    pipeline, untouched = new(Limits(max_columns=3)), new(Limits(max_columns=3))
    for item in items(map(message, "abc")):
        pipeline.add(item)
        untouched.add(item)
    with pytest.raises(InputError, match="max_columns"):
        pipeline.add(*items([message("d")]))
    for each in (pipeline, untouched):
        each.add(*items([message("a")]))
        each.flush()
    assert pipeline.snapshot() == untouched.snapshot()


def test_half_built_rows_survive_a_change_of_settings():
    pipeline = new()
    for item in items(message.value for message in producers.influx("s", VALUES[:20])):
        pipeline.add(item)
    pipeline.flush()
    assert pipeline.nbytes > pipeline.detector.nbytes
    restored = Pipeline.restore(pipeline.snapshot(), IngestOptions(interval=10, lateness=0), Limits())
    restored.finish()
    assert (pipeline.detector.status().rows, restored.detector.status().rows) == (18, 20)


def test_a_snapshot_never_leaves_gathered_rows_out():
    pipeline = new()
    pipeline.add(*items([{"a": 1}]))
    with pytest.raises(RuntimeError, match="flush"):
        pipeline.snapshot()


def test_another_kind_of_snapshot_is_refused():
    with pytest.raises(SnapshotError):
        Pipeline.restore(pack({"detector": new().detector.state()}), IngestOptions(), Limits())
