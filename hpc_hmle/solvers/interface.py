"""What inference asks of a covariance matrix C.

Tolerances, pivots, retries, trees and orderings stay behind this interface. Vectors are (n, k) matrices in
the order of the places, and every method is collective. The places and the vectors are whole on every rank,
unless the `System` says that they are distributed.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.kernel import Terms, difference, dimension_of
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.solvers.cost import Cost, Workload
from hpc_hmle.solvers.settings import Settings


@dataclass(frozen=True)
class System:
    """The covariance matrix of readings at `places`. Their own `noise` adds to the nugget."""

    places: Floats
    noise: Floats | None
    covariance: Covariance
    # Where the places, the noise and all vectors lie, whitened ones too. By default they are whole.
    distribution: Rows | None = None

    @property
    def rows(self) -> Rows:
        return self.distribution or Rows.whole(len(self.places))

    @property
    def size(self) -> int:
        """Over all ranks."""
        return self.rows.total

    @property
    def dimension(self) -> int:
        """Of the space that the places lie in. A sphere has three coordinates and two dimensions."""
        return dimension_of(self.covariance, self.places) - self.covariance.sphere

    def under(self, covariance: Covariance, noise: Floats | None = None) -> System:
        """With another covariance, and with another `noise` if one is given."""
        return replace(self, covariance=covariance, noise=self.noise if noise is None else noise)

    def subset(self, rows: Indices) -> System:
        """The readings with these numbers, whole on every rank. Collective if the system is distributed."""
        noise = None if self.noise is None else self.rows.picked(self.noise, rows)
        return System(self.rows.picked(self.places, rows), noise, self.covariance)


class Root(Protocol):
    """A matrix G for which G'G is near inv(C). No bound says how near, so it serves searches only."""

    @property
    def logdet(self) -> float:
        """The log-determinant of inv(G'G)."""

    def whiten(self, x: Floats) -> Floats:
        """G x"""

    def whiten_transposed(self, x: Floats) -> Floats:
        """G' x"""


@dataclass(frozen=True)
class Columns:
    """The columns of one log-likelihood: a column of `values` for each replicate, and their shared trend."""

    values: Floats
    trend: Floats
    restricted: bool = False  # whether the likelihood is REML's
    profiled: bool = False  # whether C is to be multiplied by the factor that suits the values best
    distribution: Rows | None = None  # that of the system

    def scale(self, quadratic: float) -> float:
        """The factor on C, for a given sum of the residuals' quadratic forms."""
        size = self.distribution.total if self.distribution else len(self.values)
        count = size * self.values.shape[1] - self.restricted * self.trend.shape[1]
        return max(quadratic / count, 1e-300) if self.profiled else 1.0


@dataclass(frozen=True)
class ErrorBound:
    """A bound on the error of a log-likelihood."""

    approximation: float
    round_off: float  # of C's own entries, which no solver can lower

    @property
    def total(self) -> float:
        return self.approximation + self.round_off


@dataclass(frozen=True)
class Forms:
    """The log-determinant and the quadratic forms of some `Columns`. The error is that of all together."""

    logdet: float
    beta: Floats  # the trend's coefficients, by generalised least squares
    quadratic: float  # the sum of r' inv(C) r over the columns r of values - trend beta
    triangle: Floats  # upper triangular R, with R'R = trend' inv(C) trend
    error: ErrorBound


@dataclass(frozen=True)
class Change:
    """The derivative of a covariance by a coordinate in which a step of 1 is long, such as a logarithm."""

    terms: Terms
    nugget: float | Floats  # or that of each reading's noise
    # The two covariances whose difference it is, and the step between them. Only if they are not uniform,
    # and then the terms and the nugget are empty.
    between: tuple[Covariance, Covariance, float] | None = None

    @classmethod
    def of(cls, upper: Covariance, lower: Covariance, step: float) -> Change:
        if upper.is_uniform:
            return cls(difference(upper, lower, step), (upper.nugget - lower.nugget) / step)
        return cls((), 0.0, (upper, lower, step))


@dataclass(frozen=True)
class KrigingProblem:
    """Gaussian `values` with a `trend` of unknown coefficients, and the `targets` to predict the field at.

    If the system is distributed, each rank has targets of its own, and gets the results for those.
    """

    values: Floats
    trend: Floats  # orthonormal columns
    targets: Floats
    target_trend: Floats
    shared: bool = True  # whether the columns of the values have one set of coefficients, or each its own


class Solver(ABC):
    """One covariance matrix. Construction is cheap: the work is done when a method first needs it."""

    method: str
    # Whether the likelihood under `root` may be further from the exact one than the tolerance, as a rule.
    needs_correction: bool = False

    def __init__(self, system: System, settings: Settings, workload: Workload) -> None:
        self.system, self.settings, self.workload = system, settings, workload

    @abstractmethod
    def nearby(self, covariance: Covariance, resources: Resources, noise: Floats | None = None) -> Solver:
        """The solver of another covariance at the same places. It shares what depends on the places alone.

        A `noise` takes the place of the readings' own.
        """

    @abstractmethod
    def with_noise(self, noise: Floats) -> Solver:
        """The solver of other noise at the same places. It shares what the field's covariance decides."""

    @abstractmethod
    def forms(self, columns: Columns) -> Forms:
        """Their error is within the tolerance, unless round-off or the user's `eps` or `rank` forbids it."""

    @abstractmethod
    def root(self) -> Root:
        """The root that `forms` and `solve` begin with. A call of `forms` may replace it by a closer one."""

    def cheap_root(self) -> Root:
        """A root whose likelihood is smooth in the covariance, among the solvers that `nearby` gives."""
        return self.root()

    @abstractmethod
    def round_off(self, negligible: float) -> float:
        """About what the rounding of C's entries costs a likelihood. Under `negligible` it may be rough."""

    @abstractmethod
    def solve(self, x: Floats) -> Floats:
        """inv(C) x"""

    @abstractmethod
    def multiply(self, x: Floats) -> Floats:
        """C x"""

    @abstractmethod
    def derivatives(self, changes: Sequence[Change], x: Floats, traces: bool) -> tuple[list[Floats], Floats]:
        """For the derivative D of C in each change, D x and, if `traces` is set, tr(inv(C) D)."""

    def cheap_multiply(self, x: Floats) -> Floats:
        """C x for a search, with no check of its accuracy. Little noise can make that poor."""
        return self.multiply(x)

    @property
    def has_checked_products(self) -> bool:
        """Whether `forms` has vouched for the very product that `cheap_multiply` gave before it."""
        return False

    def cheap_derivatives(self, changes: Sequence[Change], x: Floats) -> tuple[list[Floats], Floats]:
        """As `derivatives`, for a search. The traces are the derivatives of `cheap_root().logdet`."""
        return self.derivatives(changes, x, traces=True)

    @abstractmethod
    def inverse_diagonal(self) -> Floats:
        """The diagonal of inv(C), each entry within 2%."""

    @abstractmethod
    def krige(self, problem: KrigingProblem) -> tuple[Floats, Floats]:
        """The means (targets, columns), within 0.02 of their deviation, and the variances, within 2%."""

    @abstractmethod
    def draw(self, normals: Floats) -> Floats:
        """Turn columns of independent standard normals into draws whose covariance is C."""

    @abstractmethod
    def cost(self) -> Cost:
        """From a small pilot, ahead of the work."""

    def groups(self, batch: int) -> int:
        """Into how many groups the ranks should split to end `batch` evaluations soonest."""
        return 1

    @property
    @abstractmethod
    def bytes(self) -> int:
        """The size of the factor, over all ranks."""

    @property
    @abstractmethod
    def factorizations(self) -> int:
        """How many factors have been made. Those of `cheap_root` count only if it is `root` itself."""

    @property
    def resolution(self) -> float:
        """It falls when `root` is replaced by a closer one. Only roots of one resolution compare smoothly."""
        return 0.0

    def adopt_resolution(self, other: Solver) -> bool:
        """Let `nearby` begin at the resolution that `other` needed, if that is far finer than its own."""
        return False
