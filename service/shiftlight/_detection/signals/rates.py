"""Tells counters from gauges, and turns a counter into its rate per second."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Flags, Singles, lean_kernel
from shiftlight._detection.signals.clock import INTERVAL, TIME, is_silence

#: Beyond this a value is a sentinel or an overflow, and is read as missing, like an infinite one.
LARGEST = 1e100
#: Who decided a signal's type: its values so far, a step that only a gauge makes, its name, or a setting or producer.
GUESSED, PROVED, NAMED, DECLARED = range(4)
#: A guessed counter that grows this many times its usual increase in one row may be a gauge that took a step.
LEAP = 100


class Rates(NamedTuple):
    counter: Doubles  # 1 for a counter, 0 for a gauge
    decided: Doubles  # one of the above
    last: Doubles  # the last value as it was sent
    last_time: Doubles
    idle: Doubles  # rows since that value
    values: Doubles  # how many it has had
    rises: Doubles
    falls: Doubles  # a reset counts as a quarter
    shown: Doubles  # rises and falls when `idle` last looked


@lean_kernel
def convert(rates: Rates, clock: Doubles, sent: Doubles, out: Doubles) -> None:
    """Write one row's signals: a gauge as it is, a counter as its rate, and NaN for what is missing."""
    counter, decided, last, last_time, idle, values, rises, falls, _ = rates
    now, interval = clock[TIME], clock[INTERVAL]
    silent = is_silence(clock)
    for j in range(len(sent)):
        value, before, span = sent[j], last[j], now - last_time[j]
        present, known, counts = abs(value) < LARGEST, values[j] > 0, counter[j] > 0
        fell = known & (value < before)
        # A small fall of a guessed counter is a negative rate, so that a gauge mistaken for one is still watched.
        # Where falls recur, as in a heap that is collected, lesser ones are resets too.
        reset = fell & (
            (value < before * (1.0 if falls[j] >= 2 else 0.8 if falls[j] >= 1 else 0.5)) | (decided[j] == DECLARED)
        ) | (before < 0) & (value >= before / 2)
        # Over a sliver of time a rate is mostly noise, so the increase waits for the next row.
        taken = present & ~(counts & known & (span >= 0) & (span < 0.4 * interval))
        rate = (value - before) / span if known & (span > 0) & ~reset & ~silent else np.nan
        out[j] = (rate if counts else value) if taken else np.nan
        last[j], last_time[j] = value if taken else before, now if taken else last_time[j]
        idle[j] = 0.0 if present else idle[j] + 1
        values[j] += 1.0 if present else 0.0
        rises[j] += 1.0 if taken & known & (value > before) else 0.0
        falls[j] += (0.25 if reset else 1.0) if taken & fell else 0.0


@lean_kernel
def classify(rates: Rates, held: Singles, changed: Flags) -> bool:
    """Mark the guessed signals whose type is wrong. Those that an open change has `held` keep theirs.

    A counter rises often and hardly ever falls. The two bounds lie far apart, so that no signal flips to and fro.
    """
    found = False
    for j in range(len(changed)):
        rises, falls, counter = rates.rises[j], rates.falls[j], rates.counter[j] > 0
        doubt = min(1 + rates.values[j] / 512, 10.0)  # a gauge that has learned much is not given up for a close call
        wrong = falls * 8 >= rises if counter else rises >= 8 and falls * 40 * doubt <= rises
        # A gauge may be called a total, too.
        belied = rates.decided[j] == NAMED and counter and falls >= 4 and wrong
        changed[j] = ((wrong and rates.decided[j] == GUESSED) or belied) and not held[j]
        found |= changed[j]
    return found


def idle(rates: Rates, categories: Flags, period: int) -> Flags:
    """The signals with no value, and the categories that did not occur, in the `period` since the last call."""
    moves = rates.rises + rates.falls + 1
    unused = categories & (rates.last == 0) & (moves == rates.shown)
    rates.shown[:] = moves
    return np.asarray(unused | (rates.idle >= period))
