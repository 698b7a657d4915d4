"""Which signals an alarm is about, when they began to move, and in what way."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.baseline.level import RARE_MOVES, noise_of
from shiftlight._detection.changes.severity import relative_size
from shiftlight._detection.compiled import Doubles, Flags, Integers, Single, Singles, kernel
from shiftlight._detection.evidence import breadth
from shiftlight._detection.light.divergence import recent_points
from shiftlight._detection.model import Model, against_limits
from shiftlight._detection.signals.recent import DEPTH, filled, latest, mean, median, steps, summary
from shiftlight._detection.tuning import (
    APART,
    BLATANT,
    BREADTH,
    FALL,
    FAR,
    FLAT,
    JOINT,
    LOOSE,
    MISSING,
    ROUGH,
    SCATTER,
    SPIKE,
    SUDDEN,
    SUSTAINED,
    WORSE,
)

#: What a signal's values did.
LEVEL, SPREAD, DEPENDENCE, GAPS = range(4)
#: Of the signals that stand out most, so many are followed row by row, and so many may be named as the largest.
LEADERS, CANDIDATES = 64, 1024
#: A jump of this many noises began in this row, however often the signal has made it before.
LEAP_NOISES = 20
#: And one of this many is no chance.
CLEAR_NOISES = 10
_PROMPT = [SPIKE, SUDDEN, FALL, BLATANT, WORSE]


class Moves(NamedTuple):
    """What some signals did in the rows since an onset, against the rows before. One entry a signal."""

    signals: Integers
    ways: Integers
    expected: Doubles
    #: Each of shape (3, signals): the mean, the standard deviation and the share of gaps.
    before: Doubles
    after: Doubles
    #: How large a person would call the move, from 0 to 1, and how clearly it stands out from the noise.
    sizes: Doubles
    clarity: Doubles

    def ranked(self) -> "Moves":
        return self.of(np.argsort(-self.weights, kind="stable"))

    def of(self, which: Integers | Flags | slice) -> "Moves":
        """In C order, or kernels would be compiled once more."""
        return Moves._make(np.ascontiguousarray(array[..., which]) for array in self)

    @property
    def weights(self) -> Doubles:
        """For ranking: among the signals that clearly moved, size decides."""
        return np.asarray((self.sizes + 1e-6) ** 1.5 * self.clarity)


def ratios_of(model: Model) -> Singles:
    """As `against_limits`, but a held signal has only `worse`."""
    ratios = against_limits(model)
    ratios[:WORSE] *= 1 - model.standing.held
    return ratios


def parts_of(model: Model) -> Singles:
    """Each signal's part in breadth, scatter and crowd."""
    parts = np.empty((JOINT - BREADTH, len(model.standing.held)), Single)
    breadth.parts(model.residuals, model.standing.sizes[SUSTAINED], model.peaks.typical[SUSTAINED], parts)
    return parts


def add_faint(model: Model, ratios: Singles, cause: int, least: float) -> None:
    """The signals that have a part in a faint change of many are suspects, though none be past its own limit."""
    sizes, free, parts = model.standing.sizes, model.standing.held == 0, parts_of(model)[cause - BREADTH] / least
    kinds = np.where(model.residuals.growth > 0, LOOSE, FLAT)
    kinds = kinds if cause == SCATTER else np.full_like(kinds, APART if cause == BREADTH else SUSTAINED)
    # One that goes as far most days has no part.
    own = kinds, np.arange(len(parts))
    ratios[own] = np.maximum(ratios[own], parts * free * ((sizes[own] > model.peaks.typical[own]) | (cause == SCATTER)))


def add_leaps(model: Model, ratios: Singles) -> None:
    """An alarm after one row: a signal that leapt in it is a suspect, though one row of it is no news any more."""
    leaps = model.standing.sizes[SPIKE] * (model.standing.held == 0) / CLEAR_NOISES
    ratios[SPIKE] = np.maximum(ratios[SPIKE], leaps)


def add_second_leaps(model: Model, rows: int, ratios: Singles) -> None:
    """A held signal that leaps farther out just as another fault begins has a part in that one too."""
    levels, expected = model.levels, model.recent.expected[(rows - 1) % DEPTH]
    farther = np.abs(levels.previous - expected) > 2 * np.abs(levels.near - expected)
    leapt = model.standing.sizes[[SPIKE, SUDDEN]].max(axis=0) > 1.2 * CLEAR_NOISES
    ratios[WORSE] = np.maximum(ratios[WORSE], 2 * model.standing.held * (leapt & farther))


def suspects(model: Model, ratios: Singles, residual: bool = False) -> Integers:
    """The signals that are past a limit, the loudest first."""
    found = np.flatnonzero(ratios.max(axis=0) > 1)
    # A signal's move shows in its neighbours' residuals too. Where few signals are heard, those are left out.
    own = np.delete(ratios[:, found], [APART, LOOSE], axis=0).max(axis=0)
    found = found[own > 0.6] if len(found) < LEADERS and (own > (2 if residual else 1)).any() else found
    loudness = np.log(np.clip(ratios[:, found], 1, 100)).sum(axis=0) * (model.standing.weights[found] + 0.05)
    return np.asarray(found[np.argsort(-loudness, kind="stable")])


def age_of(model: Model, rows: int, signals: Integers, ratios: Singles) -> int:
    """How many rows ago these signals began to move: the split that best parts their rows."""
    values, expected = (latest(ring, rows, DEPTH, signals) for ring in model.recent)
    kinds = _leading(ratios)
    # Wide swings set off the prompt kinds too, but only just.
    loudest, leapt = ratios[_PROMPT].max(axis=0), model.standing.sizes[SPIKE, signals] > LEAP_NOISES
    kinds = np.where((ratios[ROUGH] > 1.5) & (ratios[SUSTAINED] < 0.5) & (loudest < 4), ROUGH, kinds)
    prompt = leapt | np.where(kinds == ROUGH, ratios[ROUGH] > 8, loudest > 1)
    spread = ((kinds == ROUGH) | (kinds == FLAT) | (kinds == LOOSE)) & ~prompt
    series = filled(np.where(spread, steps(values), values - expected))
    unit = noise_of(model.levels, signals)
    series = np.nan_to_num(np.arcsinh((series - median(series[: len(series) // 2 + 1])) / unit / 3))
    series[:, kinds == MISSING] = 3 * np.isnan(values[:, kinds == MISSING])
    # What is heard at once began within the last few values.
    few = 4 / max(float(model.presence.usual[signals[0]]), 0.05) if prompt[0] else DEPTH
    few += model.tally.run[0]
    # A signal that has been apart for some rows is no news of this one, though it has just passed a prompt limit too.
    few = max(few, 12) if ratios[APART, 0] > 1.5 and not leapt[0] else few
    # Nor can it have begun before the signal took its present baseline.
    few = min(few, (model.standing.steady[signals[0]] + 1) / max(float(model.presence.usual[signals[0]]), 0.05))
    # A wider spread is dated by its first wide steps, and not by its widest.
    series[:, spread] = series[:, spread].clip(max=0.7)
    age = age_of_shift(series, min(int(few + 0.5), len(series) * 7 // 8))
    # Scattered gaps began before the last run of them.
    gaps = np.flatnonzero(np.isnan(values[-32:, 0]))
    return max(age, min(32, len(values)) - int(gaps[0])) if kinds[0] == MISSING and len(gaps) else age


def age_of_shift(series: Doubles | Singles, most: int) -> int:
    """How many of the last rows, from 1 to `most`, differ most in their mean from the rows before."""
    ages = np.arange(1, max(most, 1) + 1)
    sums = np.cumsum((series - series.mean(axis=0))[::-1], axis=0)[ages - 1]
    return int(ages[np.argmax((sums**2).sum(axis=1) / (ages * np.maximum(len(series) - ages, 1)))])


def moves_of(model: Model, rows: int, age: int, signals: Integers, ratios: Singles) -> Moves:
    """The statistic only says where to look: a signal is named for what its own values did."""
    values, expected = (latest(ring, rows, DEPTH, signals) for ring in model.recent)
    age = min(age, len(values) - 1)
    # Only a steady signal's older rows tell where it was just before, and only if no earlier fault lies in them.
    before = summary(_tamed(values[:-age][-max(8, 2 * age) :]))
    older, sway = summary(_tamed(values[:-age])), model.levels.sway[signals]
    steady = (sway < model.levels.pace[signals]) & (older[1] <= 8 * np.maximum(sway, noise_of(model.levels, signals)))
    before = np.where(steady | np.isnan(before), older, before)
    before[0] = np.where(np.isnan(before[0]), model.levels.level[signals], before[0])
    own = _own_rows(values[-age:] - expected[-age:], ratios)
    since, ages, kinds = np.where(own, values[-age:], np.nan), own.sum(axis=0), _leading(ratios)
    after, expected = summary(since), mean(np.where(np.isnan(since), np.nan, expected[-age:]))
    shift, old, new = np.abs(after[0] - expected), np.fmax(before[1], 0), after[1]
    ways = _ways(kinds, ages, shift, old, new)
    after, gaps = np.where(ways == LEVEL, after, summary(values[-age:])), ways == GAPS
    before[2, gaps] = np.minimum(before[2, gaps], 1 - model.presence.usual[signals[gaps]])
    # At night a signal sways less than by day.
    sway = np.minimum(sway, 1.5 * model.levels.local[signals])
    by_way = (
        np.minimum(relative_size(expected, after[0], model.range.most[signals]), shift / (4 * sway + 1e-200)),
        np.abs(after[1] - old) / (np.maximum(np.maximum(after[1], old), np.abs(before[0])) + 1e-200),
        np.minimum(new / (np.abs(before[0]) + 1e-200), 0.3),
        np.abs(after[2] - before[2]) / (1.001 - before[2]),
    )
    strength = np.log(np.clip(ratios, 1, 1e3)).sum(axis=0) + 0.02 * np.minimum(ratios.max(axis=0), 1) ** 4 + 1e-6
    clarity = strength**4 / (strength**4 + 0.5)
    return Moves(signals, ways, expected, before, after, np.fmax(ways.choose(by_way), 0), clarity.astype(float))


def largest(model: Model, moves: Moves) -> Moves:
    """The largest of many moves. Among so many signals, a rare event or two always comes by chance."""
    rare = (model.levels.moves[moves.signals] < RARE_MOVES) & (moves.after[0] > moves.expected)
    return moves._replace(clarity=np.where(rare, 0.1, 1) * moves.clarity).ranked().of(slice(LEADERS))


def joint_suspects(model: Model) -> tuple[Integers, Doubles, int]:
    """For LIGHT's greatest term: the signals that make up its components, their loadings, and the change's age."""
    _, _, frame, _, limits, state = model.joint
    term = state.terms[(state.values / limits).argmax()]
    loadings = ((frame[term[term < 2 * len(frame)] % len(frame)] @ model.components.basis) ** 2).sum(axis=0)
    ranked = np.argsort(-loadings, kind="stable")[:LEADERS]
    ranked = ranked[loadings[ranked] >= 0.1 * loadings.max()]
    recent = recent_points(state)
    a, b = np.vstack([state.reference.T, recent])[:, term].T
    return ranked, loadings[ranked].astype(float), age_of_shift(np.column_stack([a, b, 3 * a * b]), len(recent))


@kernel
def _ways(kinds: Integers, ages: Integers, shifts: Doubles, olds: Doubles, news: Doubles) -> Integers:
    """By each signal's leading kind, the rows since its onset, its mean's shift, and its old and new spread."""
    ways = np.empty(len(kinds), np.int64)
    for j in range(len(kinds)):
        kind, root, shift, old, new = kinds[j], np.sqrt(ages[j]), shifts[j], olds[j], news[j]
        # A spread that fell is not what made a residual grow.
        other_spread = (new if kind == LOOSE else max(old, new)) > min(old, new) * (1.3 + 2.5 / root)
        if kind == MISSING or shift != shift:
            ways[j] = GAPS
        elif kind == FLAT and shift < 2 * old:
            ways[j] = SPREAD
        elif shift > max(2.5 * np.hypot(new, old / 2) / root, 0.7 * min(old, new)):
            ways[j] = LEVEL
        elif (other_spread or kind == ROUGH) and ages[j] > 4:
            ways[j] = SPREAD
        else:
            ways[j] = DEPENDENCE if kind in (APART, LOOSE) else LEVEL
    return ways


def _leading(ratios: Singles) -> Integers:
    """Each signal's greatest kind. Any wide swing is far or blatant, so those say nothing of the way it moved."""
    telling = ratios.copy()
    for vague in (FAR, BLATANT):
        telling[vague] = np.minimum(ratios[vague], 1)
    return np.asarray(telling.argmax(axis=0))


def _own_rows(away: Doubles, ratios: Singles) -> Flags:
    """Of the rows since an onset, those since each signal's own. One that leapt may have done so after the rest."""
    away, leapt = np.fmax(np.abs(away), 0), ratios[_PROMPT].max(axis=0) > 1.5
    return np.asarray(np.logical_or.accumulate(away >= leapt * away.max(axis=0) / 4))


def _tamed(rows: Doubles) -> Doubles:
    """Replace by the median the one or two values that lie far beyond all the others."""
    if len(rows) < 5:
        return rows
    middle = median(rows)
    distances = np.fmax(np.abs(rows - middle), 0)
    return np.where(distances > 8 * np.sort(distances, axis=0)[-3], middle, rows)
