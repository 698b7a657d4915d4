"""Changes into incidents, on a clock that the test turns."""

import json
import random
import re
from pathlib import Path

import msgspec
import pytest

from shiftlight._errors import NewerSnapshotError, ShiftlightError
from shiftlight._events import Dimension
from shiftlight._grouping.gist import direction_of
from shiftlight._incidents import store, tracker
from shiftlight._incidents.incident import Notice
from shiftlight._incidents.options import NotifyOptions
from shiftlight._incidents.tracker import Tracker
from tests.deploy.programs import ROOT
from tests.incidents.events import NOON, change, settled

FIXTURE = Path(__file__).parent / "notifier-v1.json"


class Desk:
    """A tracker with a clock and a state topic."""

    def __init__(self, receivers=("slack",), records=None, **options):
        self.options, self.now, self.records = NotifyOptions(**options), NOON, records or {}
        self.restart(receivers)

    def restart(self, receivers=("slack",)):
        self.tracker = Tracker(self.options, receivers)
        store.load(self.records, self.tracker)

    def take(self, *events):
        return [self.tracker.take(event, self.now, self.now) for event in events]

    def wait(self, seconds=10):
        """The notices that are due by then."""
        self.now += seconds
        self.tracker.tick(self.now)
        self.records |= dict(store.unsaved(self.tracker, store.Head(store.VERSION, "changes", {0: 7})))
        self.records = {key: value for key, value in self.records.items() if value is not None}
        notices = self.tracker.unsaved.notices
        self.tracker.saved()
        return notices


def test_a_deploy_is_one_notice_that_says_what_moved_where_and_one_resolution():
    desk = Desk(link_base="https://page.example/")
    hosts = [
        change(f"web-{n}", {"latency_ms": 0.7, "errors": 0.3}, NOON + n, labels={"host": f"{n}", "region": "eu"})
        for n in range(1, 31)
    ]
    desk.take(*hosts)
    assert desk.wait(5) == []
    (opened,) = desk.wait(5)
    assert opened.url == f"https://page.example/changes/{hosts[0].id}"
    assert opened.text == (
        "latency_ms rose from 41 to 230 on 30 streams (web-1, web-10 and 28 more), since 12:00 UTC; "
        f"all have region=eu; also moved: errors\n{opened.url}"
    )
    assert (opened.stream_count, opened.columns, opened.labels) == (30, ("latency_ms", "errors"), {"region": "eu"})
    desk.take(*map(settled, hosts[1:]))
    assert desk.wait(4000) == []
    desk.take(settled(hosts[0]))
    (ended,) = desk.wait()
    assert (ended.id, ended.state, ended.outcome) == (opened.id, "resolved", "recovered")
    assert ended.ended.timestamp() == NOON + 630
    assert ended.text.startswith("Recovered after 10 min: latency_ms rose")


@pytest.mark.parametrize(
    ("first", "second", "later", "incidents"),
    [
        ({"a": 1}, {"b": 1}, 0, 2),
        ({"a": 1}, {"a": -1}, 0, 2),
        ({"a": 1}, {"a": 1}, 290, 1),
        ({"a": 1}, {"a": 1}, -290, 1),
        ({"a": 1}, {"a": 1}, 310, 2),
        ({"a": 0.6, "b": 0.4}, {"b": 0.6, "a": 0.4}, 0, 1),
        ({"a": 1}, {"a": 0.5, "b": 0.3, "c": 0.2}, 0, 1),
        ({"disk": 0.7, "cpu": 0.3}, {"latency": 0.7, "cpu": 0.3}, 0, 2),
        ({"cpu": 0.5, "disk": 0.5}, {"cpu": 0.5, "latency": 0.5}, 0, 2),
    ],
)
def test_changes_are_one_incident_if_they_begin_together_and_move_alike(first, second, later, incidents):
    desk = Desk()
    desk.take(change("one", first), change("two", second, NOON + later))
    assert len(desk.wait()) == incidents


def test_a_rolling_deploy_is_one_incident_but_a_chain_ends():
    desk = Desk()
    desk.take(*(change(f"web-{n}", at=NOON + 120 * n) for n in range(20)))
    assert [notice.stream_count for notice in desk.wait()] == [16, 4]


def test_a_move_is_up_or_down_against_what_was_expected():
    dawn = Dimension(index=0, name="rps", kind="level", share=1, before=10, after=20, expected=100)
    assert direction_of(dawn) == "down"


def test_a_follower_joins_its_incident_and_a_rise_in_severity_is_told_at_once():
    desk = Desk()
    desk.take(first := change("web-1"), change("web-2"))
    (opened,) = desk.wait()
    desk.now += 3000
    desk.take(worse := change("web-1", {"errors": 1}, desk.now, "critical", row=600, follows=first.id))
    (risen,) = desk.wait()
    assert (risen.id, risen.severity, risen.stream_count) == (opened.id, "critical", 2)
    assert risen.text == (
        "Now critical: latency_ms rose from 41 to 230 on 2 streams (web-1 and web-2), since 12:00 UTC; "
        "then errors rose from 41 to 230 on web-1"
    )
    desk.take(settled(first), settled(change("web-2")))
    assert desk.wait(4000) == []
    desk.take(settled(worse, reason="lasted"))
    (ended,) = desk.wait()
    assert ended.outcome == "new_normal"
    assert ended.text.startswith("Did not recover, and is now the new normal: ")


def test_growth_is_told_sparingly():
    desk, told = Desk(), []
    for n in range(180):
        desk.take(change(f"web-{n}", at=desk.now))
        told += desk.wait()
    assert [notice.stream_count for notice in told + desk.wait(3600) + desk.wait(86400)] == [1, 31, 91, 180]


def test_a_brief_incident_opens_before_it_ends():
    desk = Desk()
    desk.take(brief := change("web", at=None), settled(brief))
    assert [notice.state for notice in desk.wait()] == ["open", "resolved"]


def test_muted_and_old_changes_notify_nobody_but_a_live_one_that_follows_them_does():
    desk = Desk()
    muted, old = change("a", muted=True), change("b", at=NOON - 3700)
    assert desk.take(muted, old, settled(old)) == ["muted", "old", None]
    assert desk.wait() == []
    desk.take(change("a", row=600, follows=muted.id))
    assert [notice.streams for notice in desk.wait()] == [("a",)]


def test_a_change_that_waited_in_the_topic_is_not_old():
    desk = Desk()
    assert desk.tracker.take(change("web"), published=NOON + 5, now=NOON + 86400) is None


def test_receivers_are_owed_only_what_is_severe_enough_and_a_new_one_hears_of_what_is_open():
    desk = Desk()
    desk.take(first := change("web", severity="minor"))
    (notice,) = desk.wait()
    assert desk.tracker.incidents[notice.id].sent == {}
    desk.take(change("web", row=600, follows=first.id))
    desk.wait()
    assert desk.tracker.incidents[notice.id].sent == {"slack": 1}
    desk.restart(["pager"])
    assert desk.tracker.incidents[notice.id].sent == {"pager": 1}


def test_an_incident_is_kept_until_every_receiver_has_it_and_then_leaves_nothing():
    desk = Desk(["up", "down"])
    desk.take(brief := change("web"), settled(brief))
    id = desk.wait()[0].id
    desk.tracker.delivered("up", id, 2)
    desk.wait(3600)
    desk.restart(["up", "down"])
    assert desk.tracker.incidents[id].sent == {"up": 2, "down": 0}
    desk.tracker.delivered("down", id, 2)
    desk.wait()
    assert list(desk.records) == [b"head"]


def test_an_incident_whose_end_was_lost_does_not_fire_for_ever():
    desk = Desk()
    desk.take(change("web"))
    assert len(desk.wait()) == 1
    assert desk.wait(7 * 86400) == []
    (ended,) = desk.wait(2 * 86400)
    assert (ended.outcome, ended.text[:42]) == ("new_normal", "Did not recover, and has not been heard of")


def test_memory_has_bounds(monkeypatch):
    monkeypatch.setattr(tracker, "MOST_MEMBERS", 5)
    monkeypatch.setattr(tracker, "MOST_WAITING", 3)
    desk = Desk()
    changes = [change(f"s{n}", {f"c{n}": 1}) for n in range(6)]
    assert desk.take(*changes) == [None] * 5 + ["overflow"]
    desk.take(*map(settled, changes))
    desk.wait()
    assert (len(desk.tracker.incidents), len(desk.tracker.abandoned)) == (3, 2)


def test_a_fleet_s_notice_and_records_stay_small():
    desk = Desk()
    desk.take(*(change(f"web-{n}") for n in range(2000)))
    (notice,) = desk.wait()
    assert (notice.stream_count, len(notice.streams), len(notice.changes)) == (2000, 100, 100)
    assert max(map(len, desk.records.values())) < 10_000


@pytest.mark.parametrize("seed", range(5))
def test_restarts_change_no_notice(seed):
    def notices(restarting):
        chance, desk, told, open_changes = random.Random(seed), Desk(), [], []
        for row in range(150):
            if open_changes and chance.random() < 0.45:
                ending = open_changes.pop(chance.randrange(len(open_changes)))
                desk.take(settled(ending, reason=chance.choice([None, None, "reset"])))
            else:
                moves, severity = {chance.choice("abc"): 1}, chance.choice(["minor", "major", "critical"])
                follows = chance.choice(open_changes).id if open_changes and chance.random() < 0.2 else None
                open_changes.append(change(f"s/{row % 7}", moves, desk.now, severity, row, follows=follows))
                desk.take(open_changes[-1])
            told += sorted(desk.wait(chance.choice([1, 5, 200])), key=lambda notice: notice.id)
            if restarting:
                desk.restart()
        return told

    assert len(plain := notices(False)) > 20
    assert notices(True) == plain


def test_names_stay_text_in_slack():
    desk = Desk()
    desk.take(change("<!channel> @here\n*x*", {"<https://evil.example|a; b> & me@host": 1}))
    (notice,) = desk.wait()
    assert notice.text == (
        "&lt;https://evil.example|a; b&gt; &amp; me@host rose from 41 to 230 "
        "on &lt;!channel&gt; @\u200bhere\\n*x*, since 12:00 UTC"
    )
    assert (notice.streams, notice.mrkdwn) == (("<!channel> @here\n*x*",), False)


def test_the_manual_s_incident_has_exactly_the_fields_that_are_sent():
    shown = re.search(r"```json\n(.*?)```", (ROOT / "docs/notifications.md").read_text(), re.DOTALL)[1]
    assert json.loads(msgspec.json.encode(msgspec.json.decode(shown, type=Notice))) == json.loads(shown)


def stored():
    return {key.encode(): json.dumps(value).encode() for key, value in json.loads(FIXTURE.read_text()).items()}


def test_state_of_version_1_opens():
    desk = Desk(records=stored())
    desk.take(settled(change("web-1")), settled(change("web-1", row=600)))
    (ended,) = desk.wait(100)
    assert (ended.state, ended.severity, ended.outcome, ended.stream_count) == ("resolved", "critical", "new_normal", 2)
    assert desk.tracker.incidents[ended.id].sent == {"slack": 1}


def test_newer_and_foreign_state_is_refused():
    with pytest.raises(NewerSnapshotError, match="format 2"):
        Desk(records=stored() | {b"head": b'{"version": 2}'})
    with pytest.raises(ShiftlightError, match="delete the topic"):
        Desk(records={b"something": b"else"})
