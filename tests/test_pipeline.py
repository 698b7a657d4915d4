import json

import numpy as np
import pytest

from shiftlight._errors import InputError, SnapshotError
from shiftlight._ingest import repartition
from shiftlight._ingest.assembly.assembler import Counts
from shiftlight._ingest.assembly.roster import Roster
from shiftlight._ingest.decode import Decoder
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


def churning(kind, rows, renamed):
    """21 live columns, of which `renamed` get a new name in each row."""
    rng = np.random.default_rng(0)
    for row in range(rows):
        cells = {f"c{at}": rng.normal(50, 1) for at in range(21 - renamed)}
        cells |= {f"pod{row}_{at}": rng.normal(50, 1) for at in range(renamed)}
        cells["c0"] += 30 * (row >= 200)
        yield {"time": 10 * row, **cells} if kind == "rows" else {"name": "m", "fields": cells, "timestamp": 10 * row}


@pytest.mark.parametrize("kind", ["rows", "samples"])
@pytest.mark.parametrize(("renamed", "limit"), [(1, 50), (1, 100_000), (10, 25)])
def test_dead_columns_give_way_to_live_ones(kind, renamed, limit):
    limits, found, refused = Limits(max_columns=limit), [], 0
    steady, interrupted = new(limits), new(limits)
    for index, item in enumerate(items(churning(kind, 240, renamed))):
        for pipeline in (steady, interrupted):
            try:
                pipeline.add(item)
            except InputError:
                refused += pipeline is steady
        if index % 17 == 0:
            found += interrupted.flush()
            interrupted = Pipeline.restore(interrupted.snapshot(), IngestOptions(), limits)
    (change,) = [event for event in events(steady.flush()) if event.type == "change"]
    assert events(found + interrupted.flush())[0] == change
    assert change.dimensions[0].name.endswith("c0")
    assert refused == 3 * (kind == "rows" and limit == 25)
    assert steady.detector.status().columns <= max(limit, 21 + 8 * renamed)


def test_new_names_reach_the_detector_in_few_calls_and_never_from_add(monkeypatch):
    pipeline, fed = new(), []
    monkeypatch.setattr(pipeline.detector, "feed", lambda rows: fed.append(rows.values.shape) or [])
    for item in items(churning("rows", 1000, 1)):
        pipeline.add(item)
    assert not fed
    pipeline.flush()
    assert len(fed) < 20
    assert max(width for _, width in fed) < 150


def test_columns_that_are_known_by_position_are_looked_at_once(monkeypatch):
    pipeline = new()
    pipeline.add(Rows(None, VALUES[:1]))
    monkeypatch.setattr(Roster, "enter", None)
    pipeline.add(Rows(None, VALUES[1:2]))
    pipeline.flush()
    assert pipeline.take_counts() == Counts(rows=2)


def test_what_a_decoder_saw_before_changes_no_column_s_index():
    first = json.dumps({"b": 1, "a": 2, "c": 3}).encode()
    decoder, pipeline, seen = Decoder(IngestOptions(), Limits()), new(), []
    for _ in range(20):
        decoder.decode(b'{"a": 1, "c": 2, "b": 3}', b"s", None, "topic", 1)
    ((_, row),) = decoder.decode(first, b"s", None, "topic", 1)
    pipeline.on_rows = seen.append
    pipeline.add(row)
    pipeline.flush()
    assert [(rows.columns, rows.values.tolist()) for rows in seen] == [(("b", "a", "c"), [[1, 2, 3]])]


@pytest.mark.parametrize(("marked", "muted"), [(150, False), (260, True)])
def test_changes_in_history_are_muted(marked, muted):
    pipeline = new()
    for row, message in enumerate(producers.influx_batch("s", VALUES)):
        ((_, item),) = items_of(message.value, None, [("shiftlight-history", b"1")] if row < marked else None)
        pipeline.add(repartition.decode(repartition.encode("s", item))[1])
    change = events(pipeline.finish())[0]
    assert (change.muted, change.labels) == (muted, {"host": "s"})


def test_whole_rows_are_labelled_with_the_fields_that_named_them():
    pipeline = Pipeline("eu/web-1", PARAMETERS, IngestOptions(stream_by=("zone", "host")), Limits())
    pipeline.add(*items([{"a": 1}]))
    pipeline.flush()
    assert pipeline.detector.labels == {"zone": "eu", "host": "web-1"}


def test_labels_that_come_later_change_no_earlier_event():
    pipeline = new()
    for item in items([*({"values": row} for row in VALUES.tolist()), "m,host=s a=1 1"]):
        pipeline.add(item)
    assert (events(pipeline.flush())[0].labels, pipeline.detector.labels) == ({}, {"host": "s"})
