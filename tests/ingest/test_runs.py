"""A partition that reads runs of messages together does what one does that reads each by itself."""

import json
from dataclasses import replace

import pytest

from shiftlight._ingest.decode import Decoder
from shiftlight._limits import Limits
from shiftlight._worker import forwarded
from tests.ingest import producers
from tests.worker.rig import SETTINGS, Rig

VALUES = producers.series(rows=260, columns=8)


@pytest.fixture
def singly(monkeypatch):
    """Gains an entry for each message that is read by itself."""
    calls, decode = [], Decoder.decode
    monkeypatch.setattr(Decoder, "decode", lambda *given: calls.append(1) or decode(*given))
    return calls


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
def test_runs_change_no_event_and_no_dead_letter(monkeypatch, singly, max_columns):
    settings = replace(SETTINGS, limits=Limits(max_columns=max_columns))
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


def keyed_samples(producer):
    """Three hosts take turns. One sends a bad message, and another's key is wrong for a while."""
    feeds = zip(*(producer(host, VALUES) for host in "abc"), strict=True)
    for index, (a, b, c) in enumerate(feeds):
        yield from [(a.value, b"a"), (b.value, b"c" if 200 < index < 260 and index % 2 else b"b"), (c.value, b"c")]
        if index == 100:
            yield b"{", b"a"


@pytest.mark.parametrize("crashes", [False, True])
@pytest.mark.parametrize("producer", [producers.influx, producers.telegraf])
def test_runs_of_samples_with_several_keys_change_no_output_and_no_snapshot(monkeypatch, singly, producer, crashes):
    def result(crashes):
        rig = Rig().append(keyed_samples(producer)).start()
        while rig.partition.position < len(rig.log):
            rig.read(most=47).commit()
            if crashes and rig.committed % 5 == 0:
                rig.start().read(most=rig.committed)
        rig.commit()
        snapshots = {name: stream.pipeline.snapshot() for name, stream in rig.partition.streams.held.items()}
        return rig.events, rig.counts, rig.topics["rejected"], snapshots

    together = result(crashes)
    assert crashes or len(singly) < 2 * len(VALUES)
    monkeypatch.setattr(Decoder, "decode_many", lambda *_: (0, []))
    assert together == result(False)
    assert (together[0].keys(), len(together[2])) == ({*"abc"}, 1)


def rows(named, text):
    """Three streams, one of which begins late and one of which gains a column, among messages that fit no run."""
    names, odd = producers.names(8), [b"{", None, b'{"values": {"x": 1}}{"values": {"x": 2}}', b"m x=1 1"]
    for index, values in enumerate(VALUES.tolist()):
        for stream in "abc"[: 3 if index > 10 else 2]:
            row = {"stream": stream, "time": producers.START + index} if named else {}
            row["values"] = dict(zip(names, values, strict=True)) | (
                {"new": 1} if stream == "b" and index == 99 else {}
            )
            if text:
                row["values"] |= {
                    "state": "up" if index < 200 else ["down", 503, None][index % 3],
                    "size": f"{index % 4}",
                }
            value = json.dumps(row).encode()
            if (index, stream) == (130, "a"):
                yield from [(value[:40], b"a"), (value[40:], b"a"), (value + value, b"a"), (value, b"z" * 2000)]
            yield value, None if named and index == 150 else stream.encode()
        if index % 60 == 59:
            yield odd[index // 60], b"a"


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.parametrize(("named", "text"), [(False, False), (True, False), (True, True)])
def test_runs_of_rows_change_no_output_and_no_snapshot(monkeypatch, singly, named, text, partitions):
    def result():
        rig = Rig(replace(SETTINGS, partitions=partitions)).append(rows(named, text)).start()
        while rig.partition.position < len(rig.log):
            rig.read(most=29).commit()
        snapshots = {name: stream.pipeline.snapshot() for name, stream in rig.partition.streams.held.items()}
        return rig.events, rig.counts, rig.topics["rejected"], rig.topics["repartition"], snapshots

    together = result()
    assert len(singly) < len(VALUES)
    monkeypatch.setattr(Decoder, "decode_rows", lambda *_: (0, []))
    assert together == result()
    assert together[0].keys() == {*"abc"}
