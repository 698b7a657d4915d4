"""What the model takes from a change: little from one that passes, and a new baseline from one that stays."""

import numpy as np

from shiftlight._detection.arrays import clear
from shiftlight._detection.baseline.calendar import DAYS, HOURS, LASTED, SUSPECT, USUAL, remark
from shiftlight._detection.compiled import Doubles, Integers, Single, Singles
from shiftlight._detection.model import Model, forget
from shiftlight._detection.signals.clock import INTERVAL, TIME, offset
from shiftlight._detection.signals.recent import DEPTH, latest, mean, median, steps
from shiftlight._detection.tuning import BREADTH, CROWD, FLOOR, JOINT, MARGIN, MISSING, PLAIN, SPIKE, TABLE, Tuned

#: A spread that is this many times the old one, or as much less, is a new one.
OTHER_SPREAD = 1.4
#: A young signal's noise that is this many times its median step comes from wild values.
WILD_START = 20


def curb_lessons(model: Model, signals: Integers, tuned: Tuned, muted: bool) -> None:
    """A change does not raise the limits that found it, unless its signals change all the time.

    A lone spike does: one row is news only while the stream has never done such a thing.
    """
    peaks, quorums, habit = model.peaks, model.stream.quorums, model.standing.habit
    habit[signals] += not muted
    routine = signals[habit[signals] > tuned.habit]
    newest = np.maximum(peaks.block[:, routine], peaks.waiting[:, routine])
    peaks.typical[:, routine] = np.maximum(peaks.typical[:, routine], newest)
    peaks.highest[:, routine] = np.maximum(peaks.highest[:, routine], newest)
    peaks.eras[:, :, routine] = np.maximum(peaks.eras[:, :, routine], peaks.typical[:, routine])

    floor, margin, plain = TABLE[:BREADTH, [FLOOR, MARGIN, PLAIN], None].swapaxes(0, 1)
    most = plain + (tuned.limit_lesson * peaks.limit[:, signals] - floor) / np.maximum(margin, 1)
    most[SPIKE] = most[SPIKE] if muted else np.inf
    for block in (peaks.block, peaks.waiting, peaks.eras[0]):
        block[:, signals] = np.minimum(block[:, signals], most)
    for block in (quorums.block, quorums.waiting):
        taught = np.minimum(block, quorums.limit * Single(tuned.quorum_lesson))
        taught[JOINT], taught[SPIKE] = block[JOINT], (taught if muted else block)[SPIKE]
        block[:] = taught
    # The whole stream's kinds rise slowly to an alarm, and none of that rise is learned.
    for block in (quorums.block, quorums.waiting, quorums.eras[0]):
        np.minimum(block[BREADTH:JOINT], quorums.typical[BREADTH:JOINT], out=block[BREADTH:JOINT])


def suspect_onset(model: Model, signals: Integers, age: int, zone: str) -> None:
    """A change that began `age` rows ago may have leapt in a slot that has closed since. That was no job."""
    clock = model.stream.clock
    local = clock[TIME] + offset(clock[TIME] // 900, zone)
    for calendar, period in ((model.hours, HOURS), (model.days, DAYS)):
        slots = ((age - 1) * clock[INTERVAL] - local % period.seconds) / period.seconds
        remark(calendar, period, int(np.ceil(slots)), signals, USUAL, SUSPECT)


def release(model: Model, signals: Integers) -> None:
    """These signals are free again, and what their statistics saw of the change is dropped."""
    model.standing.held[signals] = 0
    for part in (model.excess, model.bounds, (model.residuals.mean, model.residuals.growth, model.standing.sizes)):
        clear(part, signals)
    model.steps.fast[signals], model.steps.slow[signals] = model.steps.usual[signals], model.steps.long[signals]
    model.presence.lately[signals] = model.presence.usual[signals]
    levels = model.levels
    # A slow column may have had only one value since it came back.
    behind = signals[np.abs(levels.smooth[signals] - levels.previous[signals]) > 6 * levels.local[signals]]
    behind = behind[model.presence.usual[behind] < 0.5]
    levels.smooth[behind] = levels.earlier[behind] = levels.previous[behind]
    levels.near[signals] = smooth = levels.smooth[signals]
    model.range.low[signals] = np.minimum(model.range.low[signals], smooth)
    model.range.high[signals] = np.maximum(model.range.high[signals], smooth)
    model.levels.last_move[signals] = model.levels.earlier_move[signals] = 0


def adopt(model: Model, signals: Integers, rows: int, count: int, seconds: float) -> None:
    """These signals stay as the last `count` rows show them. They have been so for `seconds`."""
    levels = model.levels
    values, expected = (latest(ring, rows, max(count, 1), signals) for ring in model.recent)
    level = median(values[-32:])
    # A mean is the better level, unless the signal has moved on since.
    moved_on = np.abs(levels.near[signals] - level) > 4 * median(steps(values))
    level = np.where(np.isnan(level) | moved_on, levels.near[signals], level)
    _move_cycles(model, signals, level, level - expected[-32:].mean(axis=0), seconds)
    # A steady climb goes on.
    rises = np.diff(values, axis=0, prepend=np.nan)
    climb = np.nan_to_num(mean(rises))
    climb *= moved_on & (np.abs(np.nan_to_num(median(rises)) - climb) < np.abs(climb) / 2)
    usual = levels.trend[signals] * model.stream.clock[INTERVAL]
    goes_on = np.abs(climb - usual) < np.abs(usual) / 2
    # It must account for the whole change, or it is a passing ramp.
    rise = np.abs(climb) * max(seconds / model.stream.clock[INTERVAL], len(values))
    climb *= goes_on | (
        (rise < 2 * np.abs(level - levels.level[signals])) & (climb * (level - levels.level[signals]) > 0)
    )
    levels.rest[signals] = level
    if len(values) < 3:  # the median of three has not followed yet
        levels.smooth[signals] = levels.earlier[signals] = level
    levels.level[signals], levels.trend[signals] = level + 3 * climb, climb / model.stream.clock[INTERVAL]
    model.range.least[signals] = np.fmin(model.range.least[signals], np.fmin.reduce(values))
    model.range.most[signals] = np.fmax(model.range.most[signals], np.fmax.reduce(values))
    _adopt_spread(model, signals, values, climb)
    model.standing.steady[signals] = 0
    model.presence.usual[signals], model.presence.rows[signals] = (values == values).mean(axis=0), len(values)


def is_wide(count: int, signals: int, tuned: Tuned) -> bool:
    """Whether `count` of so many `signals` are much of a stream."""
    return bool(count > max(tuned.wide * signals, tuned.least_wide))


def rejuvenate(model: Model, signals: Integers) -> None:
    """After a wide change, these signals' limits and the quorums are as cautious as young ones."""
    model.peaks.rows[signals] = np.minimum(model.peaks.rows[signals], DEPTH)
    np.minimum(model.stream.quorums.rows, DEPTH, out=model.stream.quorums.rows)


def adopt_residuals(model: Model, left: Singles, tuned: Tuned) -> None:
    """The first components leave only so much of each signal.

    Until now a residual was the whole signal. Where many fall from there, that would hide any other fall for hundreds
    of rows. A few are left to it, since they may share a component by chance.
    """
    explained = left < model.residuals.usual / 2
    if is_wide(int(np.count_nonzero(explained)), len(left), tuned):
        clear(model.residuals, explained)
        model.residuals.usual[explained] = left[explained]
        model.tally.redundancy[0] = min(model.tally.redundancy[0], tuned.plain_redundancy)
        model.stream.powers[: CROWD - BREADTH] = 0


def adopt_stayers(model: Model, signals: Integers, rows: int, count: int) -> None:
    """A change has passed, but a lesser member may have moved for good, or be missing still."""
    values, expected = (latest(ring, rows, count, signals) for ring in model.recent)
    away = np.abs(median(values - expected)) > 4 * model.levels.sway[signals]
    gone = model.standing.sizes[MISSING, signals] > model.peaks.limit[MISSING, signals]
    if (stays := (away & (model.outlook.cyclic[signals] == 0)) | gone).any():
        model.levels.near[signals] = model.levels.smooth[signals]
        adopt(model, signals[stays], rows, count, 0)


def forget_wild_starts(model: Model, rows: int, period: int) -> None:
    """A young signal whose first values were wild is learned anew: beside that noise, no later step would teach it.

    This is called every `period` rows.
    """
    levels = model.levels
    young = np.flatnonzero((levels.age < DEPTH + period) & (levels.noise > 0) & (model.standing.held == 0))
    if len(young):
        values = latest(model.recent.values, rows, DEPTH, young)
        moves = steps(values)
        moves[moves <= 1e-9 * np.abs(values)] = np.nan  # as rounding parts a counter's equal rates
        known = np.count_nonzero(moves == moves, axis=0) >= DEPTH // 4
        most = WILD_START * median(moves)
        wild, astray = known & (levels.noise[young] > most), np.abs(model.scale.origin[young] - median(values)) > most
        # What was wild may have been a job, so the calendars stay, unless they took their origin from it.
        forget(model, young[wild & astray])
        forget(model, young[wild & ~astray], calendars=False)


def _adopt_spread(model: Model, signals: Integers, values: Doubles, climb: Doubles) -> None:
    levels, old = model.levels, model.levels.pace[signals]
    climb = climb * np.arange(len(values))[:, None]  # which is no noise
    lesser = -np.sort(-steps(values - climb), axis=0)[1:]  # nor is the largest step, which may be the change itself
    louder, quieter = np.nan_to_num(mean(lesser)), np.nan_to_num(mean(steps(values)))
    pace = np.where(louder > OTHER_SPREAD * old, louder, np.where(quieter < old / OTHER_SPREAD, quieter, old))
    other = (pace != old) & (np.count_nonzero(values == values, axis=0) >= 8)
    signals, pace, old = signals[other], pace[other], old[other]
    for array in (levels.noise, levels.local, levels.sway, levels.pace):
        array[signals] = np.where(old > 1e-100, np.minimum(array[signals] / np.maximum(old, 1e-100), 100), 1) * pace
    levels.moves[signals] = np.minimum(levels.moves[signals], len(values))


def _move_cycles(model: Model, signals: Integers, level: Doubles, shift: Doubles, seconds: float) -> None:
    """A cycle moves with its signal, unless the step dwarfs it: then it is learned again."""
    cycles, unit, cyclic = model.cycles, model.scale.unit[signals], model.outlook.cyclic[signals] > 0
    dwarfed = cyclic & (np.abs(shift) > 20 * cycles.level_error[signals] * unit)
    moved, shift = signals[cyclic & ~dwarfed], shift[cyclic & ~dwarfed]
    # Or the level would miss the open slot by the whole step, and a cycle would seem to predict better.
    cycles.lag[signals] = 0
    cycles.level[signals] = np.clip((level - model.scale.origin[signals]) / np.maximum(unit, 1e-200), -1e30, 1e30)
    cycles.offset[:, moved] += (shift / unit[cyclic & ~dwarfed]).astype(Single)
    cycles.doubt[moved] = np.minimum(np.abs(shift) / unit[cyclic & ~dwarfed], 4 * cycles.level_error[moved])
    for edge in (model.outlook.centre, model.outlook.low, model.outlook.high):
        edge[moved] += shift
    remark(model.days, DAYS, int(seconds // DAYS.seconds) + 1, signals, SUSPECT, LASTED)
    for part in (model.peaks, cycles, model.scale, model.outlook, model.days.slots, model.hours.slots):
        clear(part, signals[dwarfed])
