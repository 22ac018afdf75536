"""Fits that climb the cheap likelihood, and end at the exact one's maximum."""

import json

import numpy as np
import pytest

import hpc_hmle as hmle
from hpc_hmle.solvers import choice
from hpc_hmle.solvers.iterative import points as point_scheme
from tests.fitting.large_cases import Case
from tests.fitting.maximum import check, fit
from tests.fitting.models import simulated
from tests.fitting.test_checkpoints import old, recorded, stop_after  # noqa: F401
from tests.wheel import Wheel


@pytest.mark.parametrize(
    "name", [pytest.param("plain", marks=pytest.mark.collective), "covariates", "full", "tukey, g fixed"]
)
def test_the_dense_maximum_is_reached(team, name):
    points, values, _, options = simulated(name, 150)
    assert check(points, values, method="iterative", comm=team, **options).method == "iterative"


@pytest.mark.parametrize(("nu", "length"), [(1.0, 0.4), (2.3, 0.15)])
def test_smooth_fields_have_the_exact_standard_errors(nu, length):
    truth = {"variance": 1.0, "length": length, "nu": nu, "nugget": 0.0}
    case = Case.of("smooth", truth, hmle.perturbed_grid(1600), fix={"nugget": 0})
    found = case.fit(method="iterative")
    gain, ratios = case.exact(found)
    assert found.converged and gain < 0.1 and ratios == pytest.approx(1, abs=0.02)


def test_a_poor_cheap_likelihood_does_not_move_the_end(monkeypatch):
    monkeypatch.setattr(point_scheme, "WIDTHS", (point_scheme.Width(2, 3, 0, 0.2), *point_scheme.WIDTHS[1:]))
    wheel = Wheel(20, 60, 1.0, 0.1, 1.0, spline=True)
    found, direct = (fit(wheel.points, wheel.values, method=method) for method in ("iterative", "direct"))
    assert found.converged and found.loglik > direct.loglik - 0.1
    assert 2 <= found.factorizations < len(found.path)
    # The path's cheap values are shown with their correction.
    assert max(step["loglik"] for step in found.path) < found.loglik + 1


@pytest.mark.parametrize("nugget", [0, 0.5])
def test_the_moisture_maximum_and_a_noisy_one(data_dir, nugget):
    table = np.loadtxt(data_dir / "moisture/moist_4000_1.txt", skiprows=1)
    values = table[:, 2] + nugget**0.5 * np.random.default_rng(0).standard_normal(len(table))
    found = fit(table[:, :2], values, trend="zero", method="iterative", fix={} if nugget else {"nugget": 0})
    if nugget:
        best = fit(table[:, :2], values, trend="zero", method="direct", optimizer="scoring").loglik
    else:
        best = json.loads((data_dir / "reference.json").read_text())["moisture"]["4000"]["maximum"]["loglik"]
    assert found.converged and abs(found.loglik - best) < 0.1 and found.factorizations <= 6


def test_a_stopped_fit_goes_on_from_its_cheap_evaluations(tmp_path, monkeypatch):
    points, values, _, _ = simulated("plain", 400)
    whole, trials = fit(points, values, method="iterative"), stop_after(monkeypatch, 5)
    with pytest.raises(hmle.Stopped, match="uncorrected loglik"):
        fit(points, values, method="iterative", checkpoint=tmp_path)
    before = recorded(tmp_path)
    assert before and all(evaluation["trial"]["cheap"] for evaluation in before)
    resumed = fit(points, values, checkpoint=tmp_path)
    assert resumed.method == "iterative" and resumed.loglik == pytest.approx(whole.loglik, abs=1e-6)
    assert len(trials) <= len(whole.path) + 1 and recorded(tmp_path)[: len(before)] == before


def test_a_checkpoint_of_the_direct_solver_keeps_its_evaluations(old, monkeypatch):  # noqa: F811
    path, arguments = old
    monkeypatch.setattr(choice, "FEWEST_ITERATIVE", 0)
    monkeypatch.setattr(choice, "_is_iterative_better", lambda _: True)
    before, trials = recorded(path.parent), stop_after(monkeypatch, None)
    resumed = fit(**arguments)
    assert resumed.method == "direct" and len(trials) == len(resumed.path) - len(before)
