"""A shuffled stream, such as one of images: its rows are independent of each other, and its signals echo each other.

There a few odd rows come together by chance, and nothing keeps a schedule. When such a stream changes, it turns into
another as a whole: no few signals tell whether that is over, and all that it knew is void.
"""

import numpy as np

from shiftlight._detection.changes.blame import parts_of
from shiftlight._detection.changes.change import LEFT, Change
from shiftlight._detection.evidence import breadth, votes
from shiftlight._detection.model import Model
from shiftlight._detection.tuning import BREADTH, JOINT, Tuned

#: Among independent rows, a value lies no farther from the mean than from the value before. Telemetry always has some
#: signals that lie WANDER times as far: more than this share of them.
WANDER, WANDERERS = 1.4, 0.01
#: Before this many rows no component explains the signals, so they all seem to echo.
LEAST_ROWS = 128


def is_shuffled(model: Model, tuned: Tuned) -> bool:
    levels = model.levels
    echoing = model.stream.quorums.rows[0] > LEAST_ROWS and votes.echoes(model.tally, tuned) >= tuned.shuffled_echoes
    if not echoing or not len(levels.sway) or model.outlook.cyclic.any():
        return False
    return bool(np.mean((levels.sway > WANDER * levels.pace) & (levels.moves > 8)) <= WANDERERS)


def extent(change: Change, model: Model, rows: int, left: float, tuned: Tuned) -> float:
    """How much of a change shows: what is `left` in its leaders, or the whole stream's kinds, held signals too.

    Where much of the stream stays moved, the change is a new regime.
    """
    parts, nobody, usual = parts_of(model), np.zeros_like(model.standing.held), model.stream.powers.copy()
    rises = [breadth.rise(each, nobody, usual[at:], 1.0) for at, each in enumerate(parts)]
    greatest = float((rises / np.maximum(model.stream.quorums.limit[BREADTH:JOINT, 0], 1e-9)).max())
    wide = left > LEFT and len(change.members) > tuned.wide * len(nobody)
    if (greatest > 1 or wide) and rows - change.alarm >= tuned.regime_rows:
        change.regime = True
        change.hold(model, np.flatnonzero(parts.max(axis=0) > tuned.faint))
    return max(greatest, left)
