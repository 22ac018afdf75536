"""Each study's quick size, against independent answers and what theory expects."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import hpc_hmle
from hpc_hmle.studies import competition, published
from hpc_hmle.studies.study import Setting, matching
from tests import dense


def kaust(data_dir, name, rows):
    table = np.loadtxt(data_dir / f"kaust2021/{name}.csv.gz", delimiter=",", skiprows=1, max_rows=rows)
    return table[:, :2], table[:, 2]


def test_accuracy(quick, data_dir):
    records, page = quick("accuracy", data_dir)
    loose, tight = matching(records, unit="by_eps")
    for key in ("logdet_error", "matrix_error", "inverse_error", "kl_divergence"):
        assert tight[key] < 1e-4 * loose[key], key
    assert tight["compression"] < loose["compression"]
    sizes = [record["factor_bytes"] for record in matching(records, unit="cost")]
    assert sizes == sorted(set(sizes))

    (cube,) = matching(records, unit="cube")
    parameters = {"variance": 1, "length": 0.1, "length_y": 0.5, "length_z": 0.1, "nu": 0.5}
    exact = linalg.eigvalsh(dense.covariance(parameters, np.random.default_rng(0).random((cube["n"], 3))))
    np.testing.assert_allclose(cube["eigenvalues"], exact[::-1][:10], rtol=1e-5)
    assert cube["eigenvalue_error"] <= cube["matrix_error"] * cube["matrix_norm"]
    assert "up to 900 points" in page and "[91.8]" in page and page.count("###") == 5


def test_a_bad_pivot_is_a_result(quick, data_dir, monkeypatch):
    monkeypatch.setattr(published, "BY_RANK", {(1.5, 0.75, 1): (2.7, 2e-7, 72.0)})
    records, page = quick("accuracy", data_dir, max_n=500)
    (failed,) = (record for record in records if "failure" in record)
    assert failed["rank"] == 1 and "pivot" in failed["failure"]
    assert "| 500 | 1.5 | 0.75 | 1 | fails [2.7] |" in page


def test_moisture(quick, data_dir):
    records, page = quick("moisture", data_dir)
    reference = json.loads((data_dir / "reference.json").read_text())["moisture"]
    (found,) = matching(records, unit="by_n", n=2000)
    assert found["loglik"] == pytest.approx(reference["2000"]["maximum"]["loglik"], abs=0.2)
    assert found["loglik_at_paper"] == pytest.approx(reference["2000"]["loglik_at_paper"], abs=0.1)
    loose, tight = matching(records, unit="by_eps")
    assert loose["nu"] == pytest.approx(tight["nu"], abs=0.02)
    assert tight["inverse_error"] < 0.01 * loose["inverse_error"]
    assert "[0.257]" in page
    for n, row in published.MOISTURE_BY_N.items():
        assert row[:3] == tuple(reference[str(n)]["paper"][name] for name in ("variance", "length", "nu"))


def test_monte_carlo(quick, data_dir):
    records, page = quick("monte-carlo", data_dir)
    for name, truth in (("nu", 0.9), ("microergodic", 1 / 0.7**1.8)):
        few, many = (np.array([r[name] for r in matching(records, unit="by_n", n=n)]) for n in (200, 2000))
        assert len(set(many)) == 5 and many.std() < few.std() / 2
        assert abs(many.mean() - truth) < 4 * many.std(ddof=1) / np.sqrt(5)
        assert f"{many.mean():.3f} ±" in page
    loose, tight = ([r["nu"] for r in matching(records, eps=eps)] for eps in (1e-3, 1e-7))
    assert len(loose) == 5 and loose == pytest.approx(tight, abs=0.02)


def test_competition(quick, data_dir):
    records, page = quick("competition", data_dir)
    reference = json.loads((data_dir / "reference.json").read_text())["kaust2021"]
    assert {name: truth.parameters for name, truth in competition.TRUTHS.items()} == {
        name: entry["truth"] for name, entry in reference.items() if "nugget" not in name
    }

    (found,) = matching(records, name="nu0.6_len0.0928")
    points, values = kaust(data_dir, "nu0.6_len0.0928_train", 900)
    targets, truth = kaust(data_dir, "nu0.6_len0.0928_test", 100)
    models = found["truth"], {name: found[name] for name in found["truth"]}
    matrices = [dense.covariance(model, points) for model in models]
    crosses = [dense.field_covariance(model, points, targets) for model in models]
    weights = [linalg.solve(matrix, cross) for matrix, cross in zip(matrices, crosses, strict=True)]

    def squared_errors(under, by):
        terms = weights[by] * (matrices[under] @ weights[by] - 2 * crosses[under])
        return (models[under]["variance"] + terms.sum(axis=0))[:50]

    assert found["mloe"] == pytest.approx(np.mean(squared_errors(0, 1) / squared_errors(0, 0) - 1), rel=0.02)
    assert found["mmom"] == pytest.approx(np.mean(squared_errors(1, 1) / squared_errors(0, 1) - 1), abs=1e-4)
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean((values @ weights[1] - truth) ** 2)), rel=0.01)

    rmse = {record["method"]: record["rmse"] for record in matching(records, name="2a-1")}
    spread = kaust(data_dir, "tukey_train", 1000)[1].std()
    assert max(rmse["gaussian"], rmse["tukey"]) < min(rmse["neighbours"], rmse["forest"], rmse["network"])
    assert max(rmse["neighbours"], rmse["forest"]) < spread / 2 and rmse["network"] < 1.1 * spread
    assert matching(records, name="2b-1", method="gaussian")[0]["nu"] == pytest.approx(1.5, abs=0.4)
    assert "[3,566]" in page


def test_the_competition_takes_a_stored_fit_of_the_right_data(data_dir, tmp_path):
    setting = Setting({"threads": 1, "comm": None}, data_dir, tmp_path)
    (tmp_path / "fits").mkdir()
    right, wrong = "nu0.6_len0.0928", "nu0.6_len0.2475"
    fit = hpc_hmle.fit(*kaust(data_dir, f"{right}_train", 300), fix={"nu": 0.55, "nugget": 0}, threads=1)
    for name in (right, wrong):
        fit.save(tmp_path / f"fits/{name}.json")
    found = competition.test_1(setting, right, 300, 10)
    assert {name: found[name] for name in fit.parameters} == fit.parameters
    assert competition.test_1(setting, right, 250, 10)["nu"] != 0.55, "a fit of other points was taken"
    with pytest.raises(hpc_hmle.InputError, match="is not a fit of the set"):
        competition.test_1(setting, wrong, 300, 10)
    with pytest.raises(hpc_hmle.InputError, match="kaust2021"):
        competition.test_1(replace(setting, data=tmp_path), right, 300, 10)


def test_tapering(quick):
    records, page = quick("tapering")
    for methods in (record["methods"] for record in records):
        assert methods["H-matrix"]["loglik"] == pytest.approx(methods["exact"]["loglik"], abs=0.2)
        assert methods["exact"]["skill"] == pytest.approx(1, abs=0.005)
        assert methods["taper 0.15"]["length"] > methods["taper 0.5"]["length"] > methods["exact"]["length"]
    assert np.median([record["methods"]["taper 0.15"]["skill"] for record in records]) < 0.995
    assert page.count("| 4 of 4 |") == 5
