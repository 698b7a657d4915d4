"""Exports of many series give the rows of the clean table, in whatever order they hold their points."""

import json
import os
import random
import subprocess
import sys
import tracemalloc
from contextlib import closing
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from shiftlight._errors import InputError
from shiftlight._ingest.files import sorting, source
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.files.read import Reader
from shiftlight._ingest.options import IngestOptions
from shiftlight._limits import Limits
from tests.files.reading import CLEAN, COUNT, NUMBERS, TIMES, Series, table
from tests.files.test_formats import lines

CPU, TEMPERATURE = NUMBERS.values()
SERIES = {"cpu": CPU, "temp": TEMPERATURE, "disk": [round(value + 40, 4) for value in CPU]}
PIVOTED = Series(SERIES, CLEAN.times)
POINTS = [(time, name, values[row]) for name, values in SERIES.items() for row, time in enumerate(TIMES)]
ORDERS = {
    "series after series": POINTS,
    "by time": sorted(POINTS),
    "newest first": sorted(POINTS, reverse=True),
    "shuffled": random.Random(0).sample(POINTS, len(POINTS)),
}


def iso(time):
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"


def csv(header, row, points=POINTS):
    return header + "\n" + "".join(row.format(t=iso(time), n=name, v=value) + "\n" for time, name, value in points)


def frame(points):
    return pd.DataFrame(points, columns=["time", "metric", "value"])


def of(name, points):
    return [(time, value) for time, each, value in points if each == name]


FLUX = "#group,false,false,true,true,false,false,true,true\n#datatype,string,long\n#default,_result,,,,,,,\n"
FLUX_HEADER = ",result,table,_start,_stop,_time,_value,_field,_measurement"
FLUX_ROW = ",,0,2026-01-01T00:00:00Z,2027-01-01T00:00:00Z,{t},{v},{n},node"
EXPORTS = {
    "long": lambda points: csv("timestamp,metric,value", "{t},{n},{v}", points),
    "long, under any names": lambda points: csv("what,when,amount", "{n},{t},{v}", points).replace("amount", "v"),
    "long, with no header": lambda points: csv("", "{t},{n},{v}", points),
    "long, with remarks": lambda points: csv("time,Tag Name,Value,Unit,site", "{t},{n},{v},{n}s,north", points),
    "long, in German": lambda points: csv("Zeit;Name;Value", "{t};{n};{v}", points).replace(".", ","),
    "Graphite": lambda points: "".join(f"{n} {v} {t.timestamp():.0f}\n" for t, n, v in points),
    "long JSON": lambda points: lines({"time": iso(t), "metric": n, "value": v} for t, n, v in points),
    "long JSON in a document": lambda points: frame(points).to_json(orient="split", date_format="iso"),
    "long Parquet": lambda points: frame(points).to_parquet(),
    "Flux": lambda points: csv(FLUX + FLUX_HEADER, FLUX_ROW, points),
    "Flux with no annotations": lambda points: csv(FLUX_HEADER, FLUX_ROW, points).replace("\n", "\r\n"),
    "Flux with a title and spaces": lambda points: (
        "Export\n\n" + csv(FLUX + FLUX_HEADER, FLUX_ROW, points).replace(",", ", ")
    ),
    "Flux in another order": lambda points: csv(
        "_start,_field,table,_value,_time", "2026-01-01T00:00:00Z,{n},1,{v},{t}", points
    ),
    "Flux with a header for each table": lambda points: "\n".join(
        csv(FLUX + FLUX_HEADER + ",zone" * at, FLUX_ROW + ",eu" * at, [point for point in points if point[1] == name])
        for at, name in enumerate(SERIES)
    ),
    "Home Assistant": lambda points: csv("entity_id,state,last_changed", "{n},{v},{t}", points),
    "Home Assistant's API": lambda points: json.dumps(
        [
            [
                {"state": str(value), "last_changed": iso(time)} | ({} if at else {"entity_id": name})
                for at, (time, value) in enumerate(of(name, points))
            ]
            for name in SERIES
        ]
    ),
    "CloudWatch's statistics": lambda points: json.dumps(
        {"Label": "CPU", "Datapoints": [{"Timestamp": iso(t), n: v, "Unit": "Percent"} for t, n, v in points]}, indent=1
    ),
    "CloudWatch's metric data": lambda points: json.dumps(
        {
            "MetricDataResults": [
                {
                    "Id": f"m{at}",
                    "Label": name,
                    "Timestamps": [time.isoformat() for time, _ in page],
                    "Values": [value for _, value in page],
                    "StatusCode": "Complete",
                }
                for half in (0, 1)
                for at, name in enumerate(SERIES)
                if (page := of(name, points)[half::2])
            ],
            "Messages": [],
        }
    ),
    "k6": lambda points: (
        "metric_name,timestamp,metric_value,check,name,status\n"
        + "".join(f"{n},{t.timestamp():.0f},{v},,/{at},200\n" for at, (t, n, v) in enumerate(points))
    ),
}
UNNAMED = ("long, under any names", "long, with no header", "Graphite")


@pytest.fixture
def on_disk(monkeypatch, small_chunks):
    monkeypatch.setattr(sorting, "HELD_RECORDS", 50)
    monkeypatch.setattr(sorting, "_LEAST_READ", 3)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_is_pivoted(read, kind, order, request):
    assert read(EXPORTS[kind](ORDERS[order])) == PIVOTED
    request.getfixturevalue("on_disk")
    if order != "shuffled" or kind not in UNNAMED:  # a few lines of those show no time twice
        assert read(EXPORTS[kind](ORDERS[order])) == PIVOTED
    assert read.streams.keys() == {"file"}


@pytest.mark.parametrize("seed", range(5))
def test_the_sorter_agrees_with_a_sort_in_memory(on_disk, seed):
    rng = np.random.default_rng(seed)
    records = np.rec.fromarrays([rng.integers(0, 10 ** (seed + 1), 700), np.arange(700)], names=["time", "n"])
    with closing(sorting.Sorter(records.dtype)) as sorter:
        for part in np.split(records, np.sort(rng.integers(0, 700, 30))):
            sorter.add(part)
        got = np.concatenate(list(sorter.drain()))
    assert got["time"].tolist() == sorted(records["time"].tolist())
    assert sorted(got.tolist()) == sorted(records.tolist())


@pytest.mark.parametrize("spread", [0.01, 1200, 3600])
def test_series_that_do_not_share_their_times_share_rows(read, spread, on_disk):
    offsets = {name: timedelta(seconds=at * spread) for at, name in enumerate(SERIES)}
    rows = "".join(f"{(time + offsets[name]).isoformat()},{name},{value}\n" for time, name, value in POINTS)
    assert read("time,metric,value\n" + rows) == PIVOTED


def test_a_slow_series_is_missing_between_its_points(read):
    points = [point for at, point in enumerate(POINTS) if point[1] != "temp" or at % 6 == 0]
    sparse = [value if row % 6 == 0 else None for row, value in enumerate(TEMPERATURE)]
    assert read(csv("time,metric,value", "{t},{n},{v}", points)) == Series(SERIES | {"temp": sparse}, CLEAN.times)


def twice(header, row, order):
    """For the keys 1 and 2."""
    return header + "".join(csv("", row.replace("KEY", key), ORDERS[order]).rstrip() for key in "12") + "\n"


@pytest.mark.parametrize("order", ["by time", "series after series"])
def test_a_host_names_the_stream_and_other_keys_the_column(read, order):
    read(twice("time,host,metric,value", "{t},hKEY,{n},{v}", order))
    assert read.streams == {"h1": PIVOTED, "h2": PIVOTED}
    assert "streams are named by host (see --stream-by)" in read.told
    for key, cell in (("site", "sKEY"), ("core", "KEY"), ("status", "sKEY")):
        text = twice(f"time,{key},metric,value", f"{{t}},{cell},{{n}},{{v}}", order)
        cells = [cell.replace("KEY", at) for at in "12"]
        assert read(text).columns == {f"{name}{{{key}={at}}}": SERIES[name] for name in SERIES for at in cells}
        read(text, stream_by=(key,))
        assert read.streams == dict.fromkeys(cells, PIVOTED)


def test_the_values_column_names_the_series_where_no_other_does(read):
    assert read(csv("time,room,load", "{t},{n},{v}")).columns == {f"load{{room={n}}}": v for n, v in SERIES.items()}
    several = read(csv("time,metric,min,max", "{t},{n},{v},{v}", ORDERS["by time"]))
    assert several.columns == {f"{name}.{field}": SERIES[name] for name in SERIES for field in ("min", "max")}


def test_where_the_parts_are_unclear_the_column_and_the_flag_are_named(read):
    assert len(read(csv("time,rack,a,b", "{t},{n},{v},{v}")).times) == len(POINTS)
    assert "told apart by rack, and are read as one; give --stream-column rack" in read.told


def test_a_number_may_be_the_column_that_is_named(read):
    read("time,CPU,user,idle\n" + "".join(f"{iso(t)},{[*SERIES].index(n)},{v},{v}\n" for t, n, v in POINTS))
    assert "give --stream-column CPU" in read.told


@pytest.mark.parametrize("order", ["by time", "series after series"])
def test_steps_may_stand_for_times_and_with_neither_the_flag_is_named(read, order):
    for name, scale in (("step", 1), ("elapsed", 0.25)):
        rows = "".join(f"{TIMES.index(t) * scale},{n},{v}\n" for t, n, v in ORDERS[order])
        assert read(f"{name},metric,value\n" + rows) == Series(SERIES)
    read(csv("metric,value", "{n},{v}", ORDERS[order]))
    assert "give --stream-column metric" in read.told


def test_an_entity_s_attributes_are_columns_of_its_own(read):
    text = "entity_id,state,last_changed,current_temperature,hvac_action,high,low\n"
    text += "".join(f"climate.a,heat,{iso(t)},{v},idle,,\n" for t, v in of("temp", POINTS))
    assert read(text + csv("", "{n},{v},{t}", POINTS[:COUNT])).columns == {
        "climate.a": ["heat"] * COUNT,
        "climate.a.current_temperature": TEMPERATURE,
        "climate.a.hvac_action": ["idle"] * COUNT,
        "cpu": CPU,
    }


def test_a_category_beside_one_series_is_no_key(read):
    states = ["up" if row % 3 else "down" for row in range(COUNT)]
    for stamps in (TIMES, [TIMES[row // 4] for row in range(COUNT)]):
        text = "time,mode,value\n" + "".join(f"{iso(t)},{s},{v}\n" for t, s, v in zip(stamps, states, CPU, strict=True))
        assert read(text).columns == {"mode": states, "value": CPU}


def test_flags_choose_among_the_series_or_keep_the_table_as_it_is(read):
    text = EXPORTS["long"](POINTS)
    assert read(text, include=("cpu", "t*"), exclude=("temp",)).columns == {"cpu": CPU}
    assert len(read(text, time_column="none").columns["value"]) == len(POINTS)
    read(text, stream_column="metric")
    assert read.streams == {name: Series({"value": values}, CLEAN.times) for name, values in SERIES.items()}


def test_each_series_has_its_own_kind_and_unit(read):
    cells = {"sensor.heap": ["1 GiB", "512 MiB", "unavailable", "2 GiB"], "sensor.lag": ["5 ms", "1 s", "7 ms", "2 s"]}
    text = "entity_id,state,last_changed\n" + f"switch.pump,on,{iso(TIMES[0])}\nswitch.pump,off,{iso(TIMES[3])}\n"
    text += "".join(f"{name},{cell},{iso(TIMES[at])}\n" for name in cells for at, cell in enumerate(cells[name]))
    series = read(text)
    assert series.columns == {
        "switch.pump": ["on", None, None, "off"],
        "sensor.heap": [2**30, 2**29, None, 2**31],
        "sensor.lag": [0.005, 1, 0.007, 2],
    }
    assert series.units == {"sensor.heap": "By", "sensor.lag": "s"}


def test_stray_text_in_a_series_of_numbers_is_missing(read):
    assert read(EXPORTS["long"]([(TIMES[0], "cpu", "oops"), *POINTS[1:]])).columns["cpu"] == [None, *CPU[1:]]
    assert "series cpu: text among numbers is read as missing: 'oops'" in read.told


def test_only_points_that_contradict_each_other_are_told(read):
    assert read(EXPORTS["long"](POINTS + POINTS[:9])) == PIVOTED
    assert "dropped" not in read.told
    assert read(EXPORTS["long"]([(TIMES[3], "cpu", 99), *POINTS])) == PIVOTED
    assert "dropped 1 points" in read.told


def test_flux_with_a_host_is_named_as_line_protocol_is(read):
    read(csv(FLUX_HEADER + ",host,path", FLUX_ROW + ",web-1,/"))
    assert read.streams == {"web-1": Series({f"node{{path=/}}.{n}": v for n, v in SERIES.items()}, CLEAN.times)}
    rows = "".join(f",,0,{iso(t)},node,{a},{b},{c}\n" for t, a, b, c in zip(TIMES, *SERIES.values(), strict=True))
    assert (
        read("#group,false,false,false,true,false,false,false\n,result,table,_time,_measurement,cpu,temp,disk\n" + rows)
        == PIVOTED
    )


def test_k6_s_requests_are_pooled_by_the_second(read):
    def point(metric, seconds, value):
        time = (TIMES[0] + timedelta(seconds=seconds)).isoformat()
        return {"metric": metric, "type": "Point", "data": {"time": time, "value": value, "tags": {"url": str(value)}}}

    documents = [{"type": "Metric", "data": {"name": "orders", "type": "counter"}, "metric": "orders"}]
    documents += [point("vus", second, 5) for second in range(5)]
    for seconds, took in ((0.9, 10), (1.2, 20), (1.7, 40), (3.1, 50), (4.0, 60)):
        documents += [point("orders", seconds, 1), point("http_req_duration", seconds, took)]
    assert read(lines(documents)).columns == {
        "vus": [5] * 5,
        "orders": [None, 2, 0, 1, None],
        "http_req_duration": [10, 30, None, 50, 60],
    }


LABELS = {"instance": "a:9100", "path": 'C:\\ "x", {y}'}
SPELLED = r'instance="a:9100", path="C:\\ \"x\", {y}"'


def results(points):
    pairs = {name: [[time.timestamp(), str(value)] for time, value in of(name, points)] for name in SERIES}
    return [{"metric": {"__name__": name, **LABELS}, "values": pairs[name]} for name in SERIES]


PROMETHEUS = {
    "query_range": lambda points: json.dumps(
        {"status": "success", "data": {"resultType": "matrix", "result": results(points)}}
    ),
    "promtool's JSON": lambda points: json.dumps(results(points), indent=1),
    "instant queries": lambda points: lines(
        {
            "data": {
                "resultType": "vector",
                "result": [{"metric": {"__name__": n, **LABELS}, "value": [t.timestamp(), str(v)]}],
            }
        }
        for t, n, v in points
    ),
    "OpenMetrics": lambda points: (
        "# TYPE cpu gauge\n"
        + "".join(f'{n}{{{SPELLED}}} {v} {t.timestamp()} # {{trace="a"}} 1\n' for t, n, v in points)
        + "# EOF\n"
    ),
    "exposition": lambda points: "".join(f"{n}{{{SPELLED},}} {v:e} {t.timestamp():.0f}000\n" for t, n, v in points),
    "promtool's text": lambda points: "".join(
        f"{name}{{{SPELLED}}} =>\n" + "".join(f"{v} @[{t.timestamp():.0f}]\n" for t, v in of(name, points))
        for name in SERIES
    ),
    "CSV": lambda points: frame(points).rename(columns={"metric": "__name__"}).assign(**LABELS).to_csv(index=False),
    "dump": lambda points: (
        "".join(f'{{__name__="{n}", {SPELLED}}} {v} {t.timestamp():.0f}000\n' for t, n, v in points)
        + f'{{__name__="cpu", {SPELLED}}} NaN 1900000000000\n'
    ),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", PROMETHEUS)
def test_prometheus_s_exports_give_their_samples_oldest_first(read, kind, order, on_disk):
    samples = read(PROMETHEUS[kind](ORDERS[order])).samples
    assert [time for _, time, _ in samples] == sorted(CLEAN.times * 3)
    for name, values in SERIES.items():
        assert [value for labels, _, value in samples if labels == {"__name__": name, **LABELS}] == pytest.approx(
            values
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('# TYPE up gauge\nup{job="a"} 1\n', "line 2: the sample has no time"),
        (PROMETHEUS["dump"](POINTS) + "oops\n", "line 362: expected a series, a value and a time: 'oops'"),
        ('{"status": "error", "errorType": "bad_data", "error": "parse error"}', "with an error: parse error"),
        ('{"status": "success", "data": {"resultType": "matrix", "result": []}}', "no rows"),
        ('{"Datapoints": [{"Average": 1}]}', "'Timestamp' is missing"),
        ('{"MetricDataResults": [{"Id": "a", "Timestamps": [1], "Values": []}]}', "wrong form"),
        (EXPORTS["Flux"](POINTS) + "\n#datatype,string,string\n,error,reference\n,out of memory,1\n", "out of memory"),
    ],
    ids=range(7),
)
def test_an_error_names_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


HEADER, *ROWS = table().splitlines(keepends=True)


@pytest.mark.parametrize("rows", [random.Random(0).sample(ROWS, COUNT), ROWS[40:80] + ROWS[80:] + ROWS[:40]])
def test_rows_in_no_order_are_sorted(read, rows, monkeypatch):
    monkeypatch.setattr(sorting, "HELD_RECORDS", 50)
    assert read(HEADER + "".join(rows)) == CLEAN


def test_rows_after_a_clock_steps_back_stay_in_place(read):
    assert read(HEADER + "".join(ROWS[:70] + ROWS[50:])).times == CLEAN.times[:70] + CLEAN.times[50:]
    assert "the time goes back 1 times" in read.told


@pytest.mark.parametrize(
    "line",
    [
        lambda t, n, v: f"m,core={[*SERIES].index(n)} load={v} {t.timestamp():.0f}",
        lambda t, n, v: json.dumps({"name": n, "labels": {}, "timestamp": iso(t), "value": str(v)}),
        lambda t, n, v: json.dumps({"name": "m", "tags": {}, "fields": {n: v}, "timestamp": t.timestamp()}),
    ],
)
def test_messages_of_samples_are_sorted_unless_a_clock_stepped_back(read, line, on_disk):
    def times(points):
        return [time for _, time, _ in read("".join(line(*point) + "\n" for point in points)).samples]

    for points in ORDERS.values():
        assert times(points) == sorted(CLEAN.times * 3)
    assert times(ORDERS["by time"] + ORDERS["by time"][-90:]) == sorted(CLEAN.times * 3) + sorted(CLEAN.times[-30:] * 3)


def test_a_live_pipe_of_points_gives_rows_as_they_come():
    script = (
        "from tests.files.test_exports import *\n"
        "for batch in Reader(FileOptions(), IngestOptions(), Limits()).read(source.Source('-'), 's'):\n"
        "    if batch: print('rows', len(batch[0].item.values), flush=True)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    with subprocess.Popen([sys.executable, "-c", script], cwd=root, text=True, **pipes) as process:
        process.stdin.write(EXPORTS["long"](ORDERS["by time"]))
        process.stdin.flush()
        assert next(line for line in process.stdout if line.startswith("rows")) == f"rows {COUNT - 1}\n"
        process.stdin.close()
        assert process.stdout.read() == "rows 1\n"


def test_memory_does_not_grow_with_the_export(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 4096)
    monkeypatch.setattr(sorting, "HELD_RECORDS", 1000)
    monkeypatch.setattr(sorting, "_LEAST_READ", 16)
    reader, peaks = Reader(FileOptions(), IngestOptions(), Limits()), []
    for count in (1000, 6000):
        rows = (f"{2 * 10**9 + at},{name},1.5\n" for name in "abc" for at in range(count))
        (tmp_path / "long").write_text("ts,metric,value\n" + "".join(rows))
        tracemalloc.start()
        with closing(source.Source(str(tmp_path / "long"))) as file:
            assert sum(len(entry.item.values) for batch in reader.read(file, "s") for entry in batch) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
