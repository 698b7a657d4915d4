"""What the pages list: a card for each incident, in the order of urgency, filtered as the address asks."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

from shiftlight._events import SEVERITIES, Severity
from shiftlight._grouping.group import Group
from shiftlight._web.ledger import Entry
from shiftlight._web.view import State, View

T = TypeVar("T")

#: An incident's state is the first of these that one of its changes has.
STATES: tuple[State, ...] = ("open", "new_normal", "unknown", "recovered")


@dataclass(frozen=True, slots=True)
class Card:
    group: Group
    #: Its changes, oldest first; under a search, those of the streams that match.
    entries: Sequence[Entry]
    states: Counter[State]
    severity: Severity

    @classmethod
    def of(cls, group: Group, entries: Sequence[Entry], view: View) -> Self:
        severity = max((entry.gist.severity for entry in entries), key=SEVERITIES.index)
        return cls(group, entries, Counter(map(view.state, entries)), severity)

    @property
    def state(self) -> State:
        return next(state for state in STATES if self.states[state])

    @property
    def muted(self) -> bool:
        return self.entries[0].muted

    def example(self, view: View) -> Entry:
        """The change to plot: of those that have rows, an open one, and the worst."""

        def merit(entry: Entry) -> tuple[bool, bool, int]:
            plotted = view.gallery.find(entry.gist.id) is not None
            return plotted, entry.settled is None, SEVERITIES.index(entry.gist.severity)

        return max(self.entries, key=merit)


def cards(view: View, wanted: Callable[[str], bool]) -> list[Card]:
    """Of the `wanted` streams: the open ones first, with the muted behind the others, and then the latest first."""
    chosen = ((group, [e for e in entries if wanted(e.gist.stream)]) for group, entries in view.ledger.incidents())
    found = [Card.of(group, entries, view) for group, entries in chosen if entries]
    found.sort(key=lambda card: card.entries[-1].order, reverse=True)
    return sorted(found, key=lambda card: (card.state != "open", card.state == "open" and card.muted))


def matcher(search: str, names: Iterable[str]) -> Callable[[str], bool]:
    """Takes the one name that is searched for exactly, or else those that hold each word, in any case."""
    if exact := {search, search.strip()}.intersection(names):
        return exact.__contains__
    words = search.casefold().split()
    return (lambda name: all(word in name.casefold() for word in words)) if words else lambda _: True


@dataclass(frozen=True, slots=True)
class Paged(Generic[T]):
    items: Sequence[T]
    #: From 1.
    number: int
    pages: int
    total: int


def paged(items: Sequence[T], size: int, query: Mapping[str, str], parameter: str = "page") -> Paged[T]:
    asked, pages = query.get(parameter, ""), max(-(-len(items) // size), 1)
    number = min(max(int(asked), 1), pages) if asked.isdecimal() and len(asked) < 10 else 1
    return Paged(items[(number - 1) * size : number * size], number, pages, len(items))
