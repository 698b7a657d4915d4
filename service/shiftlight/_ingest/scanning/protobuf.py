"""The scanner of OTLP's protobuf. The field numbers are those of opentelemetry/proto/metrics/v1/metrics.proto.

Fields may come in any order, so each level is read twice: for its own fields, then for its children.
"""

import math

import numpy as np

from shiftlight._ingest.compiled import Integers, Table, kernel
from shiftlight._ingest.scanning.tokens import (
    FULL,
    IRREGULAR,
    KEY,
    MESSAGE,
    OWN,
    VERBATIM,
    digest,
    mix,
    peek,
    word_at,
)

#: Five spans; the metric's type; and the sample's part of a histogram, with the bits of a bucket's bounds.
RESOURCE, SCOPE, NAME, UNIT, ATTRIBUTES = range(OWN, OWN + 10, 2)
TYPE, DELTA, MONOTONIC, PART, LOWER, UPPER, WIDTH = range(OWN + 10, OWN + 17)
#: The types, as the numbers of their fields in a Metric.
GAUGE, SUM, HISTOGRAM, EXPONENTIAL, SUMMARY = 5, 7, 9, 10, 11
WHOLE, COUNT, TOTAL, BUCKET = range(4)
#: A tag is a field's number, times eight, plus one of these.
VARINT, FIXED, BYTES = 0, 1, 2
_LAST_TIME = 2**63 - 1


@kernel
def read_field(data: bytes, at: int, end: int) -> tuple[int, int, int]:
    """The tag; the number, or where the bytes start; and the field's end. A damaged field has the tag IRREGULAR."""
    tag, at = _varint(data, at, end)
    value, wire = 0, tag & 7
    if wire in (VARINT, BYTES):
        value, at = _varint(data, at, end)
        if wire == BYTES:
            value, at = at, at + value if 0 <= value <= end else end + 1
    elif wire == FIXED:
        value, at = word_at(data, at) if at + 8 <= end else 0, at + 8
    else:
        at = at + 4 if wire == 5 else end + 1
    return (tag, value, at) if at <= end and tag >= 8 else (IRREGULAR, end, end)


@kernel
def _varint(data: bytes, at: int, end: int) -> tuple[int, int]:
    value = shift = 0
    while shift < 70 and at < end:
        byte = peek(data, at, end)
        value |= (byte & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            return value, at
    return 0, end + 1


@kernel
def _find(data: bytes, at: int, end: int, wanted: int) -> tuple[int, int]:
    """The value and the end of the last field with this tag; two zeros without one."""
    found = 0, 0
    while at < end:
        tag, value, at = read_field(data, at, end)
        if tag == wanted:
            found = value, at
    return found


@kernel
def scan(data: bytes, seed: int, time: int, records: Table, notes: Integers) -> int:
    """The number of samples. The last row of `notes`, which has no record, holds what is known of the next one."""
    count = at = 0
    note, plausible = notes[len(records)], False
    while at < len(data):
        tag, inner, at = read_field(data, at, len(data))
        if tag != 1 << 3 | BYTES:
            return IRREGULAR
        note[RESOURCE], note[RESOURCE + 1] = _find(data, inner, at, 1 << 3 | BYTES)
        resource = digest(seed, data, note[RESOURCE], note[RESOURCE + 1])
        while inner < at:
            tag, start, inner = read_field(data, inner, at)
            plausible |= tag in (1 << 3 | BYTES, 2 << 3 | BYTES)
            if tag == 2 << 3 | BYTES:
                count = _scan_scope(data, start, inner, resource, time, records, notes, count)
            if count < 0 or tag < 0:
                return min(count, IRREGULAR)
    return count if plausible else IRREGULAR


@kernel
def _scan_scope(
    data: bytes, at: int, end: int, key: int, time: int, records: Table, notes: Integers, count: int
) -> int:
    note = notes[len(records)]
    note[SCOPE], note[SCOPE + 1] = _find(data, at, end, 1 << 3 | BYTES)
    key = digest(key, data, note[SCOPE], note[SCOPE + 1])
    while at < end and count >= 0:
        tag, start, at = read_field(data, at, end)
        if tag < 0:
            return IRREGULAR
        if tag != 2 << 3 | BYTES:
            continue
        points, points_end = _read_metric(data, start, at, note)
        metric = digest(digest(key, data, note[NAME], note[NAME + 1]), data, note[UNIT], note[UNIT + 1])
        metric = mix(metric, 4 * note[TYPE] + 2 * note[DELTA] + note[MONOTONIC])
        if points < 0:
            return IRREGULAR
        while points < points_end and count >= 0:
            tag, start, points = read_field(data, points, points_end)
            if tag == 1 << 3 | BYTES:
                count = _scan_point(data, start, points, metric, time, records, notes, count)
    return count


@kernel
def _read_metric(data: bytes, at: int, end: int, note: Integers) -> tuple[int, int]:
    """Note a metric's own fields, and give the span of its data."""
    note[NAME] = note[NAME + 1] = note[UNIT] = note[UNIT + 1] = note[TYPE] = note[DELTA] = note[MONOTONIC] = 0
    points = points_end = 0
    while at < end:
        tag, start, at = read_field(data, at, end)
        if tag < 0:
            return IRREGULAR, 0
        if tag == 1 << 3 | BYTES:
            note[NAME], note[NAME + 1] = start, at
        elif tag == 3 << 3 | BYTES:
            note[UNIT], note[UNIT + 1] = start, at
        elif tag & 7 == BYTES and tag >> 3 in (GAUGE, SUM, HISTOGRAM, EXPONENTIAL, SUMMARY):
            note[TYPE], points, points_end = tag >> 3, start, at
    at = points
    while at < points_end:
        tag, value, at = read_field(data, at, points_end)
        if tag < 0:
            return IRREGULAR, 0
        if tag == 2 << 3 | VARINT:
            note[DELTA] = value == 1 and note[TYPE] != GAUGE and note[TYPE] != SUMMARY
        elif tag == 3 << 3 | VARINT:
            note[MONOTONIC] = value != 0
    return points, points_end


@kernel
def _scan_point(
    data: bytes, begin: int, end: int, key: int, time: int, records: Table, notes: Integers, count: int
) -> int:
    note, first = notes[len(records)], count
    kind = note[TYPE]
    is_number = kind in (GAUGE, SUM)
    attributes = 9 if kind == HISTOGRAM else 1 if kind == EXPONENTIAL else 7
    flags = 10 if kind in (HISTOGRAM, EXPONENTIAL) else 8
    at, start, named, named_end, recorded = begin, 0, end, end, True
    has_value, value, total = not is_number, 0.0, 0.0 if kind == SUMMARY else math.nan
    while at < end:
        before = at
        tag, word, at = read_field(data, at, end)
        # Buckets that are not packed are valid, but no library writes them.
        if tag < 0 or (kind == HISTOGRAM and tag in (6 << 3 | FIXED, 7 << 3 | FIXED)):
            return IRREGULAR
        if tag == attributes << 3 | BYTES:
            named, named_end = min(named, before), at
        elif tag == 2 << 3 | FIXED:
            start = max(word, 0)
        elif tag == 3 << 3 | FIXED and word:
            time = word if word > 0 else _LAST_TIME
        elif tag == 4 << 3 | FIXED:
            has_value, value = True, _double(word) if is_number else float(word)
        elif tag == 5 << 3 | FIXED:
            total = _double(word)
        elif tag == 6 << 3 | FIXED and is_number:
            has_value, value = True, float(word)
        elif tag == flags << 3 | VARINT:
            recorded = not word & 1
    if not (recorded and has_value):
        return count
    note[ATTRIBUTES], note[ATTRIBUTES + 1], note[KEY] = named, named_end, digest(key, data, named, named_end)
    for part in range(WHOLE, COUNT) if is_number else range(COUNT, BUCKET):
        count = _emit(part, 0.0, 0.0, total if part == TOTAL else value, records, notes, count)
    if kind == HISTOGRAM:
        count = _scan_buckets(data, begin, end, records, notes, count)
    elif kind == EXPONENTIAL:
        count = _scan_exponential(data, begin, end, records, notes, count)
    for index in range(first, count):
        records[index]["time"], records[index]["start"] = time, start
    return count


@kernel
def _scan_buckets(data: bytes, at: int, end: int, records: Table, notes: Integers, count: int) -> int:
    counts, counts_end = _find(data, at, end, 6 << 3 | BYTES)
    bounds, bounds_end = _find(data, at, end, 7 << 3 | BYTES)
    buckets, lower = (counts_end - counts) // 8, -math.inf
    for index in range(buckets if buckets > 1 and bounds_end - bounds == 8 * (buckets - 1) else 0):
        upper = _double(word_at(data, bounds + 8 * index)) if index < buckets - 1 else math.inf
        count = _emit(BUCKET, lower, upper, float(word_at(data, counts + 8 * index)), records, notes, count)
        lower = upper
    return count


@kernel
def _scan_exponential(data: bytes, begin: int, end: int, records: Table, notes: Integers, count: int) -> int:
    """Bucket i holds the sizes from base**i to base**(i + 1), where base = 2**(2**-scale)."""
    step = 2.0 ** -float(_signed(_find(data, begin, end, 6 << 3 | VARINT)[0]))
    count = _emit(BUCKET, 0.0, 0.0, float(_find(data, begin, end, 7 << 3 | FIXED)[0]), records, notes, count)
    for side in range(8, 10):
        start, stop = _find(data, begin, end, side << 3 | BYTES)
        index = _signed(_find(data, start, stop, 1 << 3 | VARINT)[0])
        at, stop = _find(data, start, stop, 2 << 3 | BYTES)
        while at < stop:
            amount, at = _varint(data, at, stop)
            near, far = 2.0 ** (index * step), 2.0 ** ((index + 1) * step)
            lower, upper = (near, far) if side == 8 else (-far, -near)
            count = _emit(BUCKET, lower, upper, float(amount), records, notes, count)
            index += 1
    return count


@kernel
def _emit(part: int, lower: float, upper: float, value: float, records: Table, notes: Integers, count: int) -> int:
    """Empty buckets are left out."""
    if count < 0 or (part == BUCKET and not (value > 0 and lower <= upper)):
        return count
    if count == len(records):
        return FULL
    note = notes[count]
    for column in range(WIDTH):
        note[column] = notes[len(records), column]
    note[PART], note[LOWER], note[UPPER] = part, np.float64(lower).view(np.int64), np.float64(upper).view(np.int64)
    note[KEY], note[MESSAGE], note[VERBATIM] = mix(mix(mix(note[KEY], part), note[LOWER]), note[UPPER]), 0, 0
    records[count]["value"] = value
    return count + 1


@kernel
def _double(word: int) -> float:
    return np.int64(word).view(np.float64)


@kernel
def _signed(zigzag: int) -> int:
    return (zigzag >> 1) ^ -(zigzag & 1)
