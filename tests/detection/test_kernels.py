"""The default method's kernels against naive versions: whole, and then the parts that need a closer look."""

from functools import cache
from typing import NamedTuple

import numba
import numpy as np
import pytest

from shiftlight._detection import tuning
from shiftlight._detection.baseline import calendar, components, cycles
from shiftlight._detection.baseline.components import BATCH, COMPONENTS, Components
from shiftlight._detection.evidence import joint
from shiftlight._detection.evidence.calibration import DEAF
from shiftlight._detection.signals import recent
from shiftlight._detection.signals.recent import DEPTH
from shiftlight._detection.tuning import BREADTH, KINDS, TABLE, TUNED
from shiftlight._parameters import Parameters
from shiftlight._rows import Rows
from shiftlight._stream import StreamDetector
from tests.oracles import auto, light
from tests.oracles.calendar import rounded

MIDNIGHT, HOUR, DAY = 1_772_409_600, 3600, 86400
ENTRIES = "floor margin tail youth ready quorum width history unrest echoes plain"


class Stream(NamedTuple):
    seconds: np.ndarray
    columns: dict
    #: The detector holds for this many rows, so that a first job, which is news, does not end the comparison.
    held: int


def gauges(rng, rows, count=3):
    """They share a factor."""
    values = 100 + rng.normal(size=(rows, 1)) * np.linspace(3, 1, count) + rng.normal(size=(rows, count))
    return {f"g{j}": values[:, j] for j in range(count)}


def young(rng):
    """A new stream, in which a crowd of signals moves at once."""
    columns = gauges(rng, 90, 16)
    for values in columns.values():
        values[75:] += 60 + 30 * rng.normal(size=15)
    columns["constant"] = np.full(90, 7.0)
    return Stream(60.0 * np.arange(90), columns, 0)


def uneven(rng):
    """Jitter, a sliver, a repeated and a backward time, a silence and a new interval; gaps, counters and a reset."""
    gaps = np.r_[np.full(200, 30.0), np.full(160, 10.0)] * rng.uniform(0.9, 1.1, 360)
    gaps[[70, 90, 110, 150]] = 2, 0, -45, 2000
    counts = np.cumsum(rng.poisson(5 * np.maximum(gaps, 0), (2, 360)), axis=1).astype(float)
    counts[0, 130:] -= counts[0, 129]
    columns = gauges(rng, 360, 6) | {"sent_total": counts[0], "guessed": counts[1]}
    for values in columns.values():
        values[1:][rng.random(359) < 0.04] = np.nan
    for j in range(6):
        columns[f"g{j}"][180] += 40
    columns["g1"][60], columns["g2"][270:], columns["g3"][270:] = np.inf, np.nan, 100
    columns["g4"][280:] += 8 * rng.normal(size=80)
    columns["g5"][270:] += np.linspace(0, 400, 90)
    columns["g0"][345:] = 0
    return Stream(np.cumsum(gaps), columns, 330)


def hourly(rng):
    """A job at twenty past each hour, which at last does not come. In one hour the rows stop around it."""
    seconds = np.arange(0, 14 * HOUR, 120.0)
    seconds = seconds[np.abs(seconds - 6.35 * HOUR) > 200]
    columns = gauges(rng, len(seconds))
    columns["g0"] += 200 * ((seconds % HOUR // 300 == 4) & (seconds < 13 * HOUR))
    columns["g1"][-6:] = columns["g2"][200:202] = 0
    return Stream(seconds, columns, len(seconds) - 30)


def daily(rng, interval=600.0, days=6):
    """A daily cycle and a nightly job, which does not come on the last day."""
    seconds = np.arange(0, days * DAY, interval)
    columns, last = gauges(rng, len(seconds)), seconds >= (days - 1) * DAY
    columns["g0"] += 300 * ((seconds % DAY // 1800 == 8) & ~last)
    columns["g1"] *= 2 - np.cos(2 * np.pi * seconds / DAY)
    columns["g1"][-12:] = 0
    return Stream(seconds, columns, int(last.argmax()))


def weekly(rng):
    """One row a slot, for long enough that a week ago is known."""
    return daily(rng, 1800.0, 10)


def entangled(rng):
    """Two factors come to have the same magnitude, which leaves every correlation alone."""
    factors = rng.normal(size=(1100, 2))
    factors[920:, 1] = np.copysign(factors[920:, 0], factors[920:, 1])
    values = 100 + factors[:, [0, 0, 0, 1, 1]] + 0.2 * rng.normal(size=(1100, 5))
    values[1090:, 0] += 50
    return Stream(60.0 * np.arange(1100), {f"g{j}": values[:, j] for j in range(5)}, 940)


def readings_of(method):
    model = method.model
    limits, quorums = model.peaks.limit, model.stream.quorums.limit[: len(KINDS), 0]
    return {
        "expected": model.recent.expected[(method.rows - 1) % DEPTH],
        "sizes": model.standing.sizes,
        "limits": np.where(limits < DEAF, limits, 0),
        "votes": model.tally.votes,
        "quorums": np.where(quorums < DEAF, quorums, 0),
        "score": method.score,
    }


def naive_readings_of(naive, score):
    signals, kinds = naive.signals, KINDS[:BREADTH]
    return {
        "expected": [getattr(signal.baseline, "expected", np.nan) for signal in signals],
        "sizes": [[signal.sizes.get(kind, 0) for signal in signals] for kind in kinds],
        "limits": [[signal.histories[kind].limit or 0 for signal in signals] for kind in kinds],
        "votes": [naive.votes[kind] for kind in KINDS],
        "quorums": [naive.quorums[kind].limit or 0 for kind in KINDS],
        "score": score,
    }


@cache
def followed(make):
    """Both versions' readings after each row, up to the first alarm of either; then the real one's events there."""
    seconds, columns, held = make(np.random.default_rng(0))
    table = {
        kind: {name: float(TABLE[at, getattr(tuning, name.upper())]) for name in ENTRIES.split()}
        for at, kind in enumerate(KINDS)
    }
    detector, naive = StreamDetector("s", Parameters()), auto.Auto(list(columns), table, TUNED)
    times = (MIDNIGHT + seconds).round().astype(np.int64)
    rows = Rows(tuple(columns), np.column_stack([*columns.values()]), times * 10**9)
    real, wanted, findings = [], [], []
    for index, (time, row) in enumerate(zip(times.tolist(), rows.values.tolist(), strict=True)):
        detector.hold(index < held)
        findings, score = detector.feed(rows.part(index, index + 1)), naive.update(time, row, index < held)
        real.append({name: np.array(each) for name, each in readings_of(detector._method).items()})
        wanted.append(naive_readings_of(naive, score))
        if findings or score >= 1:
            break
    real, wanted = ({name: np.array([row[name] for row in side]) for name in side[0]} for side in (real, wanted))
    return real, wanted, [finding.event for finding in findings], naive


STREAMS = [young, uneven, hourly, daily, weekly, entangled]


@pytest.mark.parametrize("make", STREAMS)
def test_every_reading_agrees_with_the_naive_version_up_to_the_first_alarm(make):
    real, wanted, events, _ = followed(make)
    for name in real:
        tolerance = 1e-5 if name == "expected" else 1e-3
        np.testing.assert_allclose(real[name], wanted[name], rtol=tolerance, atol=tolerance, err_msg=name)
    assert wanted["score"][-1] >= 1
    assert [(event.type, event.sample_index) for event in events] == [("change", len(wanted["score"]) - 1)]


def test_the_streams_reach_every_kind_of_evidence_that_comes_before_an_alarm():
    votes = np.vstack([followed(make)[1]["votes"] for make in STREAMS]).max(axis=0)
    assert [kind for kind, most in zip(KINDS, votes, strict=True) if most == 0] == ["worse"]
    for make in (hourly, daily):
        assert followed(make)[1]["votes"][:, tuning.ABSENT].any()
    for make in (daily, weekly):
        assert followed(make)[3].signals[1].baseline.cycle.proved
    assert [column.counter for column in followed(uneven)[3].columns[-3:]] == [False, True, True]


@pytest.mark.parametrize(("rows", "count"), [(3, 5), (DEPTH + 2, 4), (1000, 2 * DEPTH), (9, 0)])
def test_the_latest_rows_come_out_of_their_ring_oldest_first(rows, count):
    values, ring, signals = np.random.default_rng(0).normal(size=(rows, 5)), np.zeros((DEPTH, 5)), np.array([4, 1])
    for index, row in enumerate(values):
        ring[index % DEPTH] = row
    wanted = values[max(rows - min(count, DEPTH), 0) :, signals]
    np.testing.assert_array_equal(recent.latest(ring, rows, count, signals), wanted)


def test_the_statistics_of_the_latest_rows_are_those_of_the_values_that_are_there():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((12, 8)) < np.linspace(0, 1, 8), np.nan, rng.normal(size=(12, 8)))
    for column, (mean, spread, gaps), median, steps in zip(
        values.T, recent.summary(values).T, recent.median(values), recent.steps(values).T, strict=True
    ):
        there = np.flatnonzero(~np.isnan(column))
        wanted = [f(column[there]) if len(there) else np.nan for f in (np.mean, np.std, np.median)]
        np.testing.assert_allclose([mean, spread, median, gaps], [*wanted, 1 - len(there) / 12])
        np.testing.assert_array_equal(steps[there[1:]], np.abs(np.diff(column[there])))
        assert np.isnan(np.delete(steps, there[1:])).all()


def test_a_slot_holds_any_number_to_eight_bits():
    rng = np.random.default_rng(0)
    values = np.r_[0, 1, -1, 255.5, 511, rng.normal(size=500) * 10.0 ** rng.integers(-28, 29, 500)].astype(np.float32)
    stored = [calendar.decode(np.uint16(calendar.encode(value))) for value in values.tolist()]
    assert stored == [rounded(value) for value in values.tolist()]
    assert [calendar.decode(np.uint16(calendar.encode(v))) for v in (1e200, -1e200)] == [rounded(1e30), rounded(-1e30)]


@pytest.mark.parametrize("parts", [2, 3])
def test_a_quantile_is_of_the_values_that_are_known(parts):
    rng = np.random.default_rng(parts)
    rows, out = rng.normal(size=(7, 40)).astype(np.float32), np.empty(40, np.float32)
    rows[rng.random(rows.shape) < np.linspace(0, 1, 40)] = cycles.UNKNOWN
    known = [sorted(column[column < cycles.UNKNOWN]) or [cycles.UNKNOWN] for column in rows.T]
    cycles.quantile(rows, parts, 1, out)
    assert out.tolist() == [values[(len(values) - 1) // parts] for values in known]


def new_components(signals):
    basis, residual = np.zeros((COMPONENTS, signals), np.float32), np.zeros(signals, np.float32)
    return Components(basis, np.zeros((BATCH, signals), np.int16), residual)


@pytest.mark.parametrize("signals", [3, 8, 200])
def test_the_basis_follows_the_exact_svd_of_all_its_batches(signals):
    rng, state, variances = np.random.default_rng(signals), new_components(signals), np.zeros(COMPONENTS, np.float32)
    directions = np.linalg.qr(rng.normal(size=(signals, 3)))[0].T
    rows = rng.normal(size=(12 * BATCH, 3)) * [8, 4, 2] @ directions + 0.3 * rng.normal(size=(12 * BATCH, signals))
    for batches, batch in enumerate(np.split(rows, 12)):
        state.batch[:], old = batch / components.GRAIN, state.basis.copy()
        rotation = components.refit(state.basis, variances, components.rows_of(state), batches)
    _, lengths, exact = np.linalg.svd(rows, full_matrices=False)
    np.testing.assert_allclose(np.abs(state.basis[:3] @ exact[:3].T), np.eye(3), atol=0.02)
    np.testing.assert_allclose(variances[:3], lengths[:3] ** 2 / len(rows), rtol=0.02)
    np.testing.assert_allclose(state.basis @ state.basis.T, np.diag(variances > 0), atol=0.01)
    np.testing.assert_allclose((rotation @ old @ exact[0])[:3], state.basis[:3] @ exact[0], atol=0.01)


@pytest.mark.parametrize("used", [0, 3, 7, COMPONENTS])
def test_a_held_signal_stands_at_what_the_others_foretell_and_keeps_its_residual(used):
    rng, state, point = np.random.default_rng(used), new_components(23), np.empty(COMPONENTS, np.float32)
    state.basis[:] = np.linalg.qr(rng.normal(size=(23, COMPONENTS)))[0].T
    white, held = 3 * rng.normal(size=23).astype(np.float32), (np.arange(23) < 4).astype(np.float32)
    components.explain(state, white.copy(), held, True, 0, used, point)
    clipped = white.clip(-components.CLIP, components.CLIP)
    own, others = state.basis[:used, :4], state.basis[:used, 4:]
    foretold = others @ clipped[4:] @ own / np.maximum(1 - (own * own).sum(axis=0), 0.2)
    np.testing.assert_allclose(point, state.basis @ np.r_[foretold, clipped[4:]], atol=1e-5)
    np.testing.assert_allclose(state.residual, clipped - point[:used] @ state.basis[:used], atol=1e-5)


@pytest.mark.parametrize("count", range(1, joint.WATCHED + 1))
def test_every_reference_has_the_same_types_since_the_scan_does_not_look_again(count):
    state = joint.new_joint()
    state.points[:] = np.random.default_rng(0).normal(size=state.points.shape)
    assert numba.typeof(joint.fit(state, 500, count, TUNED)) == numba.typeof(joint.new_joint())


def test_the_joint_terms_are_the_integrals_also_after_the_basis_has_turned():
    rng, state, size = np.random.default_rng(0), joint.new_joint(), joint.REFERENCE + joint.TEST
    points = (rng.normal(size=(size + 200, COMPONENTS)) * np.arange(COMPONENTS, 0, -1) + 1).astype(np.float32)
    points[size:, 1] = points[size:, 0]
    state.points[:] = np.roll(points[:size], 77, axis=0)
    state = joint.fit(state, size + 77, 3, TUNED)
    rotation = np.linalg.qr(rng.normal(size=(COMPONENTS, COMPONENTS)))[0].astype(np.float32)
    joint.rotate(state, rotation)
    for point in points[size:]:
        joint.measure(state, rotation @ point, np.empty(2 * joint.WATCHED + 1, np.float32), True)

    reference = points[: joint.REFERENCE, :3].astype(float)
    z = (points[:, :3] - np.median(reference, axis=0)) / reference.std(axis=0)
    z /= np.sqrt(1 + z * z)
    squashed = np.hstack([z, np.abs(z) - joint.MIDDLE])
    terms = [term[term < 6] for term in state.divergences.terms]
    exact = [light.anchored_divergence(squashed[: joint.REFERENCE, t], squashed[-joint.TEST :, t]) for t in terms]
    assert {(0,), (1,), (2,), (0, 1), (1, 2), (3, 4), (4, 5)} <= {tuple(term) for term in terms}
    np.testing.assert_allclose(state.divergences.values, exact, rtol=2e-3, atol=1e-6)
