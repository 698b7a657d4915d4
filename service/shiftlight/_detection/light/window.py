"""The paper's sliding window of signals. It counts rows, not time: a counter becomes its increase in a row."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shiftlight._detection.arrays import reshaped
from shiftlight._detection.compiled import Doubles, Flags, Integers, lean_kernel
from shiftlight._detection.signals.clock import NO_TIME
from shiftlight._detection.signals.rates import LARGEST

#: The rows of `Window.tallies`: a signal's last value, the rows since it, the row of its first, how often it rose and
#: fell, whether it is a counter, whether that is fixed, and how often it had moved when `idle` last looked.
LAST, GAP, BORN, RISES, FALLS, COUNTER, FORCED, SHOWN = range(8)
#: However small the window, this many rows are kept to explain a change.
LEAST_DEPTH = 32


def block_of(window: int) -> int:
    """Rows are taken in blocks cut by the stream's own index, so that batches cannot move what happens between."""
    return min(max(window // 8, 2), 64)


@dataclass(slots=True)
class Window:
    length: int
    #: A ring of shape (rows, signals): a window, and room for the block that is being watched.
    values: Doubles
    times: Integers
    tallies: Doubles
    #: How many rows have been watched.
    rows: int = 0

    @classmethod
    def empty(cls, window: int) -> Self:
        block = block_of(window)
        size = (-(-max(window, LEAST_DEPTH) // block) + 1) * block
        return cls(window, np.empty((size, 0)), np.full(size, NO_TIME), np.empty((8, 0)))

    @property
    def depth(self) -> int:
        """How many watched rows can be read back."""
        return min(self.rows, max(self.length, LEAST_DEPTH))

    @property
    def counters(self) -> Flags:
        return np.asarray(self.tallies[COUNTER] > 0)

    def stage(self, values: Doubles, times: Integers | None) -> None:
        """Write the next rows of signals, all of one block."""
        start = self.rows % len(self.times)
        _stage(values, self.tallies, self.values[start : start + len(values)])
        self.times[start : start + len(values)] = NO_TIME if times is None else times

    def order(self, count: int) -> Integers:
        """Where the last `count` watched rows lie in the ring, oldest first; at most `depth`."""
        return np.arange(self.rows - min(count, self.depth), self.rows) % len(self.times)

    def recent(self, count: int, signals: Integers | None = None) -> Doubles:
        """A copy of those rows."""
        rows = self.order(count)
        return self.values[rows] if signals is None else self.values[np.ix_(rows, signals)]

    def time_of(self, index: int) -> int | None:
        time = int(self.times[index % len(self.times)])
        return None if time == NO_TIME else time

    def select(self, kept: Integers, added: int) -> None:
        """Keep these signals, and append new ones that have had no value yet."""
        self.values = reshaped(self.values, kept, added, np.nan)
        self.tallies = reshaped(self.tallies, kept, added, 0)
        self.tallies[LAST, len(kept) :], self.tallies[BORN, len(kept) :] = np.nan, self.rows

    def force(self, counters: Flags, gauges: Flags) -> Flags:
        """Fix these signals' types and free the others'. Returns the signals whose meaning changed."""
        self.tallies[FORCED] = counters | gauges
        return self._convert((self.counters | counters) & ~gauges)

    def idle(self, categories: Flags, period: int) -> Flags:
        """The signals with no value, and the categories that did not occur, in the `period` since the last call."""
        moves = self.tallies[RISES] + self.tallies[FALLS] + 1
        unused = categories & (self.tallies[LAST] == 0) & (moves == self.tallies[SHOWN])
        self.tallies[SHOWN] = moves
        return np.asarray(unused | (self.tallies[GAP] >= period))

    def _convert(self, counters: Flags) -> Flags:
        changed = counters != self.counters
        rising = changed & counters
        levels = self.values[:, rising]
        earlier = np.roll(levels, 1, axis=0)
        earlier[self.rows % len(levels)] = np.nan
        self.values[:, rising] = np.where(_is_reset(earlier, levels), np.nan, levels - earlier)
        self.values[:, changed & ~counters] = np.nan
        self.tallies[COUNTER] = counters
        return np.asarray(changed)


def _is_reset(earlier: Doubles, later: Doubles) -> Flags:
    """A smaller fall is a negative rate, so that a gauge mistaken for a counter is still watched."""
    return (later < earlier) & (later < earlier / 2)


@lean_kernel
def _stage(values: Doubles, tallies: Doubles, staged: Doubles) -> None:
    for row in range(len(values)):
        for j in range(values.shape[1]):
            value, last, gap = values[row, j], tallies[LAST, j], tallies[GAP, j] + 1
            present, reset = abs(value) < LARGEST, (value < last) & (value < last / 2)
            rate = np.nan if reset else (value - last) / gap
            staged[row, j] = (rate if tallies[COUNTER, j] > 0 else value) if present else np.nan
            tallies[LAST, j] = value if present else last
            tallies[GAP, j] = 0.0 if present else gap
            tallies[RISES, j] += 1.0 if present & (value > last) else 0.0
            tallies[FALLS, j] += (0.25 if reset else 1.0) if present & (value < last) else 0.0
