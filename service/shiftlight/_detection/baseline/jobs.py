"""Scheduled jobs: jumps that come at the same time of the hour, the day or the week."""

from shiftlight._detection.baseline.calendar import EMPTY, REPEATED, SUSPECT, USUAL, Calendar, Period, decode, place_of
from shiftlight._detection.compiled import Single, Singles, inner_kernel


@inner_kernel
def largest_jump(calendar: Calendar, number: int, reach: int, worst_mark: int, out: Singles) -> None:
    """Write each signal's largest jump within `reach` of this slot, or -1 where no slot has a mark that good."""
    for j in range(len(out)):
        out[j] = -1
    for near in range(number - reach, number + reach + 1):
        place = place_of(calendar, near)
        marks, jumps = calendar.slots.marks[place], calendar.slots.jumps[place]
        for j in range(len(out) * (place >= 0)):
            out[j] = max(out[j], decode(jumps[j]) if (marks[j] != EMPTY) & (marks[j] <= worst_mark) else Single(-1))


@inner_kernel
def scheduled(calendar: Calendar, period: Period, once: bool, scratch: Singles, out: Singles) -> None:
    """Write the jump that two laps in a row had at about the open slot.

    With `once`, the last lap is enough if it was no change, and the oldest also if it was one that came again.
    """
    jump, later = scratch[0], scratch[1]
    for j in range(len(out)):
        out[j] = later[j] = 0
    for lap in range(1, period.laps + 1):
        number = calendar.numbers[-1] - lap * period.slots
        largest_jump(calendar, number, period.tolerance, SUSPECT, jump)
        for j in range(len(out)):
            out[j], later[j] = max(out[j], min(max(jump[j], later[j]), Single(2) * min(jump[j], later[j]))), jump[j]
        if once and (lap == 1 or lap == period.laps):
            largest_jump(calendar, number, period.tolerance, USUAL if lap == 1 else REPEATED, jump)
            for j in range(len(out)):
                out[j] = max(out[j], jump[j])
