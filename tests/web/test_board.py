"""What workers tell each other, passed by hand."""

import json
import zlib
from pathlib import Path

import msgspec

from tests.web.samples import Inspected, answering, change, get, later, status

FIXTURE = Path(__file__).parent / "board-v1.msgpack"


def tell(source, target, most_bytes=10**6, **options):
    for key, value in source.board.outgoing(most_bytes, **options):
        assert len(value) <= most_bytes
        target.board.receive(key.encode(), value)


def test_a_worker_lists_another_s_streams_and_leads_to_it_until_it_leaves(start):
    (one, one_url), (other, other_url) = start(), start()
    one.stream(status("a/b"))
    one.dropped("a/b", "late", 7)
    tell(one, other)
    shown = get(f"{other_url}/streams/a%2Fb")[1]
    assert f'href="{one_url}/streams/a%2Fb"' in shown
    assert "7 late" in shown
    with answering(one, {"a/b": Inspected(["cpu"])}):
        assert json.loads(get(f"{other_url}/api/streams/a%2Fb")[1])["columns"][0]["name"] == "cpu"
    assert get(f"{other_url}/api/streams")[1] == "[]\n"
    tell(one, other, leaving=True)
    assert get(f"{other_url}/streams/a%2Fb")[0] == 404


def test_the_next_holder_s_plot_continues_the_last_one_s(start):
    (one, _), (other, url) = start(), start()
    one.found(found := change("web"))
    other.ledger.add(found.event, 0)
    other.extend("web", [later(found, 505, 95)])
    tell(one, other)
    line = get(f"{url}/changes/{found.event.id}")[1].partition('class="line" d="')[2].partition('"')[0]
    assert (line.count("M"), len(line.split())) == (1, 2 * 200)


def test_a_roster_is_cut_to_the_topic_s_limit(start):
    (one, _), (other, _) = start(), start()
    for n in range(3000):
        one.stream(status(f"host-{n}"))
    tell(one, other, 10_000)
    assert 100 < len(other.board.others()[0].statuses) < 3000


def test_records_of_version_1_open_and_others_are_passed_over(start):
    monitor, url = start()
    records, found = msgspec.msgpack.decode(FIXTURE.read_bytes()), change("web")
    monitor.ledger.add(found.event, 0)
    for spoil in ({"version": 2}, {"url": "javascript:alert(1)", "cells": b"short"}, None):
        for key, value in records.items():
            spoilt = spoil and msgspec.msgpack.encode(msgspec.msgpack.decode(zlib.decompress(value)) | spoil)
            monitor.board.receive(key.encode(), zlib.compress(spoilt) if spoil else b"nonsense")
        assert monitor.board.others() == []
        assert "Its rows were not kept" in get(f"{url}/changes/{found.event.id}")[1]
    for key, value in records.items():
        monitor.board.receive(key.encode(), value)
    (roster,) = monitor.board.others()
    assert (roster.url, roster.statuses[0].rows, roster.rejections[0].total) == ("http://worker-1:9850", 900, 7)
    assert 'class="band" d="M0 ' in get(f"{url}/changes/{found.event.id}")[1]
