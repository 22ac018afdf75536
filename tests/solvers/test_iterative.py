"""The iterative solver keeps the promises, against dense LAPACK and the exact wheel."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import hpc_hmle as hmle
from hpc_hmle.hmatrix.nested.h2 import Compression
from hpc_hmle.solvers.iterative import geometry, kriging
from hpc_hmle.solvers.iterative import points as point_scheme
from tests import dense
from tests.inference.cases import EACH_MODEL, FEATURES, assert_kriged, case, label
from tests.inference.test_kriging import awkward_targets
from tests.solvers.random_cases import dense_case, prediction_errors
from tests.surveys import survey
from tests.wheel import Wheel, matern

ITERATIVE = {"method": "iterative", "threads": 1}


def check(result, exact, round_off=0.0, tol=0.1):
    assert result.method == "iterative" and result.loglik_error <= tol
    assert abs(result.loglik - exact) <= result.loglik_error + round_off


@pytest.mark.parametrize("seed", range(20))
def test_random_cases(seed):
    c = dense_case(1000 + seed, sizes=(400, 1100))
    check(hmle.loglik(c.points, c.values, c.covariance, trend="zero", **ITERATIVE), c.loglik, c.round_off)
    assert max(prediction_errors(c, **ITERATIVE)) <= 0.02


@pytest.mark.parametrize(
    "features",
    [pytest.param(f, marks=[pytest.mark.collective] * (f == FEATURES)) for f in EACH_MODEL],
    ids=label,
)
def test_every_model(team, features):
    c, reml = case(*features, n=900), "tukey" not in features
    sites, model = hmle.Sites(**c.data), hmle.Model(c.model.covariance, c.trend, reml, c.model.transform)
    exact = dense.loglik(c.parameters, values=c.values, trend=c.trend, reml=reml, sphere=c.sphere, **c.data)
    check(hmle.loglik(sites, c.values, model, comm=team, **ITERATIVE), exact, 1e-8)
    if reml:
        found = hmle.predict(sites, c.values, model, hmle.Sites(**c.targets), comm=team, **ITERATIVE)
        mean, errors = c.kriged()
        assert_kriged(found.mean, found.variance, mean, errors.diagonal(), c.parameters["variance"])


@pytest.mark.collective
@pytest.mark.parametrize(("nu", "length", "nugget"), [(0.33, 0.1, 0), (1.5, 0.06, 0.2)])
def test_a_wheel_large_enough_for_a_pilot(team, nu, length, nugget):
    wheel = Wheel(40, 260, 1.5, length, nu, nugget, spline=True)
    covariance = hmle.matern(1.5, length, nu, nugget)
    check(
        hmle.loglik(wheel.points, wheel.values, covariance, trend="zero", comm=team, **ITERATIVE),
        wheel.loglik,
    )


@pytest.mark.collective
@pytest.mark.parametrize("size", [2, 3, 17, 70, 130])
@pytest.mark.parametrize("nugget", [0, 5])
def test_few_points(team, size, nugget):
    points, covariance = survey("scattered", size), hmle.matern(1.0, 0.3, 1.2, nugget)
    values = dense.draw(covariance.parameters, points)
    found = hmle.loglik(points, values, covariance, comm=team, **ITERATIVE)
    check(found, dense.loglik(covariance.parameters, points, values), 1e-9)


@pytest.mark.parametrize("tol", [1e-3, 5.0])
def test_other_tolerances_and_replicates(tol):
    points, covariance = survey("scattered", 1200), hmle.matern(1.0, 0.1, 1.0, 0.01)
    values = dense.draw(covariance.parameters, points, replicates=30)
    found = hmle.loglik(points, values, covariance, tol=tol, **ITERATIVE)
    check(found, dense.loglik(covariance.parameters, points, values), tol=tol)


@pytest.mark.parametrize(
    ("length", "nu", "nugget"), [(1e-4, 0.5, 0), (100.0, 0.2, 0), (0.3, 1.5, 1e-6), (0.1, 3, 1e3)]
)
def test_parameters_far_from_the_datas(length, nu, nugget):
    points, covariance = survey("scattered", 1200), hmle.matern(1.0, length, nu, nugget)
    values = dense.draw({"variance": 1.0, "length": 0.1, "nu": 0.8, "nugget": 0.0}, points)
    found = hmle.loglik(points, values, covariance, **ITERATIVE)
    check(found, dense.loglik(covariance.parameters, points, values), 1e-9)


@pytest.mark.parametrize(
    ("shape", "nu", "nugget"), [("scattered", 0.5, 0), ("clusters", 1.2, 1e-4), ("tracks", 1.5, 2.0)]
)
def test_targets_in_gaps_far_outside_and_on_the_data(shape, nu, nugget):
    points, parameters = survey(shape, 1500), {"variance": 2.0, "length": 0.1, "nu": nu, "nugget": nugget}
    values, targets = dense.draw(parameters, points), awkward_targets(points)
    found = hmle.predict(points, values, hmle.matern(**parameters), targets, **ITERATIVE)
    mean, errors = dense.predict(parameters, {"points": points}, values, {"points": targets})
    assert_kriged(found.mean, found.variance, mean, errors.diagonal(), 2.0)


@pytest.mark.collective
@pytest.mark.parametrize("doubt", [0, kriging.LOCAL_MISS, 2 * kriging.LOCAL_MISS])
def test_a_map_with_many_cells_to_a_reading_and_some_doubtful_means(team, monkeypatch, doubt):
    points, targets = survey("scattered", 500), hmle.perturbed_grid(4000)
    parameters, asked = {"variance": 2.0, "length": 0.1, "nu": 0.6, "nugget": 0.0}, []
    simple = kriging._Predictor._simple

    def spoilt_at_first(self, places, accuracy):
        means, variances, doubts = simple(self, places, accuracy)
        if not asked and team.rank == 0:
            means[:7] += doubt
            doubts[:7] = doubt
        asked.append(sum(team.allgather(len(places))))
        return means, variances, doubts

    monkeypatch.setattr(kriging._Predictor, "_simple", spoilt_at_first)
    values = dense.draw(parameters, points)
    found = hmle.predict(points, values, hmle.matern(**parameters), targets, comm=team, **ITERATIVE)
    exact = hmle.predict(points, values, hmle.matern(**parameters), targets, comm=team, method="dense")
    assert_kriged(found.mean, found.variance, exact.mean, exact.variance, 2.0)
    assert asked[1:] == ([] if not doubt else [7] if doubt <= kriging.LOCAL_MISS else [4000])


def test_independent_readings_on_a_grid_round_alike():
    """Every diagonal entry of the factor then has the same rounding error, and these add up."""
    points, values = survey("grid", 4000), np.random.default_rng(0).standard_normal(4000)
    found = hmle.loglik(points, values, hmle.matern(0.7, 1e-6, 0.5), trend="zero", **ITERATIVE)
    check(found, -(4000 * math.log(2 * math.pi * 0.7) + values @ values / 0.7) / 2, 1e-9)


def test_strays_beside_a_line_are_in_the_far_field():
    """Both H² matrices would miss them alike, so that their difference would not show it."""
    points = survey("strays", 1100)
    matrix = matern(cdist(points, points), 1.0, 0.1, 1.2)
    lower = np.linalg.cholesky(matrix)
    values = lower @ np.random.default_rng(0).standard_normal(1100)
    found = hmle.loglik(points, values, hmle.matern(1.0, 0.1, 1.2), trend="zero", **ITERATIVE)
    check(found, dense.gaussian_loglik(matrix, values, np.empty((1100, 0))), 1e-4)


def test_narrow_halos_and_loose_products_are_noticed_and_mended(monkeypatch, caplog):
    monkeypatch.setattr(geometry, "SMALL_EXCESS", 0.01)
    monkeypatch.setattr(
        point_scheme, "WIDTHS", (point_scheme.Width(8, 10, 0, 0.5),) * 3 + point_scheme.WIDTHS[3:]
    )
    points, covariance = survey("scattered", 2000), hmle.matern(1.0, 0.1, 1.5, 1e-6)
    values = dense.draw(covariance.parameters, points)
    with caplog.at_level("INFO", "hpc_hmle"):
        found = hmle.loglik(points, values, covariance, **ITERATIVE)
    check(found, dense.loglik(covariance.parameters, points, values), 1e-6)
    assert "wider halos" in caplog.text and "more accurate" in caplog.text and found.factorizations > 2


def test_the_check_has_blocks_and_samples_of_its_own():
    first = Compression(1e-5, 0.5, 6)
    second = first.check(6)
    assert second.accuracy < first.accuracy and second.eta > first.eta and second.seed != first.seed


@pytest.mark.collective
def test_ranks_and_threads_change_only_the_rounding(team):
    points, covariance = survey("clusters", 1500), hmle.matern(1.0, 0.05, 0.8, 0.01)
    values = np.sin(40 * points[:, 0])
    shared = hmle.loglik(points, values, covariance, comm=team, method="iterative", threads=2)
    alone = hmle.loglik(points, values, covariance, comm=type(team)(), **ITERATIVE)
    assert shared.loglik == pytest.approx(alone.loglik, abs=1e-6)
