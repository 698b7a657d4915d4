"""What happens when a row begins a new slot: the old one is stored and judged, and the outlook is renewed."""

from shiftlight._detection.baseline import calendar, cycles, jobs
from shiftlight._detection.baseline.calendar import DAYS, HOURS, NO_SLOT
from shiftlight._detection.baseline.level import LEAST_AGE, least_noise
from shiftlight._detection.baseline.surprise import HUGE
from shiftlight._detection.compiled import Doubles, Singles, inner_kernel
from shiftlight._detection.evidence import absent
from shiftlight._detection.model import Model
from shiftlight._detection.signals.clock import GAP, INTERVAL, is_sparse
from shiftlight._detection.tuning import ABSENT, SPIKE, Tuned

#: Plain noise leaps this many noises in most slots.
PLAIN_LEAP = 2.8


@inner_kernel
def gather(model: Model, values: Doubles, present: Singles, scheduled: bool, tuned: Tuned, jumps: Doubles) -> None:
    """Add the row to both calendars. The day notes only the jumps that the hour does not account for.

    Where nothing is `scheduled`, neither notes any.
    """
    levels, standing = model.levels, model.standing
    for j in range(len(values)):
        noise = max(levels.local[j], 0.5 * levels.noise[j]) + least_noise(values[j])
        step = max(abs(values[j] - levels.previous[j]), abs(values[j] - levels.earlier[j]))
        jump = min(abs(values[j] - levels.near[j]), step) - tuned.job_noises * noise
        jumps[j] = present[j] * (scheduled & (levels.age[j] >= LEAST_AGE)) * jump
    # A lone wild value is no part of a slot's mean, where the slot has rows enough to tell.
    means = values if model.stream.clock[INTERVAL] > DAYS.seconds / 2.5 else levels.smooth
    calendar.gather(model.hours.slots, means, jumps, present, standing.held)
    for j in range(len(values)):
        jumps[j] = jumps[j] if jumps[j] > 2 * standing.hourly[j] else 0.0
    calendar.gather(model.days.slots, means, jumps, present, standing.held)


@inner_kernel
def turn(model: Model, local: int, gain: float, muted: bool, tuned: Tuned, scratch: Singles, days: Singles) -> bool:
    """`local` is the row's time in the zone, and `gain` the level's. Returns whether a slot began."""
    clock, standing, levels, (origin, unit) = model.stream.clock, model.standing, model.levels, model.scale
    absences, found = standing.sizes[ABSENT], scratch[-1]
    absences[:], spikes = 0, model.peaks.typical[SPIKE]  # what leaps at any time has no schedule to miss
    turned = False
    for daily in range(2):
        book, period, own = (model.days, DAYS, standing.daily) if daily else (model.hours, HOURS, standing.hourly)
        book.gaps[-1] = max(book.gaps[-1], clock[GAP])
        # With less than a row in every other slot there is no hour to learn.
        if local // period.seconds == book.numbers[-1] or (not daily and clock[INTERVAL] > 2 * period.seconds):
            continue
        turned = True
        if book.numbers[-1] != NO_SLOT:
            for j in range(len(unit)):
                if unit[j] == 0:  # a signal's first move sets the units in which the calendars hold it
                    origin[j], unit[j] = levels.level[j], levels.noise[j] or book.slots.jump[j]
            if daily:
                slot_gain = min(gain * max(DAYS.seconds / clock[INTERVAL], 1.0), 1.0)
                cycles.review(model.cycles, book, model.scale, model.outlook, slot_gain)
            calendar.close(book, period, model.scale, muted)
            absent.shortfall(book, period, clock[INTERVAL], scratch, found)
            for j in range(len(unit)):
                noise = max(levels.local[j], levels.noise[j]) + least_noise(levels.level[j])
                absences[j] = max(absences[j], min(found[j] * unit[j] / noise, HUGE) - max(1.3 * spikes[j], PLAIN_LEAP))

        book.numbers[-1], book.gaps[-1] = local // period.seconds, clock[GAP]
        jobs.scheduled(book, period, daily > 0, scratch, found)
        for j in range(len(unit)):
            own[j] = found[j] * unit[j]
        if daily:
            cycles.profiles(book, scratch, days)
            cycles.forecast(
                model.cycles, days, model.scale, levels.level, is_sparse(clock), tuned, scratch, model.outlook
            )
            cycles.prominence(days, found)
            for j in range(len(unit)):
                own[j] = max(own[j], found[j] * unit[j] - 4 * tuned.job_noises * levels.local[j])
        for j in range(len(unit)):
            model.outlook.job[j] = max(standing.hourly[j], standing.daily[j], standing.inherited[j])
    return turned
