"""A worker's pages, in a real browser."""

import re
import time
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from shiftlight._web import pages
from shiftlight._web.markup import number
from shiftlight._web.monitor import PartitionStatus
from tests.web.samples import NOON, Inspected, answering, change, later, settled, status

STEP = np.r_[np.zeros(100), np.ones(11)]
HOUR = 3600 * 10**9
PHONE = {"width": 360, "height": 740}


def unrelated(monitor, count, outcome=None, **fields):
    """Each in a column of its own, a minute after the last."""
    for n in range(count):
        monitor.found(found := change(f"s{n}", {f"c{n}": STEP}, time=NOON + n * 60 * 10**9, **fields))
        if outcome:
            monitor.found(settled(found, outcome))


def test_the_page_shows_streams_changes_and_partitions(start, page):
    monitor, url = start()
    page.goto(url)
    expect(page.locator("#health")).to_have_text("connecting or restoring")
    expect(page.locator("#streams")).to_contain_text("No rows have come yet")

    monitor.beat(ready=True)
    monitor.partitions({("telemetry", 3): PartitionStatus("live", 1234)})
    monitor.stream(status("db", "warming", progress=0.25))
    monitor.stream(status("gone", last_sample_time=time.time_ns() - 72 * HOUR))
    monitor.found(first := change("web"))
    monitor.found(settled(first))
    monitor.found(second := change("web", alarm=800, severity="critical", time=NOON + HOUR))
    monitor.stream(status("web", "changing"))
    monitor.extend("web", [later(second, 811, 20)])
    page.reload()
    expect(page.locator("#health")).to_have_text("ready")
    expect(page.locator("#partitions")).to_contain_text("telemetry/3live1,234")
    expect(page.locator("#streams .phase")).to_have_text(["changing", "silent", "warming"])
    expect(page.locator("#streams")).to_contain_text("3 days ago")
    expect(page.locator("progress")).to_have_js_property("position", 0.25)
    expect(page.locator(".outcome")).to_have_text(["open", "recovered"])
    expect(page.locator("figcaption").first).to_contain_text("0.41 → 0.87")
    page.get_by_text("cpu rose").first.click()
    expect(page).to_have_url(f"{url}/changes/{second.event.id}")
    expect(page.locator(".axis span").first).to_have_text("12:58:30")
    expect(page.locator(".band")).to_be_visible()
    page.goto(f"{url}/changes/0123")
    expect(page.locator("main")).to_contain_text("No change has the id “0123”")


def test_the_marks_stand_at_their_rows(start, page):
    monitor, url = start()
    monitor.found(first := change("web"))  # rows 400 to 510, with the onset at 500
    monitor.found(settled(first, rows=90))
    page.goto(url)
    box = "(path) => { const { x, width } = path.getBBox(); return [x, width]; }"
    marks = [page.locator(f"figure .{name}").evaluate(box) for name in ("line", "onset", "alarm", "settled")]
    assert marks == [[0, 1000], [500, 0], [550, 0], [1000, 0]]


def test_open_changes_come_first_a_fleet_is_one_card_and_the_filters_are_in_the_address(start, page):
    monitor, url = start()
    unrelated(monitor, 25, "recovered")
    for n in range(50):
        monitor.found(change(f"web-{n}", time=NOON - HOUR, severity="critical"))
    page.goto(url)
    expect(page.locator("article h3")).to_have_text(["50 streams", *(f"s{n}" for n in range(24, 5, -1))])
    expect(page.locator(".summary").first).to_contain_text("cpu rose on 50 streams (web-0, web-1 and 48 more)")
    page.get_by_role("link", name="recovered").click()
    page.get_by_role("link", name="Next").click()
    expect(page).to_have_url(f"{url}/?state=recovered&page=2")
    expect(page.locator("article h3")).to_have_text([f"s{n}" for n in range(4, -1, -1)])
    page.get_by_role("link", name="critical").click()
    expect(page.locator("#changes")).to_contain_text("No change fits these filters")
    page.goto(f"{url}/?stream=+WEB-49+&severity=critical&page=x")
    expect(page.locator("article")).to_contain_text(["Part of an incident on 50 streams"])
    page.get_by_text("cpu rose").click()
    expect(page.locator("#incident tr")).to_have_count(50)


def test_a_change_whose_stream_went_on_without_it_is_not_shown_as_open(start, page):
    monitor, url = start()
    monitor.found(change("web"))
    monitor.stream(status("web", "watching"))
    page.goto(url)
    expect(page.locator(".outcome")).to_have_text("ended; outcome not seen")


def test_a_stream_s_page_says_why_nothing_was_said_and_draws_few_of_50_000_columns(start, page):
    monitor, url = start()
    monitor.stream(status("db", columns=50_000))
    monitor.dropped("db", "late", 1200)
    known = {
        "jobs": {"c49999": ["daily at 02:00"]},
        "ignored": {"id": "too many values"},
        "mutes": [(NOON, NOON + HOUR)],
    }
    detector = Inspected([f"c{n}" for n in range(50_000)], **known)
    with answering(monitor, {"db": detector}):
        page.goto(url)
        page.get_by_role("link", name="db").first.click()
        first = page.locator("figure").first
        expect(first).to_contain_text(re.compile(r"c49999\s+0.90\s+gauge · follows the day · job daily at 02:00"))
        expect(first.locator(".band")).to_be_visible()
        expect(page.locator("#ignored")).to_contain_text("idtoo many values")
        expect(page.locator("#stream")).to_contain_text("1,200 late")
        expect(page.locator(".mute")).to_contain_text("from 2026-03-01 12:00:00 until 2026-03-01 13:00:00")
        assert len(detector.drawn) == pages.COLUMNS
        page.get_by_placeholder("Find a column").fill("C4321 ")
        page.keyboard.press("Enter")
        expect(page.locator("figure")).to_have_count(11)


def test_a_stream_that_is_not_there_gets_the_true_reason(start, page):
    monitor, url = start()

    def reason():
        page.goto(f"{url}/streams/web")
        verdict = page.locator("#verdict").inner_text()
        page.goto(f"{url}/?stream=web")
        assert verdict.split(". ")[1] in page.locator("#streams").inner_text()
        return verdict

    assert "cannot reach Kafka" in reason()
    monitor.beat(ready=True)
    assert "check the producer's topic" in reason()
    monitor.board.gaps["workers"] = "The other workers' streams are not shown."
    assert "Another worker may hold it" in reason()
    monitor.dropped(None, "syntax", 3, "line 1: no JSON")
    assert "Messages were rejected" in reason()
    expect(page.locator("#rejections")).to_contain_text("line 1: no JSON")


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("</title></script><script>alert(1)</script>", "</title></script><script>alert(1)</script>"),
        ('a"b\n', 'a"b\\n'),
        ('"><img src=x>&amp; {{ 1 }}#?+%20/_', '"><img src=x>&amp; {{ 1 }}#?+%20/_'),
        ("..", ".."),
    ],
)
def test_names_stay_text_on_every_page(start, page, name, shown):
    def check(*selectors):
        for selector in selectors:
            expect(page.locator(selector).first).to_contain_text(shown)
        assert page.locator("script, img").count() == 1  # the page's own

    monitor, url = start()
    for stream in (name, name + "2"):
        monitor.found(change(stream, {name: STEP}, labels={name: name}))
        monitor.stream(status(stream, "changing"))
    monitor.dropped(name, "shape", 1, name)
    with answering(monitor, {name: Inspected([name], jobs={name: [name]}, ignored={name: name})}):
        page.goto(url)
        check(".summary", "figcaption", "#streams .name", "#rejections td small", ".members")
        page.locator(".summary a").click()
        check("#change h2", ".facts", "#incident .summary")
        page.get_by_role("link", name="Streams", exact=True).click()
        page.locator("#streams .name").first.click()
        expect(page.locator("#stream h2")).to_have_text(shown)
        check("#columns figcaption small", "#ignored")
        page.get_by_placeholder("Find a stream").fill(name.strip() + "3")
        page.keyboard.press("Enter")
        expect(page.locator("#streams .empty")).to_be_visible()
        check()


def test_among_thousands_of_streams_the_changing_come_first_and_the_rest_can_be_found(start, page):
    monitor, url = start()
    for n in range(5000):
        monitor.stream(status(f"host-{n}", "changing" if n == 4321 else "watching"))
    page.set_viewport_size(PHONE)
    page.goto(url)
    expect(link := page.get_by_role("link", name="Streams", exact=True)).to_be_in_viewport()
    link.click()
    expect(page.locator("#streams .name")).to_have_count(pages.STREAMS)
    expect(page.locator("#streams .name").first).to_have_text("host-4321")
    page.get_by_role("searchbox").fill("OST-499 ")
    page.keyboard.press("Enter")
    expect(page.locator("#streams .name")).to_have_count(11)


def test_live_updates_keep_the_reader_s_place_last_across_links_and_outlast_a_restart(start, page):
    def after_updates(check):
        deadline = time.monotonic() + 60
        while not check():
            assert time.monotonic() < deadline
            page.clock.run_for(3000)

    monitor, url = start()
    unrelated(monitor, 10)
    monitor.found(change("wide", dict.fromkeys("abcd", STEP), time=NOON - HOUR))
    page.clock.install()
    page.goto(f"{url}/streams")
    page.get_by_role("link", name="Changes").click()
    page.get_by_text("2 more columns").click()
    search, read = page.get_by_role("searchbox"), page.locator("article", has_text="c4 rose")
    search.press_sequentially("hal")
    read.evaluate("card => card.scrollIntoView()")
    top = read.bounding_box()["y"]
    monitor.found(change("newest", time=NOON + HOUR))
    after_updates(lambda: page.locator("article").count() == 12)
    expect(page.locator("article h3").first).to_have_text("newest")
    assert read.bounding_box()["y"] == pytest.approx(top, abs=1)
    expect(page.locator("details")).to_have_js_property("open", True)
    page.keyboard.type("f")
    expect(search).to_have_value("half")

    monitor.close()
    after_updates(page.locator("#lost").is_visible)
    monitor, _ = start(listen=url.removeprefix("http://"))
    after_updates(page.locator("#lost").is_hidden)
    expect(page.locator("#changes")).to_contain_text("No change is known")

    page.get_by_role("button", name="Pause").click()
    page.get_by_role("link", name="Streams", exact=True).click()
    expect(page.get_by_role("button", name="Resume")).to_be_visible()


#: Each element's text colour against the nearest background, as WCAG defines contrast.
CONTRASTS = """elements => elements.map(element => {
  const pen = new OffscreenCanvas(1, 1).getContext("2d");
  const luminance = colour => {
    pen.fillStyle = colour;
    pen.fillRect(0, 0, 1, 1);
    const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map(c => c / 255)
      .map(c => c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  let behind = element;
  while (getComputedStyle(behind).backgroundColor === "rgba(0, 0, 0, 0)") behind = behind.parentElement;
  const ratio = luminance(getComputedStyle(element).color) / luminance(getComputedStyle(behind).backgroundColor);
  return [element.textContent, Math.max(ratio, 1 / ratio)];
})"""


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_tags_can_be_read_and_a_new_normal_does_not_look_like_a_recovery(start, page, scheme):
    monitor, url = start()
    monitor.beat(ready=True)
    for n, (severity, outcome) in enumerate([("minor", "recovered"), ("major", "new_normal"), ("critical", None)]):
        monitor.found(found := change(f"s{n}", {f"c{n}": STEP}, severity=severity, muted=n == 0))
        monitor.found(settled(found, outcome) if outcome else found)
    page.emulate_media(color_scheme=scheme)
    page.goto(url)
    contrasts = page.locator(".tag, small, a, .marks b").evaluate_all(CONTRASTS)
    assert {"minor", "major", "critical", "open", "muted", "not recovered: new normal"} <= {
        text for text, _ in contrasts
    }
    assert [each for each in contrasts if each[1] < 4.5] == []
    assert len(set(page.locator(".outcome").evaluate_all("tags => tags.map(t => getComputedStyle(t).color)"))) == 3


def test_on_a_phone_nothing_overflows_and_names_break_only_at_their_joints(start, page):
    monitor, url = start()
    name = "kubernetes/checkout_service/node_network_receive_bytes_total{device=ethernet,zone=frankfurt}"
    found = change(name, {name: STEP, "x" * 1000: STEP}, kind="dependence", labels={"k": "y" * 300})
    monitor.found(found)
    monitor.found(replace(found, event=found.event.model_copy(update={"id": "2", "stream": "z" * 300})))
    monitor.stream(status(name, "changing"))
    monitor.stream(status("z" * 300))
    page.set_viewport_size(PHONE)
    broken = """names => names.flatMap(name => [...name.childNodes]).filter(node => {
      const range = new Range();
      range.selectNode(node);
      return node.length < 100 && range.getClientRects().length > 1;
    }).map(node => node.data)"""
    with answering(monitor, {name: Inspected([name], ignored={name: "why"})}):
        for path in ("/", "/streams", f"/changes/{found.event.id}", f"/streams/{name}"):
            page.goto(url + path)
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"], path
            assert page.locator(".name").count()
            assert page.locator(".name").evaluate_all(broken) == [], path


@pytest.mark.parametrize(
    ("value", "beside", "shown"),
    [
        (0.41234, 0.87, "0.412"),
        (88213.4, 1.0, "88,213"),
        (999.7, 1.0, "1,000"),
        (1000.25, 1000.31, "1,000.2"),
        (6.196e9, 6.203e9, "6.196G"),
        (-999_999_999.0, 0.0, "-1,000M"),
        (1e308, None, "1e+308"),
        (None, 1.0, "none"),
    ],
)
def test_numbers_are_short_and_still_tell_before_from_after(value, beside, shown):
    assert number(value, beside) == shown
