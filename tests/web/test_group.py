"""Two real workers' pages, in a real browser."""

import json
import time
from contextlib import closing

import numpy as np
from playwright.sync_api import expect

from tests.integration.deployment import Deployment

HTML = "<img src=x>"
STREAMS = [HTML, "db", *(f"web-{n}" for n in range(6))]
COLUMNS = ["latency_ms", "disk", "queue", "cpu"]


def url_of(worker):
    return worker.said("the page")[0]["url"]


def test_every_worker_tells_the_same_across_a_restart_and_a_rebalance(broker, tmp_path, page):
    noise, start, sent = np.random.default_rng(0), time.time() - 400, 0

    def send(count, faults):
        """`faults` gives the column that is high, by how the stream's name begins."""
        nonlocal sent
        for stream in STREAMS:
            rows = 40 + noise.uniform(-1, 1, size=(count, 4))
            rows[:, [COLUMNS.index(column) for prefix, column in faults.items() if stream.startswith(prefix)]] += 200
            for index, row in enumerate(rows.tolist(), start=sent):
                message = {"stream": stream, "time": start + index, "values": dict(zip(COLUMNS, row, strict=True))}
                deployment.send(json.dumps(message), stream)
        sent += count
        deployment.flush()
        deployment.wait(deployment.caught_up)

    def balanced(*workers):
        deployment.wait(lambda: all(len(w.holds(deployment.input)) == 4 // len(workers) and w.ready() for w in workers))

    def shows(worker, cards):
        page.goto(url_of(worker))
        expect(page.locator("article h3")).to_have_text(list(cards))
        expect(page.locator(".title .outcome")).to_have_text(list(cards.values()))
        expect(page.locator("article:has(.line)")).to_have_count(len(cards))
        expect(page.locator("#streams .name")).to_have_count(len(STREAMS))
        expect(page.locator(".note:visible, img")).to_have_count(0)

    with closing(Deployment(broker, tmp_path)) as deployment:
        deployment.create(4)
        first, second = deployment.start(window=None), deployment.start(window=None)
        balanced(first, second)
        send(200, {})
        send(5, {HTML: "disk"})
        send(15, {HTML: "disk", "web": "latency_ms"})
        for worker in (first, second):
            shows(worker, {"6 streams": "open", HTML: "open"})
        assert first.metric("change_info")
        assert second.metric("change_info")

        first.stop()
        balanced(second)
        deployment.wait(lambda: second.metric("change_info") == 7)
        send(100, {})
        send(15, {"db": "queue"})
        first = deployment.start(window=None)
        balanced(first, second)
        for worker in (first, second):
            shows(worker, {"db": "open", "6 streams": "recovered", HTML: "recovered"})
        assert json.loads(first.get("/api/changes")[1]) == json.loads(second.get("/api/changes")[1])

        deployment.wait(lambda: len(json.loads(first.get("/api/streams")[1])))
        held = json.loads(first.get("/api/streams")[1])[0]["stream"]
        page.locator("#streams").get_by_role("link", name=held).click()
        expect(page.locator("#holder")).to_contain_text(url_of(first).removeprefix("http://"))
        page.locator("#holder a").click()
        expect(page.locator("#stream h2")).to_have_text(held)
        assert page.url.startswith(url_of(first))
        expect(page.locator("#columns figure:has(.band[d^=M])")).to_have_count(len(COLUMNS))


def test_without_the_rights_to_share_a_worker_shows_its_own_streams_and_says_so(private_broker, tmp_path, page):
    with closing(Deployment(private_broker, tmp_path).create(1)) as deployment:
        deployment.grant_least_rights()
        private_broker.create_topic(deployment.dead_letters)
        private_broker.create_topic(deployment.state, 1, {"cleanup.policy": "compact"})
        deployment.send_rows(3, "web")
        deployment.send("{not json", "web")
        deployment.flush()
        worker = deployment.start_with_login()
        deployment.wait(lambda: worker.ready() and len(worker.said("the page lacks")) == 2)
        page.goto(url_of(worker))
        expect(page.locator(".note:visible")).to_contain_text(["Only the changes that this worker", "are not shown"])
        expect(page.locator("#streams .name")).to_have_text(["web"])
        expect(page.locator("#rejections")).to_contain_text("1 syntax")
