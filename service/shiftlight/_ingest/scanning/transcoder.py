"""JSON as protobuf, by a table of the messages' fields. It takes what libraries write, and gives up on all else.

The output is valid but not canonical: every length takes five bytes, and repeated numbers are not packed.
"""

import math
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor

from shiftlight._ingest.compiled import Integers, kernel
from shiftlight._ingest.scanning.tokens import (
    BACKSLASH,
    CLOSE,
    CLOSE_LIST,
    COLON,
    COMMA,
    IRREGULAR,
    NO_TIME,
    OPEN,
    OPEN_LIST,
    QUOTE,
    SPACE,
    peek,
    read_epoch,
    read_number,
    skip_blanks,
    string_end,
    word_at,
)

#: The columns of the table. It has a row for each spelling of a field, and one of zeros after each message's fields.
_TAG, _TYPE, _REPEATED, _INNER, _LEAST, _MOST, _LENGTH, _NAME = range(8)
#: For each open object: its first row, where its output begins, the fields that it has had, and that of its open list.
_ROW, _START, _SEEN, _LIST = range(4)
_DEEPEST, _LONGEST_NAME, _LENGTH_BYTES = 64, 40, 5
_MESSAGE, _STRING, _BOOL = FieldDescriptor.TYPE_MESSAGE, FieldDescriptor.TYPE_STRING, FieldDescriptor.TYPE_BOOL
_DOUBLE, _ENUM, _ZIGZAG = FieldDescriptor.TYPE_DOUBLE, FieldDescriptor.TYPE_ENUM, FieldDescriptor.TYPE_SINT32
_VARINT, _FIXED, _BYTES = range(3)
#: The types that it writes, each with its wire type and its range.
_TYPES = {
    _MESSAGE: (_BYTES, 0, 0),
    _STRING: (_BYTES, 0, 0),
    _BOOL: (_VARINT, 0, 0),
    _DOUBLE: (_FIXED, 0, 0),
    _ENUM: (_VARINT, 0, 2**31 - 1),
    _ZIGZAG: (_VARINT, -(2**31), 2**31 - 1),
    FieldDescriptor.TYPE_UINT32: (_VARINT, 0, 2**32 - 1),
    FieldDescriptor.TYPE_INT64: (_VARINT, 1 - 2**63, 2**63 - 1),
    FieldDescriptor.TYPE_UINT64: (_VARINT, 0, 2**63 - 1),
    FieldDescriptor.TYPE_SFIXED64: (_FIXED, 1 - 2**63, 2**63 - 1),
    FieldDescriptor.TYPE_FIXED64: (_FIXED, 0, 2**63 - 1),
}
_TRUE, _FALSE = (int.from_bytes(word, "little") for word in (b"true", b"false"))
_MINUS, _SLASH = b"-/"


def table_of(root: Any, without: str) -> Integers:
    """Of this message's descriptor and all that it holds, but for the fields of one name."""
    messages, starts = [root], {}
    rows: list[tuple[Any, bytes]] = []
    for message in messages:
        starts[message] = len(rows)
        for field in message.fields:
            if field.type in _TYPES and field.name != without and field.number < 63:
                rows += [(field, name.encode()) for name in sorted({field.json_name, field.name})]
                if field.message_type not in (None, *messages):
                    messages.append(field.message_type)
        rows.append((None, b""))
    table = np.zeros((len(rows), _NAME + _LONGEST_NAME), np.int64)
    for row, (field, name) in zip(table, rows, strict=True):
        if field is not None:
            wire, *bounds = _TYPES[field.type]
            repeated = field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED
            facts = field.number << 3 | wire, field.type, repeated, starts.get(field.message_type, 0), *bounds
            row[: _NAME + len(name)] = *facts, len(name), *name
    return table


def transcode(text: bytes, table: Integers) -> bytes:
    """Empty if it gives up. Whether strings are UTF-8 is left to the reader of the protobuf."""
    output = np.empty(2 * len(text) + 64, np.uint8)
    size = _transcode(text, table, np.empty((_DEEPEST, _LIST + 1), np.int64), output)
    return output[: max(size, 0)].tobytes()


@kernel
def _transcode(data: bytes, table: Integers, stack: Integers, output: Integers) -> int:
    end = len(data)
    at = skip_blanks(data, 0, end)
    if peek(data, at, end) != OPEN:
        return IRREGULAR
    at, size, depth, first = at + 1, 0, 0, True
    stack[0, _ROW], stack[0, _SEEN], stack[0, _LIST] = 0, 0, -1
    while at >= 0 and size + 32 < len(output):
        at, field = skip_blanks(data, at, end), stack[depth, _LIST]
        if peek(data, at, end) == (CLOSE if field < 0 else CLOSE_LIST):
            if field < 0 and not depth:
                return size if skip_blanks(data, at + 1, end) == end else IRREGULAR
            if field < 0:
                _put_length(output, stack[depth, _START], size)
            stack[depth, _LIST] = -1
            at, depth, first = at + 1, depth - (field < 0), False
            continue
        if not first and peek(data, at, end) != COMMA:
            break
        at, first = skip_blanks(data, at + (not first), end), False
        if field < 0:
            field, at = _key(data, at, table, stack[depth, _ROW])
            # Of a key that comes twice JSON keeps the last, where protobuf would merge them.
            if at < 0 or stack[depth, _SEEN] >> (table[field, _TAG] >> 3) & 1:
                break
            stack[depth, _SEEN] |= 1 << (table[field, _TAG] >> 3)
            if table[field, _REPEATED]:
                stack[depth, _LIST], first = field, True
                at = at + 1 if peek(data, at, end) == OPEN_LIST else IRREGULAR
                continue
        size = _put_varint(output, size, table[field, _TAG])
        if table[field, _TYPE] == _STRING:
            at, size = _string(data, at, output, size)
        elif table[field, _TYPE] != _MESSAGE:
            at, size = _number(data, at, table[field], output, size)
        elif peek(data, at, end) == OPEN and depth + 1 < len(stack):
            at, size, depth, first = at + 1, size + _LENGTH_BYTES, depth + 1, True
            stack[depth, _ROW], stack[depth, _START] = table[field, _INNER], size
            stack[depth, _SEEN], stack[depth, _LIST] = 0, -1
        else:
            break
    return IRREGULAR


@kernel
def _key(data: bytes, at: int, table: Integers, row: int) -> tuple[int, int]:
    """The row of the field that is named at `at`, and where its value starts, or IRREGULAR."""
    stop = string_end(data, at, len(data))
    while stop >= 0 and table[row, _TAG]:
        same = 0
        if table[row, _LENGTH] == stop - at - 2:
            while same < table[row, _LENGTH] and table[row, _NAME + same] == data[at + 1 + same]:
                same += 1
        if same == table[row, _LENGTH]:
            at = skip_blanks(data, stop, len(data))
            return row, skip_blanks(data, at + 1, len(data)) if peek(data, at, len(data)) == COLON else IRREGULAR
        row += 1
    return row, IRREGULAR


@kernel
def _string(data: bytes, at: int, output: Integers, size: int) -> tuple[int, int]:
    """Gives the end of the input that was read, or IRREGULAR, and that of the output."""
    stop, start = string_end(data, at, len(data)), size + _LENGTH_BYTES
    if stop < 0 or start + stop - at > len(output):
        return IRREGULAR, size
    at, size = at + 1, start
    while at < stop - 1:
        escaped = data[at] == BACKSLASH
        byte = peek(data, at + escaped, stop)
        if byte < SPACE or (escaped and byte not in (QUOTE, BACKSLASH, _SLASH)):
            return IRREGULAR, size
        output[size], at, size = byte, at + 1 + escaped, size + 1
    _put_length(output, start, size)
    return stop, size


@kernel
def _number(data: bytes, at: int, field: Integers, output: Integers, size: int) -> tuple[int, int]:
    """Likewise, of a number or a boolean."""
    end, kind = len(data), field[_TYPE]
    if kind == _DOUBLE:
        value, at, whole = read_number(data, at, end)
        bits = int(np.float64(value + 0.0 if whole else value).view(np.int64))  # -0 is an integer, and so has no sign
        valid = not math.isnan(value)
    elif kind == _BOOL:
        word = word_at(data, at) if at + 8 <= end else 0
        bits = int(word & 0xFFFFFFFF == _TRUE)
        valid, at = bits == 1 or word & 0xFFFFFFFFFF == _FALSE, at + 5 - bits
    else:
        quoted = kind != _ENUM and peek(data, at, end) == QUOTE
        negative = peek(data, at + quoted, end) == _MINUS
        digits, at = read_epoch(data, at + quoted + negative, end, 1)
        bits = -digits if negative else digits
        valid = digits != NO_TIME and field[_LEAST] <= bits <= field[_MOST]
        valid, at = valid and (not quoted or peek(data, at, end) == QUOTE), at + quoted
        bits = bits << 1 ^ bits >> 63 if kind == _ZIGZAG else bits
    if not valid:
        return IRREGULAR, size
    if field[_TAG] & 7 == _VARINT:
        return at, _put_varint(output, size, bits)
    for index in range(8):
        output[size + index] = bits >> 8 * index & 0xFF
    return at, size + 8


@kernel
def _put_varint(output: Integers, size: int, bits: int) -> int:
    while bits >> 7:
        output[size], size, bits = bits & 0x7F | 0x80, size + 1, bits >> 7 & (1 << 57) - 1
    output[size] = bits
    return size + 1


@kernel
def _put_length(output: Integers, start: int, stop: int) -> None:
    """Into the room that was left before `start`."""
    for index in range(_LENGTH_BYTES):
        more = 0x80 if index < _LENGTH_BYTES - 1 else 0
        output[start - _LENGTH_BYTES + index] = (stop - start) >> 7 * index & 0x7F | more
