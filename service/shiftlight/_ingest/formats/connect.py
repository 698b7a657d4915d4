"""The envelope of Kafka Connect's JsonConverter: a schema, and a payload that is a row."""

import base64
from typing import Any

from shiftlight._errors import InputError
from shiftlight._events import moment
from shiftlight._ingest.times import parse_time

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
#: The logical types that hold a moment, with their units.
_TIMESTAMPS: dict[str, Any] = {
    "org.apache.kafka.connect.data.Timestamp": "ms",
    "io.debezium.time.Timestamp": "ms",
    "io.debezium.time.MicroTimestamp": "us",
    "io.debezium.time.NanoTimestamp": "ns",
    "io.debezium.time.ZonedTimestamp": "auto",
}


def is_envelope(document: dict[str, Any]) -> bool:
    return len(document) == 2 and "payload" in document and isinstance(document.get("schema", 0), dict | None)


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


def _convert(value: Any, schema: Any) -> Any:
    if value is None or not schema:
        return value
    name = schema.get("name")
    if name == _DECIMAL and isinstance(value, str):
        unscaled = int.from_bytes(base64.b64decode(value, validate=True), signed=True)
        return float(f"{unscaled}e{-int(schema['parameters']['scale'])}")
    if name in _TIMESTAMPS:
        return moment(parse_time(value, _TIMESTAMPS[name]))
    if isinstance(value, list):
        return [_convert(element, schema.get("items")) for element in value]
    if isinstance(value, dict):
        fields = {field["field"]: field for field in schema.get("fields") or ()}
        return {key: _convert(member, fields.get(key) or schema.get("values")) for key, member in value.items()}
    return value
