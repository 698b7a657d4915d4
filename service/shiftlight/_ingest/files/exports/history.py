"""A span of Prometheus's history, fetched in pieces."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import tzinfo
from functools import partial
from typing import Any

from shiftlight._durations import seconds_of
from shiftlight._errors import InputError, SettingsError, ShiftlightError
from shiftlight._events import moment
from shiftlight._ingest.files import dates, zones
from shiftlight._ingest.files.exports import documents
from shiftlight._ingest.files.exports.api import Api, Refused, TooMuch
from shiftlight._ingest.files.exports.points import Points, Series
from shiftlight._ingest.files.options import HistoryOptions
from shiftlight._ingest.files.source import Origin
from shiftlight._ingest.times import parse_time

# Times here are in milliseconds, as Prometheus keeps them.
_MINUTE = 60_000
_FIRST_PIECE, _LONGEST_PIECE = 10 * _MINUTE, 7 * 1440 * _MINUTE
#: Rows of a long step are smoother than live ones, which would then raise alarms. So priming ends with real samples.
_RAW_BEFORE_LIVE = 1440 * _MINUTE
_NEVER = 2**62
#: Prometheus refuses more than 11,000 steps.
_MOST_STEPS = 10_000
#: Pieces grow and shrink towards so many samples.
AIMED_SAMPLES = 250_000
_STRING = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`"""
_SELECTOR = re.compile(rf"""(?:[a-zA-Z_:][\w:]*+)?\s*+(?:\{{(?:[^"'`}}]|{_STRING})*+\}})?""")
_EXTERNAL_LABELS = re.compile(r"^  external_labels:\n((?:    .*\n)+)", re.MULTILINE)


class History(Origin):
    def __init__(self, options: HistoryOptions, zone: tzinfo, *, priming: bool) -> None:
        """`zone` is for an --until that names none. `priming` says that the live feed is to follow."""
        if not (options.prometheus and options.query and options.query.strip() and options.since):
            raise SettingsError("history from Prometheus needs all of --prometheus, --query and --since")
        self._api, self._query = Api(options.prometheus, options.prometheus_token), options.query.strip()
        super().__init__(self._api.url)
        self._step = round(seconds_of(options.step, "--step") * 1000) if options.step else _MINUTE
        self._end = _until(options.until, zone)
        is_selector = _SELECTOR.fullmatch(self._query) is not None and (priming or not options.step)
        if options.until in (None, "now") and not is_selector:
            self._end -= self._end % self._step
        self._start = self._done = max(0, self._end - round(seconds_of(options.since, "--since") * 1000))
        #: From when on to read the stored samples themselves, with their own times, as the live feed has them.
        self._raw_from = _NEVER if not is_selector else self._end - _RAW_BEFORE_LIVE if options.step else 0
        self._has_given_raw = False

    @property
    def _is_raw(self) -> bool:
        return self._done >= self._raw_from

    def share_read(self) -> float:
        return (self._done - self._start) / max(1, self._end + 1 - self._start)

    def pieces(self) -> Iterator[Points]:
        """Each piece is later than the one before."""
        span, longest, oldest = _FIRST_PIECE, _LONGEST_PIECE, None
        external: dict[str, str] | None = None
        while self._done <= self._end:
            least = 10_000 if self._is_raw else self._step
            span = max(least, min(span, longest if self._is_raw else min(longest, _MOST_STEPS * self._step)))
            stop = min(self._done + span, self._end + 1, _NEVER if self._is_raw else self._raw_from)
            try:
                points = self._fetch(self._done, stop)
            except TooMuch:
                if stop - self._done <= least:
                    raise
                span = longest = (stop - self._done) // 2
                continue
            self._done, span = stop, round(span * min(4, AIMED_SAMPLES / max(1, len(points))))
            if len(points):
                oldest = min(points.times) if oldest is None else oldest
                external = self._external_labels() if external is None else external
                points.series = _labelled(points.series, external)
            yield points
        if oldest is None:
            raise InputError(f"the query gives no samples from {_said(self._start)} to {_said(self._end)} UTC")
        if oldest // 10**6 - self._start > (self._end - self._start) / 10:
            self.warn(f"there are no samples before {_said(oldest // 10**6)} UTC, so this is less than --since")

    def _fetch(self, start: int, stop: int) -> Points:
        """The samples from `start` on, and before `stop`."""
        answer = self._raw(start, stop) if self._is_raw else None
        if answer is None:
            # The steps are counted back from the end, so they are the same however the span is cut.
            first = start + (self._end - start) % self._step
            if first >= stop:
                return Points()
            times = {"start": first, "end": stop - 1 - (stop - 1 - first) % self._step, "step": self._step}
            answer = self._api.get("query_range", {"query": self._query} | {k: _seconds(v) for k, v in times.items()})
        self.tell("the samples as they were scraped" if self._is_raw else f"a step of {self._step / 1000:g} s")
        for warning in answer.get("warnings") or ():
            self.warn(f"the server warns: {str(warning)[:300]}")
        points = Points()
        documents.checked(partial(documents.read_prometheus, name=_name_of(self._query)), answer, points)
        return points.between(start * 10**6, stop * 10**6)

    def _raw(self, start: int, stop: int) -> dict[str, Any] | None:
        """None from a server that does not give raw samples. For a fault in the query, query_range has the words."""
        query = f"{self._query}[{(stop - start) // 1000 + 1}s]"
        try:
            answer = self._api.get("query", {"query": query, "time": _seconds(stop - 1)})
            if isinstance(data := answer.get("data"), dict) and data.get("resultType") == "matrix":
                self._has_given_raw = True
                return answer
        except Refused as error:
            if isinstance(error, TooMuch) or error.status in (401, 403) or self._has_given_raw:
                raise
        self._raw_from = _NEVER
        return None

    def _external_labels(self) -> dict[str, str]:
        """What remote write adds to each series, and a query does not. Other servers with the API have no such page."""
        labels = {}
        with suppress(ShiftlightError, KeyError, TypeError, ValueError):
            found = _EXTERNAL_LABELS.search(self._api.get("status/config", {}, patient=False)["data"]["yaml"])
            for line in found[1].splitlines() if found else ():
                name, _, value = line.strip().partition(": ")
                labels[name] = (
                    json.loads(value)
                    if value[:1] == '"'
                    else value[1:-1].replace("''", "'")
                    if value[:1] == "'"
                    else value
                )
        if labels:
            self.tell(f"the series get the external labels {', '.join(labels)}, as in remote write")
        return labels


def _labelled(every: list[Series], external: dict[str, str]) -> list[Series]:
    if not external:
        return every
    whole = {
        series: series._replace(tags=tuple(sorted((external | dict(series.tags)).items()))) for series in set(every)
    }
    return [whole[series] for series in every]


def _name_of(query: str) -> str:
    """For series that have no name. It must not end as a counter's does."""
    return query if len(query) <= 80 and query.endswith(")") and not re.search(r'[{"\n]', query) else "value"


def _until(text: str | None, zone: tzinfo) -> int:
    if text is None or text == "now":
        return int(time.time()) * 1000
    try:
        return (dates.parse(text, None, zones.WallClock(zone)) or parse_time(text)) // 10**6
    except (InputError, dates.UnknownOrder):
        raise SettingsError(f"--until is {text!r}; expected a time such as 2026-03-01T10:00:00Z") from None


def _seconds(milliseconds: int) -> str:
    return f"{milliseconds / 1000:.3f}".removesuffix(".000")


def _said(milliseconds: int) -> str:
    return f"{moment(milliseconds * 10**6):%Y-%m-%d %H:%M}"
