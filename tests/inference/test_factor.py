"""`factorize` and its algebra against LAPACK."""

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.linalg import cg

import hpc_hmle as hmle
from tests import dense
from tests.inference.cases import FEATURES, PLAIN, case, model_of
from tests.surveys import survey

N = 700
POINTS, IDENTITY = survey("scattered", N), np.eye(N)


@pytest.fixture(scope="module")
def matrix():
    return dense.covariance(PLAIN, POINTS)


@pytest.fixture(scope="module")
def factor(team):
    return hmle.factorize(POINTS, model_of(PLAIN), comm=team, threads=1)


def relative_error(factor, matrix):
    return np.linalg.norm(factor.whiten(factor.whiten(matrix).T) - np.eye(factor.n))


@pytest.mark.collective
def test_the_factor_is_the_cholesky_factor_in_its_order(factor, matrix):
    order = np.ix_(factor.order, factor.order)
    lower, exact = (factor.lower @ IDENTITY)[order], linalg.cholesky(matrix[order], lower=True)
    assert not np.triu(lower, 1).any()
    assert np.linalg.norm(linalg.solve_triangular(exact, lower, lower=True) - IDENTITY) < 0.1
    assert abs(factor.logdet - 2 * np.log(exact.diagonal()).sum()) / 2 <= factor.loglik_error <= 0.1


@pytest.mark.collective
def test_solves_and_operators(factor, matrix):
    b = np.random.default_rng(0).standard_normal((N, 3))
    exact = linalg.solve(matrix, b)
    for found in (factor.solve(b), factor.inverse @ b, factor.inverse.T @ b):
        assert np.linalg.norm(found - exact) < 0.01 * np.linalg.norm(exact)
    assert np.abs(factor.matrix @ b - matrix @ b).max() < 0.01 * PLAIN["nugget"]
    np.testing.assert_allclose(factor.lower @ factor.whiten(b), b, rtol=0, atol=1e-10)
    np.testing.assert_allclose((factor.lower.T @ b).T @ exact, b.T @ (factor.lower @ exact), rtol=1e-9)
    np.testing.assert_allclose(factor.solve(list(b[:, 0])), factor.solve(b)[:, 0], rtol=0, atol=1e-9)


def test_the_inverse_preconditions_scipys_solver(factor, matrix):
    solution, status = cg(matrix, np.ones(N), M=factor.inverse, rtol=1e-10, maxiter=6)
    assert status == 0 and np.allclose(matrix @ solution, 1)


@pytest.mark.collective
def test_ldl(factor, matrix):
    unit, diagonal = factor.ldl()
    full = unit @ IDENTITY
    exact = linalg.cholesky(matrix[np.ix_(factor.order, factor.order)]).diagonal() ** 2
    np.testing.assert_allclose(full.diagonal(), 1, rtol=1e-12)
    np.testing.assert_allclose(diagonal[factor.order], exact, rtol=0.01)
    np.testing.assert_allclose(unit.T @ IDENTITY[:, :9], full[:9].T, rtol=0, atol=1e-10)
    assert relative_error(factor, (full * diagonal) @ full.T) < 1e-8


@pytest.mark.collective
@pytest.mark.parametrize(("shape", "size", "count"), [("grid", 400, 12), ("cube", 5, 5), ("line", 20, 1)])
def test_eigenpairs(team, shape, size, count):
    points = survey(shape, size)
    matrix = dense.covariance(PLAIN, points)
    values, vectors = hmle.factorize(points, model_of(PLAIN), comm=team, threads=1).eigenpairs(count)
    np.testing.assert_allclose(values, linalg.eigvalsh(matrix)[::-1][:count], rtol=1e-4)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(count), rtol=0, atol=1e-10)
    assert np.all(np.linalg.norm(matrix @ vectors - vectors * values, axis=0) < 1e-4 * values)


@pytest.mark.collective
def test_the_blocks_cover_the_lower_triangle_once(team, factor):
    blocks, covered = factor.blocks(), np.zeros((N, N), int)
    for row, rows, column, columns, *_ in blocks.tolist():
        covered[row : row + rows, column : column + columns] += 1
    assert np.array_equal(np.tril(covered), np.tri(N))
    assert blocks["bytes"].sum() == factor.bytes and blocks["owner"].max() < team.size


def test_samples_are_those_of_simulate(factor):
    draws = hmle.simulate(model_of(PLAIN), POINTS, seed=3, replicates=2, threads=1)
    np.testing.assert_allclose(factor.sample(seed=3, replicates=2), draws, rtol=0, atol=1e-9)
    np.testing.assert_allclose(factor.sample(seed=3), draws[:, 0], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"admissibility": "weak"},
        {"admissibility": "range"},
        {"leaf_size": 32},
        {"leaf_size": 1024},
        {"tol": 1e-4},
    ],
    ids=str,
)
def test_every_setting_keeps_the_tolerance(matrix, options):
    factor, tol = hmle.factorize(POINTS, model_of(PLAIN), threads=1, **options), options.get("tol", 0.1)
    assert relative_error(factor, matrix) < tol
    assert abs(factor.logdet - np.linalg.slogdet(matrix)[1]) / 2 <= factor.loglik_error <= tol
    blocks = factor.blocks()
    if options.get("admissibility") == "weak":
        assert len(blocks) == 2 * np.sum(blocks["row"] == blocks["column"]) - 1
    if "leaf_size" in options:
        leaf = blocks["rows"][blocks["row"] == blocks["column"]].max()
        assert leaf == N if options["leaf_size"] > N else 22 <= leaf <= 48


@pytest.mark.parametrize(("name", "loose", "tight"), [("eps", 1e-4, 1e-8), ("rank", 12, 30)])
def test_eps_and_rank_trade_size_for_accuracy(matrix, name, loose, tight):
    rough, fine = (hmle.factorize(POINTS, model_of(PLAIN), threads=1, **{name: v}) for v in (loose, tight))
    assert relative_error(fine, matrix) < 0.1 * relative_error(rough, matrix) and rough.bytes < fine.bytes
    assert abs(rough.logdet - np.linalg.slogdet(matrix)[1]) / 2 <= rough.loglik_error
    assert name != "rank" or rough.blocks()["rank"].max() <= loose


def test_all_models_combined():
    c = case(*FEATURES)
    sites = hmle.Sites(**c.data | {"covariates": np.ones((400, 2))})
    assert relative_error(hmle.factorize(sites, c.model), c.covariance(c.data)) < 0.1


@pytest.mark.parametrize("b", [np.ones(N - 1), np.ones((1, N)), np.ones((N, 1, 1)), np.ones(N) * 1j, "text"])
def test_bad_vectors_are_refused(factor, b):
    with pytest.raises(hmle.InputError):
        factor.solve(b)


@pytest.mark.parametrize("count", [0, N + 1, 2.0])
def test_bad_counts_are_refused(factor, count):
    with pytest.raises(hmle.InputError):
        factor.eigenpairs(count)


@pytest.mark.parametrize(
    "options",
    [{"tol": 0}, {"eps": 1}, {"rank": 0}, {"leaf_size": 1}, {"admissibility": "x"}, {"threads": 2.0}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(hmle.InputError, match=next(iter(options))):
        hmle.factorize(POINTS, model_of(PLAIN), **options)
