"""A partition that reads runs of messages together does what one does that reads each by itself."""

from dataclasses import replace

import pytest

from shiftlight._ingest.decode import Decoder
from shiftlight._limits import Limits
from shiftlight._worker import forwarded
from tests.ingest import producers
from tests.worker.rig import SETTINGS, Rig

VALUES = producers.series(rows=260, columns=8)


def messages():
    """Two unkeyed streams, with a bad message, a whole row, and samples that make a row too wide."""
    pairs = zip(producers.prometheus("a", VALUES), producers.prometheus("b", VALUES), strict=True)
    values = [message.value for pair in pairs for message in pair]
    extra = [values[3000].replace(b'"cpu.c', b'"x%d' % n).replace(b'"mem.c', b'"x%d' % n) for n in range(200)]
    values[3008:3008] = extra
    values[700:700] = [b"{", b'{"cpu": 1}', values[5].replace(b'"value": "', b'"value": "x')]
    return [(value, None) for value in values]


def outcome(settings):
    rig = Rig(settings).append(messages()).start()
    while rig.partition.position < len(rig.log):
        rig.read(most=61).commit()
    return rig


@pytest.mark.parametrize("max_columns", [150, 100_000])
def test_runs_change_no_event_and_no_dead_letter(monkeypatch, max_columns):
    settings, singly, decode = replace(SETTINGS, limits=Limits(max_columns=max_columns)), [], Decoder.decode
    monkeypatch.setattr(Decoder, "decode", lambda *given: singly.append(1) or decode(*given))
    together = outcome(settings)
    assert len(singly) < len(together.log) / 2
    monkeypatch.setattr(Decoder, "decode_many", lambda *_: (0, []))
    apart = outcome(settings)
    assert together.events == apart.events != {}
    assert (together.counts, together.topics["rejected"]) == (apart.counts, apart.topics["rejected"])
    assert len(apart.topics["rejected"]) == 2 + max(0, 208 - max_columns)


def test_a_run_is_forwarded_as_a_piece_for_each_stream_and_time():
    two = replace(SETTINGS, partitions=2)
    pieces = [(record.value, record.key) for record in outcome(two).topics["repartition"]]
    assert len(pieces) < 4 * len(VALUES) + 200
    marks = [(forwarded.write_marks(2, [forwarded.Mark(1, True, 0)]), None)] * 2
    assert Rig(two, lane=1).append(pieces + marks).run().events == outcome(SETTINGS).events
