"""Laplace's approximation and its predictions, against the dense ones."""

import numpy as np
import pytest
from scipy import stats

import hpc_hmle as hmle
from hpc_hmle.solvers.iterative.solver import IterativeSolver
from tests import dense
from tests.families.cases import CASES, case_of, model_of
from tests.families.dense_laplace import DenseLaplace, distribution, log_density, mixed
from tests.surveys import survey

SIZE, METHODS = 400, ["dense", "direct", "iterative"]
# One family for each solver runs on several ranks too.
PAIRS = [
    pytest.param(name, method, marks=[pytest.mark.collective] * (j == k))
    for j, name in enumerate(CASES)
    for k, method in enumerate(METHODS)
]


def coefficients(result):
    return np.array(list(result.coefficients.values()))


@pytest.mark.parametrize(("name", "method"), PAIRS)
def test_the_likelihood_is_within_its_error(name, method):
    case = case_of(name, SIZE)
    found = hmle.loglik(case.sites, case.values, case.model, method=method, threads=1)
    assert found.method == method and found.loglik_error <= 0.1
    for exact in (case.maximum[1], case.dense.loglik(coefficients(found))):
        assert abs(found.loglik - exact) <= found.loglik_error + 1e-6


def test_probed_leverages_keep_sparse_presence_within_the_error():
    points, random = survey("scattered", 1100), np.random.default_rng(1)
    parameters = {"variance": 4.0, "length": 0.05, "nu": 0.5}
    matrix = dense.covariance(parameters, points)
    present = distribution("binomial", np.linalg.cholesky(matrix) @ random.standard_normal(1100) - 4).rvs(
        random_state=random
    )
    found = hmle.loglik(points, present, model_of("binomial", parameters), method="iterative", threads=1)
    _, exact = DenseLaplace("binomial", present, matrix, np.ones((1100, 1))).maximum(coefficients(found))
    assert abs(found.loglik - exact) <= found.loglik_error <= 0.1


def test_many_counts_take_one_corrected_factor_and_few_products(monkeypatch):
    points, random = survey("scattered", 1600), np.random.default_rng(1)
    parameters = {"variance": 1.0, "length": 0.1, "nu": 0.5}
    matrix = dense.covariance(parameters, points)
    counts = random.poisson(np.exp(np.linalg.cholesky(matrix) @ random.standard_normal(1600)))
    calls = {"forms": [], "cheap_multiply": []}
    for name, seen in calls.items():
        method = getattr(IterativeSolver, name)
        monkeypatch.setattr(IterativeSolver, name, lambda s, x, f=method, n=seen: n.append(1) or f(s, x))
    found = hmle.loglik(points, counts, model_of("poisson", parameters), threads=1)
    exact = DenseLaplace("poisson", counts, matrix, np.ones((1600, 1))).loglik(coefficients(found))
    assert abs(found.loglik - exact) <= found.loglik_error <= 0.1
    assert len(calls["forms"]) == 1 and len(calls["cheap_multiply"]) <= 14


@pytest.mark.parametrize("method", METHODS)
def test_a_tight_tolerance_covers_the_mode(method):
    case = case_of("poisson", 150)
    found = hmle.loglik(case.sites, case.values, case.model, method=method, tol=1e-4, threads=1)
    assert abs(found.loglik - case.maximum[1]) <= found.loglik_error + 1e-6 and found.loglik_error <= 1e-4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ugliness", ["one huge count", "repeated places", "a vast variance", "no trend"])
def test_ugly_counts(ugliness, method):
    points, counts = survey("scattered", 120), np.random.default_rng(2).poisson(0.5, 120)
    parameters = {"variance": 60.0 if ugliness == "a vast variance" else 1.0, "length": 0.1, "nu": 1.5}
    counts[7] = 10**6 if ugliness == "one huge count" else 1
    points[60:] = points[:60] if ugliness == "repeated places" else points[60:]
    trend = "zero" if ugliness == "no trend" else "constant"
    found = hmle.loglik(
        points, counts, model_of("poisson", parameters), trend=trend, method=method, threads=1
    )
    exact = DenseLaplace("poisson", counts, dense.covariance(parameters, points), dense.design(points, trend))
    assert abs(found.loglik - exact.loglik(coefficients(found))) <= found.loglik_error + 1e-6


def test_a_sum_of_stretched_structures_in_space_and_time():
    case, time = case_of("poisson", 150), np.random.default_rng(3).uniform(0, 9, 150)
    parameters = {
        "variance": 1.0,
        "length": 0.2,
        "length_y": 0.05,
        "angle": 30.0,
        "time_length": 4.0,
        "nu": 0.8,
    }
    parameters |= {"variance_2": 0.3, "length_2": 0.5, "time_length_2": 1.0, "nu_2": 2.5}
    sites, model = hmle.Sites(case.points, time=time), model_of("poisson", parameters)
    found = hmle.loglik(sites, case.values, model, trend="linear", threads=1)
    matrix, design = dense.covariance(parameters, case.points, time=time), dense.design(case.points, "linear")
    _, exact = DenseLaplace("poisson", case.values, matrix, design).maximum(coefficients(found))
    assert abs(found.loglik - exact) <= found.loglik_error + 1e-6


def targets_of(case, count=40):
    random, points = np.random.default_rng(4), survey("scattered", count, seed=5) * 1.6 - 0.3
    covariate, offset = random.standard_normal(count), random.uniform(-1, 1, count)
    trials = random.integers(1, 30, count) if case.name == "binomial" else None
    covariances = dense.field_covariance(case.parameters, case.points, points)
    design = dense.design(points, covariates=covariate)
    mean, variance = case.dense.predict(case.maximum[0], covariances, case.parameters["variance"], design)
    return (
        hmle.Sites(points, covariates={"c": covariate}, trials=trials, offset=offset),
        mean + offset,
        variance,
    )


@pytest.mark.parametrize(("name", "method"), PAIRS)
def test_predictions_on_the_links_scale(name, method):
    case = case_of(name, SIZE)
    targets, mean, variance = targets_of(case)
    found = hmle.predict(case.sites, case.values, case.model, targets, method=method, threads=1)
    assert np.all(np.abs(found.mean - mean) <= 0.02 * np.sqrt(variance))
    assert found.variance == pytest.approx(variance, rel=0.02)
    assert found.variance_link == pytest.approx(found.variance + case.parameters["nugget"])


@pytest.mark.parametrize("name", CASES)
def test_predictions_and_scores_on_the_readings_scale(name):
    case = case_of(name, 150)
    targets, shape = targets_of(case, 12)[0], case.parameters.get("shape")
    found = hmle.predict(case.sites, case.values, case.model, targets, threads=1)

    def expected(of):
        return mixed(
            lambda eta: of(distribution(name, eta, targets.trials, shape)),
            found.mean,
            found.variance_link,
            401,
        )

    assert found.mean_observed == pytest.approx(expected(lambda d: d.mean()), rel=1e-6)
    square = expected(lambda d: d.var() + d.mean() ** 2)
    assert found.variance_observed == pytest.approx(square - found.mean_observed**2, rel=1e-6)
    for end, level in ((found.lower, 0.025), (found.upper, 0.975)):
        below = end if name == "gamma" else end - 1
        assert np.all(expected(lambda d, end=end: d.cdf(end)) >= level - 2e-4)
        assert np.all(expected(lambda d, below=below: d.cdf(below)) <= level + 2e-4)
    assert found.probability_above(0.5) == pytest.approx(expected(lambda d: d.sf(0.5)), abs=2e-4)

    truth = distribution(name, found.mean, targets.trials, shape).rvs(random_state=1)
    scores = hmle.score(found, truth)
    densities = mixed(
        lambda eta: np.exp(log_density(name, truth, eta, targets.trials, shape)),
        found.mean,
        found.variance_link,
    )
    assert scores.log_score == pytest.approx(-np.log(densities).mean(), abs=1e-5)
    assert scores.coverage == np.mean((found.lower <= truth) & (truth <= found.upper))
    if name == "binomial":
        chance, failures = found.mean_observed / targets.trials, targets.trials - truth
        brier = np.sum(truth * (1 - chance) ** 2 + failures * chance**2) / targets.trials.sum()
    else:
        brier = None if name == "gamma" else np.mean((expected(lambda d: d.sf(0)) - (truth > 0)) ** 2)
    assert scores.brier_score == pytest.approx(brier, abs=2e-4)


@pytest.mark.parametrize("name", CASES)
def test_draws_given_data_follow_the_prediction(name):
    case = case_of(name, 150)
    targets, given = targets_of(case, 6)[0], (case.sites, case.values)
    draws = hmle.simulate(case.model, targets, seed=1, replicates=2000, given=given, threads=1)
    found = hmle.predict(*given, case.model, targets, threads=1)
    for level in np.quantile(draws, [0.3, 0.6, 0.9]):
        assert np.mean(draws > level, axis=1) == pytest.approx(found.probability_above(level), abs=0.04)


@pytest.mark.collective
def test_free_draws_have_the_models_moments():
    parameters = {"variance": 0.3, "length": 1.0, "nu": 0.5, "nugget": 0.1}
    model = hmle.Model(**vars(model_of("poisson", parameters)) | {"coefficients": {"constant": 1.0}})
    draws = hmle.simulate(
        model, hmle.Sites([0.0, 0.5], offset=[0.0, 1.0]), seed=2, replicates=20000, threads=1
    )
    means = np.exp(np.array([1.0, 2.0]) + 0.2)
    matrix = np.outer(means, means) * np.expm1(dense.covariance(parameters, [0.0, 0.5])) + np.diag(means)
    assert draws.mean(axis=1) == pytest.approx(means, rel=0.02)
    assert np.cov(draws) == pytest.approx(matrix, rel=0.08)


@pytest.mark.parametrize(("name", "method"), [("poisson", "iterative"), ("binomial", "direct")])
def test_leaving_one_out_is_that_of_the_gaussian_at_the_mode(name, method):
    case = case_of(name, SIZE)
    found = hmle.validate(case.sites, case.values, case.model, method=method, threads=1)
    exact, beta = case.dense, case.maximum[0]
    exact.loglik(beta)
    inverse = exact.solve(np.eye(SIZE))
    solved = inverse @ case.design
    precision = np.diag(inverse - solved @ np.linalg.solve(case.design.T @ solved, solved.T))
    variance = 1 / precision - 1 / exact.w
    mean = case.offset + case.design @ beta + exact.matrix @ exact.a - variance * exact.a
    assert np.all(np.abs(found.mean - mean) <= 0.05 * np.sqrt(variance))
    densities = mixed(
        lambda eta: np.exp(log_density(name, case.values, eta, case.trials)), mean, variance, 401
    )
    assert found.score.log_score == pytest.approx(-np.log(densities).mean(), abs=2e-3)
    assert stats.kstest(found.residual, "norm").pvalue > 0.01


def test_a_fold_is_predicted_from_the_others():
    case = case_of("negbin", 150)
    found = hmle.validate(case.sites, case.values, case.model, folds=2, threads=1)
    held = found.fold == 2
    exact = DenseLaplace(
        "negbin",
        case.values[~held],
        case.dense.matrix[~held][:, ~held],
        case.design[~held],
        1,
        case.offset[~held],
        1.5,
    )
    beta, _ = exact.maximum(case.beta)
    mean, variance = exact.predict(beta, case.dense.matrix[~held][:, held], 0.8, case.design[held])
    assert np.all(np.abs(found.mean[held] - case.offset[held] - mean) <= 0.02 * np.sqrt(variance))
