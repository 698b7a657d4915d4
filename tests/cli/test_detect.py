import io
import json
import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from tests.cli.running import WINDOW, alarms, expected_alarms, shifted, started

VALUES = shifted()
FRAME = pd.DataFrame(VALUES, pd.date_range("2026-03-01", periods=len(VALUES), freq="10s", name="time")).add_prefix("c")


def test_every_format_gives_the_detectors_alarms(cli):
    np.save("a.npy", VALUES)
    np.savetxt("b.dat", VALUES)
    FRAME.to_csv("c.csv.gz")
    FRAME[::-1].to_csv("d.csv", sep=";", decimal=",", encoding="utf-16")
    FRAME.to_parquet("e.parquet")
    FRAME.reset_index().to_json("f.json", orient="records", double_precision=15, date_format="iso")
    points = (
        ",".join(f"c{n:02}={v}" for n, v in enumerate(row)) + f" {1772323200 + 10 * at}"
        for at, row in enumerate(VALUES)
    )
    Path("g.lp").write_text("".join(f"m {point}\n" for point in points))
    done = cli("detect", "--window", WINDOW, *sorted(os.listdir()))
    assert done.status == 0
    for stream in "abcdefg":
        assert alarms(event for event in done.events if event["stream"] == stream) == expected_alarms(VALUES)
    timed = next(event for event in done.events if event["stream"] == "d")
    assert pd.Timestamp(timed["time"]) == FRAME.index[timed["sample_index"]].tz_localize("UTC")
    assert all(json.loads(line)["event"] for line in done.err.splitlines())


def test_one_stream_runs_on_across_files_and_takes_its_override(cli):
    np.save("monday.npy", VALUES[:130])
    np.save("tuesday.npy", VALUES[130:])
    Path("c.toml").write_text(f'[streams."pump-*"]\nwindow = {WINDOW}')
    done = cli("detect", "monday.npy", "tuesday.npy", "--stream", "pump-1", "--config", "c.toml")
    assert alarms(done.events) == expected_alarms(VALUES)


def test_a_short_file_fails_and_suggests_a_window_that_works(cli):
    np.save("short.npy", VALUES[:330])
    done = cli("detect", "short.npy", "--method", "paper", "--window", 200)
    assert done.status == 1
    assert "too short to watch: it has 330 rows, and warm-up takes 400; try --window 50" in done.err
    np.save("shorter.npy", VALUES[:9])
    done = cli("detect", "short.npy", "shorter.npy", "--window", 50)
    assert (done.status, bool(done.events)) == (0, True)
    assert "shorter is too short" in done.err


def warnings(done):
    return [line["event"] for line in map(json.loads, done.err.splitlines()) if line["level"] == "warning"]


QUIET = FRAME.iloc[:, 5:9]


def test_with_no_column_watched_the_run_fails(cli):
    QUIET.map(lambda _: None).to_csv("empty.csv")
    done = cli("detect", "empty.csv", "--window", WINDOW)
    assert (done.status, "no column of empty was watched: c5, c6, c7, c8 (each has no values)" in done.err) == (1, True)
    QUIET[["c5"]].map(lambda value: f"request {value}").to_csv("prose.csv")
    done = cli("detect", "prose.csv", "--window", WINDOW)
    assert (done.status, "no column of prose was watched: c5 (it has more than" in done.err) == (1, True)
    QUIET.to_csv("quiet.csv")
    assert cli("detect", "quiet.csv", "--window", WINDOW, "--ignore", "*").status == 1
    done = cli("detect", "quiet.csv", "empty.csv", "--window", WINDOW)
    assert done.status == 0
    assert [warning.partition(":")[0] for warning in warnings(done)] == ["no column of empty was watched"]


def test_a_run_that_dropped_most_columns_says_so(cli):
    QUIET.assign(c5=None, c6=None, c7=None).to_csv("thin.csv")
    done = cli("detect", "thin.csv", "--window", WINDOW)
    assert (done.status, warnings(done)) == (
        0,
        ["thin: 3 of 4 columns were not watched: c5, c6, c7 (each has no values)"],
    )


def test_long_gaps_are_named_and_uneven_times_are_none(cli):
    def late(*hours):
        delays = np.zeros(len(QUIET))
        delays[[100, 300][: len(hours)]] = hours
        return QUIET.set_axis(QUIET.index + pd.to_timedelta(delays.cumsum(), "h"))

    late(6).to_csv("one.csv")
    late(1, 72).to_csv("two.csv")
    uneven = pd.to_timedelta(np.random.default_rng(0).exponential(600, len(QUIET)).cumsum(), "s")
    QUIET.set_axis(QUIET.index[0] + uneven).to_csv("uneven.csv")
    assert warnings(cli("detect", "one.csv", "two.csv", "uneven.csv", "--window", WINDOW)) == [
        "one: there are no rows in a gap of 6 hours, from 2026-03-01 00:16:30 to 2026-03-01 06:16:40 UTC",
        "two: there are no rows in 2 gaps of 3 days in all; "
        "the longest is 3 days, from 2026-03-01 01:49:50 to 2026-03-04 01:50:00 UTC",
    ]


def test_short_lived_streams_name_the_flag_that_pools_them(cli):
    rng = np.random.default_rng(0)
    samples = (
        f'load{{job="web",instance="pod-{pod}"}} {rng.normal(5):.2f} {1772323200 + 60 * at}\n'
        for pod in range(20)
        for at in range(10 * pod, 10 * pod + 20)
    )
    Path("pods.om").write_text("".join(samples))
    done = cli("detect", "pods.om", "--window", WINDOW)
    assert (done.status, "with --pool instance" in done.err) == (1, True)
    done = cli("detect", "pods.om", "--window", WINDOW, "--pool", "instance")
    assert (done.status, "web: 210 rows" in done.err) == (0, True)


def test_times_without_a_zone_are_in_the_chosen_one(cli):
    FRAME.to_csv("pump.csv")
    change = cli("detect", "pump.csv", "--window", WINDOW, "--timezone", "Asia/Tokyo").events[0]
    assert pd.Timestamp(change["time"]) == FRAME.index[change["sample_index"]].tz_localize("Asia/Tokyo")
    assert cli("detect", "pump.csv", "--timezone", "Mars/Olympus").status == 2


def test_the_state_limit_holds_for_files_too(cli):
    np.save("a.npy", VALUES)
    done = cli("detect", "a.npy", "--max-state-bytes", 1000)
    assert (done.status, "max_state_bytes" in done.err) == (1, True)


def test_the_report_shows_the_change_and_overwrites_no_data(cli):
    FRAME.to_csv("pump.csv")
    done = cli("detect", "pump.csv", "--window", WINDOW, "--report", "out.html")
    assert done.events[0]["dimensions"][0]["name"] in Path("out.html").read_text()
    assert "pump.csv: read 400 rows" in Path("out.html").read_text()
    assert cli("detect", "--report", "pump.csv", "out.html").status == 2
    assert Path("pump.csv").read_text() == FRAME.to_csv()


def test_a_live_pipe_gives_events_at_once_and_a_closed_one_ends_quietly():
    text = io.BytesIO()
    np.savetxt(text, VALUES, delimiter=",")
    lines = text.getvalue().splitlines(keepends=True)
    first, second = (row for _, row in expected_alarms(VALUES)[:2])
    with started("detect", "-", "--window", WINDOW, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.writelines(lines[: first + 1])
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["sample_index"] == first
        process.stdout.close()
        process.stdin.writelines(lines[first + 1 : second + 1])
        process.stdin.flush()
        assert process.wait() == 0
        assert {json.loads(line)["level"] for line in process.stderr} == {"info"}


def test_a_terminal_gets_a_table_and_no_control_characters(tmp_path):
    path = tmp_path / "a\x1b[31m.csv"
    FRAME.add_suffix("\x1b]0;x\x07\x9b").to_csv(path)
    ours, theirs = pty.openpty()
    shown = b""
    with started("detect", path, "--window", WINDOW, stdout=theirs, stderr=theirs, env={"COLUMNS": "300"}) as process:
        os.close(theirs)
        with suppress(OSError):  # how a terminal ends
            while more := os.read(ours, 4096):
                shown += more
        os.close(ours)
        assert process.wait() == 0
    text = shown.decode().replace("\r\x1b[K", "")
    assert all(char.isprintable() or char in "\r\n" for char in text)
    for words in ("STREAM", r"a\x1b[31m", r"\x1b]0;x\x07\x9b", "2026-03-01 00:", "100%"):
        assert words in text
    assert '{"' not in text
