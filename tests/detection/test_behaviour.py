"""What the default method promises an on-call engineer."""

import numpy as np
import pytest

from shiftlight import Detector

WINDOW = 200


@pytest.fixture(params=[0, 1])
def rng(request):
    return np.random.default_rng(request.param)


def fleet(rng, rows=3000, columns=20):
    """Correlated gauges near 100, with a standard deviation near 1."""
    shared = rng.normal(size=(rows, 2)) @ rng.normal(size=(2, columns)) / 2
    return 100 + shared + 0.7 * rng.normal(size=(rows, columns))


def story(events):
    return [event.outcome if event.type == "settled" else event.type for event in events]


def changes(events):
    return [event for event in events if event.type == "change"]


def watch(rows, window=WINDOW, **settings):
    return Detector(window, **settings).update_many(rows)


def named(values, **more):
    return [
        {f"m{j}": value for j, value in enumerate(row)} | {name: column[i] for name, column in more.items()}
        for i, row in enumerate(values.tolist())
    ]


def test_a_change_says_when_it_began_what_moved_and_how_far(rng):
    rows = fleet(rng)
    rows[1500:, 7] += 30
    change, settled = watch(rows)
    leader = change.dimensions[0]
    assert change.onset_index == 1500
    assert 1500 <= change.sample_index < 1510
    assert (leader.index, leader.kind) == (7, "level")
    assert (leader.before, leader.after) == (pytest.approx(100, abs=0.5), pytest.approx(130, abs=2))
    assert change.summary.startswith("column 7 rose from ")
    assert leader.share > 0.5
    assert change.score >= 1
    assert (settled.change_id, settled.outcome) == (change.id, "new_normal")
    assert settled.sample_index <= 1500 + 2 * WINDOW


@pytest.mark.parametrize("length", [15, 60, 220])
@pytest.mark.parametrize("size", [5, 1e6])
def test_an_incident_that_ends_is_one_alarm_and_recovers(rng, length, size):
    rows = fleet(rng)
    rows[1500 : 1500 + length, :4] += size
    events = watch(rows)
    assert story(events) == ["change", "recovered"]
    assert 1500 + length <= events[1].sample_index < 1500 + length + WINDOW / 2


@pytest.mark.parametrize("columns", [20, 500])
def test_a_second_change_half_a_window_later_is_found(rng, columns):
    rows = fleet(rng, columns=columns)
    rows[1500:, :3] += 6
    rows[1600:, 10:13] -= 6
    events = watch(rows)
    assert story(events) == ["change", "change", "new_normal", "new_normal"]
    assert 1600 <= events[1].sample_index < 1630
    assert events[1].dimensions[0].index in {10, 11, 12}
    assert events[1].follows == events[0].id


def test_a_stream_that_keeps_climbing_never_stays_in_alarm(rng):
    rows = fleet(rng, 6000)
    rows[1000:, 0] += np.arange(5000) * 0.3
    events = watch(rows, gauges=["0"])
    assert story(events)[0] == "change"
    ends = {event.change_id: event.sample_index for event in events if event.type == "settled"}
    for change in changes(events):
        assert ends.get(change.id, len(rows)) - change.sample_index <= 2 * WINDOW


@pytest.mark.parametrize(
    ("level", "noise", "after", "severity"),
    [
        (1000, 1e-6, 1000.001, "minor"),
        (1000, 0, 1000.001, "minor"),
        (0.41, 0.02, 0.87, "major"),
        (5, 1, 90, "critical"),
    ],
)
def test_severity_follows_the_size_of_the_effect(rng, level, noise, after, severity):
    rows = fleet(rng)
    rows[:, 0] = np.where(np.arange(3000) < 1500, level, after) + noise * rng.normal(size=3000)
    assert watch(rows)[0].severity == severity


@pytest.mark.parametrize("factor", [5, 0])
def test_a_change_of_spread_is_named(rng, factor):
    rows = rng.normal(size=(3000, 20))
    rows[1500:, 4] *= factor
    events = watch(rows)
    leader = events[0].dimensions[0]
    assert story(events) == ["change", "new_normal"]
    assert leader.index == 4
    # The first few wide swings are news before they can be told from a level.
    if events[0].sample_index > 1504 or not factor:
        assert leader.kind == "spread"
        assert leader.after == pytest.approx(factor, abs=0.3 + factor / 2)


def test_a_column_that_leaves_its_peers_is_a_change_of_dependence(rng):
    rows = rng.normal(size=(3000, 1)) + 0.1 * rng.normal(size=(3000, 12))
    rows[1500:, 5] = rng.normal(size=1500)
    events = watch(rows)
    assert story(events) == ["change", "new_normal"]
    assert (events[0].dimensions[0].index, events[0].dimensions[0].kind) == (5, "dependence")


def test_a_dependence_that_leaves_every_correlation_alone_is_found(rng):
    factors = rng.normal(size=(4000, 2))
    factors[2500:, 1] = np.abs(factors[2500:, 0]) * rng.choice([-1, 1], 1500)
    rows = np.repeat(factors, [30, 15], axis=1) + 0.3 * rng.normal(size=(4000, 45))
    events = watch(rows, 500)
    assert story(events) == ["change", "new_normal"]
    assert 2500 <= events[0].sample_index < 2750
    assert events[0].dimensions[0].kind == "dependence"


def test_a_counter_is_watched_by_its_rate_across_resets(rng):
    rows = fleet(rng)
    rows[:, 0] = 1e12 + np.cumsum(rng.poisson(np.where(np.arange(3000) < 2000, 50, 150)))
    for reset in (90, 1200):
        rows[reset:, 0] -= rows[reset, 0]
    change, _ = watch(rows)
    assert 2000 <= change.sample_index < 2010
    assert change.dimensions[0].before == pytest.approx(50, abs=3)
    assert change.dimensions[0].after == pytest.approx(150, abs=20)
    assert "a second" in change.summary


def test_a_setting_forces_a_columns_type(rng):
    values = fleet(rng, columns=5)
    steps = np.repeat([0.0, 1, 2], 1000)
    assert story(watch(named(values, errors=steps)))[:1] == ["change"]
    assert {*story(watch(named(values, errors=steps), counters=["err*"]))} <= {"change", "recovered"}
    assert watch(named(values, errors=steps), ignore=["errors"]) == []
    climbing = np.arange(3000.0) + 1e5 * steps
    assert story(watch(named(values, uptime=climbing), counters=["uptime"]))[:2] == ["change", "recovered"]
    assert story(watch(named(values, uptime=climbing), gauges=["uptime"]))[:2] == ["change", "new_normal"]


def test_scattered_gaps_and_a_brief_outage_are_tolerated(rng):
    rows = fleet(rng)
    rows[rng.random(rows.shape) < 0.02] = np.nan
    rows[1500:1505] = np.nan
    assert watch(rows) == []


@pytest.mark.parametrize("share", [1.0, 0.4])
def test_a_jump_in_a_columns_gaps_is_a_change(rng, share):
    rows = fleet(rng, 9000)
    rows[1500:, 3][rng.random(7500) < share] = np.nan
    events = watch(rows)
    leader = events[0].dimensions[0]
    assert story(events) == ["change", "new_normal"]
    assert (leader.index, leader.kind, leader.before) == (3, "missing", pytest.approx(0, abs=0.1))
    assert leader.after == pytest.approx(share, abs=0.3)


def test_a_new_column_joins_quietly_and_is_then_watched(rng):
    rows = fleet(rng, 4000)
    late = 1e6 + 50 * rng.normal(size=4000) + 1000 * (np.arange(4000) >= 3000)
    rows[1100:, 0] += 20
    rows = [row | {"late": late[i]} if i >= 1050 else row for i, row in enumerate(named(rows))]
    found = changes(watch(rows))
    assert [(change.onset_index, change.dimensions[0].name) for change in found] == [(1100, "m0"), (3000, "late")]
    assert found[1].dimensions[0].index == 20


@pytest.mark.parametrize(("old", "new", "shown"), [("v1", "v2", ("v1", "v2")), (True, False, ("true", "false"))])
def test_text_and_booleans_are_categories(rng, old, new, shown):
    events = watch(named(fleet(rng, columns=5), state=[old] * 1500 + [new] * 1500))
    leader = events[0].dimensions[0]
    assert story(events) == ["change", "new_normal"]
    assert (leader.name, leader.kind, (leader.before, leader.after)) == ("state", "category", shown)


def test_a_shift_in_the_mix_of_categories_is_found(rng):
    status = [*rng.choice(["ok", "slow", "error"], 1500, p=[0.9, 0.08, 0.02]), *rng.choice(["ok", "error"], 1500)]
    change = watch(named(fleet(rng, columns=5), status=status))[0]
    assert 1500 <= change.sample_index < 1600
    assert (change.dimensions[0].kind, change.dimensions[0].after) == ("category", "error")


def test_text_with_many_values_is_ignored_and_that_is_said_once(rng):
    with pytest.warns(UserWarning, match="'request' has more than 16") as said:
        assert watch(named(fleet(rng, columns=5), request=[f"id-{i}" for i in range(3000)])) == []
    assert len(said) == 1


@pytest.mark.parametrize("wild", [np.inf, -np.inf, 1e308, -1e30, 1e4])
@pytest.mark.parametrize("columns", [slice(2, 3), slice(None)])
def test_a_wild_value_is_news_at_most_once_and_hides_nothing(rng, wild, columns):
    rows = fleet(rng)
    rows[2000:, 2] += 10
    rows[[0, 250, 900, 1500, 1970], columns] = wild
    *earlier, change, settled = watch(rows)
    assert story(earlier) in ([], ["change", "recovered"])
    assert 2000 <= change.sample_index < 2020
    assert change.dimensions[0].before == pytest.approx(100, abs=1)
    assert settled.outcome == "new_normal"


@pytest.mark.parametrize(("period", "length"), [(60, 8), (720, 40), (1440, 20), (10080, 120)])
def test_a_recurring_job_stops_alarming_and_other_changes_are_still_found(rng, period, length):
    count = 1000 + 10 * max(period, 200)
    rows = fleet(rng, count)
    rows[1000:, :5] += 20 * (np.arange(count - 1000) % period < length)[:, None]
    rows[-50:, 12] += 15
    alarms = [event.sample_index for event in watch(rows) if event.type == "change"]
    assert 1000 <= alarms[0] < 1010
    assert alarms[-2] < 1000 + 4 * max(period, WINDOW)
    assert alarms[-1] >= count - 50


@pytest.mark.parametrize(("columns", "window"), [(1, 200), (2, 200), (3000, 30), (5, 8)])
@pytest.mark.parametrize("noise", [1, 0])
def test_any_shape_of_stream_is_watched_after_two_windows(rng, columns, window, noise):
    rows = noise * rng.normal(size=(6 * window + 50, columns))
    rows[2 * window :] += 50
    events = watch(rows, window)
    assert story(events) == ["change", "new_normal"]
    assert 2 * window <= events[0].sample_index < 2 * window + 10


@pytest.mark.parametrize("columns", [1, 2, 4])
def test_plain_noise_in_a_narrow_stream_is_quiet(rng, columns):
    assert [event for _ in range(4) for event in watch(40 + rng.normal(size=(2500, columns)), None)] == []


def test_a_small_signal_on_a_large_offset_is_not_rounded_away(rng):
    rows = 1e10 + rng.normal(size=(3000, 5))
    rows[1500:, 1] += 6
    assert [change.onset_index for change in watch(rows)[::2]] == [pytest.approx(1500, abs=1)]


def test_a_higher_sensitivity_finds_smaller_changes():
    found = dict.fromkeys(["low", "normal", "high"], 0)
    for size in np.arange(0.6, 2.6, 0.1):
        rows = np.random.default_rng(int(10 * size)).normal(size=(1300, 30))
        rows[1000:, 0] += size
        for sensitivity in found:
            found[sensitivity] += bool(watch(rows, sensitivity=sensitivity))
    assert 0 < found["low"] < found["normal"] < found["high"]


def test_memory_stays_bounded_while_columns_come_and_go():
    rng, detector, sizes = np.random.default_rng(0), Detector(16), []
    for index in range(6000):
        detector.update({"steady": rng.normal(), f"pod-{index // 50}": rng.normal(), "version": f"v{index // 200}"})
        sizes += [len(detector.snapshot())] * (index % 100 == 0)
    assert max(sizes[30:]) <= 1.1 * max(sizes[:30])
