"""The default method's kernels, each against a plain version."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import shiftlight
from shiftlight._detection import calibration, jumps, memory, shape, transform, views
from shiftlight._detection.compiled import STRIP
from shiftlight._detection.history import COUNTER, History
from shiftlight._detection.model import Model
from shiftlight._detection.projection import leading_components, project, remove_components
from shiftlight._detection.scaling import centre_and_scale
from tests.oracles import auto

SIGNALS, WINDOW = 37, 120


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def model(rng):
    model = Model()
    model.select(np.zeros(0, np.int64), SIGNALS)
    model.views.weight[:] = 1
    basis = np.linalg.qr(rng.normal(size=(SIGNALS, 3)))[0].T
    model.views = model.views._replace(basis=np.ascontiguousarray(basis, np.float32))
    return model


def wandering(rng, persistence, size):
    return lfilter([1], [1, -persistence], rng.normal(size=size), axis=0).astype(np.float32)


@pytest.mark.parametrize("persistence", [0, 0.7, 0.99])
def test_the_correlation_time(rng, persistence):
    window = shape.window_of(np.ascontiguousarray(wandering(rng, persistence, (301, 4)).T))
    assert shape.correlation_time(window) == pytest.approx(auto.correlation_time(window.coordinates), rel=1e-4)


@pytest.mark.parametrize("shuffled", [False, True])
def test_staging_picks_columns_and_turns_counters_into_rates_in_every_strip(rng, shuffled):
    values = rng.random((8, 2 * STRIP + SIGNALS)).cumsum(axis=0)
    sources, counters = np.arange(values.shape[1]), rng.random(values.shape[1]) < 0.5
    if shuffled:
        rng.shuffle(sources[STRIP + 1 :])
        sources[-1] = -1
    history = History.empty(WINDOW)
    history.select(np.zeros(0, np.int64), len(sources))
    history.tallies[COUNTER] = counters
    picked = np.where(sources >= 0, values[:, sources], np.nan)
    expected = np.where(counters, np.diff(picked, axis=0, prepend=np.nan), picked)
    np.testing.assert_array_equal(history.stage(values, sources, None), expected)


@pytest.mark.parametrize("components", range(12))
def test_projections(rng, components):
    basis, row = rng.normal(size=(components, SIGNALS)).astype(np.float32), rng.normal(size=SIGNALS).astype(np.float32)
    coordinates, rest = np.empty(components, np.float32), row.copy()
    project(basis, row, coordinates)
    remove_components(basis, row, rest)
    np.testing.assert_allclose(coordinates, basis @ row, atol=1e-4)
    np.testing.assert_allclose(rest, row - basis @ row @ basis, atol=1e-4)


def test_leading_components_of_very_different_strengths(rng):
    left, right = (np.linalg.qr(rng.normal(size=(size, 30)))[0] for size in (WINDOW, 300))
    strengths = 1000 * 0.4 ** np.arange(30)
    basis, found = leading_components((left * strengths @ right.T).astype(np.float32), 10)
    np.testing.assert_allclose(found, strengths[:10], rtol=1e-3)
    np.testing.assert_allclose(np.abs(basis @ right[:, :10]), np.eye(10), atol=1e-2)


@pytest.mark.parametrize("statistics", [(SIGNALS,), (3, SIGNALS)])
def test_a_period_joins_the_memory(rng, statistics):
    known, seen = rng.random(memory.blank(*statistics).shape, np.float32), rng.integers(30, 900, SIGNALS)
    expected = known.astype(np.float64)
    expected[memory.VARIANCE] += 30 / np.minimum(seen, 600) * (known[memory.HELD_SQUARES] - known[memory.VARIANCE])
    expected[memory.RECORD] = np.maximum(0.95 * known[memory.RECORD], known[memory.HELD_PEAK])
    expected[memory.FIRST :] *= np.exp(-30 / memory.HABIT_ROWS)
    expected[[memory.HELD_SQUARES, memory.HELD_PEAK]] = known[memory.SQUARES] * views.TICK / 40, known[memory.PEAK]
    expected[[memory.SQUARES, memory.PEAK]] = 0
    memory.learn(known, 40, 30, seen.astype(np.float32), 600)
    np.testing.assert_allclose(known, expected, rtol=3e-6, atol=1e-7)


@pytest.mark.parametrize("signals", [SIGNALS, STRIP + SIGNALS])
def test_centres_and_scales(rng, signals):
    values = rng.standard_t(2, size=(80, signals)).round(1) + 1e6
    values[rng.random(values.shape) < 0.2] = np.nan
    order = rng.permutation(80)[:60]
    mean, spread, reach = np.transpose([auto.winsorised(column) for column in values[order].T])
    np.testing.assert_allclose(centre_and_scale(values, order), [mean, np.maximum(spread, reach / 4)], rtol=1e-9)


def test_roughness_under_a_new_basis(rng, model):
    rows, basis = wandering(rng, 0.8, (100, SIGNALS)), model.views.basis[:2]
    changed = transform.with_basis(model.views, model.jumps, basis, rows)
    np.testing.assert_allclose(changed.roughness, auto.roughness(rows.astype(np.float64), basis), rtol=1e-4)


def test_levels_and_residuals_are_running_medians(rng, model):
    rows, basis = rng.normal(size=(9, SIGNALS)), model.views.basis
    for row in rows:
        views.gather(model.views, row, np.empty((5, SIGNALS), np.float32))
    expected = [auto.running_medians(part).sum(axis=0) for part in (rows, rows - rows @ basis.T @ basis)]
    np.testing.assert_allclose(model.views.sums[: views.LEVEL_SPREAD], expected, atol=1e-5)


def test_a_statistic_its_memory_its_votes_and_its_breadth(rng, model):
    (s,), speeds = jumps.SLOWEST[[views.RESIDUAL]], jumps.speeds_of(WINDOW)
    ticks = (rng.normal(size=(20, 5, SIGNALS)) + np.linspace(-2, 2, SIGNALS)).astype(np.float32)
    model.jumps.gauges[:, s] = [[1.25], [3], [0.7]]
    scratch, breadths = np.ones((4, SIGNALS), np.float32), np.zeros(len(jumps.VIEWS), np.float32)
    for tick in ticks:
        jumps.advance(model.jumps, speeds, tick, scratch, False, breadths)
    residuals = ticks[:, views.RESIDUAL]
    means = auto.fading_mean(residuals, speeds.gains[s])
    sizes = np.minimum(np.abs(means), 3 * np.abs(residuals))
    votes = 0.7 * (1 - 1 / np.maximum(1.25 * sizes[-1], 1))
    assert 0 < np.count_nonzero(votes) < SIGNALS
    found = [model.jumps.means[0, s], *model.jumps.memory[[memory.SQUARES, memory.PEAK], s], scratch[1]]
    np.testing.assert_allclose(found, [means[-1], (sizes**2).sum(axis=0), sizes.max(axis=0), votes], atol=1e-4)
    assert breadths[s] == pytest.approx(np.sqrt(np.mean(np.minimum(3 * sizes[-1], jumps.WIDEST) ** 2)), rel=1e-5)


def test_each_signals_limits(rng, model):
    known, seen, speeds = model.jumps.memory, model.jumps.seen, jumps.speeds_of(WINDOW)
    known[:], seen[:] = rng.random(known.shape) ** 4, rng.integers(1, 3 * WINDOW, SIGNALS)
    model.views.roughness[:] = rng.uniform(0.1, 1, (2, SIGNALS))
    mean_times = calibration.set_limits(model.views, model.jumps, WINDOW, 0.8)

    gains = speeds.gains[:, None]
    least = np.sqrt(gains / (2 - gains) / views.TICK) * calibration.LEAST_NOISE[jumps.VIEWS, None] * np.ones(SIGNALS)
    least[jumps.SCALED] *= model.views.roughness[jumps.VIEWS[jumps.SCALED]]
    noise = np.maximum(np.sqrt(known[memory.VARIANCE]), least)
    limits = np.max([5.5 * noise, 1.6 * known[memory.RECORD], 1.25 * known[memory.HABIT]], axis=0)
    slowness = np.minimum(2 * known[memory.VARIANCE, jumps.SLOW_LEVEL], 1) ** 2
    times = views.TICK * np.maximum(1 / gains, slowness / np.maximum(speeds.slow_gains, speeds.baseline_gain)[:, None])
    expected = (seen >= WINDOW // 2) / (limits * 0.8 * (1 + 4 * times / seen))
    np.testing.assert_allclose(model.jumps.gauges[jumps.INVERSE_LIMIT], expected, rtol=1e-4)
    np.testing.assert_allclose(mean_times, times.mean(axis=1), rtol=1e-4)

    inverse_noise = (seen >= WINDOW // 2) / noise
    inverse_noise[jumps.BORROWED] *= np.minimum(2 * model.views.roughness[1] / model.views.roughness[0], 1)
    tameness = np.clip(4.5 * np.sqrt(known[memory.VARIANCE, 0]) / known[memory.RECORD, 0], 0.3, 1)
    votes = calibration.WEIGHTS[:, None] * np.where(jumps.VIEWS[:, None] == views.MISSING, 1, tameness)
    np.testing.assert_allclose(model.jumps.gauges[[jumps.INVERSE_NOISE, jumps.VOTE]], [inverse_noise, votes], rtol=1e-4)


STATES = """
import hashlib, numpy as np
from shiftlight import Detector
for columns in (20, 100, 333, 2001):
    rows = np.random.default_rng(0).normal(size=(250, columns))
    rows[150:, : columns // 4] += 5
    for method in ("auto", "paper"):
        detector = Detector(50, method=method)
        print(len(detector.update_many(rows)), hashlib.sha256(detector.snapshot()).hexdigest())
"""


def test_kernels_round_alike_when_freshly_compiled_and_when_loaded_from_the_cache(tmp_path):
    """A first run may be the one that compiles, and its replay must repeat it."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (subprocess.check_output([sys.executable, "-c", STATES], env=environment) for _ in range(2))
    assert any(tmp_path.rglob("*.nbc"))
    assert fresh == cached


CALLER = """
from shiftlight._detection.compiled import kernel
from shiftlight._detection.callee import NUMBER

@kernel
def number():
    return NUMBER

print(number(), len(number.stats.cache_hits))
"""


def test_an_upgrade_in_place_renews_a_kernel_whose_own_file_is_unchanged(tmp_path):
    package = Path(shiftlight.__file__).parent
    folder = shutil.copytree(package, tmp_path / "shiftlight", ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "_detection/caller.py").write_text(CALLER)

    def run(number):
        (folder / "_detection/callee.py").write_text(f"NUMBER = {number}")
        command = [sys.executable, "-B", "-c", "import shiftlight._detection.caller"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert [run(1), run(1), run(2)] == ["1 0", "1 1", "2 0"]
