"""The fit of a family: a climb of the cheap approximation, its curvature there, and a verified end."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import AccuracyError, InputError, Stopped
from hpc_hmle.inference.fitting.journal import Journal
from hpc_hmle.inference.fitting.maximum import GAIN_SHARE, OPTIMIZERS, Estimate, doubts_of
from hpc_hmle.inference.fitting.start import SMALL
from hpc_hmle.inference.fitting.uncertainty import Uncertainty, microergodic
from hpc_hmle.inference.laplace.approximation import Laplace, with_laplace
from hpc_hmle.inference.laplace.curvature import Evaluate, curvature_at, is_nearly_gaussian
from hpc_hmle.inference.laplace.likelihood import laplace_likelihood, verified_of
from hpc_hmle.inference.laplace.objective import Amend, LaplaceObjective, amended, with_secants
from hpc_hmle.inference.laplace.problem import Coordinates, LaplaceProblem
from hpc_hmle.inference.laplace.start import find_start
from hpc_hmle.inference.likelihood.verified import Verified
from hpc_hmle.inference.model.readings import Model
from hpc_hmle.inference.optimise.brent import brent
from hpc_hmle.inference.optimise.scoring import WIDEST, scoring, trusted_step
from hpc_hmle.inference.optimise.search import Box, Optimum, Outcome, Search, Trial, cheaply, drive, positive
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.settings import Settings

log = logging.getLogger("hpc_hmle")
EVALUATIONS = 15  # that a typical search takes
ROUNDS = 3  # of the curvature and the confirmation
MOVED = 0.5  # standard errors, beyond which the curvature is taken anew
NEAR = 1.0  # standard errors, within which it takes the place of the average information
# On a flat and bending ridge a step promises far less than is left, so small data climbs on to a gain that is
# this many times smaller.
FURTHER = 10.0
# A latent variance above this puts most probabilities within a thousandth of 0 or 1.
SEPARATING_VARIANCE = 100.0


def maximise_laplace(
    problem: LaplaceProblem, settings: Settings, optimizer: str, groups: int | None, journal: Journal
) -> Estimate:
    """Collective."""
    if optimizer not in OPTIMIZERS:
        raise InputError(f"optimizer must be {' or '.join(OPTIMIZERS)}, not {optimizer!r}")
    if groups not in (None, 1):
        raise InputError(
            "the fit of a family starts each evaluation from the last one's mode, so it has no groups"
        )
    resources = settings.resources
    try:
        if journal.start is None:
            log.info("looking for a start")
            journal.start = find_start(problem, settings)
            journal.save()
        coordinates, x = Coordinates(problem, journal.start.space), journal.start.x

        def search(laplace: Laplace) -> tuple[Optimum, Floats, Verified]:
            objective = LaplaceObjective(coordinates, laplace)

            def evaluate(trials: list[Trial]) -> list[Outcome]:
                return journal.outcomes(trials, objective, resources, 1)

            optimum, curvature = _search(objective, x, optimizer, evaluate)
            laplace.move(*coordinates.model(optimum.x))
            return optimum, curvature, verified_of(laplace, settings)

        sample, workload = problem.observations, Workload(evaluations=EVALUATIONS)
        found = with_laplace(sample, *coordinates.model(x), settings, workload, search, journal.method)
        return _conclude(coordinates, *found, settings, journal)
    except Stopped as stop:
        raise journal.stopped(stop) from None


def _search(
    objective: LaplaceObjective, x: Floats, optimizer: str, evaluate: Evaluate
) -> tuple[Optimum, Floats]:
    """Also the observed information at the end."""
    coordinates, resources = objective.coordinates, objective.settings.resources
    box, tol = coordinates.box, objective.laplace.tol
    if not len(x):
        return Optimum(x, converged=True), np.empty((0, 0))
    is_small = len(coordinates.problem.observations) <= SMALL
    tolerance = GAIN_SHARE * tol / (FURTHER if is_small else 1)
    x = drive(cheaply(_climb(coordinates, x, optimizer, tolerance, tol)), evaluate, resources).x

    def confirmed(x: Floats, amend: Amend) -> Optimum:
        """The corrected score tells how far the exact maximum is from the cheap one."""
        search = amended(amended(scoring(x, box, tolerance, tol / 2), amend), with_secants())
        return drive(search, evaluate, resources)

    if is_nearly_gaussian(objective, x):
        seen: list[tuple[Floats, Floats]] = []

        def noted(at: Floats, outcome: Outcome) -> Outcome:
            if outcome.information is not None:
                seen.append((at, positive(outcome.information)))
            return outcome

        optimum = confirmed(x, noted)
        nearest = min(seen, key=lambda one: np.abs(one[0] - optimum.x).max(), default=(x, np.eye(len(x))))
        return optimum, resources.team.broadcast(nearest[1])
    for _ in range(ROUNDS):
        # The differences cost more than the rest of a large fit, so they should be taken only once.
        centre = x if is_small else resources.team.broadcast(_expected_end(x, box, evaluate))
        curvature = resources.team.broadcast(curvature_at(objective, centre, evaluate))
        optimum = confirmed(x, _with_curvature(centre, curvature))
        x, step = optimum.x, optimum.x - centre
        if resources.team.broadcast(step @ curvature @ step < MOVED**2):
            break
    return optimum, curvature


def _with_curvature(centre: Floats, curvature: Floats) -> Amend:
    def amend(at: Floats, outcome: Outcome) -> Outcome:
        is_near = outcome.gradient is not None and (at - centre) @ curvature @ (at - centre) < NEAR**2
        return replace(outcome, information=curvature) if is_near else outcome

    return amend


def _expected_end(x: Floats, box: Box, evaluate: Evaluate) -> Floats:
    """Of the confirmation from `x`, or `x` itself if that is near enough. Collective."""
    (here,) = evaluate([Trial(x, derivatives=True)])
    if here.gradient is None or here.information is None:
        return x
    information = positive(here.information)
    step = trusted_step(here.gradient, information, Box(box.lower - x, box.upper - x), WIDEST / 2)
    return box.clip(x + step) if step @ information @ step > (MOVED / 2) ** 2 else x


def _climb(coordinates: Coordinates, x: Floats, optimizer: str, tolerance: float, tol: float) -> Search:
    problem = coordinates.problem
    if problem.family.start:
        # The user's start only competes, since a poor one can lie on a plateau that no search leaves.
        covariance, family, beta = coordinates.model(x)
        family = problem.first_family if "shape" in problem.family.start else family
        given = problem.given(covariance, {**problem.family.start, **problem.family.fix})
        ours, theirs = yield [Trial(x), Trial(own := coordinates.of(given, family, beta))]
        x = own if theirs.loglik > ours.loglik else x
    (here,) = yield [Trial(x, derivatives=True)]
    if here.information is None:
        raise AccuracyError("Laplace's approximation cannot be computed at the start; give another")
    if optimizer == "brent":
        x = (yield from brent(x, here.information, coordinates.box, GAIN_SHARE * tol, tol)).x
    return (yield from amended(scoring(x, coordinates.box, tolerance, tol / 2), with_secants()))


def _conclude(
    coordinates: Coordinates,
    optimum: Optimum,
    curvature: Floats,
    verified: Verified,
    settings: Settings,
    journal: Journal,
) -> Estimate:
    problem, count = coordinates.problem, len(coordinates.names)
    covariance, family, _ = coordinates.model(optimum.x)
    model = Model(problem.given(covariance, problem.family.fix), problem.family.trend, family=family)
    spent = sum(evaluation.factorizations for evaluation in journal.evaluations)
    if verified.shortfall:
        verified, more = laplace_likelihood(problem.observations, model, settings, verified.regression.beta)
        spent += more

    def reported(at: Floats) -> dict[str, float]:
        covariance, family, _ = coordinates.model(at)
        return covariance.parameters | family.parameters | microergodic(covariance)

    held = problem.family.fix if coordinates.space.names else {*problem.family.fix, *microergodic(covariance)}
    uncertainty = Uncertainty.by_delta_method(reported, held, optimum.x, coordinates.box.upper, curvature)
    # The coefficients' errors allow for those of the other parameters.
    of_trend = np.linalg.inv(np.linalg.inv(curvature)[count:, count:]) / coordinates.unit**2
    regression = replace(verified.regression, triangle=np.linalg.cholesky(of_trend).T)
    limits = [(coordinates.names[j], side) for j, side in coordinates.box.sides(optimum.x) if j < count]
    doubts = doubts_of(problem, limits, model, uncertainty)
    if verified.shortfall:
        doubts.append(verified.shortfall)
    variance = float(np.median(problem.observations.variances(covariance)))
    if is_separated := variance > SEPARATING_VARIANCE and family.is_discrete:
        doubts.append(
            f"the latent variance has grown to {variance:.3g}: the field separates the zeros from the other "
            "readings almost perfectly, where Laplace's approximation is poor; fix the variance"
        )
    elif not optimum.converged:
        doubts.append("the search ended before it had converged; a smaller tol or a simpler model may help")
    converged = optimum.converged and not (verified.shortfall or is_separated)
    return Estimate(model, replace(verified, regression=regression), spent, uncertainty, converged, doubts)
