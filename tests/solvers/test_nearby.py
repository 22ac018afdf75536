"""Skeletons suit only the covariance that they were chosen for, and a search asks about others."""

import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.distance import cdist

import hpc_hmle as hmle
from hpc_hmle.covariance.matern import correlation
from hpc_hmle.hmatrix.accuracy import Accuracy
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.interface import Change, System
from hpc_hmle.solvers.iterative import setup
from hpc_hmle.solvers.iterative.solver import IterativeSolver
from hpc_hmle.solvers.settings import Settings
from tests.surveys import survey

pytestmark = pytest.mark.collective
POINTS, STEP = survey("scattered", 2000), 2e-3


def solver_of(covariance, team, **workload):
    settings = Settings(Accuracy(), Resources(team))
    return IterativeSolver(System(POINTS, None, covariance), settings, Workload(evaluations=10, **workload))


def along_the_ridge(shift, nugget, nu=1.0):
    """A longer field with the same roughness, of which the data tells least."""
    return hmle.matern(np.exp(2 * nu * shift), 0.1 * np.exp(shift), nu, nugget)


def matrix_of(covariance):
    variance, length, nu, nugget = covariance.parameters.values()
    return variance * correlation(nu, cdist(POINTS, POINTS) / length) + nugget * np.eye(len(POINTS))


def test_products_with_derivatives_are_close_where_the_data_tells_little(team):
    here, upper, lower = (along_the_ridge(1 + shift, 1e-5) for shift in (0, STEP, -STEP))
    factor, solver = linalg.cholesky(matrix_of(here), lower=True), solver_of(here, team)
    x = linalg.solve_triangular(factor.T, np.random.default_rng(0).standard_normal((len(POINTS), 1)))
    exact = (matrix_of(upper) - matrix_of(lower)) @ x / (2 * STEP)
    changes = [Change.of(upper, lower, 2 * STEP)] * 5  # more than share one basis
    for products, _ in (solver.derivatives(changes, x, traces=False), solver.cheap_derivatives(changes, x)):
        errors = linalg.solve_triangular(factor, np.hstack(products) - exact, lower=True)
        assert len(products) == 5 and np.linalg.norm(errors, axis=0).max() < 0.1


@pytest.mark.parametrize(("preconditions", "shift"), [(False, 1.0), (True, 3.0)])
def test_the_cheap_root_lasts_along_a_search(team, monkeypatch, preconditions, shift):
    """G is exact if the diagonal of G C G' is 1. Newton's method may go further than other searches."""
    monkeypatch.setattr(setup, "CHEAP_WIDTHS_BELOW", 0)
    first, far = (
        solver_of(along_the_ridge(0, 0.1), team, preconditions=preconditions),
        along_the_ridge(shift, 0.1),
    )
    assert first.cheap_root().pattern.moments is not None
    root = first.nearby(far, first.settings.resources).cheap_root()
    whitened = root.whiten(linalg.cholesky(matrix_of(far), lower=True))
    assert np.sum(whitened**2, axis=1) == pytest.approx(1, abs=2e-3)
