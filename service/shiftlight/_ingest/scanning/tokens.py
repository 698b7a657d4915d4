"""What every scanner shares: its output, and the reading of names, numbers and times from bytes.

A scanner writes a RECORD for each sample, and a row of `notes` that begins with the columns below. The key is a hash of
all the bytes that decide the sample's series. The format's own columns say where those bytes are.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from shiftlight._ingest.compiled import Integers, kernel

#: VERBATIM: whether the value is part of the key, as text is, and so is read once, by the plain reader.
KEY, OWNER, MESSAGE, VERBATIM, OWN = range(5)
#: In place of a count or a position: the bytes are not as the scanner expects; or its output has no more room.
IRREGULAR, FULL = -1, -2
NO_TIME = -(2**63)

NEWLINE, RETURN, TAB, SPACE, QUOTE, BACKSLASH, COMMA, COLON, EQUALS, HASH = b'\n\r\t "\\,:=#'
OPEN, CLOSE, OPEN_LIST, CLOSE_LIST = b"{}[]"
_MINUS, _PLUS, _POINT, _ZERO, _E, _T, _Z = b"-+.0eTZ"
_LOWER_CASE = 0x20
_ODD = 0x2545F4914F6CDD1D
_EACH_BYTE = 0x0101010101010101
_GREATEST = 2**63 - 1

#: The powers of ten that a double holds exactly.
_EXACT = np.array([float(10**power) for power in range(23)])
_LEAST_POWER, _GREATEST_POWER = -64, 64


def _leading_bits(power: int) -> tuple[int, int]:
    """10**power as a 128-bit integer, rounded down, times a power of two."""
    scaled = (10 ** max(power, 0) << 512) // 10 ** max(-power, 0)
    shift = scaled.bit_length() - 128
    return scaled >> shift, shift - 512


_POWERS = [_leading_bits(power) for power in range(_LEAST_POWER, _GREATEST_POWER + 1)]
#: The high and the low word of each.
_MANTISSAS = np.array([divmod(mantissa, 2**64) for mantissa, _ in _POWERS], np.uint64)
_EXPONENTS = np.array([exponent for _, exponent in _POWERS], np.int64)


@kernel
def mix(key: int, word: int) -> int:
    key = (key ^ word) * _ODD
    return key ^ ((key >> 32) & 0xFFFFFFFF)


@kernel
def word_at(data: bytes, at: int) -> int:
    """Eight bytes, little-endian."""
    word = 0
    for offset in range(8):
        word |= np.int64(data[np.uint64(at + offset)]) << (8 * offset)  # type: ignore[assignment]
    return word


@kernel
def digest(key: int, data: bytes, start: int, stop: int) -> int:
    key, word = mix(key, stop - start), 0
    if stop - start < 8:
        for at in range(start, stop):
            word = word << 8 | peek(data, at, stop)
        return mix(key, word)
    while start + 8 < stop:
        key = mix(key, word_at(data, start))
        start += 8
    return mix(key, word_at(data, stop - 8))


@kernel
def peek(data: bytes, at: int, end: int) -> int:
    """The byte at a position, or -1 past the end. An unsigned index spares the check for a negative one."""
    return np.int64(data[np.uint64(at)]) if at < end else -1  # type: ignore[return-value]


@kernel
def skip_blanks(data: bytes, at: int, end: int) -> int:
    while peek(data, at, end) <= SPACE and peek(data, at, end) in (SPACE, NEWLINE, RETURN, TAB):
        at += 1
    return at


@kernel
def string_end(data: bytes, at: int, end: int) -> int:
    """Where the quoted string that starts at `at` has ended."""
    if peek(data, at, end) != QUOTE:
        return IRREGULAR
    at += 1
    while at < end:
        if at + 8 <= end:  # eight bytes at a time, up to a quote or a backslash
            word = word_at(data, at)
            marks = _mark(word, QUOTE) | _mark(word, BACKSLASH)
            if marks == 0:
                at += 8
                continue
            at += trailing_zeros(marks) >> 3
        byte = peek(data, at, end)
        if byte == QUOTE:
            return at + 1
        at += 2 if byte == BACKSLASH else 1
    return IRREGULAR


@kernel
def _mark(word: int, byte: int) -> int:
    """Its lowest bit that is set lies in the first of the word's bytes that equals `byte`. Zero if none does."""
    word ^= byte * _EACH_BYTE
    return (word - _EACH_BYTE) & ~word & (_EACH_BYTE << 7)


@kernel
def _digits(data: bytes, at: int, end: int, number: int) -> tuple[int, int]:
    """`number` followed by these digits, and their end. It is negative if it does not fit."""
    while True:
        digit = peek(data, at, end) - _ZERO
        if digit < 0 or digit > 9:
            return number, at
        number = number * 10 + digit if 0 <= number < _GREATEST // 10 else -1
        at += 1


@kernel
def _many_digits(data: bytes, at: int, end: int, number: int) -> tuple[int, int]:
    """The same, eight at a time while it can: the digits of a word are added up in pairs, then fours, then all."""
    while at + 8 <= end and 0 <= number < _GREATEST // 10**9:
        word = word_at(data, at) ^ (_ZERO * _EACH_BYTE)
        if (word | (word + 6 * _EACH_BYTE)) & ~(15 * _EACH_BYTE):
            break
        word = (10 * word + (word >> 8)) & 0x00FF00FF00FF00FF
        word = (100 * word + (word >> 16)) & 0x0000FFFF0000FFFF
        number, at = 10**8 * number + ((10_000 * word + (word >> 32)) & 0xFFFFFFFF), at + 8
    return _digits(data, at, end, number)


@kernel
def read_number(data: bytes, at: int, end: int) -> tuple[float, int, bool]:
    """A number as JSON writes it, its end, and whether it is written as a whole number.

    It is exactly what `float` gives; or NaN, for other text and for the few numbers that take more to get right.
    """
    negative = peek(data, at, end) == _MINUS
    start = at + negative
    digits, at = _digits(data, start, end, 0)
    valid = at == start + 1 or (at > start and data[start] != _ZERO)
    whole_end, power = at, 0
    if peek(data, at, end) == _POINT:
        digits, at = _many_digits(data, at + 1, end, digits)
        power = whole_end + 1 - at
        valid &= power < 0
    if peek(data, at, end) | _LOWER_CASE == _E:
        sign = peek(data, at + 1, end)
        start = at + 1 + (sign == _MINUS or sign == _PLUS)  # noqa: SIM109
        exponent, at = _digits(data, start, end, 0)
        power += -exponent if sign == _MINUS else exponent
        valid &= start < at <= start + 3
    value = _scaled(digits, power) if valid and digits >= 0 else math.nan
    return -value if negative else value, at, at == whole_end


@kernel
def _scaled(digits: int, power: int) -> float:
    """The double nearest to digits * 10**power, or NaN. After Clinger's fast path, it is Eisel and Lemire's method."""
    if digits == 0 or power == 0:
        return float(digits)
    if digits < 2**53 and -22 <= power <= 22:
        return float(digits * _EXACT[power] if power > 0 else digits / _EXACT[-power])
    if not _LEAST_POWER <= power <= _GREATEST_POWER:
        return math.nan
    shift = leading_zeros(digits)
    bits, index = np.uint64(digits << shift), power - _LEAST_POWER
    high, carry = _high_word(bits, _MANTISSAS[index, 0]), _high_word(bits, _MANTISSAS[index, 1])
    low = bits * _MANTISSAS[index, 0] + carry
    high += np.uint64(low < carry)
    spare = 10 + np.int64(high >> np.uint64(63))
    kept, rest, midpoint = np.int64(high >> np.uint64(spare)), np.int64(high) & ((1 << spare) - 1), 1 << spare - 1
    # The true product is less than two units of `low` above this one. That matters only midway between two doubles.
    if (rest == midpoint and np.int64(low) == 0) or (rest == midpoint - 1 and np.int64(low) == -1):
        return math.nan
    return math.ldexp(float(kept + (rest >= midpoint)), _EXPONENTS[index] + 128 + spare - shift)


@kernel
def _high_word(a: np.uint64, b: np.uint64) -> np.uint64:
    """Of the 128-bit product."""
    half, low = np.uint64(32), np.uint64(0xFFFFFFFF)
    middle = (a >> half) * (b & low) + ((a & low) * (b & low) >> half)
    carry = (a & low) * (b >> half) + (middle & low)
    return (a >> half) * (b >> half) + (middle >> half) + (carry >> half)


@kernel
def read_epoch(data: bytes, at: int, end: int, scale: int) -> tuple[int, int]:
    """Digits as nanoseconds, or NO_TIME, and their end. A `scale` of 0 tells the unit by size, as `parse_time` does."""
    number, stop = _digits(data, at, end, 0)
    if scale == 0:
        scale = 10**9 if number < 10**11 else 10**6 if number < 10**14 else 10**3 if number < 10**17 else 1
    valid = (stop == at + 1 or (stop > at and data[at] != _ZERO)) and 0 <= number <= _GREATEST // scale
    return number * scale if valid else NO_TIME, stop


_SEPARATORS = np.array([_MINUS, _MINUS, _T, COLON, COLON], np.int64)
_DAYS_BEFORE: Integers = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@kernel
def read_utc(data: bytes, at: int, end: int) -> int:
    """`2026-03-01T10:00:00Z`, perhaps with a fraction, as nanoseconds; NO_TIME for anything else."""
    packed, stop = _digits(data, at, end, 0)
    for index in range(5):
        if stop != at + 4 + 3 * index or peek(data, stop, end) != _SEPARATORS[index]:
            return NO_TIME
        packed, stop = _digits(data, stop + 1, end, packed)
    if stop != at + 19:
        return NO_TIME
    micros = 0
    if peek(data, stop, end) == _POINT:
        fraction, stop = _digits(data, stop + 1, end, 0)
        if not at + 20 < stop <= at + 29:
            return NO_TIME
        micros = fraction * 10**6 // 10 ** (stop - at - 20)
    year, month, day = packed // 10**10, packed // 10**8 % 100, packed // 10**6 % 100
    hour, minute, second = packed // 10**4 % 100, packed // 100 % 100, packed % 100
    if stop != end - 1 or data[stop] != _Z or not (1970 <= year < 2100 and 1 <= month <= 12):
        return NO_TIME
    leap = year % 4 == 0
    length = _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (leap and month == 2)
    if not 1 <= day <= length or hour > 23 or minute > 59 or second > 59:
        return NO_TIME
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1
    return int((((days * 24 + hour) * 60 + minute) * 60 + second) * 10**9 + micros * 1000)


@kernel
def read_time(data: bytes, at: int, end: int, scale: int) -> tuple[int, int]:
    """A time in JSON as nanoseconds, or NO_TIME, and where what was read of it ends."""
    stop = string_end(data, at, end)
    if stop < 0:
        return read_epoch(data, at, end, scale)
    return read_utc(data, at + 1, stop - 1), stop
