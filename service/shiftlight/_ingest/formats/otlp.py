"""OpenTelemetry metrics: the names and meanings of the series that the scanner finds in protobuf.

One message holds the data of many services, so no name or attribute is a reason to refuse it.
"""

import hashlib
import struct
from collections.abc import Iterator

from google.protobuf.message import DecodeError
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from shiftlight._ingest.items import Labels, Series
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.scanning import protobuf as wire
from shiftlight._ingest.series import Owner, Reading, part_tags, series_name
from shiftlight._limits import Limits

_STREAM_BY = ("service.namespace", "service.name", "service.instance.id", "host.name")
_LONGEST_SOURCE_VALUE, _LONGEST_UNIT = 64, 64
_DEEPEST_VALUE = 8


def rewritten(value: bytes) -> bytes:
    """The protobuf as libraries write it; empty if the bytes are something else."""
    try:
        data = MetricsData.FromString(value)
    except DecodeError:
        return b""
    data.DiscardUnknownFields()
    return data.SerializeToString()


class Names:
    """Reads the series of one message, from the scanner's notes."""

    def __init__(self, data: bytes, options: IngestOptions, limits: Limits) -> None:
        self._data = data
        self._options = options
        self._longest = limits.max_name_bytes
        self._origins: dict[tuple[int, ...], tuple[dict[str, str], Labels]] = {}

    def read(self, note: list[int]) -> Reading:
        if (spans := tuple(note[wire.RESOURCE : wire.SCOPE + 2])) not in self._origins:
            self._origins[spans] = self._origin(*spans)
        naming, source = self._origins[spans]
        kind = note[wire.TYPE]
        field = 9 if kind == wire.HISTOGRAM else 1 if kind == wire.EXPONENTIAL else 7
        tags = self._attributes(note[wire.ATTRIBUTES], note[wire.ATTRIBUTES + 1], field)
        (stream, labels), member, rest = part_tags(tags | naming, _STREAM_BY, self._options)
        name = series_name(self._text(note[wire.NAME], note[wire.NAME + 1]), rest)
        unit = self._text(note[wire.UNIT], note[wire.UNIT + 1])[:_LONGEST_UNIT]
        series = self._series(note, name, unit)._replace(member=member, source=source)
        owner = Owner(_shortened(stream, self._longest), tuple((k, _shortened(v, self._longest)) for k, v in labels))
        return Reading(owner, series, None, 0.0)

    def _series(self, note: list[int], name: str, unit: str) -> Series:
        part, delta = note[wire.PART], note[wire.DELTA]
        if part == wire.WHOLE:
            counts = note[wire.TYPE] == wire.SUM and note[wire.MONOTONIC]
            return Series(_shortened(name, self._longest), "delta" if delta else "counter" if counts else "gauge", unit)
        series = Series(
            "", "delta" if delta else "counter", unit, None, _shortened(name, self._longest - len(".count"))
        )
        if part == wire.COUNT:
            return series._replace(column=f"{series.histogram}.count", unit="", part="count")
        if part == wire.TOTAL:
            return series._replace(part="sum")
        return series._replace(part="bucket", bounds=(_double(note[wire.LOWER]), _double(note[wire.UPPER])))

    def _origin(self, resource: int, resource_end: int, scope: int, scope_end: int) -> tuple[dict[str, str], Labels]:
        """The attributes that name a stream or a pool's member; and the others, many of which change at a restart."""
        others = self._attributes(resource, resource_end, 1)
        chosen = (*(self._options.stream_by or _STREAM_BY), *self._options.pool)
        naming = {key: others.pop(key) for key in chosen if key in others}
        others |= self._attributes(scope, scope_end, 3) | {"otel.scope.name": ""}
        for number, start, stop in self._parts(scope, scope_end):
            if number <= 2:
                others["otel.scope.name" if number == 1 else "otel.scope.version"] = self._text(start, stop)
        return naming, tuple((key, _shortened(value, _LONGEST_SOURCE_VALUE)) for key, value in sorted(others.items()))

    def _attributes(self, at: int, end: int, field: int, depth: int = 0) -> dict[str, str]:
        attributes = {}
        for number, start, stop in self._parts(at, end):
            if number == field:
                pair = {part: span for part, *span in self._parts(start, stop)}
                value, value_end = pair.get(2, (0, 0))
                attributes[self._text(*pair.get(1, (0, 0)))] = self._value(value, value_end, depth)
        return attributes

    def _value(self, at: int, end: int, depth: int) -> str:
        """An AnyValue as text."""
        if at == end or depth > _DEEPEST_VALUE:
            return ""
        tag, value, stop = wire.read_field(self._data, at, end)
        match divmod(tag, 8):
            case 1, wire.BYTES:
                return self._text(value, stop)
            case 2, wire.VARINT:
                return "true" if value else "false"
            case 3, wire.VARINT:
                return str(value)
            case 4, wire.FIXED:
                return str(_double(value))
            case 5, wire.BYTES:
                return ",".join(self._value(first, last, depth + 1) for _, first, last in self._parts(value, stop))
            case 6, wire.BYTES:
                return ",".join(f"{key}:{text}" for key, text in self._attributes(value, stop, 1, depth + 1).items())
            case 7, wire.BYTES:
                return self._data[value:stop].hex()
        return ""

    def _parts(self, at: int, end: int) -> Iterator[tuple[int, int, int]]:
        """The number and the span of each field that holds bytes."""
        while at < end:
            tag, start, at = wire.read_field(self._data, at, end)
            if tag & 7 == wire.BYTES:
                yield tag >> 3, start, at

    def _text(self, start: int, stop: int) -> str:
        return self._data[start:stop].decode(errors="replace")


def _shortened(text: str, most: int) -> str:
    """Text of more than `most` bytes ends in a hash of the whole, so that different texts stay different."""
    if len(encoded := text.encode()) <= most:
        return text
    ending = "~" + hashlib.sha256(encoded).hexdigest()[:8]
    return (encoded[: max(0, most - len(ending))].decode(errors="ignore") + ending)[-max(1, most) :]


def _double(bits: int) -> float:
    return float(struct.unpack("d", struct.pack("q", bits))[0])
