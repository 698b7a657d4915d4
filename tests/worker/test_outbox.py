"""Events and dead letters as records."""

import json

import pytest

from shiftlight._errors import InputError
from shiftlight._events import Change, Dimension
from shiftlight._kafka.records import Place
from shiftlight._worker.layout import LEAST_LIMIT
from shiftlight._worker.outbox import dead_letter, event_record
from tests.worker.rig import Rig


def change(stream, name="x"):
    column = Dimension(index=0, name=name, kind="level", share=0.1, before=1, after=2)
    facts = {"id": "0" * 16, "sample_index": 9, "onset_index": 8, "time": None, "onset_time": None, "score": 2}
    return Change(
        stream=stream, severity="major", summary=name * 3, dimensions=(column,) * 10, labels={name: name}, **facts
    )


def test_a_subject_holds_no_control_character_and_the_event_keeps_the_name():
    name = "a\r\nb\x00\x85\uffff é%"
    record = event_record("out", "/source", change(name), 10**6)
    assert dict(record.headers)["ce_subject"].decode() == "a%0D%0Ab%00%C2%85%EF%BF%BF é%"
    assert record.key.decode() == json.loads(record.value)["stream"] == name


@pytest.mark.parametrize(("limit", "dimensions"), [(10**6, 10), (50_000, 2), (LEAST_LIMIT, 0)])
def test_an_event_loses_its_last_columns_first_to_fit_its_topic(limit, dimensions):
    record = event_record("out", "/source", change("\x01" * 204, "\x01" * 1000), limit)
    assert record.nbytes <= limit
    assert len(Change.model_validate_json(record.value).dimensions) == dimensions


def test_a_stream_whose_name_leaves_no_room_for_its_events_is_refused():
    rig = Rig(limit=LEAST_LIMIT).append([(b'{"x": 1}', b"n" * 205), (b'{"x": 1}', b"n" * 204)]).run()
    assert rig.counts == {"max_name_bytes": 1, "rows": 1}


def test_a_dead_letter_fits_the_least_topic():
    error = InputError("\x01é" * 10_000)
    letter = dead_letter("rejected", Place("t" * 249, 0), 2**62, b"k" * 10**5, b"v" * 10**5, error, LEAST_LIMIT)
    assert letter.nbytes == LEAST_LIMIT
    assert dict(letter.headers)["shiftlight-error"].decode().startswith("%01é")
