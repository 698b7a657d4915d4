"""Tagged series become streams and columns: some tags name the stream, and the rest go into the column's name."""

import json
import re
import reprlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftlight._errors import InputError
from shiftlight._ingest.items import Catalog, Labels, Samples, Series, column_of, pack_record
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.values import encodable, read_name
from shiftlight._limits import Limits

# A part is quoted only if it holds a character that could make two series print alike.
_IN_MEASUREMENT = re.compile(r'[{"]')
_IN_TAG_KEY = re.compile(r'[,={}"]')
_IN_TAG_VALUE = re.compile(r'[=}"]')
_IN_FIELD = re.compile(r'[.{}"]')
#: Fewer short-lived streams than this are no pattern.
_MANY_STREAMS = 10


class Owner(NamedTuple):
    """The stream of a series, and the tags that named it. An empty name stands for the message's own stream."""

    stream: str
    labels: Labels


class Tagged(NamedTuple):
    """A series' tags, parted by what they name."""

    owner: Owner
    #: The values of the pooled tags.
    member: str
    #: Those that go into the column's name, sorted.
    rest: Labels


class Reading(NamedTuple):
    """One sample, as the plain readers give it."""

    owner: Owner
    series: Series
    time: int | None
    value: float


def part_tags(tags: Mapping[str, str], default_by: tuple[str, ...], options: IngestOptions) -> Tagged:
    """`default_by` is the format's own choice of the tags that name a stream."""
    by, pool = options.stream_by or default_by, options.pool
    labels = tuple((key, encodable(tags[key])) for key in by if tags.get(key) and key not in pool)
    return Tagged(
        Owner("/".join(value for _, value in labels), labels),
        encodable("/".join(tags[key] for key in pool if tags.get(key))),
        tuple((key, value) for key, value in sorted(tags.items()) if value and key not in by and key not in pool),
    )


def series_name(measurement: str, tags: Labels) -> str:
    """`measurement{tag=value,...}`."""
    return _quote(measurement, _IN_MEASUREMENT) + (f"{{{listed(tags)}}}" if tags else "")


def listed(tags: Iterable[tuple[str, str]]) -> str:
    return ",".join(f"{_quote(key, _IN_TAG_KEY)}={_quote(value, _IN_TAG_VALUE)}" for key, value in tags)


def field_name(name: str, field: str) -> str:
    return f"{name}.{_quote(field, _IN_FIELD)}" if field else name


def _quote(part: str, special: re.Pattern[str]) -> str:
    return json.dumps(part, ensure_ascii=False) if special.search(part) else part


def field_reading(tagged: Tagged, column: str, time: int | None, cell: float | str, limits: Limits) -> Reading:
    """A sample of no declared type, which may be text. Raises InputError."""
    text, value = (cell, float("nan")) if isinstance(cell, str) else (None, cell)
    return Reading(tagged.owner, Series(read_name(column, limits), text=text, member=tagged.member), time, value)


class Catalogs:
    """The catalog of each stream that a decoder has met."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._numbers: dict[Owner, int] = {}
        #: Most hosts have the same series, so one copy of each is kept.
        self._shared: dict[Series, Series] = {}
        self.streams: list[tuple[str, Catalog]] = []
        #: The series in all catalogs, with a stream counting as several.
        self.size = 0

    def place(self, owner: Owner, series: Series, default: str) -> tuple[int, int]:
        """The stream's position in `streams`, and the series' number in its catalog. Raises InputError."""
        owner = owner if owner.stream else Owner(default, ())
        if (number := self._numbers.get(owner)) is None:
            name = read_name(owner.stream, self._limits)
            number = self._numbers[owner] = len(self.streams)
            self.streams.append((name, Catalog(owner.labels)))
            self.size += 8
        catalog = self.streams[number][1]
        before, place = len(catalog.series), catalog.number(self._shared.setdefault(series, series))
        self.size += len(catalog.series) - before
        return number, place

    def collect(self, readings: Iterable[Reading], stream: str, time: int | None) -> list[tuple[str, Samples]]:
        """One message's samples by stream. `stream` and `time` apply where one has none. Raises InputError."""
        found: defaultdict[int, list[tuple[int, bytes]]] = defaultdict(list)
        columns = set()
        for owner, series, own_time, value in readings:
            if (moment := time if own_time is None else own_time) is None:
                raise no_time(series)
            columns.add(column_of(series))
            if len(columns) > self._limits.max_columns:
                self._limits.check("max_columns", len(columns))
            number, place = self.place(owner, series, stream)
            found[number].append((moment, pack_record(place, moment, 0, value)))
        items = []
        for number, records in found.items():
            name, catalog = self.streams[number]
            records.sort(key=itemgetter(0))
            items.append((name, Samples(catalog, b"".join(map(itemgetter(1), records)))))
        return items

    def by_stream(
        self, records: NDArray[Any], owners: NDArray[Any], messages: NDArray[Any]
    ) -> list[tuple[str, Samples]]:
        """Streams come in the order of their first samples. Each message's samples are put in time order."""
        numbers, firsts, places, sizes = np.unique(owners, return_index=True, return_inverse=True, return_counts=True)
        packed = records.take(np.lexsort((records["time"], messages, firsts[places]))).tobytes()
        items, start = [], 0
        for _, number, size in sorted(zip(firsts.tolist(), numbers.tolist(), sizes.tolist(), strict=True)):
            name, catalog = self.streams[number]
            items.append((name, Samples(catalog, packed[start : (start := start + size * records.itemsize)])))
        return items


def no_time(series: Series) -> InputError:
    return InputError(f"the sample of {reprlib.repr(column_of(series))} has no time, so it belongs to no row", "time")


def pooling_advice(labels: Collection[Mapping[str, str]]) -> str | None:
    """What to tell the user, given the labels of each stream that ended before it was watched. None if they are few."""
    values = defaultdict(set)
    for stream in labels:
        for key, value in stream.items():
            values[key].add(value)
    most = max(map(len, values.values()), default=0)
    if most < _MANY_STREAMS:
        return None
    flags = " ".join(f"--pool {key}" for key, seen in values.items() if 2 * len(seen) > most)
    return (
        f"{len(labels):,} streams ended before they were watched; if each is a pod or a process that comes and goes, "
        f"watch them together with {flags}"
    )
