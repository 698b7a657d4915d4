"""A time's zone comes from the cell, else from the header, else from --timezone."""

import json
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from shiftlight._ingest.times import parse_time
from tests.files.reading import CLEAN, TIMES, table
from tests.files.test_formats import FRAME, RECORDS, lines, npy

BERLIN, TOKYO = ZoneInfo("Europe/Berlin"), ZoneInfo("Asia/Tokyo")


def east(hours):
    return timezone(timedelta(hours=hours))


def local(zone, form="%Y-%m-%d %H:%M:%S"):
    return lambda moment: format(moment.astimezone(zone), form)


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("(PDH-CSV 4.0) (Eastern Daylight Time)(240)", east(-4)),
        ("(PDH-TSV 4.0) (India Standard Time)(-330)", east(5.5)),
        ("(PDH-CSV 4.0) (Coordinated Universal Time)(0)", UTC),
        ("Time (CET)", east(1)),
        ("time_utc", UTC),
        ("Date Time GMT-04:00", east(-4)),
        ("Timestamp (UTC+5:30)", east(5.5)),
        ("time [America/New_York]", ZoneInfo("America/New_York")),
        ("est. time", TOKYO),
        ("time-1", TOKYO),
    ],
)
def test_the_header_s_zone_wins_over_the_flag(read, name, zone):
    assert read(table(name=name, time=local(zone, "%m/%d/%Y %H:%M:%S.000")), zone=TOKYO) == CLEAN


def test_perfmon_has_the_month_first(read):
    text = '"(PDH-CSV 4.0) (GMT Standard Time)(0)","\\\\PC\\cpu"\n"03/01/2026 00:00:00.000"," "\n'
    assert read(text + '"03/01/2026 03:00:00.000","1.5"\n').times == CLEAN.times[:2]


@pytest.mark.parametrize(("name", "zone"), [("EDT", east(-4)), ("UTC", UTC), ("-03", east(-3)), ("CST", TOKYO)])
def test_vmstat_s_zone_is_applied(read, name, zone):
    header = (
        "procs -----------memory---------- ---swap-- -----timestamp-----\n"
        f" r  b   swpd   free   buff  cache   si   so                 {name}\n"
    )
    rows = [f" 1  0      0 {9000 + at}   2680 193436    0    0 {local(zone)(time)}\n" for at, time in enumerate(TIMES)]
    series = read("".join(header * (at % 21 == 0) + row for at, row in enumerate(rows)), zone=TOKYO)
    assert (series.times, series.columns["free"]) == (CLEAN.times, [*range(9000, 9120)])
    assert ("the zone CST is ambiguous or unknown, so its times are read as Asia/Tokyo" in read.told) == (name == "CST")


NAIVE = [local(BERLIN)(time) for time in TIMES]
FILES = {
    "local": table(time=local(BERLIN)),
    "local, spelled": table(time=local(BERLIN, "%d.%m.%Y %H:%M")),
    "with a Z": table(),
    "with UTC": table(time=local(UTC, "%d %b %Y %H:%M UTC")),
    "compact, with a Z": table(time=local(UTC, "%Y%m%dT%H%M%SZ")),
    "epoch": table(time=lambda moment: f"{moment.timestamp()}"),
    "JSON": lines({"time": time, **record} for time, record in zip(NAIVE, RECORDS, strict=True)),
    "messages": lines({"time": time, "values": record} for time, record in zip(NAIVE, RECORDS, strict=True)),
    "times": json.dumps({"columns": [*RECORDS[0]], "rows": [[*r.values()] for r in RECORDS], "times": NAIVE}),
    "Parquet with a zone": FRAME.to_parquet(),
    "Parquet with none": FRAME.tz_convert(BERLIN).tz_localize(None).to_parquet(),
}


@pytest.mark.parametrize("variant", FILES)
def test_only_times_that_name_no_zone_take_the_flag_s(read, variant):
    assert read(FILES[variant], zone=BERLIN) == CLEAN


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step", ["5min", "1h"])
@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24"])
def test_time_runs_on_when_the_clocks_change(read, day, step, order):
    times = pd.date_range(day, periods=600, freq=step, tz=UTC, unit="ns")
    text = "time,a\n" + "".join(f"{local(BERLIN)(time)},1\n" for time in times[::order])
    assert read(text, zone=BERLIN).times == times.asi8.tolist()


@pytest.mark.parametrize("scale", [1, 1e3, 1e6, 1e9])
def test_epoch_numbers_in_bulk_are_read_as_one_by_one(read, scale):
    stamps = (datetime(2026, 3, 1, tzinfo=UTC).timestamp() + np.random.default_rng(0).random(500).cumsum()) * scale
    got = read(npy(np.rec.fromarrays([stamps, stamps % 7], names=["time", "a"]))).times
    assert got == pytest.approx([parse_time(stamp) for stamp in stamps.tolist()], abs=1000, rel=0)
