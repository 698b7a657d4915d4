"""Samples as text, with their times: OpenMetrics, Prometheus's exposition format and what promtool prints."""

import re
from collections.abc import Iterator
from functools import lru_cache

from prometheus_client.parser import text_string_to_metric_families

from shiftlight._errors import InputError
from shiftlight._ingest.files.exports.points import Points, Series
from shiftlight._ingest.files.source import quoted
from shiftlight._ingest.options import TimeUnit
from shiftlight._ingest.times import parse_time

_NAME = r"[a-zA-Z_:][\w:]*+"
_LABELS = r'\{(?:[^"}]++|"(?:[^"\\]++|\\.)*+")*+\}'
_NUMBER = r"(?i:[-+]?(?:[\d.]++(?:e[-+]?\d++)?|inf(?:inity)?|nan))"
#: What follows a # is an exemplar.
_SAMPLE = re.compile(rf"\s*+({_NAME}(?:\s*+{_LABELS})?|{_LABELS})\s++({_NUMBER})(?:\s++({_NUMBER}))?\s*+(?:#.*)?")
#: `promtool query range` prints a series once, and then its values.
_HEADING = re.compile(rf"({_NAME}(?:{_LABELS})?|{_LABELS}) =>")
_VALUE = re.compile(rf"({_NUMBER}) @\[([\d.]++)\]")
_METADATA = re.compile(rf"# (?:TYPE|HELP|UNIT) {_NAME} ")


def is_openmetrics(start: str) -> bool:
    """Without labels or metadata, such lines are left to be read as a whitespace table."""
    lines = [line for line in start.split("\n", 200)[:-1] if line.strip()]
    if len(lines) > 1 and _HEADING.fullmatch(lines[0]) and _VALUE.fullmatch(lines[1]):
        return True
    samples = [_SAMPLE.fullmatch(line) for line in lines if not line.startswith("#")]
    if not samples or 4 * sum(sample is None for sample in samples) > len(samples):
        return False
    return any(map(_METADATA.match, lines)) or any(sample and '="' in sample[1] for sample in samples)


def read(batches: Iterator[list[str]], unit: TimeUnit) -> Iterator[Points]:
    series_of, number = lru_cache(maxsize=2**17)(_series), 0
    headed = None
    for batch in batches:
        points = Points()
        for line in batch:
            number += 1
            try:
                if sample := _SAMPLE.fullmatch(line):
                    if not (stamp := sample[3]):
                        raise InputError("the sample has no time; one scrape is no history, so see --prometheus")
                    points.add(
                        series_of(sample[1]),
                        parse_time(int(stamp) if stamp.isdigit() else stamp, unit),
                        float(sample[2]),
                    )
                elif headed and (value := _VALUE.fullmatch(line)):
                    points.add(headed, parse_time(value[2], "s"), float(value[1]))
                elif heading := _HEADING.fullmatch(line):
                    headed = _series(heading[1] if re.match(r"[^{]|.*__name__", heading[1]) else "value" + heading[1])
                elif line.strip() and not line.lstrip().startswith("#"):
                    raise InputError("expected a series, a value and a time")
            except ValueError as error:
                raise InputError(f"line {number}: {error}: {quoted(line)}") from None
        yield points


def _series(text: str) -> Series:
    try:
        (family,) = text_string_to_metric_families(text + " 0")
    except (ValueError, IndexError, KeyError):
        raise InputError("the labels cannot be read") from None
    return Series(family.samples[0].name, tuple(sorted(family.samples[0].labels.items())), kind="prometheus")
