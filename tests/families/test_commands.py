"""From a file of counts to a model, a map and scores."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import rasterio

import hpc_hmle as hmle
from tests.cli.session import run
from tests.families.cases import case_of


def write(case):
    columns = {"x": case.points[:, 0], "y": case.points[:, 1], "z": case.values, "c": case.covariate}
    table = pd.DataFrame(
        columns | {"effort": case.offset} | ({} if case.trials is None else {"n": case.trials})
    )
    table[:110].to_csv("train.csv", index=False)
    table[110:].to_csv("test.csv", index=False)
    table[110:][["x", "y", "c"]].to_csv("bare.csv", index=False)
    return "--coords x,y --value z --offset effort" + " --trials n" * (case.trials is not None)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["binomial", "negbin"])
def test_a_fit_is_stored_predicts_and_is_scored(name):
    case = case_of(name, 150)
    columns, flags = write(case), f"--covariates c --family {name} --fix nu=0.5 length=0.1"
    fitted = run(f"fit train.csv {columns} {flags} -o fit.json --json").json
    with open("fit.json") as file:
        assert json.load(file)["format_version"] == 3 and fitted["family"] == name
    model = hmle.load_model("fit.json")
    assert model.family.name == name and model.parameters == fitted["parameters"]
    assert run("loglik train.csv --model fit.json --json").json["loglik"] == pytest.approx(
        fitted["loglik"], abs=0.02
    )

    prediction = hmle.predict(case.sites[:110], case.values[:110], model, case.sites[110:], threads=1)
    scores = asdict(hmle.score(prediction, case.values[110:]))
    # Targets without trials or an offset are scored with those of the truth.
    for targets in ("bare.csv", "test.csv"):
        assert (
            run(f"predict train.csv --model fit.json --at {targets} -o out.csv --json").json["targets"] == 40
        )
        assert run(f"score out.csv test.csv {columns} --family {name} --json").json == pytest.approx(scores)
    assert pd.read_csv("out.csv")["mean_observed"].to_numpy() == pytest.approx(prediction.mean_observed)
    run("score out.csv test.csv --coords x,y --value z --family poisson").refused("not made with the poisson")
    assert "--family" in run("score out.csv test.csv --coords x,y --value z").stderr

    checked = run("validate train.csv --model fit.json -o left.csv --json").json
    assert checked["n"] == 110 and 0 < checked["log_score"] < 5 and 0 < checked["brier_score"] < 0.3
    assert run("simulate --model fit.json --given train.csv --at test.csv --seed 1 -o draws.csv").status == 0
    draws = hmle.simulate(
        model, case.sites[110:], seed=1, given=(case.sites[:110], case.values[:110]), threads=1
    )
    assert pd.read_csv("draws.csv")["value"].tolist() == draws.tolist()
    run("loglik train.csv --model fit.json --family gamma").refused(f"was fitted with {name}")
    run("plan train.csv --model fit.json").refused("Gaussian readings only")


def test_a_map_from_converted_data_and_given_parameters():
    columns = write(case_of("gamma", 150))
    flags = "--family gamma --variance 0.6 --length 0.1 --nu 1.5"
    run(f"loglik train.csv {columns} {flags}").refused("--set shape=")
    run(f"loglik train.csv {columns} --variance 1 --length 1 --nu 1").refused("only a family")
    assert run(f"convert train.csv train.h5 {columns}").status == 0
    flags += " --set shape=0.6 --json"
    stored = run(f"loglik train.h5 --offset effort {flags}").json
    assert stored["loglik"] == pytest.approx(run(f"loglik train.csv {columns} {flags}").json["loglik"])
    assert run(f"predict train.csv {columns} {flags} --cell 0.2 --crs EPSG:32631 -o map.tif").status == 0
    with rasterio.open("map.tif") as raster:
        bands = dict(zip(raster.descriptions, raster.read(), strict=True))
    assert list(bands)[-2:] == ["mean_observed", "variance_link"]
    assert bands["mean_observed"] == pytest.approx(np.exp(bands["mean"] + bands["variance"] / 2), rel=1e-5)


def test_scores_on_a_share_that_is_held_out():
    columns = write(case_of("poisson", 150))
    flags = "--family poisson --fix variance=1.2 length=0.1 nu=0.5 nugget=0.1"
    found = run(f"score train.csv --holdout 0.3 {columns} {flags} --json").json
    assert found["n"] == 33 and found["fit"]["family"] == "poisson" and 0 < found["log_score"] < 4


def test_a_map_of_probabilities_beside_counts_keeps_its_contrast(monkeypatch):
    from hpc_hmle.cli import plot

    draw_maps, images = plot.draw_maps, []

    def noted(figure, layers):
        draw_maps(figure, layers)
        images.extend(image for axes in figure.axes for image in axes.images)

    monkeypatch.setattr(plot, "draw_maps", noted)
    case = case_of("binomial", 150)
    columns, flags = write(case), "--family binomial --variance 2 --length 0.08 --nu 1.5"
    assert run(f"predict train.csv {columns} {flags} --cell 0.1 -o cells.csv").status == 0
    expected = pd.read_csv("cells.csv")["mean_observed"]
    for chosen, largest in ((columns, 1), ("--coords x,y --value z", 3)):
        images.clear()
        assert run(f"plot map train.csv cells.csv {chosen} -o map.png").status == 0
        assert images[0].get_clim() == pytest.approx((0, largest), abs=0.3)
        assert images[1].get_clim() == pytest.approx((expected.min(), expected.max()), abs=0.05)
