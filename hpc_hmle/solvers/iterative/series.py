"""The correction that makes a Vecchia likelihood exact. With W = G C G' - I and v = G r,

    log|C| = -2 log|G| + tr(-W²/2 + W³/3 - W⁴/4 + ...),        r' inv(C) r = v' (I - W + W² - ...) v.

The trace of W itself is 0 by construction, and with it goes the noise that ruins other stochastic
log-determinants. Random signs estimate the other traces (Hutchinson 1989). After k products the series are
known up to W^2k, and (tr W^2k)^(1/2k) bounds the spectral radius of W, and so the rest of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import OutOfReach
from hpc_hmle.parallel.team import Team
from hpc_hmle.solvers.iterative.factor import Factor
from hpc_hmle.solvers.iterative.operator import Product

LANES = 8  # a product costs the same for any number of columns up to a multiple of this
BATCH_ENTRIES = 1 << 22  # in a block of columns that goes through one product, unless that leaves too few
BATCH_COLUMNS = (16, 64)
FEWEST_PROBES = 14
# Standard deviations in the stated error. If one eigenvalue is all of W, which is the worst case, the fewest
# probes then fall short once in 2,500 times.
DEVIATIONS = 5.0
LOW_ESTIMATE = 3.0  # the trace of a power of W is taken to be at most this many times its estimate
LOW_VARIANCE = 10.0  # the same for a variance; the fewest probes fall that short once in 100,000 times
SPREAD_SHARE = 0.8  # of the probes' own spread that the deviation is at least, for the higher powers in it
LARGEST_RADIUS = 0.85  # beyond it the series converge too slowly to be worth summing
MOST_STEPS, MOST_ITERATIONS = 40, 100
Apply = Callable[[Floats], Floats]


class Whitened:
    """Products with W, on a rank's own rows. Collective."""

    def __init__(self, factor: Factor, product: Product) -> None:
        self.factor, self._product, self.team = factor, product, factor.partition.resources.team
        self.batch = batch_columns(factor.partition.size // self.team.size)

    def __call__(self, x: Floats) -> Floats:
        return in_batches(self._apply, x, self.batch)

    def _apply(self, x: Floats) -> Floats:
        self.factor.partition.resources.stop_if_asked()
        matrix, kernel = self._product.matrix, self._product.kernel  # called directly, to hand over G'x
        y = self.factor.times(matrix.multiply(kernel, self.factor.transposed_times(x)))
        y -= x
        return y

    def solve(self, v: Floats, accuracy: float, most: int = MOST_ITERATIONS) -> Floats:
        """inv(I + W) v by conjugate gradients, to `accuracy` of each column's norm."""
        solution, residual, direction = np.zeros(v.shape), v.copy(), v.copy()
        squares = dots(v, v, self.team)
        enough = accuracy**2 * squares
        for iteration in range(most + 1):
            if np.all(squares <= enough):
                return solution
            if iteration == most:
                break
            image = self(direction) + direction
            curvature = dots(direction, image, self.team)
            if np.any(curvature < 0):
                break
            step = np.where(squares > enough, squares / np.where(curvature > 0, curvature, 1), 0)
            solution += step * direction
            residual -= step * image
            before, squares = squares, dots(residual, residual, self.team)
            direction *= squares / np.where(before > 0, before, 1)
            direction += residual
        raise OutOfReach("its conjugate gradients do not converge")

    def inverse_root(self, z: Floats, accuracy: float) -> Floats:
        """(I + W)^(-1/2) z by the binomial series, until a term's norm is under `accuracy`."""
        total, term = z.copy(), z
        for k in range(1, MOST_ITERATIONS):
            term = self(term) * ((1 - 2 * k) / (2 * k))
            total += term
            if dots(term, term, self.team).max() <= accuracy**2:
                return total
        raise OutOfReach("its series for a draw does not converge")


def batch_columns(rows: int) -> int:
    return min(max(BATCH_ENTRIES // max(rows, 1) // LANES * LANES, BATCH_COLUMNS[0]), BATCH_COLUMNS[1])


def in_batches(apply: Apply, x: Floats, batch: int) -> Floats:
    if x.shape[1] <= batch + LANES:
        return apply(np.ascontiguousarray(x))
    return np.hstack([apply(np.ascontiguousarray(x[:, j : j + batch])) for j in range(0, x.shape[1], batch)])


def dots(a: Floats, b: Floats, team: Team) -> Floats:
    """The inner products of matching columns, over all ranks."""
    sums = np.einsum("ij,ij->j", a, b)
    team.allreduce(sums)
    return sums


def inner(a: Floats, b: Floats, team: Team) -> Floats:
    """a' b, over all ranks."""
    products = np.ascontiguousarray(a.T @ b)
    team.allreduce(products)
    return products


@dataclass(frozen=True)
class Traces:
    """What some probes z tell of the log-determinant of I + W."""

    moments: Floats  # z' W^p z, with a row for each p from 1 on and a column for each probe
    diagonal: float  # the squared norm of the diagonal of the last power, if anything too large

    def joined(self, other: Traces) -> Traces:
        return Traces(np.hstack([self.moments, other.moments]), max(self.diagonal, other.diagonal))

    @property
    def probes(self) -> int:
        return self.moments.shape[1]

    @property
    def _samples(self) -> Floats:
        powers = np.arange(2, len(self.moments) + 1)
        return -((-1.0) ** powers / powers) @ self.moments[1:]

    @property
    def logdet(self) -> float:
        return float(self._samples.mean())

    @property
    def radius(self) -> float:
        """A bound on the largest eigenvalue of W, in magnitude, from the last power's trace or its norm.

        The probes' variance is twice the squared norm of that power, without its diagonal.
        """
        power, squared_norm = len(self.moments), float(self.moments[-1].var(ddof=1)) / 2 + self.diagonal
        return min(self._last_trace ** (1 / power), (LOW_VARIANCE * squared_norm) ** (0.5 / power))

    @property
    def _last_trace(self) -> float:
        mean, spread = float(self.moments[-1].mean()), float(self.moments[-1].std(ddof=1))
        return min(LOW_ESTIMATE * mean, mean + DEVIATIONS * math.sqrt(LOW_VARIANCE / self.probes) * spread)

    @property
    def remainder(self) -> float:
        """A bound on the terms of the log-determinant that were left out."""
        radius, last = self.radius, self._last_trace
        return (
            last * radius / ((len(self.moments) + 1) * (1 - radius)) if radius < LARGEST_RADIUS else math.inf
        )

    @property
    def sampling_error(self) -> float:
        """A bound on the probes' error in the log-determinant. A probe of F has a variance under 2 |F|²."""
        squares, fourths = self.moments[1].mean(), self.moments[3].mean()
        typical_eigenvalue = math.sqrt(fourths / squares) if squares > 0 else 0.0
        deviation = math.sqrt(fourths / 2) * (1 + 2 * typical_eigenvalue / 3)
        spread = SPREAD_SHARE * float(self._samples.std(ddof=1))
        return DEVIATIONS * max(deviation, spread) / math.sqrt(self.probes)


class Series:
    """The powers of W on some data columns D and on probes, which share each product. Collective.

    After k steps, X = (I - W + ... ) D has k terms, and R = D - (I + W) X = (-W)^k D.
    """

    def __init__(self, w: Whitened, data: Floats, probes: Floats) -> None:
        self._w, self.data, self._count = w, data, data.shape[1]
        self._power, self.steps = np.hstack([data, probes]) if self._count else probes, 0
        self.solution = np.zeros(data.shape)
        self._diagonal = 0.0
        self._moments: list[Floats] = []

    def step(self, with_probes: bool = True) -> Floats:
        """Returns W times the last power."""
        count, team = self._count, self._w.team
        if not with_probes:
            self._power = self._power[:, :count]
        self.solution += self.residual
        last, self._power = self._power, self._w(self._power)
        self.steps += 1
        if with_probes:
            self._moments += [
                dots(last, self._power, team)[count:],
                dots(self._power, self._power, team)[count:],
            ]
            probes = self._power[:, count:]
            diagonal = np.einsum("ij,ij->i", probes, probes)[:, None] / probes.shape[1]
            self._diagonal = float(dots(diagonal, diagonal, team)[0])
        return self._power

    @property
    def residual(self) -> Floats:
        return (-1.0) ** self.steps * self._power[:, : self._count]

    @property
    def traces(self) -> Traces:
        return Traces(np.array(self._moments), self._diagonal)


def probe_traces(w: Whitened, first: int, count: int, steps: int) -> Traces:
    """From the probes with the numbers from `first` on."""
    probes = w.factor.probes(first, count)
    series = Series(w, probes[:, :0], probes)
    for _ in range(steps):
        series.step()
    return series.traces
