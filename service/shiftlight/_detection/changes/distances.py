"""How far an open change's signals are from what is expected of them.

This is asked every few rows while a change is open, so it is compiled. `reach` and `extremes` are a `Change`'s.
"""

import numpy as np

from shiftlight._detection.baseline.level import JOB_SLACK, Levels, least_noise
from shiftlight._detection.changes.blame import LEVEL, Moves
from shiftlight._detection.compiled import Doubles, Flags, Integers, Singles, inner_kernel, kernel
from shiftlight._detection.evidence.worse import Bounds
from shiftlight._detection.signals.recent import DEPTH, Recent

#: A member is back once it has been so for this many rows.
BACK_ROWS = 4


@inner_kernel
def _sway(levels: Levels, j: int) -> float:
    return float(max(levels.sway[j], (levels.noise[j] + least_noise(levels.level[j])) / 2))


@kernel
def _is_back(away: float, sway: float, reach: float) -> bool:
    """Whether a signal that went far is near again. A missing value is not."""
    return reach > 8 * sway and abs(away) < min(max(6 * sway, reach / 20), reach / 4)


@kernel
def are_back(levels: Levels, recent: Recent, rows: int, members: Integers, reach: Doubles) -> Flags:
    back = np.empty(len(members), np.bool_)
    for at, j in enumerate(members):
        back[at] = True
        for row in range(max(rows - BACK_ROWS, 0), rows):
            away = recent.values[row % DEPTH, j] - recent.expected[row % DEPTH, j]
            back[at] &= _is_back(away, _sway(levels, j), max(reach[0, at], reach[1, at]))
    return back


@kernel
def goes_on(
    levels: Levels, expected: Doubles, leaders: Moves, weights: Doubles, members: Integers, reach: Doubles
) -> bool:
    """At a glance: most of the levels' moves still show in the latest row, and no member that went far is back."""
    for at, j in enumerate(members):
        if _is_back(levels.previous[j] - expected[j], _sway(levels, j), max(reach[0, at], reach[1, at])):
            return False
    showing = total = 0.0
    for at, j in enumerate(leaders.signals):
        share = (levels.previous[j] - expected[j]) / (leaders.after[0, at] - leaders.expected[at] + 1e-200)
        showing += weights[at] * (1.0 if share > 1 else share) * (leaders.ways[at] == LEVEL)
        total += weights[at]
    return showing > 0.6 * total


@kernel
def set_bounds(
    bounds: Bounds,
    levels: Levels,
    expected: Doubles,
    jobs: Doubles,
    least: Doubles,
    members: Integers,
    reach: Doubles,
    extremes: Doubles,
    jitter: Doubles,
    times: float,
) -> None:
    """Much worse is so many `times` as far, and a quarter more of the value; or down to a fifth of what was left.

    `jitter` is each member's median step since the onset, or NaN.
    """
    for at, j in enumerate(members):
        sway, size = _sway(levels, j), abs(expected[j])
        slack = JOB_SLACK * jobs[j] + 8 * (2 * jitter[at] if 2 * jitter[at] > sway else sway)
        # An outage is no worse because the morning has come.
        down, up = max(reach[0, at], expected[j] - extremes[0, at]), max(reach[1, at], extremes[1, at] - expected[j])
        # The way back may overshoot.
        below = max(times * down, down + 0.25 * size, min(up, 0.5 * size)) + slack
        above = max(times * up, up + 0.25 * size, min(down, 0.5 * size)) + slack
        bounds.lowest[j], bounds.highest[j] = expected[j] - below, expected[j] + above
        left = expected[j] - down
        if slack < left < 0.8 * expected[j] and least[j] >= 0:
            bounds.lowest[j] = max(bounds.lowest[j], left / 5)


@kernel
def level_shares(
    levels: Levels, recent: Recent, excess: Singles, rows: int, least: int, most: int, leaders: Moves
) -> Doubles:
    """How much of each leader's move shows in the last rows: the `least`, or for a faint move up to the `most`."""
    shares = np.empty(len(leaders.signals))
    faintness = _sway(levels, leaders.signals[0]) / abs(leaders.after[0, 0] - leaders.expected[0] + 1e-200)
    count = min(int(max(least, (5 * (faintness if faintness < 10 else 10.0)) ** 2)), most, rows, DEPTH)
    for at, j in enumerate(leaders.signals):
        values, away, expected = 0, 0.0, 0.0
        for row in range(rows - count, rows):
            miss = recent.values[row % DEPTH, j] - recent.expected[row % DEPTH, j]
            expected += recent.expected[row % DEPTH, j]
            if miss == miss:
                values, away = values + 1, away + miss
        expected = expected / count if count > 0 else np.nan
        away = away / values if values else levels.previous[j] - expected
        outside = abs(excess[j]) * levels.noise[j]
        shares[at] = _share(leaders.expected[at], leaders.after[0, at], expected, away, outside, _sway(levels, j))
    return shares


@kernel
def _share(first: float, after: float, expected: float, away: float, outside: float, sway: float) -> float:
    """A signal went from `first` to `after`. Now it is so far `away` from the `expected`, and `outside` its band."""
    move = after - first + 1e-200
    if move != move or expected != expected:
        return 0.0
    size, onward = abs(move), away if move > 0 else -away
    if onward < -min(size, max(abs(expected), size / 4) / 2) - 4 * sway:
        return 1.0  # far out on the other side is not back either
    share = away / move
    # Also as a ratio: an outage is not over because the evening's traffic would be low.
    if onward > 2 * sway:
        ratio = (onward - 2 * sway) / (abs(expected + away) + abs(expected) + 1e-200) * (abs(after) + abs(first))
        share = max(share, 0.7 * ratio / size)
    # A signal that is back where it was, and within its band, is back, though the calendar expected a busier day.
    return max(min(share, max((expected + away - first) / move, outside / size)), -0.5)
