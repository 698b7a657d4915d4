"""The columns of a stream's assembled rows, and which series feed them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.assembly import row_kernels as kernels
from shiftlight._ingest.items import Declared, Series

KINDS = {"untyped": kernels.UNTYPED, "gauge": kernels.GAUGE, "counter": kernels.COUNTER, "delta": kernels.DELTA}
_NEW_POOL = (0, math.nan, 0.0, 0.0, False)
_POOL_MEMORY = [name for name, _ in kernels.POOL_MEMORY]
#: Sets of present columns that are remembered: inputs at several intervals make a few.
_MOST_HEADERS = 16


class Header(NamedTuple):
    """What the rows that have the same columns share. All is in the order of the names."""

    names: tuple[str, ...]
    numbers: NDArray[np.intp]
    declared: Declared | None
    units: Mapping[int, str] | None
    #: The positions of the columns that have held text.
    textual: list[int]


class Columns:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._names: list[str] = []
        self._declared: dict[int, Literal["counter", "gauge"]] = {}
        self._units: dict[int, str] = {}
        self._textual: set[int] = set()
        self._headers: dict[bytes, Header] = {}
        self._pool_names: list[str] = []
        #: By column number, for the row at hand. There is room for more columns than there are.
        self.writers, self.values = np.empty(0, np.int64), np.empty(0)
        self.pools, self.members = np.empty(0, kernels.POOL), np.empty(0, np.int64)
        self.histograms, self.parts = np.empty(0, kernels.HISTOGRAM), np.empty(0, np.int64)

    def of_series(self, series: Series) -> int:
        """The number of the column that a series has to itself, or -1."""
        if not series.column or series.part == "bucket" or (series.member and series.text is None):
            return -1
        if series.kind == "delta":
            return self._number(series.column, "gauge", _per_second(series.unit))
        number = self._number(series.column, None if series.kind == "untyped" else series.kind, series.unit)
        if series.text is not None and number not in self._textual:
            self._textual.add(number)
            self._headers.clear()
        return number

    def group(self, grouped: Mapping[int, Series], pool_memory: Mapping[str, Any]) -> list[int]:
        """Form the pools and the histograms of these series, by slot. Gives the slots of the sums that they take in."""
        families, pools = defaultdict(list), defaultdict(list)
        for slot, series in grouped.items():
            families[series.histogram].append(slot)
        # Prometheus's summaries have a _sum and a _count too, and so may anything else.
        bucketed = {series.histogram for series in grouped.values() if series.part == "bucket"}
        summed = {series.histogram for series in grouped.values() if series.part == "sum" and not series.column}
        histograms = {name: slots for name, slots in families.items() if name in bucketed or name in summed}
        sums = [slot for slots in histograms.values() for slot in slots if grouped[slot].part == "sum"]
        for slot, series in grouped.items():
            taken_in = series.histogram in histograms and series.part != "count"
            if series.member and series.text is None and not taken_in:
                pools[series.column].append(slot)
        for slots in histograms.values():
            slots.sort(key=lambda slot: grouped[slot].bounds[::-1])
        self.parts, spans = _listed(histograms.values())
        self.histograms = np.array(
            [
                (*span, *self._histogram(name, max(grouped[slot].unit for slot in slots), name in bucketed))
                for span, (name, slots) in zip(spans, histograms.items(), strict=True)
            ],
            kernels.HISTOGRAM,
        )
        self.members, spans = _listed(pools.values())
        self.pools = np.array(
            [
                (*span, *self._pool(grouped[slots[-1]], histograms), *pool_memory.get(name, _NEW_POOL))
                for span, (name, slots) in zip(spans, pools.items(), strict=True)
            ],
            kernels.POOL,
        )
        self._pool_names = [*pools]
        return sums

    def pool_memory(self) -> dict[str, Any]:
        return dict(zip(self._pool_names, self.pools[_POOL_MEMORY].tolist(), strict=True))

    def unused_by_pools(self) -> list[str]:
        """The columns that each pool of no declared type would have if it were of the other type."""
        pools = self.pools[self.pools["kind"] == kernels.UNTYPED]
        counters, gauges = pools[pools["counts"]], pools[~pools["counts"]]
        return [self._names[number] for number in (*counters["mean"], *counters["greatest"], *gauges["total"])]

    def header(self) -> Header:
        """Of the row at hand."""
        present = self.writers != kernels.ABSENT
        if (header := self._headers.get(key := present.tobytes())) is None:
            if len(self._headers) == _MOST_HEADERS:
                self._headers.clear()
            numbers = sorted(np.flatnonzero(present).tolist(), key=self._names.__getitem__)
            header = self._headers[key] = Header(
                tuple(map(self._names.__getitem__, numbers)),
                np.array(numbers, np.intp),
                _by_position(self._declared, numbers),
                _by_position(self._units, numbers),
                [at for at, number in enumerate(numbers) if number in self._textual] if self._textual else [],
            )
        return header

    def _histogram(self, name: str, unit: str, bucketed: bool) -> tuple[int, ...]:
        quantiles = [self._number(f"{name}.{field}", "gauge", unit) if bucketed else -1 for field in ("p50", "p99")]
        return self._number(f"{name}.mean", "gauge", unit), *quantiles

    def _pool(self, series: Series, histograms: Mapping[str, object]) -> tuple[int, ...]:
        kind = "counter" if series.kind == "untyped" and series.histogram in histograms else series.kind
        total = -1 if kind == "gauge" else self._number(series.column, "gauge", _per_second(series.unit))
        levels = [
            self._number(f"{series.column}.{field}", "gauge", series.unit) if kind in ("gauge", "untyped") else -1
            for field in ("mean", "max")
        ]
        return total, *levels, KINDS[kind]

    def _number(self, name: str, declared: Literal["counter", "gauge"] | None, unit: str) -> int:
        number = self._numbers.setdefault(name, len(self._names))
        if number == len(self._names):
            self._names.append(name)
            if number == len(self.writers):
                self.writers, self.values = np.empty(number * 3 // 2 + 8, np.int64), np.empty(number * 3 // 2 + 8)
        if declared and number not in self._declared:
            self._declared[number] = declared
            self._headers.clear()
        if unit and number not in self._units:
            self._units[number] = unit
            self._headers.clear()
        return number


def _by_position(by_number: Mapping[int, Any], numbers: list[int]) -> dict[int, Any] | None:
    return {at: by_number[number] for at, number in enumerate(numbers) if number in by_number} if by_number else None


def _listed(groups: Iterable[list[int]]) -> tuple[NDArray[np.int64], list[tuple[int, int]]]:
    """The groups one after another, and the span of each."""
    slots: list[int] = []
    spans = []
    for group in groups:
        spans.append((len(slots), len(slots) + len(group)))
        slots += group
    return np.array(slots, np.int64), spans


def _per_second(unit: str) -> str:
    """OTLP writes a count's unit as 1, or as a word in braces."""
    return "/s" if unit == "1" or unit.startswith("{") else f"{unit}/s"
