"""Influx line protocol: `measurement,tag=value field=1,other=2i 1767225600000000000`.

The patterns are possessive, so they never backtrack and take linear time on any input.
"""

import re
import reprlib
from collections.abc import Iterable, Iterator

from shiftlight._errors import InputError
from shiftlight._ingest.options import IngestOptions
from shiftlight._ingest.series import Reading, field_name, field_reading, part_tags, series_name
from shiftlight._ingest.times import parse_time
from shiftlight._ingest.values import read_cell
from shiftlight._limits import Limits

STREAM_BY = ("host",)

_KEY = r"(?:[^\\,= \n]++|\\[,= ]?+)++"
_VALUE = r"(?:[^\\, \n]++|\\[, ]?+)"
_STRING_BODY = r'(?:[^"\\]++|\\.)*+'
_BLANKS = re.compile(r"(?:[\s\0\ufeff]++|#[^\n]*+)*+")
_SERIES = re.compile(rf"({_VALUE}++)((?:,{_KEY}={_VALUE}*+)*+) ++")
_TAG = re.compile(rf",({_KEY})=({_VALUE}*+)")
_FIELD = re.compile(rf'({_KEY})=(?:"({_STRING_BODY})"|([^\s,"]++))(,?+)', re.DOTALL)
_END = re.compile(r"(?:[ \t]++(-?[0-9]++))?+[ \t\r]*+(?:\n|\Z)")
_NUMBER = re.compile(r"([+-]?[0-9]++)[iu]|([+-]?(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+))")
_WORDS: dict[str, float | str] = {
    **dict.fromkeys(("t", "true"), "true"),
    **dict.fromkeys(("f", "false"), "false"),
    # Not in the protocol, but a script that formats its own lines writes them.
    **{word: float(word) for word in ("nan", "inf", "+inf", "-inf")},
}
_ESCAPE_IN_MEASUREMENT = re.compile(r"\\([, ])")
_ESCAPE_IN_KEY = re.compile(r"\\([,= ])")
_ESCAPE_IN_STRING = re.compile(r'\\(["\\])')
_OPENS_STRING = re.compile(
    rf'\s*+(?!#){_SERIES.pattern}(?:{_KEY}=(?:"{_STRING_BODY}"|[^\s,"]++),)*+{_KEY}="{_STRING_BODY}\Z', re.DOTALL
)
_INSIDE_STRING = re.compile(_STRING_BODY, re.DOTALL)


def read_points(text: str, options: IngestOptions, limits: Limits) -> Iterator[Reading]:
    """Raises InputError, which quotes the line."""
    at = 0
    while (blanks := _BLANKS.match(text, at)) and (start := blanks.end()) < len(text):
        try:
            at, readings = _read_point(text, start, options, limits)
        except _Expected as expected:
            line = text[start : start + 120].partition("\n")[0].rstrip()
            raise InputError(f"not valid line protocol: expected {expected} in {line!r}", "syntax") from None
        yield from readings


def whole_points(lines: Iterable[str], limits: Limits) -> Iterator[tuple[int, str]]:
    """Each point's first line number and text, from lines with their endings: a string may hold a newline."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        parts, size = [line], len(line)
        is_open = '"' in line and _OPENS_STRING.match(line)
        while is_open and size <= limits.max_message_bytes and (more := next(numbered, None)):
            parts.append(more[1])
            size += len(more[1])
            is_open = _INSIDE_STRING.fullmatch(more[1]) or _OPENS_STRING.match('m f="' + more[1])
        yield number, "".join(parts)


class _Expected(Exception):
    pass


def _read_point(text: str, at: int, options: IngestOptions, limits: Limits) -> tuple[int, list[Reading]]:
    if not (head := _SERIES.match(text, at)):
        raise _Expected("a measurement, its tags as key=value, a space and fields")
    if len(head[2]) > 64 * limits.max_name_bytes:  # far past any name, whichever tags go to the stream
        limits.check("max_name_bytes", len(head[2]))
    tags = {_unescape(key, _ESCAPE_IN_KEY): _unescape(value, _ESCAPE_IN_KEY) for key, value in _TAG.findall(head[2])}
    tagged = part_tags(tags, STREAM_BY, options)
    name = series_name(_unescape(head[1], _ESCAPE_IN_MEASUREMENT), tagged.rest)
    fields: dict[str, float | str] = {}
    at, more = head.end(), ","
    while more:
        if not (field := _FIELD.match(text, at)):
            raise _Expected("a field as key=value")
        key, string, bare, more = field.groups()
        fields[key] = _read_bare(bare) if bare else read_cell(_unescape(string, _ESCAPE_IN_STRING))
        if len(fields) > limits.max_columns:
            limits.check("max_columns", len(fields))
        at = field.end()
    if not (end := _END.match(text, at)):
        raise _Expected("a whole-number timestamp or the end of the line after the fields")
    time = parse_time(end[1], options.time_unit) if end[1] else None
    return end.end(), [
        field_reading(tagged, field_name(name, _unescape(key, _ESCAPE_IN_KEY)), time, value, limits)
        for key, value in fields.items()
    ]


def _read_bare(text: str) -> float | str:
    if number := _NUMBER.fullmatch(text):
        return float(number[1] or number[2])
    if (word := _WORDS.get(text.lower())) is None:
        raise _Expected(f"a number, a boolean or a quoted string for {reprlib.repr(text)}")
    return word


def _unescape(text: str, escape: re.Pattern[str]) -> str:
    return escape.sub(r"\1", text) if "\\" in text else text
