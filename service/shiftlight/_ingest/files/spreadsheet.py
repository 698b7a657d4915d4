"""Excel's .xlsx, through the optional openpyxl. A sheet becomes the lines of a table, and is read as any other."""

import tempfile
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any

from shiftlight._errors import InputError, SettingsError
from shiftlight._ingest.files.source import CHUNK_BYTES, Source

MAGIC = b"PK\x03\x04"
#: A sheet with fewer is more likely a cover or a legend.
_FEWEST_ROWS = 16


def lines(source: Source, chunks: Iterator[bytes], sheet: str | None) -> Iterator[list[str]]:
    """A line for each of the sheet's rows, with tabs between the cells."""
    with tempfile.TemporaryFile() as spool:  # the index is at the end, which a pipe cannot seek
        spool.writelines(chunks)
        try:
            yield from _batches(_chosen(source, _workbook(spool), sheet))
        except (InputError, SettingsError):
            raise
        except Exception as error:  # zip, XML and openpyxl each fail in many ways
            raise InputError(
                f"this zip archive is no .xlsx workbook, or is damaged ({str(error)[:100]}); save it as CSV or .npy"
            ) from None


def _workbook(file: IO[bytes]) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading .xlsx needs the extra: pip install 'shiftlight[xlsx]'") from None
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not needed
        return openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)


def _chosen(source: Source, workbook: Any, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    if name is not None and name not in sheets:
        raise SettingsError(f"--sheet is {name!r}, which is no sheet; there are {', '.join(sheets)}")
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs write a wrong size
    if name is None:
        sizes = {title: _size(sheet) for title, sheet in sheets.items() if sheet.sheet_state == "visible"}
        name = max(sizes, key=sizes.__getitem__)
        if others := [title for title, size in sizes.items() if size == _FEWEST_ROWS and title != name]:
            source.warn(f"only the sheet {name} is read; for {', '.join(others)}, give --sheet")
    source.tell(f"a workbook; the sheet {name}")
    return sheets[name]


def _size(sheet: Any) -> int:
    """Its rows that hold something, up to _FEWEST_ROWS."""
    filled = (row for row in sheet.iter_rows(values_only=True) if any(cell is not None for cell in row))
    return len(list(islice(filled, _FEWEST_ROWS)))


def _batches(sheet: Any) -> Iterator[list[str]]:
    batch: list[str] = []
    size = width = 0
    for row in sheet.iter_rows():
        # A row ends at its last cell that holds something, so shorter ones are filled up.
        texts = "\t".join(map(_text, row)).rstrip("\t").split("\t")
        width = max(width, len(texts))
        batch.append("\t".join(texts) + "\t" * (width - len(texts)))
        if (size := size + len(batch[-1]) + 1) > CHUNK_BYTES:
            yield batch
            batch, size = [], 0
    yield batch


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        return str(value.date())  # its time of day may stand in the next column
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, str):
        text = " ".join(value.split())
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    return "" if value is None else str(value)
