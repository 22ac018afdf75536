"""Generalised least squares on whitened columns, which is ordinary least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.solvers.interface import Root


@dataclass(frozen=True)
class Whitened:
    """Values less their trend, under a root. The whitened trend is `directions @ triangle`."""

    beta: Floats
    residuals: Floats
    directions: Floats
    triangle: Floats
    quadratic: float  # the sum of the squared residuals

    @classmethod
    def of(cls, root: Root, values: Floats, trend: Floats, rows: Rows | None = None) -> Whitened:
        """The columns of `values` are replicates, which share the coefficients."""
        # Ordinary least squares comes first, so that a large offset is not whitened with the rest.
        rows, terms = rows or Rows.whole(len(values)), trend.shape[1]
        rough: Floats = np.empty(0)
        if terms:
            plain = rows.triangle(np.column_stack([trend, values.mean(axis=1)]))
            rough = np.linalg.lstsq(plain[:terms, :terms], plain[:terms, terms], rcond=None)[0]
        white = root.whiten(np.hstack([trend, values - (trend @ rough)[:, None]]))
        directions, triangle = rows.qr(white[:, :terms])
        along = rows.inner(directions, white[:, terms:].mean(axis=1))
        residuals = white[:, terms:] - (directions @ along)[:, None]
        quadratic = rows.sum(float(np.sum(residuals**2)))
        return cls(rough + np.linalg.solve(triangle, along), residuals, directions, triangle, quadratic)


@dataclass(frozen=True)
class TrendEstimate:
    """The trend in universal kriging (Cressie 1993, section 3.4), which is added to simple kriging."""

    beta: Floats  # (terms, columns)
    spread: Floats  # S, with S S' the covariance of a column of `beta`

    @classmethod
    def of(cls, products: Floats, columns: int, shared: bool) -> TrendEstimate:
        """From `products` = trend' inv(C) [values, trend]."""
        mixing = np.linalg.inv(np.linalg.cholesky(products[:, columns:])).T
        beta = mixing @ (mixing.T @ products[:, :columns])
        if shared:
            return cls(np.tile(beta.mean(axis=1, keepdims=True), columns), mixing / columns**0.5)
        return cls(beta, mixing)

    def added(self, kriged: Floats, variance: Floats, trend: Floats) -> tuple[Floats, Floats]:
        """The means and variances, from the simple kriging of [values, trend] and the targets' `trend`."""
        columns = self.beta.shape[1]
        unexplained = trend - kriged[:, columns:]
        return (
            kriged[:, :columns] + unexplained @ self.beta,
            np.maximum(variance, 0) + np.sum((unexplained @ self.spread) ** 2, axis=1),
        )


def least_squares(values: Floats, trend: Floats, shared: bool, rows: Rows | None = None) -> Floats:
    """Ordinary coefficients (terms, columns) on an orthonormal trend. Removing them keeps offsets out."""
    beta = (rows or Rows.whole(len(values))).inner(trend, values)
    return np.tile(beta.mean(axis=1, keepdims=True), values.shape[1]) if shared else beta
