"""A Kafka message becomes items: the format is recognised here, and read in a module of its own."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, tzinfo
from functools import lru_cache, partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftlight._errors import InputError
from shiftlight._ingest import keys
from shiftlight._ingest.formats import connect, json_samples, line_protocol, otlp, otlp_json, prometheus, raw_floats
from shiftlight._ingest.formats.json_rows import RowReader
from shiftlight._ingest.formats.json_text import (
    LARGE,
    OTLP_START,
    as_text,
    as_utf8,
    check_structure,
    parse_checked,
    parse_json,
)
from shiftlight._ingest.formats.recognition import recognise
from shiftlight._ingest.items import RECORD, Item, Samples, columns_of
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.registry import Registry, split_frame
from shiftlight._ingest.scanning.matrix import parse_table
from shiftlight._ingest.scanning.row_scanner import RowScanner
from shiftlight._ingest.scanning.scanner import Scanner
from shiftlight._ingest.scanning.table import numbered
from shiftlight._ingest.series import Reading
from shiftlight._ingest.times import TIME_FIELDS
from shiftlight._ingest.values import read_name
from shiftlight._limits import Limits
from shiftlight._rows import Rows

Headers = Iterable[tuple[str, bytes | str | None]] | None
Items = Sequence[tuple[str, Item]]

_JSON_START = re.compile(rb"[\s\x1e]*+[{\[]")
_LINE_PROTOCOL_SIGN = re.compile(rb"=|\A\s*+#")
#: A row costs time for every column of its stream. A message may cost this many values, or this many times its own.
_SPARSE_VALUES, _SPARSE_TIMES = 2**25, 100
#: With fewer rows than this for each stream, a table for each costs more than it saves.
_ROWS_A_STREAM = 4
#: A table of more bytes is scanned, if it has no other keys than these beside its rows. So are Connect's payloads.
_LARGE_TABLE, _TABLE_KEYS = 8192, frozenset({"columns", "times", "stream", *TIME_FIELDS})
#: Later Kafka timestamps do not fit 64 bits of nanoseconds.
_LAST_MILLISECOND = 2**63 // 10**6


class Decoder:
    def __init__(self, options: IngestOptions, limits: Limits, zone: tzinfo = UTC) -> None:
        """`zone` is that of times that name none."""
        self._zone = zone
        self._options = options
        self._limits = limits
        self._rows = RowReader(options, limits, zone)
        self._row_scanner = RowScanner(self._rows, options, limits, zone)
        self._takes_rows = options.format in ("auto", "json")
        self._scanner = Scanner(options, limits)
        self._registry = Registry(options.schema_registry, limits) if options.schema_registry else None
        self._read_key = lru_cache(maxsize=2**14)(partial(keys.read_key, limits=limits))

    def decode(self, value: bytes, key: bytes | None, headers: Headers, topic: str, timestamp_ms: int) -> Items:
        """The message's (stream, item) pairs, perhaps none. A timestamp of -1 means none.

        All or nothing: raises InputError, or RetryLaterError while the Schema Registry is away.
        """
        if len(value) > self._limits.max_message_bytes:
            self._limits.check("max_message_bytes", len(value))
        time = timestamp_ms * 1_000_000 if 0 < timestamp_ms < _LAST_MILLISECOND else None
        named = _encoding_headers(headers) if headers else {}
        stream = self._stream(key, topic)
        if self._takes_rows and not named and (rows := self._row_scanner.read(value, stream, time)):
            if len(rows) > 1:
                _check_sparseness(rows)
            return rows
        if media_type := named.get("content-type"):
            items: Items = [
                (stream, raw_floats.read_floats(value, media_type, named.get("shiftlight-width"), time, self._limits))
            ]
        elif value[:1] == b"\0" or "__value_schema_id" in named or self._options.format == "avro":
            documents = self._unframe(value, named.get("__value_schema_id"))
            items = self.read_json(documents, self._framed_key(key, named.get("__key_schema_id")) or stream, time)
        else:
            # The OpenTelemetry Collector's key is a hash, which names nothing.
            items = self._read_unframed(value, stream, stream if key and keys.key_text(key) else topic, time)
        for _, item in items if named.get("shiftlight-history") == b"1" else ():
            if isinstance(item, Samples):
                item.history = True
        return items

    def decode_many(
        self, values: Sequence[bytes], key: bytes | None, topic: str
    ) -> tuple[int, list[tuple[str, Samples]]]:
        """Read messages that have this key and no headers, as far as they are samples that hold their own times.

        Gives how many were read, and one item for each stream, which does what their own items would do in turn.
        The next message is for `decode`. It never raises.
        """
        with suppress(InputError):
            if max(map(len, values)) <= self._limits.max_message_bytes:
                return self._scanner.read_texts(values, self._stream(key, topic))
        return 0, []

    def decode_rows(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], topic: str, timestamps_ms: Sequence[int]
    ) -> tuple[int, list[tuple[str, bytes | None, Rows]]]:
        """Read messages that have no headers, as far as they are JSON rows that differ only in their numbers.

        Gives how many were read, and each stream with its messages' key and its rows. It reads none where that would
        save no time. It never raises.
        """
        distinct, numbers = numbered(keys)
        if not (self._takes_rows and _ROWS_A_STREAM * len(distinct) <= len(values)):
            return 0, []
        if max(map(len, values)) > min(self._limits.max_message_bytes, LARGE):
            return 0, []
        stamps = np.array(timestamps_ms, np.int64)
        if not 0 < stamps.min() <= stamps.max() < _LAST_MILLISECOND:
            return 0, []
        if (table := self._row_scanner.read_run(values)) is None or not (taken := len(table.ends)):
            return 0, []
        with suppress(InputError):
            defaults = {key: self._stream(key, topic) for key in distinct}
            parts = table.parted(stamps[:taken] * 1_000_000, numbers[:taken])
            found = [(name or defaults[keys[first]], keys[first], rows) for name, first, rows in parts]
            # A stream with two keys has two parts, which would not keep the messages' order.
            if len({stream for stream, _, _ in found}) == len(found):
                return taken, found
        return 0, []

    def read_points(self, text: str, stream: str, time: int | None = None) -> Items:
        """Read line protocol. `stream` and `time` apply where a point gives none. Raises InputError."""
        if not _JSON_START.match(value := text.encode(errors="surrogatepass")) and (
            found := self._scanner.read_text(value, stream, time)
        ):
            return found
        return self._collect(line_protocol.read_points(text, self._options, self._limits), stream, time)

    def read_prometheus(
        self, series: Sequence[Mapping[str, str]], times: NDArray[np.int64], values: NDArray[np.float64], stream: str
    ) -> Items:
        """Read series by their labels, `__name__` among them, as if the adapter had sent them. Raises InputError.

        `values` has a row for each of `times` and a column for each series, with NaN where there is no sample.
        """
        rows, which = np.nonzero(~np.isnan(values))
        return self.read_series(series, which, times[rows], values[rows, which], stream)

    def read_series(
        self,
        series: Sequence[Mapping[str, str]],
        which: NDArray[np.integer],
        times: NDArray[np.int64],
        values: NDArray[np.float64],
        stream: str,
    ) -> Items:
        """Read samples of Prometheus series, as if the adapter had sent them. Raises InputError.

        `series` are their labels, `__name__` among them, and `which` gives each sample's series.
        """
        catalogs, places = self._scanner.catalogs(), np.zeros((len(series), 2), np.int64)
        for at in np.unique(which).tolist():
            places[at] = catalogs.place(*prometheus.read_series(series[at], self._options, self._limits), stream)
        records = np.zeros(len(which), RECORD)
        records["series"], records["time"] = places[which, 1], times
        records["value"] = np.where(np.isfinite(values), values, np.nan)
        return catalogs.by_stream(records, places[which, 0], np.zeros(len(which), np.int64))

    def read_json(self, documents: list[Any], stream: str, time: int | None = None) -> Items:
        """Read parsed JSON: objects, or arrays of objects. It is taken apart. Raises InputError."""
        items: list[tuple[str, Item]] = []
        readings: list[Iterable[Reading]] = []
        for entry in documents:
            for document in map(_as_object, entry if isinstance(entry, list) and entry else [entry]):
                format = recognise(document) if self._options.format in ("auto", "avro") else self._options.format
                if format == "connect":
                    if (payload := connect.unwrap(document)) is None:
                        continue
                    format = recognise(document := _as_object(payload))
                if format in json_samples.READERS:
                    readings.append(json_samples.READERS[format](document, self._options, self._limits, self._zone))
                elif format == "otlp":
                    items += self._scanner.read_otlp(otlp_json.as_protobuf(document), stream, time) or ()
                elif (row := connect.changed_row(document)) is not None:
                    items += [self._rows.read(part, stream, time) for part in self._rows.split(row)]
        if len(items) > 1:
            _check_sparseness(items)
        return [*items, *self._collect(chain.from_iterable(readings), stream, time)] if readings else items

    def _read_unframed(self, value: bytes, stream: str, otlp_stream: str, time: int | None) -> Items:
        format, scanner = self._options.format, self._scanner
        if format in ("auto", "otlp") and value[:1] == b"\n":
            if (found := scanner.read_otlp(value, otlp_stream, time)) is None:
                found = scanner.read_otlp(otlp.rewritten(value), otlp_stream, time)
        else:
            found = scanner.read_text(value, stream, time)
        if found is not None:
            return found
        text = as_utf8(value)
        if format != "influx" and _JSON_START.match(text):
            return self._read_json_text(text, stream, otlp_stream, time)
        if format == "influx" or (format == "auto" and _LINE_PROTOCOL_SIGN.search(text)):
            return self._collect(line_protocol.read_points(as_text(text), self._options, self._limits), stream, time)
        expected = "JSON, line protocol or OTLP (raw floats need their content-type)" if format == "auto" else format
        raise InputError(f"expected {expected}, but the message is {value[:40]!r}{'...' * (len(value) > 40)}", "syntax")

    def _read_json_text(self, text: bytes, stream: str, otlp_stream: str, time: int | None) -> Items:
        """Three formats have a faster way, which gives up on anything unusual."""
        format, is_otlp = self._options.format, OTLP_START.match(text)
        check_structure(text, self._limits)
        if is_otlp:
            if format in ("auto", "otlp") and (request := otlp_json.transcoded(text)):
                return self._scanner.read_otlp(request, otlp_stream, time) or ()
        elif text.startswith(connect.ENVELOPE) and (lines := connect.split_envelopes(text)):
            if format == "auto" and len(text) > _LARGE_TABLE and (rows := self._read_payloads(lines, stream, time)):
                return rows
            if format in ("auto", "connect") and (envelopes := connect.parse_envelopes(lines)):
                return self.read_json(envelopes, stream, time)
        elif self._takes_rows and len(text) > _LARGE_TABLE and (table := self._read_table(text, stream, time)):
            return [table]
        documents = parse_checked(text)
        holds_otlp = is_otlp or (documents and isinstance(documents[0], dict) and otlp_json.is_otlp(documents[0]))
        return self.read_json(documents, otlp_stream if holds_otlp else stream, time)

    def _read_payloads(self, envelopes: list[connect.Unparsed], stream: str, time: int | None) -> Items | None:
        with suppress(InputError):  # the plain reader words the refusal
            payloads = connect.plain_payloads(envelopes)
            if payloads and (rows := self._row_scanner.read(b"\n".join(payloads), stream, time)):
                _check_sparseness(rows)
                count = sum(len(item.values) if isinstance(item, Rows) else 1 for _, item in rows)
                return rows if count == len(payloads) else None
        return None

    def _read_table(self, text: bytes, stream: str, time: int | None) -> tuple[str, Rows] | None:
        if (table := parse_table(text)) is None or not _TABLE_KEYS.issuperset(table[0]):
            return None
        with suppress(InputError):  # the plain reader words the refusal
            return self._rows.read_numbers(*table, stream, time)
        return None

    def _collect(self, readings: Iterable[Reading], stream: str, time: int | None) -> Items:
        return self._scanner.catalogs().collect(readings, stream, time)

    def _stream(self, key: bytes | None, topic: str) -> str:
        if not key:
            return topic
        if len(key) > 4 * self._limits.max_name_bytes:  # room for an envelope around the name
            self._limits.check("max_name_bytes", len(key))
        return self._read_key(key) or topic

    def _framed_key(self, key: bytes | None, header: bytes | None) -> str | None:
        # A packed integer starts with a zero byte too, and most with what reads as schema 0, which is never given out.
        if key and (header or (key[0] == 0 and any(key[1:5]) and len(key) > 5)):
            with suppress(InputError):
                return read_name(keys.name_in(self._unframe(key, header)), self._limits)
        return None

    def _unframe(self, data: bytes, header: bytes | None) -> list[Any]:
        schema_id, body = split_frame(data, header)
        if self._registry is not None and not self._registry.is_json(schema_id):
            return [self._registry.read_avro(schema_id, body)]
        try:
            if documents := parse_json(body, self._limits):
                return documents
        except InputError as error:
            if self._registry is not None or error.reason != "syntax":
                raise
        raise InputError(f"the body under schema {schema_id} is not JSON; for Avro, set schema_registry", "schema")


def _encoding_headers(headers: Iterable[tuple[str, bytes | str | None]]) -> dict[str, bytes]:
    """The headers that change how a message is read."""
    named = {}
    for name, given in headers:
        name, text = name.lower(), given.encode() if isinstance(given, str) else given or b""
        if name == "content-type":
            if (media_type := text.partition(b";")[0].strip().lower()) in raw_floats.DTYPES:
                named[name] = media_type
        elif name in ("shiftlight-width", "__value_schema_id", "__key_schema_id", "shiftlight-history"):
            named[name] = text
    return named


def _check_sparseness(items: Items) -> None:
    """Refuse many rows that share few of their columns: their cost would grow with the square of the message."""
    streams: dict[str, list[tuple[tuple[str, ...], int]]] = {}
    for stream, item in items:
        if not isinstance(item, Samples):
            streams.setdefault(stream, []).append((columns_of(item), len(item.values) if isinstance(item, Rows) else 1))
    for parts in streams.values():
        rows, values = sum(count for _, count in parts), sum(count * len(columns) for columns, count in parts)
        width = len({*chain(*{id(columns): columns for columns, _ in parts}.values())})
        if rows * width > max(_SPARSE_VALUES, _SPARSE_TIMES * values):
            raise InputError(
                f"{rows:,} rows name {width:,} columns but hold only {values:,} values; "
                "send a stream's columns together, or make streams of them",
                "shape",
            )


def _as_object(document: Any) -> dict[str, Any]:
    if not isinstance(document, dict):
        raise InputError('expected a JSON object; a row of bare numbers goes in {"values": [...]}', "shape")
    return document
