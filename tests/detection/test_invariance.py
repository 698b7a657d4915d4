"""What must leave the events alone."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftlight import Detector
from shiftlight._parameters import Parameters
from shiftlight._rows import Rows
from shiftlight._state.codec import pack, unpack
from shiftlight._stream import StreamDetector

quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**16)
methods = pytest.mark.parametrize("method", ["auto", "paper"])
WINDOW, ROWS = 60, 1200


def telemetry(seed):
    """Gauges, a counter, a constant, a rare event and a late column, with gaps and three changes."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(ROWS, 2)) @ rng.normal(size=(2, 16)) + rng.normal(size=(ROWS, 16))
    values[:, 12] = np.cumsum(rng.poisson(20, ROWS))
    values[:, 13], values[:, 14], values[:333, 15] = 3, rng.poisson(0.01, ROWS), np.nan
    values[300:, :3] += 12
    values[600:630, 4:7] -= 15
    values[900:, 8] *= 10
    values[rng.random(values.shape) < 0.01] = np.nan
    return pd.DataFrame(values, columns=[f"m{j}" for j in range(16)])


def alarms(frame):
    events = Detector(WINDOW).update_many(frame)
    assert len(events) >= 4
    return [(event.type, event.sample_index) for event in events]


@quick
@given(seeds, st.lists(st.sampled_from([1, 1e-6, 1e9]), min_size=16, max_size=16))
def test_units_do_not_matter(seed, factors):
    assert alarms(telemetry(seed) * factors) == alarms(telemetry(seed))


@quick
@given(seeds, st.permutations(range(16)))
def test_the_order_of_named_columns_does_not_matter(seed, order):
    frame = telemetry(seed)
    assert alarms(frame.iloc[:, order]) == alarms(frame)


@methods
@quick
@given(seeds, st.lists(st.integers(0, ROWS), max_size=40))
def test_batches_and_restores_change_neither_the_events_nor_the_state(method, seed, cuts):
    frame = telemetry(seed).assign(state=np.repeat(["a", "b", "c"], ROWS // 3))
    whole = Detector(WINDOW, method=method, counters=["m12"])
    expected = whole.update_many(frame)
    detector, events, bounds = Detector(WINDOW, method=method, counters=["m12"]), [], [0, *sorted(cuts), ROWS]
    for start, stop in pairwise(bounds):
        events += detector.update_many(frame[start:stop])
        detector = Detector.restore(detector.snapshot())
    assert events == expected != []
    assert detector.snapshot() == whole.snapshot()


def events_and_state(rows, step):
    detector = Detector(50)
    events = [event for start in range(0, len(rows), step) for event in detector.update_many(rows[start:][:step])]
    return events, detector.snapshot()


@pytest.mark.parametrize("first_row", range(200, 224))
def test_a_late_column_joins_at_the_same_row_in_any_batch(first_row):
    rows = np.random.default_rng(first_row).normal(size=(420, 4))
    rows[:first_row, 3] = np.nan
    rows[first_row + 66 :, 3] += 9
    assert events_and_state(rows, 1) == events_and_state(rows, len(rows))


@pytest.mark.parametrize("seed", range(4))
def test_a_restore_changes_nothing_while_columns_are_joining(seed):
    rows = np.random.default_rng(seed).normal(size=(500, 12))
    rows[:, 2:] = rows[:, [2]] * np.arange(1, 11)
    rows[1:300, :2] = np.nan
    rows[340:, 2:] += 4
    live = Detector(50)
    live.update_many(rows[:310])
    restored = Detector.restore(live.snapshot())
    for row in rows[310:]:
        assert live.update(row) == restored.update(row)
        assert live.snapshot() == restored.snapshot()


def arrays_in(state):
    if isinstance(state, dict):
        return [array for part in state.values() for array in arrays_in(part)]
    return [state] if isinstance(state, np.ndarray) else []


@methods
def test_no_two_stored_arrays_share_memory(method):
    """They would not after a restore, so a write to one would tell a live detector from a restored one."""
    detector = StreamDetector("s", Parameters(window=WINDOW, method=method))
    for values in np.split(telemetry(0).to_numpy(), ROWS // 10):
        detector.feed(Rows(None, values.copy()))
        arrays = arrays_in(detector.state())
        assert arrays
        assert not any(np.shares_memory(*pair) for pair in combinations(arrays, 2))


def test_a_live_detector_and_a_restored_one_forget_a_column_alike():
    live = StreamDetector("s", Parameters(window=200))
    live.feed(Rows(None, np.random.default_rng(0).normal(size=(900, 30))))
    restored = StreamDetector.restore(unpack(pack(live.state())))
    for detector in (live, restored):
        detector.retune(Parameters(window=200, ignore=("0",)))
    assert pack(live.state()) == pack(restored.state())


@methods
def test_row_by_row_with_shuffled_and_absent_names_gives_the_same_events(method):
    frame, rng = telemetry(1), np.random.default_rng(0)
    detector, events = Detector(WINDOW, method=method, counters=["m12"]), []
    for index, row in enumerate(frame.to_dict("records")):
        shuffled = {name: row[name] for name in rng.permutation(list(row)) if not np.isnan(row[name])}
        events += detector.update(shuffled if index else row)
        detector = Detector.restore(detector.snapshot())
    expected = Detector(WINDOW, method=method, counters=["m12"]).update_many(frame)
    assert [(e.id, getattr(e, "summary", None)) for e in events] == [
        (e.id, getattr(e, "summary", None)) for e in expected
    ]


@methods
@pytest.mark.filterwarnings("error")
@settings(quick, max_examples=60)
@given(seeds, st.integers(8, 40))
def test_no_input_breaks_a_detector(method, seed, window):
    rng, detector, events = np.random.default_rng(seed), Detector(window, method=method), []
    for _ in range(25):
        count, names = rng.integers(1, 3 * window), rng.permutation(6)[: rng.integers(0, 7)]
        values = rng.normal(size=(count, len(names))) * rng.choice([0, 1e-300, 1e-40, 1, 1e40, 1e99], len(names))
        values = values.cumsum(axis=0) if rng.random() < 0.3 else values
        values[rng.random(values.shape) < rng.choice([0, 0, 0.1, 1])] = rng.choice([np.nan, np.inf, 1e308, 0])
        frame = pd.DataFrame(values, columns=names).assign(**{"text": rng.choice(["a", "b", None])} if seed % 2 else {})
        events += detector.update_many(frame)
    open_ids = set()
    for event in events:
        if event.type == "settled":
            open_ids.remove(event.change_id)
            continue
        assert event.follows in open_ids if open_ids else event.follows is None
        open_ids.add(event.id)
        assert np.isfinite(event.score)
        assert event.dimensions
        assert event.sample_index - 256 < event.onset_index <= event.sample_index
    assert len({event.id for event in events}) == len(events)
