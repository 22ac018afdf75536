"""Design criteria, MLOE and MMOM against dense kriging."""

import numpy as np
import pytest

import hpc_hmle as hmle
from tests import dense
from tests.inference.cases import FEATURES, PLAIN, case, model_of
from tests.surveys import survey


@pytest.mark.parametrize(
    ("shape", "size", "count", "nu", "nugget", "trend"),
    [
        pytest.param("scattered", 500, 1, 1.5, 0.1, "constant", marks=pytest.mark.collective),
        pytest.param("clusters", 500, 200, 0.5, 0, "linear", marks=pytest.mark.collective),
        ("grid", 500, 400, 2.5, 0, "zero"),
        ("repeats", 500, 300, 1.0, 0.1, "constant"),
        ("scattered", 3, 600, 1.0, 0, "constant"),
    ],
)
def test_design_criteria(team, shape, size, count, nu, nugget, trend):
    points, parameters = survey(shape, size), PLAIN | {"nu": nu, "nugget": nugget}
    targets = survey("repeats" if shape == "repeats" else "scattered", count, 1)
    _, errors = dense.predict(parameters, {"points": points}, np.zeros(size), {"points": targets}, trend)
    signed = np.random.default_rng(0).standard_normal(count)
    for weights, variance in ((None, errors.mean()), (signed, signed @ errors @ signed)):
        found = hmle.design_criteria(
            points, model_of(parameters, trend), targets, weights, comm=team, threads=1
        )
        assert found.mean_variance == pytest.approx(errors.diagonal().mean(), rel=0.02, abs=0)
        assert found.sum_variance == pytest.approx(variance, rel=0.02, abs=0)


def test_design_criteria_of_all_models_combined():
    c = case(*FEATURES)
    found, errors = (
        hmle.design_criteria(hmle.Sites(**c.data), c.model, hmle.Sites(**c.targets)),
        c.kriged()[1],
    )
    assert (found.mean_variance, found.sum_variance) == pytest.approx(
        (errors.trace() / 60, errors.mean()), rel=0.02
    )


@pytest.mark.parametrize("weights", [[1.0], [[1.0, 2.0], [3.0, 4.0]], [1.0, np.nan]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(hmle.InputError, match="weight"):
        hmle.design_criteria([0.0, 1.0], model_of(PLAIN), [0.2, 0.4], weights)


def dense_efficiency(true, other, points, targets, trend):
    x, at = dense.design(points, trend), dense.design(targets, trend)
    parts = [
        (dense.covariance(p, points), dense.field_covariance(p, points, targets), p["variance"])
        for p in (true, other)
    ]

    def weights(matrix, cross, _):
        bordered = np.block([[matrix, x], [x.T, np.zeros((x.shape[1],) * 2)]])
        return np.linalg.solve(bordered, np.vstack([cross, at.T]))[: len(points)]

    def error(w, matrix, cross, variance):
        return variance + np.sum(w * (matrix @ w - 2 * cross), axis=0)

    best, used = weights(*parts[0]), weights(*parts[1])
    actual = error(used, *parts[0])
    return np.mean(actual / error(best, *parts[0]) - 1), np.mean(error(used, *parts[1]) / actual - 1)


@pytest.mark.parametrize(
    ("true", "change", "trend"),
    [
        pytest.param(PLAIN, {"nu": 0.5, "nugget": 0.2}, "constant", marks=pytest.mark.collective),
        (PLAIN, {"length_y": 0.05, "angle": 40.0}, "linear"),
        (PLAIN | {"nu": 2.3, "nugget": 0}, {"nu": 2.25, "length": 0.21}, "zero"),
        (PLAIN | {"nu": 2.3, "nugget": 0}, {"nu": 1.5}, "constant"),
    ],
)
def test_efficiency(team, true, change, trend):
    points, targets, other = survey("scattered", 500), survey("scattered", 70, 1), true | change
    found = hmle.efficiency(points, model_of(true, trend), model_of(other), targets, comm=team, threads=1)
    assert (found.mloe, found.mmom) == pytest.approx(
        dense_efficiency(true, other, points, targets, trend), rel=0.02
    )


def test_a_multiple_of_the_covariance_loses_nothing():
    true = model_of(PLAIN).covariance
    found = hmle.efficiency(survey("tracks", 400), true, true * 3, survey("scattered", 20))
    assert 0 <= found.mloe < 1e-5 and found.mmom == pytest.approx(2, rel=1e-4)


def test_a_target_that_is_known_exactly_is_refused():
    points, true = survey("scattered", 100), hmle.matern(1, 0.1, 1)
    with pytest.raises(hmle.InputError, match="row 1 is known exactly"):
        hmle.efficiency(points, true, true * 2, [[0.5, 0.5], points[7]])
