"""Which signal each input column feeds: one for its numbers, and one for each of its text values."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Flags, Integers
from shiftlight._detection.verdicts import Rules
from shiftlight._parameters import Parameters, matches
from shiftlight._rows import Rows

MOST_CATEGORIES = 16
#: Beyond the rows' own width, only so many text columns with too many values are remembered.
MOST_UNRULY = 1024
#: New columns are let in at once this many times, and after that once in this many rows.
ADMISSIONS, ADMISSION_ROWS = 8, 32
#: By convention, a name that ends in _total is a counter's, and one with such a word a gauge's, even if it only rises.
_GAUGE_NAME = re.compile(
    r"(?<![a-z])(percent|percentage|pct|ratio|utili[sz]ation|used|free|avail|available)(?![a-z])|%"
)


class Layout(NamedTuple):
    """How rows with these columns map to signals."""

    names: tuple[str, ...]
    #: For each signal its position in the rows, or -1. Categories follow the rows' own columns.
    sources: Integers
    #: Positions of the columns that have had no number yet.
    waiting: Integers
    #: The position and the value of each category that these rows can hold.
    categories: list[tuple[int, str]]
    #: Whether the signals are the rows' own columns, in order.
    direct: bool
    #: By the position of each column whose text is watched, if it has any: its values, and None.
    known: dict[int, set[str | None]]
    #: The positions of the columns whose text is not watched.
    unwatched: set[int]


@dataclass(slots=True)
class Columns:
    #: For each signal, its column's name and index, its text value if it has one, and its declared type if any.
    names: list[str] = field(default_factory=list)
    indices: list[int] = field(default_factory=list)
    categories: list[str | None] = field(default_factory=list)
    declared: list[str | None] = field(default_factory=list)
    units: list[str | None] = field(default_factory=list)
    #: The text columns that had too many values.
    unruly: list[str] = field(default_factory=list)
    #: The first row at which new columns are let in again.
    admission: int = -ADMISSIONS * ADMISSION_ROWS

    def layout(self, names: tuple[str, ...], parameters: Parameters) -> Layout:
        positions = {name: at for at, name in enumerate(names) if not matches(name, parameters.ignore)}
        waiting = dict(positions)
        sources, categories = [], list[tuple[int, str]]()
        for name, category in zip(self.names, self.categories, strict=True):
            if category is None:
                sources.append(waiting.pop(name, -1))
            elif name in positions:
                sources.append(len(names) + len(categories))
                categories.append((positions[name], category))
            else:
                sources.append(-1)
        direct = sources == [*range(len(names))]
        known: dict[int, set[str | None]] = {}
        for at, category in categories:
            known.setdefault(at, {None}).add(category)
        unruly = set(self.unruly)
        unwatched = {at for at, name in enumerate(names) if name not in positions or name in unruly}
        places = np.array(sources, np.int64), np.array([*waiting.values()], np.int64)
        return Layout(names, *places, categories, direct, known, unwatched)

    def labels(self) -> list[str]:
        """Each signal's name for people."""
        return [
            name if text is None else f"{name} = {text}" for name, text in zip(self.names, self.categories, strict=True)
        ]

    def place_of(self, name: str, category: str | None = None, any_category: bool = False) -> int | None:
        place = -1
        with suppress(ValueError):
            while self.categories[place := self.names.index(name, place + 1)] != category and not any_category:
                pass
            return place
        return None

    def known_rows(self, rows: Rows, layout: Layout, index: int, paced: bool) -> int:
        """How many of these rows, which begin at the stream's row `index`, need no new signal.

        Making room for a signal costs as much as many rows. So where new columns keep coming, they are `paced`.
        """
        stop = len(rows.values)
        if len(layout.waiting) and (wait := max(self.admission - index, 0) * paced) < stop:
            fresh = np.isfinite(rows.values[wait:, layout.waiting]).any(axis=1)
            stop = wait + int(fresh.argmax()) if fresh.any() else stop
        for position, texts in rows.texts.items():
            if position not in layout.unwatched:
                known = layout.known.get(position, {None})
                stop = next((row for row in range(stop) if texts[row] not in known), stop)
        return stop

    def admit(self, rows: Rows, layout: Layout, index: int) -> list[str]:
        """Append the signals that the first row needs. Returns the columns that now have too many values."""
        self.admission = max(self.admission, index - ADMISSIONS * ADMISSION_ROWS) + ADMISSION_ROWS
        fresh: list[tuple[int, str | None]]
        fresh = [(at, None) for at in layout.waiting[np.isfinite(rows.values[0, layout.waiting])].tolist()]
        unruly = []
        for position, texts in rows.texts.items():
            known = layout.known.get(position, {None})
            if position not in layout.unwatched and texts[0] not in known:
                if len(known) > MOST_CATEGORIES:
                    unruly.append(layout.names[position])
                else:
                    fresh.append((position, texts[0]))
        index_of = dict(zip(self.names, self.indices, strict=True))
        taken, spare = set(self.indices), max([*(at for at, _ in fresh), *self.indices], default=-1) + 1
        for position, category in sorted(fresh, key=lambda signal: signal[0]):
            name = layout.names[position]
            if name not in index_of:
                index_of[name] = spare if position in taken else position
                spare += position in taken
            self.names.append(name)
            self.indices.append(index_of[name])
            self.categories.append(category)
            self.declared.append("gauge" if category is not None else rows.declared.get(position))
            self.units.append(rows.units.get(position))
        self.unruly = (self.unruly + unruly)[-max(MOST_UNRULY, len(layout.names)) :]
        return unruly

    def keep(self, kept: Integers) -> None:
        if len(kept) == len(self.names):
            return
        self.names, self.indices = [self.names[j] for j in kept], [self.indices[j] for j in kept]
        self.categories, self.declared = [self.categories[j] for j in kept], [self.declared[j] for j in kept]
        self.units = [self.units[j] for j in kept]

    def unwanted(self, parameters: Parameters) -> Flags:
        signals, unruly = zip(self.names, self.categories, strict=True), set(self.unruly)
        return np.array(
            [matches(name, parameters.ignore) or (text is not None and name in unruly) for name, text in signals],
            bool,
        )

    def types(self, parameters: Parameters) -> tuple[Integers, Integers]:
        """For each signal 1 if it is a counter, -1 if a gauge, else 0: as it was declared, and as its name says.

        A setting outranks a producer.
        """
        declared = [
            -1
            if category is not None or matches(name, parameters.gauges)
            else 1
            if matches(name, parameters.counters)
            else {"counter": 1, "gauge": -1, None: 0}[declared]
            for name, category, declared in zip(self.names, self.categories, self.declared, strict=True)
        ]
        return np.array(declared, np.int64), np.array([*map(_by_name, self.names)], np.int64)

    def rules(self, parameters: Parameters) -> Rules | None:
        """The first `min_change` that matches a column applies. A column that may only rise and only fall does both."""
        if not (parameters.only_up or parameters.only_down or parameters.min_change):
            return None
        numeric = np.array([category is None for category in self.categories], bool)
        up, down = (
            np.array([matches(name, globs) for name in self.names], bool) & numeric
            for globs in (parameters.only_up, parameters.only_down)
        )
        least, moves = np.zeros((2, len(self.names))), parameters.least_moves()
        for j in np.flatnonzero(numeric).tolist():
            size, share = next(
                ((size, share) for glob, size, share in moves if matches(self.names[j], (glob,))), (0, 0)
            )
            least[int(share), j] = size
        return Rules(up | ~down, down | ~up, *least)


@lru_cache(maxsize=2**16)
def _by_name(name: str) -> int:
    name = name.partition("{")[0].lower()
    return 1 if name.endswith("_total") else -1 if _GAUGE_NAME.search(name) else 0


def with_numbers_as_text(rows: Rows, layout: Layout) -> Rows:
    """In a column that has held nothing but text, such as a status, 503 is one more value."""
    positions = {at for at, _ in layout.categories} & {*layout.waiting.tolist()} if layout.categories else set()
    if not (positions := {at for at in positions if np.isfinite(rows.values[:, at]).any()}):
        return rows
    values, texts = rows.values.astype(np.float64), dict(rows.texts)
    for at in positions:
        cells = zip(texts.get(at, [None] * len(values)), values[:, at].tolist(), strict=True)
        texts[at], values[:, at] = (
            [f"{number:.15g}" if math.isfinite(number) else text for text, number in cells],
            np.nan,
        )
    return replace(rows, values=values, texts=texts)


def signals_of(rows: Rows, layout: Layout, count: int, mixed: bool) -> Doubles:
    """The first `count` rows, with a column for each signal. A category's holds ones and zeros.

    Where a column holds a number, its categories are zero if it may be `mixed`, and else missing.
    """
    values = rows.values[:count]
    if layout.direct and not layout.categories:
        # Kernels are compiled anew for a read-only array.
        return np.require(values, np.float64, ["C", "W"])
    blank: Sequence[str | None] = [None] * count
    indicators = [
        [np.nan if text is None else text == category for text in rows.texts.get(position, blank)[:count]]
        for position, category in layout.categories
    ]
    if mixed and indicators:
        numbers = np.isfinite(values[:, [position for position, _ in layout.categories]]).T
        indicators = np.where(numbers, 0, indicators).tolist()
    absent = np.full(len(values), np.nan)  # the last, for a source of -1
    return np.column_stack([values, *indicators, absent]).astype(np.float64, copy=False).take(layout.sources, axis=1)
