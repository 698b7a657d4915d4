"""All that the default method has learned of a stream."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.arrays import clear, empty, reshaped, selected
from shiftlight._detection.baseline.calendar import DAYS, HOURS, Calendar, Scale, new_calendar
from shiftlight._detection.baseline.components import BATCH, COMPONENTS, Components
from shiftlight._detection.baseline.cycles import Cycles
from shiftlight._detection.baseline.level import Levels, Outlook
from shiftlight._detection.compiled import Doubles, Flags, Integers, Single, Singles
from shiftlight._detection.evidence.blatant import Range
from shiftlight._detection.evidence.calibration import Peaks, new_peaks
from shiftlight._detection.evidence.joint import Joint, new_joint
from shiftlight._detection.evidence.missing import Presence
from shiftlight._detection.evidence.residual import Residuals
from shiftlight._detection.evidence.spread import Steps
from shiftlight._detection.evidence.sustained import Excess
from shiftlight._detection.evidence.votes import Tally, new_tally
from shiftlight._detection.evidence.worse import Bounds
from shiftlight._detection.signals.clock import new_clock
from shiftlight._detection.signals.rates import Rates
from shiftlight._detection.signals.recent import DEPTH, Recent
from shiftlight._detection.tuning import BREADTH, TOTAL


class Standing(NamedTuple):
    """Where each signal stands after the latest row."""

    sizes: Singles  # (kinds, signals): each statistic
    weights: Singles  # of its latest vote
    held: Singles  # 1 while it is part of an open change: it then learns nothing, and votes only for `worse`
    steady: Singles  # values since its spread last had to be learned anew
    hourly: Doubles  # the jump that is scheduled for this time of the hour
    daily: Doubles  # and of the day
    inherited: Doubles  # the jump that an earlier release knew as usual, until the calendar has seen a day
    habit: Singles  # its changes of about the last day


class Stream(NamedTuple):
    """What is not kept for each signal."""

    clock: Doubles
    quorums: Peaks
    variances: Singles  # of the components
    powers: Doubles  # the usual means behind breadth, scatter and crowd
    stirs: Singles  # the sums of the signals' surprises, and of their residuals, in each of the last three rows


class Model(NamedTuple):
    rates: Rates
    recent: Recent
    levels: Levels
    outlook: Outlook
    scale: Scale
    cycles: Cycles
    components: Components
    range: Range
    excess: Excess
    steps: Steps
    residuals: Residuals
    presence: Presence
    bounds: Bounds
    peaks: Peaks
    standing: Standing
    hours: Calendar
    days: Calendar
    stream: Stream
    tally: Tally
    joint: Joint


#: The parts of a model that are nothing but arrays over the signals.
_PER_SIGNAL = Model._fields[: Model._fields.index("hours")]


def new_model() -> Model:
    def table(rows: int, dtype: type = Single) -> np.ndarray:
        return np.zeros((rows, 0), dtype)

    doubles = np.zeros(0)
    return Model(
        empty(Rates, float),
        Recent(table(DEPTH, float), table(DEPTH, float)),
        empty(Levels, float),
        empty(Outlook, float),
        empty(Scale, float),
        empty(Cycles, Single, profile=table(3), offset=table(3), height=table(3), error=table(3)),
        empty(Components, Single, basis=table(COMPONENTS), batch=table(BATCH, np.int16)),
        empty(Range, float),
        empty(Excess, Single),
        empty(Steps, Single),
        empty(Residuals, Single),
        empty(Presence, Single),
        empty(Bounds, float),
        new_peaks(BREADTH, 0),
        empty(Standing, Single, sizes=table(BREADTH), hourly=doubles, daily=doubles.copy(), inherited=doubles.copy()),
        new_calendar(HOURS),
        new_calendar(DAYS),
        Stream(
            new_clock(), new_peaks(TOTAL + 1, 1), np.zeros(COMPONENTS, Single), np.zeros(3), np.zeros((2, 3), Single)
        ),
        new_tally(),
        new_joint(),
    )


def select(model: Model, kept: Integers, added: int) -> Model:
    """Keep these signals, and append new ones."""
    parts = {name: selected(getattr(model, name), kept, added) for name in _PER_SIGNAL}
    parts["recent"] = Recent(*(reshaped(ring, kept, added, np.nan) for ring in model.recent))
    for name in ("hours", "days"):
        calendar = getattr(model, name)
        parts[name] = calendar._replace(slots=selected(calendar.slots, kept, added))
    return model._replace(**parts)


def against_limits(model: Model, signals: Integers | slice = np.s_[:]) -> Singles:
    """Each statistic of these signals against its limit, shape (kinds, signals); 0 where it has none yet."""
    limits = model.peaks.limit[:, signals]
    return np.asarray(model.standing.sizes[:, signals] / np.where(limits > 0, limits, np.inf))


def forget(model: Model, signals: Flags | Integers, calendars: bool = True) -> None:
    """These signals are learned anew, but for their types, and perhaps their `calendars`."""
    parts = [getattr(model, name) for name in _PER_SIGNAL if name not in ("rates", "scale")]
    for part in parts + [model.scale, model.hours.slots, model.days.slots] * calendars:
        clear(part, signals)
    for ring in model.recent:
        ring[:, signals] = np.nan
