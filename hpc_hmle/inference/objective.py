"""The exact profile log-likelihood, as a search sees it."""

from __future__ import annotations

import math
import time
from dataclasses import asdict, dataclass, replace

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import AccuracyError
from hpc_hmle.hmatrix.matrix import EPSILON, CovarianceMatrix
from hpc_hmle.inference.derivatives import changes_at, derivatives, joint_information, probe_count, profiled
from hpc_hmle.inference.likelihood import Factoring, Settings
from hpc_hmle.inference.optimise.search import Outcome, Trial
from hpc_hmle.inference.problem import Problem, Profile
from hpc_hmle.inference.start import Start
from hpc_hmle.parallel.resources import Resources

ROUND_OFF_ROOM = 8.0  # the rounding error is about this many times what the leaves' pivots tell


@dataclass(frozen=True)
class Evaluation:
    """One trial and all that came of it."""

    trial: Trial
    block_accuracy: float
    outcome: Outcome
    parameters: dict[str, float]
    factorizations: int
    seconds: float


class Objective:
    """Keeps the latest factor, and no other. Every method is collective."""

    def __init__(self, problem: Problem, start: Start, settings: Settings) -> None:
        self.problem, self.start, self.settings = problem, start, settings
        self.layout = settings.layout(problem.data.places, start.covariance)
        self.block_accuracy = settings.accuracy.block_accuracy(problem.data.values.size)
        self._latest: tuple[Floats, Factoring] | None = None

    def factoring(self, x: Floats, resources: Resources) -> Factoring:
        if (
            self._latest
            and np.array_equal(self._latest[0], x)
            and self._latest[1].settings.resources is resources
        ):
            return self._latest[1]
        self._latest = None
        matrix = CovarianceMatrix(
            self.layout, self.start.space.covariance(x), self.problem.data.sites.noise, resources
        )
        self._latest = x, Factoring(matrix, replace(self.settings, resources=resources), self.block_accuracy)
        return self._latest[1]

    def profile(self, factoring: Factoring) -> Profile:
        resources = factoring.settings.resources
        return self.problem.profile(factoring.factor, self.problem.sample, self.start.transform, resources)

    def evaluate(self, trial: Trial, resources: Resources) -> Evaluation:
        began = time.perf_counter()
        factoring = self.factoring(trial.x, resources)
        before, matrix = factoring.count, factoring.matrix
        outcome, parameters = Outcome(-math.inf), matrix.covariance.parameters
        round_off = (
            EPSILON * matrix.covariance.variance * matrix.precision_sum() * self.problem.data.values.shape[1]
        )
        try:
            if ROUND_OFF_ROOM * round_off < self.settings.accuracy.tol:
                profile = self.profile(factoring)
                outcome = Outcome(
                    profile.loglik, *(self._slopes(trial.x, factoring, profile) if trial.slopes else ())
                )
                parameters = (matrix.covariance * profile.scale).parameters
                parameters |= asdict(profile.transform) if profile.transform else {}
        except AccuracyError:
            pass  # the search steps back
        spent = factoring.count - before
        return Evaluation(trial, self.block_accuracy, outcome, parameters, spent, time.perf_counter() - began)

    def information(
        self, x: Floats, factoring: Factoring, profile: Profile, probes: int = 0
    ) -> tuple[Floats, Floats]:
        """The score over the search's coordinates, and the joint information."""
        problem, factor = self.problem, factoring.factor
        changes = changes_at(self.start.space, x, problem.is_scale_free)
        score, pushed = derivatives(factor, profile, changes, factoring.block_accuracy, probes)
        return score, joint_information(factor, profile, pushed, problem.marginal, problem.is_scale_free)

    def _slopes(self, x: Floats, factoring: Factoring, profile: Profile) -> tuple[Floats, Floats]:
        size, replicates = self.problem.data.values.shape
        probes = probe_count(size, len(x) * replicates, self.settings.accuracy.tol)
        score, information = self.information(x, factoring, profile, probes)
        return score, profiled(information, len(x))
