"""How a table is laid out, judged by its first lines: the delimiter, the header and what each column holds."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from shiftlight._errors import InputError
from shiftlight._ingest.files import cells, dates, units
from shiftlight._ingest.files.block import distinct
from shiftlight._ingest.files.options import FileOptions

#: A line's number and its cells.
Record = tuple[int, list[str]]
#: A stamp is a date, a time of day or a boolean: no number, but no column's name either.
Kind = Literal["missing", "number", "stamp", "text"]
Ending = Literal["", "%", "unit"]

WHITESPACE = " "
_ONE_COLUMN = "\x1f"
_NAMED = {"tab": "\t", r"\t": "\t", "space": WHITESPACE}
_SAID = {",": "commas", ";": "semicolons", "\t": "tabs", WHITESPACE: "whitespace"}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;]*')
_SAMPLED_CELLS = 100
_SAMPLED_ROWS = 25


@dataclass(frozen=True, slots=True)
class Layout:
    delimiter: str
    #: None without a header.
    names: tuple[str, ...] | None
    kinds: list[Kind]
    header_line: int
    #: The title, the header and the units: whatever stands above the rows.
    above: list[Record]

    def __str__(self) -> str:
        parted = f"cells parted by {_SAID.get(self.delimiter, repr(self.delimiter))}"
        header = f"header on line {self.header_line}" if self.names else "no header"
        return f"a table, {'one column' if self.delimiter == _ONE_COLUMN else parted}, {header}"


def records(lines: Iterable[str | None], delimiter: str) -> Iterator[Record | None]:
    """The lines that are not blank, split into cells. A None among the lines is passed on."""
    pending, number = iter(lines), 0

    def continued(line: str, start: int) -> Iterator[str]:
        nonlocal number
        yield line.strip().replace("\t", " ") + "\n" if delimiter == WHITESPACE else line + "\n"
        for more in pending:
            if more is not None:
                number += 1
                yield more + "\n"
        raise csv.Error

    for line in pending:
        if line is None:
            yield None
            continue
        start = number = number + 1
        if '"' not in line or line.startswith("# "):
            row = line.split(None if delimiter == WHITESPACE else delimiter)
        else:
            try:
                row = next(csv.reader(continued(line, start), delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                raise InputError(f"line {start}: a quote opens and is not closed") from None
        if any(map(str.strip, row)):
            yield start, row


def kind(cell: str) -> Kind:
    if cells.is_missing(cell):
        return "missing"
    if cells.number(cell) is not None or units.is_quantity(cell):
        return "number"
    return "stamp" if cells.is_boolean(cell) or dates.is_date(cell) or dates.is_clock(cell) else "text"


def _ending(cell: str) -> Ending:
    return "%" if cell.rstrip().endswith("%") else "unit" if units.is_quantity(cell) else ""


def recognise(head: list[str], options: FileOptions) -> Layout:
    if not head:
        raise InputError("the file is empty")
    delimiter = _NAMED.get(options.delimiter or "", options.delimiter) or _delimiter(head)
    table = _sample(head, delimiter)
    if not table:
        list(records(head, delimiter))  # raises if a quote is the cause
        raise InputError("there are no rows")
    body = [row for _, row in table[len(table) // 2 :]]
    width = _usual_width(body)
    sample = [row for row in body if len(row) == width][-_SAMPLED_ROWS:]
    valued = [at for at in range(min(width, _SAMPLED_CELLS)) if _column_kind(sample, at) in ("number", "stamp")]
    endings = {at: {_ending(row[at]) for row in sample} for at in valued}
    header, start = _header(table, _Shape(delimiter, sample[-1], valued, endings), options.header_line)
    rows = [row for _, row in table[start:] if not row[0].startswith("# ")]
    names = None if header is None else _names(head[header[0] - 1], header[1], sample[0], delimiter)
    rows = rows[:: max(1, len(rows) // _SAMPLED_ROWS)]
    kinds = [_column_kind(rows, at) for at in range(max(width, len(names or ())))]
    if names is not None:
        names += [""] * (len(kinds) - len(names))
        while len(names) > 1 and not names[-1] and kinds[-1] == "missing":  # a delimiter ends each line
            del names[-1], kinds[-1]
    return Layout(delimiter, distinct(names) if names else None, kinds, header[0] if header else 0, table[:start])


def _sample(head: list[str], delimiter: str) -> list[Record]:
    table = []
    try:
        for record in filter(None, records(head, delimiter)):
            table.append(record)
    except InputError:
        pass  # the head may end inside a quoted cell; a quote that is never closed is met again later
    return table


def _usual_width(rows: Sequence[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _delimiter(head: list[str]) -> str:
    if hint := _EXCEL_HINT.fullmatch(head[0]):
        return hint[1].replace('"', ",")
    lower = [line for line in head[len(head) // 2 :] if line]
    if "," not in head[0] and any(map(units.is_quantity, lower)) and all(kind(line) != "text" for line in lower):
        return _ONE_COLUMN  # and the space stands before a unit
    merits = {}
    for delimiter in ("\t", ";", ",", "|", WHITESPACE):
        table = [row for _, row in _sample(head, delimiter)]
        body = table[len(table) // 2 :][-_SAMPLED_ROWS:]
        if not body or ((width := _usual_width(body)) == 1 and delimiter != WHITESPACE):
            continue
        if delimiter == "," and width == 2 and _has_decimal_commas(table):
            return _ONE_COLUMN
        # Tabs and semicolons seldom stand in every row by chance, unlike commas and spaces.
        weight = 2 if delimiter in "\t;" else 1
        merits[_ONE_COLUMN if width == 1 else delimiter] = weight * _merit(table[: len(table) // 2 + 1], body, width)
    return max(merits, key=merits.__getitem__, default=",")


def _merit(top: list[list[str]], body: list[list[str]], width: int) -> float:
    """High if the rows are as long as each other and as a header, and their cells are values."""
    even = [row for row in body if len(row) == width]
    values = [kind(cell) != "text" for row in even for cell in row[:_SAMPLED_CELLS]]
    longest = max(map(len, body))
    headed = width > 1 and any(values) and any(len(row) == longest and _is_names(row) for row in top)
    return (2 if headed else (len(even) / len(body)) ** 2) * (0.1 + sum(values) / len(values))


def _is_names(row: list[str]) -> bool:
    """Distinct words, give or take an empty cell at either end."""
    names = row[:_SAMPLED_CELLS]
    names = names[not names[0].strip() : len(names) - (not names[-1].strip())]
    return (
        2 * len(names) >= len(row[:_SAMPLED_CELLS])
        and len(set(names)) == len(names)
        and all(kind(name) == "text" for name in names)
    )


def _has_decimal_commas(table: list[list[str]]) -> bool:
    """One name above lines such as 12,5."""
    return len(table[0]) == 1 and all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row)) for row in table[1:])


def _column_kind(rows: Sequence[list[str]], at: int) -> Kind:
    try:
        for row in rows:
            float(row[at])
    except (ValueError, IndexError):
        counts = Counter(kind(row[at]) for row in rows if at < len(row))
        order: tuple[Kind, ...] = ("number", "stamp", "text")
        return commonest if counts[commonest := max(order, key=counts.__getitem__)] else "missing"
    return "number" if rows else "missing"


@dataclass(frozen=True, slots=True)
class _Shape:
    """What the rows further down look like, to tell them from what stands above them."""

    delimiter: str
    typical: list[str]
    #: The columns that hold numbers or stamps.
    valued: list[int]
    #: How their cells end. Above cells that end otherwise, 99% and 5m are names.
    endings: dict[int, set[Ending]]

    def count(self, row: list[str], *kinds: Kind) -> int:
        return sum(self._kind(row[at], at) in kinds for at in self.valued if at < len(row))

    def _kind(self, cell: str, at: int) -> Kind:
        return "text" if (ending := _ending(cell)) and ending not in self.endings[at] else kind(cell)

    def is_row(self, row: list[str]) -> bool:
        whole = 2 * len(row) > len(self.typical) and not row[0].startswith("# ") and row[0] != "#"
        return whole and self.count(row, "number", "stamp") > self.count(row, "text")

    def is_heading(self, row: list[str]) -> bool:
        fits = _fits(row, self.typical) if self.delimiter == WHITESPACE else len(row) >= len(self.typical) - 1
        return fits and self.count(row, "text") > self.count(row, "number", "stamp")

    def is_units(self, row: list[str]) -> bool:
        return not self.count(row, "number", "stamp") and bool(self.count(row, "text") or "-" in row)

    def merit(self, heading: list[str]) -> float:
        """Names are distinct, while a title leaves gaps, and units and group names repeat."""
        return min(len(self.typical), len({*map(str.strip, heading)} - {""})) - 1.5 * heading[0].startswith("#")


def _header(table: list[Record], shape: _Shape, line: int | None) -> tuple[Record | None, int]:
    """The header, and the position in `table` of the first row."""
    rows, width = [row for _, row in table], len(shape.typical)
    if line:
        at = next((at for at, (number, _) in enumerate(table) if number == line), None)
        if at is None:
            raise InputError(f"--header-line is {line}, but that line is blank or too far down")
        return table[at], at + 1
    first = next((at for at, row in enumerate(rows) if shape.is_row(row)), 0)
    if line == 0:
        return None, first
    if not shape.valued:
        at = next(at for at, row in enumerate(rows) if len(row) >= width)
        return table[at], at + 1
    steady = next((at for at in range(first, len(rows)) if all(map(shape.is_row, rows[at : at + 3]))), len(rows))
    if headings := [at for at in range(steady) if shape.is_heading(rows[at])]:
        above_gap = {at for at in headings if at + 1 < len(table) and table[at + 1][0] > table[at][0] + 1}
        best = max(headings[:: -1 if width == 1 else 1], key=lambda at: (shape.merit(rows[at]), at not in above_gap))
        return table[best], next((at for at in range(best + 1, steady) if not shape.is_units(rows[at])), steady)
    for at in range(steady, len(rows) // 2):  # export details can pass for rows
        if width > 1 and len(rows[at]) == width and _is_names(rows[at]):
            return table[at], at + 1
    return (table[first], first + 1) if _is_numbered_header(rows[first], shape.valued) else (None, first)


def _fits(names: list[str], row: list[str]) -> bool:
    """Whether these words can name a whitespace table's columns, or are a title."""
    count, width = len(names) - (names[0] == "#"), len(row)
    return count == width or (count == width - 1 and count > 1 and (_clock_at(row) is not None or row[0].isdigit()))


def _clock_at(row: list[str]) -> int | None:
    return next((at for at in range(1, len(row)) if dates.is_clock(row[at]) and dates.is_date(row[at - 1])), None)


def _is_numbered_header(row: list[str], valued: list[int]) -> bool:
    """pandas's 0,1,2 or a spectrum's time,400,410."""
    numbers = [cell.strip() for cell in (row if row[0].strip() else row[1:])]
    counted = len(numbers) > 2 and numbers == [str(at) for at in range(len(numbers))]
    return counted or (0 in valued and kind(row[0]) == "text" and not any(map(str.isdigit, row[0])))


def _names(line: str, header: list[str], row: list[str], delimiter: str) -> list[str]:
    names = [cells.tidy(name) for name in header]
    if line.startswith("#") and (names[0] != "#" or delimiter == WHITESPACE):  # as numpy.savetxt writes it
        names = names[1:] if names[0] == "#" else [names[0].lstrip("# "), *names[1:]]
    if len(names) == len(row) - 1 and row[-1].strip():
        # One name for a date and a time that a space parts, or none for the row numbers of R and pandas.
        at = _clock_at(row) if delimiter == WHITESPACE else None
        if at is not None or row[0].strip().isdigit():
            names.insert(at or 0, "time of day" if at else "")
    return names
