"""Project the iterative solver to many ranks:  python -m benchmarks.many_ranks [PART ...]

Up to the traced number of ranks, a figure is the replay of a real run's traces. Beyond that, it comes from a
law that is fitted to those replays.
"""

from __future__ import annotations

import math
import os
import subprocess

import numpy as np
from scipy.optimize import nnls

from benchmarks.cases import far_wheels, scratch, wheel
from benchmarks.measure import main, row, target
from benchmarks.rank_trace import RankTrace, replay
from benchmarks.timeline import Machine
from tests.launcher import Program

TRACER = Program(("-m", "benchmarks.rank_trace"))
# Points and ranks. 8,000,000 points on 256 ranks leave each rank as many as 1,000,000 on 32 do.
LIKELIHOODS = ((256_000, 1), (256_000, 8), (256_000, 64), (1_000_000, 4), (1_000_000, 32), (2_000_000, 16))
FITS = ((256_000, 1), (256_000, 8), (256_000, 64), (1_000_000, 32))
LARGEST_WHEEL = 1_000_000  # more points are far-apart copies of it


def traced(command: str, size: int, ranks: int, name: str = "", one_core: bool = False) -> RankTrace:
    """Of the wheel. A trace with no `name` is kept in the scratch directory, and used again."""
    path = scratch(f"ranks-{name or f'{command}-{size}-{ranks}'}.json")
    if name or not path.exists():
        case = wheel(size) if size <= LARGEST_WHEEL else far_wheels(size // LARGEST_WHEEL)
        data = case.arguments if command == "loglik" else [case.path, "--trend", "zero"]
        words = TRACER.command(path, command, *data, "--method=iterative", "--threads=1", ranks=ranks)
        pinned = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))] * one_core
        environment = TRACER.environment | {"OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([*pinned, *words, "--quiet"], env=environment, stdout=subprocess.DEVNULL, check=True)
    return RankTrace.read(path)


def check() -> None:
    """256,000 points, traced with all ranks on one core, and replayed beside real runs with a core each."""
    for ranks in (1, 2):
        replayed = replay(traced("loglik", 256_000, ranks, "crowded", one_core=True), Machine(ranks))
        real = traced("loglik", 256_000, ranks, "real").seconds
        figure = f"{replayed:.1f} s against {real:.1f} s, {replayed / real - 1:+.0%}"
        target(f"{ranks} ranks, within 15%", figure, abs(replayed / real - 1) <= 0.15)


def likelihoods() -> None:
    """One log-likelihood, from reading the file to the result."""
    seconds, peak = _laws("loglik", LIKELIHOODS)
    largest = traced("loglik", 2_000_000, 16).peak_bytes
    target("2,000,000 points on 16 ranks in 0.65 GB each", f"{largest / 1e9:.2f} GB", largest < 0.65e9)
    for size, ranks in ((8_000_000, 256), (100_000_000, 1024), (1_000_000_000, 1024)):
        terms = _terms(size, ranks)
        row(f"{size:,}", ranks, f"{terms @ seconds:.0f} s", f"{terms @ peak / 1e9:.1f} GB", "projected")
    print("A rank's seconds of work before each function's messages, in the last of those runs:")
    for caller, spent in traced("loglik", *LIKELIHOODS[-1]).work_by_caller().most_common(8):
        row(caller, f"{spent:.2f}")


def fits() -> None:
    """A whole fit of all four parameters, with its start and its standard errors."""
    seconds, _ = _laws("fit", FITS)
    alone, shared = (_terms(8_000_000, ranks) @ seconds for ranks in (1, 256))
    figure = f"{shared:.0f} s, {alone / shared:.0f}x, {alone / shared / 256:.0%}"
    target("8,000,000 points on 256 ranks at 70% efficiency, projected", figure, alone / shared / 256 >= 0.7)


def _terms(size: int, ranks: int) -> np.ndarray:
    """What is fixed, the tree's top with a rank's ghosts, what the ranks share out, and their messages."""
    return np.array([1, math.sqrt(size / 1e6), size / 1e6 / ranks, ranks / 1e3])


def _laws(command: str, runs: tuple[tuple[int, int], ...]) -> tuple[np.ndarray, np.ndarray]:
    """The weights of `_terms` that best give the seconds, and the largest rank's bytes."""
    row("points", "ranks", "replayed", "work", "largest rank")
    found = {}
    for size, ranks in runs:
        trace = traced(command, size, ranks)
        seconds, peak = found[size, ranks] = replay(trace, Machine(ranks)), trace.peak_bytes
        row(f"{size:,}", ranks, f"{seconds:.1f} s", f"{trace.work:.0f} s", f"{peak / 1e9:.2f} GB")
    terms, laws = np.array([_terms(*run) for run in runs]), []
    for figures, scale, unit in zip(np.transpose([*found.values()]), (1, 1e9), ("s", "GB"), strict=True):
        laws.append(nnls(terms / figures[:, None], np.ones(len(runs)))[0])
        fixed, top, shared, messages = laws[-1] / scale
        miss = np.abs(terms @ laws[-1] / figures - 1).max()
        law = f"{fixed:.2f} + {top:.2f} sqrt(m) + {shared:.2f} m / P + {messages:.2f} P / 1000 {unit}"
        print(f"{law} for m million points on P ranks, within {miss:.0%}")
    return laws[0], laws[1]


if __name__ == "__main__":
    main(check, likelihoods, fits)
