"""The scanner of JSON rows. It parts an object into its values and its skeleton: the names, brackets and blanks."""

import math

from shiftlight._ingest.compiled import Integers, Table, kernel
from shiftlight._ingest.scanning.tokens import (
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
    digest,
    mix,
    peek,
    read_number,
    read_time,
    skip_blanks,
    string_end,
    word_at,
)

#: What a value is for.
TIME, STREAM, OTHER = range(3)
#: The columns of `marks`: where an object starts and where the next one does, a hash of its words, and its time.
START, FOLLOWING, WORDS, MOMENT = range(4)
_NULL, _NAN = (int.from_bytes(word) for word in (b"null", b"NaN"))


@kernel
def scan(data: bytes, at: int, seed: int, numbers: Table, spans: Integers, unread: Integers) -> tuple[int, ...]:
    """Scan the object that starts at `at`. Whether it is valid JSON is judged later, once for each skeleton.

    Value i is `numbers[i]`, and its bytes are from `spans[2i]` to `spans[2i + 1]`. `unread` lists those that are
    neither plain numbers nor missing. Gives a hash of the skeleton, the number of values or IRREGULAR, the number of
    unread ones, where the object ends, and where the next one starts.
    """
    end, key, piece = len(data), seed, at
    count = left = depth = 0
    while at < end and (depth or peek(data, at, end) == OPEN):
        byte = peek(data, at, end)
        if byte == QUOTE:
            value, stop, known = math.nan, string_end(data, at, end), False
            if stop < 0:
                break
            if peek(data, skip_blanks(data, stop, end), end) == COLON:
                at = stop + 1
                continue
        elif byte <= SPACE or byte in (COMMA, COLON, OPEN, OPEN_LIST, CLOSE, CLOSE_LIST):
            depth, at = depth + (byte == OPEN) - (byte == CLOSE), at + 1
            if not depth:
                return digest(key, data, piece, at), count, left, at, skip_blanks(data, at, end)
            continue
        else:
            value, stop, known = read_bare(data, at, end)
        if count == len(numbers):
            break
        key = digest(key, data, piece, at)
        numbers[count], spans[2 * count], spans[2 * count + 1], unread[left] = value, at, stop, count
        count, left = count + 1, left + (not known)
        piece = at = stop
    return 0, IRREGULAR, 0, end, end


@kernel
def scan_alike(
    data: bytes, skeleton: bytes, gaps: Integers, roles: Integers, seed: int, scale: int, table: Table, marks: Integers
) -> int:
    """Scan objects into the rows of `table` while they have this skeleton. Gives their number.

    Value i stands at `gaps[i]` of the skeleton. An object's words are its stream, and all else that is no plain number.
    """
    at, end = 0, len(data)
    for row in range(len(table)):
        mark, piece = marks[row], 0
        mark[START], mark[WORDS], mark[MOMENT] = at, seed, NO_TIME
        for index in range(len(gaps)):
            at = _match(data, at, skeleton, piece, gaps[index])
            if at < 0:
                return row
            if peek(data, at, end) == QUOTE:
                value, stop, known = math.nan, string_end(data, at, end), False
            else:
                value, stop, known = read_bare(data, at, end)
            if stop <= at:
                return row
            if roles[index] == TIME:
                time, read = read_time(data, at, stop, scale)
                mark[MOMENT] = time if read == stop else NO_TIME
            elif roles[index] == STREAM or not known:
                mark[WORDS] = digest(mix(mark[WORDS], index), data, at, stop)
            table[row, index], piece, at = value, gaps[index], stop
        at = _match(data, at, skeleton, piece, len(skeleton))
        if at < 0:
            return row
        at = mark[FOLLOWING] = skip_blanks(data, at, end)
    return len(table)


@kernel
def _match(data: bytes, at: int, expected: bytes, start: int, stop: int) -> int:
    """Where the expected bytes from `start` to `stop` end, if they stand at `at`."""
    shift, differences = at - start, 0
    if stop + shift > len(data):
        return IRREGULAR
    if stop - start < 8:
        for index in range(start, stop):
            differences |= peek(data, index + shift, len(data)) ^ peek(expected, index, stop)
    else:
        while start + 8 < stop:
            differences |= word_at(data, start + shift) ^ word_at(expected, start)
            start += 8
        differences |= word_at(data, stop + shift - 8) ^ word_at(expected, stop - 8)
    return IRREGULAR if differences else stop + shift


@kernel
def read_bare(data: bytes, at: int, end: int) -> tuple[float, int, bool]:
    """A value that is not in quotes, its end, and whether it is a plain number or missing."""
    value, stop, whole = read_number(data, at, end)
    if not math.isnan(value) and _ends_value(peek(data, stop, end)):
        return value + 0.0 if whole else value, stop, True  # -0 is an integer, and so has no sign
    word = 0
    while not _ends_value(peek(data, at, end)):
        word, at = word << 8 | peek(data, at, end), at + 1
    return math.nan, at, word in (_NULL, _NAN)


@kernel
def _ends_value(byte: int) -> bool:
    return byte <= SPACE or byte in (COMMA, CLOSE, CLOSE_LIST)
