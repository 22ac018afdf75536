"""Kriging. A batch of targets continues the factor by the rows R = C(targets, data) inv(L)', and

    mean = R v + X beta,    variance = C(0) - |R|^2 + the trend's share,

with v the whitened residuals. A few targets of each batch are checked by exact solves.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.kernel import mapped
from hpc_hmle.errors import AccuracyError
from hpc_hmle.hmatrix.layout import cluster_order
from hpc_hmle.hmatrix.matrix import EPSILON
from hpc_hmle.hmatrix.verification import PRODUCT_SHARE, signs
from hpc_hmle.inference.likelihood import ADVICE, Factoring
from hpc_hmle.inference.residuals import Residuals, Sample

log = logging.getLogger("hpc_hmle")
ACCURACY = 0.02  # stated: of a mean over its standard deviation, and of a variance over itself
CHECKED_SHARE = 0.2  # of that, which the checked targets must keep to
BLOCK_ACCURACY = 1e-4
CHECKS = 6
SMALLEST_BATCH = 32768
# R's error is absolute, so it leaves too few digits of a variance under this many block accuracies.
CLOSE = 5.0
RESOLUTION = 256 * EPSILON  # of the field's variance: what double precision cannot tell from 0
SOLVE_ENTRIES = 1 << 22
TWIN_PROBES = 32


@dataclass
class _Moments:
    """For each target: R v, R times the whitened trend, and the variance with the trend known."""

    products: Floats
    variance: Floats

    def __getitem__(self, chosen: Indices) -> _Moments:
        return _Moments(self.products[chosen], self.variance[chosen])

    def __setitem__(self, chosen: Indices, other: _Moments) -> None:
        self.products[chosen], self.variance[chosen] = other.products, other.variance


class Kriging:
    """Predicts the field from Gaussian values. Its columns have one trend if `shared`, or each its own.

    Every method is collective.
    """

    def __init__(
        self, factoring: Factoring, places: Floats, values: Floats, basis: Floats, shared: bool = True
    ) -> None:
        self.sharing = values.shape[1] if shared else 1
        self.factoring, self.places, self.values, self.basis = factoring, places, values, basis
        self.matrix = factoring.matrix
        self.noise = self.matrix.layout.leave(self.matrix.noise[:, None].copy())[:, 0]
        self.pivots = self.matrix.point_pivots()
        self.finder = KDTree(
            mapped(places, self.matrix.layout.shape), balanced_tree=False, compact_nodes=False
        )
        self._regress()

    def at(self, targets: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """The means (targets, columns) and the variances, given the trend's `basis` at the targets."""
        mean, variance = np.empty((len(targets), self.values.shape[1])), np.empty(len(targets))
        resources = self.matrix.resources
        halvings = max(0, math.ceil(math.log2(len(targets) / max(SMALLEST_BATCH, len(self.places) / 2))))
        order = cluster_order(mapped(targets, self.matrix.layout.shape), halvings, resources)
        for number, batch in enumerate(np.array_split(order, 1 << halvings)):
            if halvings:
                log.info("predicting batch %d of %d", number + 1, 1 << halvings)
            mean[batch], variance[batch] = self._checked_batch(targets[batch], basis[batch])
        return mean, variance

    def _regress(self) -> None:
        fitted = Residuals.of(self.factoring.factor, Sample(self.values[:, :1], self.basis, False))
        rough = self._pooled(self.basis.T @ self.values)
        white = self.factoring.factor.whiten(self.values - self.basis @ rough)
        along = self._pooled(fitted.directions.T @ white)
        self.unmixing = np.linalg.inv(fitted.triangle)
        self.beta = rough + self.unmixing @ along
        self.raw = np.hstack([self.values - self.basis @ self.beta, self.basis @ self.unmixing])
        self.white = np.hstack([white - fitted.directions @ along, fitted.directions])
        self.solved = self.factoring.factor.whiten_transposed(self.white)

    def _pooled(self, coefficients: Floats) -> Floats:
        return coefficients.mean(axis=1, keepdims=True) if self.sharing > 1 else coefficients

    def _checked_batch(self, targets: Floats, basis: Floats) -> tuple[Floats, Floats]:
        team = self.matrix.resources.team
        distance, nearest = self.finder.query(mapped(targets, self.matrix.layout.shape))
        while True:
            moments, rough = self._batch(targets, nearest, distance == 0)
            mean, variance = self._with_trend(moments, basis)
            if not rough.size or not self.factoring.settings.accuracy.is_adaptive:
                return mean, variance
            # The least variances and the greatest are the hardest.
            ranked = rough[np.argsort(moments.variance[rough] / self.pivots[nearest[rough]])]
            chosen = team.broadcast(
                np.unique(ranked[(np.linspace(0, 1, CHECKS) ** 3 * (len(ranked) - 1)).astype(int)])
            )
            true_mean, true_variance = self._with_trend(
                self._solved(targets[chosen], nearest[chosen]), basis[chosen]
            )
            floor = true_variance + RESOLUTION * self.matrix.covariance.variance / (ACCURACY * CHECKED_SHARE)
            misses = np.abs(variance[chosen] - true_variance) / floor
            misses = np.maximum(misses, np.abs(mean[chosen] - true_mean).max(axis=1) / np.sqrt(floor))
            miss = team.broadcast(float(misses.max()) / (ACCURACY * CHECKED_SHARE))
            if miss <= 1:
                return mean, variance
            if not self.factoring.tighten(max(1e-3, 0.2 / miss)):
                raise AccuracyError(
                    f"double precision cannot give these predictions to {ACCURACY:.0%}. {ADVICE}"
                )
            log.info("a checked prediction is not accurate enough, so factoring again more tightly")
            self._regress()

    def _batch(self, targets: Floats, nearest: Indices, twin: np.ndarray) -> tuple[_Moments, Indices]:
        """The moments, and the targets for which they come from R."""
        moments = _Moments(np.empty((len(targets), self.white.shape[1])), np.empty(len(targets)))
        pivots = self.pivots[nearest]
        rough = np.flatnonzero(~self._fill_twins(moments, nearest, twin))
        if not rough.size:
            return moments, rough
        squares, products = self.factoring.factor.continue_at(targets[rough], pivots[rough], self.white)
        moments[rough] = _Moments(products, self.matrix.covariance.variance - squares)
        least = (
            CLOSE * self.factoring.block_accuracy * pivots
            + RESOLUTION * self.matrix.covariance.variance / ACCURACY
        )
        is_close = self.matrix.resources.team.broadcast(moments.variance[rough] < least[rough])
        close, step = rough[is_close], max(16, min(256, SOLVE_ENTRIES // len(self.places)))
        if close.size > 20 * step:
            log.info("%d targets have so small a variance that each needs a solve", close.size)
        for chunk in (close[start : start + step] for start in range(0, close.size, step)):
            moments[chunk] = self._solved(targets[chunk], nearest[chunk])
        return moments, rough[~is_close]

    def _fill_twins(self, moments: _Moments, nearest: Indices, twin: np.ndarray) -> np.ndarray:
        """At a reading of little noise t, the mean is z - t inv(C) z and the variance t - t^2 inv(C)."""
        noise = self.noise[nearest]
        twin = twin & (noise <= 1e-2 * self.pivots[nearest])
        shrinkage = np.zeros(len(twin))
        if noise[twin].any():
            probes = self.factoring.factor.whiten_transposed(signs(len(self.places), TWIN_PROBES))
            shrinkage = noise * np.mean(probes**2, axis=1)[nearest]
            twin = self.matrix.resources.team.broadcast(twin & (shrinkage <= ACCURACY / 4))
        products = self.raw[nearest[twin]] - noise[twin, None] * self.solved[nearest[twin]]
        moments[np.flatnonzero(twin)] = _Moments(products, (noise * (1 - shrinkage))[twin])
        return twin

    def _solved(self, targets: Floats, nearest: Indices) -> _Moments:
        """By a solve for each target, corrected with the exact covariance so that errors enter squared.

        What is predicted is the target less its nearest reading, if that has little noise: then all
        errors shrink with the distance between the two.
        """
        matrix, variance = self.matrix, self.matrix.covariance.variance
        covariances, index = matrix.columns(targets), np.arange(len(targets))
        anchored = self.noise[nearest] <= 0.1 * self.pivots[nearest]
        own = np.where(anchored, 2 * (variance - covariances[nearest, index]) + self.noise[nearest], variance)
        covariances -= matrix.columns(self.places[nearest]) * anchored
        covariances[nearest, index] -= self.noise[nearest] * anchored
        weights = self.factoring.factor.solve(covariances)
        left = covariances - matrix.multiply(weights, PRODUCT_SHARE * self.factoring.block_accuracy)
        products = self.raw[nearest] * anchored[:, None] + weights.T @ self.raw + left.T @ self.solved
        return _Moments(products, own - np.einsum("ij,ij->j", weights, covariances + left))

    def _with_trend(self, moments: _Moments, basis: Floats) -> tuple[Floats, Floats]:
        columns = self.values.shape[1]
        unexplained = basis @ self.unmixing - moments.products[:, columns:]
        variance = np.maximum(moments.variance, 0) + np.sum(unexplained**2, axis=1) / self.sharing
        return moments.products[:, :columns] + basis @ self.beta, variance
