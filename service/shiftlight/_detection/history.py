"""The latest window of a stream's signals, with counters turned into rates.

A signal is one number a row: a numeric column, or whether a text column holds one of its values.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shiftlight._detection.compiled import STRIP, Doubles, Flags, Integers, Singles, lean_kernel

#: The rows of `History.tallies`: a signal's last value, the rows since it, the row of its first, how often it rose and
#: fell, whether it is a counter, whether that is fixed, and how often it had moved when `idle` last looked.
LAST, GAP, BORN, RISES, FALLS, COUNTER, FORCED, SHOWN = range(8)
#: Beyond this a value is a sentinel or an overflow, and is read as missing, like an infinite one.
LARGEST = 1e100
#: However small the window, this many rows are kept to explain a change.
LEAST_DEPTH = 32
NO_TIME = np.iinfo(np.int64).min


def block_of(window: int) -> int:
    """Rows are taken in blocks cut by the stream's own index, so that batches cannot move what happens between."""
    return min(max(window // 8, 2), 64)


@dataclass(slots=True)
class History:
    window: int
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
        return min(self.rows, max(self.window, LEAST_DEPTH))

    @property
    def counters(self) -> Flags:
        return np.asarray(self.tallies[COUNTER] > 0)

    def stage(self, values: Doubles | Singles, sources: Integers, times: Integers | None) -> Doubles:
        """Write the next rows, all of one block, and return them as signals. Signal j is `values[:, sources[j]]`."""
        start = self.rows % len(self.times)
        staged = self.values[start : start + len(values)]
        _stage(values, sources, self.tallies, staged)
        self.times[start : start + len(values)] = NO_TIME if times is None else times
        return staged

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

    def classify(self) -> Flags | None:
        """Tell counters from gauges, between blocks. Returns the signals whose meaning changed, if any did."""
        counters = self.counters
        if not _classify(self.tallies, self.rows - self.window + block_of(self.window), counters):
            return None
        return self._convert(counters)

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


def reshaped(array: np.ndarray, kept: Integers, added: int, fill: float) -> np.ndarray:
    """Along the last axis, which counts signals: the `kept` entries, then `added` new ones."""
    result = np.full((*array.shape[:-1], len(kept) + added), fill, array.dtype)
    result[..., : len(kept)] = array if len(kept) == array.shape[-1] else array[..., kept]
    return result


def _is_reset(earlier: Doubles, later: Doubles) -> Flags:
    """A smaller fall is a negative rate, so that a gauge mistaken for a counter is still watched."""
    return (later < earlier) & (later < earlier / 2)


@lean_kernel
def _stage(values: Doubles | Singles, sources: Integers, tallies: Doubles, staged: Doubles) -> None:
    for start in range(0, len(sources), STRIP):
        picks, in_order = sources[start : start + STRIP], True
        for j in range(len(picks)):
            in_order &= picks[j] == start + j
        for row in range(len(values)):
            signals, columns = staged[row, start : start + STRIP], values[row, start:]
            if in_order:  # a copy is cheaper than a gather
                for j in range(len(signals)):
                    signals[j] = columns[j]
            else:
                for j in range(len(signals)):
                    signals[j] = values[row, np.uint64(picks[j])] if picks[j] >= 0 else np.nan
            _tally(signals, tallies, np.uint64(start))


@lean_kernel
def _tally(signals: Doubles, tallies: Doubles, start: np.uint64) -> None:
    """Turn counters into rates, in place."""
    for index in range(len(signals)):
        j = start + np.uint64(index)
        value, last, gap = signals[index], tallies[LAST, j], tallies[GAP, j] + 1
        present, reset = abs(value) < LARGEST, (value < last) & (value < last / 2)
        rate = np.nan if reset else (value - last) / gap
        signals[index] = (rate if tallies[COUNTER, j] > 0 else value) if present else np.nan
        tallies[LAST, j] = value if present else last
        tallies[GAP, j] = 0.0 if present else gap
        tallies[RISES, j] += 1.0 if present & (value > last) else 0.0
        tallies[FALLS, j] += (0.25 if reset else 1.0) if present & (value < last) else 0.0


@lean_kernel
def _classify(tallies: Doubles, born_before: int, counters: Flags) -> bool:
    """A counter rises often and hardly ever falls. The two bounds lie far apart, so that no signal flips to and fro."""
    changed = False
    for j in range(len(counters)):
        rises, falls = tallies[RISES, j], tallies[FALLS, j]
        if tallies[FORCED, j] == 0 and tallies[BORN, j] < born_before:
            counter = falls * 8 < rises if counters[j] else rises >= 8 and falls * 40 <= rises
            changed |= counter != counters[j]
            counters[j] = counter
    return changed
