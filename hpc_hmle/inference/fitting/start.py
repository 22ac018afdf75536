"""Where a fit starts, and the information there: the highest maximum of a surrogate likelihood.

The first stage climbs a small surrogate from several guesses. Each later stage climbs a larger one from the
best maxima of the stage before. Few points often give a likelihood with several maxima, but they can afford
many climbs; many points seldom do.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpc_hmle.covariance.forms import PLAIN
from hpc_hmle.errors import AccuracyError
from hpc_hmle.inference.fitting.guesses import KINDS, aspects, ladder, scattered
from hpc_hmle.inference.fitting.problem import Problem
from hpc_hmle.inference.fitting.surrogate import Start, Surrogate
from hpc_hmle.inference.optimise.scoring import STEPS
from hpc_hmle.solvers.settings import ADVICE, Settings

log = logging.getLogger("hpc_hmle")
FIRST_TERMS = 500  # for each structure, and twice that with several lengths
MIDDLE_TERMS = 2500
TERMS = 64_000  # in the last stage; or an eighth of the points, if that is more
DENSE = 500  # up to so many points, the exact likelihood costs no more than Vecchia's
SMALL = 1000  # up to so many points, the last stage can afford the exact likelihood
MEDIUM = 5000  # up to so many points or terms, several maxima are followed through the stages
SHAPES = 3  # random guesses that compete for one climb, for each coordinate of the search
RIVALS = 3  # the most maxima that go on to the next stage
MARGIN = 3.0  # a maximum this far below the best is dropped; sampled terms widen it
# The gains that a climb may leave.
EXACT_TOLERANCE, ROUGH_TOLERANCE, LAST_TOLERANCE = 0.003, 0.05, 0.1
SURFACE_TERMS, SURFACE_TOLERANCE = 32_000, 0.3  # of the one climb for smooth surfaces
# Under this share of a conditional variance, the ridge between nu and the nugget is straight in the nugget
# itself. With many points that spans many standard errors, over which its logarithm would bend the ridge.
STRAIGHT_SHARE = 0.2
SAMPLING_BLUR = 0.2  # for each point that a term stands for


@dataclass(frozen=True)
class Stage:
    """What the search for a start has found after `number` stages: its maxima, the highest first."""

    number: int
    tops: list[Start]


def find_start(
    problem: Problem,
    settings: Settings,
    reached: Stage | None = None,
    record: Callable[[Stage], None] = lambda _: None,
) -> Start:
    """Goes on from the stage that was `reached`, and has each further one `record`ed. Collective."""
    if problem.data.shares and problem.data.size <= SMALL:
        problem = replace(problem, data=problem.data.gathered())  # for the exact likelihood
    space = problem.space()
    if not space.names:
        return Start(space, np.empty(0), np.empty((0, 0)), None)
    if problem.family.form.varying:
        return _from_stationary(problem, settings)
    first, *later = _stage_terms(problem)
    if reached is None:
        reached = Stage(1, _explore(problem, settings, first))
        record(reached)
    for terms in later[reached.number - 1 :]:
        is_last = reached.number == len(later)
        reached = Stage(reached.number + 1, _refine(problem, settings, reached.tops, terms, is_last))
        if not is_last:
            record(reached)
    return reached.tops[0]


def _from_stationary(problem: Problem, settings: Settings) -> Start:
    """Smooth surfaces have too many coordinates to explore, so one climb begins at the stationary maximum."""
    top, size = find_start(problem.stationary, settings), problem.data.size
    space = problem.space().tuned(top.space.tuning)
    guess = problem.given(top.covariance * top.scale, {**problem.family.start, **problem.family.fix})
    surrogate = Surrogate(problem, settings, guess, None if size <= DENSE else SURFACE_TERMS)
    found = surrogate.climb(space, guess, top.transform, SURFACE_TOLERANCE, STEPS // 4)
    return found or Start(space, space.coordinates(guess), np.eye(len(space.names)), top.transform)


def _stage_terms(problem: Problem) -> list[int]:
    size, family = problem.data.size, problem.family
    is_stretched = family.anisotropy is not None or problem.data.frame.last_length is not None
    first = FIRST_TERMS * family.structures * (1 + is_stretched)
    # Each coordinate costs the surrogate a whole evaluation, and the exact score only a product.
    last = max(TERMS, size // 8) * 4 // max(4, len(problem.space().names))
    # A middle stage spares steps of a far larger last one, and finds the shape that picks its neighbours.
    middle = max(first, MIDDLE_TERMS, min(size, last) // 8)
    return [first, middle, last] if is_stretched or size > MEDIUM else [first, last]


def _explore(problem: Problem, settings: Settings, terms: int) -> list[Start]:
    """The maxima of the first surrogate."""
    space, family, size = problem.space(), problem.family, problem.data.size
    tops: list[Start] = []
    shapes = aspects(problem)
    for number, aspect in enumerate(shapes):
        rungs = ladder(problem, aspect, family.fix)
        surrogate = Surrogate(problem, settings, rungs[len(rungs) // 2], None if size <= DENSE else terms)
        ranked = surrogate.ranked(space, rungs)
        # The best guess, and others some way down the list, which are likelier to lie on another hill.
        climbs = 2 * family.structures // (len(shapes) if size > MEDIUM else 1)
        guesses = ranked[:: max(1, len(ranked) // (2 * climbs))][:climbs]
        if family.start and number == 0:
            # The user's start only competes, since a poor one can lie on a plateau that no search leaves.
            given = ladder(problem, aspect, {**family.start, **family.fix})
            guesses = surrogate.ranked(space, given)[:1] + guesses
        for turn in range(_random_climbs(problem))[number :: len(shapes)]:
            rivals = scattered(problem, aspect, turn, SHAPES * len(space.names))
            guesses += surrogate.ranked(space, rivals)[:1]
        for guess in guesses:
            top = surrogate.climb(space, guess, None, _blur(problem, terms), known=tops)
            tops += _checked(problem, top)
    if not tops:
        raise AccuracyError(f"the covariance is singular in double precision at every start. {ADVICE}")
    return settings.resources.team.broadcast(_highest(problem, tops, MARGIN * max(1.0, size / terms)))


def _refine(
    problem: Problem, settings: Settings, tops: list[Start], terms: int, is_last: bool
) -> list[Start]:
    """The maxima of a larger surrogate, climbed from the `tops` of a smaller one."""
    size, family = problem.data.size, problem.family
    is_cheap, is_exact = min(terms, size) <= MEDIUM, size <= (SMALL if is_last else DENSE)
    rivals = RIVALS if size <= MEDIUM else 2 if is_cheap and family.structures > 1 else 1
    # Beyond small data, the surrogate's own error is more than a closer climb would gain.
    tolerance = EXACT_TOLERANCE if size <= SMALL else LAST_TOLERANCE if is_last else _blur(problem, terms)
    if size > TERMS:
        log.info("climbing a Vecchia likelihood of %d terms", terms)
    given = {**family.start, **family.fix}
    found: list[Start] = []
    for top in tops[:rivals]:
        surrogate = Surrogate(problem, settings, top.covariance, None if is_exact else terms)
        space = top.space.with_knee(top.x, top.information).resolving(top.covariance, top.scale)
        guess = top.covariance
        if size > MEDIUM and family.form == PLAIN:
            space = space.straight_below(guess, STRAIGHT_SHARE * surrogate.felt_variance(guess))
        if family.start and size > MEDIUM:
            # The user's start may come from a fit of all the data, and be better than a small surrogate's.
            guess = [*surrogate.ranked(space, [problem.given(guess * top.scale, given), guess]), guess][0]
        steps = STEPS if is_cheap else STEPS // 4
        higher = surrogate.climb(space, guess, top.transform, tolerance, steps, found)
        found += _checked(problem, higher)
    return settings.resources.team.broadcast(_highest(problem, found, MARGIN) if found else tops[:1])


def _random_climbs(problem: Problem) -> int:
    """How many climbs from random guesses the data can afford. A richer model has more maxima."""
    size, family = problem.data.size, problem.family
    richness = family.structures * (1 + bool(family.anisotropy) + bool(problem.data.frame.last_length))
    return 0 if size > MEDIUM else richness * (len(KINDS) if size <= SMALL else 2)


def _blur(problem: Problem, terms: int) -> float:
    """What the sampling of terms hides is not worth climbing for, but a sum's ridges rise slowly."""
    size = problem.data.size
    return ROUGH_TOLERANCE if problem.family.structures > 1 or size <= terms else SAMPLING_BLUR * size / terms


def _checked(problem: Problem, top: Start | None) -> list[Start]:
    """Once a transform has collapsed onto a large tie, no other maximum is worth looking for."""
    if top and any(tie.is_notable for tie in problem.ties if top.transform):
        problem.refuse_collapse(top.covariance * top.scale, top.transform)
    return [top] if top else []


def _highest(problem: Problem, tops: list[Start], margin: float) -> list[Start]:
    """The distinct ones of `tops` that lie within `margin` of the best, the highest first."""
    sound = [top for top in tops if not problem.collapse(top.covariance * top.scale, top.transform)]
    if not sound:
        problem.refuse_collapse(tops[0].covariance * tops[0].scale, tops[0].transform)
    kept: list[Start] = []
    for top in sorted(sound, key=lambda top: -top.loglik):
        is_high = not kept or top.loglik > kept[0].loglik - margin
        if is_high and not any(other.is_near(top.covariance) for other in kept):
            kept.append(top)
    return kept[:RIVALS]
