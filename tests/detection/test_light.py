"""The parts of LIGHT, each against its definition."""

import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree

from shiftlight import Detector
from shiftlight._detection.light import page_hinkley, paper
from shiftlight._detection.light.divergence import ALONE, divergences, push, recent_points, refill
from shiftlight._detection.light.projection import sampled_pca
from shiftlight._detection.light.tree import dependence, spanning_tree
from shiftlight._parameters import Parameters
from tests.oracles import light

TERMS = np.array([[0, ALONE], [2, ALONE], [0, 1], [1, 2]])


def pushed(reference, points, span):
    state = divergences(reference, TERMS, span)
    for point in points:
        push(state, np.append(point, 1).astype(np.float32))
    return state


def coordinates_of(term):
    return [coordinate for coordinate in term if coordinate != ALONE]


@pytest.mark.parametrize("ties", [False, True])
def test_the_closed_form_is_the_integral_of_the_squared_cdf_gap(ties):
    rng = np.random.default_rng(0)
    p, q = rng.normal(size=(40, 3)), rng.normal(0.5, 1.5, size=(30, 3))
    p, q = (p.round(), q.round()) if ties else (p, q)
    upper = np.array([7.0, 8.0, 9.0])
    expected = [light.cdf_divergence(p[:, c], q[:, c], upper[c]) for c in map(coordinates_of, TERMS)]
    np.testing.assert_allclose(pushed(upper - p, upper - q, 30).values, expected, rtol=1e-3)


@pytest.mark.parametrize("span", [7, 33])
def test_the_test_window_matches_the_integral_after_a_long_run(span):
    rng = np.random.default_rng(1)
    reference, points = rng.normal(size=(50, 3)), rng.normal(0.3, 1, size=(100_003, 3))
    expected = [light.anchored_divergence(reference[:, c], points[-span:, c]) for c in map(coordinates_of, TERMS)]
    state = pushed(reference, points, span)
    np.testing.assert_allclose(state.values, expected, rtol=2e-3)
    refill(state, recent_points(state))
    np.testing.assert_allclose(state.values, expected, rtol=1e-4)


def test_in_one_dimension_the_anchor_changes_nothing():
    rng = np.random.default_rng(2)
    p, q = rng.normal(size=(40, 3)), rng.normal(1, 1, size=(40, 3))
    np.testing.assert_allclose(pushed(p, q, 40).values[:2], pushed(9 - p, 9 - q, 40).values[:2], rtol=1e-4)


def test_the_incremental_score_is_the_papers_formula_after_a_long_run():
    rng = np.random.default_rng(3)
    rows = rng.normal(size=(5_040, 4)) @ rng.normal(size=(4, 12)) * 100 + 7
    reference, test = rows[:40], rows[-40:]
    model = paper.fit(reference.copy(), Parameters(window=40, variance_share=0.99))
    paper.scan(model, page_hinkley.page_hinkley(), rows[40:], 0, 1.0, np.inf)

    unit = 1 / np.linalg.norm(model.basis[0])
    low, high = model.bounds * unit
    p, q = (((part - model.centre) @ model.basis.T * unit).clip(low, high) for part in (reference, test))
    edges = [term for term in model.divergences.terms.tolist() if term[1] < len(low)]
    delta = 2 * np.linalg.norm(np.abs(reference - model.centre).max(axis=0))
    expected = delta * sum(light.cdf_divergence(p[:, e], q[:, e], high[e]) for e in edges) - sum(
        (np.sum(np.equal(edges, c)) - 1) * light.cdf_divergence(p[:, [c]], q[:, [c]], high[[c]])
        for c in range(len(low))
    )
    assert len(edges) == len(low) - 1 >= 2
    assert model.weights @ model.divergences.values * unit == pytest.approx(expected, rel=1e-2)


def test_the_sketch_converges_on_the_integral():
    rng = np.random.default_rng(4)
    a = rng.normal(size=60)
    points = np.column_stack([a, a**2 + 0.1 * rng.normal(size=60), rng.normal(size=60).round()])
    expected = [[light.quadratic_dependence(x, y) for y in points.T] for x in points.T]
    np.testing.assert_allclose(dependence(points, 20_000, 3), expected, rtol=0.1)


def test_the_default_sketch_joins_the_dependent_pairs():
    rng = np.random.default_rng(5)
    points = rng.normal(size=(500, 6))
    points[:, 3], points[:, 5] = np.abs(points[:, 0]), np.sin(2 * points[:, 1])
    edges = {tuple(sorted(edge)) for edge in spanning_tree(dependence(points, 50, 3)).tolist()}
    assert {(0, 3), (1, 5)} <= edges


@pytest.mark.parametrize("nodes", [1, 2, 9])
def test_the_tree_has_the_greatest_weight(nodes):
    weights = np.random.default_rng(nodes).random((nodes, nodes))
    weights += weights.T
    edges = spanning_tree(weights)
    assert len(edges) == nodes - 1
    assert weights[*edges.T].sum() == pytest.approx(-minimum_spanning_tree(-weights).sum())


def test_sampled_pca_keeps_the_asked_share_with_an_orthonormal_basis():
    rng = np.random.default_rng(6)
    left, right = (np.linalg.qr(rng.normal(size=(size, 4)))[0] for size in (80, 300))
    rows = left * np.sqrt([60, 25, 10, 5]) @ right.T
    np.testing.assert_allclose(np.abs(sampled_pca(rows, 300, 0.9) @ right), np.eye(3, 4), atol=1e-6)
    basis = sampled_pca(rows, 20, 1.0)
    np.testing.assert_allclose(rows @ basis.T @ basis, rows, atol=1e-9)


def test_page_hinkley_matches_its_definition_also_on_negative_scores():
    scores = np.random.default_rng(8).normal(0.2, 1, 500)
    test = page_hinkley.page_hinkley()
    ratios = [page_hinkley.observe(test, score, 30.0) for score in scores]
    np.testing.assert_allclose(ratios, light.page_hinkley(scores, 30.0), atol=1e-9)


@pytest.mark.parametrize("subsample", [1.0, 0.5])
def test_the_published_method_alarms_restarts_and_alarms_again(subsample):
    rows = np.random.default_rng(9).normal(size=(3000, 10))
    rows[1000:2000, :3] += 4
    events = Detector(200, method="paper", subsample=subsample).update_many(rows)
    assert [event.type for event in events] == ["change", "settled"] * 2
    for change, start in zip(events[::2], (1000, 2000), strict=True):
        assert start <= change.sample_index < start + 400
        assert change.dimensions[0].index < 3
    assert [event.outcome for event in events[1::2]] == ["new_normal"] * 2


@pytest.mark.parametrize("seed", range(12))
def test_the_published_method_raises_no_alarm_once_its_columns_are_gone(seed):
    rows = np.random.default_rng(seed).normal(size=(3000, 1))
    rows[32:] = np.nan
    events = Detector(16, method="paper", subsample=0.05).update_many(rows)
    assert all(event.dimensions for event in events if event.type == "change")


def test_subsampling_shrinks_both_windows():
    reference = np.random.default_rng(10).normal(size=(1000, 5))
    state = paper.fit(reference, Parameters(window=1000, subsample=0.1)).divergences
    assert state.reference.shape[1] == state.recent.shape[1] == pytest.approx(100, abs=2)
