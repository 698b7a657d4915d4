"""InfluxDB's annotated CSV: tables one after another, each with a header of its own."""

import re
from collections.abc import Iterator
from itertools import chain

from shiftlight._errors import InputError
from shiftlight._ingest.files import cells
from shiftlight._ingest.files.exports.points import Points, Series
from shiftlight._ingest.files.layout import records
from shiftlight._ingest.files.source import Source
from shiftlight._ingest.times import parse_time

#: A header, with the delimiter that it uses.
_HEADER = re.compile(r'^(?:""|)[,;\t]? *"?result"? *([,;\t]) *"?table"? *\1.*\b_(?:time|stop)\b', re.MULTILINE)
_OWN_COLUMNS = frozenset({"", "result", "table", "_start", "_stop", "_time", "_field", "_measurement"})


def delimiter_of(start: str) -> str | None:
    """None if the text is not of this format."""
    return found[1] if (found := _HEADER.search("\n".join(start.split("\n", 20)[:20]))) else None


def read(source: Source, batches: Iterator[list[str]], delimiter: str, stream_by: tuple[str, ...]) -> Iterator[Points]:
    lines = chain(chain.from_iterable([*batch, None] for batch in batches), [None])
    annotations: dict[str, list[str]] = {}
    table, points = None, Points()
    for record in records(lines, delimiter):
        if record is None:
            yield points
            points = Points()
            continue
        number, row = record
        if " " in (whole := "".join(row)) or not whole.isascii():
            row = [cells.tidy(cell) for cell in row]
        try:
            if row[0].startswith("#"):
                annotations[row[0]] = row
            elif "table" in row[1:3] or row[1:3] == ["error", "reference"]:
                table, annotations = _Table(row, annotations, stream_by), {}
            elif table and len(row) >= table.width and not any(row[table.width :]):
                table.add(row, points)
            else:
                source.warn("skipped a line that is no row", f"line {number}", delimiter.join(row))
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None


class _Table:
    def __init__(self, header: list[str], annotations: dict[str, list[str]], stream_by: tuple[str, ...]) -> None:
        while len(header) > 1 and not header[-1]:  # a spreadsheet fills narrow tables up to the widest
            header.pop()
        self.width, self._stream_by = len(header), stream_by or ("host",)
        self._at = {name: at for at, name in enumerate(header)}
        self._others = [name for name in self._at if name not in _OWN_COLUMNS]
        self._grouped = {
            name for name, cell in zip(header, annotations.get("#group", ()), strict=False) if cell.lower() == "true"
        }
        self._fields: list[str] = []
        self._keys: list[str] = []
        self._series: dict[tuple[str, ...], list[Series]] = {}

    def add(self, row: list[str], points: Points) -> None:
        at = self._at
        if "error" in at and "table" not in at:
            raise InputError(f"InfluxDB ended the export with an error: {row[at['error']][:300]}")
        if (stamp := at.get("_time", at.get("_stop"))) is None:
            raise InputError("this table has no column _time")
        if not self._keys:
            self._sort_columns(row)
        if (every := self._series.get(key := tuple([row[at[name]] for name in self._keys if name in at]))) is None:
            every = self._series[key] = self._series_of({name: row[at[name]] for name in self._keys if name in at})
        time = parse_time(row[stamp])
        for series, field in zip(every, self._fields, strict=True):
            points.add(series, time, row[at[field]])

    def _sort_columns(self, first: list[str]) -> None:
        """After Flux's pivot(), each field has a column. The tags are those that the table is grouped by."""
        if "_value" in self._at:
            self._fields = ["_value"]
        elif self._grouped:
            self._fields = [name for name in self._others if name not in self._grouped]
        else:
            self._fields = [name for name in self._others if not first[self._at[name]][:1].isalpha()]
        self._keys = ["_measurement", "_field", *(name for name in self._others if name not in self._fields)]

    def _series_of(self, keys: dict[str, str]) -> list[Series]:
        measurement, field = keys.pop("_measurement", ""), keys.pop("_field", "")
        stream = "/".join(filter(None, (keys.pop(name, "") for name in self._stream_by)))
        tags = tuple((name, value) for name, value in keys.items() if value)
        fields = [field or "_value" if name == "_value" else name for name in self._fields]
        if stream and measurement:  # as the live feed names it
            return [Series(measurement, tags, each, stream, "tagged") for each in fields]
        return [Series(each, (("measurement", measurement), *tags), stream=stream) for each in fields]
