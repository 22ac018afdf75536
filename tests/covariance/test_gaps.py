"""Gneiting's covariance at stations that lack some readings, against dense algebra."""

import numpy as np
import pytest

import hpc_hmle as hmle
from hpc_hmle.api.options import settings_of
from hpc_hmle.parallel.team import Team
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.interface import System
from hpc_hmle.solvers.iterative.gaps import GapFactor, Reflector
from hpc_hmle.solvers.iterative.solver import IterativeSolver
from tests import dense
from tests.covariance import formulas

STATIONS, TIMES = 40, 9
COVARIANCE = hmle.gneiting(3e4, 0.3, 0.8, 10, time_length=1, alpha=0.3, beta=0.9)
STATION, TIME = np.divmod(np.random.default_rng(0).permutation(STATIONS * TIMES), TIMES)
IS_MISSING = {
    "one reading": np.arange(len(TIME)) == 0,
    "nearly half": np.arange(len(TIME)) % 20 < 9,
    "stations that were read once": (STATION < 8) & (STATION != TIME),
    "a time with one reading, and late starts": ((TIME == 4) & (STATION > 0)) | (STATION // 8 > TIME),
}


def system_of(layout):
    """With a known noise for each reading; and its dense matrix."""
    rng, kept = np.random.default_rng(1), ~IS_MISSING[layout]
    points, time = rng.uniform(size=(STATIONS, 2))[STATION[kept]], TIME[kept] ** 1.2
    field, nuggets = formulas.gneiting(COVARIANCE.parameters, points, time)
    noise = rng.uniform(0, 50, len(time))
    return System(np.column_stack([points, time]), noise, COVARIANCE), field + np.diag(nuggets + noise)


@pytest.mark.collective
@pytest.mark.parametrize("layout", IS_MISSING)
def test_the_factor_knows_its_determinant_and_its_trace(team, layout):
    system, matrix = system_of(layout)
    factor = IterativeSolver(system, settings_of({"threads": 1, "comm": team}), Workload()).root()
    assert isinstance(factor, GapFactor)
    root = factor.whiten(np.eye(system.size))
    assert np.allclose(factor.whiten_transposed(np.eye(system.size)), root.T, rtol=0, atol=1e-11)
    assert factor.logdet == pytest.approx(-2 * np.linalg.slogdet(root)[1], abs=1e-4)
    trace = np.sum(root @ matrix * root) - system.size
    assert abs(factor.known_trace - trace) <= factor.added_trace + 1e-4 and factor.added_trace < 0.13


@pytest.mark.parametrize("layout", IS_MISSING)
def test_replicates_are_within_their_error(layout):
    system, matrix = system_of(layout)
    values = np.linalg.cholesky(matrix) @ np.random.default_rng(2).normal(size=(system.size, 3))
    sites = hmle.Sites(system.places[:, :2], time=system.places[:, 2], noise=system.noise)
    found = hmle.loglik(sites, values, COVARIANCE, trend="zero", method="iterative", threads=1)
    exact = sum(dense.gaussian_loglik(matrix, column, np.ones((system.size, 0))) for column in values.T)
    assert abs(found.loglik - exact) <= found.loglik_error <= 0.1


@pytest.mark.parametrize(("allowed", "is_exact"), [(0.5, False), (1e-3, True)])
def test_a_trace_is_probed_unless_the_identity_costs_less(allowed, is_exact):
    rng, count = np.random.default_rng(3), 300
    a, change = rng.normal(size=(2 * count, count)), rng.normal(0, 1e-3, (2 * count, 2 * count))
    middle, v = np.eye(2 * count) + change + change.T, np.linalg.qr(a)[0]
    reflector = Reflector(count, [(slice(0, count), a.T @ a, a[:count])], Team())
    trace, error = reflector.trace(lambda x: a.T @ (middle @ (a @ x)), 1.0, allowed)
    assert abs(trace - np.trace(v.T @ middle @ v)) <= error + 1e-9 and error <= allowed
    assert (error == 0) == is_exact
