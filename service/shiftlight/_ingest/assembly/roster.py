"""The columns in which a stream's rows reach its detector: all that its recent rows had, in order of appearance.

Rows that lack a few columns, or bring new ones, can so go to the detector in one call.
"""

from collections import deque
from itertools import chain
from typing import Literal, Self

from shiftlight._ingest.items import AssembledRow, Row, columns_of
from shiftlight._limits import Limits
from shiftlight._rows import Rows
from shiftlight._state.codec import State

#: A column is live if one of this many latest items had it.
_LIVE_ITEMS = 3
#: After this many refusals in a row it is the stream's old columns that are in the way, and not a stray message.
_PATIENCE = 3
_SPARE = 64
#: The detector keeps silent columns up to this many, or this many times the live ones. Each costs time in every row.
_SILENT, _SILENT_TIMES = 4096, 16
#: Tuples of names that are known to need no second look: inputs at several intervals make a few.
_MOST_KNOWN = 16


class Roster:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._places: dict[str, int] = {}
        self._names: tuple[str, ...] = ()
        self._known: dict[int, tuple[str, ...]] = {}
        #: How many columns were live when it was last renewed.
        self._live = 0
        self._refusals = 0
        self._gives_way = False
        #: The columns of the latest items.
        self.recent: deque[tuple[str, ...]] = deque(maxlen=_LIVE_ITEMS)
        self.declared: dict[int, Literal["counter", "gauge"]] = {}
        self.units: dict[int, str] = {}

    @property
    def names(self) -> tuple[str, ...]:
        if len(self._names) != len(self._places):
            self._names = tuple(self._places)
        return self._names

    @property
    def _capacity(self) -> int:
        """Near the limit it has little room, since the detector must leave that much free."""
        spare = min(self._live + _SPARE, max(0, self._limits.max_columns - self._live) // 4)
        return max(len(self._places), self._live and self._live + spare)

    def covers(self, columns: tuple[str, ...]) -> bool:
        """Whether an item with this very tuple is known to need no `enter`. If so, it counts as the latest."""
        if id(columns) not in self._known:
            return False
        self.recent.append(columns)
        self._refusals = 0
        return True

    def is_steady(self, columns: tuple[str, ...]) -> bool:
        """Whether items with this very tuple would change nothing here, however many they were."""
        return id(columns) in self._known and not self._refusals and self.recent.count(columns) == _LIVE_ITEMS

    def fits(self, columns: tuple[str, ...]) -> bool:
        """Whether the columns can be entered without a `renewed` roster."""
        room = self._capacity - len(self._places)
        return len(columns) <= room or sum(name not in self._places for name in columns) <= room

    def check(self, columns: tuple[str, ...]) -> None:
        """Raises InputError if these and the live columns are past the limit, unless that has kept happening."""
        width = len({*chain(columns, *self.recent)})
        if width > self._limits.max_columns and not self._gives_way and self._refusals < _PATIENCE:
            self._refusals += 1
            self._limits.check("max_columns", width)
        self._limits.check("max_columns", len(columns))
        self._gives_way |= width > self._limits.max_columns

    def renewed(self, columns: tuple[str, ...]) -> tuple["Roster", int]:
        """A roster of the live columns with room for `columns`; and the most that the detector should then keep."""
        new, most = Roster(self._limits), self._limits.max_columns
        live = {*chain(columns, *self.recent)}
        live = live if len(live) <= most else set(columns)
        kept = {name: at for name, at in self._places.items() if name in live}
        new._places = dict(zip(kept, range(len(kept)), strict=True))
        new.declared = {new._places[name]: self.declared[at] for name, at in kept.items() if at in self.declared}
        new.units = {new._places[name]: self.units[at] for name, at in kept.items() if at in self.units}
        new._live, new._gives_way, new.recent = len(live), self._gives_way, self.recent
        return new, min(most - (new._capacity - len(kept)), max(_SILENT, _SILENT_TIMES * len(live)))

    def enter(self, item: Row | Rows) -> None:
        columns, places = columns_of(item), self._places
        if not all(map(places.__contains__, columns)):
            if not places:
                self._names = columns  # the same object, which later steps compare by identity
            for name in columns:
                places.setdefault(name, len(places))
        for position, kind in (item.declared or {}).items():
            self.declared.setdefault(places[columns[position]], kind)
        for position, unit in (item.units or {}).items() if isinstance(item, AssembledRow | Rows) else ():
            self.units.setdefault(places[columns[position]], unit)
        if len(self._known) == _MOST_KNOWN:
            self._known.clear()
        self._known[id(columns)] = columns
        self.covers(columns)

    def state(self) -> State:
        return {
            "names": self.names,
            "recent": [None if {*columns} == self._places.keys() else sorted(columns) for columns in self.recent],
            "declared": sorted(self.declared.items()),
            "units": sorted(self.units.items()),
            "live": self._live,
            "refusals": self._refusals,
            "gives_way": self._gives_way,
        }

    @classmethod
    def restore(cls, state: State, limits: Limits) -> Self:
        self = cls(limits)
        self._places = {name: at for at, name in enumerate(state["names"])}
        self.recent.extend(self.names if columns is None else tuple(columns) for columns in state.get("recent", [None]))
        self.declared, self.units = dict(state.get("declared", ())), dict(state.get("units", ()))
        self._live = state.get("live", 0)
        self._refusals, self._gives_way = state.get("refusals", 0), state.get("gives_way", False)
        return self
