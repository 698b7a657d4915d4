"""OTLP's JSON as protobuf, which the scanner then reads.

protobuf's own `json_format` is written in Python, and takes four times as long as the messages' constructors do.
"""

import base64
import reprlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from shiftlight._errors import InputError

#: The levels above an exemplar's attribute values. They do not count towards max_nesting.
DEPTH = 15


def is_otlp(document: dict[str, Any]) -> bool:
    return "resourceMetrics" in document or "resource_metrics" in document


def as_protobuf(document: dict[str, Any]) -> bytes:
    """Unknown keys are skipped, as the protocol asks; so are exemplars, which are not watched. Raises InputError."""
    if not is_otlp(document):
        raise InputError("OTLP JSON must have resourceMetrics", "shape")
    arguments = _arguments(MetricsData.DESCRIPTOR, document)
    try:
        return MetricsData(**arguments).SerializeToString()
    except (TypeError, ValueError) as error:  # a number out of range, or an array where one value belongs
        raise InputError(f"not valid OTLP JSON: {str(error)[:200]!r}", "shape") from None


def _arguments(message: Any, node: Any) -> dict[str, Any]:
    """For the constructor of the message with this descriptor."""
    fields, arguments = _fields(message), {}
    for key, member in _checked(dict, node).items():
        if member is not None and key in fields:
            name, read = fields[key]
            try:
                arguments[name] = [*map(read, member)] if type(member) is list else read(member)
            except InputError:
                raise
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"not valid OTLP JSON: {key} cannot be {reprlib.repr(member)}", "shape") from None
    return arguments


@cache
def _fields(message: Any) -> dict[str, tuple[str, Callable[[Any], Any]]]:
    """Under each of a field's two spellings: its name, and the reader of its values."""
    fields = [field for field in message.fields if field.name != "exemplars"]
    return {key: (field.name, _reader(field)) for field in fields for key in (field.name, field.json_name)}


def _reader(field: Any) -> Callable[[Any], Any]:
    if field.message_type is not None:
        return partial(_arguments, field.message_type)
    if field.enum_type is not None:
        numbers = {value.name: value.number for value in field.enum_type.values}
        return lambda value: numbers.get(value, 0) if isinstance(value, str) else _integer(value)
    if field.type == FieldDescriptor.TYPE_BYTES:
        return lambda text: base64.urlsafe_b64decode(text + "==")
    if field.type in (FieldDescriptor.TYPE_STRING, FieldDescriptor.TYPE_BOOL):
        return partial(_checked, str if field.type == FieldDescriptor.TYPE_STRING else bool)
    return float if field.type == FieldDescriptor.TYPE_DOUBLE else _integer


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
