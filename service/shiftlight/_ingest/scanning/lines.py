"""The scanner of line protocol. It only finds names; whether one is valid is the plain reader's to say, once."""

import math

from shiftlight._ingest.compiled import Integers, Table, kernel
from shiftlight._ingest.scanning.tokens import (
    BACKSLASH,
    COMMA,
    EQUALS,
    FULL,
    HASH,
    IRREGULAR,
    KEY,
    NEWLINE,
    NO_TIME,
    OPEN,
    OPEN_LIST,
    OWN,
    QUOTE,
    RETURN,
    SPACE,
    VERBATIM,
    digest,
    peek,
    read_epoch,
    read_number,
    string_end,
)

#: The spans of the measurement with its tags, and of the field with its value.
HEAD, FIELD = OWN, OWN + 2
_SIGNED, _UNSIGNED = b"iu"


def point_of(data: bytes, note: list[int]) -> bytes:
    """A line with only this sample."""
    return data[note[HEAD] : note[HEAD + 1]] + b" " + data[note[FIELD] : note[FIELD + 1]]


@kernel
def scan(
    data: bytes, at: int, end: int, seed: int, time: int, scale: int, records: Table, notes: Integers, count: int
) -> int:
    """Add one message's samples to the `count` that there are. Gives the new count, or IRREGULAR or FULL."""
    while at < end and count >= 0:
        count, at = _scan_line(data, at, end, seed, time, scale, records, notes, count)
    return count


@kernel
def _scan_line(
    data: bytes, at: int, end: int, seed: int, time: int, scale: int, records: Table, notes: Integers, count: int
) -> tuple[int, int]:
    byte, head, first = peek(data, at, end), at, count
    if byte <= SPACE or byte > 0x7E or byte in (HASH, OPEN, OPEN_LIST):
        return IRREGULAR, at
    at = head_end = _name_end(data, at, end, False)
    if peek(data, at, end) != SPACE:
        return IRREGULAR, at
    key = digest(seed, data, head, head_end)
    while count == first or peek(data, at, end) == COMMA:
        if count == len(records):
            return FULL, at
        field, equals = at + 1, _name_end(data, at + 1, end, True)
        if peek(data, equals, end) != EQUALS:
            return IRREGULAR, at
        value, at = _value(data, equals + 1, end)
        if at < 0:
            return IRREGULAR, at
        note, verbatim = notes[count], math.isnan(value)
        note[KEY], note[VERBATIM] = digest(key, data, field, at if verbatim else equals), verbatim
        note[HEAD], note[HEAD + 1], note[FIELD], note[FIELD + 1] = head, head_end, field, at
        records[count]["value"] = value
        count += 1
    if peek(data, at, end) == SPACE:
        time, at = read_epoch(data, at + 1, end, scale)
    at += peek(data, at, end) == RETURN
    if time == NO_TIME or (at < end and data[at] != NEWLINE):
        return IRREGULAR, at
    for index in range(first, count):
        records[index]["time"], records[index]["start"] = time, 0
    while peek(data, at, end) == NEWLINE:
        at += 1
    return count, at


@kernel
def _name_end(data: bytes, at: int, end: int, is_field: bool) -> int:
    while True:
        byte = peek(data, at, end)
        if byte == BACKSLASH:
            at += peek(data, at + 1, end) in (SPACE, COMMA, EQUALS)
        elif byte <= SPACE or (is_field and (byte == EQUALS or byte == COMMA)):  # noqa: SIM109
            return at
        at += 1


@kernel
def _value(data: bytes, start: int, end: int) -> tuple[float, int]:
    """NaN for a value that is no plain number."""
    if peek(data, start, end) == QUOTE:
        value, at, _ = read_number(data, start + 1, end)
        stop = string_end(data, start, end)
        return value if stop == at + 1 and stop - start < 64 else math.nan, stop
    value, at, whole = read_number(data, start, end)
    at += whole and peek(data, at, end) in (_SIGNED, _UNSIGNED)
    while peek(data, at, end) > SPACE and peek(data, at, end) != COMMA:
        value, at = math.nan, at + 1
    return value, at
