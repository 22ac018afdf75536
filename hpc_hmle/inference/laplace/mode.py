"""The mode of the latent values, by Newton's method.

Let K be the covariance of the field and the nugget, m the offset and the trend, and g and w the slope and the
curvature of each reading's log-density. The mode is eta = m + K a, where a = g(eta). A step of Newton's
method is a Gaussian problem with the noise 1 / w (Rasmussen and Williams 2006, section 3.4):

    C a = eta + g / w - m,    C = K + diag(1 / w).

Conjugate gradients solve it from the last a. Only the noise changes between steps, so the root of an earlier
C is their preconditioner. It is made anew if the noise has drifted far, or has settled somewhere else.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import AccuracyError
from hpc_hmle.inference.families.distribution import Distribution
from hpc_hmle.inference.laplace.observations import Observations
from hpc_hmle.solvers.interface import Solver

log = logging.getLogger("hpc_hmle")
STEPS, ITERATIONS, HALVINGS = 100, 50, 20
FORCING = 0.2  # the share of its residual that a step's conjugate gradients may leave
# The root is made anew if the logarithm of the noise has drifted by this root mean square, or by this much.
# It costs about as much as five products.
TYPICAL_DRIFT, LARGEST_DRIFT = 0.5, 3.0
# This much drift already triples the products that a digit takes. So a new root pays once it will last, which
# is when the latest step has made no more than that share of the drift.
SLOWING_DRIFT, SETTLED_SHARE = 0.12, 0.4
LONGEST_STEP = 3.0  # of one latent value, over which a density is nothing like its parabola
SUFFICIENT = 0.1  # Armijo's share of the gain that the slope promises
PARABOLIC = 0.1  # a step of the latent values that is too short to need a line search
# A reading's curvature is at least this over the latent variance, so that its noise stays a number.
LEAST_CURVATURE = 1e-11


@dataclass(frozen=True)
class Expansion:
    """The readings' log-densities, to third order about some latent values."""

    slope: Floats
    curvature: Floats
    skew: Floats  # the slope of the curvature's logarithm

    @classmethod
    def of(cls, sample: Observations, family: Distribution, eta: Floats, covariance: Covariance) -> Expansion:
        slope, curvature, skew = family.derivatives(sample.values, eta, sample.trials)
        return cls(slope, np.maximum(curvature, LEAST_CURVATURE / sample.variances(covariance)), skew)

    @property
    def noise(self) -> Floats:
        return 1 / self.curvature


class Mode:
    """It follows a model that changes, and starts each search from the last mode. Every method is collective.

    The `solver` has the `noise` that it was last given. No more than one of its factors is held at a time.
    """

    def __init__(self, sample: Observations, solver: Solver, eta: Floats) -> None:
        assert solver.system.noise is not None
        self.sample, self.eta, self.noise = sample, eta, solver.system.noise
        self.solver, self.team = solver.with_noise(self.noise), solver.settings.resources.team
        self.weights: Floats = np.zeros(len(sample))  # a
        self.field: Floats = np.zeros(len(sample))  # K a
        self.factorizations = 1

    def change_covariance(self, covariance: Covariance) -> None:
        if covariance != self.solver.system.covariance:
            self.solver = self.solver.nearby(covariance, self.solver.settings.resources)
            self.factorizations += 1
            self.field = np.empty(0)

    def check_field(self) -> None:
        """Compute K a anew, unless it comes from products that the solver has checked."""
        if not self.solver.has_checked_products:
            self.field = self.solver.multiply(self.weights[:, None])[:, 0] - self.noise * self.weights

    def find(self, family: Distribution, mean: Floats, accuracy: float) -> Expansion:
        """To `accuracy` in standard deviations. After a failure, the next search starts as this one did."""
        before = self.eta, self.weights
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return self._newton(family, mean, accuracy)
        except AccuracyError:
            (self.eta, self.weights), self.field = before, np.empty(0)
            raise

    def take_noise(self, noise: Floats) -> None:
        if not self.team.broadcast(np.array_equal(noise, self.noise)):
            self.solver, self.noise = self.solver.with_noise(noise), noise
            self.factorizations += 1

    def drift(self, expansion: Expansion) -> tuple[float, float]:
        """Of the noise's logarithm from the solver's: the root mean square, and the largest."""
        drift = np.abs(np.log(expansion.curvature * self.noise))
        return self.team.broadcast((_root_mean_square(drift), float(drift.max())))

    def residual(self, expansion: Expansion, mean: Floats) -> Floats:
        """Of the Gaussian problem."""
        return self.eta - mean - self.field + (expansion.slope - self.weights) / expansion.curvature

    def _newton(self, family: Distribution, mean: Floats, accuracy: float) -> Expansion:
        sample, covariance, products = self.sample, self.solver.system.covariance, 0
        if not self.field.size:
            self.field = self._times_covariance(self.weights)
        moved = math.inf
        for step in range(1, STEPS + 1):
            self.solver.settings.resources.stop_if_asked()
            expansion = Expansion.of(sample, family, self.eta, covariance)
            typical, largest = self.drift(expansion)
            if not math.isfinite(largest):
                break
            allowed = SLOWING_DRIFT if moved < SETTLED_SHARE * typical else TYPICAL_DRIFT
            if largest > LARGEST_DRIFT or typical > allowed:
                self.take_noise(expansion.noise)
            of_weights, of_field, smoothed, left, iterations = self._solve(expansion, mean, accuracy)
            change, products = mean + self.field + of_field + smoothed - self.eta, products + iterations
            size, moved = self.team.broadcast(
                (math.sqrt(expansion.curvature @ change**2), _root_mean_square(expansion.skew * change))
            )
            share = self.team.broadcast(self._share(family, expansion, change, of_weights))
            self.eta = self.eta + np.clip(share * change, -LONGEST_STEP, LONGEST_STEP)
            self.weights, self.field = self.weights + share * of_weights, self.field + share * of_field
            if size <= accuracy and left <= accuracy:
                log.debug("the mode took %d steps and %d products", step, products)
                return Expansion.of(sample, family, self.eta, covariance)
        raise AccuracyError(
            "Newton's method does not find the mode of the latent field for these parameters; "
            "they may be far from suiting the readings"
        )

    def _solve(
        self, expansion: Expansion, mean: Floats, accuracy: float
    ) -> tuple[Floats, Floats, Floats, float, int]:
        """The changes of a and of K a, what the residual adds to the field, its norm, and the iterations.

        K magnifies the smooth part of a's error by as much as there are readings in a range. So the latent
        values take one more step of the preconditioner, whose product with K is the residual less its noise.
        """
        root, residual = self.solver.cheap_root(), self.residual(expansion, mean)
        of_weights, of_field, direction = np.zeros((3, len(residual)))
        enough, before = None, math.inf
        for iteration in range(ITERATIONS + 1):
            white = root.whiten(residual[:, None])
            preconditioned = root.whiten_transposed(white)[:, 0]
            square = self.team.broadcast(float(np.sum(white**2)))
            enough = enough or max(FORCING**2 * square, accuracy**2)
            if square <= enough or iteration == ITERATIONS:
                break
            direction = preconditioned + square / before * direction
            product = self._times_covariance(direction)
            image = product + direction / expansion.curvature
            length = self.team.broadcast(square / float(direction @ image))
            if not 0 < length < math.inf:
                raise AccuracyError("the covariance of a step of Newton's method is not positive definite")
            of_weights, of_field = of_weights + length * direction, of_field + length * product
            residual, before = residual - length * image, square
        return of_weights, of_field, residual - self.noise * preconditioned, math.sqrt(square), iteration

    def _share(self, family: Distribution, expansion: Expansion, change: Floats, of_weights: Floats) -> float:
        """Of the step, by backtracking on the log-posterior. Its Gaussian part needs no product."""
        if np.abs(change).max() < PARABOLIC:
            return 1.0
        y, trials = self.sample.values, self.sample.trials
        prior, before = max(float(of_weights @ change), 0.0), family.log_density(y, self.eta, trials)
        slope, share = float(expansion.curvature @ change**2) + prior, 1.0
        for _ in range(HALVINGS):
            step = np.clip(share * change, -LONGEST_STEP, LONGEST_STEP)
            bend = np.sum(family.log_density(y, self.eta + step, trials) - before - expansion.slope * step)
            if bend + share * slope - share**2 * prior / 2 >= SUFFICIENT * share * slope:
                break
            share /= 2
        return share

    def _times_covariance(self, x: Floats) -> Floats:
        return self.solver.cheap_multiply(x[:, None])[:, 0] - self.noise * x


def _root_mean_square(x: Floats) -> float:
    return math.sqrt(float(x @ x) / len(x))
