"""A cheap likelihood on which a fit looks for its start: Vecchia's, or the dense one of a few points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hpc_hmle.arrays import EPSILON, Floats
from hpc_hmle.covariance.kernel import finest
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import AccuracyError, InputError
from hpc_hmle.inference.fitting.problem import Problem, Profile
from hpc_hmle.inference.fitting.space import Space
from hpc_hmle.inference.fitting.vecchia import Vecchia, VecchiaRoot
from hpc_hmle.inference.model.transforms import Transform
from hpc_hmle.inference.optimise.scoring import STEPS
from hpc_hmle.inference.optimise.search import Optimum, Outcome, Trial, drive, positive
from hpc_hmle.solvers.interface import System
from hpc_hmle.solvers.settings import Settings
from hpc_hmle.solvers.standardised import deviations_of, standardised_kernel

STEP = 1e-4  # of the finite differences, in the search's coordinates
ROUND_OFF_ROOM = 40.0  # the surrogate keeps this far inside what double precision allows
WORTH_MEASURING = 1e-4  # of that room; the pivots alone can understate the trace of inv(C) about so much
SAME_HILL = 0.5  # two points this near, in coordinates and in standard errors, lead to the same maximum
FAILURES = (AccuracyError, InputError, np.linalg.LinAlgError)  # of a covariance that has no likelihood


@dataclass(frozen=True)
class Start:
    """A maximum of a surrogate, and the information there."""

    space: Space
    x: Floats
    information: Floats
    transform: Transform | None
    scale: float = 1.0
    loglik: float = -math.inf  # the surrogate's

    @property
    def covariance(self) -> Covariance:
        return self.space.covariance(self.x)

    def is_near(self, covariance: Covariance) -> bool:
        away = self.space.coordinates(covariance) - self.x
        return bool(np.abs(away).max() < SAME_HILL and away @ self.information @ away < SAME_HILL**2)


@dataclass(frozen=True)
class DenseRoot:
    """The Cholesky factor L. Each point is conditioned on all earlier ones, so no term is left out."""

    factor: Floats
    own_variances: Floats  # of the field at each point

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.factor))

    @property
    def variances(self) -> Floats:
        return self.factor.diagonal() ** 2

    @property
    def logdet(self) -> float:
        return float(np.log(self.variances).sum())

    def whiten(self, x: Floats) -> Floats:
        return linalg.solve_triangular(self.factor, x, lower=True, check_finite=False)

    def whiten_transposed(self, x: Floats) -> Floats:
        return linalg.solve_triangular(self.factor, x, trans="T", lower=True, check_finite=False)


class Surrogate:
    """Every method is collective, and a signal stops it within one evaluation."""

    def __init__(self, problem: Problem, settings: Settings, like: Covariance, terms: int | None) -> None:
        """It has so many `terms`, whose neighbours suit the covariance `like`. With None it is exact."""
        data = problem.data
        self.problem, self.settings, self.sample = problem, settings, problem.sample
        self._vecchia: Vecchia | None = None
        if terms is not None:
            scaling = finest(like.standardised(data.places)).geometry(data.places)
            self._vecchia = Vecchia(data, scaling, terms, settings.resources)
            self.sample = self._vecchia.sample(problem.family.reml)
        self._transform: Transform | None = None  # the latest, from which the next search for one begins
        self._known: dict[Covariance, tuple[VecchiaRoot | DenseRoot, Profile]] = {}

    def ranked(self, space: Space, guesses: Sequence[Covariance]) -> list[Covariance]:
        """The guesses that have a likelihood, the likeliest first."""
        values = np.full(len(guesses), -math.inf)
        for j, guess in enumerate(guesses):
            try:
                root = self._trusted_root(space.covariance(space.coordinates(guess)))
                values[j] = self.problem.rough_loglik(root, self.sample)
            except FAILURES:
                continue
        values = self.settings.resources.team.broadcast(values)
        return [guesses[j] for j in np.argsort(values)[::-1] if math.isfinite(values[j])]

    def felt_variance(self, covariance: Covariance) -> float:
        """The field's conditional variance in the terms that tell most of the nugget; or 0 if it has none."""
        try:
            root = self._root(covariance)
        except FAILURES:
            return 0.0
        precisions = covariance.variance / root.variances
        squares, cubes = self.sample.distribution.sum(root.weights @ precisions[:, None] ** [2, 3])
        return max(0.0, covariance.variance * squares / cubes - covariance.nugget)

    def climb(
        self,
        space: Space,
        guess: Covariance,
        transform: Transform | None,
        tolerance: float,
        steps: int = STEPS,
        known: Sequence[Start] = (),
    ) -> Start | None:
        """The maximum above `guess`; or None if it has no likelihood, or leads to one of the `known`.

        A climb can meet singular covariances on its way to a maximum that lies well short of them. It cannot
        follow their edge, so it tries once more from a step back.
        """
        self._transform, self._known = transform, {}
        top, optimum = self._climb(space, space.coordinates(guess), tolerance, steps, known)
        if optimum is None or not optimum.blocked:
            return top
        other, _ = self._climb(space, space.safer(optimum.x), tolerance, steps, known)
        return max(filter(None, (top, other)), key=lambda one: one.loglik, default=None)

    def _climb(
        self, space: Space, x: Floats, tolerance: float, steps: int, known: Sequence[Start]
    ) -> tuple[Start | None, Optimum | None]:
        """Also where the search has ended, unless it was on a known hill."""
        resources = self.settings.resources
        informations: list[Floats] = []

        def evaluate(trials: list[Trial]) -> list[Outcome]:
            is_known = resources.team.broadcast(self._is_known(space, trials[0].x, known))
            if is_known:
                raise _KnownHill
            outcome = self.outcome(space, trials[0]).finite()
            informations.extend([] if outcome.information is None else [outcome.information])
            return [outcome]

        optimum = None
        try:
            optimum = drive(space.search(x, tolerance, steps=steps), evaluate, resources)
            _, profile = self._profile(space.covariance(optimum.x))
        except (_KnownHill, *FAILURES):
            return None, optimum
        information = positive(informations[-1]) if informations else np.eye(len(x))
        top = Start(space, optimum.x, information, profile.transform, profile.scale, profile.loglik)
        return resources.team.broadcast(top if math.isfinite(top.loglik) else None), optimum

    def outcome(self, space: Space, trial: Trial) -> Outcome:
        try:
            root, profile = self._profile(space.covariance(trial.x))
            derivatives = self._derivatives(space, trial.x, root, profile) if trial.derivatives else ()
        except FAILURES:
            return Outcome(-math.inf)
        return Outcome(profile.loglik, *derivatives)

    @staticmethod
    def _is_known(space: Space, x: Floats, known: Sequence[Start]) -> bool:
        try:
            covariance = space.covariance(x)
        except InputError:
            return False
        return any(top.is_near(covariance) for top in known)

    def _root(self, covariance: Covariance) -> VecchiaRoot | DenseRoot:
        resources, data = self.settings.resources, self.problem.data
        resources.stop_if_asked()
        if self._vecchia is not None:
            return self._vecchia.root(covariance)
        factor = None
        if resources.team.rank == 0:
            system = System(data.places, data.sites.noise, covariance)
            matrix = standardised_kernel(system).dense()
            factor, status = linalg.lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
            factor = None if status else np.multiply(factor, deviations_of(system), out=factor)
        if (factor := resources.team.broadcast(factor)) is None:
            raise AccuracyError("the covariance is singular in double precision")
        return DenseRoot(factor, covariance.variance_at(data.places))

    def _trusted_root(self, covariance: Covariance) -> VecchiaRoot | DenseRoot:
        root = self._root(covariance)
        unit = ROUND_OFF_ROOM * EPSILON * self.sample.values.shape[1]
        share = (
            unit
            * self.sample.distribution.sum(float(np.sum(root.weights * root.own_variances / root.variances)))
            / self.settings.accuracy.tol
        )
        if isinstance(root, DenseRoot) and WORTH_MEASURING < share <= 1:
            share = (
                unit
                * float(np.sum(root.whiten(np.diag(np.sqrt(root.own_variances))) ** 2))
                / self.settings.accuracy.tol
            )
        if share > 1:
            raise AccuracyError("round-off would swamp the likelihood")
        return root

    def _profile(self, covariance: Covariance) -> tuple[VecchiaRoot | DenseRoot, Profile]:
        if covariance not in self._known:
            root = self._trusted_root(covariance)
            profile = self.problem.profile(root, self.sample, self._transform, self.settings.resources)
            self._transform, self._known = profile.transform, {covariance: (root, profile)}
        return self._known[covariance]

    def _derivatives(
        self, space: Space, x: Floats, root: VecchiaRoot | DenseRoot, profile: Profile
    ) -> tuple[Floats, Floats]:
        """The score and Fisher's information, from differences of each term's variance and residual."""
        residuals, weights, rows = profile.residuals, root.weights, self.sample.distribution
        replicates, deviation = residuals.white.shape[1], math.sqrt(profile.scale)
        contrasts = self.sample.basis @ np.linalg.inv(residuals.triangle)[:, : residuals.contrasts.shape[1]]
        raw = np.hstack([residuals.raw / deviation, contrasts])
        white = root.whiten(raw)
        gradient, spreads, shifts = np.empty(len(x)), [], []
        for j, unit in enumerate(np.eye(len(x))):
            step = STEP if x[j] + STEP <= space.box.upper[j] else -STEP
            moved = self._root(space.covariance(x + step * unit, x if self.problem.is_scale_free else None))
            spread = np.log(moved.variances / root.variances) / step
            shift = (moved.whiten(raw) - white) / step
            gradient[j] = -replicates * (weights @ spread) / 2 - np.sum(white * shift)
            shifts.append((shift + white * spread[:, None] / 2)[:, :replicates].ravel())
            spreads.append(spread)
        of_variances, of_residuals = np.array(spreads), np.array(shifts)
        if self.problem.is_scale_free:
            of_variances -= rows.sum(of_variances @ weights)[:, None] / self.problem.data.size
        information = replicates / 2 * (of_variances * weights) @ of_variances.T
        return rows.sum(gradient), rows.sum(information + of_residuals @ of_residuals.T)


class _KnownHill(Exception):
    """Ends a climb that has come near a maximum that is already known."""
