"""Avro records as JSON's types, with their logical types read as Kafka Connect's are."""

import uuid
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

from shiftlight._errors import InputError
from shiftlight._ingest.formats import connect

_CONNECT_NAMES = {
    "date": "Date",
    "time-millis": "Time",
    "time-micros": "MicroTime",
    **{
        f"{local}timestamp-{unit}": f"{prefix}Timestamp"
        for local in ("", "local-")
        for unit, prefix in (("millis", ""), ("micros", "Micro"), ("nanos", "Nano"))
    },
}
_PYTHON_TYPES = {"record": dict, "error": dict, "map": dict, "array": list, "string": str, "int": int, "long": int}
#: The types that fastavro gives as JSON would.
_PLAIN_TYPES = ("null", "boolean", "int", "long", "float", "double", "string", "enum")


def with_plain_times(schema: Any) -> Any:
    """The schema with its times marked as Connect marks them. fastavro would refuse those past the year 9999."""
    if isinstance(schema, list):
        return [with_plain_times(member) for member in schema]
    if not isinstance(schema, dict):
        return schema
    plain = {key: member if key == "default" else with_plain_times(member) for key, member in schema.items()}
    if name := _CONNECT_NAMES.get(plain.get("logicalType", "")):
        del plain["logicalType"]
        plain["connect.name"] = f"io.debezium.time.{name}"
    return plain


def converter(schema: Any, named: dict[str, Any]) -> Callable[[Any], Any]:
    """A function from what fastavro reads under a parsed schema, which is not recursive, to plain values."""
    if _is_plain(schema, named):
        return _unchanged
    if isinstance(schema, list):
        branches = [named.get(branch, branch) if isinstance(branch, str) else branch for branch in reversed(schema)]
        by_type = {
            _PYTHON_TYPES.get(branch["type"]): converter(branch, named)
            for branch in branches
            if isinstance(branch, dict)
        }
        return lambda value: by_type.get(type(value), _plain)(value)
    if isinstance(schema, str):
        return converter(named[schema], named) if schema in named else _plain
    if connect.is_logical(name := schema.get("connect.name") or schema.get("name")):
        return partial(connect.logical_value, name)
    if "fields" in schema:
        fields = {field["name"]: converter(field["type"], named) for field in schema["fields"]}
        return lambda record: {key: fields.get(key, _plain)(member) for key, member in record.items()}
    if schema["type"] == "array":
        item = converter(schema["items"], named)
        return lambda array: [*map(item, array)]
    if schema["type"] == "map":
        member = converter(schema["values"], named)
        return lambda mapping: {key: member(value) for key, value in mapping.items()}
    return _plain


def _is_plain(schema: Any, named: dict[str, Any]) -> bool:
    """Whether nothing in its values needs converting, so that they need not be walked."""
    if isinstance(schema, list):
        return all(_is_plain(branch, named) for branch in schema)
    if isinstance(schema, str):
        return _is_plain(named[schema], named) if schema in named else schema in _PLAIN_TYPES
    if "logicalType" in schema or connect.is_logical(schema.get("connect.name") or schema.get("name")):
        return False
    if "fields" in schema:
        return all(_is_plain(field["type"], named) for field in schema["fields"])
    return _is_plain(schema.get({"array": "items", "map": "values"}.get(schema["type"], "type")), named)


def _unchanged(value: Any) -> Any:
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(member) for key, member in value.items()}
    if isinstance(value, list):
        return [_plain(element) for element in value]
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, bytes):
        return value.hex()
    return str(value) if isinstance(value, uuid.UUID) else value


def least_bytes(schema: Any, named: dict[str, Any], levels: int) -> int:
    """0 for a type whose values take no room. Refuses a schema under which a short message could cost without end."""
    if isinstance(schema, list):
        return 1 + min((least_bytes(branch, named, levels) for branch in schema), default=0)
    if isinstance(schema, str):
        return least_bytes(named[schema], named, levels) if schema in named else int(schema != "null")
    if (kind := schema["type"]) not in ("record", "error", "array", "map"):
        return int(schema["size"]) if kind == "fixed" else int(kind != "null")
    if not levels:
        raise InputError("the Avro schema is recursive, or deeper than the limit max_nesting", "max_nesting")
    if "fields" in schema:
        return sum(least_bytes(field["type"], named, levels - 1) for field in schema["fields"])
    if not least_bytes(schema["items" if kind == "array" else "values"], named, levels - 1) and kind == "array":
        raise InputError("the Avro schema has an array of items that hold nothing", "schema")
    return 1
