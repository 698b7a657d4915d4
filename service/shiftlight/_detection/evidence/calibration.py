"""The one calibration: a statistic's limit comes from its own peaks.

The history is eight eras, each with its peak. They double in length as the stream ages, until one lasts a day. The
limit rests on a middling peak, so what happens most days is normal, and what happens every few days stays news. A block
of rows joins the history one block late, so that a change is not learned before it is found.

It serves each signal's statistics, and again the stream's votes of each kind, whose limit is called a quorum.
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection import tuning
from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel, inner_kernel
from shiftlight._detection.tuning import APART, BREADTH, FLAT, LOOSE, ONE_ROW, SUSTAINED, TOTAL, Tuned

BLOCK, ERAS = 16, 8
#: Short eras have not shown a day's peak, so a limit begins at the highest, and sinks to its place over so many days.
RIPE = 6
#: The limit of a statistic that is not heard.
DEAF = Single(1e15)


class Peaks(NamedTuple):
    """The last two axes count kinds and signals."""

    block: Singles  # the peak of the open block
    waiting: Singles  # of the block before
    eras: Singles  # of the open era, then of the closed ones, the newest first
    typical: Singles  # of the closed eras: halfway between their median and their lower quartile
    highest: Singles  # and their greatest
    limit: Singles  # 0 before the first block ends
    rows: Singles  # (signals,): in the history


def new_peaks(kinds: int, signals: int) -> Peaks:
    shape = kinds, signals
    shapes = shape, shape, (ERAS + 1, *shape), shape, shape, shape, signals
    return Peaks._make(np.zeros(each, Single) for each in shapes)


@finite_kernel
def grown_era(interval: float, tuned: Tuned) -> float:
    """The rows in an era that grows no more: those of a day."""
    return min(max(tuned.era_seconds / interval, tuned.era_rows), 1e6)


@inner_kernel
def drop_plain(peaks: Peaks, table: Singles) -> None:
    """A peak that plain noise reaches says nothing of a signal."""
    for kind in range(len(peaks.block)):
        block, plain = peaks.block[kind], table[kind, tuning.PLAIN]
        for j in range(len(block)):
            block[j] *= Single(block[j] > plain)


@inner_kernel
def end_block(peaks: Peaks, ages: Doubles) -> None:
    """The peaks of the first values are dropped."""
    for kind in range(len(peaks.block)):
        block, waiting, era = peaks.block[kind], peaks.waiting[kind], peaks.eras[0, kind]
        for j in range(len(block)):
            era[j], waiting[j], block[j] = max(era[j], waiting[j]), block[j] * Single(ages[j] > BLOCK + 8), 0
    for j in range(len(peaks.rows)):
        peaks.rows[j] = min(peaks.rows[j] + Single(BLOCK), Single(1e8))


def end_era(peaks: Peaks, era_rows: int, merge: bool) -> None:
    """With `merge`, the eras then join in pairs."""
    eras = peaks.eras
    eras[1:], eras[0] = eras[:-1].copy(), 0
    if merge:
        eras[1 : 1 + ERAS // 2], eras[1 + ERAS // 2 :] = np.maximum(eras[1::2], eras[2::2]), 0
    filled = np.clip((peaks.rows - 2 * BLOCK) // (era_rows << merge), 1, ERAS // 2 if merge else ERAS).astype(np.int64)
    falling, ranks = np.sort(eras[1:], axis=0)[::-1], np.array([filled // 2, 3 * filled // 4])
    peaks.typical[:], peaks.highest[:] = np.take_along_axis(falling, ranks[:, None], axis=0).mean(axis=0), falling[0]


@inner_kernel
def set_limits(peaks: Peaks, ages: Singles, day: float, era_rows: int, table: Singles, tuned: Tuned) -> None:
    """Each signal's. `day` is the rows in a grown era."""
    # Under lower limits plain noise would cast votes, which raise the quorums by more than is gained.
    threshold = Single(max(tuned.threshold, 1.0))
    for kind in range(len(peaks.block)):
        own = table[kind]
        floor, margin, youth, ready = own[tuning.FLOOR], own[tuning.MARGIN], own[tuning.YOUTH], own[tuning.READY]
        plain, tail, ripening = own[tuning.PLAIN], own[tuning.TAIL], Single(1 / (RIPE * day))
        cap = Single(1e6 if kind in ONE_ROW else tuned.peak_cap)  # one wild row, however high, excuses the next
        # The means are slow to reach an alarm, so the open era counts only while it is a signal's first: it would run
        # ahead of a leak.
        prompt = Single(kind not in (SUSTAINED, FLAT, APART, LOOSE))
        typical, highest, era, limit = peaks.typical[kind], peaks.highest[kind], peaks.eras[0, kind], peaks.limit[kind]
        for j in range(len(ages)):
            top = max(highest[j], era[j] * max(prompt, Single(peaks.rows[j] < era_rows)))
            top = min(top, cap * max(typical[j], floor))
            usual = typical[j] + max(tail, Single(1) - ripening * peaks.rows[j]) * (top - typical[j])
            learned = threshold * (floor + margin * max(usual - plain, Single(0)))
            limit[j] = learned * (Single(1) + youth / (ages[j] + Single(1))) if ages[j] >= ready else DEAF


@inner_kernel
def _usual_votes(peaks: Peaks, kind: int, floor: float, tail: float, tuned: Tuned) -> float:
    typical = peaks.typical[kind, 0]
    return float(typical + tail * (min(peaks.highest[kind, 0], tuned.quorum_peak_cap * max(typical, floor)) - typical))


@inner_kernel
def set_quorums(
    peaks: Peaks, bases: Singles, signals: int, echoes: float, day: float, table: Singles, tuned: Tuned
) -> float:
    """The votes of each kind that make an alarm alone: their `bases` in a calm stream, and more in a restless one.

    Returns the unrest, which grows with the usual peak of all the signals' votes together.
    """
    rows = peaks.rows[0]
    tail = max(tuned.quorum_tail, tuned.quorum_growth * (1 - rows / (RIPE * day)))
    # In its first rows, a wide stream has many signals that do something for the first time.
    strays = tuned.strays * signals * (64 / (rows + 1)) ** 3
    # Past some size, no history excuses a move: so both the unrest and the usual votes have a ceiling.
    stir = min(_usual_votes(peaks, TOTAL, tuned.calm_stir, tuned.quorum_tail, tuned), tuned.ceiling)
    unrest, peaks.limit[TOTAL, 0] = stir**tuned.unrest_power, tuned.calm_stir + stir
    for kind in range(TOTAL):
        own = table[kind]
        bases[kind] = base = own[tuning.QUORUM] * max(signals, 1) ** own[tuning.WIDTH]
        learned = min(own[tuning.HISTORY] * _usual_votes(peaks, kind, base, tail, tuned), tuned.ceiling * base)
        quorum = base * (1 + own[tuning.UNREST] * unrest + strays * (kind < BREADTH)) + learned
        quorum *= tuned.threshold
        if kind >= BREADTH:  # These have no limit for each signal, so youth raises the quorum instead.
            quorum *= (1 + own[tuning.YOUTH] / (rows + 1)) * echoes ** own[tuning.ECHOES]
        peaks.limit[kind, 0] = quorum if kind < BREADTH or rows >= own[tuning.READY] else DEAF
    return float(unrest)
