"""Which streams to snapshot, and when. More snapshots cost traffic; fewer make a restore replay more."""

from collections import OrderedDict
from collections.abc import Callable, Container, Iterator
from itertools import islice

#: The share of the input's bytes that routine snapshots may add.
SHARE = 0.05
#: The most routine work for one commit, which the partition's other streams wait for.
_MOST_BYTES = 8 * 2**20
_MOST_STREAMS = 200


class Schedule:
    def __init__(self, age: float) -> None:
        self._age = age
        #: The streams with records that no snapshot covers, oldest first: the first such offset, and when it came.
        self._dirty: OrderedDict[str, tuple[int, float]] = OrderedDict()
        self._credit = 0.0
        #: These must go into the next commit, however large.
        self.due: set[str] = set()

    def touch(self, name: str, offset: int, now: float) -> None:
        self._dirty.setdefault(name, (offset, now))

    def earn(self, input_bytes: int) -> None:
        self._credit = self._credit + SHARE * input_bytes if self._dirty else min(self._credit, 0)

    def spend(self, snapshot_bytes: int) -> None:
        self._credit -= snapshot_bytes

    def plan(self, now: float, size_of: Callable[[str], int]) -> Iterator[str]:
        """The oldest streams, as far as they are past the age or the input has paid for them."""
        planned = 0
        for name, (_, since) in islice(self._dirty.items(), _MOST_STREAMS):
            size = size_of(name)
            if planned >= _MOST_BYTES or (now - since < self._age and planned + size > self._credit):
                return
            planned += size
            yield name

    def clear(self, name: str) -> int | None:
        """Gives the first offset that no snapshot covered."""
        self.due.discard(name)
        return self._dirty.pop(name, (None,))[0]

    def first_needed(self, position: int, excepting: Container[str] = ()) -> int:
        """The offset that a replay would have to start from, once `excepting` have snapshots."""
        return min((offset for name, (offset, _) in self._dirty.items() if name not in excepting), default=position)
