"""What every solver must do, against dense algebra written apart."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import hpc_hmle as hmle
from hpc_hmle.covariance.kernel import difference
from hpc_hmle.hmatrix.accuracy import Accuracy
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.dense import DenseSolver
from hpc_hmle.solvers.direct.solver import DirectSolver
from hpc_hmle.solvers.interface import Change, Columns, KrigingProblem, System
from hpc_hmle.solvers.iterative.solver import IterativeSolver
from hpc_hmle.solvers.settings import Settings
from tests.surveys import survey
from tests.wheel import matern

pytestmark = pytest.mark.collective
SIZE, REPLICATES = 1100, 2
FIELDS = {
    "rough": ("scattered", (2.0, 0.2, 0.4), 0.0),
    "smooth clusters": ("clusters", (1.0, 0.02, 1.5), 1e-5),
    "noisy tracks": ("tracks", (3.0, 0.1, 0.8), 0.6),
}


class Field:
    def __init__(self, shape, parameters, nugget):
        rng = np.random.default_rng(1)
        self.points, self.parameters, self.nugget = survey(shape, SIZE), parameters, nugget
        self.noise = nugget * rng.uniform(0, 1, SIZE)
        self.covariance = hmle.matern(*parameters, nugget)
        self.distances = cdist(self.points, self.points)
        self.matrix = matern(self.distances, *parameters) + np.diag(nugget + self.noise)
        self.lower, self.inverse = np.linalg.cholesky(self.matrix), np.linalg.inv(self.matrix)
        self.trend, self.unmixing = np.linalg.qr(np.column_stack([np.ones(SIZE), self.points[:, 0]]))
        self.values = 50 + self.lower @ rng.standard_normal((SIZE, REPLICATES))


@pytest.fixture(scope="module", params=FIELDS)
def field(request):
    return Field(*FIELDS[request.param])


@pytest.fixture(params=[DenseSolver, DirectSolver, IterativeSolver], ids=lambda kind: kind.method)
def solver(request, field, team):
    system = System(field.points, field.noise, field.covariance)
    return request.param(system, Settings(Accuracy(), Resources(team)), Workload(REPLICATES))


@pytest.mark.parametrize(("restricted", "profiled"), [(False, False), (True, True)])
def test_the_forms_give_the_likelihood_within_their_error(solver, field, restricted, profiled):
    columns = Columns(3 * field.values, field.trend, restricted, profiled)

    def loglik(logdet, quadratic, information):
        scale, count = columns.scale(quadratic), SIZE * REPLICATES - 2 * restricted
        extra = restricted * np.linalg.slogdet(information)[1]
        return -(count * np.log(scale) + REPLICATES * logdet + extra + quadratic / scale) / 2

    information = field.trend.T @ field.inverse @ field.trend
    beta = np.linalg.solve(information, field.trend.T @ field.inverse @ columns.values.mean(axis=1))
    white = np.linalg.solve(field.lower, columns.values - (field.trend @ beta)[:, None])
    exact = loglik(2 * np.log(field.lower.diagonal()).sum(), np.sum(white**2), information)
    forms = solver.forms(columns)
    found = loglik(forms.logdet, forms.quadratic, forms.triangle.T @ forms.triangle)
    # SciPy's Bessel function has round-off of its own.
    assert abs(found - exact) <= forms.error.total + 1e-5 and forms.error.total <= 0.1
    assert np.linalg.norm(forms.triangle @ (forms.beta - beta)) < 0.01
    assert solver.factorizations >= 1 and solver.bytes > 0


def test_the_roots_are_near_and_have_transposes(solver, field):
    x = np.random.default_rng(2).standard_normal((SIZE, 2))
    for root in (solver.cheap_root(), solver.root()):
        assert root.logdet == pytest.approx(2 * np.log(field.lower.diagonal()).sum(), abs=0.01 * SIZE)
        assert np.linalg.norm(root.whiten(field.lower @ x)) == pytest.approx(np.linalg.norm(x), rel=0.02)
        assert np.sum(root.whiten(field.values) * x) == pytest.approx(
            np.sum(field.values * root.whiten_transposed(x)), rel=1e-6
        )


def test_solves_and_products(solver, field):
    x = np.random.default_rng(2).standard_normal((SIZE, 3))
    solved = np.linalg.solve(field.lower.T, x)
    assert np.linalg.norm(field.lower.T @ solver.solve(field.lower @ x) - x) < 2e-3 * np.linalg.norm(x)
    assert np.linalg.norm(np.linalg.solve(field.lower, solver.multiply(solved)) - x) < 2e-3 * np.linalg.norm(
        x
    )
    assert solver.inverse_diagonal() == pytest.approx(field.inverse.diagonal(), rel=0.02)
    expected = np.finfo(float).eps * field.parameters[0] * field.inverse.trace()
    assert 0.2 * expected < solver.round_off(0.0) < 8 * expected


def test_derivatives(solver, field):
    variance, length, nu = field.parameters
    ends = [(variance, length * (1 + step), nu) for step in (1e-3, -1e-3)]
    changes = [Change(difference(*(hmle.matern(*end) for end in ends), 2e-3), 0.0), Change([], 1.0)]
    matrices = [(matern(field.distances, *ends[0]) - matern(field.distances, *ends[1])) / 2e-3, np.eye(SIZE)]
    x = field.inverse @ (field.values - 50)
    products, traces = solver.derivatives(changes, x, traces=True)
    for product, trace, matrix in zip(products, traces, matrices, strict=True):
        relative = field.inverse @ matrix
        deviation = np.sqrt(2 * np.sum(relative * relative.T))
        assert abs(trace - relative.trace()) < 0.1 * deviation
        assert np.linalg.norm(np.linalg.solve(field.lower, product - matrix @ x)) < 0.01 * deviation


@pytest.mark.parametrize("shared", [True, False])
def test_kriging(solver, field, shared):
    targets = np.vstack([survey("scattered", 150, seed=3) * 1.4 - 0.2, field.points[:20] + 1e-4])
    trend = np.column_stack([np.ones(len(targets)), targets[:, 0]]) @ np.linalg.inv(field.unmixing)
    covariances = matern(cdist(field.points, targets), *field.parameters)
    weights = np.linalg.solve(field.matrix, covariances)
    information = field.trend.T @ field.inverse @ field.trend
    values = field.values.mean(axis=1, keepdims=True) if shared else field.values
    beta = np.linalg.solve(information, field.trend.T @ np.linalg.solve(field.matrix, values))
    unexplained = trend - weights.T @ field.trend
    variance = field.parameters[0] - np.sum(weights * covariances, axis=0)
    variance += (
        np.sum(unexplained.T * np.linalg.solve(information, unexplained.T), axis=0) / REPLICATES**shared
    )
    mean, found = solver.krige(KrigingProblem(field.values, field.trend, targets, trend, shared))
    assert np.all(0.02 * np.sqrt(variance) >= np.abs(mean - weights.T @ field.values - unexplained @ beta).T)
    assert found == pytest.approx(variance, rel=0.02)


def test_draws_have_the_covariance(solver, field):
    x = np.random.default_rng(4).standard_normal((SIZE, 12))
    white = np.linalg.solve(field.lower, solver.draw(x))
    # The whitened draws are a rotation of the normals exactly if the covariance is right.
    assert np.abs(white.T @ white - x.T @ x).max() < 0.1


def test_a_nearby_solver_is_that_of_its_own_covariance(solver, field):
    other = solver.nearby(field.covariance * 2.0, solver.settings.resources)
    forms = other.forms(Columns(field.values, field.trend))
    matrix = 2 * field.matrix - np.diag(field.noise)
    assert forms.logdet == pytest.approx(np.linalg.slogdet(matrix)[1], abs=0.2)


@pytest.mark.parametrize("field", ["noisy tracks"], indirect=True)
def test_a_solver_with_other_noise_is_that_of_its_own_matrix(solver, field):
    x = field.inverse @ (field.values - 50)
    solver.cheap_multiply(x)
    noise = np.exp(np.random.default_rng(5).normal(0, 2, SIZE))
    other, matrix = solver.with_noise(noise), field.matrix + np.diag(noise - field.noise)
    lower, forms = np.linalg.cholesky(matrix), other.forms(Columns(field.values, field.trend))
    assert abs(forms.logdet - 2 * np.log(lower.diagonal()).sum()) <= forms.error.total + 1e-5
    white = np.linalg.solve(lower, matrix @ x)
    error = np.linalg.solve(lower, other.cheap_multiply(x)) - white
    assert np.linalg.norm(error) < 2e-3 * np.linalg.norm(white)


@pytest.mark.parametrize("field", ["noisy tracks"], indirect=True)
def test_cheap_traces_are_the_derivatives_of_the_cheap_root(solver, field):
    variance, length, nu = field.parameters
    ends = [hmle.matern(variance, length * (1 + step), nu, field.nugget) for step in (0.02, -0.02)]
    logdets = [solver.nearby(end, solver.settings.resources).cheap_root().logdet for end in ends]
    x, changes = field.inverse @ (field.values - 50), [Change(difference(*ends, 0.04), 0.0)]
    (product,), (trace,) = solver.cheap_derivatives(changes, x)
    assert trace == pytest.approx((logdets[0] - logdets[1]) / 0.04, rel=0.02)
    upper, lower = (matern(field.distances, variance, end.parameters["length"], nu) for end in ends)
    exact = (upper - lower) @ x / 0.04
    error, size = np.linalg.norm(
        np.linalg.solve(field.lower, np.stack([product - exact, exact])), axis=(1, 2)
    )
    assert error < 0.01 * size


def test_the_cost_is_near_the_factors_size(solver, field):
    cost = solver.cost()
    solver.forms(Columns(field.values, field.trend))
    assert cost.factor_bytes == pytest.approx(solver.bytes, rel=0.5)
    assert cost.peak_bytes(1) > cost.factor_bytes and cost.seconds(1, 1) > 0


@pytest.mark.parametrize("field", ["noisy tracks"], indirect=True)
def test_a_single_likelihood_after_a_slight_change_of_noise(solver, field):
    """As for a family: it rests on what the cheap root has made, and drops what only derivatives need."""
    first = type(solver)(solver.system, solver.settings, Workload(derivatives=False, preconditions=True))
    first.cheap_root()
    noise = field.noise * np.exp(np.random.default_rng(5).normal(0, 0.2, SIZE))
    other, matrix = first.with_noise(noise), field.matrix + np.diag(noise - field.noise)
    x = field.inverse @ (field.values - 50)
    before, forms = other.cheap_multiply(x), other.forms(Columns(field.values[:, :1], field.trend))
    assert abs(forms.logdet - np.linalg.slogdet(matrix)[1]) / 2 <= forms.error.total + 1e-5
    if other.has_checked_products:
        assert np.linalg.norm(before - other.multiply(x)) < 1e-3 * np.linalg.norm(before)
    # Values far larger than the model's make the iterative solver replace its products.
    other.forms(Columns(5 * field.values[:, :1], field.trend))
    assert not other.has_checked_products
