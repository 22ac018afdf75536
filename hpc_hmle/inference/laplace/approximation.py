"""Laplace's approximation at one model, its error, and its derivatives. In the notation of `mode`,

    loglik = log p(y | eta) - (a' K a + log|C| + sum of log w) / 2.

The last two terms depend on the mode, with the slope s = -h (log w)' / 2 in each latent value, where
h = 1 - diag(inv(C)) / w are the leverages. With t = inv(C) (s / w), the derivatives by the trend's
coefficients and by a parameter of K are (Rasmussen and Williams 2006, section 5.5.1)

    X' (a + t)    and    (a / 2 + t)' K' a - tr(inv(C) K') / 2.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.inference.families.distribution import SHAPES, Distribution, Shaped
from hpc_hmle.inference.laplace.independent import TINY, rough_mode
from hpc_hmle.inference.laplace.mode import LEAST_CURVATURE, Expansion, Mode
from hpc_hmle.inference.laplace.observations import Observations
from hpc_hmle.inference.laplace.sensitivity import MOST_COLOURS, Sensitivity, usual_colours
from hpc_hmle.solvers.choice import with_solver
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.interface import Change, Columns, ErrorBound, Solver, System
from hpc_hmle.solvers.round_off import summation_error
from hpc_hmle.solvers.settings import Settings

T = TypeVar("T")
# Shares of the tolerance: the solver's, and that of each of the mode, the coefficients and the probes.
SOLVER_SHARE, PART_SHARE = 0.7, 0.1
MODE_ACCURACY, FINEST_MODE = 0.05, 1e-8  # in standard deviations: over the tolerance, and at least
MODE_ROUNDS, MODE_TIGHTENING = 4, 10.0  # how often its error is measured, and by what the accuracy then grows
SLIGHT_DRIFT = 0.03  # of the noise's logarithm, with which a root still serves a step of the coefficients
COLOUR_MARGIN = 1.2  # on the number of colours that seems to be needed
DEVIATIONS = 5.0  # of the probes' noise, in a bound
MARGIN = 2.0  # on an error that is estimated to first order, or from an approximate curvature
TAMED = 6.0  # standard deviations at which a working residual is cut before the solver measures its error
SHAPE_STEP = 1e-3  # of a central difference in the shape's logarithm
FEWEST_ITERATIVE = 1500  # points; from here on Newton's steps gain more from a cheap root than a pilot costs


@dataclass(frozen=True)
class Value:
    """The approximation at the present coefficients, and how far their maximum may lie above it."""

    log_density: float  # of the readings at the mode
    logdet: float  # of I + K diag(w)
    quadratic: float  # a' K a
    triangle: Floats  # upper triangular R, with R'R = X' inv(C) X
    error: ErrorBound  # with `gain`
    step: Floats  # of the coefficients, towards their maximum
    gain: float

    @property
    def loglik(self) -> float:
        return self.log_density - (self.logdet + self.quadratic) / 2


class Laplace:
    """The approximation at the model that `move` was last given. Every method is collective."""

    def __init__(self, mode: Mode, order: Indices, family: Distribution, beta: Floats, tol: float) -> None:
        self.mode, self.sample, self.order, self.tol = mode, mode.sample, order, tol
        self.family, self.beta = family, beta
        self.colours = usual_colours(len(order))
        self._accuracy = max(MODE_ACCURACY * tol, FINEST_MODE)
        self._expansion: Expansion | None = None
        self._cheap: Sensitivity | None = None
        self._checked: tuple[Value, Sensitivity] | None = None

    @property
    def solver(self) -> Solver:
        return self.mode.solver

    @property
    def expansion(self) -> Expansion:
        """At the mode. The `solver` then has its noise."""
        if self._expansion is None:
            self._expansion = self.mode.find(self.family, self._mean, self._accuracy)
            self.mode.take_noise(self._expansion.noise)
        return self._expansion

    def move(self, covariance: Covariance, family: Distribution, beta: Floats) -> None:
        is_same = (covariance, family) == (self.solver.system.covariance, self.family)
        if not (is_same and np.array_equal(beta, self.beta)):
            self.mode.change_covariance(covariance)
            self.family, self.beta = family, beta
            self._expansion = self._cheap = self._checked = None

    def cheap_loglik(self) -> float:
        """With the log-determinant of the cheap root. The rest is as exact as in `value`."""
        logdet = float(np.log(self.expansion.curvature).sum()) + self.solver.cheap_root().logdet
        return self._log_density() - (logdet + self._quadratic()) / 2

    def latent_variance(self) -> float:
        """The mean variance of a latent value given the readings and the trend, roughly."""
        return self.mode.team.broadcast(
            abs(float(np.mean(self._cheap_sensitivity().leverages * self.expansion.noise)))
        )

    def coefficient_step(self, tolerance: float) -> tuple[Floats, float]:
        """Newton's step by the cheap score and the average information, and about what it will leave to gain.

        The step moves the mode, so that is found only as closely as a gain of `tolerance` needs. If it moves
        by u, the information misses a curvature of about sum(h u² + w |u|³).
        """
        mode, basis = self.mode, self.sample.basis
        expansion = mode.find(self.family, self._mean, max(self._accuracy, math.sqrt(tolerance)))
        self._expansion = self._cheap = self._checked = None
        if mode.drift(expansion)[0] > SLIGHT_DRIFT:
            mode.take_noise(expansion.noise)
        root, at_root = self.solver.cheap_root(), replace(expansion, curvature=1 / mode.noise)
        found = Sensitivity.of(root, at_root, self.order, self.colours)
        white = root.whiten(np.column_stack([mode.residual(expansion, self._mean), basis]))
        residual, directions = white[:, 0], white[:, 1:]
        implicit, information = basis.T @ found.adjoint, directions.T @ directions
        score = basis.T @ mode.weights + directions.T @ residual + implicit
        step = np.linalg.solve(information, score)
        moved = root.whiten_transposed(directions @ step[:, None])[:, 0] * mode.noise
        missed = float((np.abs(found.leverages) + expansion.curvature * np.abs(moved)) @ moved**2)
        # The implicit part of the score is uncertain by the share that the root's noise is off.
        of_drift = mode.drift(expansion)[0] ** 2 * float(implicit @ np.linalg.solve(information, implicit))
        return mode.team.broadcast((step, (missed**2 / (float(score @ step) + TINY) + of_drift) / 2))

    @property
    def value(self) -> Value:
        return self._verified()[0]

    def derivatives(self, changes: Sequence[Change], with_shape: bool, cheap: bool) -> tuple[Floats, Floats]:
        """The score and the average information: over the `changes`, the shape's logarithm and the trend."""
        expansion, basis = self.expansion, self.sample.basis
        found = self._cheap_sensitivity() if cheap else self._verified()[1]
        solver, a = self.solver, self.mode.weights
        products: list[Floats] = []
        traces: Floats = np.empty(0)
        if changes and cheap:
            # The nugget comes last, and the leverages give its trace.
            of_field = changes if changes[-1].terms or changes[-1].between else changes[:-1]
            products, traces = solver.cheap_derivatives(of_field, a[:, None]) if of_field else ([], traces)
            for change in changes[len(of_field) :]:
                products.append((change.nugget * a)[:, None])
                traces = np.r_[traces, np.sum(change.nugget * expansion.curvature * (1 - found.leverages))]
        elif changes:
            products, traces = solver.derivatives(changes, a[:, None], traces=True)
        score = [(a / 2 + found.adjoint) @ product[:, 0] for product in products] - traces / 2
        root = solver.cheap_root() if cheap else solver.root()
        white = root.whiten(np.hstack([*products, *[-a[:, None]] * with_shape, basis]))
        count = len(changes) + with_shape
        shifts, directions = white[:, :count] / math.sqrt(2), white[:, count:]
        if with_shape:
            # The shape acts much as a nugget does. The readings' own scores tell how strongly.
            scores = self._shape_scores(found)
            implicit = (found.slopes - found.adjoint) @ (scores[1] / expansion.curvature)
            score = np.r_[score, scores[0].sum() + implicit]
            shifts[:, -1] *= math.sqrt(len(a)) * scores[0].std() / max(np.linalg.norm(shifts[:, -1]), TINY)
        information = np.zeros((white.shape[1],) * 2)
        information[:count, :count], information[count:, count:] = (
            shifts.T @ shifts,
            directions.T @ directions,
        )
        return np.r_[score, basis.T @ (a + found.adjoint)], information

    @property
    def _mean(self) -> Floats:
        return self.sample.offset + self.sample.basis @ self.beta

    def _log_density(self) -> float:
        return float(self.family.log_density(self.sample.values, self.mode.eta, self.sample.trials).sum())

    def _quadratic(self) -> float:
        """In the form of a saddle point, which errors of a and eta change only to second order."""
        return float(self.mode.weights @ (2 * (self.mode.eta - self._mean) - self.mode.field))

    def _cheap_sensitivity(self) -> Sensitivity:
        if self._cheap is None:
            expansion = self.expansion
            self._cheap = Sensitivity.of(self.solver.cheap_root(), expansion, self.order, self.colours)
        return self._cheap

    def _shape_scores(self, found: Sensitivity) -> tuple[Floats, Floats]:
        """By the shape's logarithm: each reading's score at a fixed mode, and the derivative of its slope."""
        assert isinstance(self.family, Shaped)
        shapes = np.clip(self.family.shape * np.exp([SHAPE_STEP, -SHAPE_STEP]), *SHAPES)
        y, eta, trials, ends = self.sample.values, self.mode.eta, self.sample.trials, []
        for shape in shapes:
            family = replace(self.family, shape=float(shape))
            expansion = Expansion.of(self.sample, family, eta, self.solver.system.covariance)
            explicit = family.log_density(y, eta, trials) - found.leverages * np.log(expansion.curvature) / 2
            ends.append(np.array([explicit, expansion.slope]))
        scores, slopes = (ends[0] - ends[1]) / math.log(shapes[0] / shapes[1])
        return scores, slopes

    def _verified(self) -> tuple[Value, Sensitivity]:
        rounds = 0
        while self._checked is None:
            value, found, of_mode = self._measured()
            (value, of_mode), rounds = self.mode.team.broadcast((value, of_mode)), rounds + 1
            if of_mode > PART_SHARE * self.tol and self._accuracy > FINEST_MODE and rounds < MODE_ROUNDS:
                self._accuracy = max(self._accuracy / MODE_TIGHTENING, FINEST_MODE)
                self._expansion = self._cheap = None
            else:
                self._checked = value, found
        return self._checked

    def _measured(self) -> tuple[Value, Sensitivity, float]:
        """Also the part of the error that is the mode's."""
        expansion, mode, basis, size = self.expansion, self.mode, self.sample.basis, len(self.sample)
        solver, noise, reach = self.solver, expansion.noise, TAMED * np.sqrt(expansion.noise)
        # The solver bounds the error of log|C|, and of its products with weights that are like ours.
        working = mode.field + np.clip(mode.weights * noise, -reach, reach)
        forms = solver.forms(Columns(working[:, None], basis))
        self.mode.factorizations += solver.needs_correction
        mode.check_field()
        root = solver.root()
        white = root.whiten(np.column_stack([mode.residual(expansion, self._mean), basis]))
        solved = root.whiten_transposed(white) * noise[:, None]
        responses, colours = np.linalg.solve(forms.triangle.T, solved[:, 1:].T), self.colours
        while True:
            found = Sensitivity.of(root, expansion, self.order, colours)
            of_probes = mode.team.broadcast(found.expected_loss(responses))
            if of_probes <= PART_SHARE * self.tol or colours >= MOST_COLOURS:
                break
            needed = math.ceil(COLOUR_MARGIN * colours * of_probes / (PART_SHARE * self.tol))
            colours = min(size, MOST_COLOURS, needed)

        # What one more step of Newton's method would change: log|C| to first order, and the rest to second.
        change = (expansion.slope - mode.weights) * noise - solved[:, 0]
        of_mode = MARGIN * abs(found.slopes @ change) + DEVIATIONS * math.sqrt(
            2 * found.expected_loss(change[None])
        )
        of_mode += np.sum(white[:, 0] ** 2) + expansion.curvature @ change**2
        # A product's error moves the mode too, which log|C| feels in proportion to the norm of t.
        felt = 1 + math.sqrt(abs(found.adjoint @ (found.slopes * noise)) / (2 * size))
        white_score = np.linalg.solve(forms.triangle.T, basis.T @ (mode.weights + found.adjoint))
        gain = float(white_score @ white_score) / 2
        error = ErrorBound(
            float(felt * forms.error.approximation + of_mode + MARGIN * gain + of_probes),
            forms.error.round_off + self._round_off(),
        )
        logdet = forms.logdet + float(np.log(expansion.curvature).sum())
        step = np.linalg.solve(forms.triangle, white_score)
        value = Value(self._log_density(), logdet, self._quadratic(), forms.triangle, error, step, gain)
        return value, found, float(of_mode)

    def _round_off(self) -> float:
        """Of the log-densities, whose terms cancel, and from the least curvature."""
        sizes = self.expansion.curvature + self.family.is_discrete * self.sample.values
        terms = float(sizes @ (1 + np.abs(self.mode.eta) + np.log1p(sizes)))
        return summation_error(terms, 0.0, len(sizes), 1) + len(sizes) * LEAST_CURVATURE / 2


def with_laplace(
    sample: Observations,
    covariance: Covariance,
    family: Distribution,
    beta: Floats,
    settings: Settings,
    workload: Workload,
    work: Callable[[Laplace], T],
    preferred: str = "auto",
    share: float = SOLVER_SHARE,
) -> T:
    """Give `work` the approximation at this model. Its solver has a `share` of the tolerance. Collective."""
    accuracy, order = settings.accuracy, sample.order(covariance)
    eta = rough_mode(sample, family, beta, float(sample.variances(covariance).mean()), order)
    eta = settings.resources.team.broadcast(eta)
    system = System(sample.places, Expansion.of(sample, family, eta, covariance).noise, covariance)
    is_flat = sample.places.shape[1] - covariance.sphere <= 2  # in more dimensions, products cost far more
    if preferred == "auto" and len(sample) >= FEWEST_ITERATIVE and is_flat and not accuracy.direct_options:
        preferred = "iterative"
    return with_solver(
        system,
        replace(settings, accuracy=replace(accuracy, tol=share * accuracy.tol)),
        replace(workload, preconditions=True),
        lambda solver: work(Laplace(Mode(sample, solver, eta), order, family, beta, accuracy.tol)),
        preferred,
    )
