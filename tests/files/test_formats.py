"""JSON, line protocol, .npy and Parquet."""

import gzip
import io
import json
import sys
import tracemalloc
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from shiftlight._errors import InputError, SettingsError
from shiftlight._ingest.files import source
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.files.read import Reader, stream_names
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from tests.files.reading import CLEAN, COLUMNS, NUMBERS, TIMES, Series

RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]
FLAT = [{"time": time.isoformat(), **record} for time, record in zip(TIMES, RECORDS, strict=True)]
ARRAY = np.transpose(list(NUMBERS.values())).copy()
UNNAMED = Series(dict(zip("01", NUMBERS.values(), strict=True)))
FRAME = pd.DataFrame(COLUMNS, index=pd.DatetimeIndex(TIMES, name="when").tz_convert("Asia/Tokyo"))
POINTS = "".join(f'cpu,host=a load={at}.5,note="x\ny" {time}\n' for at, time in enumerate(CLEAN.times))


def lines(documents):
    return "".join(json.dumps(document, ensure_ascii=False) + "\n" for document in documents)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


JSON = {
    "lines": lines(FLAT),
    "lines in UTF-16": lines(FLAT).replace("\n", "\r\n").encode("utf-16"),
    "lines with commas and a comment": "// exported\n" + lines(FLAT).replace("\n", ",\n"),
    "an array": json.dumps(FLAT),
    "an indented array": json.dumps(FLAT, indent=2),
    "indented objects": "\n".join(json.dumps(record, indent=1) for record in FLAT),
    "NaN": lines(FLAT).replace("null", "NaN"),
    "newest first": json.dumps(FLAT[::-1]),
    "messages": lines({"time": time, "values": record} for time, record in zip(CLEAN.times, RECORDS, strict=True)),
    "dates under any name": lines({"Day": f"{t:%d/%m/%Y %H:%M}", **r} for t, r in zip(TIMES, RECORDS, strict=True)),
    "a table": json.dumps({"columns": list(FLAT[0]), "rows": [list(record.values()) for record in FLAT]}),
}


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("variant", JSON)
def test_json_reads_as_the_clean_table(read, variant, cut, request):
    if cut:
        request.getfixturevalue("small_chunks")
    assert read(JSON[variant]) == CLEAN


def test_json_rows_may_be_bare_arrays(read):
    assert read(json.dumps(ARRAY.tolist())) == read(lines(ARRAY.tolist())) == UNNAMED


def test_json_takes_its_time_from_the_chosen_field(read):
    text = lines({"time": 5, "taken": at, **record} for at, record in zip(CLEAN.times, RECORDS, strict=True))
    assert read(text, time_column="taken") == read(lines(FLAT), time_column="time") == CLEAN
    with pytest.raises(SettingsError, match="did you mean taken"):
        read(text, time_column="takn")


def test_json_rows_name_their_streams(read):
    read(lines({"stream": name, **record} for record in FLAT for name in "ab"))
    assert read.streams == {"a": CLEAN, "b": CLEAN}
    read(lines({"host": name, **record} for record in FLAT for name in "ab"), stream_column="host")
    assert read.streams == {"a": CLEAN, "b": CLEAN}
    with pytest.raises(SettingsError, match="--stream-column is 'hst'"):
        read(lines(FLAT), stream_column="hst")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(FLAT[:40]) + '{"a": oops}\n' + lines(FLAT), "line 41: not valid JSON.*oops"),
        (lines(FLAT[:40]) + '{"time": "soon", "a": 1}\n', "line 41: the time 'soon'"),
        (json.dumps(FLAT)[:-1], "cut short"),
        (json.dumps(FLAT, indent=1)[:-30], r"line \d+: "),
        ('{"a":' * 5000 + "1" + "}" * 5000, "max_nesting"),
        ("[]", "no rows"),
        (POINTS + "cpu load=\n", "line 241: not valid line protocol"),
        (npy(ARRAY)[:-9], "cut short"),
        (npy(np.zeros((2, 3, 4))), r"shape \(2, 3, 4\)"),
        (npy(np.array([{"a": 1}])), "holds object"),
        (FRAME.to_parquet()[:-50], "Parquet file is damaged"),
    ],
    ids=range(11),
)
def test_an_error_names_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_line_protocol(read, small_chunks):
    series = read("# DDL\nCREATE DATABASE x\n" + POINTS, exclude=("cpu.note",))
    assert read.streams.keys() == {"a"}
    assert series.samples == [("cpu.load", time, at + 0.5) for at, time in enumerate(CLEAN.times)]
    newest_first = "".join(f"cpu load=1 {time}\n" for time in reversed(CLEAN.times))
    assert [time for _, time, _ in read(newest_first).samples] == CLEAN.times


@pytest.mark.parametrize("array", [ARRAY, np.asfortranarray(ARRAY), ARRAY.astype(">f8")])
def test_npy_in_any_order(read, array, small_chunks):
    assert read(npy(array)) == read(gzip.compress(npy(array))) == UNNAMED


def test_npy_of_one_column_or_of_records(read):
    assert read(npy(np.array([3, 1, 2], np.int16))) == Series({"0": [3, 1, 2]})
    records = np.rec.fromarrays([np.array(CLEAN.times, "M8[ns]"), *NUMBERS.values()], names=["at", "a", "b"])
    assert read(npy(records)) == Series(dict(zip("ab", NUMBERS.values(), strict=True)), CLEAN.times)


def test_parquet_keeps_types_and_instants(read):
    frame = FRAME.assign(ok=FRAME["ok"] == "true", status=FRAME["status"].astype("category"), tags=[[1]] * len(FRAME))
    assert read(frame.to_parquet(row_group_size=50)) == read(gzip.compress(frame.to_parquet())) == CLEAN
    assert "tags holds lists" in read.told


def test_parquet_names_its_extra(read, monkeypatch):
    content = FRAME.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"shiftlight\[parquet\]"):
        read(content)


def test_a_stem_is_a_stream_unless_two_files_share_it():
    assert stream_names(["a/web.csv.gz", "db.v2.NPY", "-"]) == ["web", "db.v2", "stdin"]
    assert stream_names(["eu/x/web.csv", "us/x/web.csv", "db.csv", "db.json"]) == [
        "eu/x/web",
        "us/x/web",
        "db.csv",
        "db.json",
    ]
    with pytest.raises(SettingsError, match="twice"):
        stream_names(["a.csv", "./a.csv"])


LONG = {
    "table": lambda count: ("a,b\n" + "1.5,2.5\n" * count).encode(),
    "newest first": lambda count: ("ts,a\n" + "".join(f"{2 * 10**9 - at},1\n" for at in range(count))).encode(),
    "one line of JSON": lambda count: json.dumps([{"a": 1.5}] * count).encode(),
    "gzipped npy": lambda count: gzip.compress(npy(np.zeros((count, 20)))),
}


@pytest.mark.parametrize("kind", LONG)
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(source, "CHUNK_BYTES", 2048)
    reader, peaks = Reader(FileOptions(), IngestOptions(), Limits()), []
    for count in (1000, 10_000):
        (tmp_path / "long").write_bytes(LONG[kind](count))
        tracemalloc.start()
        with closing(source.Source(str(tmp_path / "long"))) as file:
            rows = sum(len(entry.item.values) for batch in reader.read(file, "s") for entry in batch)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert rows == count
    assert peaks[1] < 2 * peaks[0]


SAVED = FRAME.assign(ok=FRAME["ok"] == "true")
WRAPPED = {
    **{orient: SAVED.to_json(orient=orient, date_format="iso") for orient in ("columns", "index", "split", "table")},
    "under a name": json.dumps({"status": "ok", "count": len(FLAT), "data": FLAT}, indent=1),
    "further in": json.dumps({"units": {"depth": "m"}, "hourly": {"time": CLEAN.times, **COLUMNS}}),
    "under rows": json.dumps({"rows": FLAT}),
    "an array for each column": json.dumps({"time": CLEAN.times, **COLUMNS}),
}


@pytest.mark.parametrize("variant", WRAPPED)
def test_a_table_in_one_json_document_gives_its_rows(read, variant, small_chunks):
    assert read(WRAPPED[variant]) == CLEAN
    assert "a table in one document" in read.told


def test_arrays_are_columns_only_in_a_file_of_one_document(read, small_chunks):
    cpu = NUMBERS["cpu load"]
    assert read(json.dumps(cpu)).columns == {"0": cpu}
    assert read(lines([cpu, cpu])).columns["1"] == [cpu[1]] * 2
    assert read(lines([{"core": cpu}] * 2)).columns["core.1"] == [cpu[1]] * 2
    several = {"data": {"result": [{"values": [[1, value] for value in cpu]}] * 16}}
    assert {*map(len, read(json.dumps(several)).columns.values())} == {1}
    assert read(json.dumps({"values": cpu})).columns["1"] == [cpu[1]]


def test_a_long_wrapped_table_is_not_taken_for_a_wide_row(read):
    text = json.dumps({"data": [{"a": 0.123456789, "b": 0.123456789}] * 40_000})
    assert len(read(text, limits=Limits(max_columns=2)).columns["a"]) == 40_000


def test_a_json_file_s_time_may_be_spelled_as_a_table_s(read):
    assert read(lines({"time": f"{t:%d.%m.%Y %H:%M}", **r} for t, r in zip(TIMES, RECORDS, strict=True))) == CLEAN


def test_the_chosen_time_wins_over_a_field_named_time(read):
    for name in ("ts", "taken"):
        timed = list(zip(CLEAN.times, RECORDS, strict=True))
        assert read(lines({"time": 5, name: time, **record} for time, record in timed), time_column=name) == CLEAN
        assert read(lines({name: time, "values": record} for time, record in timed), time_column=name) == CLEAN


@pytest.mark.parametrize("save", ["to_csv", "to_parquet", "to_json"])
def test_stream_by_parts_the_rows_of_any_file(read, save):
    frame = pd.DataFrame({"site": "eu", "rack": [1, 2] * 10, "cpu": [0.5, 0.25] * 10})
    content = frame.to_json(orient="records") if save == "to_json" else getattr(frame, save)(index=False)
    read(content, stream_by=("site", "rack"))
    assert read.streams == {"eu/1": Series({"cpu": [0.5] * 10}), "eu/2": Series({"cpu": [0.25] * 10})}
    read(content, stream_by=("host",))
    assert "--stream-by is host, but there is no such column" in read.told


@pytest.mark.parametrize("save", ["to_csv", "to_parquet", "to_json"])
def test_the_index_of_a_filtered_frame_is_not_watched(read, save):
    frame = pd.DataFrame(NUMBERS).query("température > 0")
    assert read(getattr(frame, save)()).columns == frame.to_dict("list")
