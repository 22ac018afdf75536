"""The approximation's maximum over the trend's coefficients, with a bound on its error."""

from __future__ import annotations

import math

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import AccuracyError
from hpc_hmle.inference.laplace.approximation import MARGIN, PART_SHARE, SOLVER_SHARE, Laplace, with_laplace
from hpc_hmle.inference.laplace.independent import independent_coefficients
from hpc_hmle.inference.laplace.observations import Observations
from hpc_hmle.inference.likelihood.residuals import Regression, Sample
from hpc_hmle.inference.likelihood.verified import Verified
from hpc_hmle.inference.model.readings import Model
from hpc_hmle.inference.optimise.scoring import scoring
from hpc_hmle.inference.optimise.search import Box, Outcome, Trial, drive
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.round_off import shortfall
from hpc_hmle.solvers.settings import Settings

LARGEST_LINK = 300.0  # the root mean square of a trend's term on the link's scale
CHECKED_STEPS = 4
SECOND_SHARE = 0.1  # of the tolerance for the solver, if its usual share leaves too little for the rest


def laplace_likelihood(
    sample: Observations, model: Model, settings: Settings, beta: Floats | None = None
) -> tuple[Verified, int]:
    """Also the number of factors that were made. The search begins at `beta`. Collective."""
    assert model.family is not None
    if beta is None:
        beta = settings.resources.team.broadcast(independent_coefficients(sample, model.family))

    def work(laplace: Laplace) -> tuple[Verified, int]:
        climb_coefficients(laplace, PART_SHARE * laplace.tol / MARGIN / 2)
        return verified_of(laplace, settings), laplace.mode.factorizations

    spent, workload = 0, Workload(derivatives=False)
    for share in (SOLVER_SHARE, SECOND_SHARE):
        verified, count = with_laplace(
            sample, model.covariance, model.family, beta, settings, workload, work, share=share
        )
        spent, beta = spent + count, verified.regression.beta
        if not verified.shortfall or verified.error.round_off > settings.accuracy.tol:
            break
    return verified, spent


def climb_coefficients(laplace: Laplace, tolerance: float) -> None:
    """Leave `laplace` at the coefficients that maximise its cheap value. Collective."""
    covariance, resources = laplace.solver.system.covariance, laplace.solver.settings.resources
    unit, count = math.sqrt(len(laplace.sample)), len(laplace.beta)
    if not count:
        return
    step, left = laplace.coefficient_step(tolerance)
    if MARGIN**2 * left < tolerance:
        laplace.move(covariance, laplace.family, laplace.beta + step)
        return

    def outcome(trial: Trial) -> Outcome:
        laplace.move(covariance, laplace.family, unit * trial.x)
        try:
            loglik = laplace.cheap_loglik()
        except AccuracyError:
            return Outcome(-math.inf)
        if not trial.derivatives:
            return Outcome(loglik)
        score, information = laplace.derivatives([], with_shape=False, cheap=True)
        return Outcome(loglik, unit * score, unit**2 * information)

    laplace.beta = unit * (start := laplace.beta / unit)
    search = scoring(start, Box(*np.outer([-1, 1], np.full(count, LARGEST_LINK))), tolerance, laplace.tol / 2)
    optimum = drive(search, lambda trials: [outcome(trial) for trial in trials], resources)
    laplace.move(covariance, laplace.family, unit * optimum.x)


def verified_of(laplace: Laplace, settings: Settings) -> Verified:
    """In the form of a Gaussian result. The coefficients are moved on if the error demands it. Collective."""
    for _ in range(CHECKED_STEPS):
        value = laplace.value
        if value.error.total <= laplace.tol or MARGIN * value.gain <= PART_SHARE * laplace.tol:
            break
        laplace.move(laplace.solver.system.covariance, laplace.family, laplace.beta + value.step)
    value, sample, solver = laplace.value, laplace.sample, laplace.solver
    values = sample.values[:, None]
    regression = Regression(
        Sample(values, sample.basis, reml=False),
        values,
        # The readings' log-density stands where a transform has its Jacobian, less the Gaussian constant.
        value.log_density + len(sample) * math.log(2 * math.pi) / 2,
        laplace.beta,
        value.triangle,
        value.logdet,
        value.quadratic,
    )
    message = shortfall(value.error, settings)
    if message and value.error.round_off < value.error.approximation:
        message = (
            f"Laplace's approximation cannot be computed within {laplace.tol:g} for these parameters: "
            f"the bound stays at {value.error.total:.2g}. Accept a tol above that bound"
        )
    return Verified(regression, 1.0, value.error, message, solver.method, solver.bytes)
