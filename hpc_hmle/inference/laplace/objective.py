"""Laplace's approximation, as a search sees it."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import AccuracyError, InputError
from hpc_hmle.inference.fitting.derivatives import changes_at
from hpc_hmle.inference.fitting.objective import Evaluation
from hpc_hmle.inference.laplace.approximation import Laplace
from hpc_hmle.inference.laplace.problem import Coordinates
from hpc_hmle.inference.optimise.search import Outcome, Search, Trial, damped_bfgs, positive, relayed
from hpc_hmle.parallel.resources import Resources

LARGEST_VARIANCE = 1e3  # on the link's scale: latent values would then span more than double precision does
SECANTS = 5  # of the latest steps, which correct the information
LONGEST_SECANT = 0.7  # in coordinates; the curvature is not the same along a longer one
Amend = Callable[[Floats, Outcome], Outcome]


class LaplaceObjective:
    """It has what a `Journal` asks of an objective. Every method is collective."""

    def __init__(self, coordinates: Coordinates, laplace: Laplace) -> None:
        self.coordinates, self.laplace, self.settings = coordinates, laplace, laplace.solver.settings
        # A solver that never does any work, so that it holds no factor.
        self.pattern = laplace.solver.nearby(laplace.solver.system.covariance, self.settings.resources)

    def forget(self) -> None:
        """There is nothing to drop, since all ranks take part in every evaluation."""

    def evaluate(self, trial: Trial, resources: Resources) -> Evaluation:
        began, laplace, before = time.perf_counter(), self.laplace, self.laplace.mode.factorizations
        outcome, parameters = Outcome(-math.inf), {}
        with suppress(AccuracyError, InputError):
            covariance, family, beta = self.coordinates.model(trial.x)
            parameters = covariance.parameters | family.parameters
            if laplace.sample.variances(covariance).max() <= LARGEST_VARIANCE:
                laplace.move(covariance, family, beta)
                outcome = self._outcome(trial)
        spent, seconds = laplace.mode.factorizations - before, time.perf_counter() - began
        return Evaluation(trial, self.pattern.resolution, outcome, parameters, spent, seconds)

    def coefficient_score(self, x: Floats) -> Floats | None:
        """The trend's part of the cheap gradient, unless the mode cannot be found."""
        with suppress(AccuracyError):
            self.laplace.move(*self.coordinates.model(x))
            score, _ = self.laplace.derivatives([], with_shape=False, cheap=True)
            return self.laplace.mode.team.broadcast(self.coordinates.unit * score)
        return None

    def _outcome(self, trial: Trial) -> Outcome:
        laplace, coordinates = self.laplace, self.coordinates
        loglik = laplace.cheap_loglik() if trial.cheap else laplace.value.loglik
        if not trial.derivatives:
            return Outcome(loglik)
        space = coordinates.space
        changes = changes_at(space, trial.x[: len(space.names)], anchored=False)
        score, information = laplace.derivatives(changes, coordinates.has_shape, trial.cheap)
        units = np.where(np.arange(len(score)) < len(coordinates.names), 1.0, coordinates.unit)
        return Outcome(loglik, units * score, information * np.outer(units, units))


def amended(search: Search, amend: Amend) -> Search:
    """The same search, on outcomes that `amend` has changed."""
    return relayed(search, lambda trial: trial, lambda trial, outcome: amend(trial.x, outcome))


def with_secants() -> Amend:
    """The average information misses how log|C| follows the mode. The search's own steps supply that."""
    seen: list[tuple[Floats, Floats]] = []

    def amend(x: Floats, outcome: Outcome) -> Outcome:
        if outcome.gradient is None or outcome.information is None:
            return outcome
        seen.append((x, outcome.gradient))
        information, recent = positive(outcome.information), seen[-SECANTS - 1 :]
        for (start, before), (end, after) in itertools.pairwise(recent):
            if np.abs(np.r_[start - x, end - x]).max() < LONGEST_SECANT:
                information = damped_bfgs(information, end - start, before - after)
        return Outcome(outcome.loglik, outcome.gradient, information)

    return amend
