"""Durations as Prometheus writes them: 90s, 2h, 1h30m, 14d."""

import re

from shiftlight._errors import SettingsError

_SECONDS = {"y": 365 * 86400, "w": 7 * 86400, "d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}
_DURATION = re.compile("".join(f"(?:([0-9]{{1,12}}){unit})?" for unit in _SECONDS))


def seconds_of(duration: str, setting: str) -> float:
    """Raises SettingsError, which names the `setting`, unless the duration is above zero."""
    match = _DURATION.fullmatch(duration.strip()) if isinstance(duration, str) else None
    counts = match.groups("0") if match else "0" * len(_SECONDS)
    if seconds := sum(int(count) * unit for count, unit in zip(counts, _SECONDS.values(), strict=True)):
        return float(seconds)
    raise SettingsError(f"{setting} is {duration!r}; expected a duration such as 90s, 2h or 14d")
