"""Each signal that is past a limit votes, the more the farther it is, and the larger its move would look."""

from shiftlight._detection.baseline.level import LEAST_MOVES
from shiftlight._detection.compiled import Doubles, Single, Singles, inner_kernel
from shiftlight._detection.evidence import votes
from shiftlight._detection.model import Model
from shiftlight._detection.tuning import (
    ABSENT,
    APART,
    FAR,
    FLAT,
    MISSING,
    ROUGH,
    SPIKE,
    SUDDEN,
    SUSTAINED,
    WORSE,
    Tuned,
)


@inner_kernel
def vote(
    model: Model, values: Doubles, excess: Singles, turned: bool, holding: bool, tuned: Tuned, teaching: Singles
) -> None:
    """Count each kind's votes, and note its peaks. A job can be absent only where the calendar has `turned`."""
    sizes, held = model.standing.sizes, model.standing.held
    for j in range(len(held)):
        # Against no noise, a signal's first move would be a peak that hid all others.
        teaching[j] = (Single(1) - held[j]) * Single(model.levels.moves[j] >= LEAST_MOVES)
    for kind in range(len(sizes)):
        total, loudest, wild, limits = 0.0, 0.0, 0.0, model.peaks.limit[kind]
        idle = (kind == ABSENT and not turned) or (kind == WORSE and not holding)
        start, stop = (0, 0) if idle else votes.note(model.peaks, kind, sizes[kind], teaching)
        for j in range(start, stop):
            # A signal that an open change holds votes for `worse` alone.
            if sizes[kind, j] > limits[j] > 0 and (kind == WORSE or not held[j]):
                own = votes.vote(sizes[kind, j], limits[j], tuned) * _weigh(model, kind, j, values[j], excess[j], tuned)
                # A leak that takes long to be heard would raise the quorum ahead of its own votes.
                is_wild = kind in (FAR, SUSTAINED) and sizes[kind, j] > tuned.wild * limits[j]
                # So a wild spike that comes again is excused by the limit of `spike`, which does learn from it.
                if is_wild and kind == FAR and 4 * sizes[SUDDEN, j] < sizes[SPIKE, j] < model.peaks.limit[SPIKE, j]:
                    continue
                total, loudest, wild = total + own, max(loudest, own), wild + own * is_wild
        model.tally.wild[kind] = wild / (total + 1e-9)
        model.tally.votes[kind] = loudest + (total - loudest) / votes.echoes(model.tally, tuned)


@inner_kernel
def _weigh(model: Model, kind: int, j: int, value: float, excess: Single, tuned: Tuned) -> float:
    """How large a signal's move would look on a dashboard, from 0 to 1: against its value, and against its range."""
    near, noise, seen, sizes = model.levels.near[j], model.levels.noise[j], model.range, model.standing.sizes
    move, before = max(abs(value - near), abs(excess) * noise), max(abs(near), abs(value - excess * noise))
    # A mean is as large as the rows that it is of, and not as the latest.
    if kind in (SUSTAINED, APART):
        move = sizes[SUSTAINED, j] * noise
    elif kind == ROUGH:
        move = max(move, sizes[ROUGH, j] * noise)
    span = min(seen.most[j] - seen.least[j], tuned.wild_span * (seen.high[j] - seen.low[j]))
    # An outage at night is small against the day's range, and an outage all the same.
    span = min(span, 2 * before - value) if 0 <= value < before else span
    hidden = min(tuned.half_view * span / (move + 1e-200), 1e6)
    scale, whole = max(abs(value), before), 100.0 if seen.most[j] > 1.001 else 1.0
    # A share that stays just under 1 or 100 is measured from there, as in `severity.relative_size`.
    if before >= 0.9 * whole and max(before, seen.most[j]) <= 1.001 * whole and 0 <= value < before - 0.01 * whole:
        scale = min(scale, whole - value)
    size = move / (move + tuned.half_size * scale + 1e-200)
    # Only a calm stream heeds a move that is tiny against its value.
    least = tuned.least_size / (1 + tuned.size_unrest * model.tally.unrest[0])
    model.standing.weights[j] = (least + (1 - least) * size) / (1 + hidden * (1 + tuned.steepness * hidden))
    if kind == FLAT:  # a lull shows only where the noise did
        return float(noise / (noise + tuned.flat_view * span + 1e-200))
    # What does not happen has no size to weigh.
    return 1.0 if kind in (ABSENT, MISSING) else float(model.standing.weights[j])
