"""`--varying-by` and `--varying`: their fits, their commands and what they refuse."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import hpc_hmle as hmle
from hpc_hmle.covariance.waves import waves_at
from tests import dense
from tests.cli.session import run
from tests.covariance import formulas
from tests.covariance.cases import varying
from tests.surveys import survey

# The column is far from 0 and in large units, as a height is.
HILLS = varying(
    hmle.matern(50, 0.01, 0.5, 0.02), -2e-3, 1e-3, 150, "scattered", lambda p, _: 900 + 2e3 * p[:, 0]
)
PLAIN = {"variance": 1.0, "length": 0.08, "nu": 0.5, "nugget": 0.0}
HELD = {"nu": 0.5, "nugget": 0.0}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, sites, more in (("data", HILLS.sites, {"z": HILLS.values}), ("targets", HILLS.targets, {})):
        columns = dict(zip("xy", sites.points.T, strict=True)) | sites.covariates | more
        pd.DataFrame(columns).to_csv(f"{name}.csv", index=False)
    return tmp_path


def drawn(points, log_variance, log_length):
    field, _ = formulas.varying(PLAIN, points, log_variance, log_length)
    return np.linalg.cholesky(field) @ np.random.default_rng(4).standard_normal(len(points))


@pytest.mark.parametrize("fix", [{"nu": 0.5}, {"nu": 0.5, "length": 0.01, "variance_by_c": -2e-3}])
def test_no_parameter_of_a_fit_by_a_column_can_be_bettered(fix):
    found = hmle.fit(HILLS.sites, HILLS.values, varying_by="c", fix=fix, threads=1)
    free, column = [name for name in found.parameters if name not in fix], HILLS.sites.covariates["c"]

    def loglik(logs):
        own = fix | {name: found.parameters[name] * np.exp(log) for name, log in zip(free, logs, strict=True)}
        slopes = own["variance_by_c"] * column, own["length_by_c"] * column
        field, nuggets = formulas.varying(own, HILLS.sites.points, *slopes)
        return dense.gaussian_loglik(field + np.diag(nuggets), HILLS.readings, np.ones((HILLS.size, 1)))

    start = np.zeros(len(free))
    assert loglik(start) == pytest.approx(found.loglik, abs=found.loglik_error + 1e-7)
    best = optimize.minimize(lambda x: -loglik(x), start, bounds=[(-0.3, 0.3)] * len(free), tol=1e-5)
    assert -best.fun < found.loglik + 0.1 and list(found.coefficients) == ["constant"]


@pytest.mark.collective
def test_smooth_surfaces_follow_the_truth_and_are_stored(team, shared_path):
    points = survey("scattered", 400)
    truth = {"variance": 3 * (points[:, 0] - 0.5), "length": 3 * (points[:, 1] - 0.5)}
    values = drawn(points, *truth.values())
    found = hmle.fit(points, values, varying="variance,length", fix=HELD, threads=1, comm=team)
    found.save(shared_path / "fit.json")
    model = hmle.load_model(shared_path / "fit.json", comm=team)
    logs = {name: np.log(own / found.parameters[name]) for name, own in hmle.surfaces(model, points).items()}
    field, _ = formulas.varying(found.parameters, points, *logs.values())
    exact = dense.gaussian_loglik(field, values, np.ones((400, 1)))
    assert found.converged and found.loglik == pytest.approx(exact, abs=found.loglik_error + 1e-7)
    # The data tell best how much the field changes from one point to the next.
    assert np.corrcoef(logs["variance"] - logs["length"], truth["variance"] - truth["length"])[0, 1] > 0.95


def test_smooth_surfaces_fall_back_to_the_stationary_model():
    points = survey("scattered", 400)
    values = dense.draw(PLAIN, points)
    plain, smooth = (
        hmle.fit(points, values, varying=v, fix=HELD, threads=1) for v in ((), "length,variance")
    )
    assert plain.loglik - 0.1 < smooth.loglik < plain.loglik + 4
    assert 3 <= smooth.smoothing["effective_parameters"] < 6
    assert all(own.max() < 1.6 * own.min() for own in hmle.surfaces(smooth.model, points).values())


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_a_rare_point_of_great_length_is_not_overlooked(method):
    """All other far entries are 0, so no sample of them tells of these."""
    points, column = survey("scattered", 1500), np.zeros(1500)
    column[[5, 900]] = 4.5
    covariance = hmle.varying(hmle.matern(1, 0.002, 0.5), "c", length=1)
    field, _ = formulas.varying(covariance.parameters, points, 0 * column, column)
    values = np.linalg.cholesky(field) @ np.random.default_rng(0).standard_normal(1500)
    sites = hmle.Sites(points, covariates={"c": column}, outside_trend="c")
    found = hmle.loglik(sites, values, covariance, method=method, tol=0.01, threads=1)
    assert abs(found.loglik - dense.gaussian_loglik(field, values, np.ones((1500, 1)))) <= found.loglik_error


def test_the_waves_of_stored_models_keep_their_order():
    x, y = np.pi * np.array([0.3 / 2, 1.0])  # the second coordinate lies beyond the box
    counts = [(1, 0), (2, 0), (0, 1), (1, 1), (2, 1), (3, 0), (3, 1), (4, 0), (0, 2), (1, 2), (4, 1), (2, 2)]
    found = waves_at(((1.0, 0.0), (3.0, 0.9)), np.array([[1.3, 7.0]]))
    assert np.allclose(found[0], [np.cos(j * x) * np.cos(k * y) for j, k in counts])


def test_the_commands_go_from_a_fit_to_its_surfaces(folder):
    fitted = run("fit data.csv --varying-by c --fix nu=0.5 -o fit.json --json").json
    assert list(fitted["coefficients"]) == ["constant"] and fitted["form"] == {"varying_by": "c"}
    assert run("loglik data.csv --model fit.json --json").json["loglik"] == pytest.approx(
        fitted["loglik"], abs=0.1
    )
    assert list(run("loglik data.csv --model fit.json --covariates c --json").json["terms"]) == [
        "constant",
        "c",
    ]
    assert run("predict data.csv --model fit.json --at targets.csv -o out.csv").status == 0
    model = hmle.load_model("fit.json")
    expected = model.predict(HILLS.sites, HILLS.values, HILLS.targets, threads=1)
    assert np.allclose(pd.read_csv("out.csv")["variance"], expected.variance, rtol=0.02)
    assert run("simulate --model fit.json --at targets.csv --seed 1 -o drawn.csv").status == 0
    assert np.allclose(pd.read_csv("drawn.csv")["value"], hmle.simulate(model, HILLS.targets, seed=1))
    run("predict data.csv --model fit.json --grid 3,3 -o out.csv").refused("with --varying-by c=FILE")
    assert "falls to 0.05, for c = 0)" in model.summary()
    lengths = model.parameters["length"] * np.exp(
        model.parameters["length_by_c"] * HILLS.sites.covariates["c"]
    )
    shown = run("plot surfaces data.csv --model fit.json -o surfaces.png --json").json
    assert shown["length"] == pytest.approx([lengths.min(), lengths.max()])

    stored = json.loads((folder / "fit.json").read_text())
    (folder / "fit.json").write_text(
        json.dumps(stored | {"form": {"varying": ["length"], "region": [1, "a"]}})
    )
    run("loglik data.csv --model fit.json").refused("is damaged")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("fit --varying nu", "takes variance, length or both"),
        ("fit --varying length --varying-by c", "--varying is not offered with --varying-by"),
        ("fit --varying length --time c", "--time is not offered with --varying"),
        ("fit --varying length --intervals nu", "--intervals is not offered with --varying"),
        ("fit --varying-by c --transform tukey", "--transform tukey is not offered with --varying-by"),
        ("fit --varying length --family gamma", "--family is not offered with --varying"),
        ("loglik --varying length --variance 1 --length 1 --nu 1", "give --model"),
        ("loglik --varying-by c --variance 1 --length 1 --nu 1 --set variance_by_c=1", "beyond all bounds"),
    ],
)
def test_what_is_not_offered_is_refused_by_name(folder, flags, message):
    run(flags, "--coords", "x,y", "--value", "z", "data.csv").refused(message)


def test_a_surface_that_is_nearly_level_is_drawn_in_nearly_one_colour(tmp_path):
    covariance = hmle.varying(hmle.matern(1, 0.1, 0.5), "c", variance=3, length=0.01)
    sites = hmle.Sites(hmle.perturbed_grid(100), covariates={"c": np.linspace(0, 1, 100)}, outside_trend="c")
    variance, length = hmle.plot_surfaces(covariance, sites, path=tmp_path / "surfaces.png").axes[:2]
    assert variance.images[0].get_clim() == pytest.approx((1, np.exp(3)))
    assert np.ptp(length.images[0].get_clim()) > 0.04
