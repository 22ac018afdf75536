"""Fits of the public data beside GPBoost's:  python -m benchmarks.fits [PART ...]

Needs gpboost from PyPI. Both tools use their defaults and both cores, and read the same file. GPBoost's
defaults hold nu at 1.5, while hmle estimates it too.
"""

from __future__ import annotations

import sys
from pathlib import Path

from benchmarks.cases import Case, kaust, moisture, public, reference, scratch
from benchmarks.measure import hmle, main, race, row, target

PEER = Path(__file__).with_name("gpboost_fit.py")


def raced(case: Case) -> tuple[dict, bool]:
    """hmle's fit, and whether it ended sooner than GPBoost's."""
    run = hmle("fit", case.path, "--trend", "zero", "-o", scratch(f"{case.name}.json"))
    outcome, seconds = race([sys.executable, PEER, case.path], run["seconds"])
    ours = (
        f"{run['seconds']:.1f} s",
        run["method"],
        f"{run['factorizations']} corrected",
        f"converged {run['converged']}",
    )
    found = f"{run['loglik']:.2f} ({run['loglik'] - case.loglik:+.2f})", f"nu {run['parameters']['nu']:.3f}"
    row(case.name, *ours, *found, f"GPBoost {outcome} after {seconds:.1f} s")
    return run, run["converged"] and (outcome == "failed" or run["seconds"] < seconds)


def moisture_fit() -> None:
    """128,000 soil-moisture readings, with no start."""
    run, is_sooner = raced(moisture())
    gap = reference()["moisture"]["128000"]["maximum"]["loglik"] - run["loglik"]
    target(
        "the known maximum within 0.1, sooner than GPBoost", f"{gap:.3f} below it", gap <= 0.1 and is_sooner
    )


def kaust_fits() -> None:
    """The ten KAUST sets of 90,000 points. In brackets is the gain on the true parameters."""
    met = sum(raced(kaust(name))[1] for name in reference()["kaust2021"])
    target("sooner than GPBoost", f"{met} of 10", met == 10)


def kaust_scores() -> None:
    """The models of `kaust-fits`, scored on their test files."""
    met = 0
    row("set", "RMSE over the truth's", "coverage")
    for name, known in reference()["kaust2021"].items():
        test, predicted = public(f"kaust2021/{name}_test.csv.gz"), scratch("predicted.h5")
        hmle("predict", kaust(name).path, "--model", scratch(f"{name}.json"), "--at", test, "-o", predicted)
        scores = hmle("score", predicted, test)
        ratio = scores["rmse"] / known["rmse_at_truth"]
        row(name, f"{ratio:.4f}", f"{scores['coverage']:.3f}")
        met += abs(ratio - 1) <= 0.01 and 0.94 <= scores["coverage"] <= 0.96
    target("RMSE within 1%, coverage 0.94 to 0.96", f"{met} of 10", met == 10)


if __name__ == "__main__":
    main(moisture_fit, kaust_fits, kaust_scores)
