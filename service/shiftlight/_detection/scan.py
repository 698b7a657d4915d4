"""The way of a row through the default method: signals, baseline, surprise, evidence, score."""

import numpy as np

from shiftlight._detection.baseline import calendar, components, cycles, jobs, level
from shiftlight._detection.baseline.calendar import DAYS, HOURS, NO_SLOT, Calendar, Period
from shiftlight._detection.baseline.level import Surprise
from shiftlight._detection.compiled import Doubles, Single, Singles, inner_kernel, kernel
from shiftlight._detection.evidence import (
    absent,
    breadth,
    calibration,
    joint,
    missing,
    record,
    residual,
    spread,
    sudden,
    sustained,
    worse,
)
from shiftlight._detection.evidence.calibration import BLOCK
from shiftlight._detection.model import Model
from shiftlight._detection.signals import rates
from shiftlight._detection.signals.clock import GAP, INTERVAL, ROWS, SILENCE, TIME, tick
from shiftlight._detection.signals.recent import DEPTH
from shiftlight._detection.tuning import (
    ABSENT,
    APART,
    BREADTH,
    DRIFT,
    FLAT,
    FLOOR,
    JOINT,
    KINDS,
    LOOSE,
    MISSING,
    READY,
    ROUGH,
    SPIKE,
    SUSTAINED,
    Tuned,
)

#: The entries of `switches`, which the life cycle sets between scans.
EXPLAINING, MUTED, CAUTION, LISTENING = range(4)


@kernel
def scan(
    model: Model,
    rows: Doubles,
    times: Doubles,
    offsets: Doubles,
    first: int,
    switches: Doubles,
    table: Singles,
    tuned: Tuned,
) -> tuple[int, float]:
    """Watch rows, from the stream's row `first`, until one scores 1 or more. Returns how many, and the last score."""
    width, clock, standing = rows.shape[1], model.stream.clock, model.standing
    singles, doubles = np.empty((7, width), Single), np.empty((2, width))
    scratch = np.empty((len(KINDS) + 1, width), Single)
    days = np.empty((cycles.SPAN, 3, width), Single)
    surprise = Surprise(singles[0], singles[1], singles[2], singles[3], singles[4], singles[5], standing.relevance)
    values, jumps, learning = doubles[0], doubles[1], singles[6]
    point = np.empty(2 * joint.WATCHED + 1, Single)
    score = 0.0
    for taken in range(1, len(rows) + 1):
        index = first + taken - 1
        signals, expected = model.recent.values[index % DEPTH], model.recent.expected[index % DEPTH]
        if tick(clock, times[taken - 1]):
            _repace(model)
        rates.convert(model.rates, clock, rows[taken - 1], signals)
        gain = min(clock[INTERVAL] / tuned.level_seconds, 1 / tuned.level_rows)
        local = int(np.floor(clock[TIME] + offsets[taken - 1]))
        _turn(model, local, gain, switches[MUTED] > 0, tuned, scratch, days)

        sparse = clock[INTERVAL] > DAYS.seconds / 2
        level.follow_cycle(
            model.levels, model.outlook, 1.0 if sparse else min(abs(clock[GAP]) / DAYS.seconds, 1.0), tuned
        )
        level.fill(model.levels, signals, clock[GAP] > SILENCE * clock[INTERVAL], values, surprise.present)
        level.expect(model.levels, model.outlook, 0.5 if sparse else local % DAYS.seconds / DAYS.seconds, expected)
        level.compare(model.levels, model.outlook, values, tuned, surprise)
        level.damp(surprise, model.stream.stirs)
        coordinates = model.joint.points[index % len(model.joint.points)]
        components.explain(
            model.components, surprise.white, standing.held, index, int(switches[EXPLAINING]), coordinates
        )
        _measure(model, values, surprise, learning, Single(4 * gain), table, tuned)
        model.stream.votes[JOINT], unrest = joint.measure(model.joint, coordinates, point, switches[LISTENING] > 0)
        score = _score(model, unrest, switches[CAUTION], switches[LISTENING] > 0, tuned)

        _gather(model, values, surprise.present, tuned, jumps)
        level.learn(model.levels, model.outlook.job, values, expected, surprise.present, standing.held, gain, tuned)
        if (index + 1) % BLOCK == 0:
            _end_block(model, switches[EXPLAINING] > 0, table, tuned, scratch)
        if score >= 1:
            return taken, score
    return len(rows), score


@inner_kernel
def _measure(
    model: Model, values: Doubles, surprise: Surprise, learning: Singles, gain: Single, table: Singles, tuned: Tuned
) -> None:
    sizes, held, steady = model.standing.sizes, model.standing.held, model.standing.steady
    for j in range(len(held)):
        steady[j] = min(steady[j] + surprise.present[j], Single(1e6))
        learning[j] = (Single(1) - held[j]) / max(steady[j], Single(1))
    sudden.measure(surprise, sizes)
    record.measure(model.range, model.levels, values, held, tuned, sizes)
    sustained.measure(model.excess, surprise, gain, tuned, sizes)
    spread.measure(model.steps, surprise, learning, model.peaks.typical[SPIKE], table[SPIKE, FLOOR], tuned, sizes)
    residual.measure(model.residuals, model.components.residual, surprise.present, learning, sizes)
    missing.measure(model.presence, model.rates.idle, held, sizes)
    stream = model.stream
    for at, statistics in enumerate((model.residuals.mean, model.residuals.growth)):
        rows = float(stream.quorums.rows[0])
        rise, stream.squares[at] = breadth.measure(statistics, 1.0 + 1.5 * at, held, stream.squares[at], rows)
        stream.votes[BREADTH + at] = rise if rows >= table[BREADTH, READY] else 0.0
    worse.measure(model.bounds, model.levels.smooth, held, sizes)


@inner_kernel
def _score(model: Model, unrest: float, caution: float, listening: bool, tuned: Tuned) -> float:
    """The sum over the kinds of their votes, each against its quorum."""
    standing, (_, quorums, _, votes, needed, echo, _, _) = model.standing, model.stream
    calibration.vote(model.peaks, standing.sizes, standing.relevance, standing.held, tuned, votes)
    score = 0.0
    for kind in range(JOINT + listening):
        quorums.block[kind, 0] = max(quorums.block[kind, 0], unrest if kind == JOINT else votes[kind])
        needed[kind] = quorums.limit[kind, 0] * caution + echo[kind] + 1e-9
        needed[kind] = max(needed[kind], unrest) if kind == JOINT else needed[kind]
        echo[kind] = max(echo[kind] * (1 - 1 / tuned.echo_rows) - 1e-6, 0.0)
        share = votes[kind] / needed[kind]
        score = max(score, share) if kind >= BREADTH else score + share * np.sqrt(share)
    return score


@inner_kernel
def _gather(model: Model, values: Doubles, present: Singles, tuned: Tuned, jumps: Doubles) -> None:
    """Add the row to both calendars. The day notes only the jumps that the hour does not account for."""
    levels, standing = model.levels, model.standing
    for j in range(len(values)):
        noise = max(levels.local[j], 0.5 * levels.noise[j]) + level.least_noise(values[j])
        jumps[j] = (
            present[j]
            * (levels.age[j] >= 2 * level.LEAST_AGE)
            * (abs(values[j] - levels.near[j]) - tuned.job_noises * noise)
        )
    calendar.gather(model.hours.slots, values, jumps, present, standing.held)
    for j in range(len(values)):
        jumps[j] = jumps[j] if jumps[j] > 2 * standing.hourly[j] else 0.0
    calendar.gather(model.days.slots, values, jumps, present, standing.held)


@inner_kernel
def _turn(model: Model, local: int, gain: float, muted: bool, tuned: Tuned, scratch: Singles, days: Singles) -> None:
    """Where the row begins a new slot: store the old one, and look ahead. `local` is its time in the zone."""
    clock, standing, unit = model.stream.clock, model.standing, model.scale.unit
    standing.sizes[ABSENT, :] = 0
    for daily in range(2):
        book, period = (model.days, DAYS) if daily else (model.hours, HOURS)
        book.gaps[-1] = max(book.gaps[-1], clock[GAP])
        # With less than a row in every other slot there is no hour to learn.
        if local // period.seconds == book.numbers[-1] or (not daily and clock[INTERVAL] > 2 * period.seconds):
            continue
        if book.numbers[-1] != NO_SLOT:
            _choose_units(model, book)
            if daily:
                slot_gain = min(gain * max(DAYS.seconds / clock[INTERVAL], 1.0), 1.0)
                cycles.review(model.cycles, book, model.scale, model.outlook, slot_gain)
            calendar.close(book, period, model.scale, muted)
            _note_absences(model, book, period, scratch)
        book.numbers[-1], book.gaps[-1] = local // period.seconds, clock[GAP]
        jobs.scheduled(book, period, daily > 0, scratch, scratch[2])
        own = standing.daily if daily else standing.hourly
        for j in range(len(unit)):
            own[j] = scratch[2, j] * unit[j]
            model.outlook.job[j] = max(standing.hourly[j], standing.daily[j], standing.inherited[j])
        if daily:
            cycles.profiles(book, scratch, days)
            cycles.forecast(
                model.cycles,
                days,
                model.scale,
                model.levels.level,
                clock[INTERVAL] > DAYS.seconds / 2,
                tuned,
                model.outlook,
            )


@inner_kernel
def _choose_units(model: Model, book: Calendar) -> None:
    """A signal's first move sets the units in which the calendars hold it."""
    origin, unit = model.scale
    for j in range(len(unit)):
        if unit[j] == 0:
            origin[j], unit[j] = model.levels.level[j], model.levels.noise[j] or book.slots.jump[j]


@inner_kernel
def _note_absences(model: Model, book: Calendar, period: Period, scratch: Singles) -> None:
    sizes, shortfalls = model.standing.sizes[ABSENT], scratch[-1]
    absent.shortfall(book, period, model.stream.clock[INTERVAL], scratch, shortfalls)
    for j in range(len(sizes)):
        noise = max(model.levels.local[j], model.levels.noise[j]) + level.least_noise(model.levels.level[j])
        sizes[j] = max(sizes[j], min(shortfalls[j] * model.scale.unit[j] / noise, level.HUGE))


@inner_kernel
def _repace(model: Model) -> None:
    """At another interval every signal has another noise, and a slow column another share of the rows."""
    for j in range(len(model.levels.moves)):
        model.levels.moves[j] = min(model.levels.moves[j], 8.0)
        model.standing.steady[j] = model.presence.rows[j] = 0
        model.peaks.limit[MISSING, j] = calibration.DEAF


@inner_kernel
def _end_block(model: Model, explained: bool, table: Singles, tuned: Tuned, wander: Singles) -> None:
    levels, limits = model.levels, model.peaks.limit
    calibration.end_block(model.peaks, levels.age)
    calibration.end_block(model.stream.quorums, model.stream.clock[ROWS:])
    wander[:] = 0
    for j in range(len(levels.age)):
        rows = np.square(min(levels.sway[j] / (levels.pace[j] + level.least_noise(levels.level[j])), 30.0))
        wander[SUSTAINED, j] = wander[DRIFT, j] = tuned.wander_caution * rows
    calibration.set_limits(model.peaks, levels.age, wander, table, tuned)
    calibration.set_quorums(model.stream.quorums, len(levels.age), table, tuned)
    for kind in (ROUGH, FLAT, APART, LOOSE, MISSING):
        heard = explained or (kind != APART and kind != LOOSE)
        for j in range(len(levels.age)):
            limits[kind, j] = limits[kind, j] if heard and model.standing.steady[j] >= 40 else calibration.DEAF
