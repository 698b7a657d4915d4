"""From votes to a score: each kind's votes count against its quorum."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, finite_kernel, inner_kernel
from shiftlight._detection.evidence.calibration import Peaks
from shiftlight._detection.tuning import BREADTH, CAUTION, FLAT, JOINT, ONE_ROW, TOTAL, WORSE, Tuned


class Tally(NamedTuple):
    """The first four have an entry for each kind, and the others one."""

    votes: Singles  # in the latest row
    wild: Singles  # the share of those that teaches nothing
    bases: Singles  # the quorum of a calm stream of this width
    needed: Singles  # to make an alarm alone, now
    unrest: Doubles  # see `calibration.set_quorums`
    caution: Doubles  # the share by which a recent change raises the quorums; it fades
    redundancy: Doubles  # see `residual.next_redundancy`
    run: Integers  # the rows for which the votes have been enough; one for which they are not takes two away


def new_tally() -> Tally:
    votes, wild, bases, needed = (np.full(TOTAL, start, Single) for start in (0, 0, 1, 1))
    return Tally(votes, wild, bases, needed, np.zeros(1), np.zeros(1), np.zeros(1), np.zeros(1, np.int64))


@inner_kernel
def note(peaks: Peaks, kind: int, sizes: Singles, teaching: Singles) -> tuple[int, int]:
    """Note one kind's peaks, of the signals that are `teaching`. Returns a range with all that are past their limit."""
    block, limit, past = peaks.block[kind], peaks.limit[kind], np.int32(0)
    for j in range(len(sizes)):
        block[j] = max(block[j], sizes[j] * teaching[j])
        past = np.int32(past | np.int32(sizes[j] > limit[j]))
    start, stop = len(sizes), 0
    for j in range(len(sizes) * past):
        start, stop = min(start, j if sizes[j] > limit[j] else len(sizes)), max(stop, (j + 1) * (sizes[j] > limit[j]))
    return start, stop


@inner_kernel
def vote(size: float, limit: float, tuned: Tuned) -> float:
    """From nothing at the limit, slowly at first, towards 1."""
    share = (size - limit) / (size + tuned.saturation * limit)
    return share * share / (share + tuned.vote_knee)


@finite_kernel
def echoes(tally: Tally, tuned: Tuned) -> float:
    """How many signals say the same thing, and so count as one."""
    return float(max(tally.redundancy[0] / tuned.plain_redundancy, 1.0))


@inner_kernel
def score(
    tally: Tally, quorums: Peaks, joint_floor: float, patience: float, listening: bool, table: Singles, tuned: Tuned
) -> float:
    """The row's score: the sum of the signals' kinds, each against its quorum, or any one of the stream's if more.

    It reaches 1, an alarm, only once the votes have been enough for `patience` rows. While a change is open the stream
    is not `listening`: its own kinds learn nothing, and LIGHT is not heard. LIGHT needs at least `joint_floor`, and its
    quorum learns from that, since its votes would teach it to miss the next change.
    """
    votes, wild, bases, needed, _, caution, _, run = tally
    total = stir = 0.0
    for kind in range(JOINT + listening):
        lesson = joint_floor if kind == JOINT else votes[kind] * (1 - wild[kind]) * (kind < BREADTH or listening)
        quorums.block[kind, 0] = max(quorums.block[kind, 0], lesson)
        # After a change more votes are needed, of the kinds that its stragglers would cast.
        quorum = quorums.limit[kind, 0] * (1 + caution[0] * table[kind, CAUTION])
        needed[kind] = max(quorum, joint_floor * (kind == JOINT)) + 1e-9
        share = votes[kind] / needed[kind]
        total = max(total, share) if kind >= BREADTH else total + share
        # Neither one row nor a lull is unrest, or a rare event or two would make a calm stream deaf.
        stir += votes[kind] / bases[kind] if kind < WORSE and kind not in ONE_ROW and kind != FLAT else 0.0
    quorums.block[TOTAL, 0] = max(quorums.block[TOTAL, 0], stir)
    caution[0] = max(caution[0] * (1 - 1 / tuned.caution_rows) - 1e-6, 0.0)
    run[0] = run[0] + 1 if total >= 1 else max(min(run[0], int(patience)) - 2, 0)
    return float(run[0] / patience if total >= 1 and run[0] < patience else total)
