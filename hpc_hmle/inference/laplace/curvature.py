"""The information at the maximum of Laplace's approximation, which gives the standard errors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.inference.fitting.start import SMALL
from hpc_hmle.inference.laplace.objective import LaplaceObjective
from hpc_hmle.inference.optimise.brent import independent_directions
from hpc_hmle.inference.optimise.search import Outcome, Trial, positive

Evaluate = Callable[[list[Trial]], list[Outcome]]
DIFFERENCE = 0.1  # of a standard error: the step of the score's differences
# The average information leaves out how the curvatures follow the mode. That is a share of the whole of about
# the latent values' variance given the readings, which is negligible under this.
NEARLY_GAUSSIAN = 0.05
MOST_COEFFICIENTS = 12  # of more, the information among themselves is the average one


def is_nearly_gaussian(objective: LaplaceObjective, x: Floats) -> bool:
    """Whether the average information can stand for the observed one. Collective."""
    coordinates, laplace = objective.coordinates, objective.laplace
    if len(laplace.sample) <= SMALL or coordinates.has_shape:
        return False
    laplace.move(*coordinates.model(x))
    return laplace.latent_variance() < NEARLY_GAUSSIAN


def curvature_at(objective: LaplaceObjective, x: Floats, evaluate: Evaluate) -> Floats:
    """The observed information, by differences of the cheap score along conjugate directions. Collective.

    The average information has no terms between the coefficients and the rest, so no direction moves both.
    By symmetry, those that move the coefficients need only their score, which has no traces.
    """
    coordinates, laplace = objective.coordinates, objective.laplace
    box, (here,) = coordinates.box, evaluate([Trial(x, derivatives=True, cheap=True)])
    if here.gradient is None or here.information is None:
        return np.eye(len(x))
    expected, count = positive(here.information), len(coordinates.names)
    steps = DIFFERENCE * independent_directions(expected, x, box, DIFFERENCE)
    steps[:count, count:] = 0  # of round-off
    steps *= [1 if np.array_equal(box.clip(x + step), x + step) else -1 for step in steps.T]
    steps = laplace.mode.team.broadcast(steps)
    within = steps.T @ expected @ steps
    if len(laplace.sample) <= SMALL or len(laplace.beta) <= MOST_COEFFICIENTS:
        for j in range(count, len(x)):
            if (score := objective.coefficient_score(x + steps[:, j])) is None:
                return expected
            within[count:, j] = steps[count:, count:].T @ (here.gradient[count:] - score)
    found = evaluate([Trial(box.clip(x + step), derivatives=True, cheap=True) for step in steps.T[:count]])
    for j, outcome in enumerate(found):
        if outcome.gradient is None:
            return expected
        within[:, j] = steps.T @ (here.gradient - outcome.gradient)
    within[:count, count:] = within[count:, :count].T
    inverse = np.linalg.inv(steps)
    observed = inverse.T @ (within + within.T) @ inverse / 2
    if np.linalg.eigvalsh(within + within.T).min() <= 0:
        # At a limit the likelihood need not bend down.
        held = [j for j, _ in box.sides(x)]
        observed[held], observed[:, held] = 0, 0
        observed[held, held] = expected[held, held]
    return positive(observed)
