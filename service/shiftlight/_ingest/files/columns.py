"""What becomes of each column: the time, the stream, a watched column, or nothing."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase

import numpy as np

from shiftlight._errors import InputError, SettingsError
from shiftlight._ingest.files import cells, units
from shiftlight._ingest.files.block import Block, Entry, cell_name
from shiftlight._ingest.files.clock import Clock, role, time_columns
from shiftlight._ingest.files.layout import kind
from shiftlight._ingest.files.options import FileOptions
from shiftlight._ingest.files.source import Origin
from shiftlight._ingest.items import Samples, column_of
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.values import read_cell, read_name, read_names
from shiftlight._limits import Limits
from shiftlight._rows import Rows

_REMEMBERED_PLANS = 32
_SAMPLED_CELLS = 100


@dataclass(frozen=True, slots=True)
class _Plan:
    """For blocks with one tuple of columns."""

    #: None where the columns have no names and all are watched.
    names: tuple[str, ...] | None
    #: A watched column's position in the block, to its position in `names`.
    kept: dict[int, int]


class Columns:
    def __init__(
        self,
        source: Origin,
        stream: str,
        options: FileOptions,
        ingest: IngestOptions,
        limits: Limits,
        clock_of: Callable[[Origin, tuple[str, ...]], Clock],
    ) -> None:
        """`stream` is for rows that name none."""
        self._source, self._stream, self._options, self._limits = source, stream, options, limits
        self._clock_of = clock_of
        self._clock: Clock | None = None
        self._time_column, self._stream_by = ingest.time_column, ingest.stream_by
        self._stream_columns = ingest.stream_by
        self._watched: dict[str, bool] = {}
        self._plans: dict[tuple[str, ...] | int, _Plan] = {}
        #: The base unit of each column of text that turned out to hold quantities.
        self._bases: dict[str, str] = {}
        self._unmatched = {*options.include, *options.exclude}

    def entries(self, piece: Block | Entry) -> Iterator[Entry]:
        if isinstance(piece, Entry):
            yield from self._samples(piece)
            return
        key = piece.rows.columns or piece.rows.values.shape[1]
        if (plan := self._plans.get(key)) is None:
            if len(self._plans) >= _REMEMBERED_PLANS:
                self._plans.clear()
            plan = self._plans[key] = self._plan(piece)
        if plan.kept:
            times = self._clock.times(piece) if self._clock else piece.rows.times
            rows = replace(
                _watched(piece.rows, plan, self._bases), times=None if self._time_column == "none" else times
            )
            yield from self._by_stream(piece, rows)

    def wanted(self, names: list[str]) -> list[bool]:
        """Which of these series' columns --include and --exclude leave."""
        self._choose([name for name in dict.fromkeys(names) if name not in self._watched])
        return [self._watched[name] for name in names]

    def finish(self) -> None:
        for pattern in sorted(self._unmatched):
            self._source.warn(f"{pattern!r} in --include or --exclude matches no column")
        if self._watched and not any(self._watched.values()):
            raise InputError("no column is left to watch; see --include, --exclude and --time-column")

    def _samples(self, entry: Entry) -> Iterator[Entry]:
        assert isinstance(entry.item, Samples)
        if self._stream_by and not entry.stream:
            self._source.warn(f"a point has no tag {listed(self._stream_by)} and goes to the stream {self._stream}")
        samples: Samples | None = entry.item
        if self._options.include or self._options.exclude:
            self._choose(sorted({*map(column_of, entry.item.series)} - self._watched.keys()))
            samples = entry.item.keeping(lambda series: self._watched[column_of(series)])
        if samples:
            yield Entry(entry.stream or self._stream, samples, entry.message)

    def _plan(self, block: Block) -> _Plan:
        read_names(block.names, self._limits)
        new = {name: at for at, name in enumerate(block.names) if name not in self._watched}
        if not self._watched:
            self._find_stream_columns(block)
        self._watched |= {name: False for name in self._stream_columns if name in new}
        self._find_times(block, {name: at for name, at in new.items() if name not in self._watched})
        self._choose([name for name in new if name not in self._watched])
        kept = [at for at, name in enumerate(block.names) if self._watched[name]]
        self._find_quantities(block, {name: at for name, at in new.items() if self._watched[name]})
        names = block.rows.columns if len(kept) == len(block.names) else tuple(block.names[at] for at in kept)
        return _Plan(names, {at: place for place, at in enumerate(kept)})

    def _find_quantities(self, block: Block, new: dict[str, int]) -> None:
        texts = []
        for name, at in new.items():
            if held := [cell for cell in block.rows.texts.get(at, ()) if cell][:_SAMPLED_CELLS]:
                words = sum(kind(cell) != "number" for cell in held)
                if (base := units.base_of(held) if 4 * words <= len(held) else units.shared_word(held)) is not None:
                    self._bases[name] = base
                else:
                    texts.append(name)
        if texts:
            self._source.tell(f"read as text: {listed(texts)}")

    def _find_stream_columns(self, block: Block) -> None:
        if block.stream:
            return
        if self._options.stream_column:
            _require(self._options.stream_column, "--stream-column", block)
        present = tuple(name for name in self._stream_by if name in block.names)
        if self._stream_by and not present:
            self._source.warn(f"--stream-by is {listed(self._stream_by)}, but there is no such column")
        if not present and any(isinstance(cell, str) for cell in block.column("stream")):
            present = ("stream",)
        if present:
            self._source.tell(f"streams are named by the column {' and '.join(present)}")
        self._stream_columns = present

    def _find_times(self, block: Block, new: dict[str, int]) -> None:
        chosen = self._time_column
        if chosen == "none":
            return
        # Naming a column in --include keeps it watched, however much it looks like a time.
        unclaimed = {name: at for name, at in new.items() if name not in self._options.include}
        roles = {name: found for name, at in unclaimed.items() if (found := role(block, at, name))}
        if self._clock is None and (block.rows.times is None or chosen in block.names):
            if chosen:
                _require(chosen, "--time-column", block)
            if columns := time_columns(chosen, roles):
                self._clock = self._clock_of(self._source, columns)
                self._source.tell(f"the time comes from {' and '.join(columns)}")
        used = self._clock.columns if self._clock else ()
        self._watched |= dict.fromkeys([*roles, *used], False)
        if others := [name for name in roles if name not in used]:
            self._source.tell(f"not watched, as times or row numbers (see --include): {listed(others)}")

    def _choose(self, names: list[str]) -> None:
        for name in names:
            included, excluded = _matching(name, self._options.include), _matching(name, self._options.exclude)
            self._unmatched.difference_update(included, excluded)
            self._watched[name] = bool(included or not self._options.include) and not excluded
        if dropped := [name for name in dict.fromkeys(names) if not self._watched[name]]:
            self._source.tell(f"left out: {listed(dropped)}")

    def _by_stream(self, block: Block, rows: Rows) -> Iterator[Entry]:
        if block.stream or not self._stream_columns:
            yield Entry(block.stream or self._stream, rows)
            return
        groups: dict[str, list[int]] = {}
        for row, parts in enumerate(zip(*map(block.column, self._stream_columns), strict=True)):
            if not (name := "/".join(filter(None, map(cell_name, parts)))):
                self._source.warn(f"a row names no stream and goes to {self._stream}", block.where(row))
            groups.setdefault(name or self._stream, []).append(row)
        for name, members in groups.items():
            yield Entry(read_name(name, self._limits), taken(rows, members))


def taken(rows: Rows, members: Sequence[int]) -> Rows:
    """The rows at these positions."""
    texts = {at: [column[row] for row in members] for at, column in rows.texts.items()}
    chosen = np.array(members)
    return replace(
        rows, values=rows.values[chosen], times=None if rows.times is None else rows.times[chosen], texts=texts
    )


def _watched(rows: Rows, plan: _Plan, bases: dict[str, str]) -> Rows:
    """The watched columns, with each text read as it would be in a message."""
    whole = len(plan.kept) == rows.values.shape[1] and not rows.texts
    values = rows.values if whole else rows.values.take(list(plan.kept), axis=1)
    texts = {}
    known = {plan.kept[at]: unit for at, unit in rows.units.items() if at in plan.kept}
    for at in sorted(rows.texts.keys() & plan.kept.keys()):
        meaning = {cell: read_cell(cell and cells.text(cell)) for cell in set(rows.texts[at])}
        if plan.names and (base := bases.get(plan.names[plan.kept[at]])) is not None:
            amounts = {cell: units.value(cell, base) for cell in meaning if cell}
            meaning |= {cell: amount for cell, amount in amounts.items() if amount is not None}
            known |= {plan.kept[at]: base} if base else {}
        meant = [meaning[cell] for cell in rows.texts[at]]
        for row, value in enumerate(meant):
            if not isinstance(value, str) and not math.isnan(value):
                values[row, plan.kept[at]] = value
        if any(isinstance(value, str) for value in meaning.values()):
            texts[plan.kept[at]] = [value if isinstance(value, str) else None for value in meant]
    return Rows(plan.names, values, texts=texts, units=known)


def _require(name: str, flag: str, block: Block) -> None:
    if name not in block.names:
        close = get_close_matches(name, block.names, n=1)
        hint = f"did you mean {close[0]}?" if close else f"there are {listed(block.names)}"
        raise SettingsError(f"{flag} is {name!r}, which is no column; {hint}")


def _matching(name: str, patterns: Iterable[str]) -> list[str]:
    return [pattern for pattern in patterns if name == pattern or fnmatchcase(name, pattern)]


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:10]) + (f" and {len(names) - 10:,} more" if len(names) > 10 else "")
