"""The log-likelihood of values, with the trend estimated."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.inference.model.transforms import Transform, latent_of_rows
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.solvers.interface import Root
from hpc_hmle.solvers.regression import Whitened


@dataclass(frozen=True)
class Sample:
    """Values (n, replicates) that share the trend `basis`. Each row stands for `weights` readings.

    With `shares` they are this rank's, and all that sums over them is collective.
    """

    values: Floats
    basis: Floats
    reml: bool
    weights: Floats | None = None
    shares: Rows | None = None  # of the whitened rows

    @property
    def distribution(self) -> Rows:
        return self.shares or Rows.whole(len(self.values))

    @cached_property
    def count(self) -> float:
        """The number of independent terms in the likelihood."""
        rows = self.distribution
        readings = rows.total if self.weights is None else rows.sum(float(self.weights.sum()))
        return readings * self.values.shape[1] - self.reml * self.basis.shape[1]

    def total(self, terms: Floats) -> float:
        return self.distribution.sum(
            float(terms.sum() if self.weights is None else (self.weights @ terms).sum())
        )

    def gaussian(self, transform: Transform | None) -> tuple[Floats, float]:
        """The values on the scale where they are Gaussian, and the logarithm of the Jacobian."""
        if transform is None:
            return self.values, 0.0
        values, log_derivatives = latent_of_rows(transform, self.values, self.distribution)
        return values, self.total(log_derivatives)


@dataclass(frozen=True)
class Regression:
    """Generalised least squares, and the log-likelihood at its coefficients."""

    sample: Sample
    gaussian: Floats  # the values, after any transform
    jacobian: float
    beta: Floats
    triangle: Floats  # upper triangular R, with R'R = basis' inv(C) basis
    logdet: float  # of one replicate's covariance
    quadratic: float

    @property
    def raw(self) -> Floats:
        return self.gaussian - (self.sample.basis @ self.beta)[:, None]

    @property
    def best_scale(self) -> float:
        """The factor on the covariance that maximises the likelihood."""
        return self.quadratic / self.sample.count

    def beta_covariance(self, scale: float) -> Floats:
        inverse = np.linalg.inv(self.triangle)
        return inverse @ inverse.T * scale / self.gaussian.shape[1]

    def loglik(self, scale: float = 1.0) -> float:
        """Under `scale` times the covariance. REML's is the density of orthonormal error contrasts."""
        logdet = self.gaussian.shape[1] * self.logdet
        if self.sample.reml:
            logdet += 2 * float(np.log(np.abs(self.triangle.diagonal())).sum())
        return (
            self.jacobian
            - (self.sample.count * math.log(2 * math.pi * scale) + logdet + self.quadratic / scale) / 2
        )


@dataclass(frozen=True)
class Residuals(Regression):
    """The regression under a root of the covariance. The whitened basis is `directions @ triangle`."""

    white: Floats
    directions: Floats

    @classmethod
    def of(cls, root: Root, sample: Sample, transform: Transform | None = None) -> Residuals:
        gaussian, jacobian = sample.gaussian(transform)
        found = Whitened.of(root, gaussian, sample.basis, sample.distribution)
        forms = found.beta, found.triangle, root.logdet, found.quadratic
        return cls(sample, gaussian, jacobian, *forms, found.residuals, found.directions)

    @property
    def contrasts(self) -> Floats:
        """The directions that REML leaves out."""
        return self.directions[:, : self.directions.shape[1] * bool(self.sample.reml)]

    def without_trend(self, white: Floats) -> Floats:
        """Whitened columns, one for each replicate, less what a change of the trend would take up."""
        along = self.sample.distribution.inner(self.directions, white.mean(axis=1))
        return white - (self.directions @ along)[:, None]
