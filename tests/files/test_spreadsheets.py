import io
import sys
import zipfile

import openpyxl
import pytest

from shiftlight._errors import InputError, SettingsError
from tests.files.reading import CLEAN, COLUMNS, TIMES

HEADER = ["time", *COLUMNS]
ROWS = [
    [time.replace(tzinfo=None), *row, ok == "true"] for time, *row, ok in zip(TIMES, *COLUMNS.values(), strict=True)
]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


SAME = {
    "plain": {"Data": [HEADER, *ROWS]},
    "a title and totals": {"Data": [['Pump 7, 5" pipe'], [], HEADER, *ROWS, [], ["Total", 1, 2, 3]]},
    "a cover first": {"Empty": [], "Cover": [["Report"], ["March", 2026]], "Data": [HEADER, *ROWS]},
    "a wrapped header": {"Data": [[name.replace(" ", "\n") for name in HEADER], *ROWS]},
    "day and time apart": {"Data": [["day", *HEADER], *([at.date(), at.time(), *row] for at, *row in ROWS)]},
    "errors": {"Data": [HEADER, *(["#N/A" if cell is None else cell for cell in row] for row in ROWS)]},
    "newest first": {"Data": [HEADER, *ROWS[::-1]]},
    "a margin": {"Data": [[], *([None, *row] for row in [HEADER, *ROWS])]},
}


@pytest.mark.parametrize("variant", SAME)
def test_a_workbook_reads_as_the_clean_table(read, variant):
    series = read(workbook(**SAME[variant]))
    series.columns.pop("0", None)
    assert series == CLEAN


def test_other_sheets_are_named_and_can_be_chosen(read):
    content = workbook(North=[["a"], *[[1.234]] * 20], South=[HEADER, *ROWS])
    assert read(content).columns == {"a": [1.234] * 20}
    assert "for South, give --sheet" in read.told
    assert read(content, sheet="South") == CLEAN
    with pytest.raises(SettingsError, match="there are North, South"):
        read(content, sheet="West")


def test_another_archive_is_refused_and_the_extra_is_named(read, monkeypatch):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "1,2")
    with pytest.raises(InputError, match=r"no \.xlsx workbook"):
        read(file.getvalue())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"shiftlight\[xlsx\]"):
        read(file.getvalue())
