import re

import numpy as np
import pytest

from shiftlight._rows import Rows
from shiftlight._status import Trace
from shiftlight._web.axis import WIDTH, Axis
from shiftlight._web.plot import HEIGHT, plot, scatter
from shiftlight._web.recording import STRETCHES, Recording
from shiftlight._web.series import MAX_ROWS, Series
from tests.web.samples import NOON, change, later

NOISE = np.random.default_rng(0).normal(size=200)


def series_of(finding, *traces):
    series = Series.of(finding.trace).thinned()
    for trace in traces:
        series = series.joined(Series.of(trace)).thinned()
    return series


def plot_of(series):
    return plot(series, 0, Axis.of(series))


def drawn(values):
    return plot_of(series_of(change("web", {"x": np.asarray(values)}, alarm=100_000)))


def points(path):
    return np.array(re.sub("h0|M", " ", path).split(), dtype=float).reshape(-1, 2)


def test_traces_are_joined_by_row_and_the_line_breaks_between_them():
    first = change("web")
    series = series_of(first, later(first, 505, 10, value=2.0), later(first, 600, 5, value=3.0), later(first, 390, 20))
    assert series.joined(Series.of(Trace("", 0, (), np.empty((0, 0))))) is series
    assert series.indices.tolist() == [*range(390, 515), *range(600, 605)]
    assert series.cells[-10:, 0, 0].tolist() == [1] + [2] * 4 + [3] * 5
    assert plot_of(series).line.count("M") == 2


def test_a_change_that_stays_open_takes_bounded_memory_and_keeps_one_line():
    first = change("web")
    series = series_of(first, *(later(first, 511 + 333 * step, 333) for step in range(300)))
    assert MAX_ROWS / 4 <= len(series.indices) <= MAX_ROWS
    assert series.indices[-1] > 100_000
    assert plot_of(series).line.count("M") == 1


def test_the_band_is_drawn_on_the_scale_of_the_values():
    result = drawn([0.0] * 50 + [0.9] * 10)  # expected from -0.1 to 0.1
    assert (result.low, result.high) == (-0.1, 0.9)
    assert set(points(result.band.rstrip("z"))[:, 1]) == {94, 76}


def test_the_axis_has_round_times_at_their_rows_and_rows_where_there_are_no_times():
    timed = Series.of(change("web", {"x": np.zeros(101)}).trace)  # a row a second, until noon
    assert Axis.of(timed).ticks == [(10, "11:58:30"), (40, "11:59:00"), (70, "11:59:30")]
    untimed = Series.of(change("web", {"x": np.zeros(101)}, time=None).trace)
    assert Axis.of(untimed).ticks[:2] == [(10, "row 420"), (30, "row 440")]


def test_a_change_of_dependence_is_drawn_against_the_column_that_it_parted_from():
    unrelated = np.random.default_rng(1).normal(size=200)
    columns = {"out": np.r_[NOISE[:150], -NOISE[150:]], "unrelated": unrelated, "in": NOISE}
    result = scatter(Series.of(change("web", columns, alarm=199).trace), 0, 150, 199)
    slopes = [np.corrcoef(points(dots).T)[0, 1] for dots in (result.before, result.after)]
    assert (result.partner, slopes) == ("in", pytest.approx([-1, 1], abs=0.01))  # the SVG's top is 0


def test_a_column_that_comes_every_few_rows_is_one_line():
    result = drawn(np.where(np.arange(200) % 20 == 0, NOISE, np.nan))
    assert (result.line.count("M"), len(points(result.line))) == (1, 10)


@pytest.mark.parametrize("batch", [1, 77, 5000])
def test_a_recording_keeps_each_stretch_s_extremes_however_the_rows_are_cut(batch):
    values = np.column_stack([np.random.default_rng(0).normal(size=1600), np.arange(1600.0) * 3])
    times, recording = NOON + 10**9 * np.arange(1600), Recording(10)
    for start in range(0, 1600, batch):
        recording.add(Rows(("noise", "total"), values[start : start + batch], times[start : start + batch]))
    (noise, rising), stretches = recording.series("noise"), values[:, 0].reshape(STRETCHES, -1)
    assert np.sort(noise.cells[:, 0, 0].reshape(-1, 2)).tolist() == np.sort(stretches)[:, [0, -1]].tolist()
    assert (noise.times[2], rising) == (NOON / 1e9 + 4, False)
    total, rising = recording.series("total")
    assert (set(total.cells[2:-2, 0, 0]), rising) == ({3}, True)


@pytest.mark.parametrize(
    "values",
    [NOISE, NOISE * 1e-300, np.full(50, 7.0), np.full(50, 1e308), [1.7e308, -1.7e308] * 20, [0, 5e-324] * 20, [3.0]],
)
@pytest.mark.filterwarnings("error")
def test_values_of_any_size_stay_inside_the_plot(values):
    line = points(drawn(values).line)
    assert len(line) == len(values)
    assert ((line >= 0) & (line <= [WIDTH, HEIGHT])).all()


def test_higher_values_are_drawn_higher():
    line = points(drawn(np.arange(20.0)).line)
    assert (np.diff(line, axis=0) * [1, -1] > 0).all()


def test_missing_samples_break_the_line_and_are_marked():
    values = NOISE.copy()
    values[50:60], values[100] = np.nan, np.inf
    result = drawn(values)
    assert (result.line.count("M"), result.gaps.count("M"), len(points(result.line))) == (3, 2, 189)
    assert drawn([np.nan] * 30).line == ""


def test_one_wild_value_does_not_flatten_the_rest():
    assert drawn(np.r_[1e308, NOISE]).high == NOISE.max()


def test_a_long_line_is_thinned_and_keeps_a_brief_spike():
    values = np.zeros(4000)
    values[2001] = 1
    line = points(drawn(values).line)
    assert len(line) < 700
    assert (line[:, 1] < HEIGHT / 2).sum() == 1
