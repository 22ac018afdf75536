"""`--variables`: its fits, its commands and what it refuses."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import hpc_hmle as hmle
from tests import dense
from tests.cli.session import run
from tests.covariance import formulas
from tests.covariance.cases import variables

PAIR = variables({"a": (2.0, 1.2, 0.05), "b": (300.0, 0.5, 3.0)}, {("a", "b"): 0.6}, 0.1, (0.9, 0.7), 70)
GIVEN = ["--variables", "a,b", "--set", *(f"{k}={v}" for k, v in PAIR.covariance.parameters.items())]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = dict(zip("xyab", np.column_stack([PAIR.sites, PAIR.values]).T, strict=True))
    pd.DataFrame(columns).to_csv("data.csv", index=False)
    return tmp_path


def test_the_northwest_forecast_errors_reach_their_known_maximum(data_dir):
    known = json.loads((data_dir / "reference.json").read_text())["northwest"]["maximum"]
    flags = "fit --variables pressure,temperature --sphere --trend zero --json"
    found = run(flags, data_dir / "northwest.csv").json
    assert found["converged"] and found["loglik"] == pytest.approx(known.pop("loglik"), abs=0.1)
    for name, value in known.items():
        assert abs(found["parameters"][name] - value) < 0.5 * found["standard_errors"][name]


@pytest.mark.collective
def test_no_parameter_of_a_fit_can_be_bettered(team):
    fix = {"nu_a": 1.2, "nugget_b": 3.0}
    found = hmle.fit(PAIR.sites, PAIR.values, variables="a,b", fix=fix, threads=1, comm=team)
    rows, variable = np.nonzero(PAIR.is_read)
    free = [name for name in found.parameters if name not in fix]

    def loglik(logs):
        moved = {name: found.parameters[name] * np.exp(log) for name, log in zip(free, logs, strict=True)}
        field, nuggets = formulas.several(moved | fix, "ab", PAIR.sites[rows], variable)
        return dense.gaussian_loglik(field + np.diag(nuggets), PAIR.readings, np.eye(2)[variable])

    start = np.zeros(len(free))
    assert loglik(start) == pytest.approx(found.loglik, abs=found.loglik_error + 1e-7)
    best = optimize.minimize(lambda x: -loglik(x), start, bounds=[(-0.05, 0.05)] * len(free), tol=1e-5)
    assert -best.fun < found.loglik + 0.1
    assert list(found.coefficients) == ["constant_a", "constant_b"] and found.parameters["nugget_b"] == 3


def test_every_point_of_the_search_is_valid():
    from hpc_hmle.covariance.forms import Form
    from hpc_hmle.inference.fitting.problem import Family, Problem
    from hpc_hmle.inference.model.readings import Data

    rng, form = np.random.default_rng(0), Form(tuple("abcde"))
    points = rng.uniform(size=(16, 2))
    data = Data.of(points, rng.normal(size=(16, 5)), "constant", False, False, form=form)
    space = Problem(data, Family(form=form)).space()
    for _ in range(10):
        x = space.box.clip(rng.normal(0, 1.5, len(space.names)))
        covariance = space.covariance(x)
        field, _ = formulas.several(covariance.parameters, "abcde", data.sites.points, data.sites.variable)
        assert np.linalg.eigvalsh(field / np.sqrt(np.outer(*[field.diagonal()] * 2)))[0] > -1e-12
        assert np.allclose(space.coordinates(covariance), x, atol=1e-6)


def test_the_commands_go_from_a_fit_to_its_scores(folder):
    flags = "fit data.csv --variables a,b --trend linear --fix nu_a=1.2 nu_b=0.5 --checkpoint saved --json"
    fitted = run(flags, "-o", "fit.json").json
    assert run(flags).json["parameters"] == fitted["parameters"]
    assert json.loads((folder / "fit.json").read_text())["format_version"] == 3
    again = run("loglik data.csv --model fit.json --json").json
    assert again["loglik"] == pytest.approx(fitted["loglik"], abs=0.1) and again["n"] == PAIR.size
    assert "correlation_a_b" in run("loglik data.csv --model fit.json").stdout

    assert run("predict data.csv --model fit.json --at data.csv -o out.csv --json").json["n"] == PAIR.size
    out, model = pd.read_csv("out.csv"), hmle.load_model("fit.json")
    survey = hmle.read("data.csv", variables="a,b")
    expected = model.predict(survey.sites, survey.values, survey.sites, threads=1)
    assert list(out) == list(expected.to_pandas()) and np.allclose(out["upper_b"], expected.of("b").upper)
    scores = run("score out.csv data.csv --json").json["variables"]
    assert scores["b"]["rmse"] == pytest.approx(np.sqrt(np.nanmean((out["mean_b"] - PAIR.values[:, 1]) ** 2)))
    assert run("score out.csv data.csv --value b --json").json == scores["b"]

    checked = run("validate data.csv --model fit.json --folds 3 -o checked.csv --json").json
    table = pd.read_csv("checked.csv")
    errors = table["observed_b"] - table["mean_b"]
    assert checked["variables"]["b"]["rmse"] == pytest.approx(np.sqrt(np.nanmean(errors**2)))

    assert (
        run(
            "simulate --model fit.json --at data.csv --coords x,y --seed 1 --replicates 300 -o drawn.csv"
        ).status
        == 0
    )
    drawn, beta = pd.read_csv("drawn.csv").filter(like="value_b"), model.coefficients
    mean = beta["constant_b"] + PAIR.sites @ [beta["x_b"], beta["y_b"]]
    assert np.all(np.abs(drawn.mean(axis=1) - mean) < 5 * drawn.std(axis=1) / np.sqrt(300))


def test_each_variable_is_drawn_in_its_own_range_of_colours(tmp_path):
    found = hmle.predict(PAIR.sites, PAIR.values, PAIR.covariance, PAIR.targets, threads=1)
    panels = hmle.plot_map(found, path=tmp_path / "map.png").axes
    for name, mean, spread in zip("ab", panels[0:4:2], panels[1:4:2], strict=True):
        own = found.of(name)
        assert mean.images[0].get_clim() == pytest.approx((own.mean.min(), own.mean.max()))
        assert spread.images[0].get_clim()[1] == pytest.approx(np.sqrt(own.variance.max()))


def test_columns_of_values_are_taken_by_name():
    named = pd.DataFrame({"b": PAIR.values[:, 1], "other": 0.0, "a": PAIR.values[:, 0]})
    found, plain = (hmle.loglik(PAIR.sites, v, PAIR.covariance, threads=1) for v in (named, PAIR.values))
    assert found.loglik == plain.loglik


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit --variables a", "takes 2 to 5 names"),
        ("fit --variables a,a", "named twice"),
        ("fit --variables a,b --value a", "either --value or --variables"),
        ("fit --variables a,b --structures 2", "--structures is not offered with --variables"),
        ("fit --variables a,b --transform log", "--transform log is not offered with --variables"),
        ("fit --variables a,b --fix correlation_a_b=1.2", "must be between -1 and 1"),
        ("fit --variables a,b --fix correlation_a_b=0.9 nu_a=0.5 nu_b=1.5", "can be 0.866 at most"),
        ("fit --variables a,b --fix nugget=0", "no parameter 'nugget'"),
        ("loglik --variables a,b --length 1", "needs a value for variance_a"),
        ("loglik GIVEN --nugget 1", "nugget does not belong"),
        ("predict GIVEN --grid 3,3 -o out.csv --support 0.1", "--support is not offered with --variables"),
        (
            "predict GIVEN --grid 3,3 -o out.csv --thresholds 1",
            "--thresholds is not offered with --variables",
        ),
        ("diagnose GIVEN", "not offered with --variables"),
    ],
)
def test_what_is_not_offered_is_refused_by_name(folder, command, message):
    name, *words = command.split()
    run(name, "data.csv", *(w for word in words for w in (GIVEN if word == "GIVEN" else [word]))).refused(
        message
    )


def test_lists_in_the_place_of_dictionaries_are_explained():
    parts = dict.fromkeys("ab", hmle.matern(1, 0.1, 0.5))
    for arguments in ((parts, [0.5]), (list(parts.values()), {("a", "b"): 0.5})):
        with pytest.raises(hmle.InputError, match="give the covariances as"):
            hmle.multivariate(*arguments)


def test_correlations_that_are_valid_only_in_pairs_are_refused():
    parts = dict.fromkeys("abc", hmle.matern(1, 0.1, 0.5))
    covariance = hmle.multivariate(parts, {("a", "b"): 0.8, ("a", "c"): 0.8, ("c", "b"): -0.8})
    with pytest.raises(hmle.InputError, match="not valid together"):
        hmle.simulate(covariance, PAIR.sites, seed=0)
