"""A scheduled job does not come: the jump that two laps in three had in a slot, less the largest around it now."""

from shiftlight._detection.baseline.calendar import (
    EMPTY,
    MUTED,
    REPEATED,
    USUAL,
    Calendar,
    Period,
    decode,
    place_of,
)
from shiftlight._detection.baseline.cycles import UNKNOWN, quantile
from shiftlight._detection.baseline.jobs import largest_jump
from shiftlight._detection.compiled import Single, Singles, inner_kernel

#: A job is known once this many laps have had it.
LEAST_LAPS = 3


@inner_kernel
def shortfall(calendar: Calendar, period: Period, interval: float, scratch: Singles, out: Singles) -> None:
    """Just after a slot has closed: judge the one whose tolerance ended with it. In the calendar's units."""
    number = calendar.numbers[-1] - period.tolerance
    for j in range(len(out)):
        out[j] = 0
    if not _was_watched(calendar, period, number, interval):
        return
    for lap in range(period.laps):
        place = place_of(calendar, number - (lap + 1) * period.slots)
        marks, jumps, known = calendar.slots.marks[place], calendar.slots.jumps[place], place >= 0
        for j in range(len(out)):
            jump = decode(jumps[j])
            scratch[lap, j] = jump if known & (marks[j] != EMPTY) & (marks[j] <= REPEATED) else UNKNOWN
    quantile(scratch[: period.laps], 3, LEAST_LAPS, out)
    oldest, came, marks = scratch[0], scratch[1], calendar.slots.marks[place_of(calendar, number)]
    largest_jump(calendar, number - period.laps * period.slots, period.tolerance, REPEATED, oldest)
    largest_jump(calendar, number, period.tolerance, MUTED, came)
    for j in range(len(out)):
        # A job that did not run on this day of last week is not due.
        due = min(out[j], oldest[j]) if oldest[j] >= 0 else out[j]
        known = (out[j] < UNKNOWN) & (marks[j] == USUAL)
        out[j] = max(due - Single(3) * came[j], Single(0)) if known else Single(0)
    for j in range(len(out)):
        if out[j] > 0 and _share_of_slots(calendar, j, out[j] / 5) > 0.15 + 4 / period.slots:
            out[j] = 0


@inner_kernel
def _share_of_slots(calendar: Calendar, j: int, least: Single) -> float:
    """Of those that have a jump this large. Where many do, some laps agree by chance."""
    marks, jumps, known, jumped = calendar.slots.marks, calendar.slots.jumps, 0, 0
    for place in range(len(marks)):
        known += marks[place, j] != EMPTY
        jumped += int(decode(jumps[place, j]) > least)
    return jumped / known


@inner_kernel
def _was_watched(calendar: Calendar, period: Period, number: int, interval: float) -> bool:
    """Whether rows came all around this slot. A job may hide in a gap."""
    for near in range(number - period.tolerance, number + period.tolerance + 1):
        place = place_of(calendar, near)
        if place >= 0 and calendar.gaps[place] > max(0.45 * period.seconds, 1.5 * interval):
            return False
    return place_of(calendar, number) >= 0
