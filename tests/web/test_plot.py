import re

import numpy as np
import pytest

from shiftlight._web.history import MAX_ROWS, History
from shiftlight._web.plot import HEIGHT, WIDTH, plot
from tests.web.samples import change, later

NOISE = np.random.default_rng(0).normal(size=200)


def record_of(finding, *traces):
    history = History()
    history.add(finding)
    for trace in traces:
        history.extend(trace)
    return history.records()[0]


def drawn(values):
    return plot(record_of(change("web", {"x": np.asarray(values)}, alarm=100_000)), 0)


def points(path):
    return np.array(re.sub("h0|M", " ", path).split(), dtype=float).reshape(-1, 2)


def test_traces_are_joined_by_row_and_the_line_breaks_between_them():
    first = change("web")
    record = record_of(first, later(first, 505, 10, value=2.0), later(first, 600, 5, value=3.0))
    assert record.indices.tolist() == [*range(400, 515), *range(600, 605)]
    assert record.values[-10:, 0].tolist() == [1] + [2] * 4 + [3] * 5
    assert plot(record, 0).line.count("M") == 2


def test_a_change_that_stays_open_takes_bounded_memory_and_keeps_one_line():
    first = change("web")
    record = record_of(first, *(later(first, 511 + 333 * step, 333) for step in range(300)))
    assert MAX_ROWS / 2 <= len(record.values) <= MAX_ROWS
    assert record.indices[-1] > 100_000
    assert plot(record, 0).line.count("M") == 1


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
