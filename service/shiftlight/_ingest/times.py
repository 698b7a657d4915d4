"""RFC 3339 and epoch numbers, as nanoseconds since the epoch."""

import math
import re
import reprlib
from datetime import UTC, datetime, timedelta, tzinfo
from typing import get_args

from shiftlight._errors import InputError
from shiftlight._ingest.options import TimeUnit

#: The names under which a row holds its time.
TIME_FIELDS = ("time", "timestamp", "@timestamp", "ts", "Time", "Timestamp")
#: In nanoseconds. Telegraf rounds its unit down to a power of ten.
UNITS = {name: 10**power for power, name in enumerate(reversed(get_args(TimeUnit)[1:]))}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECOND = timedelta(seconds=1)
_LIMIT = 2**63
_EPOCH_NUMBER = re.compile(r"[+-]?\d{1,20}(\.\d{0,20})?([eE][+-]?\d{1,2})?", re.ASCII)
#: What Go and Java print around the offset: a space before it, and the zone's name after it.
_AROUND_OFFSET = re.compile(r" (?=[+-])|(?<=[+-]\d{4}) [A-Z]+$| ?(UTC|GMT)$|\[[\w/+-]+\]$")
_LEAP_SECOND = re.compile(r"(?<=[T ]\d\d:\d\d):60")


def parse_time(value: object, unit: TimeUnit = "auto", zone: tzinfo = UTC) -> int:
    """Read RFC 3339 (in `zone` where it has no offset), a datetime, or an epoch number, perhaps in a string.

    With `auto`, a number is in seconds, milli-, micro- or nanoseconds, whichever puts it after 1973.
    Raises InputError.
    """
    try:
        if isinstance(value, str):
            nanoseconds = _from_text(value, unit, zone)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            nanoseconds = _from_number(value, unit)
        elif isinstance(value, datetime):
            nanoseconds = _from_datetime(value, zone)
        else:
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(f"the time {reprlib.repr(value)} is neither RFC 3339 nor an epoch number", "time") from None
    if not -_LIMIT < nanoseconds < _LIMIT:
        raise InputError(f"the time {reprlib.repr(value)} is outside the years 1678 to 2261; see time_unit", "time")
    return nanoseconds


def _from_text(text: str, unit: TimeUnit, zone: tzinfo) -> int:
    if text[4:5] == "-":
        try:
            return _from_datetime(datetime.fromisoformat(text), zone)
        except ValueError:
            pass
    text = text.strip().upper()
    if number := _EPOCH_NUMBER.fullmatch(text):
        return _from_number(float(text) if number.lastindex else int(text), unit)
    plain, leaps = _LEAP_SECOND.subn(":59", _AROUND_OFFSET.sub("", text[:100]))
    return _from_datetime(
        datetime.fromisoformat(plain) + leaps * _SECOND, UTC if text.endswith(("UTC", "GMT")) else zone
    )


def _from_datetime(moment: datetime, zone: tzinfo) -> int:
    since = (moment if moment.tzinfo else moment.replace(tzinfo=zone)) - _EPOCH
    return (since.days * 86_400 + since.seconds) * 1_000_000_000 + since.microseconds * 1000


def _from_number(number: float, unit: TimeUnit) -> int:
    if unit == "auto":
        size = abs(number)
        scale = 10**9 if size < 1e11 else 10**6 if size < 1e14 else 10**3 if size < 1e17 else 1
    else:
        scale = UNITS[unit]
    if isinstance(number, int):
        return number * scale
    # A double holds today's date to a quarter of a microsecond: finer digits are noise.
    fraction, whole = math.modf(number)
    return round(int(whole) * scale + round(fraction * scale), -3)
