"""From statistics to a score: each signal past a limit votes, and each kind's votes count against its quorum."""

from typing import NamedTuple

import numpy as np

from shiftlight._detection.baseline.level import Levels
from shiftlight._detection.compiled import Doubles, Integers, Single, Singles, finite_kernel
from shiftlight._detection.evidence.calibration import Peaks
from shiftlight._detection.evidence.record import Range
from shiftlight._detection.tuning import ABSENT, BREADTH, FLAT, JOINT, KINDS, MISSING, WORSE, Tuned

#: The entries of `Tally.run`: for how many rows the votes have been enough, the most voters in those, and whether the
#: stream's rows are independent of each other.
ROWS, VOTERS, INDEPENDENT = range(3)


class Tally(NamedTuple):
    """The first three have an entry for each kind."""

    votes: Singles  # in the latest row
    needed: Singles  # to make an alarm alone
    echo: Singles  # what a change's stragglers add to that, fading
    unrest: Doubles  # (1,): see `calibration.next_unrest`
    redundancy: Doubles  # (1,): see `residual.next_redundancy`
    scores: Doubles  # of the two rows before
    run: Integers  # see above


def new_tally() -> Tally:
    votes, needed, echo = (np.zeros(len(KINDS), Single) for _ in range(3))
    return Tally(votes, needed, echo, np.zeros(1), np.zeros(1), np.zeros(2), np.zeros(3, np.int64))


@finite_kernel
def weight(seen: Range, levels: Levels, j: int, value: float, excess: Single, unrest: float, tuned: Tuned) -> float:
    """How large a signal's move would look on a dashboard, from 0 to 1: against its value, and against its range."""
    near, span = levels.near[j], min(seen.most[j] - seen.least[j], tuned.wild_span * (seen.high[j] - seen.low[j]))
    move = max(abs(value - near), abs(excess) * levels.noise[j])
    # An outage at night is small against the day's range, and an outage all the same.
    span = min(span, near + move) if 0 <= value < near else span
    size = move / (move + tuned.half_size * max(abs(value), abs(near)) + 1e-200)
    view = move / (move + tuned.half_view * span + 1e-200)
    # Only a calm stream heeds a tiny move.
    least_size = tuned.least_size / (1 + tuned.unrest_size * unrest)
    return float((least_size + (1 - least_size) * size) * (tuned.least_view + (1 - tuned.least_view) * view))


@finite_kernel
def note(peaks: Peaks, kind: int, sizes: Singles, held: Singles) -> bool:
    """Note one kind's peaks, and return whether any signal is past its limit. A held one only counts for `worse`."""
    block, limit, past, silencing = peaks.block[kind], peaks.limit[kind], np.int32(0), Single(kind != WORSE)
    for j in range(len(sizes)):
        size = sizes[j] * (Single(1) - silencing * held[j])
        block[j] = max(block[j], size)
        past = np.int32(past | np.int32(size > limit[j]))
    return bool(past)


@finite_kernel
def count(
    kind: int, sizes: Singles, limits: Singles, held: Singles, weights: Singles, tuned: Tuned
) -> tuple[float, int]:
    """One kind's votes and voters. `weights` need only hold for the signals that are past their limits."""
    total, loudest, voters = 0.0, 0.0, 0
    unseen = kind == FLAT or kind == ABSENT or kind == MISSING  # what does not happen has no size to weigh
    for j in range(len(sizes)):
        if sizes[j] > limits[j] > 0 and (kind == WORSE or not held[j]):
            # From nothing at the limit, slowly at first, towards 1.
            share = (sizes[j] - limits[j]) / (sizes[j] + tuned.saturation * limits[j])
            vote = (1.0 if unseen else weights[j]) * share * share / (share + tuned.onset)
            total, loudest, voters = total + vote, max(loudest, vote), voters + 1
    # Signals that move together repeat each other, so their votes grow more slowly than their number.
    return float(loudest * (total / loudest) ** tuned.chorus) if loudest > 0 else 0.0, voters


@finite_kernel
def score(
    tally: Tally, quorums: Peaks, voters: int, joint_floor: float, caution: float, listening: bool, tuned: Tuned
) -> float:
    """The signals' kinds add up, and each of the stream's stands alone. 1 is an alarm.

    LIGHT is heard only while `listening`. Its quorum is learned from its `joint_floor`, which its changes do not raise.
    """
    votes, needed, echo, unrest, _, scores, run = tally
    total = 0.0
    for kind in range(JOINT + listening):
        lesson = joint_floor if kind == JOINT else votes[kind] * (kind < BREADTH or listening)
        quorums.block[kind, 0] = max(quorums.block[kind, 0], lesson)
        needed[kind] = max(quorums.limit[kind, 0] * caution + echo[kind], joint_floor * (kind == JOINT)) + 1e-9
        echo[kind] = max(echo[kind] * (1 - 1 / tuned.echo_rows) - 1e-6, 0.0)
        share = votes[kind] / needed[kind]
        total = max(total, share) if kind >= BREADTH else total + share * np.sqrt(share)
    run[ROWS], run[VOTERS] = (run[ROWS] + 1, max(run[VOTERS], voters)) if total >= 1 else (0, 0)
    # Among independent rows a few odd ones come together by chance, however many signals they move.
    if run[INDEPENDENT] and run[VOTERS] >= tuned.crowd_voters and run[ROWS] < tuned.crowd_rows:
        return float(run[ROWS] / tuned.crowd_rows)
    # In a restless stream an odd row or two are nothing much: the votes must last for three, or be all the more.
    lasting, scores[1], scores[0] = min(total, scores[0], scores[1]), scores[0], total
    return float(max(lasting, total / (1 + tuned.patience * unrest[0])))
