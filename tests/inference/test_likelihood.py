"""True error <= loglik_error <= tol, against dense LAPACK, the exact wheel and published values."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpc_hmle as hmle
from hpc_hmle.hmatrix import accuracy
from tests import dense
from tests.surveys import SHAPES, survey
from tests.wheel import Wheel

# nu, length, nugget
FIELDS = [(0.2, 0.002, 0), (0.2, 20.0, 0), (0.9, 0.05, 0), (1.5, 0.01, 0), (2.5, 0.002, 0), (2.5, 5.0, 1e-3)]


def check(result, exact, tol=0.1):
    assert abs(result.loglik - exact) <= result.loglik_error <= tol


def dense_case(team, points, covariance, trend="constant", stretch=1.0):
    """Values and their log-likelihood, worked out on one rank."""
    found = None
    if team.rank == 0:
        matrix = dense.covariance(covariance.parameters, points)
        values = stretch * np.linalg.cholesky(matrix) @ np.random.default_rng(5).standard_normal(len(points))
        found = values, dense.gaussian_loglik(matrix, values, dense.design(points, trend))
    return team.broadcast(found)


@pytest.mark.collective
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("nu", "length", "nugget"), FIELDS)
def test_survey_shapes(team, shape, nu, length, nugget):
    points = survey(shape, 700)
    covariance = hmle.matern(1.7, length, nu, nugget or (0.01 if shape == "repeats" else 0))
    values, exact = dense_case(team, points, covariance)
    check(hmle.loglik(points, values, covariance, comm=team), exact)


@pytest.mark.parametrize("shape", ["repeats", "tracks", "clusters", "cube"])
def test_larger_surveys_of_a_smooth_field(team, shape):
    points, covariance = survey(shape, 2500), hmle.matern(1.0, 5.0, 2.5, 1e-3)
    values, exact = dense_case(team, points, covariance)
    check(hmle.loglik(points, values, covariance), exact)


@pytest.mark.collective
@pytest.mark.parametrize("size", [2, 3, 5, 33, 91, 130, 257])
def test_few_points(team, size):
    points, covariance = survey("scattered", size), hmle.matern(1.0, 0.3, 1.2)
    values, exact = dense_case(team, points, covariance)
    check(hmle.loglik(points, values, covariance, comm=team), exact)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("nu", "length", "nugget"),
    [(0.2, 3.0, 0), (0.5, 0.001, 0), (1.5, 0.06, 0), (2.5, 0.015, 0), (2.5, 1.0, 0.1)],
)
def test_the_wheel(team, nu, length, nugget):
    wheel = Wheel(50, 240, 1.5, length, nu, nugget)
    result = hmle.loglik(
        wheel.points, wheel.values, hmle.matern(1.5, length, nu, nugget), trend="zero", comm=team
    )
    check(result, wheel.loglik)
    assert result.loglik == pytest.approx(
        -(12_000 * np.log(2 * np.pi) + result.logdet + result.quadratic_form) / 2
    )


def test_the_wheel_agrees_with_lapack():
    wheel = Wheel(17, 24, 1.5, 0.1, 0.7, 0.01, spline=True)
    parameters = {"variance": 1.5, "length": 0.1, "nu": 0.7, "nugget": 0.01}
    assert wheel.loglik == pytest.approx(
        dense.loglik(parameters, wheel.points, wheel.values, "zero"), abs=1e-8
    )


@pytest.mark.collective
@pytest.mark.parametrize("size", [2000, 4000, 8000, 16000])
def test_the_moisture_files(team, data_dir, size):
    known = json.loads((data_dir / "reference.json").read_text())["moisture"][str(size)]
    table = np.loadtxt(data_dir / f"moisture/moist_{size}_1.txt", skiprows=1)
    result = hmle.loglik(table[:, :2], table[:, 2], hmle.matern(**known["paper"]), trend="zero", comm=team)
    check(result, known["loglik_at_paper"])


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    shape=st.sampled_from(list(SHAPES)),
    size=st.integers(4, 600),
    nu=st.floats(0.05, 10),
    log_length=st.floats(-3, 1),
    log_nugget=st.floats(-5, 1),
    stretch=st.sampled_from([0.01, 1.0, 30.0]),
    tol=st.sampled_from([1e-3, 0.1, 5.0]),
)
def test_any_field_keeps_to_its_bound(team, shape, size, nu, log_length, log_nugget, stretch, tol):
    points, covariance = survey(shape, size), hmle.matern(1.0, 10**log_length, nu, 10**log_nugget)
    values, exact = dense_case(team, points, covariance, stretch=stretch)
    check(hmle.loglik(points, values, covariance, tol=tol), exact, tol)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_units_of_the_values_change_nothing(unit):
    wheel = Wheel(30, 100, 1.0, 0.1, 1.0)
    result = hmle.loglik(wheel.points, unit * wheel.values, hmle.matern(unit**2, 0.1, 1.0), trend="zero")
    check(result, wheel.loglik - 3000 * np.log(unit))


@pytest.mark.collective
@pytest.mark.parametrize("looseness", [0.3, 1e4])
def test_a_factor_that_misses_or_breaks_down_is_made_again(team, monkeypatch, looseness):
    monkeypatch.setattr(accuracy.Accuracy, "block_accuracy", lambda *_: looseness)
    wheel = Wheel(30, 120, 1.0, 0.1, 1.5)
    result = hmle.loglik(wheel.points, wheel.values, hmle.matern(1.0, 0.1, 1.5), trend="zero", comm=team)
    check(result, wheel.loglik)
    assert result.factorizations > 1


@pytest.mark.parametrize("how", [{"eps": 1e-2}, {"eps": 1e-4}, {"eps": 1e-8}, {"rank": 4}, {"rank": 20}])
def test_the_papers_accuracies_state_their_error_too(how):
    wheel = Wheel(30, 120, 1.0, 0.03, 0.5)
    result = hmle.loglik(wheel.points, wheel.values, hmle.matern(1.0, 0.03, 0.5), trend="zero", **how)
    assert abs(result.loglik - wheel.loglik) <= result.loglik_error < 100
    assert result.factorizations == 1


@pytest.mark.collective
@pytest.mark.parametrize("length", [0.05, 50.0])
def test_what_double_precision_cannot_reach_is_refused_with_advice(team, length):
    points = survey("line", 2500)
    with pytest.raises(hmle.AccuracyError, match=r"double precision.*A nugget"):
        hmle.loglik(points, np.sin(9 * points[:, 0]), hmle.matern(1.0, length, 2.5), comm=team)


@pytest.mark.collective
@pytest.mark.parametrize("trend", ["zero", "constant", "linear"])
@pytest.mark.parametrize("reml", [False, True])
def test_replicates_share_a_trend(team, trend, reml):
    points, covariance = survey("scattered", 500), hmle.matern(1.0, 0.2, 0.7, 0.02)
    values = team.broadcast(3 + dense.draw(covariance.parameters, points, replicates=5))
    result = hmle.loglik(points, values, hmle.Model(covariance, trend, reml), comm=team)
    check(result, dense.loglik(covariance.parameters, points, values, trend, reml=reml))
