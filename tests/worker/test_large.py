"""A large message is taken a part at a time, while the partition's other streams go on."""

import random
import threading
from dataclasses import replace

import pytest
from structlog.testing import capture_logs

from shiftlight._ingest import items
from shiftlight._limits import Limits
from shiftlight._pipeline import Pipeline
from shiftlight._state import codec
from shiftlight._worker import backlog, forwarded, input_partition, store
from tests.ingest.producers import contract, series
from tests.worker.rig import SETTINGS, Rig, uninterrupted

BULK, SMALL = contract("bulk", series(400, 1)), contract("small", series(400, 2, change_at=240))


@pytest.fixture(autouse=True)
def _one_step_a_turn(monkeypatch):
    monkeypatch.setattr(backlog, "TURN_SECONDS", 0)
    monkeypatch.setattr(items, "_SLICE_ROWS", 1)
    monkeypatch.setattr(input_partition, "LARGE_BYTES", 5000)


def lines(messages, key=b"bulk"):
    return b"\n".join(message.value for message in messages), key


def finish(rig, chance=None):
    """With a `chance`, under random crashes, aborts and snapshots."""
    while True:
        partition = rig.read(chance and chance.choice([1, 30]), seconds=0).partition
        if partition.phase != "live" or partition.mid_message:
            continue
        if chance is None or chance.random() < 0.2:
            partition.tick(chance.choice([0, 0, 1e9]) if chance else 0, 0)
            rig.commit(aborted=bool(chance) and chance.random() < 0.2)
        if rig.committed == len(rig.log) and not partition.backlog and not partition.changed:
            return rig
        if chance and chance.random() < 0.02:
            rig.start()


def test_the_streams_behind_a_large_message_publish_before_it_is_done():
    rig = Rig().append([lines(contract("bulk", series(3000, 1))), *SMALL]).start()
    while "small" not in rig.events:
        rig.read(seconds=0).commit()
    assert 0 < rig.rows()["bulk"] < 1000
    assert rig.head["published"] > rig.head["replay_from"] == 0


def test_small_messages_pass_a_queue_of_very_wide_rows(monkeypatch):
    order, add = [], Pipeline.add
    monkeypatch.setattr(Pipeline, "add", lambda self, item: order.append(self.detector.stream) or add(self, item))
    rig = Rig().append([*contract("wide", series(3, 1, columns=1000)), SMALL[0]]).run()
    assert order == ["small", "wide", "wide", "wide"]
    assert rig.run().rows() == {"wide": 3, "small": 1}


def test_a_stop_does_not_wait_for_a_stream_that_is_behind():
    rig = Rig().append([lines(BULK)]).start()
    while not rig.partition.backlog:
        rig.read(seconds=0)
    rig.snapshot_all().partition.tick(float("inf"), 0)
    assert rig.partition.backlog
    assert not rig.partition.changed


def test_falling_behind_and_catching_up_write_no_snapshot():
    rig = Rig().append([lines(BULK[:100])]).start()
    while not rig.partition.backlog:
        rig.read(seconds=0)
    rig.commit()
    finish(rig)
    assert [key[2] for key in rig.state] == [0, 1]  # the head and the manifest
    assert (rig.run().rows(), rig.counts) == ({"bulk": 100}, {"rows": 100})


@pytest.mark.parametrize("fails", [False, True])
def test_other_streams_publish_while_a_large_snapshot_is_packed(fails, monkeypatch):
    wide, go, packed = contract("wide", series(235, 1, columns=1000)), threading.Event(), codec._packed

    def slowly(*arguments):
        if threading.current_thread() is not threading.main_thread():
            assert go.wait(60)
            assert not fails
        return packed(*arguments)

    monkeypatch.setattr(codec, "_packed", slowly)
    monkeypatch.setattr(input_partition, "LARGE_BYTES", 10**6)
    rig = Rig(budget=10**6).append(wide[:-5]).run().append(wide[-5:] + SMALL).read().commit()
    assert (set(rig.events), rig.committed) == ({"small"}, len(rig.log))
    go.set()
    with capture_logs():
        finish(rig)
    assert rig.counts["detector_error"] == fails
    assert rig.run().rows() == {"small": 400} | ({} if fails else {"wide": 235})
    assert fails or rig.events == uninterrupted(wide + SMALL)[0]


@pytest.mark.parametrize("budget", [2**24, 12_000], ids=["snapshots in one commit", "snapshots over several"])
@pytest.mark.parametrize("seed", range(3))
def test_crashes_inside_large_messages_change_no_event_and_repeat_no_dead_letter(seed, budget, monkeypatch):
    monkeypatch.setattr(store, "CHUNK_BYTES", 3000)
    rig = Rig(replace(SETTINGS, limits=Limits(max_columns=50)), budget=budget)
    wider = [
        (b'{"stream": "bulk", "values": {%s}}' % b",".join(b'"%d-%d": 1' % (k, n) for n in range(45)), b"bulk")
        for k in range(3)
    ]
    rig.append([*BULK[:20], (lines(BULK[20:150])[0] + b"\n" + wider[0][0] + b"\n" + wider[1][0], b"bulk")])
    rig.append([*SMALL[:60], wider[2], *BULK[150:160], lines(BULK[160:300] + SMALL[60:200]), lines(BULK[300:302])])
    rig.append([*SMALL[200:], lines(BULK[302:])])
    finish(rig.start(), random.Random(seed))
    events, snapshots = uninterrupted(BULK + SMALL)
    assert rig.events == events
    assert {name: held.pipeline.snapshot() for name, held in rig.partition.streams.held.items()} == snapshots
    assert [dict(letter.headers)["shiftlight-offset"] for letter in rig.topics["rejected"]] == [b"20", b"81"]
    assert rig.counts == {"rows": 800, "max_columns": 2}


@pytest.mark.parametrize("seed", range(3))
def test_crashes_while_a_mark_lets_many_pieces_go_change_no_event(seed):
    two = replace(SETTINGS, partitions=2)
    source = finish(Rig(two).append([lines(BULK[:250], None), lines(BULK[250:], None)]).start())
    pieces = [(record.value, record.key) for record in source.topics["repartition"]]
    marks = [(forwarded.write_marks(2, [forwarded.Mark(1, True, 0)]), None)] * 2
    rig = Rig(two, lane=1).append(pieces[: len(pieces) // 2] + marks + pieces[len(pieces) // 2 :] + marks)
    assert finish(rig.start(), random.Random(seed)).events == uninterrupted(BULK)[0]
    assert (rig.rows(), rig.counts) == ({"bulk": 400}, {"rows": 400})


@pytest.mark.parametrize("seed", range(2))
def test_a_mark_that_lets_many_streams_go_takes_turns_and_crashes_change_no_event(seed):
    two, both = replace(SETTINGS, partitions=2), BULK + SMALL
    source = finish(Rig(two).append([lines(both, None)]).start())
    marks = [(forwarded.write_marks(2, [forwarded.Mark(1, True, 0)]), None)] * 2
    rig = Rig(two, lane=1).append((record.value, record.key) for record in source.topics["repartition"]).run()
    rig.append(marks).read(1).read(seconds=0)
    assert rig.partition.mid_message
    assert finish(rig, random.Random(seed)).events == uninterrupted(both)[0]
