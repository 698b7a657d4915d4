"""The way of a row through the default method: signals, baseline, surprise, evidence, score."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection import tuning, turning, voting
from shiftlight._detection.baseline import components, cycles, level, surprise
from shiftlight._detection.baseline.calendar import DAYS
from shiftlight._detection.baseline.surprise import Surprise
from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, inner_kernel, kernel
from shiftlight._detection.evidence import (
    blatant,
    breadth,
    calibration,
    joint,
    missing,
    residual,
    spread,
    sudden,
    sustained,
    votes,
    worse,
)
from shiftlight._detection.model import Model
from shiftlight._detection.signals import rates
from shiftlight._detection.signals.clock import GAP, INTERVAL, ROWS, TIME, is_silence, is_sparse, tick
from shiftlight._detection.signals.recent import DEPTH
from shiftlight._detection.tuning import (
    APART,
    FLAT,
    JOINT,
    LOOSE,
    MISSING,
    ROUGH,
    SPIKE,
    SUSTAINED,
    Tuned,
)

#: A spread, a residual or a share of gaps is heard after this many values at one interval and one baseline.
STEADY_VALUES = 40


class Switches(NamedTuple):
    """What holds for a whole scan."""

    explaining: int  # how many components explain a signal
    era_rows: int  # in the open era
    muted: bool
    deciding: bool  # or only learning
    listening: bool  # to LIGHT
    shuffled: bool  # see changes/regimes.py


@kernel
def scan(
    model: Model, rows: Doubles, times: Integers, first: int, switches: Switches, table: Singles, tuned: Tuned
) -> tuple[int, float]:
    """Watch rows, from the stream's row `first`, until one scores 1 or more. Returns how many, and the last score.

    `times` is as `clock.with_offsets` gives it.
    """
    width, clock, held = rows.shape[1], model.stream.clock, model.standing.held
    own, scratch, doubles = np.empty((9, width), Single), np.empty((10, width), Single), np.empty((2, width))
    # By index: numba takes the rows that unpacking gives for strided, and would vectorise no loop over them.
    now = Surprise(own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7], own[8])
    values, days = doubles[0], np.empty((cycles.SPAN, 3, width), Single)
    point = np.empty(2 * joint.WATCHED + 1, Single)
    score, patience = 0.0, tuned.patience if switches.shuffled else 1.0
    holding = False
    for j in range(width):
        holding |= held[j] > 0
    for row in range(len(rows)):
        index = first + row
        signals, expected = model.recent.values[index % DEPTH], model.recent.expected[index % DEPTH]
        if tick(clock, times[0, row]):
            _repace(model)
        rates.convert(model.rates, clock, rows[row], signals)

        gain = min(clock[INTERVAL] / tuned.level_seconds, 1 / tuned.level_rows)
        local = int(np.floor(clock[TIME] + times[1, row]))
        passed, phase = min(abs(clock[GAP]) / DAYS.seconds, 1.0), local % DAYS.seconds / DAYS.seconds
        turned = turning.turn(model, local, gain, switches.muted, tuned, scratch, days)
        cyclic = level.follow_cycle(model.levels, model.outlook, 1.0 if is_sparse(clock) else passed, tuned)
        level.fill(model.levels, signals, max(clock[GAP], 0.0), is_silence(clock), values, now.present)
        level.expect(model.levels, model.outlook, 0.5 if is_sparse(clock) else phase, expected)

        surprise.compare(model.levels, model.outlook, values, tuned, now)
        surprise.damp(now, model.stream.stirs[0])
        coordinates = model.joint.points[index % len(model.joint.points)]
        components.explain(model.components, now.white, held, holding, index, switches.explaining, coordinates)

        _measure(model, values, now, holding, table, tuned, scratch)
        voting.vote(model, values, now.excess, turned, holding, tuned, scratch[0])
        model.tally.votes[JOINT], joint_floor = joint.measure(model.joint, coordinates, point, switches.listening)
        joint_floor += cyclic * tuned.joint_cycles * model.stream.quorums.limit[JOINT, 0]
        score = votes.score(model.tally, model.stream.quorums, joint_floor, patience, switches.listening, table, tuned)
        score *= switches.deciding

        blatant.learn(model.range, model.levels, values, held, tuned)
        turning.gather(model, values, now.present, not switches.shuffled, tuned, doubles[1])
        # A signal that is far out teaches no noise, alarm or not: a leak would raise its own unit.
        frozen = scratch[0]
        for j in range(width):
            frozen[j] = max(held[j], Single(model.standing.sizes[SUSTAINED, j] > model.peaks.limit[SUSTAINED, j] > 0))
        level.learn_noise(model.levels, model.outlook.job, values, now.present, frozen, tuned)
        level.learn_level(
            model.levels, model.outlook.job, values, expected, now.present, held, gain, clock[INTERVAL], tuned
        )
        level.advance(model.levels, model.outlook.job, values, now.present, tuned)
        if (index + 1) % calibration.BLOCK == 0:
            _end_block(model, switches.era_rows, table, tuned, scratch[0])
        if score >= 1:
            return row + 1, score
    return len(rows), score


@inner_kernel
def _measure(
    model: Model, values: Doubles, now: Surprise, holding: bool, table: Singles, tuned: Tuned, scratch: Singles
) -> None:
    """Each kind of evidence writes its statistics."""
    sizes, held, steady = model.standing.sizes, model.standing.held, model.standing.steady
    learning = scratch[0]
    for j in range(len(held)):
        steady[j] = min(steady[j] + now.present[j], Single(1e6))
        learning[j] = (Single(1) - held[j]) / max(steady[j], Single(1))
    sudden.measure(now, sizes)
    sustained.measure(model.excess, now, tuned, sizes)
    blatant.measure(model.range, model.levels, model.outlook.job, values, tuned, sizes)
    spread.measure(model.steps, now, learning, model.peaks.typical[SPIKE], table[SPIKE, tuning.FLOOR], tuned, sizes)
    left, stirs = model.components.residual, model.stream.stirs[1]
    swell = residual.measure(model.residuals, left, now.present, learning, stirs, sizes)
    missing.measure(model.presence, model.rates.idle, held, sizes)
    if holding:
        worse.measure(model.bounds, model.levels, model.rates, values, held, sizes)
    rows = np.float64(model.stream.quorums.rows[0])
    model.tally.redundancy[0] = residual.next_redundancy(model.tally.redundancy[0], swell, len(held), rows)
    breadth.parts(model.residuals, sizes[SUSTAINED], model.peaks.typical[SUSTAINED], scratch[1:])
    breadth.measure(scratch[1:], held, model.stream.powers, rows, table, model.tally.votes)


@inner_kernel
def _repace(model: Model) -> None:
    """At another interval every signal has another noise, and a slow column another share of the rows."""
    for j in range(len(model.levels.moves)):
        model.levels.moves[j] = min(model.levels.moves[j], 8.0)
        model.standing.steady[j] = model.presence.rows[j] = 0
        model.peaks.limit[MISSING, j] = calibration.DEAF


@inner_kernel
def _end_block(model: Model, era_rows: int, table: Singles, tuned: Tuned, ages: Singles) -> None:
    limits, quorums = model.peaks.limit, model.stream.quorums
    calibration.drop_plain(model.peaks, table)
    calibration.end_block(model.peaks, model.levels.age)
    calibration.end_block(quorums, model.stream.clock[ROWS:])
    for j in range(len(ages)):
        ages[j] = min(model.levels.age[j], model.peaks.rows[j])
    day = calibration.grown_era(model.stream.clock[INTERVAL], tuned)
    calibration.set_limits(model.peaks, ages, day, era_rows, table, tuned)
    bases, echoes = model.tally.bases, votes.echoes(model.tally, tuned)
    model.tally.unrest[0] = calibration.set_quorums(quorums, bases, len(ages), echoes, day, table, tuned)
    for kind in (ROUGH, FLAT, APART, LOOSE, MISSING):
        for j in range(len(ages)):
            limits[kind, j] = limits[kind, j] if model.standing.steady[j] >= STEADY_VALUES else calibration.DEAF
