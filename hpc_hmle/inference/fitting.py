"""Maximum likelihood: a start from the surrogate, a search on the exact likelihood, and a verified end."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace

from hpc_hmle.covariance.parameters import LENGTHS, kind_of
from hpc_hmle.errors import AccuracyError, InputError, Stopped
from hpc_hmle.hmatrix.cholesky import Cholesky
from hpc_hmle.inference.journal import Journal, describe
from hpc_hmle.inference.likelihood import ADVICE, Factoring, Settings, Verified, verify
from hpc_hmle.inference.model import Model
from hpc_hmle.inference.objective import Objective
from hpc_hmle.inference.optimise.brent import brent
from hpc_hmle.inference.optimise.scoring import scoring
from hpc_hmle.inference.optimise.search import Optimum, drive
from hpc_hmle.inference.planning import choose_groups, require_memory
from hpc_hmle.inference.problem import Problem, Profile
from hpc_hmle.inference.residuals import Residuals
from hpc_hmle.inference.start import find_start
from hpc_hmle.inference.uncertainty import Uncertainty

log = logging.getLogger("hpc_hmle")
OPTIMIZERS = ("brent", "scoring")
GAIN_SHARE = 0.3  # of tol: the gain that a search may leave
MISLED = 0.1  # a search is run again if its factors prove this much too loose


@dataclass(frozen=True)
class Estimate:
    model: Model
    verified: Verified
    factor_bytes: int
    factorizations: int
    uncertainty: Uncertainty
    converged: bool
    doubts: list[str]


def maximise(
    problem: Problem, settings: Settings, optimizer: str, groups: int | None, journal: Journal
) -> Estimate:
    """Collective."""
    team = settings.resources.team
    if optimizer not in OPTIMIZERS:
        raise InputError(f"optimizer must be {' or '.join(OPTIMIZERS)}, not {optimizer!r}")
    if groups is not None and not 1 <= groups <= team.size:
        raise InputError(f"groups must be from 1 to the number of ranks, {team.size}, not {groups}")
    try:
        if journal.start is None:
            log.info("looking for a start")
            journal.start = find_start(problem, settings)
            journal.save()
        data, start = problem.data, journal.start
        needed = require_memory(data.places, data.sites.noise, start.covariance, settings)
        batch = 2 * len(start.x) + 1 if optimizer == "brent" else 1
        groups = min(groups, batch) if groups else choose_groups(team.size, batch, needed)
        return _search(Objective(problem, start, settings), optimizer, groups, journal)
    except Stopped as stop:
        best = journal.best
        raise Stopped(f"{stop}; the best point so far: {describe(best) if best else 'none yet'}") from None


def _search(objective: Objective, optimizer: str, groups: int, journal: Journal) -> Estimate:
    settings, start = objective.settings, objective.start
    resources, tol, box = settings.resources, settings.accuracy.tol, start.space.box
    optimum, unrecorded = Optimum(start.x, converged=True), 0
    profiles: list[Profile] = []

    def fitter(_: Cholesky) -> tuple[Residuals, float]:
        profiles[:] = [objective.profile(factoring)]
        return profiles[0].residuals, profiles[0].scale

    if groups > 1:
        log.info("%d groups of ranks evaluate side by side", groups)
    with resources.team.split(resources.team.rank % groups) as team:
        group = replace(resources, team=team)
        while True:
            if optimizer == "brent":
                search = brent(optimum.x, start.information, box, GAIN_SHARE * tol, tol)
            else:
                search = scoring(optimum.x, box, GAIN_SHARE * tol, tol / 2)
            if start.space.names:
                optimum = drive(
                    search, lambda trials: journal.outcomes(trials, objective, group, groups), resources
                )
                if journal.best is None:
                    raise AccuracyError(f"no covariance near the start can be factored. {ADVICE}")
            factoring = objective.factoring(optimum.x, resources)
            before = factoring.count
            verified = verify(factoring, fitter)
            unrecorded += factoring.count - before
            if factoring.block_accuracy > MISLED * objective.block_accuracy or not start.space.names:
                break
            log.info("the search's factors were too loose, so it goes on with tighter ones")
            objective.block_accuracy = factoring.block_accuracy
            del factoring
    spent = unrecorded + sum(evaluation.factorizations for evaluation in journal.evaluations)
    return _conclude(objective, optimum, factoring, profiles[0], verified, spent)


def _conclude(
    objective: Objective,
    optimum: Optimum,
    factoring: Factoring,
    profile: Profile,
    verified: Verified,
    spent: int,
) -> Estimate:
    problem, space = objective.problem, objective.start.space
    _, information = objective.information(optimum.x, factoring, profile)
    uncertainty = Uncertainty.of(problem, space, optimum.x, profile, information)
    covariance = problem.given(factoring.matrix.covariance * profile.scale, problem.family.fix)
    model = Model(covariance, problem.family.trend, problem.family.reml, profile.transform)
    parameters, limits = model.parameters, space.at_limits(optimum.x)
    if "h" in uncertainty.errors and parameters["h"] == 0:
        limits.append(("h", "lower"))
    doubts = [f"{name} sits at its {side} limit, {parameters[name]:.4g}" for name, side in limits]
    for name, error in uncertainty.errors.items():
        if (
            kind_of(name) in ("nu", "time_length", *LENGTHS)
            and error > 3 * parameters[name]
            and name not in dict(limits)
        ):
            doubts.append(f"the data hardly determines {name}: {parameters[name]:.4g} +- {error:.2g}")
    shortfall = verified.shortfall(objective.settings.accuracy)
    if shortfall:
        doubts.append(shortfall)
    if optimum.blocked:
        doubts.append(
            "the likelihood still rises towards covariances that are singular in double precision; "
            "fix nu lower, or the nugget above 0"
        )
    elif not optimum.converged:
        doubts.append("the search had not converged when it reached its limit of steps")
    converged = optimum.converged and not shortfall and math.isfinite(profile.loglik)
    return Estimate(model, verified, factoring.factor.bytes, spent, uncertainty, converged, doubts)
