"""A job that did not come: what was expected, and when."""

import numpy as np

from shiftlight._detection.baseline.calendar import DAYS, HOURS, SUSPECT, USUAL, decode, remark, schedule
from shiftlight._detection.baseline.level import noise_of
from shiftlight._detection.changes.blame import GAPS, Moves
from shiftlight._detection.changes.severity import relative_size
from shiftlight._detection.compiled import Doubles, Integers
from shiftlight._detection.model import Model
from shiftlight._detection.tuning import ABSENT


def as_missed(model: Model, moves: Moves) -> Moves:
    """What was expected is the job, on the side to which the signal has gone farther before."""
    signals = moves.signals
    least, most, level = model.range.least[signals], model.range.most[signals], model.levels.level[signals]
    job = _missed(model, signals)
    value = np.where(moves.ways == GAPS, level, moves.after[0])
    expected = value + np.where(most - level >= level - least, job, -job)
    after = np.vstack([value, moves.after[1:]])
    return moves._replace(
        ways=0 * moves.ways, expected=expected, after=after, sizes=relative_size(expected, value, most)
    )


def note(model: Model, signals: Integers) -> str:
    """The slots in which it did not come are not learned. Returns when it was due."""
    for calendar, period in ((model.hours, HOURS), (model.days, DAYS)):
        remark(calendar, period, 2 * period.tolerance + 1, signals, USUAL, SUSPECT)
    place = (int(model.hours.numbers[-1]) - HOURS.tolerance - 1 - HOURS.slots) % len(model.hours.slots.jumps)
    # The last hour must have had a jump of about the size that is missed, and not just any.
    jump = decode(model.hours.slots.jumps[place, signals[0]]) * model.scale.unit[signals[0]]
    hourly = jump > _missed(model, signals[:1])[0] / 4
    calendar, period = (model.hours, HOURS) if hourly else (model.days, DAYS)
    return schedule(period, int(calendar.numbers[-1]) - period.tolerance - 1)


def _missed(model: Model, signals: Integers) -> Doubles:
    """The size of the jump that did not come."""
    noise = np.maximum(noise_of(model.levels, signals), model.levels.local[signals])
    return np.asarray(model.standing.sizes[ABSENT, signals] * noise)
