"""The iterative solver's true errors beside its stated ones:  python -m benchmarks.calibration [FIRST LAST]

It counts and does not time. Every eighth case is a wheel of 9,000 to 44,000 points, and the others have
dense answers. Under mpiexec the data is distributed, in shards so small that a rank holds few of them whole.
"""

from __future__ import annotations

import io
import sys
from dataclasses import replace

import numpy as np

import hpc_hmle as hmle
from benchmarks.measure import row, target
from hpc_hmle.hmatrix.nested import shards
from hpc_hmle.parallel.launch import team_of
from hpc_hmle.parallel.team import Team
from tests.solvers.random_cases import Case, dense_case, prediction_errors, wheel_case

CASES, SMALL_SHARD = 240, 256


def own_part(case: Case, team: Team) -> Case:
    rows, part = team.share(len(case.points)), {}
    if case.targets is not None:
        wanted = team.share(len(case.targets))
        part = {name: getattr(case, name)[wanted] for name in ("targets", "mean", "variance")}
    return replace(case, points=case.points[rows], values=case.values[rows], **part)


def main(first: int = 0, last: int = CASES) -> None:
    shares, predictions, refused = [], [], 0
    team, options = team_of(), {"method": "iterative", "distributed": True}
    if team.size > 1:
        shards.SHARD_POINTS, shards.SHARD_GROWTH = SMALL_SHARD, 0.0
    if team.rank > 0:
        sys.stdout = io.StringIO()
    for seed in range(first, last):
        made = None if team.rank else wheel_case(seed) if seed % 8 == 7 else dense_case(seed - seed // 8)
        case = own_part(team.broadcast(made), team)
        try:
            found = hmle.loglik(case.points, case.values, case.covariance, trend="zero", **options)
            errors = () if case.targets is None else prediction_errors(case, **options)
            errors = tuple(np.max(team.allgather(errors), axis=0))
        except hmle.AccuracyError as error:
            row(seed, case.name, f"refused: {error}")
            refused += 1
            continue
        missed = abs(found.loglik - case.loglik)
        shares.append(missed / (found.loglik_error + case.round_off))
        predictions += [errors] if errors else []
        row(
            seed,
            case.name,
            *(f"{figure:.2g}" for figure in (missed, found.loglik_error, shares[-1], *errors)),
        )
    figure = f"{np.median(shares):.2f} of it as a rule and {max(shares):.2f} at most, in {len(shares)} cases"
    target("the true error within the stated one", f"{figure}; {refused} refused", max(shares) <= 1)
    means, variances = np.max(predictions, axis=0)
    figure = f"means {means:.2g}, variances {variances:.2g}, in {len(predictions)} cases"
    target("predictions within 0.02", figure, max(means, variances) <= 0.02)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
