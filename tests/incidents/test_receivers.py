"""Posting to real sockets, with no Kafka."""

import json
import math
import re
import time
from contextlib import ExitStack, closing

import pytest
import yaml
from structlog.testing import capture_logs

from shiftlight._errors import SettingsError
from shiftlight._incidents import alertmanager as module
from shiftlight._incidents.alertmanager import Alertmanager
from shiftlight._incidents.endpoint import Endpoint
from shiftlight._incidents.metrics import Metrics
from shiftlight._incidents.options import NotifyOptions
from shiftlight._incidents.receiver import Webhook
from tests.deploy.programs import ROOT, address_of, until
from tests.deploy.receivers import alertmanager, webhook
from tests.incidents.events import change, settled
from tests.incidents.test_tracker import Desk
from tests.web.samples import get


@pytest.fixture
def enter():
    with ExitStack() as stack:
        yield stack.enter_context


def started(enter, receiver, **options):
    """A function that passes events through a tracker to the receiver."""
    desk = Desk([receiver.key], **options)
    receiver.start()
    enter(closing(receiver)).allow(math.inf)

    def tell(*events):
        desk.take(*events)
        for id in dict.fromkeys(notice.id for notice in desk.wait()):
            receiver.offer(desk.tracker.incidents[id])

    return tell


@pytest.mark.parametrize("status", [503, 404, 302])
def test_a_webhook_that_fails_gets_everything_later_in_order_and_its_url_stays_secret(enter, status):
    hook, logs = enter(webhook()), enter(capture_logs())
    hook.status, url = status, hook.url.replace("//", "//me:p%40ss@") + "/T0/SECRET?key=1"
    tell = started(enter, Webhook("webhook-1", Endpoint(url), Metrics()))
    tell(opened := change("web"))
    tell(settled(opened))
    until(lambda: logs, "a complaint")
    hook.status = 200
    until(lambda: len(hook.bodies) == 2, "the notices")
    assert [body["state"] for body in hook.bodies] == ["open", "resolved"]
    first, *_, last = hook.requests
    assert (last.path, last.headers["Authorization"]) == ("/T0/SECRET?key=1", "Basic bWU6cEBzcw==")
    assert first.headers["Idempotency-Key"] == hook.requests[-2].headers["Idempotency-Key"]
    assert first.headers["Idempotency-Key"] != last.headers["Idempotency-Key"]
    assert logs[0]["cause"] == f"it answered {status}"
    assert "SECRET" not in str(logs)


def test_a_notice_that_is_refused_does_not_block_the_next(enter):
    hook = enter(webhook())
    hook.status = 400
    tell = started(enter, receiver := Webhook("webhook-1", Endpoint(hook.url), Metrics()))
    tell(change("refused"))
    until(receiver.receipts, "the notice to be dropped")
    hook.status = 200
    tell(change("next", {"disk": 1}))
    assert until(lambda: hook.bodies, "the next notice")[0]["streams"] == ["next"]


def test_nothing_is_posted_by_an_instance_that_may_have_been_replaced(enter):
    hook = enter(webhook())
    tell = started(enter, receiver := Webhook("webhook-1", Endpoint(hook.url), Metrics()))
    receiver.allow(time.monotonic())
    tell(change("web"))
    receiver.allow(time.monotonic())
    time.sleep(0.3)
    assert hook.requests == []
    receiver.allow(math.inf)
    until(lambda: hook.bodies, "the notice")


@pytest.mark.parametrize("url", ["hooks.example/SECRET", "file:///SECRET", "http://h:SECRET/", "https://h/SEC RET"])
def test_a_wrong_url_is_refused_without_being_repeated(url):
    with pytest.raises(SettingsError, match=r"^webhook 2 is no URL") as error:
        NotifyOptions(webhook=("http://127.0.0.1/fine", url))
    assert "SEC" not in str(error.value)


def test_an_incident_fires_in_alertmanager_across_its_restart_until_it_is_resolved(enter, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "REFRESH_SECONDS", 0)
    monkeypatch.setattr(module, "LEAST_FIRING_SECONDS", 0)
    hook, labels = enter(webhook()), {"service.name": "shop", "severity": "theirs", "9": "x"}

    def firing():
        return [alert["labels"] for alert in json.loads(get(f"http://{address}/api/v2/alerts")[1])]

    with alertmanager(tmp_path, hook.url) as manager:
        address = address_of(manager)
        tell = started(enter, Alertmanager("a", f"http://{address}/", Metrics()), link_base="http://page.example")
        tell(first := change("web", labels=labels))
        (alert,) = until(lambda: hook.bodies, "the notification")[0]["alerts"]
    assert alert["labels"] == {
        "alertname": "ShiftlightIncident",
        "incident": alert["labels"]["incident"],
        "severity": "major",
        "column": "latency_ms",
        "stream": "web",
        "service_name": "shop",
        "exported_severity": "theirs",
        "_9": "x",
    }
    assert alert["annotations"]["summary"] == "latency_ms rose from 41 to 230 on web, since 12:00 UTC"
    assert alert["generatorURL"] == f"http://page.example/changes/{first.id}"

    address_of(enter(alertmanager(tmp_path, hook.url, listen=address)))
    assert until(firing, "the alert to be back") == [alert["labels"]]
    tell(worse := change("web", severity="critical", row=600, follows=first.id))
    until(lambda: {labels["severity"] for labels in firing()} == {"major", "critical"}, "the rise")
    tell(settled(first), settled(worse, reason="lasted"))
    until(lambda: hook.bodies[-1]["status"] == "resolved", "the resolution")
    assert hook.bodies[-1]["commonAnnotations"]["summary"].startswith("Did not recover")
    assert firing() == []


def test_the_manual_s_slack_receiver_keeps_names_text(enter, tmp_path):
    other, slack = enter(webhook()), enter(webhook())
    config = yaml.safe_load(re.search(r"```yaml\n(.*?)```", (ROOT / "docs/notifications.md").read_text(), re.DOTALL)[1])
    config["slack_configs"][0]["api_url"] = slack.url
    address = address_of(enter(alertmanager(tmp_path, other.url, config)))
    started(enter, Alertmanager("a", f"http://{address}", Metrics()))(change("<!channel>"))
    (message,) = until(lambda: slack.bodies, "the message")[0]["attachments"]
    assert message["text"] == "latency_ms rose from 41 to 230 on &lt;!channel&gt;, since 12:00 UTC"
    assert "<!" not in str(message)


def test_what_an_incident_was_before_it_grew_severe_enough_fires_no_alert(enter):
    hook = enter(webhook())
    tell = started(enter, Alertmanager("a", hook.url, Metrics(), "major"))
    tell(change("web-1", severity="minor"))
    tell(change("web-2", severity="major"))
    assert [alert["labels"]["severity"] for alert in until(lambda: hook.bodies, "the post")[0]] == ["major"]


def test_an_incident_that_is_already_over_fires_before_it_is_resolved(enter, monkeypatch):
    monkeypatch.setattr(module, "LEAST_FIRING_SECONDS", 1)
    hook, began = enter(webhook()), time.monotonic()
    started(enter, Alertmanager("a", hook.url, Metrics()))(brief := change("web"), settled(brief))
    until(lambda: len(hook.bodies) == 2, "both posts")
    assert time.monotonic() - began > 1
    assert [body[0]["annotations"].get("outcome") for body in hook.bodies] == [None, "recovered"]
