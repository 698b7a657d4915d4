"""The scanner of JSON rows. It parts an object into its values and its skeleton: the names, brackets and blanks."""

import math

from shiftlight._ingest.compiled import Integers, Table, kernel
from shiftlight._ingest.scanning.tokens import (
    CLOSE,
    CLOSE_LIST,
    COLON,
    COMMA,
    IRREGULAR,
    OPEN,
    OPEN_LIST,
    QUOTE,
    SPACE,
    digest,
    peek,
    read_number,
    skip_blanks,
    string_end,
)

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
            value, stop, known = _read_bare(data, at, end)
        if count == len(numbers):
            break
        key = digest(key, data, piece, at)
        numbers[count], spans[2 * count], spans[2 * count + 1], unread[left] = value, at, stop, count
        count, left = count + 1, left + (not known)
        piece = at = stop
    return 0, IRREGULAR, 0, end, end


@kernel
def _read_bare(data: bytes, at: int, end: int) -> tuple[float, int, bool]:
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
