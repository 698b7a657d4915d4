"""The changes that the pages list, with their outcomes, and the incidents that they make."""

import heapq
import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from shiftlight._events import Change, Settled
from shiftlight._grouping.gist import Gist, direction_of
from shiftlight._grouping.group import Group, Index

#: Past either, the oldest fifth is dropped.
MOST_OPEN, MOST_SETTLED = 20_000, 10_000


@dataclass(frozen=True, slots=True)
class Entry:
    gist: Gist
    #: Of the alarm, in seconds since the epoch, and its row.
    time: float
    row: int
    muted: bool
    #: The leading column's name, kind and direction.
    leader: tuple[str, str, str]
    #: The event as JSON, which takes far less memory than the model.
    published: bytes
    settled: Settled | None = None

    @classmethod
    def of(cls, change: Change, now: float) -> Self:
        leader = next(((each.name, each.kind, direction_of(each)) for each in change.dimensions), ("", "", "none"))
        time, published = change.time.timestamp() if change.time else now, change.model_dump_json().encode()
        return cls(Gist.of(change, now), time, change.sample_index, change.muted, leader, published)

    @property
    def change(self) -> Change:
        return Change.model_validate_json(self.published)

    @property
    def order(self) -> tuple[float, int, str]:
        """It depends on the event alone, so that every worker sorts alike."""
        return self.time, self.row, self.gist.id


class Ledger:
    """An event may come twice, from the worker and from Kafka. Any thread may call."""

    def __init__(self) -> None:
        self._lock, self._grouping = threading.Lock(), threading.Lock()
        self._open: dict[str, Entry] = {}
        self._settled: dict[str, Entry] = {}
        self._grouped: list[tuple[Group, list[str]]] | None = None
        self._additions = 0

    def add(self, event: Change | Settled, now: float) -> None:
        with self._lock:
            if isinstance(event, Settled):
                if entry := self._open.pop(event.change_id, None):
                    self._settled[event.change_id] = replace(entry, settled=event)
            elif (known := self.find(event.id)) is None or (event.time and event.time.timestamp() > known.time):
                self._settled.pop(event.id, None)  # the first release's ids can recur
                self._open[event.id] = Entry.of(event, now)
                self._additions += 1
                self._grouped = None
            for entries, most in ((self._open, MOST_OPEN), (self._settled, MOST_SETTLED)):
                if len(entries) > most:
                    for entry in heapq.nsmallest(most // 5, entries.values(), key=lambda entry: entry.order):
                        del entries[entry.gist.id]

    def find(self, id: str) -> Entry | None:
        return self._open.get(id) or self._settled.get(id)

    def open(self) -> list[Entry]:
        with self._lock:
            return list(self._open.values())

    def entries(self) -> dict[str, Entry]:
        with self._lock:
            return self._open | self._settled

    def incidents(self) -> list[tuple[Group, list[Entry]]]:
        """Grouped only when somebody looks, and again only after a new change."""
        with self._grouping:
            with self._lock:
                additions, grouped, entries = self._additions, self._grouped, self._open | self._settled
            if grouped is None:
                grouped = _grouped(sorted(entries.values(), key=lambda entry: entry.order))
                with self._lock:
                    self._grouped = grouped if additions == self._additions else None
        members = ((group, [entries[id] for id in ids if id in entries]) for group, ids in grouped)
        return [(group, kept) for group, kept in members if kept]


def _grouped(entries: Iterable[Entry]) -> list[tuple[Group, list[str]]]:
    """By the notifier's rule. Muted changes keep apart from the others."""
    indexes = {False: Index(), True: Index()}
    groups: dict[str, tuple[Group, list[str]]] = {}
    homes: dict[tuple[str | None, bool], Group] = {}
    members: set[tuple[str, str]] = set()
    for entry in entries:
        gist, index = entry.gist, indexes[entry.muted]
        followed = homes.get((gist.follows, entry.muted))
        group = homes[gist.id, entry.muted] = followed or index.find(gist) or Group.around(gist.id, gist)
        group.add(gist, new_stream=(group.id, gist.stream) not in members, follower=followed is not None)
        index.put(group)
        members.add((group.id, gist.stream))
        groups.setdefault(group.id, (group, []))[1].append(gist.id)
    return list(groups.values())
