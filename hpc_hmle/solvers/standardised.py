"""Any solver, for a covariance whose variance or nugget changes from place to place.

With the field's standard deviations on the diagonal of D, C = D M D, and M is a correlation plus a noise for
each reading. The solver works on M. So its tolerances hold for each reading in its own units, even if one
variable is in pascals and another in degrees.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.kernel import difference, kernel_of, terms_of
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.solvers.cost import Cost
from hpc_hmle.solvers.interface import Change, Columns, Forms, KrigingProblem, Root, Solver, System


def standardised(system: System) -> System:
    """The system of M. A uniform one stays as it is."""
    covariance, places = system.covariance, system.places
    if covariance.is_uniform:
        return system
    noise = covariance.nugget_at(places) + (0 if system.noise is None else system.noise)
    return System(places, noise / covariance.variance_at(places), covariance.standardised(places))


def standardised_kernel(system: System) -> _core.Kernel:
    """The entries of M, noise included."""
    own = standardised(system)
    noise = own.covariance.nugget_at(own.places) + (0 if own.noise is None else own.noise)
    return kernel_of(terms_of(own.covariance), own.places, noise=noise)


def deviations_of(system: System) -> Floats:
    """The diagonal of D, as a column."""
    if system.covariance.is_uniform:
        return np.ones((system.size, 1))
    return np.sqrt(system.covariance.variance_at(system.places))[:, None]


@dataclass(frozen=True)
class StandardisedRoot:
    root: Root
    deviations: Floats

    @property
    def logdet(self) -> float:
        return self.root.logdet + 2 * float(np.log(self.deviations).sum())

    def whiten(self, x: Floats) -> Floats:
        return self.root.whiten(x / self.deviations)

    def whiten_transposed(self, x: Floats) -> Floats:
        return self.root.whiten_transposed(x) / self.deviations


class StandardisedSolver(Solver):
    def __init__(self, system: System, inner: Solver) -> None:
        """`inner` is the solver of `standardised(system)`."""
        super().__init__(system, inner.settings, inner.workload)
        self.inner, self.deviations = inner, deviations_of(system)
        self.method, self.needs_correction = inner.method, inner.needs_correction

    def nearby(
        self, covariance: Covariance, resources: Resources, noise: Floats | None = None
    ) -> StandardisedSolver:
        system = self.system.under(covariance, noise)
        own = standardised(system)
        return StandardisedSolver(system, self.inner.nearby(own.covariance, resources, own.noise))

    def with_noise(self, noise: Floats) -> StandardisedSolver:
        system = replace(self.system, noise=noise)
        own = standardised(system).noise
        assert own is not None
        return StandardisedSolver(system, self.inner.with_noise(own))

    def forms(self, columns: Columns) -> Forms:
        values, trend = columns.values / self.deviations, columns.trend / self.deviations
        found = self.inner.forms(replace(columns, values=values, trend=trend))
        return replace(found, logdet=found.logdet + 2 * float(np.log(self.deviations).sum()))

    def root(self) -> Root:
        return StandardisedRoot(self.inner.root(), self.deviations)

    def cheap_root(self) -> Root:
        return StandardisedRoot(self.inner.cheap_root(), self.deviations)

    def round_off(self, negligible: float) -> float:
        return self.inner.round_off(negligible)

    def solve(self, x: Floats) -> Floats:
        return self.inner.solve(x / self.deviations) / self.deviations

    def multiply(self, x: Floats) -> Floats:
        return self.inner.multiply(x * self.deviations) * self.deviations

    def cheap_multiply(self, x: Floats) -> Floats:
        return self.inner.cheap_multiply(x * self.deviations) * self.deviations

    @property
    def has_checked_products(self) -> bool:
        return self.inner.has_checked_products

    def cheap_derivatives(self, changes: Sequence[Change], x: Floats) -> tuple[list[Floats], Floats]:
        return self._derivatives(changes, x, traces=True, cheap=True)

    def derivatives(self, changes: Sequence[Change], x: Floats, traces: bool) -> tuple[list[Floats], Floats]:
        return self._derivatives(changes, x, traces, cheap=False)

    def _derivatives(
        self, changes: Sequence[Change], x: Floats, traces: bool, cheap: bool
    ) -> tuple[list[Floats], Floats]:
        """If log D changes by A and M by E, then C changes by D (E + A M + M A) D.

        The terms in A add exactly 2 tr A to the trace, and they all share one product with M.
        """
        inner, y, split = self.inner, x * self.deviations, [self._split(change) for change in changes]
        products, found = [np.zeros(x.shape) for _ in changes], np.zeros(len(changes))
        if moving := [j for j, (own, _) in enumerate(split) if own.terms or np.any(own.nugget)]:
            own = [split[j][0] for j in moving]
            parts, found[moving] = (
                inner.cheap_derivatives(own, y) if cheap else inner.derivatives(own, y, traces)
            )
            for j, part in zip(moving, parts, strict=True):
                products[j] += part
        if growing := [j for j, (_, growth) in enumerate(split) if growth.any()]:
            columns = np.hstack([y, *(split[j][1] * y for j in growing)])
            plain, *grown = np.hsplit(
                (inner.cheap_multiply if cheap else inner.multiply)(columns), len(growing) + 1
            )
            for j, part in zip(growing, grown, strict=True):
                products[j] += split[j][1] * plain + part
                found[j] += 2 * split[j][1].sum() * traces
        return [product * self.deviations for product in products], found

    def inverse_diagonal(self) -> Floats:
        return self.inner.inverse_diagonal() / self.deviations[:, 0] ** 2

    def krige(self, problem: KrigingProblem) -> tuple[Floats, Floats]:
        variances = self.system.covariance.variance_at(problem.targets)
        deviations = np.sqrt(variances)[:, None]
        trend, triangle = np.linalg.qr(problem.trend / self.deviations)
        target_trend = problem.target_trend / deviations @ np.linalg.inv(triangle)
        own = replace(
            problem, values=problem.values / self.deviations, trend=trend, target_trend=target_trend
        )
        mean, variance = self.inner.krige(own)
        return mean * deviations, variance * variances

    def draw(self, normals: Floats) -> Floats:
        return self.inner.draw(normals) * self.deviations

    def cost(self) -> Cost:
        return self.inner.cost()

    def groups(self, batch: int) -> int:
        return self.inner.groups(batch)

    @property
    def bytes(self) -> int:
        return self.inner.bytes

    @property
    def factorizations(self) -> int:
        return self.inner.factorizations

    @property
    def resolution(self) -> float:
        return self.inner.resolution

    def adopt_resolution(self, other: Solver) -> bool:
        return self.inner.adopt_resolution(other)

    def _split(self, change: Change) -> tuple[Change, Floats]:
        """E, and the diagonal of A as a column."""
        if change.between is None:
            if change.terms:
                raise ValueError("the change of a field that is not uniform must name its two covariances")
            return Change((), change.nugget / self.deviations[:, 0] ** 2), np.zeros((1, 1))
        *covariances, step = change.between
        upper, lower = (self.system.under(covariance) for covariance in covariances)
        above, below = standardised(upper), standardised(lower)
        assert above.noise is not None and below.noise is not None
        own = Change(difference(above.covariance, below.covariance, step), (above.noise - below.noise) / step)
        return own, np.log(deviations_of(upper) / deviations_of(lower)) / step
