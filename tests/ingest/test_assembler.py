import numpy as np
import pytest

from shiftlight._ingest.assembly import assembler as assembling
from shiftlight._ingest.assembly.assembler import Assembler, Counts
from shiftlight._ingest.items import Sample
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._state.codec import pack, unpack
from tests.ingest.reading import SECOND, rows_in

YEAR = 365 * 86_400


def steady(start, stop, step=10):
    """(column, seconds, value) for two columns whose value is the time."""
    return [(column, time, time) for time in range(start, stop, step) for column in "ab"]


def whole(start, stop, step=10):
    return [{"a": time, "b": time} for time in range(start, stop, step)]


def assemble(samples, finish=True, **options):
    """Each sample is a message. The same is done with a snapshot after each, and must give the same."""
    options, results = IngestOptions(**options), []
    for interrupted in (False, True):
        assembler, counts, rows = Assembler(options, Limits()), Counts(), []
        for column, seconds, value in samples:
            rows += assembler.add([Sample(column, round(seconds * SECOND), value)], counts)
            if interrupted:
                assembler = Assembler.restore(unpack(pack(assembler.state())), options, Limits())
        results.append((rows + (assembler.finish(counts) if finish else []), counts))
    assert results[0] == results[1]
    return [cells for row in results[0][0] for _, cells in rows_in(row)], counts


@pytest.mark.parametrize("step", [1, 10, 300, 86_400])
def test_the_interval_is_inferred(step):
    assert assemble(steady(0, 40 * step, step)) == (whole(0, 40 * step, step), Counts())


@pytest.mark.parametrize("period", [9.8, 10, 10.3])
def test_jitter_and_drift_neither_split_nor_merge_rows(period):
    rng = np.random.default_rng(0)
    samples = [(column, period * row + rng.uniform(-0.8, 0.8), row) for row in range(150) for column in "abc"]
    assert assemble(samples) == ([dict.fromkeys("abc", row) for row in range(150)], Counts())


def test_a_slower_column_is_absent_between_its_samples():
    samples = sorted(steady(0, 600) + [("slow", time, 1) for time in range(0, 600, 60)], key=lambda sample: sample[1])
    rows, counts = assemble(samples)
    assert (["slow" in row for row in rows], counts) == ([index % 6 == 0 for index in range(60)], Counts())


def test_one_fast_column_does_not_set_the_pace_and_what_it_loses_is_counted():
    samples = sorted(steady(0, 200) + [("fast", time, 1) for time in range(191)], key=lambda sample: sample[1])
    rows, counts = assemble(samples)
    assert (len(rows), counts) == (20, Counts(duplicate=191 - 20))


def test_a_set_interval_keeps_each_column_s_latest_sample():
    rows, counts = assemble(steady(0, 150), interval=60)
    assert ([row["a"] for row in rows], counts) == ([20, 80, 140], Counts())


@pytest.mark.parametrize(("lateness", "closed"), [(None, 18), (0, 19), (60, 13)])
def test_a_row_closes_when_the_clock_passes_its_end_and_the_lateness(lateness, closed):
    assert assemble(steady(0, 200), finish=False, lateness=lateness)[0] == whole(0, 10 * closed)


def test_late_and_duplicate_samples_are_counted_and_left_out():
    samples = [*steady(0, 200), ("a", 50, -1), ("new", 50, -1), ("a", 190, -1), *steady(200, 300)]
    assert assemble(samples) == (whole(0, 300), Counts(late=2, duplicate=1))


def test_a_redelivered_backlog_is_late_however_long():
    assert assemble(steady(0, 600) + steady(0, 500)) == (whole(0, 600), Counts(late=100))


@pytest.mark.parametrize("at", [0, 5, 40])
def test_one_far_future_timestamp_does_not_move_the_clock(at):
    samples = steady(0, 400)
    samples.insert(at, ("a", YEAR, -1))
    assert assemble(samples, finish=False) == (whole(0, 380), Counts())


def test_one_column_with_a_wrong_clock_does_not_either():
    samples = [sample for time in range(0, 400, 10) for sample in [*steady(time, time + 1), ("x", YEAR + time, 1)]]
    assert assemble(samples, finish=False) == (whole(0, 380), Counts())


def test_an_outage_makes_no_rows_and_loses_none():
    later = steady(YEAR + 3, YEAR + 103)
    assert assemble(steady(0, 200) + later, finish=False) == (whole(0, 200) + whole(YEAR + 3, YEAR + 83), Counts())


def test_a_stream_recovers_from_a_clock_that_was_wrong_for_a_while():
    rows, counts = assemble(steady(0, 200) + steady(YEAR, YEAR + 100) + steady(300, 900))
    assert rows[-35:] == whole(550, 900)
    assert sum(map(len, rows)) + counts.late == 2 * (20 + 10 + 60)


@pytest.mark.parametrize("cap", ["MOST_SAMPLES", "MOST_TIMES"])
def test_open_rows_are_capped(monkeypatch, cap):
    monkeypatch.setattr(assembling, cap, 20)
    rows, counts = assemble(steady(0, 1000), finish=False, lateness=YEAR)
    assert len(rows) >= 80
    assert (rows, counts) == (whole(0, 10 * len(rows)), Counts())


@pytest.mark.parametrize("count", [1, 2, 5])
def test_input_too_short_to_infer_from_still_gives_its_rows(count):
    assert assemble(steady(0, 10 * count))[0] == whole(0, 10 * count)
