"""The stream's statistics, each against its own history. The greatest of them is the score.

The votes hear a few signals that moved far, the breadths hear many that moved a little, and the shape hears the joint
distribution change while every signal looks as before.
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection import memory
from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, finite_kernel, kernel
from shiftlight._detection.jumps import BROAD, VIEWS, WIDEST, Jumps, Speeds, advance, routine_runs
from shiftlight._detection.memory import HABIT, PEAK, RECORD, SQUARES, VARIANCE
from shiftlight._detection.shape import Shape, greatest_term, slide
from shiftlight._detection.views import MISSING, TICK, Views, end_tick, gather

#: The statistics: a breadth for each of a signal's statistics, all votes, the votes of all but the loudest signal,
#: and the shape in its two test windows.
VOTES, CROWD, SHAPE, COUNT = (len(VIEWS) + offset for offset in (0, 1, 2, 4))
#: By view, a breadth must rise by SIGMAS times its noise, and by a share LEAST_RISE + YOUTH / rows of its usual value.
#: Spreads have the longer tails, above all the levels', which rise together.
SIGMAS, LEAST_RISE, YOUTH = np.array([[0, 7.5, 16, 11, 0], [0, 0.1, 0.4, 0.1, 0], [0, 25, 140, 140, 0]])
#: The breadths' memory fades over this many windows.
SPAN = 10


class Scores(NamedTuple):
    values: Singles  # (statistics,): the least of the last ticks'
    lately: Singles  # (ticks, statistics): a ring
    typical: Singles  # each breadth's running mean
    ticks: Integers  # (1,): in that mean
    scatters: Singles  # (2, 3): each spread's sum over the signals, in the last ticks
    memory: Singles  # (entries, statistics)
    inverse_limits: Singles  # 0 for a statistic that is not heard
    persistence: Integers  # the ticks for which each must stay past its limit
    hush: Integers  # (1,): rows until the shape's windows are clear of the last routine


def no_scores() -> Scores:
    values, lately, typical, scatters, inverse_limits = (
        np.zeros(shape, Single) for shape in (COUNT, (8, COUNT), VOTES, (2, 3), COUNT)
    )
    ticks, hush = np.zeros((2, 1), np.int64)
    return Scores(
        values, lately, typical, ticks, scatters, memory.blank(COUNT), inverse_limits, np.ones(COUNT, np.int64), hush
    )


def width_factor(signals: int, seen: int) -> float:
    """More signals cast more stray votes, above all while their history of `seen` rows is short."""
    return float(1 + 0.3 * np.log1p(signals / 200) + signals * min((40 / seen) ** 2, 0.025))


@finite_kernel
def set_limits(scores: Scores, quorum: float, times: Singles, signals: int, seen: int, tolerance: float) -> None:
    """`times` are the correlation times of the signals' statistics, and `seen` is the number of rows in the memory."""
    known, seen = scores.memory, max(seen, 1)
    alone = WIDEST / np.sqrt(signals)  # the most that one signal can add
    for s in range(VOTES):
        view, familiar = VIEWS[s], float(memory.familiar(known[RECORD, s], known[HABIT, s], 1.5))
        learned = max(SIGMAS[view] * np.sqrt(known[VARIANCE, s]), familiar) * (1 + 2 * times[s] / seen)
        least = (LEAST_RISE[view] + YOUTH[view] / seen) * scores.typical[s]
        scores.inverse_limits[s] = BROAD[s] / (tolerance * max(learned, least, alone))
    scores.inverse_limits[VOTES:SHAPE] = 1 / quorum
    for s in range(SHAPE, COUNT):
        familiar = float(memory.familiar(known[RECORD, s], known[HABIT, s], 1.1))
        scores.inverse_limits[s] = 1 / (tolerance * max(familiar, 1.0))


def set_persistence(scores: Scores, independent: bool) -> None:
    """One signal alone is believed later than several, since it may be a burst.

    Among independent rows a few odd ones come together by chance, however many signals they move.
    """
    scores.persistence[:CROWD], scores.persistence[CROWD] = 4, 3 if independent else 2


@kernel
def scan(
    views: Views, jumps: Jumps, shape: Shape, scores: Scores, speeds: Speeds, rows: Doubles, index: int
) -> tuple[int, float]:
    """Watch rows until a tick scores 1 or more. Returns how many were taken, and the last tick's score or -1.

    `index` is the first row's in the stream.
    """
    viewed, scratch = np.empty((MISSING + 1, rows.shape[1]), Single), np.empty((4, rows.shape[1]), Single)
    point = np.ones(2 * len(shape.basis) + 1, Single)
    score = -1.0
    for taken in range(1, len(rows) + 1):
        gather(views, rows[taken - 1], viewed)
        slide(shape, rows[taken - 1], views.weight, scratch[0], point)
        if (index + taken) % TICK:
            continue
        tick, routine = (index + taken) // TICK, routine_runs(jumps)
        latest = scores.lately[tick % len(scores.lately)]
        end_tick(views, speeds.baseline_gain, routine, scores.scatters, viewed, scratch[0])
        advance(jumps, speeds, viewed, scratch, routine, latest)
        _collect(scores, shape, scratch[1], speeds.baseline_gain / Single(2), routine, latest)
        score = _judge(scores, tick)
        if score >= 1:
            return taken, score
    return len(rows), score


@finite_kernel
def _collect(scores: Scores, shape: Shape, tally: Singles, gain: Single, routine: bool, latest: Singles) -> None:
    """Complete a tick's statistics, of which `latest` holds the raw breadths. A routine silences all but the votes."""
    scores.ticks[0] += 1
    for s in range(VOTES):
        scores.typical[s] += (not routine) * max(gain, 1 / scores.ticks[0]) * (latest[s] - scores.typical[s])
        latest[s] = 0 if routine else max(latest[s] - scores.typical[s], 0)
    votes = loudest = Single(0)
    for j in range(len(tally)):
        votes += tally[j]
    if votes:  # A maximum is not vectorised, and most ticks have no vote.
        for j in range(len(tally)):
            loudest = max(loudest, tally[j])
    latest[VOTES], latest[CROWD] = votes, max(votes - loudest, Single(0))
    scores.hush[0] = shape.divergences.spans[-1] if routine else max(scores.hush[0] - TICK, 0)
    for span in range(COUNT - SHAPE):
        latest[SHAPE + span] = 0 if scores.hush[0] else greatest_term(shape, span)


@finite_kernel
def _judge(scores: Scores, tick: int) -> float:
    lately, score = scores.lately, 0.0
    for s in range(COUNT):
        value = lately[tick % len(lately), s]
        scores.memory[SQUARES, s] += value * value
        for back in range(1, scores.persistence[s]):
            value = min(value, lately[(tick - back) % len(lately), s])
        scores.values[s], scores.memory[PEAK, s] = value, max(scores.memory[PEAK, s], value)
        score = max(score, value * scores.inverse_limits[s])
    return score
