"""The exponential model by a dense Cholesky, and tapered by a sparse one: the tapering study's rivals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from hpc_hmle.arrays import Floats

Solve = Callable[[Floats], Floats]
LENGTHS = (1e-3, 1e3)  # a tapered likelihood may rise with the length for ever


class Solver(Protocol):
    density: float  # the share of the covariance's entries that are not zero

    def factor(self, variance: float, length: float, nugget: float) -> tuple[float, Solve]:
        """The log-determinant, and the product with the inverse."""

    def correlations(self, targets: Floats, length: float) -> Floats:
        """(targets, points)"""


class Dense:
    """By LAPACK."""

    density = 1.0

    def __init__(self, points: Floats) -> None:
        self._points, self._distances = points, cdist(points, points)

    def factor(self, variance: float, length: float, nugget: float) -> tuple[float, Solve]:
        matrix = self._distances / -length
        np.exp(matrix, out=matrix)
        matrix *= variance
        matrix[np.diag_indices_from(matrix)] += nugget
        factor = linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        return 2 * float(np.log(factor[0].diagonal()).sum()), lambda b: linalg.cho_solve(factor, b)

    def correlations(self, targets: Floats, length: float) -> Floats:
        return np.exp(cdist(targets, self._points) / -length)


class Tapered:
    """By SuiteSparse's supernodal CHOLMOD, which CVXOPT's wheels carry. The ordering is found once."""

    def __init__(self, points: Floats, reach: float) -> None:
        from cvxopt import cholmod, spmatrix

        self._points, self._reach, size = points, reach, len(points)
        first, second = KDTree(points).query_pairs(reach, output_type="ndarray").T
        rows, columns = np.r_[second, :size], np.r_[first, :size]
        # In the order of the compressed columns, in which CVXOPT keeps a matrix's values.
        lower = sparse.csc_array((np.ones(len(rows)), (rows, columns))).sorted_indices().tocoo()
        self._distances = np.linalg.norm(points[lower.row] - points[lower.col], axis=1)
        self._taper, self._on_diagonal = wendland(self._distances / reach), lower.row == lower.col
        self._matrix = spmatrix(1.0, lower.row.tolist(), lower.col.tolist())
        self._factor = cholmod.symbolic(self._matrix)
        self.density = (2 * lower.nnz - size) / size**2

    def factor(self, variance: float, length: float, nugget: float) -> tuple[float, Solve]:
        """The solve holds until the next call."""
        from cvxopt import cholmod, matrix

        entries = variance * np.exp(self._distances / -length) * self._taper + nugget * self._on_diagonal
        self._matrix.V = matrix(entries)
        cholmod.numeric(self._matrix, self._factor)

        def solve(b: Floats) -> Floats:
            x = matrix(np.ascontiguousarray(b, float))
            cholmod.solve(self._factor, x)
            return np.array(x)[:, 0]

        return 2 * float(np.log(np.array(cholmod.diag(self._factor))).sum()), solve

    def correlations(self, targets: Floats, length: float) -> Floats:
        distances = cdist(targets, self._points)
        return np.exp(distances / -length) * wendland(distances / self._reach)


def wendland(r: Floats) -> Floats:
    return np.maximum(1 - r, 0) ** 4 * (1 + 4 * r)


def loglik(solver: Solver, values: Floats, variance: float, length: float, nugget: float) -> float:
    logdet, solve = solver.factor(variance, length, nugget)
    return -(len(values) * math.log(2 * math.pi) + logdet + float(values @ solve(values))) / 2


def maximise(solver: Solver, values: Floats, length: float, nugget: float) -> dict[str, float]:
    """The variance and the length, from a start at `length`."""

    def loss(x: Floats) -> float:
        return -loglik(solver, values, math.exp(x[0]), math.exp(x[1]), nugget) / len(values)

    found = optimize.minimize(
        loss,
        np.log([values.var(), length]),
        method="L-BFGS-B",
        bounds=[np.log(values.var()) + np.array([-10, 10]), np.log(LENGTHS)],
        options={"eps": 1e-7, "ftol": 1e-11, "gtol": 0.01 / len(values)},
    )
    return {
        "variance": math.exp(found.x[0]),
        "length": math.exp(found.x[1]),
        "loglik": -found.fun * len(values),
        "converged": bool(found.success and found.x[1] < math.log(LENGTHS[1])),
        "factorizations": found.nfev,
    }


def krige(
    solver: Solver, values: Floats, targets: Floats, variance: float, length: float, nugget: float
) -> Floats:
    return (
        variance * solver.correlations(targets, length) @ solver.factor(variance, length, nugget)[1](values)
    )
