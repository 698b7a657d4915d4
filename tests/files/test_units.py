"""Numbers with units are numbers, on one scale in a column."""

import json

import pandas as pd
import pytest

from tests.files.reading import CLEAN, TIMES

COLUMNS = [
    ({"1.27 GiB": 1.27 * 2**30, "980 MiB": 980 * 2**20, "0 B": 0, "1.5kB": 1500, "12": 12}, "By"),
    ({"12.3 ms": 0.0123, "1.2 s": 1.2, "850 µs": 0.00085, "2 mins": 120, "1m30.5s": 90.5, "2m": 120}, "s"),
    ({"250 W": 250, "1.2 kW": 1200, "-3 mW": -0.003, "2 MW": 2e6}, "W"),
    ({"1.5 MB/s": 1.5e6, "12 KiB/s": 12288, "3 kBps": 3000}, "By/s"),
    ({"940 Mbps": 9.4e8, "1.1 Gb/s": 1.1e9, "5 Mbit/s": 5e6}, "bit/s"),
    ({"980": 980, "1.2 K": 1200, "3.5 Mil": 3.5e6, "7k": 7000}, None),
    ({"250m": 0.25, "2": 2, "1500m": 1.5}, None),
    ({"512Mi": 2**29, "2Gi": 2**31}, None),
    ({"12 m": 12, "1.5 km": 1500, "3m": 3}, "m"),
    ({"21.5 °C": 21.5, "-3°C": -3, "4\u00a0℃": 4}, "°C"),
    ({f"{at}.5 m³/h": at + 0.5 for at in range(5)}, "m³/h"),
    ({"12 req/s": 12, "1.2 kreq/s": 1200, "1.5K req/s": 1500}, "req/s"),
]


@pytest.mark.parametrize("form", ["csv", "alone", "german", "json", "parquet"])
@pytest.mark.parametrize(("cells", "unit"), COLUMNS)
def test_a_column_is_in_its_base_unit(read, cells, unit, form):
    if (form, unit) == ("alone", "m³/h"):
        form = "csv"  # alone, an unknown unit is a second column
    frame = pd.DataFrame({"a": [*cells] * 5, "b": 0.5})
    content = {
        "csv": lambda: frame.to_csv(index=False),
        "alone": lambda: frame[["a"]].to_csv(index=False),
        "german": lambda: frame.to_csv(index=False, sep=";").replace(".", ",").replace("30,5s", "30.5s"),
        "json": lambda: "\n".join(map(json.dumps, frame.to_dict("records"))),
        "parquet": frame.to_parquet,
    }[form]()
    series = read(content)
    assert series.columns["a"] == pytest.approx([*cells.values()] * 5)
    assert series.units.get("a") == unit


def test_another_kind_of_unit_is_missing_and_told(read):
    assert read("a,b\n" + "2 kB,1\n" * 9 + "3 ms,1\n").columns["a"] == [2000] * 9 + [None]
    assert "line 11, column a: a number in another kind of unit" in read.told


def test_text_that_starts_with_a_number_stays_text(read):
    cells = ["200 OK", "5xx", "1080p60", "3 of 4", "1st"]
    assert read("a,b\n" + "".join(f"{cell},1\n" for cell in cells)).columns["a"] == cells


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("names", [["50%", "99.9%", "100%"], ["1m", "5m", "15m"], ["rps", "50%", "66%", "75%", "80%"]])
@pytest.mark.parametrize("timed", [True, False])
def test_a_header_of_percentages_or_spans_is_a_header(read, names, delimiter, timed):
    frame = pd.DataFrame({name: [None, None, *range(at, at + 118)] for at, name in enumerate(names)})
    frame[names[0]] = 1.5
    frame.index = pd.Index([int(time.timestamp()) for time in TIMES], name="Timestamp")
    series = read(frame.to_csv(sep=delimiter, index=timed, na_rep="N/A"))
    assert list(series.columns) == names
    assert (len(series.columns[names[0]]), series.times) == (120, CLEAN.times * timed)


def test_percentages_above_other_units_are_a_header(read):
    assert read("Name,50%,99%\n" + "x,5 ms,9 ms\n" * 4).columns["99%"] == [0.009] * 4


def test_a_first_row_of_percentages_is_a_row(read):
    assert read("50%,60%\n51%,61%\n52%,62%\n").columns == {"0": [50, 51, 52], "1": [60, 61, 62]}
