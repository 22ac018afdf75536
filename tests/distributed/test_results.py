"""Likelihoods and predictions from each rank's own rows, against dense LAPACK or the call on whole data."""

import numpy as np
import pandas as pd
import pytest

import hpc_hmle as hmle
from tests import dense
from tests.distributed.shares import ITERATIVE, own_sites, share
from tests.inference.cases import PLAIN, assert_kriged, case, model_of

pytestmark = pytest.mark.collective
RICH = ("covariates", "sum", "anisotropy", "time", "noise")


@pytest.mark.parametrize("features", [RICH, ("sphere", "noise"), ("tukey",)], ids="-".join)
def test_the_likelihood_needs_no_whole_array(team, gatherings, features):
    made = case(*features, n=300)
    own, rest = share(300, team), {name: column for name, column in made.data.items() if name != "points"}
    found = hmle.loglik(own_sites(made.data, own), made.values[own], made.model, **ITERATIVE)
    true = dense.loglik(
        made.parameters, made.data["points"], made.values, "linear", sphere=made.sphere, **rest
    )
    assert abs(found.loglik - true) <= found.loglik_error + 1e-7
    assert found.n == 300 and not gatherings()
    assert (
        team.allgather((found.loglik, found.coefficients)) == [(found.loglik, found.coefficients)] * team.size
    )


def test_reml_with_replicates_and_rows_that_have_no_value(team, gatherings):
    points = hmle.perturbed_grid(240)
    values = dense.draw(PLAIN, points, replicates=3)
    values[:100] = np.nan  # which are all that one rank has
    own, model = share(240, team), hmle.Model(hmle.matern(**PLAIN), "linear", reml=True)
    with pytest.warns(hmle.HmleWarning, match="dropped 100 of 240"):
        found = hmle.loglik(points[own], values[own], model, **ITERATIVE)
    true = dense.loglik(PLAIN, points[100:], values[100:], "linear", reml=True)
    assert abs(found.loglik - true) <= found.loglik_error + 1e-7
    assert (found.n, found.replicates, gatherings()) == (140, 3, [])


@pytest.mark.parametrize("method", ["iterative", "auto"])
def test_each_rank_gets_its_own_targets(team, gatherings, shared_path, method):
    made = case(*RICH, n=300)
    own, wanted = share(300, team), share(60, team, empty=-1)
    targets = own_sites({name: made.targets[name] for name in ("points", "time", "covariates")}, wanted)
    options = ITERATIVE | {"method": method}
    found = hmle.predict(own_sites(made.data, own), made.values[own], made.model, targets, **options)
    assert found.mean.shape == found.probability_above(1).shape == (len(targets),)
    assert len(gatherings()) == (method == "auto" and team.size > 1)
    mean, variance = team.concatenate(found.mean), team.concatenate(found.variance)
    true_mean, errors = made.kriged()
    assert_kriged(mean, variance, true_mean, errors.diagonal(), 2.5)
    noise = made.parameters["nugget"] + made.data["noise"].mean()
    np.testing.assert_allclose(found.variance_observed - found.variance, noise)
    found.save(shared_path / "all.csv", [1.0])
    stored = pd.read_csv(shared_path / "all.csv")
    np.testing.assert_allclose(stored[["x", "y", "mean"]], np.c_[made.targets["points"], mean])


def test_a_transform_is_undone_at_each_rank(team, gatherings):
    points, targets = hmle.perturbed_grid(150), hmle.perturbed_grid(9, seed=1)
    values, model = np.exp(dense.draw(PLAIN, points)), hmle.Model(hmle.matern(**PLAIN), transform=hmle.Log())
    own, wanted = share(150, team), share(9, team, empty=0)
    found = hmle.predict(points[own], values[own], model, targets[wanted], **ITERATIVE)
    whole = hmle.predict(points, values, model, targets, method="dense")
    for name in ("mean_observed", "lower", "upper"):
        np.testing.assert_allclose(getattr(found, name), getattr(whole, name)[wanted], rtol=0.02)
    assert not gatherings()


@pytest.mark.parametrize("method", ["iterative", "auto"])
@pytest.mark.parametrize("kind", ["text", "codes", "category"])
def test_classes_are_united_over_the_ranks(team, kind, method):
    points, own = hmle.perturbed_grid(120), share(120, team)
    values, codes = dense.draw(PLAIN, points), np.repeat([10, 9, 30, 2], 30)
    soil = {
        "text": np.array([f"soil {code}" for code in codes]),
        "codes": codes,
        "category": pd.Categorical(codes, [30, 2, 7, 10, 9]),
    }[kind]

    def sites(rows):
        return hmle.Sites(points[rows], covariates={"soil": soil[rows]}, factors="soil")

    found = hmle.loglik(sites(own), values[own], model_of(PLAIN), **ITERATIVE | {"method": method})
    whole = hmle.loglik(sites(slice(None)), values, model_of(PLAIN), method="dense")
    assert list(found.coefficients) == list(whole.coefficients)
    assert found.coefficients == pytest.approx(whole.coefficients, abs=0.01)


@pytest.mark.parametrize("what", ["family", "variables", "support"])
def test_what_needs_the_whole_data_gathers_it_and_gives_own_rows(team, gatherings, what):
    points, targets = hmle.perturbed_grid(60), hmle.perturbed_grid(7, seed=1)
    plain, field = hmle.matern(**PLAIN), dense.draw(PLAIN, points, replicates=2)
    values, model, more = {
        "family": (np.rint(np.exp(field[:, 0])), hmle.Model(plain, family=hmle.Poisson()), {}),
        "variables": (field, hmle.multivariate({"a": plain, "b": plain}, {("a", "b"): 0.5}), {}),
        "support": (field[:, 0], plain, {"support": 0.1}),
    }[what]
    own, wanted = share(60, team), share(7, team, empty=-1)
    found = hmle.predict(points[own], values[own], model, targets[wanted], distributed=True, **more)
    whole = hmle.predict(points, values, model, targets, **more)
    assert len(gatherings()) == (team.size > 1)
    pd.testing.assert_frame_equal(found.to_pandas(), whole.to_pandas()[wanted].reset_index(drop=True))
    if what != "variables":
        np.testing.assert_allclose(found.probability_above(1), whole.probability_above(1)[wanted])
