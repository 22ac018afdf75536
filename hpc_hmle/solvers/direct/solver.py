"""The H-Cholesky factor behind the solver interface."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_hmle.arrays import EPSILON, Floats, Indices
from hpc_hmle.covariance.kernel import mapped
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.hmatrix.cholesky import Cholesky
from hpc_hmle.hmatrix.layout import Layout, cluster_order
from hpc_hmle.hmatrix.matrix import CovarianceMatrix
from hpc_hmle.hmatrix.verification import PRODUCT_SHARE, signs
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.solvers.direct import kriging
from hpc_hmle.solvers.direct.cost import (
    SMALLEST_GROUP,
    DirectCost,
    choose_groups,
    estimate_cost,
    require_memory,
)
from hpc_hmle.solvers.direct.factoring import Factoring, verify, verify_typical
from hpc_hmle.solvers.direct.pilot import piloted_accuracy
from hpc_hmle.solvers.interface import Change, Columns, Forms, KrigingProblem, Solver
from hpc_hmle.solvers.iterative.geometry import Geometry
from hpc_hmle.solvers.iterative.inverse_diagonal import inverse_diagonal
from hpc_hmle.solvers.probing import coloured_probes
from hpc_hmle.solvers.regression import Whitened

DERIVATIVE_SHARE = 5.0  # of the block accuracy: a score needs less accuracy than the likelihood does
CHEAP_ENTRIES = 1 << 18  # probes with so few entries in all cost nothing, so small data gets more of them
MOST_PROBES = 512
PROBES_PER_PARAMETER = 0.6  # over the tolerance; see `probe_count`
MISLED = 0.1  # a search is run again if its factors prove this much too loose


class DirectSolver(Solver):
    method = "direct"
    _factoring: Factoring | None = None
    _first_accuracy: float | None = None

    def nearby(
        self, covariance: Covariance, resources: Resources, noise: Floats | None = None
    ) -> DirectSolver:
        settings = replace(self.settings, resources=resources)
        other = DirectSolver(self.system.under(covariance, noise), settings, self.workload)
        other.layout, other._first_accuracy = self.layout, self.resolution
        return other

    def with_noise(self, noise: Floats) -> DirectSolver:
        other = DirectSolver(replace(self.system, noise=noise), self.settings, self.workload)
        other.layout, other._first_accuracy = self.layout, self.resolution
        return other

    @cached_property
    def layout(self) -> Layout:
        return self.settings.layout(self.system.places, self.system.covariance)

    @property
    def factoring(self) -> Factoring:
        if self._factoring is None:
            system = self.system
            matrix = CovarianceMatrix(self.layout, system.covariance, system.noise, self.settings.resources)
            self._factoring = Factoring(matrix, self.settings, self.resolution)
        return self._factoring

    def forms(self, columns: Columns) -> Forms:
        if self._factoring is None and self._first_accuracy is None:
            self.factoring.block_accuracy = piloted_accuracy(self.factoring, self.system, columns)
        latest: list[Whitened] = []

        def whitened(factor: Cholesky) -> tuple[Floats, Floats]:
            latest[:] = [white := Whitened.of(factor, columns.values, columns.trend)]
            contrasts = white.directions[:, : white.directions.shape[1] * columns.restricted]
            return white.residuals / math.sqrt(columns.scale(white.quadratic)), contrasts

        error = verify(self.factoring, whitened)
        (white,) = latest
        return Forms(self.root().logdet, white.beta, white.quadratic, white.triangle, error)

    def root(self) -> Cholesky:
        return self.factoring.factor

    def round_off(self, negligible: float) -> float:
        """The leaves' pivots tell the least that it can be, and two probes through the factor tell all."""
        matrix = self.factoring.matrix
        unit = EPSILON * matrix.covariance.variance
        least = unit * matrix.precision_sum()
        if not negligible < least < self.settings.accuracy.tol:
            return least
        solved = self.root().whiten_transposed(signs(matrix.size, 2))
        return matrix.resources.team.broadcast(unit * float(np.sum(solved**2)))

    def solve(self, x: Floats) -> Floats:
        return self.root().solve(x)

    def multiply(self, x: Floats) -> Floats:
        return self.factoring.matrix.multiply(x, PRODUCT_SHARE * self.resolution)

    def derivatives(self, changes: Sequence[Change], x: Floats, traces: bool) -> tuple[list[Floats], Floats]:
        """The traces come from coloured probes of inv(L) D inv(L)'. The first share a product with x."""
        size, found = self.system.size, np.zeros(len(changes))
        if not traces:
            return [self._times(change, x) for change in changes], found
        count = probe_count(size, len(changes) * self.workload.replicates, self.settings.accuracy.tol)
        products: list[Floats] = []
        for block in coloured_probes(self._fine_order(), count):
            own = 0 if products else x.shape[1]
            columns = np.hstack([x[:, :own], self.root().whiten_transposed(block)])
            for j, change in enumerate(changes):
                product = self._times(change, columns)
                found[j] += np.einsum("ij,ij->", columns[:, own:], product[:, own:])
                products += [product[:, :own].copy()] if own else []
        return products, found

    def inverse_diagonal(self) -> Floats:
        return inverse_diagonal(self, Geometry(self.system, self.settings, self.workload))

    def krige(self, problem: KrigingProblem) -> tuple[Floats, Floats]:
        if self._factoring is None:
            self._first_accuracy = kriging.block_accuracy(self.settings.accuracy)
        places = self.system.places
        predictor = kriging.Kriging(self.factoring, places, problem.values, problem.trend, problem.shared)
        return predictor.at(problem.targets, problem.target_trend)

    def draw(self, normals: Floats) -> Floats:
        if self._factoring is None:
            self._first_accuracy = self.settings.accuracy.block_accuracy(self.system.size)
        verify_typical(self.factoring)
        return self.root().colour(normals)

    def cost(self) -> DirectCost:
        system = self.system
        return estimate_cost(system.places, system.noise, system.covariance, self.settings, self.workload)

    def groups(self, batch: int) -> int:
        system, ranks = self.system, self.settings.resources.team.size
        if batch == 1 or ranks < 2 * SMALLEST_GROUP:
            return 1
        needed = require_memory(system.places, system.noise, system.covariance, self.settings, self.workload)
        return choose_groups(ranks, batch, needed)

    @property
    def bytes(self) -> int:
        return self.root().bytes

    @property
    def factorizations(self) -> int:
        return 0 if self._factoring is None else self._factoring.count

    @property
    def resolution(self) -> float:
        """The block accuracy."""
        if self._factoring is not None:
            return self._factoring.block_accuracy
        values = self.system.size * self.workload.replicates
        return self._first_accuracy or self.settings.accuracy.block_accuracy(values)

    def adopt_resolution(self, other: Solver) -> bool:
        if other.resolution > MISLED * self.resolution:
            return False
        self._first_accuracy, self._factoring = other.resolution, None
        return True

    def _times(self, change: Change, x: Floats) -> Floats:
        of_noise = np.reshape(change.nugget, (-1, 1)) * x
        if not change.terms:
            return of_noise
        product = self.factoring.matrix.multiply(x, DERIVATIVE_SHARE * self.resolution, change.terms)
        return np.add(product, of_noise, out=product)

    def _fine_order(self) -> Indices:
        """The tree's order, with each leaf halved twice more."""
        layout = self.layout
        geometry = mapped(layout.points, layout.shape)
        return layout.order[cluster_order(geometry, layout.depth + 2, self.settings.resources)]


def probe_count(size: int, parameters: int, tol: float) -> int:
    """The probes' noise costs a fit at most parameters / (2 probes) of the log-likelihood, on average."""
    wanted = math.ceil(PROBES_PER_PARAMETER * (parameters + 2) / tol)
    return min(size, max(CHEAP_ENTRIES // size, min(MOST_PROBES, wanted)))
