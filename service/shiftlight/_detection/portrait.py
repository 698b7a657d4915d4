"""What the default method has learned, in a form to show to people."""

import numpy as np

from shiftlight._detection.auto import Auto
from shiftlight._detection.baseline.calendar import DAYS, EMPTY, HOURS, SUSPECT, Calendar, Period, schedule
from shiftlight._detection.baseline.cycles import LAST_WEEK
from shiftlight._detection.baseline.level import LEAST_AGE
from shiftlight._detection.compiled import Doubles, Flags, Integers, kernel
from shiftlight._detection.evidence.calibration import DEAF
from shiftlight._detection.model import Model, against_limits
from shiftlight._detection.signals.recent import DEPTH, Recent
from shiftlight._detection.tuning import SUDDEN, WORSE

#: Nearly all usual values lie within this many mean distances of the expected one.
BAND = 4


def banded(method: Auto, signals: Integers) -> Doubles:
    """Shape (3, rows, signals): the recent values, and the lows and the highs that were expected."""
    model = method.model
    own = model.levels.age, model.levels.sway, model.range.least
    return _banded(model.recent, method.rows, signals, method.per_row(signals), *own)


@kernel
def _banded(
    recent: Recent, rows: int, signals: Integers, per_row: Doubles, age: Doubles, sway: Doubles, least: Doubles
) -> Doubles:
    count = min(rows, DEPTH)
    tables = np.empty((3, count, len(signals)))
    for at, j in enumerate(signals):
        width = BAND * sway[j] * per_row[at] if age[j] >= LEAST_AGE else np.nan
        for row in range(count):
            place = (rows - count + row) % DEPTH
            expected = recent.expected[place, j] * per_row[at]
            tables[0, row, at], tables[2, row, at] = recent.values[place, j] * per_row[at], expected + width
            tables[1, row, at] = 0.0 if expected - width < 0 <= least[j] else expected - width
    return tables


def nearness(model: Model) -> Doubles:
    """Each signal's greatest statistic against its limit; NaN while it has no limit."""
    limit, greatest = model.peaks.limit[SUDDEN], against_limits(model)[:WORSE].max(axis=0)
    return np.where((limit > 0) & (limit < DEAF), greatest, np.nan).astype(np.float64)


def cycles(model: Model) -> list[tuple[str, ...]]:
    hourly, daily = _job_slots(model.hours, HOURS).sum(axis=0) > 0, model.outlook.cyclic > 0
    weekly = daily & (model.cycles.error[LAST_WEEK] > 0)
    flags = zip(hourly.tolist(), daily.tolist(), weekly.tolist(), strict=True)
    return [("hour",) * hour + ("day",) * day + ("week",) * week for hour, day, week in flags]


def jobs(model: Model) -> dict[int, list[str]]:
    """By signal, when its jobs begin, to the slot."""
    found: dict[int, list[str]] = {}
    for calendar, period in ((model.hours, HOURS), (model.days, DAYS)):
        slots = _job_slots(calendar, period)
        for signal, slot in np.argwhere((slots & ~np.roll(slots, 1, axis=0)).T).tolist():
            found.setdefault(signal, []).append(schedule(period, slot))
    return found


def _job_slots(calendar: Calendar, period: Period) -> Flags:
    """Shape (slots in a lap, signals): where at least two laps, and most of them, had a jump."""
    marks, places = calendar.slots.marks, calendar.numbers[:-1] % period.slots
    live = (calendar.numbers[:-1] > calendar.numbers[-1:] - len(marks))[:, None] & (marks != EMPTY) & (marks <= SUSPECT)
    jumped = live & (calendar.slots.jumps > 0)
    laps, jumps = (
        np.array([each[places == slot].sum(axis=0) for slot in range(period.slots)]) for each in (live, jumped)
    )
    return np.asarray((jumps >= 2) & (2 * jumps > laps))
