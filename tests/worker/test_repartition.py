"""Scattered streams: forwarding, the merge by event time, and the marks that drive it."""

import random
from dataclasses import replace

import pytest

from shiftlight._errors import ShiftlightError
from shiftlight._ingest import repartition
from shiftlight._kafka.records import Place
from shiftlight._kafka.survey import Survey
from shiftlight._worker import forwarded, merge
from shiftlight._worker.forwarded import Mark, Piece
from shiftlight._worker.merge import Merge
from shiftlight._worker.progress import Progress
from tests.ingest.producers import contract, influx, series
from tests.worker.rig import SETTINGS, Rig, uninterrupted

THREE = replace(SETTINGS, partitions=3)


def marks(*sources):
    return forwarded.write_marks(3, [Mark(source, True, 0) for source in sources]), None


def added(merged, offset, source, time):
    merged.add(2, offset, Piece(source, 0, 0, time, b"item"))
    return [piece.time for piece in merged.release()]


def noted(merged, offset, mark):
    merged.note(offset, [mark])
    return [piece.time for piece in merged.release()]


def test_only_a_key_that_names_the_stream_keeps_it_in_its_partition():
    (value, *_), rig = contract("a", series(1))[0], Rig(THREE)
    rig.append([(value, b"a"), (value, None), (value, b"other")]).run().run()
    assert rig.rows() == {"a": 1}
    assert [forwarded.read(record.value)[1].offset for record in rig.topics["repartition"]] == [1, 2]
    assert Rig().append([(value, None)]).run().rows() == {"a": 1}


def test_a_failure_to_forward_costs_only_its_message(monkeypatch):
    monkeypatch.setattr(repartition, "encode", lambda *_: 1 / 0)
    value = contract("a", series(1))[0].value
    assert Rig(THREE).append([(value, None), (value, b"a")]).run().counts == {"internal": 1, "rows": 1}


@pytest.mark.parametrize("seed", range(4))
def test_a_backlog_read_in_any_order_and_with_crashes_gives_the_events_of_the_ordered_stream(seed):
    chance = random.Random(seed)
    streams = contract("rows", series(400, 1)), influx("samples", series(400, 2))
    sources = [Rig(THREE, index=index) for index in range(3)]
    for messages in streams:
        for start in range(0, len(messages), 25):
            chance.choice(sources).append((message.value, None) for message in messages[start : start + 25])
    unmerged = [[(r.value, r.key) for r in source.run().topics["repartition"]] for source in sources]
    rig = Rig(THREE, lane=1)
    while any(unmerged):
        index, size = chance.randrange(3), chance.randrange(200)
        rig.append(unmerged[index][:size])
        del unmerged[index][:size]
        if not unmerged[index]:
            rig.append([marks(index)])
    rig.append([marks(0, 1, 2)] * 2).start()
    while rig.committed < len(rig.log):
        if rig.read(chance.randrange(1, 80)).partition.phase == "live":
            rig.partition.tick(chance.choice([0, 1e9]), 0)
            rig.commit(aborted=chance.random() < 0.2)
        if chance.random() < 0.2:
            rig.start()
    assert rig.events == uninterrupted(streams[0] + streams[1])[0]
    assert set(rig.events) == {"rows", "samples"}
    assert set(rig.counts) == {"rows"}


def test_a_piece_waits_for_a_silent_source_to_catch_up_twice():
    merged = Merge()
    assert added(merged, 0, 0, 10) == []
    assert noted(merged, 1, Mark(1, True, 0)) == []
    assert noted(merged, 2, Mark(1, False, 0)) == []
    assert noted(merged, 3, Mark(1, True, 0)) == [10]
    assert merged.nbytes == 0


def test_a_crowded_merge_lets_a_piece_go_once_the_other_sources_are_well_past_its_message(monkeypatch):
    merged = Merge()
    added(merged, 0, 0, 10)
    assert noted(merged, 1, Mark(1, False, 10**12)) == []
    monkeypatch.setattr(merge, "CROWDED_BYTES", 1)
    assert noted(merged, 1, Mark(1, False, merge.SKEW_MS)) == []
    assert noted(merged, 2, Mark(1, False, merge.SKEW_MS + 1)) == [10]


def test_what_waits_is_let_go_by_the_marks_of_a_recreated_topic():
    merged = Merge()
    added(merged, 1000, 0, 10)
    merged = Merge.restore(merged.snapshot())
    assert [noted(merged, offset, Mark(1, True, 0)) for offset in range(2)] == [[], [10]]


def test_one_time_far_in_the_future_holds_nothing_back():
    merged = Merge()
    times = [(0, 10**18), (0, 2), (1, 1), (1, 3), (0, 4)]
    assert [time for offset, piece in enumerate(times) for time in added(merged, offset, *piece)] == [1, 10**18, 2, 3]


def test_a_merge_holds_a_bounded_amount(monkeypatch):
    monkeypatch.setattr(merge, "MAX_BYTES", 5000)
    merged = Merge()
    released = [time for offset in range(100) for time in added(merged, offset, 0, offset)]
    assert merged.nbytes <= 5000
    assert released == list(range(84))


def test_a_stray_record_is_rejected_and_one_from_a_newer_release_stops_the_worker():
    rig = Rig(THREE, lane=1).append([(b'{"x": 1}', None), (None, None), (b"\x01\x00", b"a")]).run()
    assert rig.counts == {"syntax": 3}
    with pytest.raises(ShiftlightError, match="upgrade"):
        rig.append([(b"\x02" + bytes(40), b"a")]).run()


def forwarding():
    rig = Rig(THREE).append((message.value, None) for message in contract("a", series(5))).run()
    return Progress("in", "repartition", 3), rig.partition


def test_a_source_has_caught_up_only_by_an_end_seen_after_its_last_mark():
    progress, source = forwarding()

    def caught_up(survey):
        progress.restart(10)
        progress.observe(survey)
        records = progress.marks([source], survey)
        assert [record.partition for record in records] == [0, 1, 2]
        return forwarded.read(records[0].value)[1][0].caught_up

    assert not caught_up(Survey(9, {source.place: 5}))
    assert not caught_up(Survey(11, {source.place: 6}))
    assert caught_up(Survey(11, {source.place: 5}))


def test_marks_begin_once_anything_has_been_forwarded():
    progress, source = Progress("in", "repartition", 3), Rig(THREE).run().partition
    assert not progress.marks([source], Survey(1, {Place("repartition", 0): 0}))
    assert progress.marks([source], Survey(1, {Place("repartition", 0): 2}))


def test_a_source_far_ahead_in_a_backlog_waits_for_the_slowest():
    progress, source = forwarding()

    def waits(slowest):
        progress.marks([source], Survey(1, notes={Place("in", 1): str(slowest)} if slowest else {}))
        return progress.ahead == {source.place}

    hour_behind = source.reached - 3_600_000
    assert [waits(hour_behind) for _ in range(4)] == [False, False, True, True]
    assert progress.notes == {source.place: str(source.reached)}
    assert not waits(source.reached - 1000)
    assert waits(hour_behind)
    assert not waits(None)
