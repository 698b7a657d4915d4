"""Kafka Connect's logical types, the envelope of its JsonConverter, and Debezium's change events."""

import base64
from functools import lru_cache
from itertools import repeat
from typing import Any

import orjson

from shiftlight._errors import InputError
from shiftlight._events import moment
from shiftlight._ingest.times import parse_time

_CONNECT, _DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
_DECIMAL, _VARIABLE_DECIMAL = _CONNECT + "Decimal", "io.debezium.data.VariableScaleDecimal"
#: The logical types that hold a moment, with their units.
_TIMESTAMPS: dict[str, Any] = {
    _CONNECT + "Timestamp": "ms",
    _DEBEZIUM + "Timestamp": "ms",
    _DEBEZIUM + "MicroTimestamp": "us",
    _DEBEZIUM + "NanoTimestamp": "ns",
    _DEBEZIUM + "ZonedTimestamp": "auto",
    _DEBEZIUM + "IsoTimestamp": "auto",
}
#: Dates and times of day are neither measurements nor a row's time.
_CALENDAR = frozenset(
    {_CONNECT + "Date", _CONNECT + "Time"}
    | {_DEBEZIUM + name for name in ("Date", "Time", "MicroTime", "NanoTime", "ZonedTime", "IsoDate", "IsoTime")}
)
_BARE = frozenset({float, int, str, bool, type(None)})
#: How the converter begins an envelope with a schema.
ENVELOPE = b'{"schema":{'
_PAYLOAD, _LONGEST_SCHEMA = b',"payload":', 2**16
_OPERATIONS = ("c", "r", "u", "d", "t", "m")
#: The key under which a changed row says when it was written, in milliseconds. No JSON name can equal it.
WRITTEN: Any = object()

#: An envelope's text up to the end of its schema, and the text of its payload.
Unparsed = tuple[bytes, bytes]


def is_envelope(document: dict[str, Any]) -> bool:
    return len(document) == 2 and "payload" in document and isinstance(document.get("schema", 0), dict | None)


def split_envelopes(text: bytes) -> list[Unparsed] | None:
    """None unless the text is envelopes as the converter writes them, one a line."""
    envelopes = []
    for line in text.splitlines():
        schema, _, payload = line.partition(_PAYLOAD)
        if not (schema.startswith(ENVELOPE) and payload.endswith(b"}")) or len(schema) > _LONGEST_SCHEMA:
            return None
        envelopes.append((schema, payload[:-1]))
    return envelopes


def parse_envelopes(envelopes: list[Unparsed]) -> list[dict[str, Any]] | None:
    """None if they are not strict JSON. A schema that repeats is parsed once, and shared."""
    try:
        return [{"schema": _parsed_schema(schema), "payload": orjson.loads(payload)} for schema, payload in envelopes]
    except orjson.JSONDecodeError:
        return None


def plain_payloads(envelopes: list[Unparsed]) -> list[bytes] | None:
    """The payloads, if all are objects with one schema that has no logical type.

    Raises InputError if the first does not fit it.
    """
    shared = envelopes[0][0]
    if any(sign in shared for sign in (_CONNECT.encode(), b"io.debezium.", b"\\")):
        return None
    if not all(schema == shared and payload[:1] == b"{" and payload[-1:] == b"}" for schema, payload in envelopes):
        return None
    if (first := parse_envelopes(envelopes[:1])) is None:
        return None
    unwrap(first[0])
    return [payload for _, payload in envelopes]


@lru_cache(maxsize=32)
def _parsed_schema(start: bytes) -> Any:
    return orjson.loads(start.removeprefix(b'{"schema":'))


def unwrap(envelope: dict[str, Any]) -> Any:
    """The payload, with decimals as floats and timestamps as datetimes. Raises InputError."""
    if not is_envelope(envelope):
        raise InputError("a Connect envelope must have exactly the keys schema and payload", "shape")
    try:
        return _convert(envelope["payload"], envelope["schema"])
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the Connect payload does not fit its schema: {str(error)[:200]!r}", "shape") from None


def changed_row(document: dict[str, Any]) -> dict[str, Any] | None:
    """The row that a change event leaves, or None for a deletion. Any other document is given back as it is."""
    if not (document.get("op") in _OPERATIONS and isinstance(source := document.get("source"), dict)):
        return document
    if not ("connector" in source or ("after" in document and "before" in document)):
        return document
    if not isinstance(row := document.get("after"), dict):
        return None
    if isinstance(written := source.get("ts_ms") or document.get("ts_ms"), int):
        row[WRITTEN] = written
    return row


def logical_value(name: object, value: Any) -> Any:
    """A value of the logical type `name`, in JSON or in Avro. Raises ValueError, TypeError or KeyError."""
    if name == _VARIABLE_DECIMAL:
        return _decimal(value["value"], value["scale"])
    if name in _CALENDAR:
        return None
    if name in _TIMESTAMPS:
        try:
            return moment(parse_time(value, _TIMESTAMPS[name]))
        except InputError:  # databases write "never" as the year 9999, or as infinity
            return None
    return value


def is_logical(name: object) -> bool:
    return isinstance(name, str) and (name == _VARIABLE_DECIMAL or name in _CALENDAR or name in _TIMESTAMPS)


def _convert(value: Any, schema: Any) -> Any:
    if value is None or not schema:
        return value
    if (name := schema.get("name")) is None and type(value) in _BARE:
        return value
    if name == _DECIMAL and isinstance(value, str):
        return _decimal(value, schema["parameters"]["scale"])
    if is_logical(name):
        return logical_value(name, value)
    if isinstance(value, list):
        return [_convert(element, schema.get("items")) for element in value]
    if isinstance(value, dict):
        fields = {field["field"]: field for field in schema.get("fields") or ()}
        named = schema.get("values") or any(map(dict.get, fields.values(), repeat("name")))
        if not named and _BARE.issuperset(map(type, value.values())):
            return value
        return {key: _convert(member, fields.get(key) or schema.get("values")) for key, member in value.items()}
    return value


def _decimal(unscaled: str | bytes, scale: str | int) -> float:
    digits = base64.b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
    return float(f"{int.from_bytes(digits, signed=True)}e{-int(scale)}")
