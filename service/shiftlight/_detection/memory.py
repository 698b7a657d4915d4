"""What statistics usually do, learned from their own long history.

A memory is an array whose first axis is one of the entries below; the other axes count the statistics. Kernels add to
SQUARES and PEAK. A period joins the history one period late, so that a change is not learned before it is found.
"""

import numpy as np

from shiftlight._detection.compiled import Flags, Single, Singles, finite_kernel
from shiftlight._detection.views import TICK

(
    SQUARES,  # the sum of squares in this period
    HELD_SQUARES,  # the mean square in the period before
    VARIANCE,  # the long-run mean square
    PEAK,  # the greatest value in this period
    HELD_PEAK,  # and in the period before
    RECORD,  # the greatest value outside a change, slowly fading
    FIRST,  # the greatest peak of a change that passed
    SECOND,  # the second greatest
    HABIT,  # the peak that three such changes had in common
) = range(9)

#: Habits fade over this many rows, whatever the window: a daily job at one row a second is still remembered.
HABIT_ROWS = 1e6
HABIT_MARGIN = 1.25


def blank(*shape: int) -> Singles:
    return np.zeros((HABIT + 1, *shape), Single)


def learn(memory: Singles, rows: int, held_rows: int, seen: Singles | int, span: int) -> None:
    """End a period of `rows` rows. The `held_rows` before it make the history `seen` long; it fades over `span`."""
    gain = held_rows / np.clip(seen, max(held_rows, 1), span, dtype=Single)
    fades = Single(1 - held_rows / span), Single(np.exp(-held_rows / HABIT_ROWS))
    gains = np.full(memory.shape[-1], gain, Single)
    _learn(memory[:, None] if memory.ndim == 2 else memory, gains, *fades, Single(TICK / max(rows, 1)))


@finite_kernel
def _learn(memory: Singles, gains: Singles, record_fade: Single, habit_fade: Single, per_tick: Single) -> None:
    for s in range(memory.shape[1]):
        variance, held, squares = memory[VARIANCE, s], memory[HELD_SQUARES, s], memory[SQUARES, s]
        for j in range(len(gains)):
            variance[j] += gains[j] * (held[j] - variance[j])
            held[j], squares[j] = squares[j] * per_tick, 0
        record, held, peak = memory[RECORD, s], memory[HELD_PEAK, s], memory[PEAK, s]
        for j in range(len(gains)):
            record[j], held[j], peak[j] = max(record[j] * record_fade, held[j]), peak[j], 0
        for entry in range(FIRST, HABIT + 1):
            for j in range(len(gains)):
                memory[entry, s, j] *= habit_fade


def discard(memory: Singles) -> None:
    """Drop the two open periods: they saw a change."""
    memory[[SQUARES, HELD_SQUARES, PEAK, HELD_PEAK]] = 0


def count_episode(memory: Singles, took_part: Flags | bool = True) -> None:
    """Note the peak of a change that passed. The third of a similar size makes it a habit."""
    peak = np.maximum(memory[PEAK], memory[HELD_PEAK]) * took_part
    third = np.minimum(memory[SECOND], peak)
    memory[SECOND] = np.maximum(memory[SECOND], np.minimum(memory[FIRST], peak))
    memory[FIRST] = np.maximum(memory[FIRST], peak)
    memory[HABIT] = np.maximum(memory[HABIT], np.minimum(memory[FIRST], 2 * third))


@finite_kernel
def familiar(record: Single, habit: Single, margin: float) -> Single:
    """The value up to which a statistic is no news: `margin` times its record, or a little more than its habit."""
    return max(Single(margin) * record, Single(HABIT_MARGIN) * habit)


def rescale(memory: Singles, factor: Singles) -> None:
    memory[:PEAK] *= factor * factor
    memory[PEAK:] *= factor
