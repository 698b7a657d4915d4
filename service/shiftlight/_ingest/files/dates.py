"""Dates as files spell them, turned into the RFC 3339 that messages use."""

import re
from collections.abc import Iterable
from typing import Literal

from shiftlight._errors import InputError
from shiftlight._ingest.files import zones
from shiftlight._ingest.times import parse_time

Order = Literal["dmy", "mdy"]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
    r"(?: ?(?P<utc>z|utc|gmt)| (?P<zone>[a-z]{2,4}t|msk|[a-z]+/[a-z_/-]+))?"
    r"(?: ?(?P<offset>[+-]\d\d(?::?\d\d)?)(?: [a-z]{3,5}| [+-]\d+| \([^()]+\))?)?"
    r"(?: m=[+-][\d.]+)?"  # Go prints its monotonic clock too
)
_THEN_CLOCK = rf"(?:(?:[t_]|(?<=\d{{4}}):|,? (?:@ |at )?){_CLOCK})?"
_EITHER_ORDER = re.compile(rf"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/]{_YEAR}{_THEN_CLOCK}")
_FORMS = [
    re.compile(rf"(?P<year>\d{{4}})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?){_THEN_CLOCK}"),
    re.compile(rf"(?P<year>\d{{4}})\.(?P<month>\d\d)\.(?P<day>\d\d){_THEN_CLOCK}"),
    _EITHER_ORDER,
    # With points the day comes first. 1.2.10 is a version, so a short year needs a time of day.
    re.compile(rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{{4}}|\d\d(?= )){_THEN_CLOCK}"),
    re.compile(rf"{_WEEKDAY}(?P<day>\d\d?)[-/ ]{_MONTH}[-/ ]{_YEAR}{_THEN_CLOCK}"),
    re.compile(rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?),? {_YEAR}{_THEN_CLOCK}"),
    re.compile(rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?) {_CLOCK} (?P<year>\d{{4}})"),
    re.compile(
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"
        r"(?:[t_ ]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?P<utc>z)?)?"
    ),
]
_LOCAL_RFC3339 = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.,]+)?")


class UnknownOrder(Exception):
    """The day and the month could stand in either order."""


def is_clock(cell: str) -> bool:
    """Whether this is a time of day with no date, or with no year as in syslog."""
    return re.fullmatch(rf"(?:{_MONTH} \d\d? )?{_CLOCK}", _plain(cell)) is not None


def is_date(cell: str) -> bool:
    return any(parse(cell, order) is not None for order in ("dmy", "mdy"))


def order_of(cells: Iterable[str]) -> Order | None:
    """The order that the first telling date shows."""
    for cell in cells:
        if parts := _EITHER_ORDER.fullmatch(_plain(cell)):
            if int(parts["first"]) > 12:
                return "dmy"
            if int(parts["other"]) > 12:
                return "mdy"
    return None


def parse(cell: str, order: Order | None, wall: zones.WallClock | None = None) -> int | None:
    """Nanoseconds since the epoch, by the `wall` clock or UTC unless the cell names a zone; None if it is no date."""
    if cell[4:5] == cell[7:8] == "-" and (time := _from_rfc3339(cell)) is not None:
        return wall.instant(time) if wall and _LOCAL_RFC3339.fullmatch(cell) else time
    if not (parts := _parts(cell)):
        return None
    if "first" in parts:
        if order is None:
            raise UnknownOrder
        parts["day"], parts["month"] = (parts["first"], parts["other"])[:: 1 if order == "dmy" else -1]
    time = _from_rfc3339(_spelled(parts))
    if time is None or parts.get("offset") or parts.get("utc"):
        return time
    if zone := zones.named(parts.get("zone", "")):
        return zones.instants(time, zone)[0]
    return wall.instant(time) if wall else time


def unknown_zone(cell: str) -> str:
    """The name of the cell's zone, if `parse` cannot tell its offset and reads the time as if it named none."""
    parts = _parts(cell)
    return "" if parts.get("offset") or zones.named(name := parts.get("zone", "")) else name.upper()


def _parts(cell: str) -> dict[str, str]:
    plain = _plain(cell)
    return next((found.groupdict("") for form in _FORMS if (found := form.fullmatch(plain))), {})


def _spelled(parts: dict[str, str]) -> str:
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if year < 100:
        year += 2000 if year < 69 else 1900  # as POSIX has it
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half == "pm")
    month = _MONTHS.index(parts["month"]) + 1 if parts["month"] in _MONTHS else int(parts["month"])
    clock = f"{hour:02}:{parts['minute'] or '00'}:{parts['second'] or '00'}{parts.get('offset', '')}"
    return f"{year:04}-{month:02}-{int(parts['day']):02}T{clock}"


def _from_rfc3339(text: str) -> int | None:
    try:
        return parse_time(text)
    except InputError:
        return None


def _plain(cell: str) -> str:
    return " ".join(cell[:200].lower().split())
