"""Changes that belong together, and the search for the group that a new change belongs to."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from typing import Self

from shiftlight._events import Severity
from shiftlight._grouping.gist import Gist, is_worse

#: Changes begin together if each onset is this near to another's. Hosts are scraped, and deployed to, one by one.
TOGETHER_SECONDS = 300
#: In a large fleet such a chain might never end, and would swallow a later fault.
LONGEST_SPREAD_SECONDS = 1800
#: The cosine between two sets of shares, above which they are the same move. Two changes that each put half of their
#: weight on a common column and half on one of their own come to exactly this, and stay apart.
LEAST_LIKENESS = 0.501

MOST_LISTED = 100
_LISTED_CHARACTERS = 8000
_MOST_COLUMNS, _MOST_MOVES = 10, 40
#: A change is compared with the latest groups that share one of its leading moves, so its cost has a bound.
_MOST_CANDIDATES = 8


@dataclass(slots=True)
class Group:
    """A summary whose size does not grow with the number of changes. The notifier stores these fields by name."""

    id: str
    #: The first and the last onset among the changes that are alike, in seconds since the epoch.
    began: float
    spread_to: float
    severity: Severity
    #: Of the first of the worst changes among those that are alike.
    headline: str
    headline_severity: Severity
    #: The labels that every stream has.
    labels: dict[str, str]
    #: By move, the sum of its shares.
    profile: dict[str, float] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    stream_count: int = 0
    streams: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    #: The stream, the headline and the severity of the worst change that followed another.
    sequel: tuple[str, str, Severity] | None = None

    @classmethod
    def around(cls, id: str, gist: Gist) -> Self:
        """An empty group, made for `gist` to join."""
        return cls(id, gist.began, gist.began, gist.severity, gist.headline, gist.severity, gist.labels)

    def likeness(self, gist: Gist) -> float:
        """From 0 to 1; 0 if it did not begin with the others."""
        near = self.began - TOGETHER_SECONDS <= gist.began <= self.spread_to + TOGETHER_SECONDS
        if not near or max(self.spread_to, gist.began) - min(self.began, gist.began) > LONGEST_SPREAD_SECONDS:
            return 0.0
        common = sum(self.profile.get(move, 0.0) * share for move, share in zip(gist.moves, gist.shares, strict=True))
        return common and common / math.hypot(*self.profile.values()) / math.hypot(*gist.shares)

    def add(self, gist: Gist, *, new_stream: bool, follower: bool) -> None:
        """A `follower` may be another fault altogether, so it has no say in which changes are alike."""
        if not follower:
            self._blend(gist)
        elif self.sequel is None or not is_worse(self.sequel[2], gist.severity):
            self.sequel = gist.stream, gist.headline, gist.severity
        if is_worse(gist.severity, self.severity):
            self.severity = gist.severity
        self.columns = list(dict.fromkeys([*self.columns, *gist.columns]))[:_MOST_COLUMNS]
        self.labels = {name: value for name, value in self.labels.items() if gist.labels.get(name) == value}
        if len(self.changes) < MOST_LISTED:
            self.changes.append(gist.id)
        self.stream_count += new_stream
        if new_stream and len(self.streams) < MOST_LISTED and sum(map(len, self.streams)) < _LISTED_CHARACTERS:
            self.streams.append(gist.stream)

    def _blend(self, gist: Gist) -> None:
        self.began, self.spread_to = min(self.began, gist.began), max(self.spread_to, gist.began)
        if is_worse(gist.severity, self.headline_severity):
            self.headline, self.headline_severity = gist.headline, gist.severity
        for move, share in zip(gist.moves, gist.shares, strict=True):
            self.profile[move] = self.profile.get(move, 0.0) + share
        if len(self.profile) > 2 * _MOST_MOVES:
            self.profile = dict(Counter(self.profile).most_common(_MOST_MOVES))


def _leading(weights: dict[str, float]) -> list[str]:
    """The moves that weigh enough to make two sets alike."""
    least = max(weights.values(), default=0) / 4
    return [move for move, weight in weights.items() if weight >= least]


class Index:
    """The groups that a change may join, by move and by period."""

    def __init__(self) -> None:
        self._groups: dict[tuple[str, int], dict[str, Group]] = {}
        self._keys: dict[str, set[tuple[str, int]]] = {}

    def find(self, gist: Gist) -> Group | None:
        period = int(gist.began // LONGEST_SPREAD_SECONDS)
        candidates = {
            group.id: group
            for move in _leading(dict(zip(gist.moves, gist.shares, strict=True)))
            for near in (period, period - 1, period + 1)
            for group in islice(reversed(self._groups.get((move, near), {}).values()), _MOST_CANDIDATES)
        }
        best = max(candidates.values(), key=lambda group: group.likeness(gist), default=None)
        return best if best is not None and best.likeness(gist) >= LEAST_LIKENESS else None

    def put(self, group: Group) -> None:
        """Call it whenever the group's profile has changed."""
        self.discard(group)
        period = int(group.began // LONGEST_SPREAD_SECONDS)
        self._keys[group.id] = {(move, period) for move in _leading(group.profile)}
        for key in self._keys[group.id]:
            self._groups.setdefault(key, {})[group.id] = group

    def discard(self, group: Group) -> None:
        for key in self._keys.pop(group.id, ()):
            del self._groups[key][group.id]
            if not self._groups[key]:
                del self._groups[key]
