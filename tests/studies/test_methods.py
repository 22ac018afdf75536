"""The methods that the studies compare with, and their statistics."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from hpc_hmle.studies import exponential, learners
from hpc_hmle.studies.charts import band_depths
from hpc_hmle.studies.markdown import beside, measured
from hpc_hmle.studies.tapering import locations
from tests import dense

MODEL = {"variance": 1.3, "length": 0.12, "nu": 0.5, "nugget": 0.1}


@pytest.mark.parametrize("reach", [0.15, None])
def test_the_rival_solvers_match_dense_algebra(reach):
    targets, points = np.split(locations(300), [20])
    values = dense.draw(MODEL, points)

    def taper(a):
        r = cdist(a, points) / (reach or np.inf)
        return np.where(r < 1, (1 - r) ** 4 * (1 + 4 * r), 0)

    matrix = dense.covariance(MODEL, points) * taper(points)
    solver = exponential.Tapered(points, reach) if reach else exponential.Dense(points)
    expected = dense.gaussian_loglik(matrix, values, dense.design(points, "zero"))
    assert exponential.loglik(solver, values, 1.3, 0.12, 0.1) == pytest.approx(expected, rel=1e-10)
    assert solver.density == pytest.approx(np.mean(matrix != 0))
    mean = dense.field_covariance(MODEL, targets, points) * taper(targets) @ np.linalg.solve(matrix, values)
    np.testing.assert_allclose(exponential.krige(solver, values, targets, 1.3, 0.12, 0.1), mean, atol=1e-10)

    best = exponential.maximise(solver, values, 0.1, 0.1)
    for a, b in itertools.product((0.95, 1.05), repeat=2):
        assert (
            exponential.loglik(solver, values, a * best["variance"], b * best["length"], 0.1) < best["loglik"]
        )


def test_the_tapering_design_is_the_papers():
    points = locations(2000)
    assert np.ptp(points, axis=0) == pytest.approx([2, 2], abs=0.02) and pdist(points).min() >= 0.01


def test_noise_calls_for_more_neighbours():
    random = np.random.default_rng(0)
    points, targets = random.random((2000, 2)), random.random((50, 2))
    ks = []
    for noise in (0, 1):
        values = np.sin(20 * points[:, 0]) + noise * random.standard_normal(2000)
        predicted, chosen = learners.neighbours(points, values, targets, 5)
        ks.append(int(chosen.removeprefix("k = ")))
        nearest = np.argsort(cdist(targets, points), axis=1)[:, : ks[-1]]
        np.testing.assert_allclose(predicted, values[nearest].mean(axis=1))
    assert ks[0] < 9 < ks[1]


def test_the_network_learns_in_the_units_of_the_data():
    points = 1e3 + np.random.default_rng(0).random((220, 2))
    values = 500 + 40 * np.sin(2 * (points[:, 0] - 1e3))
    predicted, chosen = learners.network(points[20:], values[20:], points[:20], ((1, 1), (3, 50)), 300)
    assert chosen.startswith("3 layers") and np.abs(predicted - values[:20]).mean() < 0.3 * values.std()


def test_band_depth_counts_the_pairs_around_a_curve():
    curves = np.random.default_rng(1).integers(0, 6, (7, 5)).astype(float)
    pairs = list(itertools.combinations(curves, 2))
    counted = [np.mean([(np.minimum(a, b) <= c) & (c <= np.maximum(a, b)) for a, b in pairs]) for c in curves]
    np.testing.assert_allclose(band_depths(curves), counted)


def test_a_value_lost_in_its_uncertainty_is_shown_as_a_bound():
    record = {"a": 2e-12, "b": 0.0123, "uncertainties": {"a": 1e-11, "b": 1e-3}}
    assert beside(measured(record, "a"), 2e-13) == "< 1.2e-11 [2e-13]"
    assert beside(measured(record, "b"), None) == "0.0123"
