"""The iterative solver's fits beside dense algebra:  python -m benchmarks.standard_errors [FIRST END]

It counts and does not time. At each estimate, the exact score tells what is left to gain, and the exact
average information gives the standard errors.
"""

from __future__ import annotations

import sys

import numpy as np

from benchmarks.measure import row, target
from tests.fitting.large_cases import random_case

CASES, SIZE = 42, 2500


def main(first: int = 0, end: int = CASES) -> None:
    gains, misses = [], []
    row("seed", "case", "evaluations", "left to gain", "worst standard error over the exact one", "warnings")
    for seed in range(first, end):
        case = random_case(seed, SIZE)
        result = case.fit(method="iterative")
        gain, ratios = case.exact(result)
        worst = ratios[np.abs(ratios - 1).argmax()]
        row(seed, case.name, len(result.path), f"{gain:.3f}", f"{worst:.3f}", "; ".join(result.warnings))
        if result.converged:
            gains.append(gain)
            misses.append(abs(worst - 1))
    print(f"{len(gains)} of {end - first} fits converged")
    target("at most 0.1 left to gain", f"{max(gains):.3f}", max(gains) <= 0.1)
    target("standard errors within 5%", f"{max(misses):.1%}", max(misses) <= 0.05)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
