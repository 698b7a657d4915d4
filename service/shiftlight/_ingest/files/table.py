"""CSV, TSV and whitespace tables."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np
import orjson
from numpy.typing import NDArray

from shiftlight._errors import InputError
from shiftlight._ingest.files import cells, units
from shiftlight._ingest.files.block import Block
from shiftlight._ingest.files.exports.long import mixed_column
from shiftlight._ingest.files.layout import WHITESPACE, Layout, Record, kind, recognise, records
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.files.source import Source, quoted
from shiftlight._limits import Limits
from shiftlight._rows import Rows

Lines = Iterator[list[str]]

_FEWEST_HEAD_LINES, _MOST_HEAD_LINES = 16, 200
_TOTALS = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|min|max|count):?", re.IGNORECASE)
_AS_JSON = bytes.maketrans(b",|", b".,")
_MARK = re.compile("[.,]")
_MARKS = {"auto": None, "point": ".", "comma": ","}


def read(
    source: Source, batches: Lines, again: Callable[[], Lines], options: FileOptions, limits: Limits
) -> Iterator[Block]:
    """A block for each batch of lines. `again` reads the file anew, or gives nothing for a pipe."""
    head: list[str] = []
    for batch in batches:
        head += batch
        if sum(map(bool, head)) >= _FEWEST_HEAD_LINES + (options.header_line or 0) or len(head) > 100_000:
            break
    layout = recognise(head[: _MOST_HEAD_LINES + (options.header_line or 0)], options)
    limits.check("max_columns", len(layout.kinds))
    source.tell(str(layout))
    for number, row in layout.above:
        if number != layout.header_line:
            source.warn("skipped above the rows (see --header-line)", f"line {number}", layout.delimiter.join(row))
    table = _Table(source, layout, options, lambda: filter(None, _body(again(), layout)))
    gathered: list[Record] = []
    for record in _body(chain([head], batches), layout):
        if record is not None:
            gathered += [record] * table.fits(*record)
        if gathered and (record is None or len(gathered) * len(layout.kinds) > 2**20):
            yield table.block(gathered)
            gathered = []


def _body(batches: Iterable[list[str]], layout: Layout) -> Iterator[Record | None]:
    """The records below the header, with None where the input may pause."""
    last = layout.above[-1][0] if layout.above else 0
    lines = chain(chain.from_iterable([*batch, None] for batch in batches), [None])
    return (record for record in records(lines, layout.delimiter) if record is None or record[0] > last)


class _Table:
    """Turns records into rows. A column holds numbers or text; one that has had no value yet is undecided."""

    def __init__(
        self, source: Source, layout: Layout, options: FileOptions, whole: Callable[[], Iterator[Record]]
    ) -> None:
        self._source, self._layout, self._whole = source, layout, whole
        self._width, self._mark = len(layout.kinds), _MARKS[options.decimal]
        self._names = layout.names or tuple(map(str, range(self._width)))
        self._textual = {at for at, held in enumerate(layout.kinds) if held in ("text", "stamp")}
        self._textual |= {at for at, name in enumerate(self._names) if name == options.stream_column}  # keeps 007
        #: A long table's column of values, in which each cell may be a number, have any unit, or be text.
        self._mixed = self._names.index(name) if (name := mixed_column(self._names)) else None
        self._textual.discard(self._mixed)
        self._undecided = {
            at for at, held in enumerate(layout.kinds) if held == "missing" and at != self._mixed
        } - self._textual
        #: The base unit of each column in which a unit has been seen.
        self._bases: dict[int, str] = {}
        self._headings = {tuple(row) for _, row in layout.above if kind(row[-1]) != "number" or row[0].isalpha()}
        self._heading_starts = {row[0] for row in self._headings}

    def fits(self, number: int, row: list[str]) -> bool:
        """Whether the record is a row; if so it is cut or padded to the table's width."""
        first, width = row[0], self._width
        if first in self._heading_starts and tuple(row) in self._headings:
            return self._skip("skipped a repeat of the header", number, row)
        if (
            first == "#"
            or first.startswith("# ")
            or (len(row) != width and not self._is_point(row) and _is_remark(row, width))
        ):
            return self._skip("skipped a line that is no row", number, row)
        if first[:1].isalpha() and self._layout.kinds[0] != "text" and _TOTALS.fullmatch(first.strip()):
            return self._skip("skipped a row of totals", number, row)
        if len(row) != width:
            if any(map(str.strip, row[width:])) or self._layout.delimiter == WHITESPACE:
                raise InputError(
                    f"line {number} has {len(row)} cells where the table has {width}; "
                    "mend that line, or give --delimiter or --header-line"
                )
            if len(row) < width and self._layout.kinds[len(row)] != "missing" and not self._is_point(row):
                self._skip("a short row; its last cells are read as missing", number, row)
            row[:] = row[:width] + [""] * (width - len(row))
        return True

    def _is_point(self, row: list[str]) -> bool:
        """In a long table, only some series may have the last columns."""
        return self._mixed is not None and max(self._mixed, 2) < len(row) and not row[0].startswith("#")

    def _skip(self, what: str, number: int, row: list[str]) -> bool:
        self._source.warn(what, f"line {number}", self._layout.delimiter.join(row))
        return False

    def block(self, gathered: list[Record]) -> Block:
        lines, width = [number for number, _ in gathered], self._width
        flat = list(chain.from_iterable(row for _, row in gathered))
        for at in list(self._undecided):
            if first := next((cell for cell in flat[at::width] if not cells.is_missing(cell)), None):
                self._undecided.remove(at)
                self._textual.update([at] * (kind(first) != "number"))
        texts = {}
        for at in sorted(self._textual):
            meaning = {cell: cells.text(cell) for cell in set(flat[at::width])}
            texts[at] = [meaning[cell] for cell in flat[at::width]]
            flat[at::width] = [""] * len(lines)
        if self._mark is None:
            self._mark = self._find_mark(flat, lines)
        values = self._numbers(flat, lines).reshape(-1, width)
        if (mixed := self._mixed) is not None and (unread := np.isnan(values[:, mixed])).any():
            texts[mixed] = [
                cells.text(cell) if left else None for cell, left in zip(flat[mixed::width], unread, strict=True)
            ]
        known = {at: base for at, base in self._bases.items() if base}
        return Block(Rows(self._layout.names, values, texts=texts, units=known), lines)

    def _find_mark(self, flat: list[str], lines: list[int]) -> str | None:
        if not _MARK.search("".join(flat)):
            return None
        if mark := cells.decimal_mark(map(units.digits, flat)):
            return mark
        at = next((at for at, cell in enumerate(flat) if cells.is_ambiguous(units.digits(cell))), None)
        if at is None:
            return None
        numeric = (cell for _, row in self._whole() for column, cell in enumerate(row) if column not in self._textual)
        if mark := cells.decimal_mark(map(units.digits, numeric)):
            return mark
        if self._layout.delimiter != ";" and not any("," in cell for cell in flat):
            return "."
        raise InputError(
            f"line {lines[at // self._width]}: the mark in {quoted(flat[at])} could part decimals or thousands; "
            "give --decimal point or --decimal comma"
        )

    def _numbers(self, flat: list[str], lines: list[int]) -> NDArray[np.float64]:
        commas = self._mark == ","
        if (plain := _plain_numbers(flat, commas)) is not None:
            return plain
        values = []
        for cell in flat:
            try:
                if not cell:
                    values.append(math.nan)
                elif not commas:
                    values.append(float(cell))
                elif "." not in cell:
                    values.append(float(cell.replace(",", ".")))
                else:
                    raise ValueError
            except ValueError:
                values.append(self._dressed(flat, len(values), lines))
        return np.array(values)

    def _dressed(self, flat: list[str], index: int, lines: list[int]) -> float:
        (row, at), cell, mark = divmod(index, self._width), flat[index], self._mark or "."
        if (value := cells.number(cell, mark)) is not None:
            return value
        if at == self._mixed:
            return math.nan
        what = "text among numbers"
        if units.is_quantity(cell):
            if at not in self._bases:
                self._bases[at] = units.base_of(flat[at :: self._width]) or ""
            if (value := units.value(cell, self._bases[at], mark)) is not None:
                return value
            what = "a number in another kind of unit than its column's"
        self._source.warn(f"{what} is read as missing", f"line {lines[row]}, column {self._names[at]}", cell)
        return math.nan


def _plain_numbers(flat: list[str], commas: bool) -> NDArray[np.float64] | None:
    """The cells if each is empty or a JSON number, which orjson reads several times faster than `float`."""
    joined = "|".join(flat).encode()
    if joined.translate(None, b"0123456789eE+- |" + (b"," if commas else b".")):
        return None
    listed = b"," + joined.translate(_AS_JSON) + b","
    try:
        numbers = orjson.loads(b"[%b]" % listed.replace(b",,", b",null,").replace(b",,", b",null,")[1:-1])
    except orjson.JSONDecodeError:
        return None
    return np.array(numbers, np.float64) if len(numbers) == len(flat) else None


def _is_remark(row: list[str], width: int) -> bool:
    """A comment, a footnote or a rule: it starts with text and is far from a row's length."""
    return row[0].startswith("#") or (kind(row[0]) == "text" and 2 * len(row) <= width) or not "".join(row).strip("-=+")
