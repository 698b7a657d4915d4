"""tests/test_packaging.py runs the demo to its end, and tests/compatibility runs --feed against a broker."""

import json
import re
import signal
import subprocess
import time
from datetime import UTC, datetime
from itertools import islice
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from shiftlight import Change, Dimension
from shiftlight._cli import faults
from shiftlight._cli.faults import DAY, HOUR, MINUTE, Injection
from shiftlight._cli.feeder import DAYS, PAST_INTERVAL, Feeder
from shiftlight._cli.fleet import FLEET, Simulation
from shiftlight._cli.narration import Narration
from shiftlight._parameters import Parameters
from shiftlight._stream import StreamDetector
from tests.cli.running import started

MIDNIGHT = 20_500 * DAY


def test_the_week_has_a_daily_cycle_and_a_backup_in_every_night_but_one():
    feeder = Feeder(SimpleNamespace(max_bytes=10**6, send=lambda *message: None))
    days = [sent["db-1"] for _, sent in feeder.week(MIDNIGHT)]

    def at(hour, column):
        return np.array([day.values[hour * HOUR // PAST_INTERVAL, day.columns.index(column)] for day in days])

    assert (at(20, "queries_per_s") > 3 * at(4, "queries_per_s")).all()
    assert (at(2, "disk_write_bytes_per_s") > 1e7).tolist() == [True] * 5 + [False, True]


@pytest.mark.parametrize("after_the_week", [False, True], ids=["feed", "keep"])
def test_the_live_fleet_shows_each_fault_within_minutes(after_the_week):
    now = MIDNIGHT + DAYS * DAY + 9 * HOUR
    live = list(islice(faults.for_ever(now), 16))
    assert live[0].start < now + 3 * MINUTE
    for machine in FLEET:
        simulation, detector = Simulation(machine), StreamDetector(machine.stream, Parameters())
        if after_the_week:
            detector.feed(simulation.rows(range(MIDNIGHT, now, PAST_INTERVAL), faults.in_the_week(MIDNIGHT)))
        events = [finding.event for finding in detector.feed(simulation.rows(range(now, live[-1].deadline), live))]
        for injection in (each for each in live if machine.stream in each.fault.streams):
            during = [event for event in events if injection.start <= event.time.timestamp() < injection.deadline]
            named = {dimension.name for event in during if event.type == "change" for dimension in event.dimensions}
            assert injection.fault.column in named, injection


def alarm(stream, seconds, column):
    moment = datetime.fromtimestamp(MIDNIGHT + seconds, UTC)
    dimension = Dimension(index=0, name=column, kind="level", share=1, before=1, after=2)
    place = {"sample_index": 0, "time": moment, "onset_index": 0, "onset_time": moment}
    return Change(id="a", stream=stream, score=2, severity="major", summary="it rose", dimensions=[dimension], **place)


def test_the_narration_counts_as_found_only_what_was_found(capsys):
    start = 3 * DAY
    injections = [Injection(fault, MIDNIGHT + start, HOUR) for fault in (faults.OUTAGE, faults.DEPLOY, faults.LEAK)]
    narration = Narration(injections, MIDNIGHT)
    alarms = [
        alarm("db-1", DAY, "cpu_percent"),
        alarm("api-1", start + 5 * MINUTE, "net_rx_bytes_per_s"),
        alarm("api-1", start + 9 * MINUTE, "net_rx_bytes_per_s"),
        alarm("web-1", start, "latency_p99_ms"),
        alarm("web-2", start - 1, "latency_p99_ms"),
        alarm("web-3", start, "cpu_percent"),
        alarm("web-4", start, "latency_p99_ms"),
        alarm("cache-1", start + HOUR, "memory_used_bytes"),  # the restart, when the leak is over
    ]
    narration.tell(alarms, MIDNIGHT + 4 * DAY)
    conclusion = narration.conclusion()
    assert conclusion[0] == "Found 1 of 3 injected changes."
    assert [line.partition(":")[0] for line in conclusion[1:3]] == ["Missed on web-2, web-3", "Missed on cache-1"]
    assert re.findall(r"\d+", conclusion[3]) == ["1", "1", "4"]
    assert "Nothing was injected into web-4; its alarms: 1." in conclusion
    said = " ".join(capsys.readouterr().out.split())
    assert said.index("still being learned") < said.index("an outage") < said.index("after 5 min")


def test_keep_leaves_the_page_up_and_the_fleet_running(tmp_path):
    with started("demo", "--keep", "--listen", "127.0.0.1:0", "--report", tmp_path / "demo.html") as demo:
        said = ""
        while "Ctrl-C" not in said:
            line = demo.stdout.readline().decode()
            assert line
            said += " " + " ".join(line.split())
        concluded = time.time()
        assert len(re.findall(r"notify resolved Recovered .{,40} latency.{,80} on 3 streams", said)) == 1
        assert "as it does daily at 02:00 UTC" in said
        assert "web-4" in (tmp_path / "demo.html").read_text()
        url, latest = re.search(r"Live page: (http://127\.0\.0\.1:\d+)/", said)[1], 0
        while latest < concluded:
            with pytest.raises(subprocess.TimeoutExpired):
                demo.wait(0.2)
            with build_opener(ProxyHandler({})).open(f"{url}/api/streams") as answer:
                latest = min(datetime.fromisoformat(each["last_sample_time"]).timestamp() for each in json.load(answer))
        demo.send_signal(signal.SIGINT)
        assert demo.wait() == 0
