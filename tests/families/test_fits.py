"""Fits of families, against the dense approximation and a published survey."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hpc_hmle as hmle
from tests.families.cases import CASES, Case, case_of
from tests.surveys import survey

STEP = 0.02


def dense_derivatives(case, found, free):
    """The value, gradient and minus the Hessian, over log `free` parameters and the coefficients."""
    x = np.r_[np.log([found.parameters[name] for name in free]), list(found.coefficients.values())]

    def loglik(at):
        exact = case.dense_at(found.parameters | dict(zip(free, np.exp(at), strict=False)))
        exact.a = case.dense.a
        return exact.loglik(at[len(free) :])

    case.dense.loglik(x[len(free) :])
    steps, here = STEP * np.eye(len(x)), loglik(x)
    up, down = (np.array([loglik(x + sign * step) for step in steps]) for sign in (1, -1))
    bends = 2 * here - up - down
    hessian = np.diag(bends)
    for j, k in zip(*np.triu_indices(len(x), 1), strict=True):
        both = 2 * here - loglik(x + steps[j] + steps[k]) - loglik(x - steps[j] - steps[k])
        hessian[j, k] = hessian[k, j] = (both - bends[j] - bends[k]) / 2
    return here, (up - down) / (2 * STEP), hessian / STEP**2


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("poisson", "direct"),
        ("binomial", "dense"),
        pytest.param("negbin", "iterative", marks=pytest.mark.collective),
        ("gamma", "direct"),
    ],
)
def test_a_fit_ends_at_the_maximum_and_knows_its_curvature(name, method):
    case = case_of(name, 150)
    fix = {"nu": case.parameters["nu"], "nugget": case.parameters["nugget"]}
    found = hmle.fit(case.sites, case.values, family=name, fix=fix, method=method, threads=1)
    free = [key for key in found.parameters if key not in fix]
    here, gradient, hessian = dense_derivatives(case, found, free)
    assert found.converged and abs(found.loglik - here) <= found.loglik_error + 1e-6
    assert gradient @ np.linalg.solve(hessian, gradient) / 2 < 0.02
    errors = [found.standard_errors[key] / found.parameters[key] for key in free]
    errors += found.coefficient_errors.values()
    assert errors == pytest.approx(np.sqrt(np.linalg.inv(hessian).diagonal()), rel=0.1)
    assert found.aic == pytest.approx(2 * (len(free) + 2) - 2 * found.loglik)


def test_a_fit_from_parts_of_the_data_finds_a_nugget(monkeypatch):
    monkeypatch.setattr("hpc_hmle.inference.laplace.start.FIRST_PART", 64)
    case = case_of("poisson", 400)
    found = hmle.fit(
        case.sites, case.values, family="poisson", fix={"nu": 0.5}, method="iterative", threads=1
    )
    _, gradient, hessian = dense_derivatives(case, found, ["variance", "length", "nugget"])
    assert found.converged and gradient @ np.linalg.solve(hessian, gradient) / 2 < 0.05


@pytest.mark.collective
def test_a_large_fit_takes_its_curvature_once(monkeypatch):
    """The cheap factor of so few readings is exact, so a tilt puts its maximum a standard error away."""
    from hpc_hmle.inference.laplace import maximum
    from hpc_hmle.inference.laplace.objective import LaplaceObjective

    exact, curvature_at, centres = LaplaceObjective._outcome, maximum.curvature_at, []

    def tilted(self, trial):
        outcome, tilt = exact(self, trial), 3.0 * trial.cheap * np.eye(len(trial.x))[0]
        gradient = outcome.gradient + tilt if trial.derivatives else None
        return replace(outcome, loglik=outcome.loglik + tilt @ trial.x, gradient=gradient)

    def counted(objective, x, evaluate):
        centres.append(x)
        return curvature_at(objective, x, evaluate)

    monkeypatch.setattr(LaplaceObjective, "_outcome", tilted)
    monkeypatch.setattr(maximum, "curvature_at", counted)
    monkeypatch.setattr(maximum, "SMALL", 100)
    case = case_of("poisson", 150)
    fix = {name: case.parameters[name] for name in ("length", "nu", "nugget")}
    found = hmle.fit(case.sites, case.values, family="poisson", fix=fix, method="dense", threads=1)
    _, gradient, hessian = dense_derivatives(case, found, ["variance"])
    assert found.converged and len(centres) == 1 and gradient @ np.linalg.solve(hessian, gradient) / 2 < 0.02
    errors = [found.standard_errors["variance"] / found.parameters["variance"]]
    errors += found.coefficient_errors.values()
    assert errors == pytest.approx(np.sqrt(np.linalg.inv(hessian).diagonal()), rel=0.1)


def test_large_counts_have_standard_errors_from_the_average_information(monkeypatch):
    monkeypatch.setattr("hpc_hmle.inference.laplace.curvature.SMALL", 100)
    monkeypatch.setitem(CASES, "poisson", (*CASES["poisson"][:2], 5.0))
    case = Case("poisson", 300)
    found = hmle.fit(case.sites, case.values, family="poisson", fix={"nu": 0.5}, method="dense", threads=1)
    free = ["variance", "length", "nugget"]
    errors = [found.standard_errors[key] / found.parameters[key] for key in free]
    exact = np.sqrt(np.linalg.inv(dense_derivatives(case, found, free)[2]).diagonal())
    assert len(found.path) < 5 and [*errors, *found.coefficient_errors.values()] == pytest.approx(
        exact, rel=0.2
    )


@pytest.mark.collective
def test_loa_loa_reaches_the_known_maximum(data_dir):
    known = json.loads((data_dir / "reference.json").read_text())["loaloa"]["maximum"]
    villages = hmle.read(data_dir / "loaloa.csv", value="infected", trials="examined")
    found = hmle.fit(
        villages.sites, villages.values, family="binomial", fix={"nu": 0.5, "nugget": 0}, threads=1
    )
    assert found.converged and found.loglik == pytest.approx(known.pop("loglik"), abs=0.01)
    estimates = found.parameters | found.coefficients
    assert {name: estimates[name] for name in known} == pytest.approx(known, rel=0.02)


def test_a_stopped_fit_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    from hpc_hmle.inference.laplace.objective import LaplaceObjective

    case, evaluate, calls = case_of("gamma", 150), LaplaceObjective.evaluate, []
    how = {"family": "gamma", "fix": {"nu": 1.5, "length": 0.1}, "threads": 1, "checkpoint": tmp_path}

    def stopping(self, trial, resources):
        calls.append(trial)
        if not trial.cheap and stops:
            raise hmle.Stopped("stopped")
        return evaluate(self, trial, resources)

    monkeypatch.setattr(LaplaceObjective, "evaluate", stopping)
    stops = True
    with pytest.raises(hmle.Stopped, match=r"best point so far.*shape"):
        hmle.fit(case.sites, case.values, **how)
    assert json.loads((tmp_path / "checkpoint.json").read_text())["format_version"] == 3
    stops, calls[:] = False, []
    found = hmle.fit(case.sites, case.values, **how)
    assert calls and not any(trial.cheap for trial in calls)
    assert found.loglik == pytest.approx(case.dense_at(found.parameters).maximum(case.beta)[1], abs=0.01)
    with pytest.raises(hmle.InputError, match="other data"):
        hmle.fit(case.sites.changed(offset=case.offset + 1), case.values, **how)


def test_a_profile_interval_ends_where_the_likelihood_has_dropped():
    case = case_of("negbin", 150)
    fix = {name: case.parameters[name] for name in ("variance", "length", "nu")}
    found = hmle.fit(
        case.sites, case.values, family="negbin", fix=fix, intervals=["shape"], method="dense", threads=1
    )
    assert "nugget" in found.fixed
    for end in found.intervals["shape"]:
        _, there = case.dense_at(found.parameters | {"shape": end}).maximum(case.beta)
        assert found.loglik - there == pytest.approx(1.92, abs=0.05)


def test_scatter_is_not_taken_for_a_rough_field():
    points, amounts = survey("scattered", 150), np.random.default_rng(3).gamma(0.25, 4, 150)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hmle.HmleWarning)  # there is no field, so its length is unknown
        found = hmle.fit(points, amounts, family="gamma", fix={"nu": 0.5}, threads=1)
    assert found.loglik > stats.gamma.logpdf(amounts, *stats.gamma.fit(amounts, floc=0)).sum() - 0.1


def test_presence_that_a_line_separates_is_not_called_converged():
    points = survey("scattered", 100)
    with pytest.warns(hmle.HmleWarning) as caught:
        found = hmle.fit(points, points[:, 0] > 0.5, family="binomial", fix={"nu": 1.5}, threads=1)
    assert not found.converged and any("separates" in str(warning.message) for warning in caught)
