"""The default method knows the time: rates, uneven clocks, cycles and jobs."""

import numpy as np
import pandas as pd
import pytest

from shiftlight import Detector, SettingsError
from tests.detection.shop import START, Shop, at, changes, events_of, leader, story


@pytest.mark.parametrize("seconds", [60, 300])
def test_a_daily_cycle_and_a_nightly_job_are_no_news(seconds):
    assert events_of(Shop(10, seconds).frame()) == []


def test_the_weekend_is_no_news_once_it_has_been_seen():
    assert events_of(Shop(22, weekends=True).frame(), since=8) == []


@pytest.mark.parametrize("zone", ["UTC", "Europe/Paris"])
def test_the_clock_change_is_no_news_whether_or_not_the_zone_is_given(zone):
    times = pd.date_range("2026-03-20", "2026-04-06", freq="5min", tz="UTC")
    assert events_of(Shop(0, zone="Europe/Paris", times=times).frame(), since=20, timezone=zone) == []


@pytest.mark.parametrize("hour", [3, 12])
def test_an_outage_is_found_at_any_hour_and_recovers(hour):
    shop = Shop(7)
    shop.load[shop.during(5, hour, 2)] = 0
    change, settled = events_of(shop.frame())
    assert (change.onset_time, leader(change), change.severity) == (at(5, hour), "orders_total", "critical")
    assert change.time <= at(5, hour) + pd.Timedelta(minutes=5)
    assert (settled.outcome, settled.reason) == ("recovered", None)
    assert at(5, hour + 2) <= settled.time < at(5, hour + 4)


@pytest.mark.parametrize("left", [0, 0.3])
def test_an_outage_from_the_night_into_the_morning_is_one_change(left):
    shop = Shop(7)
    shop.load[shop.during(5, 5.5, 5)] *= left
    events = events_of(shop.frame())
    assert story(events) == ["change", "recovered"]
    assert (events[0].time <= at(5, 5.6), events[1].time >= at(5, 10.5)) == (True, True)


def test_a_noisy_value_that_nears_zero_each_night_is_no_outage():
    shop = Shop(8, 60)
    frame = shop.frame().assign(idle=np.maximum(90 * (shop.load - 0.28) + 2 * shop.rng.normal(size=len(shop.load)), 0))
    assert events_of(frame) == []


def test_a_step_that_stayed_is_no_cycle_on_the_next_day():
    frame = Shop(5, seconds=60).frame().drop(columns="disk_writes")  # whose job is still news on the second day
    frame["replicas"] = np.where(frame.index < at(1, 1.25), 3, 5)
    assert [leader(change) for change in changes(events_of(frame, since=1))] == ["replicas"]


def test_a_counter_is_told_per_second_and_given_per_row():
    shop = Shop(7)
    shop.load[shop.during(5, 12, 2)] = 0
    change = events_of(shop.frame())[0]
    orders = change.dimensions[0]
    assert (orders.before, orders.expected) == (pytest.approx(12_000, rel=0.1), pytest.approx(12_000, rel=0.1))
    assert change.summary.startswith(f"orders_total fell from {orders.before / 300:.3g} to 0 a second")


def test_the_sixth_outage_is_reported_like_the_first():
    shop, outages = Shop(14), [(3, 9), (4, 15), (6, 1), (7, 19), (9, 12), (10, 22)]
    for day, hour in outages:
        shop.load[shop.during(day, hour, 1)] = 0
    found = changes(events_of(shop.frame()))
    assert [(change.onset_time, change.severity) for change in found] == [(at(*when), "critical") for when in outages]


def test_a_drain_that_keeps_a_schedule_becomes_routine_and_hides_no_outage():
    shop = Shop(12)
    for day in range(3, 12):
        shop.load[shop.during(day, 20, 0.5)] = 0
    shop.load[shop.during(10, 11, 0.5)] = 0
    assert [change.onset_time for change in changes(events_of(shop.frame()))] == [at(3, 20), at(4, 20), at(10, 11)]


def test_a_job_that_does_not_run_is_reported_each_time():
    shop = Shop(14)
    shop.export[shop.during(6, 4, 1) | shop.during(9, 4, 1)] = 0
    found = changes(events_of(shop.frame()))
    assert [(change.time, leader(change)) for change in found] == [(at(day, 5.5), "disk_writes") for day in (6, 9)]
    assert "did not rise" in found[0].summary
    assert "daily at 04:00 UTC" in found[0].summary
    assert found[0].dimensions[0].expected > 20 * found[0].dimensions[0].after


def test_a_job_at_the_wrong_time_is_reported():
    shop = Shop(8)
    shop.export[shop.during(6, 13, 0.5)] = 1
    assert [(c.onset_time, leader(c)) for c in changes(events_of(shop.frame()))] == [(at(6, 13), "disk_writes")]


def test_an_hourly_job_is_learned_and_missed_and_out_of_turn():
    shop = Shop(4, seconds=60)
    shop.export[:] = (shop.times.minute >= 20) & (shop.times.minute < 23)
    shop.export[shop.during(2, 10, 1)] = 0
    shop.export[shop.during(3, 9.75, 0.05)] = 1
    missed, extra = changes(events_of(shop.frame()))
    assert (missed.time, extra.onset_time) == (at(2, 10.5), at(3, 9.75))
    assert "hourly at :20" in missed.summary


def test_a_leak_is_found_early_and_does_not_recover_while_it_grows():
    shop = Shop(8)
    leaking = shop.during(5, 0, 72)
    shop.memory[leaking] = np.linspace(1, 4, leaking.sum())
    events = events_of(shop.frame())
    assert events[0].time < at(5, 4)
    assert {leader(change) for change in changes(events)} == {"memory"}
    assert "recovered" not in story(events)


@pytest.mark.parametrize("name", ["disk_used_percent", "c7"])
def test_every_step_of_a_gauge_that_only_rises_is_found_whatever_its_name(name):
    frame = Shop(12).frame()
    frame[name] = 30 + np.arange(len(frame)) * 0.0011 + 20 * (frame.index >= at(4, 9)) + 20 * (frame.index >= at(8, 15))
    events = events_of(frame)
    assert story(events) == ["change", "new_normal"] * 2
    assert [(change.onset_time, leader(change)) for change in events[::2]] == [(at(4, 9), name), (at(8, 15), name)]
    assert events[0].dimensions[0].after == pytest.approx(frame[name][at(4, 9)], abs=0.01)
    assert (events[1].reason, events[1].time - events[0].time < pd.Timedelta(hours=7.5)) == ("lasted", True)


def jittered(times, rng):
    return times + pd.to_timedelta(rng.uniform(0, 25, len(times)), "s")


CLOCKS = {
    "jitter": jittered,
    "lost rows": lambda times, rng: times[rng.random(len(times)) > 0.1],
    "a silence": lambda times, _: times[(times < at(3, 7)) | (times > at(3, 13))],
    "slower": lambda times, _: times[(times < at(3, 9)) | (np.arange(len(times)) % 5 == 0)],
    "faster": lambda times, _: times[(times > at(3, 9)) | (np.arange(len(times)) % 5 == 0)],
    "repeats": lambda times, rng: times.repeat(1 + (rng.random(len(times)) < 0.1)),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_an_uneven_clock_raises_nothing_and_hides_nothing(clock):
    shop = Shop(0, times=CLOCKS[clock](Shop(6, 60).times, np.random.default_rng(1)))
    shop.load[shop.during(5, 14, 1)] = 0
    events = events_of(shop.frame())
    assert story(events) == ["change", "recovered"]
    assert at(5, 14) <= events[0].time < at(5, 14.2)


@pytest.mark.parametrize("error", ["-1h", "365D", "-20000D"])
def test_a_clock_that_is_wrong_for_a_while_raises_nothing(error):
    frame = Shop(6, 60).frame()
    wrong = (frame.index >= at(3, 22)) & (frame.index < at(3, 22.2))
    frame.index = frame.index.where(~wrong, frame.index + pd.Timedelta(error))
    assert [event for event in Detector().update_many(frame) if event.sample_index > 3 * 1440] == []


def test_a_column_in_every_twentieth_row_is_heard():
    shop = Shop(4, seconds=60)
    shop.slowness[shop.during(3, 10, 3)] = 3
    frame = shop.frame()
    frame.loc[np.arange(len(frame)) % 20 > 0, "latency_ms"] = np.nan
    change, settled = events_of(frame)
    assert (leader(change), change.onset_time, settled.outcome) == ("latency_ms", at(3, 10), "recovered")
    assert change.time <= at(3, 10.4)


def test_a_fault_that_began_in_the_slot_before_its_alarm_is_no_job_a_week_later():
    shop = Shop(12)
    for day in (3, 10):
        shop.slowness[shop.during(day, 10, 3)] = 3
    frame = shop.frame()
    frame.loc[np.arange(len(frame)) % 12 > 0, "latency_ms"] = np.nan
    frame.loc[at(1, 15), "latency_ms"] = 150  # so that one value alone is no news
    assert [change.onset_time for change in changes(events_of(frame))] == [at(3, 10), at(10, 10)]


def test_rows_without_times_count_as_a_minute_each():
    shop = Shop(5, seconds=60)
    shop.slowness[shop.during(3, 10, 99)] = 3
    frame = shop.frame()
    timed, untimed = (Detector().update_many(rows) for rows in (frame, frame.reset_index(drop=True)))
    assert [(event.type, event.sample_index) for event in timed] == [(one.type, one.sample_index) for one in untimed]
    assert untimed[-1].sample_index - untimed[-2].sample_index == pytest.approx(360, abs=16)


def test_a_large_fault_is_found_from_the_sixtieth_row():
    shop = Shop(0, times=pd.date_range(START + pd.Timedelta(hours=9), periods=120, freq="15s"))
    shop.slowness[60:80] = 5
    change, settled = events_of(shop.frame(), since=0)
    assert (change.onset_index, change.sample_index <= 61, settled.outcome) == (60, True, "recovered")


def test_settle_after_sets_how_long_a_change_lasts():
    shop = Shop(4, seconds=60)
    shop.slowness[shop.during(3, 10, 99)] = 3
    change, settled = events_of(shop.frame(), settle_after="1h30m")
    assert pd.Timedelta(minutes=90) <= settled.time - change.time <= pd.Timedelta(minutes=106)


@pytest.mark.parametrize("settings", [{"timezone": "Mars/Olympus"}, {"timezone": "../x"}, {"settle_after": "6 hours"}])
def test_a_bad_zone_or_duration_is_named(settings):
    with pytest.raises(SettingsError, match=next(iter(settings))):
        Detector(**settings)


def test_a_fault_at_the_same_time_on_two_days_is_reported_on_both():
    shop = Shop(6)
    for day in (3, 4):
        shop.slowness[shop.during(day, 10, 0.5)] = 4
    assert [change.onset_time for change in changes(events_of(shop.frame()))] == [at(3, 10), at(4, 10)]


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_cycle_in_a_wandering_column_is_no_news(seed):
    shop = Shop(24, weekends=True, seed=seed)
    wander = pd.DataFrame(shop.rng.normal(size=(len(shop.times), 3))).ewm(span=100).mean().to_numpy()
    office = (shop.hour >= 8) & (shop.hour < 17) & (shop.times.day_of_week < 5)
    ramp = pd.Series(office.astype(float)).rolling(18, min_periods=1).mean().to_numpy()[:, None]
    frame = shop.frame()
    frame[["a", "b", "c"]] = 30 + 6 * ramp + 25 * wander + 0.3 * shop.rng.normal(size=wander.shape)
    assert events_of(frame, since=8) == []
