"""Richer models on real data:  python -m benchmarks.models [PART ...]"""

from __future__ import annotations

import numpy as np

from benchmarks.cases import public
from benchmarks.measure import hmle, main, row, target
from hpc_hmle import fit, predict
from hpc_hmle.covariance.kernel import on_sphere
from hpc_hmle.inference.fitting.intervals import Z95
from hpc_hmle.inference.prediction.scores import Prediction, held_out, score

SCORES = ("rmse", "mae", "crps", "interval_score", "coverage")
HOLD_OUT = "--holdout", 0.1, "--seed", 0


def show(name: str, scores: dict, fit: dict | None = None) -> None:
    row(name, *(f"{key} {scores[key]:.4g}" for key in SCORES if key in scores))
    if fit is not None:
        errors = fit["standard_errors"]
        row(*(f"{key} {value:.4g} +- {errors.get(key, 0):.2g}" for key, value in fit["parameters"].items()))
        spent = f"{fit['seconds']:.0f} s", f"{fit['factorizations']} factorisations"
        row(f"loglik {fit['loglik']:.2f}", f"AIC {fit['aic']:.1f}", *spent, f"converged: {fit['converged']}")


def tukey() -> None:
    """A skewed, heavy-tailed field with a tenth held out, with and without the transform."""
    path = public("kaust2021/tukey_train.csv.gz")
    ours, gaussian = (
        hmle("score", path, *HOLD_OUT, *how) for how in (("--transform", "tukey"), ("--optimizer", "scoring"))
    )
    show("Tukey", ours, ours["fit"])
    show("Gaussian", gaussian, gaussian["fit"])
    for name, truth in {"g": 0.2, "h": 0.2, "nu": 1.0}.items():
        errors = (ours["fit"]["parameters"][name] - truth) / ours["fit"]["standard_errors"][name]
        target(f"{name} within three standard errors of {truth}", f"{errors:+.2f}", abs(errors) <= 3)
    target(
        "a lower RMSE", f"{ours['rmse']:.5f} against {gaussian['rmse']:.5f}", ours["rmse"] < gaussian["rmse"]
    )
    target("coverage 0.94 to 0.96", f"{ours['coverage']:.3f}", 0.94 <= ours["coverage"] <= 0.96)


def tukey_splits() -> None:
    """The same field in ten folds, since a few extreme values decide the RMSE of any one tenth."""
    table = np.loadtxt(public("kaust2021/tukey_train.csv.gz"), delimiter=",", skiprows=1)
    points, values, fold = (
        table[:, :2],
        table[:, 2],
        np.random.default_rng(HOLD_OUT[3]).permutation(len(table)) * 10 // len(table),
    )
    for transform in ("tukey", None):
        # The parameters are those of the first fold's fit.
        model = fit(points[fold > 0], values[fold > 0], transform=transform, optimizer="scoring").model
        scores = [
            score(predict(points[fold != k], values[fold != k], model, points[fold == k]), values[fold == k])
            for k in range(10)
        ]
        pooled = {key: np.mean([getattr(found, key) for found in scores]) for key in SCORES}
        show(
            transform or "Gaussian", pooled | {"rmse": np.sqrt(np.mean([found.rmse**2 for found in scores]))}
        )
        row(*(f"{found.rmse:.5f}" for found in scores))


def jason() -> None:
    """Wind speeds on the sphere and in time, with a tenth held out, beside GPBoost with 30 neighbours."""
    import gpboost

    path = public("jason3.csv.gz")
    ours = hmle(
        "score", path, *HOLD_OUT, "--value", "windspeed", "--coords", "lon,lat", "--time", "time", "--sphere"
    )
    show("ours", ours, ours["fit"])
    target("converges with no start", f"{ours['fit']['factorizations']} factorisations", ours["converged"])

    table = np.genfromtxt(path, delimiter=",", skip_header=1)
    values, is_held = table[:, 0], held_out(len(table), HOLD_OUT[1], HOLD_OUT[3])
    places = np.column_stack([table[:, 3] / 86_400, on_sphere(table[:, 1:3]) / 1000])
    # It cannot estimate nu in space and time, so it gets the closed forms on either side of ours.
    for nu in (0.5, 1.5):
        model = gpboost.GPModel(
            gp_coords=places[~is_held],
            cov_function="matern_space_time",
            cov_fct_shape=nu,
            gp_approx="vecchia",
            num_neighbors=30,
        )
        model.fit(values[~is_held], X=np.ones((np.sum(~is_held), 1)))
        found = model.predict(
            gp_coords_pred=places[is_held], X_pred=np.ones((is_held.sum(), 1)), predict_var=True
        )
        mean, variance = found["mu"], found["var"]
        reach = Z95 * np.sqrt(variance)
        scores = score(Prediction(mean, variance, variance, mean - reach, mean + reach), values[is_held])
        show(f"GPBoost, nu {nu}", vars(scores))


if __name__ == "__main__":
    main(tukey, tukey_splits, jason)
