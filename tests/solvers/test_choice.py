"""Which solver does the work, and what happens when the iterative one cannot."""

import numpy as np
import pytest

import hpc_hmle as hmle
from hpc_hmle.solvers import choice
from hpc_hmle.solvers.iterative import geometry
from hpc_hmle.solvers.iterative import points as point_scheme
from tests import dense
from tests.surveys import survey
from tests.wheel import Wheel

COVARIANCE = hmle.matern(1.0, 0.1, 1.5)
POINTS = survey("scattered", 900)
VALUES = dense.draw(COVARIANCE.parameters, POINTS)


@pytest.fixture
def hopeless(monkeypatch):
    """`auto` takes the iterative solver, whose halos are all far too narrow."""
    monkeypatch.setattr(
        point_scheme, "WIDTHS", (point_scheme.Width(4, 6, 0, 0.3),) * len(point_scheme.WIDTHS)
    )
    monkeypatch.setattr(choice, "FEWEST_ITERATIVE", 0)
    monkeypatch.setattr(choice, "_is_iterative_better", lambda _: True)
    monkeypatch.setattr(geometry, "PILOTED_FROM", np.inf)


@pytest.mark.collective
def test_auto_says_so_and_turns_to_the_direct_solver(team, hopeless):
    with pytest.warns(hmle.HmleWarning, match="turning to the direct solver"):
        found = hmle.loglik(POINTS, VALUES, COVARIANCE, comm=team)
    exact = dense.loglik(COVARIANCE.parameters, POINTS, VALUES)
    assert found.method == "direct" and abs(found.loglik - exact) <= found.loglik_error <= 0.1


def test_a_fit_turns_to_the_direct_solver_too(hopeless):
    with pytest.warns(hmle.HmleWarning, match="turning to the direct solver"):
        found = hmle.fit(POINTS, VALUES, fix={"nu": 1.5, "nugget": 0})
    assert found.method == "direct" and found.converged
    assert found.loglik > dense.loglik(COVARIANCE.parameters, POINTS, VALUES) - 0.1


@pytest.mark.collective
def test_the_iterative_method_fails_with_the_cause(team, hopeless):
    with pytest.raises(hmle.AccuracyError, match=r"widest halos\. Use the direct method"):
        hmle.loglik(POINTS, VALUES, COVARIANCE, comm=team, method="iterative")


def test_auto_takes_the_iterative_solver_for_a_cube_and_the_direct_one_for_few_points():
    points = survey("cube", 10_000)
    assert hmle.loglik(points, np.sin(points.sum(axis=1)), hmle.matern(1.0, 0.1, 0.5)).method == "iterative"
    assert hmle.loglik(POINTS, VALUES, COVARIANCE).method == "direct"


@pytest.mark.parametrize(
    "option", [{"eps": 1e-6}, {"rank": 30}, {"admissibility": "weak"}, {"leaf_size": 100}]
)
def test_the_direct_solvers_options(hopeless, option):
    assert hmle.loglik(POINTS, VALUES, COVARIANCE, **option).method == "direct"
    with pytest.raises(hmle.InputError, match=f"{min(option)} belongs to the direct method"):
        hmle.loglik(POINTS, VALUES, COVARIANCE, method="iterative", **option)


def test_other_refusals():
    with pytest.raises(hmle.InputError, match="method must be one of auto, direct, iterative"):
        hmle.loglik(POINTS, VALUES, COVARIANCE, method="vecchia")
    with pytest.raises(hmle.InputError, match="only the direct method"):
        hmle.factorize(POINTS, COVARIANCE, method="iterative")


def test_a_seed_keeps_its_field_unless_the_iterative_method_is_asked_for(hopeless):
    direct = hmle.simulate(COVARIANCE, POINTS, seed=3, method="direct")
    assert np.allclose(hmle.simulate(COVARIANCE, POINTS, seed=3), direct)


def test_little_memory_leads_to_a_smaller_factor_and_the_same_accuracy(monkeypatch):
    wheel, covariance = Wheel(40, 260, 1.0, 0.1, 0.9, 0, spline=True), hmle.matern(1.0, 0.1, 0.9)
    options = {"trend": "zero", "method": "iterative", "tol": 0.003}
    ample = hmle.loglik(wheel.points, wheel.values, covariance, **options)
    monkeypatch.setattr(geometry.Geometry, "room", 0.8 * ample.factor_bytes / ample.n)
    short = hmle.loglik(wheel.points, wheel.values, covariance, **options)
    assert short.factor_bytes < ample.factor_bytes
    assert abs(short.loglik - wheel.loglik) <= short.loglik_error <= 0.003
