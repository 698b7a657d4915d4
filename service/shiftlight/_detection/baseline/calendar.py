"""What each signal did at this time of the hour, of the day and of the week.

A calendar is a ring of slots. For each signal a slot holds its mean, and how far its largest jump stood out from the
noise. One lap is an hour or a day. cycles.py and jobs.py read it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, finite_kernel, inner_kernel, lean_kernel

#: A slot's mark: no value; usual; in a change that another lap had too; in one that lasted; in any other; in a mute.
EMPTY, USUAL, REPEATED, LASTED, SUSPECT, MUTED = range(6)
NO_SLOT = np.iinfo(np.int64).min


class Period(NamedTuple):
    seconds: int  # in a slot
    slots: int  # in a lap
    laps: int
    #: What comes this many slots early or late is on time. For the day that is an hour, which covers the clock change.
    tolerance: int


HOURS, DAYS = Period(300, 12, 4, 1), Period(1800, 48, 7, 2)


class Slots(NamedTuple):
    """The first three have shape (ring, signals). The others gather the open slot."""

    marks: NDArray[np.uint8]
    means: NDArray[np.uint16]  # see `encode`
    jumps: NDArray[np.uint16]
    values: Singles  # how many
    total: Doubles
    jump: Doubles
    held: Singles


class Calendar(NamedTuple):
    #: For each place in the ring, the slot that it holds, counted from the epoch. The last entry is the open slot.
    numbers: Integers
    #: Likewise, the longest gap between rows.
    gaps: Doubles
    slots: Slots


class Scale(NamedTuple):
    """Slots hold (value - origin) / unit. A signal with no unit yet is stored as its origin."""

    origin: Doubles
    unit: Doubles


def new_calendar(period: Period) -> Calendar:
    ring = period.laps * period.slots + 2 * period.tolerance + 1
    tables = (np.zeros((ring, 0), dtype) for dtype in (np.uint8, np.uint16, np.uint16))
    slots = Slots(*tables, *(np.zeros(0, dtype) for dtype in (Single, np.float64, np.float64, Single)))
    return Calendar(np.full(ring + 1, NO_SLOT), np.zeros(ring + 1), slots)


@finite_kernel
def encode(value: float) -> np.uint16:
    """The upper half of a float32 (bfloat16): its whole range, to three digits, in two bytes."""
    return np.uint16((Single(min(max(value, -1e30), 1e30)).view(np.uint32) + np.uint32(0x8000)) >> np.uint32(16))


@finite_kernel
def decode(code: np.uint16) -> Single:
    return Single(np.uint32(np.uint32(code) << np.uint32(16)).view(np.float32))


@lean_kernel
def place_of(calendar: Calendar, number: int) -> int:
    """Where the ring holds this slot, or -1."""
    place = number % (len(calendar.numbers) - 1)
    return place if calendar.numbers[place] == number else -1


@inner_kernel
def gather(slots: Slots, values: Doubles, jumps: Doubles, present: Singles, held: Singles) -> None:
    for j in range(len(values)):
        slots.values[j] += present[j]
        slots.total[j] += present[j] * values[j]
        slots.jump[j] = max(slots.jump[j], jumps[j])
        slots.held[j] = max(slots.held[j], held[j])


@inner_kernel
def close(calendar: Calendar, period: Period, scale: Scale, muted: bool) -> None:
    """Store the open slot."""
    marks, means, jumps, count, total, jump, held = calendar.slots
    number = calendar.numbers[-1]
    place = number % len(marks)
    calendar.numbers[place], calendar.gaps[place] = number, calendar.gaps[-1]
    changing = False
    for j in range(len(count)):
        per_unit = 1 / max(scale.unit[j], 1e-200) if scale.unit[j] > 0 else 0.0
        means[place, j] = encode((total[j] / max(count[j], Single(1)) - scale.origin[j]) * per_unit)
        jumps[place, j] = encode(jump[j] * per_unit)
        marks[place, j] = EMPTY if count[j] == 0 else MUTED if muted else SUSPECT if held[j] > 0 else USUAL
        changing |= held[j] > 0
        count[j] = total[j] = jump[j] = held[j] = 0
    if changing and period.laps == DAYS.laps:
        confirm(calendar, period, number)


@finite_kernel
def confirm(calendar: Calendar, period: Period, number: int) -> None:
    """A change in this slot that the last or the oldest lap had too keeps a schedule: both are trusted from now on."""
    marks = calendar.slots.marks[place_of(calendar, number)]
    for lap in (1, period.laps):
        for late in range(-period.tolerance, period.tolerance + 1):
            place = place_of(calendar, number + late - lap * period.slots)
            earlier = calendar.slots.marks[place]
            for j in range(len(marks) * (place >= 0)):
                if REPEATED <= marks[j] <= SUSPECT and REPEATED <= earlier[j] <= SUSPECT:
                    marks[j] = earlier[j] = REPEATED


def remark(calendar: Calendar, period: Period, count: int, signals: Integers, old: int, new: int) -> None:
    """Change these signals' `old` marks in the last `count` closed slots."""
    latest = int(calendar.numbers[-1])
    for number in range(latest - min(count, len(calendar.slots.marks)), latest):
        if (place := place_of(calendar, number)) >= 0:
            marks = calendar.slots.marks[place]
            marks[signals[marks[signals] == old]] = new
            if period == DAYS:
                confirm(calendar, period, number)


def schedule(period: Period, slot: int) -> str:
    """When a job in this slot runs, in words."""
    hour, minute = divmod(slot * period.seconds // 60 % 1440, 60)
    return f"hourly at :{minute:02}" if period == HOURS else f"daily at {hour:02}:{minute:02}"
