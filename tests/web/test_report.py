"""The report, in a real browser."""

import json
import re
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from shiftlight._errors import ShiftlightError
from shiftlight._rows import Rows
from shiftlight._web.report import Report
from tests.deploy.programs import run
from tests.web.samples import NOON, change, settled, status

STEP = np.r_[np.zeros(100), np.ones(11)]
BOX = "(path) => { const { x, width } = path.getBBox(); return [x, width]; }"


def test_it_opens_with_the_whole_recording_on_one_timeline_and_says_what_was_left_out(page, tmp_path):
    name, report = "<img src=x>", Report()
    times = NOON + 10**9 * np.arange(1001)
    report.recording(name, 100).add(Rows((name, "idle"), np.ones((1001, 2)), times))
    report.recording("later", 100).add(Rows(None, np.ones((1001, 1)), times + 1000 * 10**9))
    report.add([found := change(name, {name: STEP}), settled(found, rows=90)], [])
    statuses = [status(name, rows=1001, last_sample_time=times[-1])]
    statuses += [status("later", rows=1001, last_sample_time=times[-1] + 1000 * 10**9)]
    report.write(tmp_path / "out.html", statuses, [f"{name}: left out"])
    page.goto((tmp_path / "out.html").as_uri())
    assert [warm.evaluate(BOX) for warm in page.locator(".lane .warm").all()] == [[0, 50], [500, 50]]
    assert page.locator(".bar").evaluate(BOX) == [250, 50]
    assert page.locator("#timeline .line").first.evaluate(BOX) == [0, 500]
    expect(page.locator("#timeline .name")).to_have_text([name, name, "idle", "later", "column 0"])
    expect(page.locator("#timeline .axis span").first).to_have_text("12:10")
    expect(page.locator("#notes li")).to_have_text(f"{name}: left out")
    expect(page.locator("script, img")).to_have_count(0)
    page.locator(".bar").click()
    expect(page.locator("article:target")).to_contain_text(f"{name} rose")


def test_it_is_one_file_with_every_change_and_needs_no_times(page, tmp_path):
    columns = {"gone": np.full(111, np.nan), "flat": np.ones(111), "huge": STEP * 1e308, "x" * 1000: STEP}
    findings = [change("file", columns, 200 + n, time=None) for n in range(30)]
    (report := Report()).add(findings, [])
    report.write(tmp_path / "out.html", [status("file", "changing", last_sample_time=None)])
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((tmp_path / "out.html").as_uri())
    expect(page.locator("article")).to_have_count(30)
    expect(page.locator("article").first.get_by_role("img")).to_have_count(4)
    expect(page.locator("a:not([href^='#']), form")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_real_detector_s_changes_are_plotted_for_numbers_and_for_text(page, tmp_path):
    noise = np.random.default_rng(0).normal(size=(900, 20))
    changed = np.arange(900) >= 700
    for stream, name, column in (
        ("web", "cpu", noise[:, 0] + 8 * changed),
        ("api", "version", np.where(changed, "v2", "v1")),
    ):
        rows = [
            {name: own} | dict(zip("abcd", row[1:5], strict=True))
            for own, row in zip(column.tolist(), noise.tolist(), strict=True)
        ]
        (tmp_path / f"{stream}.jsonl").write_text("\n".join(map(json.dumps, rows)))
    run(sys.executable, "-m", "shiftlight", "detect", *tmp_path.glob("*.jsonl"), "--report", tmp_path / "out.html")
    page.goto((tmp_path / "out.html").as_uri())
    figure = page.locator("article figure", has_text="version").first
    expect(figure).to_contain_text("v1 → v2")
    expect(figure.locator(".scale span")).to_have_text([re.compile("^v[12]$"), "other"])
    expect(page.locator("article figure", has_text="cpu").first.locator(".line")).to_be_visible()


def test_a_long_change_is_plotted_with_times_a_band_and_no_hole(page, tmp_path):
    values = 40 + np.random.default_rng(0).normal(size=900) + 50 * (np.arange(900) // 300 == 1)
    lines = (f"{1_772_366_400 + 10 * row},{value:.2f}" for row, value in enumerate(values))
    (tmp_path / "a.csv").write_text("\n".join(["time,cpu", *lines]))
    run(sys.executable, "-m", "shiftlight", "detect", tmp_path / "a.csv", "--report", tmp_path / "out.html")
    page.goto((tmp_path / "out.html").as_uri())
    line = page.locator("article .line").first
    assert (line.get_attribute("d").count("M"), line.evaluate(BOX)) == (1, [0, 1000])
    expect(page.locator("article .band").first).to_be_visible()
    expect(page.locator("article .axis span").first).to_have_text(re.compile(r"1[23]:\d\d"))
    expect(page.locator("#notes")).to_contain_text("900 rows")


def test_a_report_that_cannot_be_written_says_why(tmp_path):
    with pytest.raises(ShiftlightError, match=r"cannot write the report to .*No such file"):
        Report().write(tmp_path / "absent" / "out.html", [])
