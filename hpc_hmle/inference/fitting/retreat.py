"""A fit must end at a model that can predict.

Noise-free values of a smooth function draw the likelihood towards singular covariances. Kriging needs more
digits there than the likelihood does, so the search may end a little too far.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpc_hmle.arrays import EPSILON, Floats, Indices
from hpc_hmle.errors import AccuracyError
from hpc_hmle.inference.fitting.objective import Point
from hpc_hmle.inference.model.readings import Data
from hpc_hmle.parallel.statistics import extremes
from hpc_hmle.solvers.interface import KrigingProblem

# With less round-off in the log-likelihood, in all and for each reading, kriging has digits to spare.
WORTH_TRYING, WORTH_TRYING_EACH = 5e-4, 2e-7
MOST_ROUNDING = 1e-3  # of C's entries over its least eigenvalue, which bounds a variance's relative error
POWER_STEPS = 4
TARGETS = 48
# Kriging checks a few targets of each call, and rounding differs from target to target. So small data, which
# can afford it, is tried many times.
FEWEST_TRIALS, MOST_TRIALS, TRIED_POINTS = 1, 40, 20_000
SPARE = 2.0  # the trial's residuals are this much larger than the data's, so that other targets pass too
NUGGET_GROWTH = 2.0  # in one step back
SHARE = 0.25  # of the way to `Space.safer`, in one step back without a nugget


def is_usable(point: Point) -> bool:
    """Whether the point's likelihood is within the tolerance, and kriging accepts it. Collective."""
    verified, data = point.verified, point.problem.data
    if verified.shortfall:
        return False
    least = min(WORTH_TRYING, WORTH_TRYING_EACH * data.size)
    if verified.error.round_off < least or not point.solver.settings.accuracy.is_adaptive:
        return True
    solver, rows = point.solver, data.distribution
    random = np.random.default_rng(rows.team.rank)
    vector: Floats = random.standard_normal((len(data.places), 1))
    deviations = np.sqrt(solver.system.covariance.variance_at(data.places))[:, None]
    for _ in range(POWER_STEPS):
        vector = deviations * solver.solve(deviations * vector / math.sqrt(rows.inner(vector, vector).item()))
    rounding = EPSILON * math.sqrt(rows.inner(vector, vector).item())
    if solver.settings.resources.team.broadcast(rounding > MOST_ROUNDING):
        return False
    values = SPARE * verified.regression.raw / math.sqrt(verified.scale)
    try:
        for _ in range(max(FEWEST_TRIALS, min(MOST_TRIALS, TRIED_POINTS // data.size))):
            chosen, own = (
                rows.team.broadcast(random.integers(data.size, size=TARGETS)),
                rows.team.share(TARGETS),
            )
            targets, trend = _targets(data, chosen, random), rows.picked(data.basis, chosen)
            solver.krige(KrigingProblem(values, data.basis, targets[own], trend[own]))
    except AccuracyError:
        return False
    return True


def _targets(data: Data, rows: Indices, random: np.random.Generator) -> Floats:
    """On the way from each of these readings to a place in the data's box, from very near to all the way."""
    axes, targets = data.frame.axes_with_time, data.distribution.picked(data.places, rows)
    low, high = extremes(data.places[:, :axes], data.distribution)
    ends = random.uniform(low, high, (len(rows), axes))
    shares = np.minimum(np.geomspace(1e-6, 1e3, len(rows)), 1)[:, None]
    targets[:, :axes] += shares * (ends - targets[:, :axes])
    return targets


def step_back(point: Point) -> Floats:
    """A point that is a little noisier; or, if the nugget is fixed, a little shorter or rougher."""
    space, covariance = point.start.space, point.solver.system.covariance
    if "nugget" in space.names:
        data = point.problem.data
        least = EPSILON * data.distribution.sum(float(covariance.variance_at(data.places).sum()))
        return space.coordinates(replace(covariance, nugget=NUGGET_GROWTH * max(covariance.nugget, least)))
    return point.x + SHARE * (space.safer(point.x) - point.x)
