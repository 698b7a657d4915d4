"""The one calibration: a statistic's limit comes from its own peaks.

The history is eight eras, each with its peak. They double in length as the stream ages, until one lasts a day. The
limit rests on their median, so what happens most days is normal, and what happens every few days stays news. A block of
rows joins the history one block late, so that a change is not learned before it is found.

It serves each signal's statistics, and again the stream's votes of each kind, whose limit is called a quorum.
"""

from typing import NamedTuple

import numpy as np

from shiftlight._detection import tuning
from shiftlight._detection.compiled import Doubles, Single, Singles, finite_kernel
from shiftlight._detection.tuning import BREADTH, SPIKE, SUDDEN, SUSTAINED, Tuned

BLOCK, ERAS = 16, 8
#: The limit of a statistic that is not heard.
DEAF = Single(1e15)


class Peaks(NamedTuple):
    """The last two axes count kinds and signals."""

    block: Singles  # the peak of the open block
    waiting: Singles  # of the block before
    eras: Singles  # of the open era, then of the closed ones, the newest first
    typical: Singles  # the median of the closed eras
    highest: Singles  # and their greatest
    limit: Singles  # 0 before the first block ends
    rows: Singles  # (signals,): in the history


def new_peaks(kinds: int, signals: int) -> Peaks:
    shape = kinds, signals
    shapes = shape, shape, (ERAS + 1, *shape), shape, shape, shape, signals
    return Peaks._make(np.zeros(each, Single) for each in shapes)


@finite_kernel
def end_block(peaks: Peaks, ages: Doubles) -> None:
    """A signal's first values are dropped: its noise was not yet known."""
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
    filled = np.clip((peaks.rows - 2 * BLOCK) // (era_rows << merge), 1, ERAS // 2 if merge else ERAS)
    ordered, middle = np.sort(eras[1:], axis=0), ERAS - 1 - filled.astype(np.int64) // 2
    peaks.typical[:], peaks.highest[:] = np.take_along_axis(ordered, middle[None, None], axis=0)[0], ordered[-1]


@finite_kernel
def _is_gradual(kind: int) -> bool:
    """These may take hours to reach an alarm, so their open era does not count: it would run ahead of a leak."""
    return kind == SUSTAINED or kind == tuning.DRIFT


@finite_kernel
def _usual(typical: Single, highest: Single, floor: Single, tail: Single, reach: Single) -> Single:
    """The median peak, moved part of the way to the highest: a long tail needs more room."""
    return Single(typical + tail * max(min(highest, reach * max(typical, floor)) - typical, Single(0)))


@finite_kernel
def set_limits(peaks: Peaks, ages: Singles, wander: Singles, table: Singles, tuned: Tuned) -> None:
    """Each signal's. `wander` is how many of its values it takes for one that is independent."""
    one, threshold = Single(1), Single(tuned.threshold)
    for kind in range(len(peaks.block)):
        own = table[kind]
        floor, margin, tail, wild = own[tuning.FLOOR], own[tuning.MARGIN], own[tuning.TAIL], own[tuning.WILD]
        youth, ready = own[tuning.YOUTH], own[tuning.READY]
        reach = Single(1e6 if kind == SPIKE else tuned.reach)  # no spike is news twice
        slowness, prompt = Single(tuned.wander_caution * _is_gradual(kind)), Single(not _is_gradual(kind))
        typical, highest, era, limit = peaks.typical[kind], peaks.highest[kind], peaks.eras[0, kind], peaks.limit[kind]
        for j in range(len(ages)):
            usual = _usual(typical[j], max(highest[j], prompt * era[j]), floor, tail, reach)
            # Peaks beyond those of noise have a longer tail too.
            wildness = one - floor / max(Single(1.25) * usual, floor)
            # A history of few independent values has not shown how far a statistic goes.
            caution = one + (youth + slowness * wander[j]) / (ages[j] + one)
            # What sways more than plain noise also strays farther, though a wide band may have hidden that so far.
            sway = (Single(3) * wander[j] - Single(1.2)) * (one - prompt) * Single(ages[j] > tuned.sway_values)
            least = floor * min(max(sway, one), Single(tuned.most_sway))
            learned = max(least, margin * usual * (one + wild * wildness)) * caution * threshold
            limit[j] = learned if ages[j] >= ready else DEAF


@finite_kernel
def next_unrest(quorums: Peaks, unrest: float, tuned: Tuned) -> float:
    """How restless the stream is: the mean over its blocks of the stray votes. Call it before the block ends."""
    strays = quorums.waiting[SPIKE, 0] + quorums.waiting[SUDDEN, 0] + quorums.waiting[SUSTAINED, 0]
    gain = BLOCK / min(quorums.rows[0] + 4 * BLOCK, tuned.unrest_rows)
    return float(unrest + gain * (min(strays, tuned.unrest_cap) - unrest))


@finite_kernel
def set_quorums(peaks: Peaks, signals: int, unrest: float, redundancy: float, table: Singles, tuned: Tuned) -> None:
    """The votes of each kind that make an alarm alone. A wide, young or restless stream casts more stray votes."""
    rows = peaks.rows[0]
    caution, youth = 1 + tuned.crowd_youth / (rows + 1), (64 / (rows + 1)) ** tuned.stray_power
    for kind in range(len(table)):
        own = table[kind]
        floor = Single(own[tuning.QUORUM] * max(signals, 1) ** own[tuning.WIDTH] * (1 + own[tuning.UNREST] * unrest))
        floor *= Single(max(redundancy / 1.5, 1.0) ** own[tuning.ECHOES])
        highest = max(peaks.highest[kind, 0], peaks.eras[0, kind, 0] * Single(not _is_gradual(kind)))
        usual = _usual(peaks.typical[kind, 0], highest, floor, own[tuning.CROWD_TAIL], Single(tuned.crowd_reach))
        usual *= 1 + own[tuning.WILD] * (kind >= BREADTH) * (1 - floor / max(Single(2) * usual, floor))
        # Past some size, no history excuses a move.
        learned = min(caution * own[tuning.CROWD] * usual, own[tuning.CEILING] * floor)
        if kind < BREADTH:
            peaks.limit[kind, 0] = floor + learned + own[tuning.STRAYS] * max(signals - 1, 0) * youth
        else:
            peaks.limit[kind, 0] = (
                max(floor * (1 + own[tuning.YOUTH] / (rows + 1)), learned) * tuned.threshold
                if rows >= own[tuning.READY]
                else DEAF
            )
