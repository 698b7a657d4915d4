"""The scanner of Telegraf's JSON and of the Prometheus adapter's, with exactly their usual keys."""

import math

import numpy as np

from shiftlight._ingest.compiled import Integers, Table, kernel
from shiftlight._ingest.scanning.tokens import (
    CLOSE,
    CLOSE_LIST,
    COLON,
    COMMA,
    FULL,
    IRREGULAR,
    KEY,
    NO_TIME,
    OPEN,
    OPEN_LIST,
    OWN,
    QUOTE,
    SPACE,
    VERBATIM,
    digest,
    mix,
    peek,
    read_number,
    read_time,
    skip_blanks,
    string_end,
)

#: The spans of the name and of the tags or labels, each with its key; of the field or the value; and the keys found.
NAME, TAGS, FIELD, FOUND = OWN, OWN + 2, OWN + 4, OWN + 6

_KEYS = [b'"name"', b'"tags"', b'"labels"', b'"fields"', b'"value"', b'"timestamp"', b'"metrics"']
_NAME, _TAGS, _LABELS, _FIELDS, _VALUE, _TIMESTAMP, _METRICS = (1 << at for at in range(len(_KEYS)))
_SPELLINGS = np.array([[*key.ljust(12, b"\0")] for key in _KEYS], np.int64)


def document_of(data: bytes, note: list[int]) -> bytes:
    """A document with only this sample."""
    name, tags, field = (data[note[span] : note[span + 1]] for span in (NAME, TAGS, FIELD))
    return b"{%s}" % b",".join(filter(None, [name, tags, b'"fields":{%s}' % field if note[FOUND] & _FIELDS else field]))


@kernel
def scan(
    data: bytes, at: int, end: int, seed: int, time: int, scale: int, records: Table, notes: Integers, count: int
) -> int:
    """Add one message's samples to the `count` that there are. Gives the new count, or IRREGULAR or FULL."""
    at = skip_blanks(data, at, end)
    key, inside = _key(data, skip_blanks(data, at + 1, end), end)
    batch = peek(data, at, end) == OPEN and key == _METRICS
    at = inside if batch else at
    listed = more = peek(data, at, end) == OPEN_LIST
    at = skip_blanks(data, at + listed, end)
    while more or (not listed and at < end):
        count, at = _scan_metric(data, at, end, seed, time, scale, records, notes, count)
        if count < 0:
            return count
        if batch and not notes[count - 1, FOUND] & _FIELDS:
            return IRREGULAR
        more = listed and peek(data, at, end) == COMMA
        at = skip_blanks(data, at + more, end)
    closed = listed == (peek(data, at, end) == CLOSE_LIST)
    at = skip_blanks(data, at + listed, end)
    closed &= not batch or (listed and peek(data, at, end) == CLOSE)
    return count if closed and skip_blanks(data, at + batch, end) >= end else IRREGULAR


@kernel
def _scan_metric(
    data: bytes, at: int, end: int, seed: int, time: int, scale: int, records: Table, notes: Integers, count: int
) -> tuple[int, int]:
    first, found, name, tags = count, 0, (at, at), (at, at)
    while peek(data, at, end) == (COMMA if found else OPEN):
        start = skip_blanks(data, at + 1, end)
        key, at = _key(data, start, end)
        if key & found or key in (0, _METRICS):
            return IRREGULAR, end
        found |= key
        if key == _NAME:
            at = string_end(data, at, end)
            name = start, at
        elif key in (_TAGS, _LABELS):
            at = _tags_end(data, at, end)
            tags = start, at
        elif key == _TIMESTAMP:
            time, at = read_time(data, at, end, scale)
        elif key == _VALUE:
            count, at = _scan_value(data, start, start, at, end, records, notes, count)
        else:
            count, at = _scan_fields(data, at, end, records, notes, count)
        if count < 0 or at < 0:
            return min(count, IRREGULAR), end
        at = skip_blanks(data, at, end)
    telegraf = found | _TAGS | _TIMESTAMP == _NAME | _TAGS | _FIELDS | _TIMESTAMP
    prometheus = found | _NAME | _TIMESTAMP == _NAME | _LABELS | _VALUE | _TIMESTAMP
    if peek(data, at, end) != CLOSE or not (telegraf or prometheus) or time == NO_TIME:
        return IRREGULAR, end
    head = digest(digest(seed + telegraf, data, name[0], name[1]), data, tags[0], tags[1])
    for index in range(first, count):
        note = notes[index]
        note[KEY], note[FOUND] = mix(head, note[KEY]), found
        note[NAME], note[NAME + 1], note[TAGS], note[TAGS + 1] = name[0], name[1], tags[0], tags[1]
        records[index]["time"], records[index]["start"] = time, 0
    return count, skip_blanks(data, at + 1, end)


@kernel
def _scan_fields(data: bytes, at: int, end: int, records: Table, notes: Integers, count: int) -> tuple[int, int]:
    expected = OPEN
    while count >= 0 and peek(data, at, end) == expected:
        start = skip_blanks(data, at + 1, end)
        name_end, at = _member(data, start, end)
        count, at = _scan_value(data, start, name_end, at, end, records, notes, count)
        at, expected = skip_blanks(data, at, end), COMMA
    return count, at + 1 if expected == COMMA and peek(data, at, end) == CLOSE else IRREGULAR


@kernel
def _scan_value(
    data: bytes, start: int, name_end: int, at: int, end: int, records: Table, notes: Integers, count: int
) -> tuple[int, int]:
    if count == len(records):
        return FULL, end
    quoted = peek(data, at, end) == QUOTE
    value, stop, _ = read_number(data, at + quoted, end)
    if quoted and peek(data, stop, end) == QUOTE and stop - at < 64:
        stop += 1
    elif quoted:
        value, stop = math.nan, string_end(data, at, end)
    else:
        while peek(data, stop, end) > SPACE and peek(data, stop, end) not in (COMMA, CLOSE):
            if data[stop] in (QUOTE, OPEN, OPEN_LIST):
                return IRREGULAR, end
            value, stop = math.nan, stop + 1
    if stop <= at:
        return IRREGULAR, end
    note, verbatim = notes[count], math.isnan(value)
    note[KEY], note[VERBATIM] = digest(0, data, start, stop if verbatim else name_end), verbatim
    note[FIELD], note[FIELD + 1] = start, stop
    records[count]["value"] = value
    return count + 1, stop


@kernel
def _tags_end(data: bytes, at: int, end: int) -> int:
    if peek(data, at, end) != OPEN:
        return IRREGULAR
    at += 1
    while peek(data, at, end) != CLOSE:
        byte = peek(data, at, end)
        if byte < 0 or byte in (OPEN, OPEN_LIST):
            return IRREGULAR
        at = string_end(data, at, end) if byte == QUOTE else at + 1
        if at < 0:
            return IRREGULAR
    return at + 1


@kernel
def _key(data: bytes, at: int, end: int) -> tuple[int, int]:
    """Which of the keys this is, or 0, and where its value starts."""
    name_end, value = _member(data, at, end)
    for index in range(len(_SPELLINGS) if value < end and name_end - at < _SPELLINGS.shape[1] else 0):
        same = 0
        while at + same < name_end and data[at + same] == _SPELLINGS[index, same]:
            same += 1
        if at + same == name_end:
            return 1 << index, value
    return 0, value


@kernel
def _member(data: bytes, at: int, end: int) -> tuple[int, int]:
    """Where a member's name ends, and where its value starts: at `end`, if this is no member."""
    name_end = string_end(data, at, end)
    if name_end < 0:
        return end, end
    colon = skip_blanks(data, name_end, end)
    return name_end, skip_blanks(data, colon + 1, end) if peek(data, colon, end) == COLON else end
