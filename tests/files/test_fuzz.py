"""Damaged files are read or refused, never anything else. SHIFTLIGHT_TEST_FUZZ sets the inputs for each format."""

import csv
import gzip
import io
import json
import os
import random
from contextlib import suppress

import numpy as np
import pytest

from shiftlight._errors import InputError, SettingsError
from shiftlight._ingest.files import source
from tests.files.reading import table
from tests.files.test_exports import EXPORTS, ORDERS, PROMETHEUS
from tests.files.test_formats import ARRAY, FLAT, FRAME, POINTS, lines, npy
from tests.files.test_spreadsheets import workbook

INPUTS = int(os.environ.get("SHIFTLIGHT_TEST_FUZZ", "150"))
FEW = ORDERS["by time"][:9]
SEEDS = {
    "csv": table()[:700].encode(),
    "semicolons": ("Title\n" + table(";", time=lambda at: f"{at:%d/%m/%y;%H:%M}", name="d;t").replace(".", ","))[
        :700
    ].encode(),
    "whitespace": b"# ts a b\n" + b"".join(b"%d  1.5e0  -2\n" % (1767225600 - at) for at in range(20)),
    "utf-16": table("\t")[:400].encode("utf-16"),
    "json lines": lines(FLAT[:5]).encode(),
    "json array": json.dumps([{"stream": "a", "values": [1, 2]}, *FLAT[:3], [1, None]], indent=1).encode(),
    "line protocol": POINTS[:500].encode(),
    "npy": npy(ARRAY[:9]),
    "npy by column": npy(np.asfortranarray(ARRAY[:9])),
    "npy of records": npy(np.array([("2026-03-01", 1, "a")] * 3, [("t", "M8[s]"), ("a", "f4"), ("b", "U2")])),
    "parquet": FRAME[:9].to_parquet(compression=None),
    **{kind: EXPORTS[kind](FEW).encode() for kind in ("long", "Flux", "Home Assistant", "CloudWatch's metric data")},
    **{kind: PROMETHEUS[kind](FEW).encode() for kind in ("query_range", "OpenMetrics", "CSV")},
    "k6 lines": lines([{"type": "Point", "metric": "a", "data": {"time": FLAT[0]["time"], "value": 1}}] * 3).encode(),
    "units": b"a;b\n" + b"1,5 GiB;1m30s\n250m;3 kW\n" * 5,
    "xlsx": workbook(Data=[["a", "b"], [1, 2]]),
    "gzip": gzip.compress(table()[:700].encode(), mtime=0),
}
PIECES = [bytes([byte]) for byte in b'\0\n\r\t ",;#[]{}:=\\.-09\xff'] + [
    word.encode() for word in ("1e999", "9" * 30, "NaN", "sep=", "1,234", "stream", "time", "²", "٣", "\\ud800", "\n\n")
]
OPTIONS = [{}] * 6 + [{"header_line": 2}, {"delimiter": "space"}, {"stream_column": "ok"}, {"time_column": "depth"}]


def damaged(seed, rng):
    data = bytearray(seed)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at = rng.randrange(min(len(data), rng.choice([130, 10**6])) + 1)
        match rng.randrange(6):
            case 0:
                data[at : at + 1] = rng.randbytes(1)
            case 1:
                data[at : at + len(piece)] = (piece := rng.choice(PIECES))
            case 2:
                data[at:at] = rng.choice(PIECES) * rng.choice([1, 1, 3, 300])
            case 3:
                del data[at : at + rng.choice([1, 5, 60])]
            case 4:
                data[at:at] = data[rng.randrange(len(data) + 1) :][:40]
            case 5:
                del data[at * rng.choice([1, 5, 20]) :]
    return bytes(data)


@pytest.mark.timeout(max(120, INPUTS // 10))
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SEEDS)
def test_damage_is_read_or_refused(read, monkeypatch, kind):
    rng, taken = random.Random(kind), 0
    for _ in range(INPUTS):
        monkeypatch.setattr(source, "CHUNK_BYTES", rng.choice([150, 2**20]))
        with suppress(InputError, SettingsError):
            read(damaged(SEEDS[kind], rng), **rng.choice(OPTIONS))
            taken += 1
    assert 0 < taken < INPUTS


MAKERS = [
    lambda rng: rng.randrange(3),
    lambda rng: rng.randrange(1000),
    lambda rng: round(rng.gauss(0, 50), rng.choice([1, 2, 4])),
    lambda rng: rng.choice([None, rng.random()]),
    lambda rng: rng.choice(["up", "down", "in part", "a, b; c"]),
]


@pytest.mark.timeout(max(120, INPUTS // 10))
def test_a_random_table_reads_back_as_it_was_written(read):
    rng = random.Random(0)
    for _ in range(2 * INPUTS):
        makers = rng.sample(
            [rng.choice(MAKERS[:3]), *rng.choices(MAKERS, k=(more := rng.choice([1, 1, 2, 5])))], more + 1
        )
        rows = [[make(rng) for make in makers] for _ in range(rng.choice([20, 60]))]
        names = rng.sample(["cpu", "rx bytes", "depth (m)", "flow, in", "p99", "x"], len(makers))
        delimiter, headed = rng.choice(",;\t "), rng.random() < 0.7
        mark, missing = rng.choice(".,") if delimiter in ";\t" else ".", "NA" if delimiter == " " else ""
        text = io.StringIO()
        text.write(rng.choice(["", "", "Readings from the north pump, as of last week\n\n"]) * headed)
        cells = [[missing if v is None else str(v).replace(".", mark) for v in row] for row in rows]
        csv.writer(text, delimiter=delimiter).writerows([names] * headed + cells)
        expected = dict(zip(names if headed else "012345", map(list, zip(*rows, strict=True)), strict=False))
        assert read(text.getvalue()).columns == expected, text.getvalue()[:150]
