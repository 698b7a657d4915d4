"""An incident as the notifier keeps it, and the notices that it publishes about it."""

import re
from datetime import UTC, datetime
from typing import Literal
from urllib.parse import quote

import msgspec

from shiftlight._events import Severity
from shiftlight._grouping.group import Group
from shiftlight._grouping.wording import describe, span

#: How an incident ended that did not recover, by the `reason` of its changes. The first that applies is said.
_ENDINGS = {
    "lasted": "Did not recover, and is now the new normal",
    "unheard": "Did not recover, and has not been heard of since",
    "forgotten": "Did not recover before its stream was forgotten",
    "reset": "Did not recover before its stream was reset",
    "expected": "Did not recover, and was marked as expected",
}
_MENTION = re.compile(r"(?<![^\W_])@")


class Notice(msgspec.Struct, frozen=True, kw_only=True):
    """The record on the incident topic, and a webhook's body. docs/notifications.md explains the fields."""

    schema: Literal[1] = 1
    type: Literal["incident"] = "incident"
    id: str
    state: Literal["open", "resolved"]
    severity: Severity
    began: datetime
    ended: datetime | None
    outcome: Literal["recovered", "new_normal"] | None
    text: str
    stream_count: int
    streams: tuple[str, ...]
    columns: tuple[str, ...]
    changes: tuple[str, ...]
    labels: dict[str, str]
    url: str | None
    #: Keeps Slack from reading the stars and underscores in a name as formatting.
    mrkdwn: bool = False


class Incident(msgspec.Struct):
    """Stored by these names. Times are seconds since the epoch: `ended` by the rows, the others by the notifier."""

    group: Group
    #: When the next notice is due; None if there is nothing to say.
    due: float | None
    #: When its latest event came.
    heard: float
    #: When its latest notice was made.
    told: float = 0.0
    #: The latest time at which one of its changes settled.
    ended: float | None = None
    #: The reasons of the changes that did not recover.
    reasons: set[str] = set()
    notices: list[Notice] = []
    #: By receiver, the position in `notices` of the next one for it. Absent until one is severe enough.
    sent: dict[str, int] = {}

    @property
    def resolved(self) -> bool:
        return bool(self.notices) and self.notices[-1].state == "resolved"

    def notice(self, now: float, link_base: str | None, *, over: bool) -> Notice:
        group = self.group
        ended = max(now if self.ended is None else self.ended, group.began)
        url = link_base and f"{link_base.rstrip('/')}/changes/{quote(group.changes[0], safe='')}"
        text = _escaped(self._preface(ended, over) + describe(group, now, over=over))
        return Notice(
            id=group.id,
            state="resolved" if over else "open",
            severity=group.severity,
            began=datetime.fromtimestamp(group.began, UTC),
            ended=datetime.fromtimestamp(ended, UTC) if over else None,
            outcome=("new_normal" if self.reasons else "recovered") if over else None,
            text=f"{text}\n{url}" if url else text,
            stream_count=group.stream_count,
            streams=tuple(sorted(group.streams)),
            columns=tuple(group.columns),
            changes=tuple(group.changes),
            labels=group.labels,
            url=url,
        )

    def _preface(self, ended: float, over: bool) -> str:
        if over:
            recovered = f"Recovered after {span(ended - self.group.began)}"
            return next((words for reason, words in _ENDINGS.items() if reason in self.reasons), recovered) + ": "
        if not self.notices:
            return ""
        return "Still open: " if self.notices[-1].severity == self.group.severity else f"Now {self.group.severity}: "


def _escaped(text: str) -> str:
    """Slack makes links and mentions of angle brackets, and its look-alikes also of a bare @name."""
    return _MENTION.sub("@\u200b", text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"))
