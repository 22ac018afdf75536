"""Where the fit of a family starts: the maximum of a small part of the readings, and then of larger parts."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import AccuracyError
from hpc_hmle.inference.families.distribution import SHAPES, Distribution
from hpc_hmle.inference.fitting.guesses import aspects, ladder
from hpc_hmle.inference.fitting.surrogate import Start
from hpc_hmle.inference.laplace.approximation import Laplace, with_laplace
from hpc_hmle.inference.laplace.objective import LaplaceObjective, amended, with_secants
from hpc_hmle.inference.laplace.problem import Coordinates, LaplaceProblem
from hpc_hmle.inference.optimise.scoring import scoring
from hpc_hmle.inference.optimise.search import Outcome, Search, Trial, cheaply, drive
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.settings import Settings

Guess = tuple[Covariance, Distribution, Floats]
FIRST_PART = 400  # readings, for which dense algebra is the fastest
GROWTH = 8  # from one part to the next, and to the whole
PATCHES = 8  # in a part
CLIMBS = 3  # for each structure, if the first part is the whole
WHOLE_TOLERANCE, PART_TOLERANCE = 0.003, 0.3  # the gains that a climb may leave
PART_STEPS = 12  # at most, since a part gives only a start
FEWEST_GROWTH = 4  # a later part must be this many times the first to be worth its climb
SHARPER = 8.0  # the second guess of a shape, over the first


def find_start(problem: LaplaceProblem, settings: Settings) -> Start:
    """Collective."""
    sample, family, space = problem.observations, problem.family, problem.space()
    given = {**family.start, **family.fix}
    rungs = [rung for aspect in aspects(problem) for rung in ladder(problem, aspect, family.fix)]
    own = ladder(problem, aspects(problem)[0], given) if family.start else []
    families = [problem.first_family]
    if "shape" in problem.free_names:
        # A small shape and a rough field explain the same scatter, and each may have a maximum of its own.
        families.append(problem.kind(*np.minimum([SHARPER * families[0].parameters["shape"]], SHAPES[1])))
    hills = [[(covariance, one, problem.first_beta) for covariance in (*rungs, *own)] for one in families]
    hills = settings.resources.team.broadcast(hills)
    order = sample.order(hills[0][0][0])
    parts, size = [], len(sample)
    while (size := size // GROWTH) > FEWEST_GROWTH * FIRST_PART:
        parts.append(size)
    for size in (FIRST_PART, *reversed(parts)) if Coordinates(problem, space).names else ():
        hills = [[_climbed(problem, settings, _part(order, size), hills)]]
    coordinates = Coordinates(problem, space.resolving(hills[0][0][0], 1.0))
    x = coordinates.of(*hills[0][0])
    return Start(coordinates.space, x, np.eye(len(x)), None)


def _part(order: Indices, size: int) -> Indices:
    """Half of it is spread evenly and tells of the length. The other half is in patches, and tells of nu."""
    if size >= len(order):
        return np.arange(len(order))
    spread = np.arange(size // 2) * len(order) // (size // 2)
    patches = (np.arange(PATCHES) * len(order) // PATCHES)[:, None] + np.arange(size // 2 // PATCHES)
    return np.unique(order[np.r_[spread, patches.ravel()]])


def _climbed(problem: LaplaceProblem, settings: Settings, rows: Indices, hills: list[list[Guess]]) -> Guess:
    """The highest maximum that the best guesses of each of the `hills` lead to, for the readings in `rows`.

    A part may say next to nothing, or be separated, so a standard normal prior holds it near its guess.
    """
    sample, resources = problem.observations[rows], settings.resources
    is_whole, middle = len(rows) == len(problem.observations), hills[0][len(hills[0]) // 2]
    coordinates = Coordinates(problem, problem.space().resolving(middle[0], 1.0))

    def climb(x: Floats) -> Search:
        def with_prior(at: Floats, outcome: Outcome) -> Outcome:
            loglik = outcome.loglik - float((at - x) @ (at - x)) / 2
            if outcome.gradient is None or outcome.information is None:
                return Outcome(loglik)
            return Outcome(loglik, outcome.gradient - (at - x), outcome.information + np.eye(len(x)))

        if is_whole:
            return amended(scoring(x, coordinates.box, WHOLE_TOLERANCE, WHOLE_TOLERANCE), with_secants())
        search = scoring(x, coordinates.box, PART_TOLERANCE, PART_TOLERANCE, PART_STEPS)
        return amended(amended(search, with_secants()), with_prior)

    def work(laplace: Laplace) -> Guess:
        objective = LaplaceObjective(coordinates, laplace)

        def evaluate(trials: list[Trial]) -> list[Outcome]:
            return resources.team.broadcast(
                [objective.evaluate(trial, resources).outcome for trial in trials]
            )

        def ranked(points: list[Floats]) -> list[Floats]:
            values = [outcome.loglik for outcome in evaluate([Trial(x, cheap=True) for x in points])]
            return [points[j] for j in np.argsort(values)[::-1] if math.isfinite(values[j])]

        climbs, chosen = problem.family.structures * CLIMBS if is_whole else 1, []
        for guesses in hills:
            points = [coordinates.of(*guess) for guess in guesses]
            points = ranked(points) if len(points) > 1 else points
            chosen += points[:: max(1, len(points) // (2 * climbs))][:climbs]
        tops = [drive(cheaply(climb(x)), evaluate, resources).x for x in chosen]
        if not (tops := ranked(tops) if len(tops) > 1 else tops):
            raise AccuracyError("Laplace's approximation cannot be computed at any start; give one")
        return coordinates.model(tops[0])

    rough = replace(settings, accuracy=type(settings.accuracy)(), method="auto")
    method = "dense" if len(rows) <= FIRST_PART else "direct" if settings.method == "direct" else "auto"
    return with_laplace(sample, *middle, rough, Workload(evaluations=PART_STEPS), work, method, share=1.0)
