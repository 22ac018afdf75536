"""Fits and predictions on the public data:  python -m benchmarks.fits [PART ...]"""

from __future__ import annotations

from benchmarks.cases import kaust, moisture, public, reference, scratch
from benchmarks.measure import hmle, main, row, target


def moisture_fit() -> None:
    """128,000 soil-moisture readings on 2 ranks, with no start and no nugget, by both optimisers."""
    best, runs = reference()["moisture"]["128000"]["maximum"]["loglik"], {}
    for optimizer, most in (("brent", 30), ("scoring", 8)):
        how = "--trend", "zero", "--fix", "nugget=0", "--optimizer", optimizer
        run = runs[optimizer] = hmle("fit", moisture().path, *how, ranks=2)
        row(
            optimizer,
            f"{run['seconds']:.1f} s",
            f"{run['loglik']:.3f} +- {run['loglik_error']:.3f}",
            run["parameters"],
        )
        gap, count = best - run["loglik"], run["factorizations"]
        target(
            f"within 0.2 in at most {most} factorisations",
            f"{gap:.3f} in {count}",
            abs(gap) <= 0.2 and count <= most,
        )
    share = runs["scoring"]["seconds"] / runs["brent"]["seconds"]
    target("scoring in half of Brent's time", f"{share:.2f}", share <= 0.5)
    size = runs["brent"]["factor_bytes"] / 128e6
    target("at most 7 kB a point", f"{size:.1f} kB", size <= 7)


def kaust_truth() -> None:
    """The ten KAUST training sets at their true parameters."""
    agreed = 0
    for name in reference()["kaust2021"]:
        case = kaust(name)
        run = hmle("loglik", *case.arguments)
        gap = run["loglik"] - case.loglik
        row(
            name,
            f"{run['seconds']:.1f} s",
            f"{gap:+.3f}",
            f"bound {run['loglik_error']:.3f}",
            run["factorizations"],
        )
        # The reference is itself good to about 0.1, and says that it is worse on the smoothest field.
        agreed += abs(gap) <= run["loglik_error"] + 0.1
    target("agree with the reference within the bound and its own 0.1", f"{agreed} of 10", agreed == 10)


def kaust_fits() -> None:
    """The ten KAUST sets with all four parameters free, then scored on their test files."""
    met = 0
    row("set", "seconds", "factorisations", "gain on the truth", "nu", "RMSE over the truth's", "coverage")
    for name, known in reference()["kaust2021"].items():
        train, test = kaust(name).path, public(f"kaust2021/{name}_test.csv.gz")
        model, predicted = scratch(f"{name}.json"), scratch("predicted.h5")
        run = hmle("fit", train, "--trend", "zero", "-o", model)
        hmle("predict", train, "--model", model, "--at", test, "-o", predicted)
        scores = hmle("score", predicted, test)
        gain, ratio = run["loglik"] - known["loglik_at_truth"], scores["rmse"] / known["rmse_at_truth"]
        estimates = (
            f"{gain:+.2f}",
            f"{run['parameters']['nu']:.3f}",
            f"{ratio:.4f}",
            f"{scores['coverage']:.3f}",
        )
        row(name, f"{run['seconds']:.0f}", run["factorizations"], *estimates)
        is_fitted = run["converged"] and gain >= -0.3 and run["factorizations"] <= 45
        met += is_fitted and abs(ratio - 1) <= 0.01 and 0.94 <= scores["coverage"] <= 0.96
    target("gain over -0.3 in at most 45, RMSE within 1%, coverage 0.94 to 0.96", f"{met} of 10", met == 10)


def prediction() -> None:
    """10,000 means and variances from 90,000 points, beside one log-likelihood."""
    for name in ("nu0.6_len0.0928", "nu1.5_len0.0632", "nu1.5_len0.0632_nugget"):
        arguments, test = kaust(name).arguments, public(f"kaust2021/{name}_test.csv.gz")
        once = hmle("loglik", *arguments)["seconds"]
        seconds = hmle("predict", *arguments, "--at", test, "-o", scratch("predicted.h5"))["seconds"]
        target(f"{name}, at most twice", f"{seconds:.1f} s, {seconds / once:.2f}x", seconds <= 2 * once)


def grid() -> None:
    """Grids with variances from 128,000 points."""
    costs = []
    for side in (500, 1000):
        run = hmle("predict", *moisture().arguments, "--grid", f"{side},{side}", "-o", scratch("grid.nc"))
        costs.append(1e6 * run["seconds"] / side**2)
        row(
            f"{side} x {side}",
            f"{run['seconds']:.1f} s",
            f"{costs[-1]:.0f} us a target",
            f"{run['peak_bytes'] / 1e9:.2f} GB",
        )
    target("under 4 GB", f"{run['peak_bytes'] / 1e9:.2f} GB", run["peak_bytes"] < 4e9)
    target("time linear in the targets", f"{costs[1] / costs[0]:.2f}x a target", costs[1] <= 1.2 * costs[0])


if __name__ == "__main__":
    main(moisture_fit, kaust_truth, kaust_fits, prediction, grid)
