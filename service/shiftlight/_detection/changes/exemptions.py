"""Which moves are no news: those that the user has ruled out, renamed columns, and the traces of a job."""

import numpy as np

from shiftlight._detection.baseline.calendar import DAYS, decode
from shiftlight._detection.changes.blame import DEPENDENCE, GAPS, LEVEL, Moves
from shiftlight._detection.compiled import Flags, Integers
from shiftlight._detection.model import Model
from shiftlight._detection.signals.clock import INTERVAL
from shiftlight._detection.verdicts import Rules

#: A column that is born within this many rows of another's last value may have taken its place.
HANDOVER_ROWS = 48
#: A jump of this many noises is far beyond chance.
JOB_NOISES = 15


def allowed(moves: Moves, rules: Rules) -> Flags:
    """A spread is measured as a level is. Gaps always matter, and a dependence only in a column with no rule."""
    rises, falls = rules.rises[moves.signals], rules.falls[moves.signals]
    least, share = rules.least[moves.signals], rules.least_share[moves.signals]
    move = np.where(moves.ways == LEVEL, moves.after[0] - moves.expected, moves.after[1] - moves.before[1])
    direction = np.where(moves.ways == LEVEL, np.where(move > 0, rises, falls), (move > 0) | (rises & falls))
    large = np.abs(move) >= np.maximum(least, share * np.abs(moves.expected))
    free = rises & falls & (least == 0) & (share == 0)
    return np.asarray(free | (moves.ways == GAPS) | (direction & large & (moves.ways != DEPENDENCE)))


def replaced(model: Model, signals: Integers) -> bool:
    """Whether about as many columns began as these fell silent, as when a pod takes another's place."""
    silence = model.rates.idle[signals]
    born = model.presence.rows[(model.rates.values <= model.presence.rows) & (model.standing.held == 0)]
    newcomers = np.count_nonzero((born > 0) & (born < silence.max(initial=0) + HANDOVER_ROWS))
    return bool((silence > 3).all() and 2 * newcomers >= len(signals))


def stirred_by_job(model: Model, signals: Integers, rows: int) -> Flags:
    """The signals that leapt in about the last `rows` rows. A job alters how a signal goes with the others."""
    days = model.days
    slots = int(rows * model.stream.clock[INTERVAL] // DAYS.seconds) + 1
    jumps = days.slots.jumps[np.ix_(np.flatnonzero(days.numbers[:-1] >= days.numbers[-1] - slots), signals)]
    largest = np.array([decode(code) for code in jumps.max(axis=0, initial=0)]) * model.scale.unit[signals]
    return np.asarray(np.maximum(largest, days.slots.jump[signals]) > JOB_NOISES * model.levels.noise[signals])
