"""The kernels that follow an open change, against naive versions."""

import numpy as np
import pytest

from shiftlight._detection.baseline.level import JOB_SLACK, Levels
from shiftlight._detection.changes import distances
from shiftlight._detection.changes.blame import LEVEL, SPREAD, Moves
from shiftlight._detection.evidence.worse import Bounds
from shiftlight._detection.signals.recent import DEPTH, Recent
from tests.oracles import change

WIDTH, SWAY = 60, 0.5
SIGNALS = np.arange(WIDTH)[::-1].copy()


def moved(seed, showing):
    """Signals that moved from about 50, and of whose moves these shares still show. Their ring is just full."""
    rng = np.random.default_rng(seed)
    first, moves = rng.normal(50, 5, WIDTH), rng.choice([-45, -8, 6, 200], WIDTH)
    expected = first + rng.normal(0, 8, WIDTH) + rng.normal(0, 0.1, (DEPTH, WIDTH))
    values = expected + moves * showing + rng.normal(0, SWAY, (DEPTH, WIDTH))
    values[-2, ::7] = np.nan
    levels = Levels._make(np.zeros(WIDTH) for _ in Levels._fields)
    levels.sway[:], levels.noise[:], levels.previous[:] = SWAY, SWAY, values[-1]
    ones, after = np.ones(WIDTH), np.tile(first + moves, (3, 1))
    leaders = Moves(np.arange(WIDTH), np.full(WIDTH, LEVEL), first, 0 * after, after, ones, ones).of(SIGNALS)
    return levels, Recent(values, expected), leaders, np.maximum([-moves, moves], 0.0).take(SIGNALS, axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_the_share_of_a_move_that_shows(seed):
    levels, recent, leaders, _ = moved(seed, np.linspace(-1.5, 1.5, WIDTH))
    excess = np.random.default_rng(seed).uniform(0, 30, WIDTH).astype(np.float32)
    shares = distances.level_shares(levels, recent, excess, DEPTH, 3, 20, leaders)
    last = (ring[-3:, SIGNALS] for ring in recent)
    wanted = change.level_shares(*last, leaders.expected, leaders.after[0], SWAY, SWAY * excess[SIGNALS])
    np.testing.assert_allclose(shares, wanted, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_members_that_are_back(seed):
    levels, recent, _, reach = moved(seed, np.linspace(-0.4, 0.4, WIDTH))
    away = (recent.values - recent.expected)[-distances.BACK_ROWS :, SIGNALS]
    wanted = change.are_back(away, SWAY, reach.max(axis=0))
    assert 0 < wanted.sum() < WIDTH
    np.testing.assert_array_equal(distances.are_back(levels, recent, DEPTH, SIGNALS, reach), wanted)


@pytest.mark.parametrize("seed", range(3))
def test_how_far_each_member_may_go(seed):
    levels, recent, _, reach = moved(seed, 0.6)
    jobs, least, jitter = np.random.default_rng(seed).uniform([0, -1, 0], [2, 3, 0.6], (WIDTH, 3)).T.copy()
    expected, bounds, jitter[::9] = recent.expected[-1], Bounds(np.zeros(WIDTH), np.zeros(WIDTH)), np.nan
    extremes = np.array([extreme(recent.values, axis=0)[SIGNALS] for extreme in (np.nanmin, np.nanmax)])
    distances.set_bounds(bounds, levels, expected, jobs, least, SIGNALS, 0.6 * reach, extremes, jitter, 3.0)
    slack = JOB_SLACK * jobs[SIGNALS] + 8 * np.fmax(SWAY, 2 * jitter)
    wanted = change.bounds(expected[SIGNALS], 0.6 * reach, extremes, slack, least[SIGNALS] >= 0, 3)
    np.testing.assert_allclose(np.array(bounds)[:, SIGNALS], wanted)


@pytest.mark.parametrize(
    ("showing", "way", "goes_on"),
    [(1, LEVEL, True), (0.55, LEVEL, False), (np.arange(WIDTH) != 5, LEVEL, False), (1, SPREAD, False)],
    ids=["all of it shows", "half of it", "one member is back", "no move is of a level"],
)
def test_a_change_plainly_goes_on_while_most_of_it_shows_and_no_member_is_back(showing, way, goes_on):
    levels, recent, leaders, reach = moved(0, showing)
    leaders.ways[:] = way
    assert distances.goes_on(levels, recent.expected[-1], leaders, leaders.weights, SIGNALS, reach) == goes_on
