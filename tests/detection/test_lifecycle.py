"""What a change says, what it does not hide, and how the user's rules and controls bear on it."""

import numpy as np
import pandas as pd
import pytest

from shiftlight import Detector, SettingsError
from shiftlight._detection.changes import exemptions
from shiftlight._detection.signals import clock
from shiftlight._parameters import Parameters
from shiftlight._rows import Rows
from shiftlight._state.codec import pack, unpack
from shiftlight._stream import StreamDetector
from tests.detection.shop import START, changes, leader, story

MINUTE = 60 * 10**9


def host(rows=2000, seed=0):
    noise = np.random.default_rng(seed).normal(size=(rows, 4))
    return pd.DataFrame([40, 100, 2e9, 20] + noise * [1, 3, 1e6, 0.5], columns=["cpu", "latency", "memory", "queue"])


def watch(frame, **settings):
    return Detector(**settings).update_many(frame)


def test_two_rows_are_a_fault_every_time_and_one_row_only_the_first_time():
    frame = host(6000)
    frame.loc[[1000, 2100, 3300], "cpu"] = 95
    for start in (1500, 2700, 4000, 5800):
        frame.loc[start : start + 1, "latency"] = 900
    assert [change.onset_index for change in changes(watch(frame))] == [1000, 1500, 2700, 4000, 5800]


def test_a_constants_first_move_does_not_hide_its_later_faults():
    frame = host()
    frame["sockets"] = np.where(np.arange(2000) < 30, 50, 50 + np.random.default_rng(0).integers(5, size=2000))
    frame.loc[1500, "sockets"] = 2000
    assert [(leader(change), change.sample_index) for change in changes(watch(frame))] == [("sockets", 1500)]


def test_a_burst_in_a_column_of_bursts_recovers_in_the_lull_after_it():
    rng, frame = np.random.default_rng(0), host(4000)
    frame["writes"] = 1 + 0.1 * rng.random(4000) + 20 * (rng.random(4000) < 0.02)
    frame.loc[3000:3029, "writes"] = 400 * rng.random(30)
    change, settled = (event for event in watch(frame) if event.sample_index >= 3000)
    assert (leader(change), settled.outcome, settled.sample_index < 3100) == ("writes", "recovered", True)


def test_what_happens_all_the_time_becomes_routine():
    frame = host(8000)
    for start in 1000 + np.cumsum(np.random.default_rng(0).integers(40, 140, 70)):
        frame.loc[start : start + 3, "queue"] = 60
    frame.loc[7900:7910, "queue"] = 600
    *early, last = changes(watch(frame))
    assert early[-1].sample_index < 3000
    assert last.onset_index == 7900


def test_another_fault_follows_an_open_change_and_each_settles():
    frame = host()
    frame.loc[1000:1299, "memory"] *= 1.05
    frame.loc[1030:1059, "latency"] *= 10
    first, second, *ends = watch(frame)
    assert (leader(first), first.severity, first.follows) == ("memory", "minor", None)
    assert (leader(second), second.severity, second.follows) == ("latency", "critical", first.id)
    assert [(end.change_id, end.outcome) for end in ends] == [(second.id, "recovered"), (first.id, "recovered")]


@pytest.mark.parametrize(("first", "then", "count"), [(1.5, 8, 2), (0.5, 0, 2), (3, 0.1, 2), (3, 3.5, 1), (8, 4, 1)])
def test_the_same_fault_is_new_only_when_it_is_much_worse(first, then, count):
    frame = host()
    frame.loc[1000:1099, "latency"] *= np.repeat([first, then], 50)
    events = watch(frame)
    assert story(events) == ["change"] * count + ["recovered"] * count
    assert [change.follows for change in changes(events)] == [None, events[0].id][:count]
    assert all(event.sample_index >= 1100 for event in events[count:])


def test_a_fault_that_overshoots_and_stays_has_not_recovered():
    frame = host()
    frame.loc[1000:, "latency"] *= 2
    frame.loc[1000:1005, "latency"] *= 2.5
    assert story(watch(frame)) == ["change", "new_normal"]


def test_a_signal_that_an_open_change_holds_raises_each_of_its_huge_excursions():
    frame = host()
    frame.loc[1000:, ["cpu", "queue"]] *= [3, 1.5]
    for start in (1100, 1170, 1240):
        frame.loc[start : start + 19, "queue"] = 2000
    _, *later = changes(watch(frame))
    assert [(change.onset_index, change.dimensions[0].before) for change in later] == [
        (start, pytest.approx(30, abs=1)) for start in (1100, 1170, 1240)
    ]


def test_a_large_move_that_has_come_before_still_leads_a_tiny_one_that_has_not():
    frame = host(3000).assign(threads=64)
    frame.loc[1000:1029, "latency"] *= 2
    frame.loc[2000:2029, "latency"] *= 1.6
    frame.loc[2000:2029, "threads"] += 1
    assert [leader(change) for change in changes(watch(frame))] == ["latency", "latency"]


def test_a_rare_event_or_two_do_not_make_a_young_stream_deaf():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 15))).add_prefix("m").assign(retries=0)
    frame.loc[[96, 146], "retries"] = 1
    frame.loc[300:, ["m0", "m1", "m2"]] += 8
    assert 300 <= changes(watch(frame, window=60))[-1].sample_index < 304


def test_a_constant_that_begins_to_leak_is_not_retyped_into_recovery():
    frame = host().assign(files=100 + np.maximum(np.arange(2000) - 1000, 0) * 3)
    events = watch(frame)
    assert (leader(events[0]), events[0].onset_index) == ("files", pytest.approx(1001, abs=1))
    assert "recovered" not in story(events)


@pytest.mark.parametrize("usual", ["ok", 200])
def test_a_text_value_that_comes_and_goes_is_one_change(usual):
    assert story(watch(host().assign(status=[usual] * 1000 + ["down"] * 200 + [usual] * 800))) == [
        "change",
        "recovered",
    ]


def test_a_text_column_that_overflows_has_not_recovered():
    frame = host().assign(state=["ok"] * 1000 + [f"error {row // 4}" for row in range(1000)])
    with pytest.warns(UserWarning, match="more than 16"):
        assert story(watch(frame)) == ["change", "new_normal"]


@pytest.mark.parametrize(("old", "new", "told"), [("ok", 503, "503"), (200, "timeout", "timeout")])
def test_a_status_that_turns_from_text_to_a_number_or_back_is_not_missing(old, new, told):
    status = watch(host().assign(status=[old] * 1000 + [new] * 1000))[0].dimensions[0]
    assert (status.name, status.kind, status.before, status.after) == ("status", "category", old, told)


def test_columns_rank_by_size_and_one_that_did_not_move_is_not_listed():
    frame = host().assign(entity="x", threads=64)
    frame.loc[1000:, ["cpu", "memory"]] *= [2.4, 1.02]
    assert [dimension.name for dimension in watch(frame)[0].dimensions] == ["cpu", "memory"]


@pytest.mark.parametrize("whole", [1, 100])
@pytest.mark.parametrize(("share", "minor"), [(0.92, False), (0.997, True)])
def test_a_success_rate_is_measured_by_its_failures(whole, share, minor):
    frame = host().assign(success=np.where(np.arange(2000) < 1000, 1, share) * whole)
    assert (watch(frame)[0].severity == "minor") == minor


def test_a_column_that_was_missing_recovers_soon_after_it_is_back():
    frame = host()
    frame.loc[1000:1099, "queue"] = np.nan
    change, settled = watch(frame)
    assert change.summary == "queue is missing in 100% of rows, against 0% before"
    assert (settled.outcome, 1100 < settled.sample_index < 1140) == ("recovered", True)


def test_a_column_that_left_its_peers_recovers_when_it_is_with_them_again():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(3000, 1)) + 0.1 * rng.normal(size=(3000, 6))
    values[2000:2120, 0] = rng.normal(size=120)
    assert story(watch(values)) == ["change", "recovered"]


def test_a_change_settles_though_the_clock_is_stuck():
    frame = host()
    frame.loc[1000:, "cpu"] *= 2
    frame.index = START + pd.to_timedelta(np.minimum(np.arange(2000), 1001), "min")
    assert story(watch(frame, settle_after="5m")) == ["change", "new_normal"]


def test_many_text_columns_are_admitted_together():
    detector = Detector()
    detector.update_many([dict.fromkeys(map(str, range(3000)), flag) for flag in (True, False)])
    assert len(detector._stream.inspect().names) == 6000


def test_a_renamed_column_is_not_missing():
    rows = host().to_dict("records")
    for index, row in enumerate(rows):
        row[f"pod-{index // 400}"] = row.pop("queue")
    assert watch(rows) == []


def test_gaps_whose_signals_have_just_fallen_under_their_limit_are_no_error():
    stream = Stream(host())
    stream.until(500)
    assert exemptions.replaced(stream.detector._method.model, np.zeros(0, np.int64))


def test_an_alarm_in_utc_needs_no_database_of_zones(monkeypatch):
    monkeypatch.delattr(clock, "ZoneInfo")
    clock.offset.cache_clear()
    assert story(watch(np.repeat([[1.0], [9.0]], [100, 5], axis=0))) == ["change"]


def test_a_producers_unit_is_spoken():
    values = np.where(np.arange(300) < 200, 0.08, 0.4)[:, None]
    [finding] = StreamDetector("s", Parameters()).feed(Rows(("wait.p99",), values, units={0: "s"}))[:1]
    assert finding.event.summary == "wait.p99 rose from 80 ms to 400 ms"


@pytest.mark.parametrize(
    ("rule", "ruled_out", "matters"),
    [
        ({"only_up": ["lat*"]}, 0.2, 3),
        ({"only_down": ["latency"]}, 3, 0.2),
        ({"min_change": ["latency=60%"]}, 1.4, 1.8),
        ({"min_change": {"l*": 60}}, 0.6, 0.2),
    ],
)
@pytest.mark.parametrize("meanwhile", [False, True])
def test_a_move_that_is_ruled_out_raises_nothing_and_hides_nothing(rule, ruled_out, matters, meanwhile):
    frame = host()
    frame.loc[1000 : 1099 if meanwhile else 1049, "latency"] *= ruled_out
    assert changes(watch(frame)) != []
    assert watch(frame, **rule) == []
    frame.loc[1020:1029, "cpu"] *= 2
    frame.loc[1100:1149, "latency"] *= matters
    found = changes(watch(frame, **rule))
    assert [([d.name for d in change.dimensions], change.follows) for change in found] == [
        (["cpu"], None),
        (["latency"], None),
    ]
    assert 1100 <= found[1].sample_index < 1120


@pytest.mark.parametrize("rule", ["cpu", "cpu=", "=5", "cpu=-1", "cpu=lots", "cpu=nan%"])
def test_a_bad_least_move_is_named(rule):
    with pytest.raises(SettingsError, match="min_change"):
        Detector(min_change=[rule])


class Stream:
    """A detector that is fed a frame piece by piece, and restored between the pieces."""

    def __init__(self, frame, **settings):
        self.detector, self.done = StreamDetector("s", Parameters(**settings)), 0
        self.rows = Rows(tuple(frame.columns), frame.to_numpy(), self.time(np.arange(len(frame))))

    def time(self, row):
        return START.value + row * MINUTE

    def until(self, row):
        self.detector = StreamDetector.restore(unpack(pack(self.detector.state())))
        part, self.done = self.rows.part(self.done, row), row
        return [finding.event for finding in self.detector.feed(part)]


def test_a_change_in_a_maintenance_window_is_muted_and_teaches_nothing():
    frame = host(6000)
    starts = [1000, 2440, 3880, 5320]
    for start in starts:
        frame.loc[start : start + (399 if start < 5000 else 99), "cpu"] = 0
    stream = Stream(frame)
    for start in starts[:3]:
        stream.detector.mute(stream.time(start - 10), stream.time(start + 450))
    events = stream.until(6000)
    assert [(change.onset_index, change.muted) for change in changes(events)] == [(row, row < 5000) for row in starts]
    assert story(events) == ["change", "recovered"] * 4


@pytest.mark.parametrize("unmuted", [False, True])
def test_a_fault_that_outlives_its_window_is_raised_aloud(unmuted):
    frame = host()
    frame.loc[1000:1199, "cpu"] = 0
    stream = Stream(frame)
    stream.detector.mute(stream.time(990), stream.time(9999 if unmuted else 1100))
    [quiet] = stream.until(1100)
    stream.detector.unmute() if unmuted else None
    loud, *ends = stream.until(2000)
    assert (quiet.muted, loud.muted, loud.follows, loud.sample_index < 1120) == (True, False, quiet.id, True)
    assert {(end.change_id, end.outcome) for end in ends} == {(quiet.id, "recovered"), (loud.id, "recovered")}


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_an_expected_change_settles_at_once_and_is_the_new_normal(method):
    frame = host(1600)
    frame.loc[1000:, "memory"] *= 2
    stream = Stream(frame, method=method, window=100)
    [change] = stream.until(1060)
    assert stream.detector.expect("unknown") == []
    [settled] = [finding.event for finding in stream.detector.expect(change.id)]
    assert (settled.change_id, settled.outcome, settled.reason) == (change.id, "new_normal", "expected")
    assert (stream.detector.open_changes(), stream.until(1300)) == ([], [])


def test_a_reset_settles_what_is_open_and_warms_up_again_with_new_ids():
    frame = host()
    frame.loc[1000:, "cpu"] *= 2
    frame.loc[1020:, "latency"] *= 5
    frame.loc[1300:, "queue"] *= 5
    stream = Stream(frame)
    before = stream.until(1050)
    ends = [finding.event for finding in stream.detector.reset()]
    assert [(end.change_id, end.reason) for end in ends] == [(change.id, "reset") for change in before]
    assert (stream.detector.status().phase, stream.detector.status().rows) == ("warming", 1050)
    after = stream.until(1400)
    assert [(leader(change), change.onset_index) for change in after] == [("queue", 1300)]
    assert len({event.id for event in before + ends + after}) == 5


def test_a_stream_that_begins_again_has_other_ids():
    values = np.repeat([[1.0], [9.0]], 100, axis=0)
    ids = {
        StreamDetector("s", Parameters(), generation).feed(Rows(None, values))[0].event.id for generation in (0, 1, 2)
    }
    assert len(ids) == 3


def test_a_detector_that_holds_opens_and_settles_nothing():
    frame = host()
    frame.loc[1000:1049, "cpu"] *= 2
    frame.loc[1070:1079, "latency"] *= 5
    stream = Stream(frame)
    [change] = stream.until(1010)
    stream.detector.hold(True)
    assert stream.detector.feed(stream.rows.part(1010, 1200)) == []
    stream.done = 1200
    assert [(event.change_id, event.outcome) for event in stream.until(2000)] == [(change.id, "recovered")]


def test_a_changes_traces_cover_its_whole_life_with_times_and_a_band():
    frame = host()
    frame.loc[1000:1299, "latency"] *= 3
    stream = Stream(frame)
    opened, settled = stream.detector.feed(stream.rows)
    first, last = opened.trace, settled.trace
    assert first.first_index < 1000 < first.first_index + len(first.values) + 1
    assert last.first_index <= first.first_index + len(first.values)
    assert last.values[:, 0].tolist() == frame["latency"][last.first_index : settled.event.sample_index + 1].tolist()
    assert last.times[-1] == stream.time(settled.event.sample_index)
    assert ((last.low > 80) & (last.low < 97) & (last.high > 103) & (last.high < 120)).all()


def test_the_longest_silent_columns_give_way_but_never_a_live_one():
    frame = host(100)
    frame.loc[50:, "memory"], frame.loc[80:, "cpu"] = np.nan, np.nan
    stream = Stream(frame)
    stream.until(100)
    stream.detector.shrink(3)
    assert stream.detector.column_names() == ["cpu", "latency", "queue"]
    stream.detector.shrink(0)
    assert stream.detector.column_names() == ["latency", "queue"]


def onsets(events):
    return [change.onset_index for change in changes(events)]


@pytest.mark.parametrize(
    ("row", "wild"), [(0, [65535] * 2), (0, [1e4] * 5), (20, [65535] * 2), (20, [2**32] * 5), (0, [5000, 3000, 800])]
)
@pytest.mark.parametrize("born", [0, 2500])
def test_wild_first_values_do_not_make_a_column_deaf(row, wild, born):
    frame = host(born + 2000)
    frame.loc[: born - 1, "cpu"] = np.nan
    frame.loc[born + row : born + row + len(wild) - 1, "cpu"] = wild
    frame.loc[born + 1000 : born + 1049, "cpu"] *= 2
    assert onsets(watch(frame))[-1:] == [born + 1000]


@pytest.mark.parametrize(
    ("factor", "settings"), [(2, {}), (1.15, {"min_change": ["cpu=25%"]}), (0.5, {"only_up": ["cpu"]})]
)
def test_a_column_that_stops_during_its_change_is_missing(factor, settings):
    frame = host(4000)
    frame.loc[1000:, "cpu"] *= factor
    frame.loc[1100:, "cpu"] = np.nan
    *earlier, gap = changes(watch(frame, **settings))
    assert (len(earlier), leader(gap), gap.dimensions[0].kind) == (not settings, "cpu", "missing")
    assert 1100 == gap.onset_index < gap.sample_index < 1180


@pytest.mark.parametrize("ignored", ["a*", "*"])
@pytest.mark.parametrize("seed", range(3))
def test_columns_that_are_no_longer_watched_are_no_change_in_the_others(ignored, seed):
    rng, detector = np.random.default_rng(seed), StreamDetector("s", Parameters())
    values = 50 + np.repeat(rng.normal(size=(4000, 2)), 5, axis=1) + 0.2 * rng.normal(size=(4000, 10))
    rows = Rows(tuple(f"{group}{j}" for group in "ab" for j in range(5)), values)
    detector.feed(rows.part(0, 2000))
    detector.retune(Parameters(ignore=(ignored,)))
    assert detector.feed(rows.part(2000, 4000)) == []


def test_a_column_that_comes_back_at_another_level_settles_as_any_other():
    frame = host(3500)
    frame.loc[1000:2439, "cpu"] = np.nan
    frame.loc[2440:, "cpu"] += 30
    assert story(watch(frame)) == ["change", "new_normal"] * 2


def test_a_change_settles_where_rows_come_in_bursts():
    frame = host(2000)
    frame.index = START + pd.to_timedelta(frame.index // 8 * MINUTE + frame.index % 8 * 10**6)
    frame.loc[frame.index[1001] :, "cpu"] += 30
    change, settled = watch(frame, settle_after="10m")
    assert pd.Timedelta("10m") <= settled.time - change.time < pd.Timedelta("15m")


@pytest.mark.parametrize("row", [1000, 1100, 1200])
def test_a_step_on_the_first_day_is_no_daily_cycle(row):
    frame = host(4500)
    frame.loc[row:, "cpu"] += 30
    assert story(watch(frame)) == ["change", "new_normal"]


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_change_that_is_expected_at_once_is_not_raised_again(rows):
    values, detector = host().to_numpy(copy=True), StreamDetector("s", Parameters())
    values[1000:, 0] += 30
    [finding] = detector.feed(Rows(None, values[: 1000 + rows]))
    assert len(detector.expect(finding.event.id)) == 1
    assert detector.feed(Rows(None, values[1000 + rows :])) == []


def test_text_in_a_column_that_had_fallen_silent_is_told_without_a_value_before():
    noise = np.random.default_rng(0).normal(size=1300)
    rows = [{"x": 50 + each if row < 500 else None if row < 1100 else "err"} for row, each in enumerate(noise)]
    assert changes(Detector().update_many(rows))[-1].summary == "x now reads 'err'"


def test_a_long_number_in_a_text_column_keeps_its_digits():
    rows = [{"build": "none" if row == 0 else 5000001 if row < 500 else 5000002} for row in range(600)]
    assert changes(Detector().update_many(rows))[-1].summary == "build shifted from '5000001' to '5000002'"


@pytest.mark.parametrize("pause", [4, 8, 10])
def test_a_fault_that_flaps_is_one_change_until_its_last_relapse_is_over(pause):
    frame = host()
    frame.loc[1000:1005, ["latency", "queue"]] *= 4
    frame.loc[1006 + pause : 1011 + pause, "queue"] *= 4
    change, settled = watch(frame)
    assert (change.onset_index, settled.outcome, settled.sample_index > 1011 + pause) == (1000, "recovered", True)


@pytest.mark.parametrize("pause", [4, 8, 10])
def test_a_signal_that_came_back_before_the_rest_of_its_change_raises_its_next_fault(pause):
    frame = host()
    frame.loc[1000:1005, ["latency", "queue"]] *= 4
    frame.loc[1006:1012, "latency"] *= 1.5
    frame.loc[1006 + pause : 1011 + pause, "queue"] *= 4
    first, second = changes(watch(frame))
    assert (second.follows, second.onset_index, leader(second)) == (first.id, 1006 + pause, "queue")


def test_a_signal_that_leapt_after_the_onset_is_told_by_its_own_rows():
    frame = host()
    frame.loc[1000:1060, "latency"] += 9
    frame.loc[1003:1060, "queue"] = 200
    told = {one.name: one.after for change in changes(watch(frame)) for one in change.dimensions}
    assert told["queue"] == pytest.approx(200)
