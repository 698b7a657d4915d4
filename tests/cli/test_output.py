"""The table that a terminal gets."""

import sys

import pytest

from shiftlight._cli.output import Output
from tests.incidents.events import change, settled


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (change("web"), "major latency_ms rose from 41 to 230"),
        (change("web", muted=True), "major (muted) latency_ms rose from 41 to 230"),
        (settled(change("web")), "back to what it was before"),
        (settled(change("web"), reason="lasted"), "this is the new normal"),
        (settled(change("web"), reason="forgotten"), "the stream was forgotten"),
    ],
)
def test_a_line_says_whether_a_change_was_muted_and_why_it_ended(event, words, capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    Output().write(event)
    assert " ".join(capsys.readouterr().out.split()).endswith(words)


def test_the_cells_stay_under_their_headings_after_a_long_name(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    output = Output()
    output.write(change("node/web-2:9100"))
    output.write(change("db"))
    head, *lines = capsys.readouterr().out.splitlines()
    assert [line.index("major") for line in lines if "major" in line] == 2 * [head.index("EVENT")]
