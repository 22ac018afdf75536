"""Fits of each rank's own rows, and what they rest on."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import hpc_hmle as hmle
from hpc_hmle.hmatrix.accuracy import Accuracy
from hpc_hmle.inference.fitting import start, terms, vecchia
from hpc_hmle.inference.fitting.problem import Family, Problem
from hpc_hmle.inference.fitting.surrogate import Surrogate
from hpc_hmle.inference.model.readings import Data
from hpc_hmle.inference.model.shares import own_sites as numbered
from hpc_hmle.inference.optimise.search import Trial
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.statistics import quantiles
from hpc_hmle.solvers.settings import Settings
from tests import dense
from tests.distributed.shares import ITERATIVE, own_sites, share
from tests.inference.cases import PLAIN

pytestmark = pytest.mark.collective
FIX = {"nu": 1.5, "nugget": 0.05}


@pytest.fixture(autouse=True)
def few_climbs(monkeypatch):
    """Small data is gathered for its start, so its many climbs would only take time here."""
    monkeypatch.setattr(start, "_random_climbs", lambda _: 0)


def problems(team, columns, values, family):
    """Of the whole data, and of this rank's share."""
    own, standardised = share(len(values), team), family.is_standardised
    sites, rows = numbered(own_sites(columns, own), team)
    whole = Data.of(hmle.Sites(**columns), values, family.trend, False, standardised)
    part = Data.of(sites, values[own], family.trend, False, standardised, shares=rows)
    return Problem(whole, family), Problem(part, family)


@pytest.mark.parametrize("transform", [None, "boxcox"])
def test_a_fit_is_that_of_the_whole_data(team, gatherings, transform):
    points, own, wanted = hmle.perturbed_grid(150), share(150, team), share(5, team, empty=-1)
    values = dense.draw(PLAIN, points)
    values, fix = (np.exp(values / 3), {"nu": 1.5}) if transform else (values, {"nu": 1.5, "nugget": 0})
    found = hmle.fit(points[own], values[own], transform=transform, fix=fix, **ITERATIVE)
    whole = hmle.fit(points, values, transform=transform, fix=fix, method="dense")
    assert found.converged and abs(found.loglik - whole.loglik) < 0.1 and abs(found.bic - whole.bic) < 0.2
    assert found.standard_errors == pytest.approx(whole.standard_errors, rel=0.1)
    assert len(set(team.allgather((*found.parameters.values(), *found.standard_errors.values())))) == 1
    targets = hmle.perturbed_grid(5, seed=1)
    kriged = hmle.predict(points, values, found.model, targets, method="dense")
    np.testing.assert_allclose(found.predict(targets[wanted]).mean, kriged.mean[wanted], atol=0.01)
    assert "practical range" in found.summary() and not gatherings()


@pytest.mark.parametrize("groups", [None, 2])
def test_a_fit_that_gathers_has_all_its_methods(team, gatherings, groups):
    points, own = hmle.perturbed_grid(80), share(80, team)
    values, options = dense.draw(PLAIN, points), {"fix": FIX, "groups": groups and min(groups, team.size)}
    found = hmle.fit(points[own], values[own], distributed=True, **options)
    assert len(gatherings()) == (team.size > 1)
    whole = hmle.fit(points, values, **options)
    assert found.parameters == pytest.approx(whole.parameters, rel=1e-4)
    for ours, theirs in [
        (found.predict(points[own] + 0.01).mean, whole.predict(points + 0.01).mean[own]),
        (found.validate().mean, whole.validate().mean),
        (found.simulate(points[:3] + 0.01, seed=1), whole.simulate(points[:3] + 0.01, seed=1)),
        (found.profile("length", [0.1]), whole.profile("length", [0.1])),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("first", [False, True], ids=["whole first", "distributed first"])
def test_a_checkpoint_goes_on_under_the_other_layout(team, shared_path, first):
    columns = {"points": hmle.perturbed_grid(100), "noise": np.linspace(0, 0.1, 100)}
    values, soil = dense.draw(PLAIN, columns["points"]), np.repeat(["sand", "clay"], [20, 80])

    def fit(distributed, values=values):
        own = share(100, team) if distributed else slice(None)
        sites = own_sites(columns, own, covariates={"soil": soil[own]})
        options = ITERATIVE | {"distributed": distributed}
        return hmle.fit(sites, values[own], fix=FIX, checkpoint=shared_path, **options)

    def evaluations():
        (journal,) = json.loads(team.broadcast((shared_path / "checkpoint.json").read_text()))[
            "journals"
        ].values()
        return journal["evaluations"]

    before, recorded = fit(first), evaluations()
    assert fit(not first).parameters == pytest.approx(before.parameters, rel=1e-9)
    assert recorded and evaluations() == recorded
    with pytest.raises(hmle.InputError, match="other data"):
        fit(True, np.r_[values[:-1], 0])


@pytest.mark.parametrize("transform", ["tukey", "boxcox"])
def test_the_scales_the_ties_and_the_surrogate_do_not_depend_on_the_layout(team, monkeypatch, transform):
    monkeypatch.setattr(terms, "CELL", 256)
    monkeypatch.setattr(vecchia, "FEW_TERMS", 0)
    random = np.random.default_rng(0)
    columns = {
        "points": random.uniform(0, [1, 5], (1100, 2))[random.integers(1100, size=2000)],
        "time": random.integers(7, size=2000) ** 2.0,
        "noise": random.uniform(0, 0.1, 2000),
    }
    values = np.exp(random.standard_normal(2000) / 2).round(2)
    fix = {"nu": 0.5} | ({"h": 0.0} if transform == "tukey" else {})
    family = Family("linear", anisotropy="axes", transform=transform, reml=True, fix=fix)
    whole, part = problems(team, columns, values, family)
    assert vars(part.scales) == vars(whole.scales) | {
        name: pytest.approx(getattr(whole.scales, name), rel=1e-12) for name in ("variance", "noise")
    }
    assert np.array_equal(part.data.frame.origin, whole.data.frame.origin)
    assert part.data.repeat == whole.data.repeat and part.ties == whole.ties
    assert part.ties[0].count == np.unique(values, return_counts=True)[1].max()
    like, outcomes = whole.template * 0.3, []
    for problem, resources in ((whole, Resources()), (whole, Resources(team)), (part, Resources(team))):
        surrogate = Surrogate(problem, Settings(Accuracy(), resources), like, 300)
        outcomes.append(surrogate.outcome(whole.space(), Trial(whole.space().coordinates(like), True)))
    for outcome in outcomes[1:]:
        assert outcome.loglik == pytest.approx(outcomes[0].loglik, abs=0.01)
        np.testing.assert_allclose(outcome.gradient, outcomes[0].gradient, rtol=1e-3, atol=0.01)
        np.testing.assert_allclose(outcome.information, outcomes[0].information, rtol=1e-3, atol=0.01)


@pytest.mark.parametrize("size", [1, 40, 1500])
def test_all_the_terms_make_a_joint_density(team, monkeypatch, size):
    """Each point has one term, and is conditioned on earlier points alone: mostly on the nearest."""
    monkeypatch.setattr(terms, "CELL", 512)
    points, own = np.random.default_rng(1).uniform(size=(size, 2)), share(size, team)
    found = terms.sampled_terms(points[own], Rows.distributed(len(points[own]), team), 2 * size, 1)
    sets, weights = map(team.concatenate, found)
    assert sorted(sets[:, 0]) == list(range(size)) and np.all(weights == 1)
    position = terms._positions(np.arange(size), size)
    assert sorted(position) == list(range(size))
    assert np.all((sets[:, 1:] < 0) | (position[sets[:, 1:]] < position[sets[:, :1]]))
    if size > 1:
        nearest = np.where(position < position[:, None], cdist(points, points), np.inf).argmin(axis=1)
        assert np.mean(nearest[sets[:, 0]] == sets[:, 1]) > 0.9


def test_quantiles_of_distributed_rows(team):
    values = np.r_[np.random.default_rng(2).standard_normal(41) * 10.0 ** np.arange(-20, 21), 0, -0.0, 3, 3]
    own, at = values[share(45, team)], np.linspace(0, 1, 89)
    found = quantiles(own, Rows.distributed(len(own), team), at)
    np.testing.assert_allclose(found, np.quantile(values, at), rtol=1e-13)
