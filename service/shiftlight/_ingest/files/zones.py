"""Time zones: their names, and times of the wall clock as instants."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

#: Abbreviations with one common meaning, which CST, BST and IST do not have.
_HOURS_EAST = {"utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "msk": 3}
_HOURS_EAST |= {"pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cdt": -5, "est": -5, "edt": -4, "hkt": 8, "sgt": 8}
_HOURS_EAST |= {"jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
#: Windows's Performance Monitor ends its first name with the minutes that UTC is ahead.
_PERFMON = re.compile(r"\(PDH-[CT]SV 4\.0\).*\((-?\d{1,3})\)", re.IGNORECASE)
_OFFSET = re.compile(r"(?:^|[ (\[]|utc|gmt) ?([+-])([01]?\d)(?::?([0-5]\d))?(?:$|[ )\]])", re.IGNORECASE)
_WORD = re.compile(r"[a-z]+(?:/[a-z_-]+)+|[a-z]+", re.IGNORECASE)
_ABBREVIATION = re.compile(r"[A-Z]{1,3}[SD]T")
_SECOND = 10**9


def named(name: str) -> tzinfo | None:
    """None for a name that is unknown or ambiguous."""
    if (name := name.lower()) in _HOURS_EAST:
        return timezone(timedelta(hours=_HOURS_EAST[name]))
    return ZoneInfo(_places()[name]) if "/" in name and name in _places() else None


def is_perfmon(heading: str) -> bool:
    return _PERFMON.fullmatch(heading) is not None


def in_heading(heading: str) -> tzinfo | str | None:
    """The zone in a time column's name, such as `Time (CET)`; as text, an abbreviation that cannot be placed."""
    if found := _PERFMON.fullmatch(heading):
        return timezone(-timedelta(minutes=int(found[1])))
    if found := _OFFSET.search(heading):
        return timezone(int(found[1] + "1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0)))
    # In lower case, `est` and `west` are more likely words.
    words = [word for word in _WORD.findall(heading) if word.isupper() or "/" in word or word.lower() in ("utc", "gmt")]
    return next(filter(None, map(named, words)), None) or next(filter(_ABBREVIATION.fullmatch, words), None)


@cache
def _places() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def instants(wall: int, zone: tzinfo) -> tuple[int, int]:
    """When the zone's clocks first and last showed `wall`, a time read as if in UTC. All in nanoseconds."""
    local = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=wall // _SECOND)
    first, last = (local.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return wall - round(first.total_seconds()) * _SECOND, wall - round(min(first, last).total_seconds()) * _SECOND


class WallClock:
    """Reads a file's local times in turn, so that an hour that comes twice in autumn is two hours."""

    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self._latest: int | None = None
        self._steps = 0, 0

    def instant(self, wall: int) -> int:
        if self.zone is UTC:
            return wall
        time, again = instants(wall, self.zone)
        if self._latest is not None:
            # Of two steps the smaller is no gap, and is zero where several rows share each time.
            expected = self._latest + min(self._steps, key=abs)
            time = time if abs(time - expected) <= abs(again - expected) else again
            self._steps = self._steps[1], time - self._latest
        self._latest = time
        return time
