"""The life of every incident. It is handed the events and the time, and does no I/O.

gathering   changes join, and nobody is told until `gather_seconds` have passed
open        the first notice is out; another follows when the severity rises, or sparingly when it grows
resolved    every change has settled; it is kept until each receiver has all its notices
"""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from shiftlight._durations import seconds_of
from shiftlight._events import Change, Settled
from shiftlight._grouping.gist import Gist, is_worse
from shiftlight._grouping.group import Group, Index
from shiftlight._incidents.incident import Incident, Notice
from shiftlight._incidents.options import NotifyOptions

#: The wait before news of growth. It doubles with each notice, so an incident has about a dozen at most.
UPDATE_SECONDS = 300
#: A `settled` can be lost with the output topic's retention. This is longer than a worker keeps a silent stream.
UNHEARD_SECONDS = 8 * 86400
#: The bounds on memory: streams in unresolved incidents, and resolved incidents that wait for a receiver.
MOST_MEMBERS, MOST_WAITING = 200_000, 20_000


@dataclass(slots=True)
class Unsaved:
    """What the next commit must write."""

    notices: list[Notice] = field(default_factory=list)
    incidents: set[str] = field(default_factory=set)
    #: Pairs of an incident and a stream.
    members: set[tuple[str, str]] = field(default_factory=set)


class Tracker:
    def __init__(self, options: NotifyOptions, receivers: Collection[str]) -> None:
        self._options, self._receivers = options, receivers
        self._max_age = seconds_of(options.max_age, "max_age")
        self._index = Index()
        #: By open change, its incident's id and its stream.
        self._open: dict[str, tuple[str, str]] = {}
        self._open_counts: dict[str, int] = {}
        self._member_count = 0
        #: The ids of the resolved incidents, oldest first.
        self._waiting: dict[str, None] = {}
        self.incidents: dict[str, Incident] = {}
        #: By unresolved incident and by stream, the changes that are still open.
        self.members: dict[str, dict[str, list[str]]] = {}
        self.unsaved = Unsaved()
        #: Incidents that were dropped before every receiver had them.
        self.abandoned: list[str] = []

    def restore(self, incident: Incident, members: Mapping[str, list[str]]) -> None:
        id = incident.group.id
        self.incidents[id] = incident
        incident.sent = {key: count for key, count in incident.sent.items() if key in self._receivers}
        if incident.resolved:
            self._waiting[id] = None
            self._retire(id)
            return
        self.members[id] = dict(members)
        self._member_count += len(members)
        self._open |= {change: (id, stream) for stream, changes in members.items() for change in changes}
        self._open_counts[id] = sum(map(len, members.values()))
        self._index.put(incident.group)
        self._address(incident)  # a new receiver hears of what is open

    def take(self, event: Change | Settled, published: float, now: float) -> str | None:
        """Gives the reason, if it is a change that notifies nobody."""
        if isinstance(event, Settled):
            self._settle(event, now)
        elif event.muted:
            return "muted"
        elif event.time is not None and published - event.time.timestamp() > self._max_age:
            return "old"
        elif self._member_count >= MOST_MEMBERS:
            return "overflow"
        elif event.id not in self._open:
            self._join(Gist.of(event, published), now)
        return None

    def tick(self, now: float) -> None:
        """Make the notices that are due."""
        for id in list(self.members):
            incident = self.incidents[id]
            if now - incident.heard > UNHEARD_SECONDS and self._open_counts[id]:
                incident.reasons.add("unheard")
                incident.ended = now
                self._resolve(incident, now)
            elif incident.due is not None and now >= incident.due:
                if self._open_counts[id]:
                    self._announce(incident, now, over=False)
                else:
                    self._resolve(incident, now)
        while len(self._waiting) > MOST_WAITING:
            self.abandoned.append(id := next(iter(self._waiting)))
            self._drop(id)

    def delivered(self, receiver: str, id: str, count: int) -> None:
        if (incident := self.incidents.get(id)) and incident.sent.get(receiver, count) < count:
            incident.sent[receiver] = count
            self.unsaved.incidents.add(id)
            self._retire(id)

    def saved(self) -> Iterator[Incident]:
        """Call it after a commit. Gives the incidents that have new notices, which may now be sent."""
        unsaved, self.unsaved = self.unsaved, Unsaved()
        return (self.incidents[id] for id in dict.fromkeys(n.id for n in unsaved.notices) if id in self.incidents)

    def _join(self, gist: Gist, now: float) -> None:
        followed = self._open.get(gist.follows or "")
        group = self.incidents[followed[0]].group if followed else self._index.find(gist) or self._begin(gist, now)
        incident, members = self.incidents[group.id], self.members[group.id]
        new_stream = gist.stream not in members
        group.add(gist, new_stream=new_stream, follower=followed is not None)
        self._index.put(group)
        members.setdefault(gist.stream, []).append(gist.id)
        self._member_count += new_stream
        self._open[gist.id] = group.id, gist.stream
        self._open_counts[group.id] += 1
        self._touch(incident, gist.stream, now)

    def _begin(self, gist: Gist, now: float) -> Group:
        # The first release's change ids can recur, so the onset is part of it.
        id = hashlib.sha256(f"incident:{gist.id}:{gist.began}".encode()).hexdigest()[:16]
        self._waiting.pop(id, None)
        self.incidents[id] = Incident(Group.around(id, gist), due=now + self._options.gather_seconds, heard=now)
        self.members[id], self._open_counts[id] = {}, 0
        return self.incidents[id].group

    def _settle(self, settled: Settled, now: float) -> None:
        if settled.change_id not in self._open:
            return
        id, stream = self._open.pop(settled.change_id)
        incident = self.incidents[id]
        self.members[id][stream].remove(settled.change_id)
        self._open_counts[id] -= 1
        if settled.time is not None:
            incident.ended = max(settled.time.timestamp(), incident.ended or incident.group.began)
        if settled.outcome != "recovered":
            incident.reasons.add(settled.reason or "lasted")
        self._touch(incident, stream, now)

    def _touch(self, incident: Incident, stream: str, now: float) -> None:
        """Note an event, and work out when the next notice is due."""
        group = incident.group
        incident.heard = now
        self.unsaved.incidents.add(group.id)
        self.unsaved.members.add((group.id, stream))
        if not incident.notices:  # the first has been due since it began
            return
        last, soon = incident.notices[-1], now + self._options.gather_seconds
        if group.severity != last.severity:
            incident.due = min(incident.due or soon, soon)
        elif not self._open_counts[group.id]:
            incident.due = soon
        elif group.stream_count != last.stream_count or (group.sequel and tuple(group.changes) != last.changes):
            incident.due = incident.told + UPDATE_SECONDS * 2 ** (len(incident.notices) - 1)
        else:
            incident.due = None

    def _announce(self, incident: Incident, now: float, *, over: bool) -> None:
        notice = incident.notice(now, self._options.link_base, over=over)
        incident.notices.append(notice)
        incident.due, incident.told = None, now
        self.unsaved.notices.append(notice)
        self.unsaved.incidents.add(notice.id)
        self._address(incident)

    def _address(self, incident: Incident) -> None:
        """Once it is severe enough, each receiver is owed its notices from the latest on."""
        if incident.notices and not is_worse(self._options.min_severity, incident.notices[-1].severity):
            for key in self._receivers:
                if key not in incident.sent:
                    incident.sent[key] = len(incident.notices) - 1
                    self.unsaved.incidents.add(incident.group.id)

    def _resolve(self, incident: Incident, now: float) -> None:
        id = incident.group.id
        if not incident.notices or incident.notices[-1].severity != incident.group.severity:
            self._announce(incident, now, over=False)  # however brief it was, it opens before it ends
        self._announce(incident, now, over=True)
        self._index.discard(incident.group)
        for stream, changes in self.members.pop(id).items():
            self._member_count -= 1
            self.unsaved.members.add((id, stream))
            for change in changes:
                del self._open[change]
        del self._open_counts[id]
        self._waiting[id] = None
        self._retire(id)

    def _retire(self, id: str) -> None:
        """Drop it, if it is resolved and every receiver has all its notices."""
        incident = self.incidents[id]
        if incident.resolved and all(count == len(incident.notices) for count in incident.sent.values()):
            self._drop(id)

    def _drop(self, id: str) -> None:
        del self.incidents[id], self._waiting[id]
        self.unsaved.incidents.add(id)
