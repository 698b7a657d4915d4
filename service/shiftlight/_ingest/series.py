"""Tagged series become streams and columns: some tags name the stream, and the rest go into the column's name."""

import json
import re
import reprlib
from collections.abc import Mapping

from shiftlight._errors import InputError
from shiftlight._ingest.items import Kind, Sample, Samples
from shiftlight._ingest.values import read_name
from shiftlight._limits import Limits

# A part is quoted only if it holds a character that could make two series print alike.
_IN_MEASUREMENT = re.compile(r'[{"]')
_IN_TAG_KEY = re.compile(r'[,={}"]')
_IN_TAG_VALUE = re.compile(r'[=}"]')
_IN_FIELD = re.compile(r'[.{}"]')


class Collector:
    """Gathers the samples of one message, by stream. Its methods raise InputError."""

    def __init__(self, stream_by: tuple[str, ...], stream: str, time: int | None, limits: Limits) -> None:
        """`stream` and `time` apply to a series with none of the tags `stream_by`, and to a sample with no time."""
        self._stream_by = stream_by
        self._stream = stream
        self._time = time
        self._limits = limits
        self._columns: dict[tuple[str, str], str] = {}
        self._samples: dict[str, list[Sample]] = {}

    def series(self, measurement: str, tags: Mapping[str, str], default_by: tuple[str, ...]) -> tuple[str, str]:
        """The stream, and `measurement{tag=value,...}`. `default_by` is the format's own choice of stream tags."""
        by = self._stream_by or default_by
        stream = "/".join([tags[key] for key in by if tags.get(key)])
        rest = [
            f"{_quote(key, _IN_TAG_KEY)}={_quote(value, _IN_TAG_VALUE)}"
            for key, value in sorted(tags.items())
            if value and key not in by
        ]
        name = _quote(measurement, _IN_MEASUREMENT) + ("{" + ",".join(rest) + "}" if rest else "")
        return read_name(stream, self._limits) or self._stream, name

    def add(
        self,
        series: tuple[str, str],
        field: str,
        time: int | None,
        value: float | str,
        kind: Kind = "untyped",
        weight: float = 0.0,
    ) -> None:
        stream, name = series
        if (column := self._columns.get((name, field))) is None:
            self._limits.check("max_columns", len(self._columns) + 1)
            column = read_name(f"{name}.{_quote(field, _IN_FIELD)}" if field else name, self._limits)
            self._columns[name, field] = column
        if time is None and (time := self._time) is None:
            raise InputError(f"the sample of {reprlib.repr(column)} has no time, so it belongs to no row", "time")
        self._samples.setdefault(stream, []).append(Sample(column, time, value, kind, weight))

    def items(self) -> list[tuple[str, Samples]]:
        return [(stream, Samples(samples)) for stream, samples in self._samples.items()]


def _quote(part: str, special: re.Pattern[str]) -> str:
    return json.dumps(part, ensure_ascii=False) if special.search(part) else part
