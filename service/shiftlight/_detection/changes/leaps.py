"""A step in a gauge that only rises. Until it comes, nothing but a name tells such a gauge from a counter."""

import numpy as np

from shiftlight._detection.compiled import Integers
from shiftlight._detection.model import Model, forget
from shiftlight._detection.signals.clock import GAP
from shiftlight._detection.signals.rates import GUESSED, LEAP, PROVED
from shiftlight._detection.signals.recent import DEPTH, latest


def retype(model: Model, signals: Integers, rows: int) -> Integers:
    """A guessed counter that crept along and now leaps is a gauge that only rises, as a disk's use is.

    It becomes one at its value before the leap. Returns those of `signals` that did.
    """
    rates, levels = model.rates, model.levels
    seconds = float(model.stream.clock[GAP])
    increases = np.nan_to_num(latest(model.recent.values, rows, DEPTH, signals)) * seconds
    leap, creep, last = np.abs(increases[-1]), levels.level[signals] * seconds, rates.last[signals]
    # A count of rare events may leap too, but it is whole and does not creep steadily.
    smooth = (levels.noise[signals] < 0.3 * levels.level[signals]) | (last != np.round(last))
    guessed = (rates.counter[signals] > 0) & (rates.decided[signals] == GUESSED)
    found = guessed & smooth & (creep > 0) & (leap > LEAP * creep) & (leap > 0.05 * np.abs(last))
    if not found.any():
        return signals[:0]
    signals, increases, creep, last = signals[found], increases[:, found], creep[found], last[found]
    values = last - (np.cumsum(increases[::-1], axis=0)[::-1] - increases)
    age, before = levels.age[signals], last - increases[-1]
    forget(model, signals)
    rates.counter[signals], rates.decided[signals] = 0, PROVED
    ring = np.ix_(np.arange(rows - len(values), rows) % DEPTH, signals)
    model.recent.values[ring], model.recent.expected[ring] = values, np.minimum(values, before)
    model.recent.expected[(rows - 1) % DEPTH, signals] = before
    for array in (levels.level, levels.rest, levels.earlier, levels.smooth, levels.near, *model.range):
        array[signals] = before
    for array in (levels.noise, levels.local, levels.sway, levels.pace):
        array[signals] = 3 * creep
    levels.previous[signals], levels.age[signals], levels.moves[signals] = last, age, 8
    levels.trend[signals] = creep / seconds
    model.presence.usual[signals] = model.presence.lately[signals] = 1
    return np.asarray(signals)
