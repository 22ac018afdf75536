"""Large and parallel runs on the exact wheel:  python -m benchmarks.scale [PART ...]"""

from __future__ import annotations

import json
import tempfile
import timeit
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import Case, far_wheels, scratch, wheel
from benchmarks.measure import hmle, main, row, target
from hpc_hmle import matern
from hpc_hmle.hmatrix.accuracy import Accuracy
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.interface import System
from hpc_hmle.solvers.iterative.factor import Factor
from hpc_hmle.solvers.iterative.solver import IterativeSolver
from hpc_hmle.solvers.settings import Settings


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
    with ThreadPoolExecutor(2) as pool:
        copies = [run["seconds"] for run in pool.map(lambda _: loglik(case, threads=1, repeats=2), range(2))]
    row("the machine's limit, from those two copies at once", f"{2 * one['seconds'] / np.mean(copies):.2f}x")
    for what, how, least in (
        ("2 threads", {"threads": 2}, 1.85),
        ("2 ranks", {"threads": 1, "ranks": 2}, 1.8),
    ):
        ratio = one["seconds"] / loglik(case, **how, repeats=2)["seconds"]
        target(f"{what}, at least {least}x", f"{ratio:.2f}x", ratio >= least)


def eight_million() -> None:
    """2,000,000 and 8,000,000 points on two ranks, against their exact values."""
    small, large = (loglik(far_wheels(copies), threads=1, ranks=2) for copies in (2, 8))
    target("an error within 0.1", f"{large['error']:.3f}", large["error"] <= large["loglik_error"] <= 0.1)
    target("11 GB a rank", f"{large['peak_bytes'] / 1e9:.1f} GB", large["peak_bytes"] <= 11e9)
    ratio = large["seconds"] / small["seconds"]
    target("at most 5.5 times the time of 2,000,000", f"{ratio:.2f}x", ratio <= 5.5)


def gemm_share() -> None:
    """The rate of the factor's arithmetic on one core, beside that of NumPy's matrix product."""
    case = wheel(256_000)
    with h5py.File(case.path) as file:
        system = System(file["coords"][...], None, matern(**case.parameters))
    with threadpool_limits(1):
        a = np.random.default_rng(0).random((2000, 2000))
        gemm = 2 * len(a) ** 3 / min(timeit.repeat(lambda: a @ a, number=1, repeat=3))
        solver = IterativeSolver(system, Settings(Accuracy(), Resources()), Workload())
        factor, product = solver.root(), solver.setup.product
        x = factor.probes(0, 16)
        # An entry of the kernel is a squared distance and a polynomial, of about this many operations.
        entry, stage = 20, factor.pattern.stages[0]
        parts = {
            "factor": (
                stage.flops + entry * stage.entries,
                lambda: Factor(factor.pattern, solver.setup.operator, 1),
            ),
            "product": ((4 * x.shape[1] + entry) * product.nested.entries, lambda: product(x)),
        }
        for name, (flops, work) in parts.items():
            rate = flops / timeit.timeit(work, number=1)
            row(name, f"{rate / 1e9:.1f} GFlop/s", f"{rate / gemm:.0%} of GEMM's {gemm / 1e9:.1f}")


def million_brent() -> None:
    """The direct solver's fit of 1,000,000 points on 2 ranks, which `benchmarks.replay` projects."""
    case = wheel(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        options = "--trend", "zero", "--method", "direct", "--checkpoint", folder
        run = hmle("fit", case.path, *options, ranks=2)
        (journal,) = json.loads(Path(folder, "checkpoint.json").read_text())["journals"].values()
    run["factoring_seconds"] = sum(evaluation["seconds"] for evaluation in journal["evaluations"])
    scratch("million-brent.json").write_text(json.dumps(run))
    row(
        run["parameters"],
        f"{run['factorizations']} factorisations",
        f"{run['peak_bytes'] / 1e9:.2f} GB a rank",
    )
    target(
        "at or above the true parameters", f"{run['loglik'] - case.loglik:+.2f}", run["loglik"] >= case.loglik
    )


def plan() -> None:
    """`hmle plan` against real runs. Its memory is a fit's, for which the iterative solver keeps more."""
    case = wheel(256_000)
    for method in ("iterative", "direct"):
        planned, run = (hmle(command, *case.arguments, "--method", method) for command in ("plan", "loglik"))
        largest = hmle("fit", case.path, "--method", method) if method == "iterative" else run
        miss = planned["peak_bytes"] / largest["peak_bytes"] - 1
        target(f"{method}, within 30%", f"{miss:+.0%}", abs(miss) <= 0.3)
        print(f"  and {planned['loglik_seconds']:.1f} s planned, for {run['seconds']:.1f} s")


if __name__ == "__main__":
    main(cores, eight_million, gemm_share, plan, million_brent)
