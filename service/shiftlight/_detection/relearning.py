"""A stream whose model came from another design: it is learned again from the rows that were stored."""

from dataclasses import dataclass

import numpy as np

from shiftlight._detection.auto import Auto
from shiftlight._detection.baseline.level import noise_of
from shiftlight._detection.changes import blame
from shiftlight._detection.changes.change import Change
from shiftlight._detection.compiled import Doubles, Flags, Integers, Singles
from shiftlight._detection.evidence.calibration import BLOCK
from shiftlight._detection.signals.clock import ELAPSED, INTERVAL
from shiftlight._detection.signals.recent import latest
from shiftlight._detection.tuning import BREADTH, TUNED
from shiftlight._detection.verdicts import Situation

#: The earlier design took up to this many rows to raise a plain fault.
LATEST_ROWS = 10


@dataclass(slots=True)
class OpenChange:
    onset: int
    alarm: int
    signals: Integers
    #: Each one's level before it, a counter's as its increase in a row, and the share of rows that had no value.
    levels: Doubles
    gaps: Singles


@dataclass(slots=True)
class Remains:
    """What another design leaves. Arrays count signals in their last axis."""

    rows: int
    #: The last rows as they were sent, oldest first.
    values: Doubles
    times: Integers
    counters: Flags
    #: The largest move of each that was no news, in the units of `OpenChange.levels`.
    usual_moves: Doubles
    change: OpenChange | None


def relearn(remains: Remains, types: tuple[Integers, Integers], situation: Situation) -> Auto:
    first = remains.rows - len(remains.values)
    method = Auto(rows=first, era_end=(first // BLOCK + 1) * BLOCK)
    method.reference_due += first
    method.select(np.zeros(0, np.int64), len(remains.counters))
    method.model.rates.counter[:] = remains.counters
    method.set_types(*types)
    change, situation = remains.change, situation._replace(holding=True)
    # The rows of an open change teach nothing, if there are enough before it. Nor do those of a fault that has only
    # just begun: the first live rows will raise it.
    count = len(remains.values)
    normal = min(max(count - LATEST_ROWS if change is None else change.onset - first, 2 * BLOCK), count)
    held = method.model.standing.held
    for stop in (normal, count):
        while (done := method.rows - first) < stop:
            method.watch(remains.values[done:stop], remains.times[done:stop], situation)
        if stop == normal:
            held[slice(None) if change is None else change.signals] = 1
    if change is None:
        held[:] = 0

    model, same = method.model, method.counters == remains.counters
    every = np.arange(len(same))
    per_row, noise = method.per_row(every), noise_of(model.levels, every)
    model.standing.inherited[:] = same * np.maximum(remains.usual_moves / per_row - TUNED.job_noises * noise, 0)
    model.outlook.job[:] = np.maximum(model.outlook.job, model.standing.inherited)
    if change is not None:
        _reopen(method, change, (change.levels / per_row[change.signals]), same[change.signals])
    return method


def _reopen(method: Auto, old: OpenChange, levels: Doubles, comparable: Flags) -> None:
    model, rows, signals = method.model, method.rows, old.signals[comparable]
    model.levels.level[signals] = model.levels.rest[signals] = model.recent.expected[:, signals] = levels[comparable]
    model.presence.usual[signals] = 1 - old.gaps[comparable]
    ratios = np.ones((BREADTH, len(signals)), np.float32)
    moves = blame.moves_of(model, rows, max(rows - old.onset, 1), signals, ratios)
    # It may be on its way back, so each level is taken at its farthest.
    values = latest(model.recent.values, rows, rows - old.onset, signals)
    away = np.nan_to_num(values - levels[comparable])
    farthest = np.take_along_axis(away, np.abs(away).argmax(axis=0)[None], axis=0)[0]
    gone = moves.ways == blame.GAPS
    swings = np.abs(np.nan_to_num(moves.after[0]) - levels[comparable]) < np.nan_to_num(moves.after[1]) / 2
    moves.ways[swings & ~gone] = blame.SPREAD
    moved = gone | (np.abs(farthest) > 6 * noise_of(model.levels, signals))
    moves.after[0], moves.expected[:] = levels[comparable] + farthest, levels[comparable]
    moves = moves._replace(
        ways=np.where(gone | swings, moves.ways, blame.LEVEL), sizes=np.maximum(moves.sizes, 0.01)
    ).of(moved)
    leaders = moves.ranked().of(slice(blame.LEADERS))
    opened = float(model.stream.clock[ELAPSED] - (rows - old.alarm) * model.stream.clock[INTERVAL])
    change = Change.of(old.onset, old.alarm, opened, leaders, joint=False, published=True, muted=False)
    change.hold(model, old.signals)
    change.stretch(model, rows)
    change.set_bounds(model, rows, TUNED)
    method.changes.open, method.changes.due = [change], rows + 1
