"""Wide streams: crowds that move together, signals that echo each other, and streams that turn into others."""

import numpy as np
import pytest
from scipy.signal import lfilter

from shiftlight import Detector
from shiftlight._detection.tuning import ROUGH
from tests.detection.shop import changes, story


@pytest.fixture(params=[0, 1])
def rng(request):
    return np.random.default_rng(request.param)


def pictures(rng, lengths, columns=300):
    """Each subject has its own mean. Rows are independent, and some are odd in every column at once."""
    means = np.repeat(rng.normal(size=(len(lengths), columns)), lengths, axis=0)
    return means + np.exp(0.4 * rng.normal(size=(len(means), 1))) * rng.normal(size=means.shape)


def test_each_new_subject_of_a_shuffled_stream_is_one_change(rng):
    lengths = [500, 400, 450, 350, 400]
    events = Detector(100).update_many(pictures(rng, lengths))
    assert story(events) == ["change", "new_normal"] * 4
    delays = [change.sample_index - start for change, start in zip(changes(events), np.cumsum(lengths), strict=False)]
    assert 0 <= min(delays) <= max(delays) < 25


def test_a_few_odd_rows_are_no_change_of_a_shuffled_stream(rng):
    rows = pictures(rng, [2000])
    rows[1500:1502] *= 3
    assert Detector(100).update_many(rows) == []


def test_two_rows_are_a_fault_in_wide_telemetry(rng):
    rows = 100 + rng.normal(size=(1500, 300))
    rows[1200:1202, :60] = 0
    change, settled = Detector().update_many(rows)
    assert (change.onset_index, change.sample_index <= 1201, settled.outcome) == (1200, True, "recovered")


def test_a_crowd_of_wandering_signals_that_leave_their_bands_is_found_in_a_young_stream(rng):
    rows = 100 + lfilter([1], [1, -0.5], rng.normal(size=(200, 3000)), axis=0)
    rows[120:150, :400] += 5
    change, settled = Detector().update_many(rows)
    assert (120 <= change.sample_index < 135, change.dimensions[0].index < 400) == (True, True)
    assert settled.outcome == "recovered"


def test_a_young_stream_whose_signals_share_nearly_all_their_noise_hears_a_third_of_them_calm_down(rng):
    rows = rng.normal(size=(600, 1)) + 0.03 * rng.normal(size=(600, 500))
    rows[:, -160:] = rng.normal(size=(600, 160))
    rows[400:, :160] /= 6
    [change] = changes(Detector(100).update_many(rows))
    assert 400 <= change.sample_index < 430


def test_one_signal_is_heard_among_many_that_echo_each_other(rng):
    rows = 100 + np.exp(0.3 * rng.normal(size=(3000, 1))) * rng.normal(size=(3000, 500))
    rows[:, -20:] += lfilter([1], [1, -0.98], rng.normal(size=(3000, 20)), axis=0)
    rows[2500:2600, 7] = 0
    [change] = [change for change in changes(Detector().update_many(rows)) if change.sample_index > 1000]
    assert (change.dimensions[0].index, 2500 <= change.sample_index < 2505) == (7, True)


def test_a_few_signals_far_beyond_their_range_are_heard_each_time_in_a_restless_stream(rng):
    rows = 100 + rng.normal(size=(3000, 400))
    for start, column in zip(rng.integers(3000, size=1500), rng.integers(4, 400, size=1500), strict=True):
        rows[start : start + 3, column] *= 1 + rng.exponential(0.3)
    starts = [1000, 1400, 1800, 2200, 2600]
    for start in starts:
        rows[start : start + 20, :4] += 2000
    found = [change for change in changes(Detector().update_many(rows)) if change.dimensions[0].index < 4]
    assert [change.onset_index for change in found] == starts


def test_a_wide_change_names_its_largest_move_though_hundreds_are_louder(rng):
    rows = 100 + rng.normal(size=(1100, 300)) * np.r_[3, np.full(299, 0.01)]
    rows[1000:] *= np.r_[3, np.full(299, 1.2)]
    assert Detector().update_many(rows)[0].dimensions[0].index == 0


def test_a_wide_change_has_not_recovered_while_a_fifth_of_it_is_still_out(rng):
    rows = 100 + rng.normal(size=(1300, 400))
    rows[1000:1020, :240] *= 3
    rows[1000:1100, 240:300] += 20
    _, settled = Detector().update_many(rows)
    assert (settled.outcome, settled.sample_index >= 1100) == ("recovered", True)


def test_the_way_back_from_one_wild_row_is_no_roughness(rng):
    loadings = rng.normal(size=(3, 200))
    rows = rng.normal(size=(3000, 3)) @ loadings + rng.normal(size=(3000, 200))
    rows[100::150] += 60 * loadings[0]
    detector = Detector()
    detector.update_many(rows[:2950])
    detector.update_many(rows[2950:2952])
    assert detector._stream._method.model.tally.votes[ROUGH] == 0
