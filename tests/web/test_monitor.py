import json
import re
import threading

import pytest

from shiftlight._errors import SettingsError, ShiftlightError
from shiftlight._web import gallery, ledger
from shiftlight._web.health import STALLED_SECONDS, UNREADY_SECONDS
from shiftlight._web.labels import IDLE_SECONDS
from shiftlight._web.monitor import Monitor, PartitionStatus
from shiftlight._web.options import MonitoringOptions
from shiftlight._web.routes import RECENT_CHANGES
from tests.deploy.programs import ROOT, program, run
from tests.web.samples import NOON, Inspected, answering, change, get, scrape, settled, status

AWKWARD = ["<script>alert(1)</script>", 'a"b\n', "back\\slash", "温度 {x}"]


@pytest.fixture
def busy(start):
    monitor, url = start()
    monitor.beat(ready=True)
    monitor.partitions({("telemetry", 0): PartitionStatus("live", 7), ("telemetry", 1): PartitionStatus("live", None)})
    monitor.found(change("web"))
    monitor.stream(status("web", "changing", score=3.4, last_sample_time=NOON, last_change_time=NOON - 10**9))
    monitor.stream(status("db", "warming", progress=0.25, last_sample_time=None))
    monitor.took(40)
    monitor.rejected("late", 3)
    monitor.fault("gap")
    monitor.batch_seconds(0.5)
    monitor.restore_seconds(2.0)
    monitor.state_bytes(1000)
    monitor.state_written(64)
    return monitor, url


def test_metrics_say_what_the_worker_told(busy):
    series = scrape(busy[1])
    expected = {
        ("samples_total",): 40,
        ("rejected_total", "late"): 3,
        ("faults_total", "gap"): 1,
        ("changes_total", "major", "web"): 1,
        ("changes_total", "major", "db"): 0,
        ("score", "web"): 3.4,
        ("change_open", "web"): 1,
        ("change_open", "db"): 0,
        ("change_info", "cpu", "up", "level", "major", "web"): 1,
        ("last_sample_timestamp_seconds", "web"): NOON / 1e9,
        ("last_sample_timestamp_seconds", "db"): None,
        ("last_change_timestamp_seconds", "web"): NOON / 1e9 - 1,
        ("last_change_timestamp_seconds", "db"): None,
        ("streams", "warming"): 1,
        ("streams", "watching"): 0,
        ("streams", "changing"): 1,
        ("consumer_lag", "0", "telemetry"): 7,
        ("consumer_lag", "1", "telemetry"): None,
        ("batch_seconds_sum",): 0.5,
        ("restore_seconds_sum",): 2,
        ("state_bytes",): 1000,
        ("state_written_bytes_total",): 64,
        ("ready",): 1,
    }
    assert {key: series.get(key) for key in expected} == expected


def test_the_manual_lists_exactly_the_metrics_that_are_served(busy):
    served = re.findall(r"^# TYPE (shiftlight_\w+)", get(busy[1] + "/metrics")[1], re.MULTILINE)
    listed = re.findall(r"^\| `(shiftlight_\w+)`", (ROOT / "docs/metrics.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(served)


def test_awkward_names_stay_text_in_the_metrics(busy):
    monitor, url = busy
    for name in AWKWARD:
        monitor.stream(status(name))
    assert {key[1] for key in scrape(url) if key[0] == "score"} == {"web", "db", *AWKWARD}
    run(program("promtool"), "check", "metrics", input=get(url + "/metrics")[1])


def test_a_stream_that_leaves_takes_its_series_along(busy):
    monitor, url = busy
    monitor.forget("web")
    monitor.partitions({})
    assert [key for key in scrape(url) if "web" in key or "telemetry" in key] == []
    assert "cpu rose" in get(url)[1]


def test_each_open_change_has_its_series_and_a_muted_one_can_fire_no_rule(busy):
    monitor, url = busy
    monitor.found(second := change("web", {"disk": [1]}, alarm=600, severity="critical"))
    monitor.found(change("quiet", muted=True))
    monitor.stream(status("quiet", "changing"))
    monitor.stream(status("restored", "changing"))
    series = scrape(url)
    assert {(key[1], *key[4:]) for key in series if key[0] == "change_info"} == {
        ("cpu", "major", "web"),
        ("disk", "critical", "web"),
    }
    assert (series["change_open", "quiet"], series["changes_total", "major", "quiet"]) == (0, 0)
    assert series["change_open", "restored"] == 1
    monitor.found(settled(second))
    assert [key[1] for key in scrape(url) if key[0] == "change_info"] == ["cpu"]


def test_a_stream_that_sends_takes_the_label_of_a_dead_one(start):
    now = [0.0]
    monitor, url = start(max_stream_labels=2, clock=lambda: now[0])

    def labelled(*statuses):
        for each in statuses:
            monitor.stream(each)
        return {key[1] for key in scrape(url) if key[0] == "score"} - {"__other__"}

    assert labelled(status("a"), status("restored, long dead", last_sample_time=1), status("b")) == {"a", "b"}
    assert labelled(status("c")) == {"a", "b"}
    now[0] += IDLE_SECONDS + 1
    assert labelled(status("a", rows=901), status("c", rows=901), status("d")) == {"a", "c"}


def test_streams_past_the_cap_share_a_label_until_one_is_free(start):
    monitor, url = start(max_stream_labels=2)
    for name in ("__other__", "a", "b", "c"):
        monitor.stream(status(name))
    monitor.stream(status("d", "changing", score=5.0))
    monitor.found(change("d"))
    series = scrape(url)
    assert {key[1]: value for key, value in series.items() if key[0] == "score"} == {"a": 0.2, "b": 0.2, "__other__": 5}
    assert series["change_open", "__other__"] == series["changes_total", "major", "__other__"] == 1
    assert series["streams", "watching"] == 4

    monitor.forget("a")
    monitor.stream(status("d", "changing", score=5.0))
    series = scrape(url)
    assert (series["score", "d"], series["change_open", "__other__"]) == (5, 0)
    assert series["changes_total", "major", "__other__"] == 1


def test_health_follows_the_loop(start):
    now = [0.0]
    monitor, url = start(clock=lambda: now[0])

    def answers():
        return get(url + "/healthz")[0], get(url + "/readyz")[0]

    assert answers() == (200, 503)
    monitor.beat(ready=True)
    assert answers() == (200, 200)
    now[0] = UNREADY_SECONDS
    assert answers() == (200, 503)
    now[0] = STALLED_SECONDS
    assert answers() == (503, 503)
    monitor.beat(ready=False)
    assert answers() == (200, 503)


def test_the_api_lists_streams_and_changes(busy):
    monitor, url = busy
    monitor.found(second := change("db", alarm=700))
    monitor.found(settled(second, "new_normal"))
    monitor.found(settled(change("from before a restart")))
    db, web = json.loads(get(url + "/api/streams")[1])
    assert (db["stream"], db["phase"], db["progress"], db["last_sample_time"]) == ("db", "warming", 0.25, None)
    assert web["last_sample_time"] == "2026-03-01T12:00:00Z"
    newest, oldest = json.loads(get(url + "/api/changes")[1])
    assert newest == json.loads(second.event.model_dump_json()) | {"outcome": "new_normal"}
    assert (oldest["stream"], oldest["outcome"]) == ("web", None)
    one = json.loads(get(f"{url}/api/changes/{second.event.id}")[1])
    assert one == newest | {"settled": json.loads(settled(second, "new_normal").event.model_dump_json())}
    for path in ("/nothing", "/api/changes/0", "/api/streams/nobody", "/changes/0", "/streams/nobody", "/changes/"):
        assert get(url + path)[0] == 404


def test_the_api_gives_one_stream_with_its_columns(start):
    monitor, url = start()
    monitor.stream(status("a/b c%"))
    monitor.dropped("a/b c%", "late", 2)
    monitor.dropped("a/b c%", "late", 3)
    detector = Inspected(["cpu", "disk"], jobs={"disk": ["daily at 02:00"]}, ignored={"id": "text"}, mutes=[(0, NOON)])
    with answering(monitor, {"a/b c%": detector}):
        found = json.loads(get(url + "/api/streams/a%2Fb%20c%25")[1])
    disk = {"name": "disk", "type": "gauge", "score": 0.9, "cycles": ["day"], "jobs": ["daily at 02:00"]}
    assert (found["phase"], found["columns"][1], found["rejected"]) == ("watching", disk, {"late": 5})
    assert (found["ignored"], found["mutes"][0]["until"]) == ({"id": "text"}, "2026-03-01T12:00:00Z")


def test_a_page_that_fails_answers_500_and_the_next_is_served(start):
    monitor, url = start()
    monitor.stream(status("web"))
    with answering(monitor, {"web": object()}):
        assert get(url + "/api/streams/web")[0] == 500
    assert get(url + "/api/streams")[0] == 200


def test_a_storm_takes_bounded_memory_and_leaves_room_for_another_change_s_plot(start, monkeypatch):
    monkeypatch.setattr(ledger, "MOST_OPEN", 50)
    monkeypatch.setattr(gallery, "MOST_FOLLOWED", 10)
    monitor, url = start()
    for number in range(100):
        monitor.found(last := change(f"web-{number}", alarm=500 + number))
    monitor.found(other := change("db", {"disk": [0] * 20}, alarm=900))
    assert 40 <= len(monitor.ledger.open()) <= 50
    assert "Its rows were not kept" in get(f"{url}/changes/{last.event.id}")[1]
    assert 'class="line"' in get(f"{url}/changes/{other.event.id}")[1]


def test_the_api_lists_only_the_latest_changes(start):
    monitor, url = start()
    alarms = range(200, 250 + RECENT_CHANGES)
    for alarm in alarms:
        monitor.found(change("web", alarm=alarm))
    kept = [event["sample_index"] for event in json.loads(get(url + "/api/changes")[1])]
    assert kept == list(alarms[::-1][:RECENT_CHANGES])
    assert scrape(url)["changes_total", "major", "web"] == len(alarms)


def test_every_route_answers_while_streams_come_and_go(start):
    monitor, url = start(max_stream_labels=50)
    answers = []
    paths = ["/", "/streams", "/metrics", "/api/streams", "/api/changes"] * 2
    reader = threading.Thread(target=lambda: answers.extend(get(url + path)[0] for path in paths))
    reader.start()
    turn = 0
    while reader.is_alive():
        turn += 1
        monitor.stream(status(f"s{turn}"))
        monitor.found(change(f"s{turn}"))
        monitor.forget(f"s{turn - 100}")
        reader.join(0.001)
    assert answers == [200] * len(paths)


def test_a_taken_port_is_named_with_the_remedy(start):
    first, url = start()
    address = url.removeprefix("http://")
    second = Monitor(MonitoringOptions(address))
    with pytest.raises(ShiftlightError, match=f"{address}: another program has that port.*--listen"):
        second.start()
    second.close()
    assert get(url + "/healthz")[0] == 200
    first.close()


@pytest.mark.parametrize(("listen", "address"), [(":80", ("0.0.0.0", 80)), ("[::1]:9850", ("::1", 9850))])
def test_addresses_are_written_as_for_prometheus(listen, address):
    assert MonitoringOptions(listen).address() == address


@pytest.mark.parametrize("listen", ["9850", "localhost", "host:65536", "host:-1", "http://localhost:9850", ""])
def test_a_wrong_address_is_refused(listen):
    with pytest.raises(SettingsError, match="expected HOST:PORT"):
        MonitoringOptions(listen)
