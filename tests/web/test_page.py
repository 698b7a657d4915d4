"""The page and the report, in a real browser."""

import json
import re
import sys

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from shiftlight._errors import ShiftlightError
from shiftlight._web.monitor import PartitionStatus
from shiftlight._web.page import SHOWN_STREAMS, _number
from shiftlight._web.report import write_report
from tests.deploy.programs import program, run
from tests.web.samples import change, later, settled, status

STEP = np.r_[np.zeros(100), np.ones(11)]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    executable = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """Fails the test if the page logs an error, opens a dialog or fetches anything but itself."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.is_navigation_request() or trouble.append(request.url))
    yield page
    page.close()
    assert trouble == []


def test_the_page_shows_streams_changes_and_partitions(start, page):
    monitor, url = start()
    page.goto(url)
    expect(page.locator("#health")).to_have_text("connecting or restoring")
    expect(page.locator("#streams")).to_contain_text("No rows have come yet")

    monitor.beat(ready=True)
    monitor.partitions({("telemetry", 3): PartitionStatus("live", 1234)})
    monitor.stream(status("db", "warming", progress=0.25), None)
    monitor.found(first := change("web"))
    monitor.found(settled(first))
    monitor.found(second := change("web", alarm=800, severity="critical"))
    monitor.stream(status("web", "changing"), later(second, 811, 20))
    page.reload()
    expect(page.locator("#health")).to_have_text("ready")
    expect(page.locator("#partitions")).to_contain_text("telemetry/3live1,234")
    expect(page.locator("#streams .phase")).to_have_text(["changing", "warming"])
    expect(page.locator("progress")).to_have_js_property("position", 0.25)
    expect(page.locator(".outcome")).to_have_text(["open", "recovered"])
    expect(page.locator("article").first).to_contain_text("cpu rose")
    expect(page.locator("figcaption").first).to_contain_text("0.41 → 0.87")


def test_the_marks_stand_at_their_rows(start, page):
    monitor, url = start()
    monitor.found(first := change("web"))  # rows 400 to 510, with the onset at 500
    monitor.found(settled(first, rows=90))
    page.goto(url)
    box = "(path) => { const { x, width } = path.getBBox(); return [x, width]; }"
    marks = [page.locator(f"figure .{name}").evaluate(box) for name in ("line", "onset", "alarm", "settled")]
    assert marks == [[0, 1000], [500, 0], [550, 0], [1000, 0]]


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("<script>alert(1)</script>", "<script>alert(1)</script>"),
        ('a"b\n', 'a"b\\n'),
        ('"><img src=x>&amp; {{ 1 }}#+%20', '"><img src=x>&amp; {{ 1 }}#+%20'),
    ],
)
def test_names_stay_text(start, page, tmp_path, name, shown):
    monitor, url = start()
    finding, statuses = change(name, {name: STEP}), [status(name), status("another")]
    monitor.found(finding)
    for each in statuses:
        monitor.stream(each, None)
    write_report(tmp_path / "report.html", statuses, [finding], [])
    for address in ((tmp_path / "report.html").as_uri(), url):
        page.goto(address)
        expect(page.locator("article .name")).to_have_text([shown, shown])
        expect(page.locator(".summary")).to_have_text(f"{shown} rose")
        expect(page.locator("script, img")).to_have_count(0)
    page.locator("h3 a").click()
    expect(page.locator("#streams .name")).to_have_text([shown])
    expect(page.locator("script, img")).to_have_count(0)


def test_among_thousands_of_streams_the_changing_come_first_and_the_rest_can_be_found(start, page):
    monitor, url = start()
    for number in range(5000):
        monitor.stream(status(f"host-{number}", "changing" if number == 4321 else "watching"), None)
    page.goto(url)
    expect(page.locator("#streams .name")).to_have_count(SHOWN_STREAMS)
    expect(page.locator("#streams .name").first).to_have_text("host-4321")
    page.get_by_role("searchbox").fill("OST-499")
    page.keyboard.press("Enter")
    expect(page.locator("#streams .name")).to_have_count(11)


def test_the_page_can_keep_itself_fresh(start, page):
    monitor, url = start()
    page.goto(url)
    page.get_by_text("Keep refreshing").click()
    expect(page.get_by_text("Stop refreshing")).to_be_visible()
    monitor.found(change("web"))
    expect(page.locator("article")).to_have_count(1)


def test_a_report_is_one_file_with_every_change_and_needs_no_times(page, tmp_path):
    columns = {"gone": np.full(111, np.nan), "flat": np.ones(111), "huge": STEP * 1e308, "x" * 1000: STEP}
    findings = [change("file", columns, 200 + n, time=None) for n in range(30)]
    write_report(tmp_path / "out.html", [status("file", "changing", last_sample_time=None)], findings, [])
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((tmp_path / "out.html").as_uri())
    expect(page.locator("article")).to_have_count(30)
    expect(page.locator("article").first.get_by_role("img")).to_have_count(4)
    expect(page.locator("a, form")).to_have_count(0)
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
    figure = page.locator("figure", has_text="version").first
    expect(figure).to_contain_text("v1 → v2")
    expect(figure.locator(".scale span")).to_have_text([re.compile("^v[12]$"), "other"])
    expect(page.locator("figure", has_text="cpu").first.locator(".line")).to_be_visible()


def test_a_report_that_cannot_be_written_says_why(tmp_path):
    with pytest.raises(ShiftlightError, match=r"cannot write the report to .*No such file"):
        write_report(tmp_path / "absent" / "out.html", [], [], [])


@pytest.mark.parametrize(
    ("value", "beside", "shown"),
    [
        (0.41234, 0.87, "0.412"),
        (88213.4, 1.0, "88,213"),
        (1000.25, 1000.31, "1,000.2"),
        (6.196e9, 6.203e9, "6.196G"),
        (-999_999_999.0, 0.0, "-1,000M"),
        (1e308, None, "1e+308"),
        (None, 1.0, "none"),
    ],
)
def test_numbers_are_short_and_still_tell_before_from_after(value, beside, shown):
    assert _number(value, beside) == shown
