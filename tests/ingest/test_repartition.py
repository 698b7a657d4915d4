import numpy as np
import pytest

from shiftlight._errors import InputError, ShiftlightError
from shiftlight._ingest.items import Row, Series, packer, time_of, width_of
from shiftlight._ingest.repartition import decode, encode
from shiftlight._rows import Rows
from tests.ingest.reading import rows_in, samples

ROW = Row(("a", "b"), packer(2)(1.5, np.nan), 7, {1: "up"}, {0: "counter"})
ROWS = Rows(None, np.array([[1.5, np.nan], [2, np.inf]], np.float32), np.array([8, 7]), {1: ["up", None]}, {0: "gauge"})
SAMPLES = samples((Series("b", text="up"), 7e-9, np.nan), (Series("a", "delta"), 8e-9, 1.5))
#: Records of version 1, which every later release must read.
STORED = [
    (
        ROW,
        b'\x015\x00\x00\x00["w\xc3\xa9b","row",["a","b"],7,[[1,"up"]],[[0,"counter"]]]'
        + bytes.fromhex("000000000000f83f000000000000f87f"),
    ),
    (
        ROWS,
        b'\x01B\x00\x00\x00["w\xc3\xa9b","rows",null,"<f4",2,[8,7],[[1,["up",null]]],[[0,"gauge"]]]'
        + bytes.fromhex("0000c03f0000c07f000000400000807f"),
    ),
    (
        SAMPLES,
        b'\x01B\x00\x00\x00["w\xc3\xa9b","samples",["a","b"],[8,7],[null,"up"],["ratio","untyped"]]'
        + bytes.fromhex("000000000000f83f000000000000000000000000000000400000000000000000"),
    ),
]


@pytest.mark.parametrize(("item", "stored"), STORED, ids=["row", "rows", "samples"])
def test_an_item_comes_back_as_it_was(item, stored):
    for record in (encode("wéb", item), stored):
        stream, again = decode(record)
        assert (stream, rows_in(again), time_of(again), width_of(again)) == ("wéb", rows_in(item), 7, 2)
        assert {*again.series} == {*item.series} if item is SAMPLES else repr(again) == repr(item)


def test_a_newer_record_stops_the_worker_and_a_foreign_one_is_only_refused():
    with pytest.raises(ShiftlightError, match="upgrade") as caught:
        decode(b"\3" + encode("s", ROW)[1:])
    assert not isinstance(caught.value, InputError)
    for record in (b"", b'{"cpu": 1}', encode("s", ROW)[:-1]):
        with pytest.raises(InputError):
            decode(record)
