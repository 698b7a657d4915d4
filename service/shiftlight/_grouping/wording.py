"""A group of changes in words. The result is plain text: whoever puts it into markup must escape it."""

import re
from datetime import UTC, datetime

from shiftlight._grouping.group import Group

# Control characters, and those that reverse the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_LONGEST_NAME, _LONGEST_HEADLINE = 100, 400


def printable(text: str) -> str:
    """Users' text, with what a screen would hide spelt out."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def describe(group: Group, now: float, *, over: bool = False) -> str:
    """Such as "latency_ms rose from 41 to 230 on 30 streams (web-1, web-2 and 28 more), since 11:23 UTC"."""
    streams = _listed(sorted(group.streams), group.stream_count, 3 if group.stream_count == 3 else 2)
    where = streams if group.stream_count == 1 else f"{group.stream_count:,} streams ({streams})"
    began = datetime.fromtimestamp(group.began, UTC)
    when = f"{began:%H:%M}" if abs(now - group.began) < 12 * 3600 else f"{began:%Y-%m-%d %H:%M}"
    clauses = [f"{_cut(group.headline, _LONGEST_HEADLINE)} on {where}, {'from' if over else 'since'} {when} UTC"]
    if group.labels and group.stream_count > 1:
        clauses.append("all have " + ", ".join(f"{name}={value}" for name, value in [*group.labels.items()][:5]))
    if group.sequel:
        stream, headline, _ = group.sequel
        clauses.append(f"then {_cut(headline, _LONGEST_HEADLINE)}" + f" on {_cut(stream)}" * (group.stream_count > 1))
    said = f" {group.headline} {group.sequel[1] if group.sequel else ''} "
    if others := [name for name in group.columns if f" {name} " not in said]:
        clauses.append(f"also moved: {_listed(others, len(others), 3)}")
    return printable("; ".join(clauses))


def span(seconds: float) -> str:
    """A length of time in its largest fitting unit."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def _listed(names: list[str], count: int, most: int) -> str:
    *first, last = [*map(_cut, names[:most]), *([f"{count - most:,} more"] if count > most else [])]
    return f"{', '.join(first)} and {last}" if first else last


def _cut(text: str, longest: int = _LONGEST_NAME) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"
