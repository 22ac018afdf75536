"""The iterative solver when no rank holds all the points, against dense algebra written apart."""

import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.distance import cdist

import hpc_hmle as hmle
from hpc_hmle.covariance.kernel import difference
from hpc_hmle.errors import NeedsWholeData
from hpc_hmle.hmatrix.accuracy import Accuracy
from hpc_hmle.hmatrix.nested import shards
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.solvers.choice import with_solver
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.interface import Change, Columns, KrigingProblem, System
from hpc_hmle.solvers.iterative.solver import IterativeSolver
from hpc_hmle.solvers.settings import Settings
from tests import dense
from tests.surveys import SHAPES, survey

pytestmark = pytest.mark.collective
SIZE, TARGETS, LENGTH = 2600, 60, 0.5
STRIP = np.array([6.0, 1.0])  # so long that a rank at one end needs little of the other


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(shards, "SHARD_POINTS", 256)


def uneven(count, team):
    """The first of several ranks has no rows, and each later one has more."""
    weights = np.cumsum(np.arange(team.size) + (team.size == 1))
    return Rows.of_cuts(np.r_[0, weights * count // weights[-1]], team)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_tree_and_the_levels_are_those_of_one_rank(shape, team):
    points, rows = survey(shape, 9000), uneven(9000, team)
    isotropic = np.eye(points.shape[1])
    alone = Partition.of(points, isotropic, Resources())
    shared = Partition.of(points[rows.own], isotropic, Resources(team), rows)
    assert np.array_equal(np.sort(alone.order), np.arange(9000))
    assert np.array_equal(shared.order, alone.order[shared.numbers])
    assert np.array_equal(shared.places, points[shared.order])
    assert np.array_equal(shared.levels.level, alone.levels.level[shared.numbers])
    assert np.array_equal(shared.gather(shared.scatter(points[rows.own])), points[rows.own])


def test_a_rank_holds_little_more_than_its_share(team):
    points, rows = survey("scattered", 200_000), Rows.even(200_000, team)
    partition = Partition.of(points[rows.own], np.eye(2), Resources(team), rows)
    assert len(partition.places) < (1 / team.size + 0.4) * len(points)


@pytest.mark.parametrize(("shape", "nugget"), [("scattered", 0.0), ("scattered", 1.0), ("tracks", 0.3)])
def test_the_solver(shape, nugget, team):
    rng = np.random.default_rng(3)
    points, targets = survey(shape, SIZE) * STRIP, rng.uniform(-0.1, 1.1, (TARGETS, 2)) * STRIP
    noise, distances = nugget * rng.uniform(0, 1, SIZE), cdist(points, points)
    matrix = np.exp(-distances / LENGTH) + np.diag(nugget + noise)
    lower = linalg.cholesky(matrix, lower=True)
    trend, values = np.full((SIZE, 1), SIZE**-0.5), 20 + lower @ rng.standard_normal((SIZE, 1))
    rows, wanted = uneven(SIZE, team), uneven(TARGETS, team).own
    own, covariance = rows.own, hmle.matern(1.0, LENGTH, 0.5, nugget)
    system = System(points[own], noise[own], covariance, rows)
    solver = IterativeSolver(system, Settings(Accuracy(), Resources(team)), Workload(targets=TARGETS))

    forms = solver.forms(Columns(values[own], trend[own], distribution=rows))
    found = -(SIZE * np.log(2 * np.pi) + forms.logdet + forms.quadratic) / 2
    assert abs(found - dense.gaussian_loglik(matrix, values, trend)) <= forms.error.total <= 0.1
    assert solver.setup.choice.averages == (nugget > 0)

    x = linalg.cho_solve((lower, True), values - 20)
    assert np.linalg.norm(lower.T @ (rows.gathered(solver.solve(values[own] - 20)) - x)) < 2e-3 * SIZE**0.5
    changes = [Change(difference(covariance * 2, covariance, 1.0), (nugget + noise)[own])]
    (product,), (trace,) = solver.derivatives(changes, x[own], traces=True)
    assert abs(trace - SIZE) < 0.1 * np.sqrt(2 * SIZE)  # a tenth of the score's own deviation
    assert np.allclose(product, values[own] - 20, atol=5e-3)

    at_targets, cross = np.full((TARGETS, 1), SIZE**-0.5), np.exp(-cdist(points, targets) / LENGTH)
    exact_mean, errors = dense.kriging(matrix, cross, np.eye(TARGETS), values, trend, at_targets)
    mean, variance = solver.krige(
        KrigingProblem(values[own], trend[own], targets[wanted], at_targets[wanted])
    )
    assert variance == pytest.approx(errors.diagonal()[wanted], rel=0.02)
    assert np.all(np.abs(mean - exact_mean[wanted]) <= 0.02 * np.sqrt(variance)[:, None])


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_the_direct_solver_asks_for_whole_data(method, team):
    rows = Rows.even(500, team)
    system = System(survey("scattered", 500)[rows.own], None, hmle.matern(1.0, LENGTH, 0.5), rows)
    try:
        chosen = with_solver(
            system, Settings(Accuracy(), Resources(team), method=method), Workload(), lambda s: s.method
        )
    except NeedsWholeData:
        chosen = None
    assert chosen == ("direct" if team.size == 1 else None)
