"""Large and parallel runs on the exact wheel:  python -m benchmarks.scale [PART ...]"""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

from benchmarks.cases import Case, save, scratch, wheel
from benchmarks.measure import hmle, main, row, target
from tests.surveys import survey


def loglik(case: Case, **how: int) -> dict:
    run = hmle("loglik", *case.arguments, **how)
    run["error"] = None if case.loglik is None else abs(run["loglik"] - case.loglik)
    error = "unknown" if case.loglik is None else f"{run['error']:.3f}"
    size = f"{run['factor_bytes'] / run['n'] / 1e3:.1f} kB a point", f"{run['peak_bytes'] / 1e9:.2f} GB"
    accuracy = f"error {error}", f"bound {run['loglik_error']:.3f}", f"{run['factorizations']} factorisations"
    row(case.name, f"{run['ranks']} x {run['threads']}", f"{run['seconds']:.1f} s", *size, *accuracy)
    return run


def cores() -> None:
    """256,000 points on ranks x threads, against one core."""
    case = wheel(256_000)
    one = loglik(case, threads=1, repeats=2)
    for what, how, least in (
        ("2 threads", {"threads": 2}, 1.8),
        ("2 ranks", {"threads": 1, "ranks": 2}, 1.6),
    ):
        ratio = one["seconds"] / loglik(case, **how, repeats=2)["seconds"]
        target(f"{what}, at least {least}x", f"{ratio:.2f}x", ratio >= least)
    share = loglik(case, ranks=4, threads=1)["peak_bytes"] / one["peak_bytes"]
    target("the largest of 4 ranks, under 45% of one rank's memory", f"{share:.0%}", share < 0.45)


def million() -> None:
    """1,000,000 points against 100,000."""
    small, large = loglik(wheel(100_000), repeats=2), loglik(wheel(1_000_000))
    target(
        "error within its bound and 0.1",
        f"{large['error']:.3f}",
        large["error"] <= large["loglik_error"] <= 0.1,
    )
    target("peak at most 7 GB", f"{large['peak_bytes'] / 1e9:.2f} GB", large["peak_bytes"] <= 7e9)
    ratio = large["seconds"] / small["seconds"]
    target("at most 20x the time of 100,000", f"{ratio:.1f}x", ratio <= 20)


def two_million() -> None:
    """2,000,000 points."""
    run = loglik(wheel(2_000_000))
    target("error within its bound", f"{run['error']:.3f}", run["error"] <= run["loglik_error"])
    target("peak at most 16 GB", f"{run['peak_bytes'] / 1e9:.2f} GB", run["peak_bytes"] <= 16e9)


def million_brent() -> None:
    """A whole fit of 1,000,000 points from HDF5 on 2 ranks, with all four parameters free."""
    _million_fit("brent")


def million_scoring() -> None:
    """The same fit by scoring."""
    _million_fit("scoring")


def _million_fit(optimizer: str) -> None:
    case = wheel(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        options = "--trend", "zero", "--optimizer", optimizer, "--checkpoint", folder
        run = hmle("fit", case.path, *options, ranks=2)
        (journal,) = json.loads(Path(folder, "checkpoint.json").read_text())["journals"].values()
    run["factoring_seconds"] = sum(evaluation["seconds"] for evaluation in journal["evaluations"])
    scratch(f"million-{optimizer}.json").write_text(json.dumps(run))
    row(
        run["parameters"],
        f"{run['factorizations']} factorisations",
        f"{run['peak_bytes'] / 1e9:.2f} GB a rank",
    )
    target(
        "under 30 minutes", f"{run['seconds'] / 60:.1f} minutes", run["seconds"] < 1800 and run["converged"]
    )
    target(
        "at or above the true parameters", f"{run['loglik'] - case.loglik:+.2f}", run["loglik"] >= case.loglik
    )


def shapes() -> None:
    """100,000 points in a cube and in tight clusters, with simulated values, on one core."""
    for shape in ("cube", "clusters"):
        case = Case(shape, scratch(f"{shape}.h5"), wheel(100_000).parameters)
        if not case.path.exists():
            points = survey(shape, 100_000)
            save(scratch("points.h5"), points, points[:, 0])
            hmle("simulate", "--at", scratch("points.h5"), *case.arguments[1:], "--seed", 1, "-o", case.path)
        loglik(case, threads=1)


def plan() -> None:
    """`hmle plan` against the peak memory of real runs."""
    for size in (128_000, 512_000):
        case = wheel(size)
        planned, run = hmle("plan", *case.arguments), loglik(case)
        miss = planned["peak_bytes"] / run["peak_bytes"] - 1
        target(f"{size:,} points, within 30%", f"{miss:+.0%}", abs(miss) <= 0.3)
        print(f"  and {planned['loglik_seconds']:.1f} s planned, in {planned['seconds']:.1f} s")


if __name__ == "__main__":
    main(cores, million, two_million, million_brent, million_scoring, shapes, plan)
