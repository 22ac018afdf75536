"""Maximum likelihood: a start from the surrogate, a search on the exact likelihood, and a verified end."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.names import LAST_LENGTHS, LENGTHS, kind_of
from hpc_hmle.errors import AccuracyError, InputError, Stopped
from hpc_hmle.inference.fitting.journal import Journal
from hpc_hmle.inference.fitting.objective import Objective, Point
from hpc_hmle.inference.fitting.problem import Problem, Profile
from hpc_hmle.inference.fitting.retreat import is_usable, step_back
from hpc_hmle.inference.fitting.start import SMALL, find_start
from hpc_hmle.inference.fitting.surrogate import Start
from hpc_hmle.inference.fitting.uncertainty import Uncertainty
from hpc_hmle.inference.likelihood.verified import Verified
from hpc_hmle.inference.model.readings import Data, Model
from hpc_hmle.inference.optimise.brent import brent
from hpc_hmle.inference.optimise.penalty import penalised_information
from hpc_hmle.inference.optimise.search import Optimum, Search, Trial, cheaply, drive, positive
from hpc_hmle.solvers.choice import with_solver
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.interface import Solver
from hpc_hmle.solvers.settings import ADVICE, Settings

log = logging.getLogger("hpc_hmle")
OPTIMIZERS = ("brent", "scoring")
GAIN_SHARE = 0.3  # of tol: the gain that a search may leave
SWEEPS = 3  # that a typical search takes
VAGUE = 0.3  # a standard error of a logarithm, over which the likelihood is not quadratic
BRENTS_CLOSEST = 0.01  # parabolas a standard error wide cannot place the top more closely
CLOSER = 10  # small data climbs until this many times less is left to gain
NOISE_OVER_GAIN = 0.5 / GAIN_SHARE  # a value's error is about half of tol
MOST_STEPS = 120  # of scoring; from a far start, the way along a bending ridge can take over 60
NO_NUGGET = 1e-8  # of the variance; a smaller nugget counts as 0
RETREATS = 12  # from a start that cannot be factored, each to a rougher and noisier covariance


@dataclass(frozen=True)
class Estimate:
    model: Model
    verified: Verified
    factorizations: int
    uncertainty: Uncertainty
    converged: bool
    doubts: list[str]
    stiffness: dict[str, float] = field(default_factory=dict)  # of each smooth surface
    held: float = 0.0  # the degrees of freedom that their penalties take away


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
            journal.start = find_start(problem, settings, journal.stage, journal.reach)
            journal.save()
        start = journal.start
        batch = 2 * len(start.x) + 1 if optimizer == "brent" else 1
        workload = Workload(problem.data.values.shape[1], evaluations=SWEEPS * batch)

        def search_in(data: Data) -> Estimate:
            posed = problem if data is problem.data else replace(problem, data=data)

            def search(solver: Solver) -> Estimate:
                count = 1 if data.shares else min(groups, batch) if groups else solver.groups(batch)
                return _search(Objective(posed, start, solver), optimizer, count, journal)

            return with_solver(data.system(start.covariance), settings, workload, search, journal.method)

        return problem.data.whole_if_needed(search_in, settings)
    except Stopped as stop:
        raise journal.stopped(stop) from None


def _search(objective: Objective, optimizer: str, groups: int, journal: Journal) -> Estimate:
    start, resources = objective.start, objective.settings.resources
    optimum, unrecorded = Optimum(start.x, converged=True), 0
    if groups > 1:
        log.info("%d groups of ranks evaluate side by side", groups)
    with resources.team.split(resources.team.rank % groups) as team:
        group = replace(resources, team=team)
        while True:
            if start.space.names:
                search = _climb(objective, optimizer, optimum.x)
                optimum = drive(
                    search, lambda trials: journal.outcomes(trials, objective, group, groups), resources
                )
            point = objective.point(optimum.x, resources)
            before = point.solver.factorizations
            log.debug("the error bound is %.2g", point.verified.error.total)
            unrecorded += point.solver.factorizations - before
            if not (start.space.names and objective.pattern.adopt_resolution(point.solver)):
                break
            log.info("the search's factors were too loose, so it goes on with tighter ones")
            del point
    is_sound = True
    for _ in range(2 * RETREATS if start.space.names else 0):
        # The first usable point of a retreat lies at the very edge, so one more step is taken as a margin.
        was_sound, is_sound = is_sound, is_usable(point)
        if was_sound and is_sound:
            break
        optimum = replace(optimum, x=step_back(point), converged=False, blocked=True)
        del point
        point = objective.point(optimum.x, resources)
        unrecorded += 1
    spent = unrecorded + sum(evaluation.factorizations for evaluation in journal.evaluations)
    return _conclude(objective, optimum, point, spent)


def _climb(objective: Objective, optimizer: str, x: Floats) -> Search:
    """From `x`, or from the first safer point that can be factored."""
    start, accuracy = objective.start, objective.settings.accuracy
    space, tolerance = start.space, GAIN_SHARE * accuracy.tol
    errors = dict(zip(space.names, np.linalg.inv(positive(start.information)).diagonal() ** 0.5, strict=True))
    needs_check = tolerance < BRENTS_CLOSEST or any(
        error > VAGUE for name, error in errors.items() if name != "nugget"
    )
    # On a flat and bending ridge a step promises far less than is left, so small data climbs on.
    is_small = objective.problem.data.size <= SMALL
    closer = tolerance / CLOSER if is_small else tolerance
    is_cheap = optimizer == "brent" and objective.pattern.needs_correction
    for _ in range(RETREATS):
        if optimizer == "brent":
            search = brent(x, start.information, space.box, max(tolerance, BRENTS_CLOSEST), accuracy.tol)
            optimum = yield from cheaply(search) if is_cheap else search
            x = optimum.x
            # Straight lines a standard error long cannot follow such a ridge, nor a side of the box.
            needs_check = needs_check or optimum.surprised or _is_near_side(x, start)
        # The corrected gradient tells how far the exact maximum is from the cheap one.
        if optimizer == "scoring" or is_cheap or (needs_check and not optimum.blocked):
            optimum = yield from space.search(
                x, closer, NOISE_OVER_GAIN * closer, MOST_STEPS, is_cheap and not is_small
            )
        (there,) = yield [Trial(optimum.x)]
        if not math.isfinite(there.loglik):
            x = space.safer(x)
            continue
        if (other := space.off_plateau(optimum.x)) is None:
            return optimum
        if is_cheap:
            (there,) = yield [Trial(optimum.x, cheap=True)]
        (beside,) = yield [Trial(other, cheap=is_cheap)]
        if beside.loglik < there.loglik + tolerance:
            return optimum
        x = other
    advice = ADVICE if accuracy.is_adaptive else "Tighten eps or rank, or give tol instead"
    raise AccuracyError(f"no covariance near the start can be factored to the accuracy asked for. {advice}")


def _is_near_side(x: Floats, start: Start) -> bool:
    """Whether `x` lies within reach of a limit, such as a nugget of 0."""
    reach, box = 2 * np.linalg.inv(positive(start.information)).diagonal() ** 0.5, start.space.box
    return bool(np.any(np.minimum(x - box.lower, box.upper - x) < reach))


def _conclude(objective: Objective, optimum: Optimum, point: Point, spent: int) -> Estimate:
    problem, space, verified = objective.problem, objective.start.space, point.verified
    profile = replace(point.profile, scale=verified.scale)
    stiffness = dict(zip(space.penalties, optimum.stiffnesses, strict=False))
    information, held = penalised_information(point.information, space.penalties, stiffness)
    uncertainty = Uncertainty.of(problem, space, optimum.x, profile, information)
    covariance = problem.given(point.solver.system.covariance * profile.scale, problem.family.fix)
    model = Model(covariance, problem.family.trend, problem.family.reml, profile.transform)
    problem.refuse_collapse(covariance, profile.transform)
    doubts = doubts_of(problem, space.at_limits(optimum.x), model, uncertainty)
    if shortfall := verified.shortfall:
        doubts.append(shortfall)
    converged = optimum.converged and _is_transform_settled(objective, point.solver, profile)
    if optimum.blocked and objective.settings.accuracy.is_adaptive:
        doubts.append(
            "the likelihood still rises towards covariances that are singular in double precision; "
            "fix nu lower, or the nugget above 0"
        )
    elif optimum.blocked:
        doubts.append("covariances near the estimate cannot be factored; tighten eps or rank, or give tol")
    elif not converged:
        doubts.append("the search ended before it had converged; a smaller tol or a simpler model may help")
    converged = converged and not shortfall and math.isfinite(profile.loglik)
    return Estimate(model, verified, spent, uncertainty, converged, doubts, stiffness, held)


def _is_transform_settled(objective: Objective, solver: Solver, profile: Profile) -> bool:
    if profile.transform is None:
        return True
    problem, resources = objective.problem, objective.settings.resources
    again = problem.profile(solver.root(), problem.sample, profile.transform, resources)
    return resources.team.broadcast(
        again.loglik - profile.loglik < GAIN_SHARE * objective.settings.accuracy.tol
    )


def doubts_of(
    problem: Problem, limits: list[tuple[str, str]], model: Model, uncertainty: Uncertainty
) -> list[str]:
    parameters = model.parameters
    if problem.marginal is not None and model.transform is not None:
        limits = limits + problem.marginal.at_limits(model.transform)
    doubts = [f"{name} sits at its {side} limit, {parameters[name]:.4g}" for name, side in limits]
    for name, error in uncertainty.errors.items():
        is_shape = kind_of(name) in ("nu", *LAST_LENGTHS, *LENGTHS)
        if is_shape and error > 3 * parameters[name] and name not in dict(limits):
            doubts.append(f"the data hardly determines {name}: {parameters[name]:.4g} +- {error:.2g}")
    if model.transform is not None:
        doubts += [tie.warning for tie in problem.ties if tie.is_notable]
    if repeat := problem.data.repeat:
        first, second = problem.data.row_names(repeat)
        are_equal = np.array_equal(*problem.data.distribution.picked(problem.data.values, np.array(repeat)))
        if (
            are_equal
            and "nugget" in problem.free_names
            and parameters["nugget"] < NO_NUGGET * model.covariance.variance
        ):
            doubts.append(
                f"rows {first} and {second} are the same reading twice, which draws the nugget to 0; "
                "drop the copies"
            )
    return doubts
