"""What a table's first rows show about the columns that tell its series apart."""

import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from shiftlight._ingest.files.block import Block, cell_name

_FRACTION = re.compile(r"-?\d+\.\d+")
#: Gives a block's times.
Times = Callable[[Block], NDArray[np.int64] | None]


class Evidence:
    def __init__(self, blocks: list[Block], streams: tuple[str, ...], times: Times) -> None:
        timed = [(block, stamps) for block in blocks if (stamps := times(block)) is not None]
        self._blocks = [block for block, _ in timed]
        self._columns: dict[str, list[str]] = {}
        own = [block.stream for block in self._blocks for _ in block.places]
        named = zip(own, *map(self._cells, streams), strict=True)
        #: Each row's stream and time.
        self._places = list(zip(named, [time for _, stamps in timed for time in stamps.tolist()], strict=True))
        self._crowded = len(self._places) - len(set(self._places))

    def _cells(self, name: str) -> list[str]:
        if name not in self._columns:
            self._columns[name] = [cell_name(cell) for block in self._blocks for cell in block.column(name)]
        return self._columns[name]

    def __len__(self) -> int:
        return len(self._places)

    def _keys(self, names: list[str]) -> list[tuple[str, ...]]:
        return list(zip(*map(self._cells, names), strict=True)) if names else [()] * len(self)

    def distinct(self, names: list[str]) -> int:
        return len(set(self._keys(names)))

    def changes(self, names: list[str]) -> int:
        return sum(one != other for one, other in pairwise(self._keys(names)))

    def repeats(self, names: list[str]) -> int:
        """The rows that share their stream, their time and these columns' cells with an earlier one."""
        return len(self) - len(set(zip(self._places, self._keys(names), strict=True)))

    def needs(self, name: str, keys: list[str]) -> bool:
        """Whether the column holds a few labels, and they tell apart rows that the `keys` do not."""
        if 20 * self._crowded <= len(self) or 20 * (before := self.repeats(keys)) <= len(self):
            return False
        rows_at_a_time = len(self) / (len(self) - self._crowded)
        if self.distinct([name]) > 2 * rows_at_a_time or any(map(_FRACTION.fullmatch, self._cells(name))):
            return False
        after = self.repeats([*keys, name])
        return after <= before / 4 or len(self) - after >= 1.8 * (len(self) - before)

    def is_parted_by(self, keys: list[str]) -> bool:
        """Whether the times repeat, or start again, and do neither while these columns stay the same."""
        if 5 * self._crowded >= len(self) and 20 * self.repeats(keys) <= self._crowded:
            return True
        steps = [
            (before[1] < after[1], one == other)
            for (before, one), (after, other) in pairwise(zip(self._places, self._keys(keys), strict=True))
            if before[0] == after[0] and before[1] != after[1]
        ]
        within, between = ({forward for forward, same in steps if same == wanted} for wanted in (True, False))
        return len(within) == len(between) == 1 and within != between
