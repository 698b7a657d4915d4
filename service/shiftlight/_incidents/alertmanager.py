"""Keeps incidents firing in an Alertmanager, which forgets its alerts when it restarts."""

import re
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

from shiftlight._events import Severity
from shiftlight._grouping.gist import is_worse
from shiftlight._grouping.wording import printable
from shiftlight._incidents.endpoint import Endpoint
from shiftlight._incidents.incident import Notice
from shiftlight._incidents.metrics import Metrics
from shiftlight._incidents.receiver import Owed, Receiver

REFRESH_SECONDS = 30
#: Alertmanager tells nobody of an alert that ends within its `group_wait`, which is 30 s by default.
LEAST_FIRING_SECONDS = 35
#: An alert outlives the notifier by this much, so that an outage does not resolve it and then page again.
_LIFETIME = timedelta(hours=6)
#: An end that is in the future by Alertmanager's clock would lose against the later end that it already has.
_CLOCK_SKEW = timedelta(seconds=30)
_BATCH = 64


class Alertmanager(Receiver):
    def __init__(self, name: str, url: str, metrics: Metrics, min_severity: Severity = "minor") -> None:
        super().__init__(name, Endpoint(url, "/api/v2/alerts"), metrics)
        self._min_severity = min_severity
        #: By incident and by time.monotonic(): when it was last posted, and when a new alert of it last began to fire.
        self._posted: dict[str, float] = {}
        self._fired: dict[str, float] = {}

    def _deliver(self, owed: dict[str, Owed]) -> None:
        self._posted = {id: at for id, at in self._posted.items() if id in owed}
        self._fired = {id: at for id, at in self._fired.items() if id in owed}
        due = [(id, notices) for id, each in owed.items() if (notices := self._due(id, each))]
        for start in range(0, len(due), _BATCH):
            if batch := [(id, notices) for id, notices in due[start : start + _BATCH] if self._is_owed(id)]:
                now = datetime.now(UTC)
                self._post([alert for _, notices in batch for alert in _alerts(notices, self._min_severity, now)], {})
            for id, notices in batch:
                self._posted[id] = time.monotonic()
                if any(_labels(notice) not in map(_labels, notices[: owed[id].sent]) for notice in notices):
                    self._fired[id] = time.monotonic()
                self._confirm(id, len(notices))

    def _due(self, id: str, owed: Owed) -> Sequence[Notice]:
        """The notices to post the incident by; none if it can wait."""
        firing, now = [notice for notice in owed.notices if notice.state == "open"], time.monotonic()
        if owed.sent < len(firing):
            return firing
        if len(firing) < len(owed.notices) and now - self._fired.get(id, -float("inf")) >= LEAST_FIRING_SECONDS:
            return owed.notices
        return firing if now - self._posted.get(id, -float("inf")) >= REFRESH_SECONDS else ()


def _alerts(notices: Sequence[Notice], min_severity: Severity, now: datetime) -> Iterator[dict[str, object]]:
    """An alert is known by its labels, so a rise in severity, or a spread to other streams, adds one.

    The earlier ones fire on until the end: whoever they were routed to would else be told that it is over.
    """
    last, past = notices[-1], now - _CLOCK_SKEW
    annotations = {
        "summary": last.text.partition("\n")[0],
        "columns": printable(", ".join(last.columns)),
        "streams": printable(", ".join(last.streams)),
        "stream_count": str(last.stream_count),
        "outcome": last.outcome,
        "link": last.url,
    }
    opened = [notice for notice in notices if notice.state == "open"]
    if last.state == "open":  # the end is for all: an earlier run may have fired some under a lower `min_severity`
        opened = [notice for notice in opened if not is_worse(min_severity, notice.severity)]
    for labels in dict.fromkeys(tuple(_labels(notice).items()) for notice in opened):
        yield {
            "labels": dict(labels),
            "annotations": {name: text for name, text in annotations.items() if text},
            "startsAt": min(last.began, past),
            "endsAt": past if last.state == "resolved" else now + _LIFETIME,
        } | ({"generatorURL": last.url} if last.url else {})


def _labels(notice: Notice) -> dict[str, str]:
    own = {
        "alertname": "ShiftlightIncident",
        "incident": notice.id,
        "severity": notice.severity,
        "column": notice.columns[0] if notice.columns else "",
        "stream": notice.streams[0] if notice.stream_count == 1 else "",
    }
    shared = {re.sub(r"[^a-zA-Z0-9_]|^(?=\d|$)", "_", name): value for name, value in notice.labels.items()}
    # As Prometheus renames a label that clashes with one of its own.
    shared = {f"exported_{name}" if name in own or name[:2] == "__" else name: text for name, text in shared.items()}
    return {name: value for name, value in sorted((shared | own).items()) if value}
