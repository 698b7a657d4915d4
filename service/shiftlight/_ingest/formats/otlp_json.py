"""OTLP's JSON as protobuf, which the scanner then reads.

protobuf's own `json_format` is written in Python, and takes four times as long as the messages' constructors do.
"""

import base64
import reprlib
from collections.abc import Callable
from functools import partial
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from shiftlight._errors import InputError
from shiftlight._ingest.formats.otlp import rewritten
from shiftlight._ingest.scanning.transcoder import table_of, transcode

#: Under each of a field's two spellings: its name, the type that needs no reading, and the reader of other values.
_Fields = dict[str, tuple[str, type | None, Callable[[Any], Any]]]


def is_otlp(document: dict[str, Any]) -> bool:
    return "resourceMetrics" in document or "resource_metrics" in document


def transcoded(text: bytes) -> bytes:
    """What `as_protobuf` would give for this text, many times faster. Empty if the text has anything unusual."""
    return rewritten(transcode(text, _TABLE))


def as_protobuf(document: dict[str, Any]) -> bytes:
    """Unknown keys are skipped, as the protocol asks; so are exemplars, which are not watched. Raises InputError."""
    if not is_otlp(document):
        raise InputError("OTLP JSON must have resourceMetrics", "shape")
    # Joined, protobuf messages are one. A resource at a time takes less memory, and lets other threads run.
    given = ((key, member) for key, member in document.items() if key in _REQUEST)
    return b"".join(
        _serialized({key: part})
        for key, member in given
        for part in (([resource] for resource in member) if type(member) is list else (member,))
    )


def _serialized(request: dict[str, Any]) -> bytes:
    arguments = _arguments(_REQUEST, request)
    try:
        return MetricsData(**arguments).SerializeToString()
    except (TypeError, ValueError) as error:  # a number out of range, or an array where one value belongs
        raise InputError(f"not valid OTLP JSON: {str(error)[:200]!r}", "shape") from None


def _arguments(fields: _Fields, node: Any) -> dict[str, Any]:
    """For the constructor of the message with these fields."""
    if type(node) is not dict:
        raise TypeError
    arguments = {}
    for key, member in node.items():
        if key in fields and member is not None:
            name, ready, read = fields[key]
            try:
                kind = type(member)
                arguments[name] = member if kind is ready else [*map(read, member)] if kind is list else read(member)
            except InputError:
                raise
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"not valid OTLP JSON: {key} cannot be {reprlib.repr(member)}", "shape") from None
    return arguments


def _fields_of(message: Any, known: dict[Any, _Fields]) -> _Fields:
    """`known` holds those of the messages met so far, since an attribute's value may hold more values."""
    if message not in known:
        fields = known[message] = {}
        for field in message.fields:
            if field.name != "exemplars":
                fields[field.name] = fields[field.json_name] = (field.name, *_reader(field, known))
    return known[message]


def _reader(field: Any, known: dict[Any, _Fields]) -> tuple[type | None, Callable[[Any], Any]]:
    if field.message_type is not None:
        return None, partial(_arguments, _fields_of(field.message_type, known))
    if field.enum_type is not None:
        numbers = {value.name: value.number for value in field.enum_type.values}
        return int, lambda value: numbers.get(value, 0) if isinstance(value, str) else _integer(value)
    if field.type == FieldDescriptor.TYPE_BYTES:
        return None, lambda text: base64.urlsafe_b64decode(text + "==")
    if field.type in (FieldDescriptor.TYPE_STRING, FieldDescriptor.TYPE_BOOL):
        kind = str if field.type == FieldDescriptor.TYPE_STRING else bool
        return kind, partial(_checked, kind)
    return (float, float) if field.type == FieldDescriptor.TYPE_DOUBLE else (int, _integer)


def _checked(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise TypeError
    return value


def _integer(value: Any) -> int:
    """Those of 64 bits are sent as text, and some producers write a whole number as 5.0 or 1e9."""
    if type(value) is int or (type(value) is str and value.lstrip("-").isdecimal()):
        return int(value)
    if not (number := float(value)).is_integer():
        raise ValueError
    return int(number)


_REQUEST = _fields_of(MetricsData.DESCRIPTOR, {})
_TABLE = table_of(MetricsData.DESCRIPTOR, without="exemplars")
