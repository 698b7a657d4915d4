import numpy as np
import pytest

from shiftlight._ingest.assembly import timeline
from shiftlight._ingest.assembly.assembler import Assembler, Counts
from shiftlight._ingest.items import Catalog
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from tests.ingest import reading
from tests.ingest.reading import cells_of

YEAR = 365 * 86_400


def steady(start, stop, step=10):
    """(column, seconds, value) for two columns whose value is the time."""
    return [(column, time, time) for time in range(start, stop, step) for column in "ab"]


def whole(start, stop, step=10):
    return [{"a": time, "b": time} for time in range(start, stop, step)]


def assemble(samples, finish=True, **options):
    """Each sample is a message."""
    rows, counts = reading.assemble([reading.samples(sample) for sample in samples], finish, **options)
    return cells_of(rows), counts


def notices(samples):
    assembler, catalog, told = Assembler(IngestOptions(), Limits()), Catalog(), []
    for sample in samples:
        assembler.add(reading.samples(sample, catalog=catalog))
        assembler.take_rows()
        told += assembler.take_notices()
    return told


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


NOW = 56 * YEAR


@pytest.mark.parametrize(
    ("before", "sane"),
    [
        (steady(NOW + YEAR, NOW + YEAR + 80), NOW),
        (steady(NOW, NOW + 200) + steady(NOW + YEAR, NOW + YEAR + 100), NOW + 300),
        (steady(NOW, NOW + 200) + [(c, NOW + n * YEAR, -1) for n in (3, 1, 7, 20) for c in "ab"], NOW + 200),
        (steady(NOW, NOW + 200) + [(c, NOW + n * YEAR, -1) for n in range(1, 30) for c in "ab"], NOW + 200),
        (steady(0, 300), NOW),
        (steady(0, 300 * 10**6, 10**7), NOW),
        (steady(NOW, NOW + 200) + steady(0, 300), NOW + 500),
        ([(column, time, -value) for column, time, value in steady(NOW, NOW + 4000)], NOW + 400),
    ],
    ids=[
        "first ahead",
        "a while ahead",
        "four wild",
        "many wild",
        "1970",
        "1970 in a wrong unit",
        "reboot",
        "set back",
    ],
)
def test_whatever_the_clock_did_every_sane_row_after_it_is_watched(before, sane):
    rows, _ = assemble(before + steady(sane, sane + 200), finish=False)
    assert [row for row in rows if sane <= row["a"] < sane + 200][-18:] == whole(sane, sane + 180)


def test_a_clock_that_is_set_back_is_followed_within_a_few_rows_and_told():
    samples = steady(3600, 4000) + steady(400, 480)
    assert assemble(samples, finish=False) == (whole(3600, 4000) + whole(400, 460), Counts())
    assert notices(samples) == [
        "the samples' times went back from 1970-01-01 01:06:30 UTC to 1970-01-01 00:06:40 UTC; rows follow them"
    ]


def test_the_backlog_of_a_few_series_sets_no_clock_back():
    live = [[(column, time, time) for time in times for column in "abcdef"] for times in (range(500, 700, 10), [700])]
    rows, counts = assemble(live[0] + [("x", time, 1) for time in range(0, 200, 10)] + live[1])
    assert ([row["a"] for row in rows], counts) == ([*range(500, 710, 10)], Counts(late=20))


def test_one_series_that_took_the_clock_ahead_does_not_keep_the_others_out():
    astray = [("x", YEAR + time, 1) for time in range(200, 250, 10)]
    both = [sample for time in range(250, 600, 10) for sample in [("x", YEAR + time, 1), *steady(time, time + 1)]]
    rows, _ = assemble(steady(0, 200) + astray + both, finish=False)
    assert rows[-25:] == whole(330, 580)


@pytest.mark.parametrize(("old", "new", "lost"), [(60, 10, 0), (10, 60, 0), (300, 1, 0), (15, 10, 2), (10, 5, 3)])
def test_a_new_interval_is_followed(old, new, lost):
    samples = steady(0, 20 * old, old) + steady(20 * old, 20 * old + 60 * new, new)
    rows, counts = assemble(samples)
    assert rows[-50:] == whole(20 * old + 10 * new, 20 * old + 60 * new, new)
    assert counts.late + counts.duplicate <= 2 * lost
    assert notices(samples) == [f"the interval changed from {old} s to {new} s"]


def test_a_few_fast_series_among_many_slow_ones_lose_nothing():
    slow = [(f"slow{index}", time, 1) for time in range(0, 600, 60) for index in range(30)]
    rows, counts = assemble(sorted(steady(0, 600) + slow, key=lambda sample: sample[1]))
    assert ([len(row) for row in rows], counts) == ([32, 2, 2, 2, 2, 2] * 10, Counts())


def test_lasting_loss_is_told_once_and_passing_loss_is_not():
    lagging = [sample for time in range(500, 3000, 10) for sample in [*steady(time, time + 1), ("x", time - 300, 1)]]
    (told,) = notices(lagging)
    assert "too late" in told
    assert notices([*steady(0, 500), ("a", 50, 1), *steady(500, 2000)]) == []


def test_a_clock_that_stands_still_is_told_and_fills_no_memory():
    assembler = Assembler(IngestOptions(), Limits())
    item = reading.samples(*[(f"c{index}", 5, 1) for index in range(100)])
    for _ in range(1000):
        assembler.add(item)
        assembler.take_rows()
    assert assembler.nbytes < 200_000
    assert ["clocks" in notice for notice in assembler.take_notices()] == [True]


def test_series_that_are_gone_free_their_memory():
    assembler = Assembler(IngestOptions(), Limits())
    for row in range(600):
        assembler.add(reading.samples(*[(f"c{row // 10}.{index}", 10 * row, row) for index in range(200)]))
        rows = assembler.take_rows()
    assert cells_of(rows) == [{f"c59.{index}": 597 for index in range(200)}]
    assert assembler.nbytes < 500 * 12_000 / 2


@pytest.mark.parametrize("cap", ["MOST_SAMPLES", "MOST_TIMES"])
def test_open_rows_are_capped(monkeypatch, cap):
    monkeypatch.setattr(timeline, cap, 20)
    rows, counts = assemble(steady(0, 1000), finish=False, lateness=YEAR)
    assert len(rows) >= 80
    assert (rows, counts) == (whole(0, 10 * len(rows)), Counts())


@pytest.mark.parametrize("count", [1, 2, 5])
def test_input_too_short_to_infer_from_still_gives_its_rows(count):
    assert assemble(steady(0, 10 * count))[0] == whole(0, 10 * count)
