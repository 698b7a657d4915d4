"""Messages and Python's containers are read alike."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from shiftlight import Detector
from shiftlight._errors import InputError
from shiftlight._ingest.decode import Decoder
from shiftlight._ingest.items import time_of
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from shiftlight._tables import row_of, rows_of
from tests.ingest.reading import SECOND, items_of, read, rows_in

CELLS = {"a": "0.41", "b": " 503 ", "c": "n/a", "d": "", "e": " up ", "f": True, "g": "TRUE", "h": None, "i": "x" * 300}


@pytest.mark.parametrize("stamp", [{"time": "2026-03-01T10:00:00Z"}, {"ts": 1_772_359_200_000, "Time": 5}])
def test_a_mapping_and_a_frame_are_read_as_a_message_is(stamp):
    ((_, time, cells),) = read(stamp | CELLS)
    assert (time, len(cells)) == (1_772_359_200 * SECOND, len(CELLS))
    assert rows_in(row_of(stamp | CELLS)) == rows_in(rows_of(pd.DataFrame([stamp | CELLS]))[0]) == [(time, cells)]


@pytest.mark.parametrize("stamp", [np.datetime64("1970-01-01T00:00:05"), pd.Timestamp(5 * SECOND), np.int64(5), 5.0])
def test_python_s_own_times(stamp):
    assert rows_in(row_of({"time": stamp, "a": 1})) == [(5 * SECOND, {"a": 1})]


def test_a_time_field_that_holds_no_time_stays_a_column_in_python():
    assert rows_in(row_of({"time": "noon"})) == [(None, {"time": "noon"})]


def test_a_status_that_turns_into_a_number_is_a_new_category():
    rng = np.random.default_rng(0)
    rows = [{"time": 10 * row, "cpu": rng.normal(), "status": "ok" if row < 300 else "503"} for row in range(400)]
    change = Detector(window=50).update_many(rows)[0]
    first = change.dimensions[0]
    assert (first.name, first.kind, first.before, first.after) == ("status", "category", "ok", "503")
    assert change.onset_time.timestamp() == 3000


def test_a_message_of_rows_that_share_no_names_is_refused_before_it_costs_their_square():
    assert len(items_of("\n".join(f'{{"c{row}": 1}}' for row in range(4000)))) == 4000
    with pytest.raises(InputError, match="25,000 rows name 25,000 columns"):
        items_of("\n".join(f'{{"c{row}": 1}}' for row in range(25_000)))


@pytest.mark.parametrize(("stamp", "hour"), [("10:00:00", 9), ("10:00:00Z", 10), ("10:00:00 UTC", 10)])
@pytest.mark.parametrize("rest", ['"a": 1', '"name": "m", "fields": {"a": 1}'])
def test_a_time_that_names_no_zone_is_in_the_given_one(stamp, hour, rest):
    decoder, value = (
        Decoder(IngestOptions(), Limits(), ZoneInfo("Europe/Berlin")),
        f'{{"timestamp": "1970-01-01 {stamp}", {rest}}}',
    )
    assert {time_of(decoder.decode(value.encode(), None, None, "t", 1)[0][1]) for _ in range(9)} == {
        hour * 3600 * SECOND
    }
