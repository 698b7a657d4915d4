"""An item as bytes, for the repartition topic and for items that wait in a snapshot.

    version u8 | header length u32 | JSON header | numbers

The header is `[stream, type, ...]`. Numbers are little-endian, and stay out of the JSON, which has no NaN. Whole rows
are written in version 1. Samples are in version 2: the header lists their series, and the numbers are RECORDs.
"""

import struct
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
import orjson

from shiftlight._errors import InputError, ShiftlightError
from shiftlight._ingest.items import RECORD, Catalog, Item, Labels, Row, Samples, Series
from shiftlight._rows import Rows

VERSION = 2
_PREFIX = struct.Struct("<BI")
#: A stream's records mostly have the same headers, so those up to this many bytes are read once.
_SHORT_HEADER = 2**16


def encode(stream: str, item: Item) -> bytes:
    if isinstance(item, Samples):
        return _encode_samples(stream, item)
    header: list[Any]
    if isinstance(item, Row):
        header = [
            stream,
            "row",
            item.columns,
            item.time,
            [*(item.texts or {}).items()],
            [*(item.declared or {}).items()],
        ]
        numbers = item.packed
    else:
        values = item.values.astype(item.values.dtype.newbyteorder("<"), copy=False)
        times = None if item.times is None else item.times.tolist()
        texts = [(position, list(cells)) for position, cells in item.texts.items()]
        header = [stream, "rows", item.columns, values.dtype.str, len(values), times, texts, [*item.declared.items()]]
        numbers = values.tobytes()
    return _framed(1, header, numbers)


def _encode_samples(stream: str, item: Samples) -> bytes:
    records = np.frombuffer(numbers := bytearray(item.packed), RECORD)
    used = [*dict.fromkeys(own := records["series"].tolist())]
    records["series"] = [*map(dict(zip(used, range(len(used)), strict=True)).__getitem__, own)]
    series = write_series([item.catalog.series[number] for number in used])
    return _framed(2, [stream, "samples", item.catalog.labels, item.history, series], numbers)


def _framed(version: int, header: list[Any], numbers: bytes | bytearray) -> bytes:
    text = orjson.dumps(header)
    return b"".join((_PREFIX.pack(version, len(text)), text, numbers))


def write_series(series: list[Series]) -> dict[str, Any]:
    """A list for each field that is not everywhere at its default. Sources, which are long, are listed once."""
    fields = {
        name: values
        for name, values in zip(Series._fields, zip(*series, strict=True), strict=False)
        if name == "column" or values.count(Series._field_defaults[name]) < len(values)
    }
    if "bounds" in fields:  # as text, since JSON has no infinity
        fields["bounds"] = tuple(" ".join(map(repr, bounds)) for bounds in fields["bounds"])
    if "source" in fields:
        numbers: dict[Labels, int] = {}
        fields["source"] = tuple(numbers.setdefault(source, len(numbers)) for source in fields["source"])
        fields["sources"] = tuple(numbers)
    return fields


def read_series(fields: dict[str, Any], labels: Labels = ()) -> Catalog:
    """Raises ValueError, TypeError or LookupError if the fields are not as `write_series` gives them."""
    count, catalog = len(fields.get("column", ())), Catalog(labels)
    lists = {name: [default] * count for name, default in Series._field_defaults.items()} | fields
    if "bounds" in fields:
        lists["bounds"] = [[*map(float, str(bounds).split())] for bounds in fields["bounds"]]
    sources = msgspec.convert(fields.get("sources", [()]), list[Labels])
    numbers = fields.get("source", [0] * count)
    plain = [*zip(*(lists.get(name, ()) for name in Series._fields[:-1]), strict=True)]
    for series, number in zip(msgspec.convert(plain, list[Series]), numbers, strict=True):
        catalog.number(series._replace(source=sources[number]) if sources[number] else series)
    if len(catalog.series) != count:
        raise ValueError("a series is listed twice")
    return catalog


def decode(record: bytes) -> tuple[str, Item]:
    """Raises InputError for a damaged record, and ShiftlightError for one that a newer release wrote."""
    try:
        version, length = _PREFIX.unpack_from(record)
        if _PREFIX.size + length > len(record) or version < 1:
            raise ValueError
        if version > VERSION:
            raise ShiftlightError(
                f"a repartition record has format {version} and this release reads {VERSION}: upgrade"
            )
        text, numbers = record[_PREFIX.size : _PREFIX.size + length], record[_PREFIX.size + length :]
        if version == 2:
            stream, catalog, history = (_known_header if length <= _SHORT_HEADER else _header)(text)
            series = np.frombuffer(numbers, RECORD)["series"]
            if series.view("<u8").max() >= len(catalog.series):
                raise ValueError
            return stream, Samples(catalog, numbers, history)
        stream, kind, *header = orjson.loads(text)
        return stream, _READERS[kind](numbers, *header)
    except (struct.error, ValueError, TypeError, LookupError, OverflowError, msgspec.MsgspecError):
        raise InputError("the repartition record is damaged, or shiftlight did not write it", "syntax") from None


def _header(text: bytes) -> tuple[str, Catalog, bool]:
    stream, _, labels, history, series = msgspec.json.decode(text, type=tuple[str, str, Labels, bool, dict[str, Any]])
    return stream, read_series(series, labels), history


_known_header = lru_cache(maxsize=1024)(_header)


def _row(numbers: bytes, columns: Any, time: Any, texts: Any, declared: Any) -> Item:
    if len(numbers) != 8 * len(columns):
        raise ValueError
    return Row(tuple(columns), numbers, time, dict(texts) or None, dict(declared) or None)


def _rows(numbers: bytes, columns: Any, dtype: Any, count: Any, times: Any, texts: Any, declared: Any) -> Item:
    values = np.frombuffer(numbers, {"<f4": "<f4", "<f8": "<f8"}[dtype]).reshape(count, len(columns) if columns else -1)
    stamps = None if times is None else np.array(times, np.int64).reshape(count)
    return Rows(tuple(columns) if columns else None, values, stamps, dict(texts), dict(declared))


def _samples(numbers: bytes, columns: Any, times: Any, texts: Any, kinds: Any) -> Item:
    """Version 1 told a delta, and a histogram's mean, as a ratio whose denominator followed the values."""
    floats = struct.unpack(f"<{2 * len(columns)}d", numbers)
    values, weights = floats[: len(columns)], floats[len(columns) :]
    columns, texts = msgspec.convert([columns, texts], tuple[list[str], list[str | None]])
    means = {
        column for column, kind in zip(columns, kinds, strict=True) if "ratio" in kind and column.endswith(".mean")
    }
    names, catalog, records = set(columns), Catalog(), []
    for column, time, text, kind, value, weight in zip(columns, times, texts, kinds, values, weights, strict=True):
        name, _, field = column.rpartition(".")
        series, start = Series(column, _KINDS_OF_VERSION_1[kind], text=text), 0
        if column in means and (kind == "running_ratio" or f"{name}.count" in names):
            series = series._replace(column="", histogram=name, part="sum")
        elif field == "count" and f"{name}.mean" in means:
            series = series._replace(histogram=name, part="count")
        if kind == "ratio" and series.part != "sum":
            start = time - round(weight * 1e9)
        records.append((catalog.number(series), time, start, value if text is None else np.nan))
    if not records:
        raise ValueError
    return Samples(catalog, np.array(sorted(records, key=lambda record: record[1]), RECORD).tobytes())


_KINDS_OF_VERSION_1: dict[str, Any] = {
    **{kind: kind for kind in ("untyped", "gauge", "counter")},
    "ratio": "delta",
    "running_ratio": "counter",
}
_READERS: dict[str, Any] = {"row": _row, "rows": _rows, "samples": _samples}
