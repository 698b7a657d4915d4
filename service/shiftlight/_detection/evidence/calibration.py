"""The one calibration: a statistic's limit comes from its own peaks.

The history is eight eras, each with its peak. They double in length as the stream ages, until one lasts a day. The
limit rests on their median, so what happens most days is normal, and what happens every few days stays news. A block of
rows joins the history one block late, so that a change is not learned before it is found.

It serves each signal's statistics, and again the stream's sum of votes for each kind.
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel
from shiftlight._detection.tuning import (
    BREADTH,
    CEILING,
    CROWD,
    CROWD_TAIL,
    FLOOR,
    KINDS,
    MARGIN,
    QUORUM,
    READY,
    STRAYS,
    TAIL,
    WIDTH,
    WORSE,
    YOUTH,
    Tuned,
)

BLOCK, ERAS = 16, 8
#: The limit of a statistic that is not heard.
DEAF = Single(1e15)


class Peaks(NamedTuple):
    """The last two axes count kinds and signals."""

    block: Singles  # the peak of the open block
    waiting: Singles  # of the block before
    eras: Singles  # of the open era, then of the closed ones, the newest first
    typical: Singles  # the median of the closed eras
    limit: Singles
    rows: Singles  # (signals,): in the history


def new_peaks(kinds: int, signals: int) -> Peaks:
    shape = kinds, signals
    return Peaks(*(np.zeros(each, Single) for each in (shape, shape, (ERAS + 1, *shape), shape, shape, signals)))


@finite_kernel
def vote(peaks: Peaks, sizes: Singles, relevance: Singles, held: Singles, tuned: Tuned, totals: Singles) -> None:
    """Note a row's peaks, and write each kind's sum of votes. A held signal only votes for `worse`."""
    for kind in range(len(sizes)):
        size, block, limit, past = sizes[kind], peaks.block[kind], peaks.limit[kind], 0
        for j in range(len(size)):
            free = size[j] if kind == WORSE else size[j] * (Single(1) - held[j])
            block[j] = max(block[j], free)
            past += free > limit[j]
        total = loudest = Single(0)
        for j in range(len(size) * (past > 0)):
            free = size[j] if kind == WORSE else size[j] * (Single(1) - held[j])
            if free > limit[j] > 0:
                # From nothing at the limit, slowly at first, towards 1.
                share = (free - limit[j]) / (free + Single(tuned.saturation) * limit[j])
                own = relevance[j] * share * share / (share + Single(tuned.onset))
                total, loudest = total + own, max(loudest, own)
        # Signals that move together repeat each other, so their votes grow more slowly than their number.
        totals[kind] = loudest * (total / loudest) ** Single(tuned.chorus) if loudest > 0 else 0


@finite_kernel
def end_block(peaks: Peaks, ages: Doubles) -> None:
    """A signal's first values are dropped: its noise was not yet known."""
    for kind in range(len(peaks.block)):
        block, waiting, era = peaks.block[kind], peaks.waiting[kind], peaks.eras[0, kind]
        for j in range(len(block)):
            era[j], waiting[j], block[j] = max(era[j], waiting[j]), block[j] * Single(ages[j] > BLOCK + 8), 0
    for j in range(len(peaks.rows)):
        peaks.rows[j] = min(peaks.rows[j] + Single(BLOCK), Single(1e8))


def end_era(peaks: Peaks, era_rows: int, merge: bool, tuned: Tuned) -> None:
    """With `merge`, the eras then join in pairs."""
    eras = peaks.eras
    eras[1:], eras[0] = eras[:-1].copy(), 0
    if merge:
        eras[1 : 1 + ERAS // 2], eras[1 + ERAS // 2 :] = np.maximum(eras[1::2], eras[2::2]), 0
    filled = np.clip((peaks.rows - 2 * BLOCK) // (era_rows << merge), 1, ERAS // 2 if merge else ERAS)
    ranks = ERAS - 1 - (tuned.rank * filled).astype(np.int64)
    peaks.typical[:] = np.take_along_axis(np.sort(eras[1:], axis=0), ranks[None, None], axis=0)[0]


@finite_kernel
def _usual(peaks: Peaks, kind: int, j: int, least: Single, tail: Single, reach: Single) -> Single:
    """The median peak, moved part of the way to the highest: a long tail needs more room."""
    typical, highest = peaks.typical[kind, j], Single(0)
    for era in range(ERAS + 1):
        highest = max(highest, peaks.eras[era, kind, j])
    return Single(typical + tail * max(min(highest, reach * max(typical, least)) - typical, Single(0)))


@finite_kernel
def set_limits(peaks: Peaks, ages: Doubles, wander: Singles, table: Singles, tuned: Tuned) -> None:
    """Each signal's. `wander` (kinds, signals) is how many values it takes for one that is independent."""
    for kind in range(len(peaks.block)):
        floor, margin, tail, ready = table[kind, FLOOR], table[kind, MARGIN], table[kind, TAIL], table[kind, READY]
        for j in range(len(ages)):
            age = min(Single(ages[j]), peaks.rows[j])
            # A history of few independent values has not shown how far a statistic goes.
            caution = Single(1) + (table[kind, YOUTH] + wander[kind, j]) / (age + Single(1))
            limit = max(floor, margin * _usual(peaks, kind, j, floor, tail, Single(tuned.reach)))
            peaks.limit[kind, j] = limit * caution * Single(tuned.threshold) if age >= ready else DEAF


@finite_kernel
def set_quorums(peaks: Peaks, signals: int, table: Singles, tuned: Tuned) -> None:
    """The stream's: the votes of each kind that make an alarm alone. More signals cast more stray votes."""
    caution = 1 + tuned.crowd_youth / (peaks.rows[0] + 1)
    for kind in range(len(KINDS)):
        floor = Single(table[kind, QUORUM] * max(signals, 1) ** table[kind, WIDTH])
        usual = (
            caution
            * table[kind, CROWD]
            * _usual(peaks, kind, 0, floor, table[kind, CROWD_TAIL], Single(tuned.crowd_reach))
        )
        usual = min(usual, table[kind, CEILING] * floor)
        if kind >= BREADTH:
            peaks.limit[kind, 0] = (
                max(floor * caution, usual) * tuned.threshold if peaks.rows[0] >= table[kind, READY] else DEAF
            )
        else:
            strays = table[kind, STRAYS] * max(signals - 1, 0) * (64 / (peaks.rows[0] + 1)) ** tuned.stray_power
            peaks.limit[kind, 0] = floor + usual + strays
