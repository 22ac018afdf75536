"""Norms and traces of a symmetric matrix that is known by its products.

An estimator is a generator: it yields vectors and is sent their products. So several can share each
product, which for the exact covariance costs an assembly however few the vectors are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.parallel.team import Team

DEVIATIONS = 3.5  # standard errors in an uncertainty; more than 3, since squares have a long upper tail
MOST_STEPS = 60
Apply = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Estimate:
    """The exact value is likely to lie within `uncertainty` of `value`."""

    value: float
    uncertainty: float

    @classmethod
    def mean_of(cls, samples: Floats) -> Estimate:
        return cls(float(samples.mean()), DEVIATIONS * float(samples.std(ddof=1)) / math.sqrt(len(samples)))

    def widened(self, more: float) -> Estimate:
        return Estimate(self.value, self.uncertainty + more)

    def root(self) -> Estimate:
        root = math.sqrt(self.value)
        low, high = (math.sqrt(max(0.0, self.value + sign * self.uncertainty)) for sign in (-1, 1))
        return Estimate(root, max(root - low, high - root))

    def times(self, factor: float) -> Estimate:
        return Estimate(self.value * factor, self.uncertainty * factor)

    def over(self, other: Estimate) -> Estimate:
        ratio = self.value / other.value
        return Estimate(ratio, (self.uncertainty + ratio * other.uncertainty) / other.value)


Estimator = Generator[Floats, Floats, Estimate]
Product = Callable[[Floats], Generator[Floats, Floats, Floats]]  # a matrix made of the shared one


def side_by_side(estimators: Sequence[Estimator], apply: Apply) -> list[Estimate]:
    """Run the estimators to their ends, with one call of `apply` for a step of them all."""
    wanted = {k: next(estimator) for k, estimator in enumerate(estimators)}
    found = {}
    while wanted:
        ends = np.cumsum([x.shape[1] for x in wanted.values()])
        products = np.hsplit(apply(np.hstack(list(wanted.values()))), ends[:-1])
        for k, product in zip(list(wanted), products, strict=True):
            try:
                wanted[k] = estimators[k].send(product)
            except StopIteration as end:
                found[k] = end.value
                del wanted[k]
    return [found[k] for k in range(len(estimators))]


def itself(x: Floats) -> Generator[Floats, Floats, Floats]:
    return (yield x)


def mean_form(probes: Floats) -> Estimator:
    """The trace. The samples may be too skewed to show their variance, which is at most 2 |A|_F^2."""
    product = yield probes
    squares = Estimate.mean_of(np.sum(product**2, axis=0))
    error = math.sqrt(2 * (squares.value + squares.uncertainty) / probes.shape[1])
    return Estimate(float(np.sum(probes * product, axis=0).mean()), DEVIATIONS * error)


def mean_square(probes: Floats) -> Estimator:
    """The squared Frobenius norm."""
    product = yield probes
    return Estimate.mean_of(np.sum(product**2, axis=0))


def spectral_norm(product: Product, starts: Floats, precision: float, team: Team) -> Estimator:
    """The largest Ritz value of Lanczos runs from each start, which approaches the norm from below.

    The uncertainty is its residual. One run may settle on a lesser eigenvalue, so two must agree. Collective.
    """
    lanczos = _Lanczos(starts)
    for step in range(MOST_STEPS):
        nodes, _, residuals = lanczos.step((yield from product(lanczos.vectors)))
        sizes = np.abs(nodes)
        best = np.unravel_index(sizes.argmax(), sizes.shape)
        runner_up = np.sort(sizes.max(axis=1))[-2]
        found = team.broadcast(
            Estimate(float(sizes[best]), float(max(residuals[best], sizes[best] - runner_up)))
        )
        if step >= 2 and found.uncertainty <= precision * found.value:
            break
    return found


def trace_of(function: Apply, product: Product, probes: Floats, team: Team) -> Estimator:
    """The trace of a function of the matrix, by Gauss quadrature for each probe. Collective."""
    lanczos, squares = _Lanczos(probes), np.sum(probes**2, axis=0)
    means: list[float] = []
    for _ in range(MOST_STEPS):
        nodes, weights, _ = lanczos.step((yield from product(lanczos.vectors)))
        samples = team.broadcast(squares * np.sum(weights * function(nodes), axis=1))
        if not np.isfinite(samples).all():
            return Estimate(math.inf, math.inf)
        found = Estimate.mean_of(samples)
        means.append(found.value)
        # What further steps would add is taken to be no more than the last half of them did.
        drift = abs(found.value - means[(len(means) - 1) // 2])
        if len(means) >= 3 and drift <= 0.2 * found.uncertainty + 1e-3 * abs(found.value):
            break
    return found.widened(drift)


def frobenius_norm(apply: Apply, sketch: Floats, probes: Floats) -> Estimate:
    """Exact on the dominant subspace, which would make the probes' variance large, and sampled beside it."""
    basis = np.linalg.qr(apply(sketch))[0]
    rest = Estimate.mean_of(np.sum(apply(probes - basis @ (basis.T @ probes)) ** 2, axis=0))
    return Estimate(float(np.sum(apply(basis) ** 2)) + rest.value, rest.uncertainty).root()


class _Lanczos:
    """An independent three-term recurrence in each column, which keeps no basis."""

    def __init__(self, starts: Floats) -> None:
        self.vectors = starts / np.linalg.norm(starts, axis=0)
        self._last = np.zeros_like(self.vectors)
        self._matrix = np.zeros((starts.shape[1], MOST_STEPS + 1, MOST_STEPS + 1))
        self._steps = 0

    def step(self, product: Floats) -> tuple[Floats, Floats, Floats]:
        """From the product with `vectors`: Ritz values, Gauss weights and residuals, (columns, steps)."""
        k, matrix = self._steps, self._matrix
        following = product - self._last * matrix[:, k, k - 1]
        matrix[:, k, k] = np.einsum("ij,ij->j", following, self.vectors)
        following -= self.vectors * matrix[:, k, k]
        length = np.linalg.norm(following, axis=0)
        alive = length > 1e-10 * np.linalg.norm(product, axis=0)
        matrix[:, k + 1, k] = np.where(alive, length, 0)
        self._last, self.vectors = self.vectors, following / np.where(alive, length, np.inf)
        self._steps += 1
        nodes, mixing = np.linalg.eigh(matrix[:, : k + 1, : k + 1])
        return nodes, mixing[:, 0] ** 2, np.abs(mixing[:, -1]) * matrix[:, k + 1, k, None]
