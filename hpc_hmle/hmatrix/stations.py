"""Gneiting's covariance of readings at stations, as a short sum of Kronecker products.

The covariance psi^(-d/2) Matérn(h / psi^(beta/2)) has cusps at h = 0 and at the lag 0, but it is analytic in
log psi. So Lagrange interpolation at a few Chebyshev nodes psi_k reproduces it to round-off:

    C = sum over k of  [Matérn(h / psi_k^(beta/2))]  (x)  [psi^(-d/2) L_k(log psi)].

The first factor is among the stations and the second among the times. Not every station needs every time.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from scipy import sparse

from hpc_hmle.arrays import EPSILON, Floats, Indices
from hpc_hmle.covariance.gneiting import GneitingStructure
from hpc_hmle.covariance.kernel import kernel_of
from hpc_hmle.covariance.matern import correlation
from hpc_hmle.covariance.metric import distinct_rows
from hpc_hmle.covariance.parameters import Structure
from hpc_hmle.errors import AccuracyError
from hpc_hmle.parallel.resources import Resources

MOST_TIMES = 4096  # a few matrices among the times are held whole
MOST_CELLS = 16  # pairs of a station and a time, for each reading
GRID_ENTRIES = 1 << 24  # in the columns that are multiplied at once, which bounds the memory
STRIP = 256  # stations whose rows of the first factor are made at once
ROUNDINGS = 8  # the interpolation is exact if it errs by no more; its nodes' values have a few of their own
MOST_NODES = 400
TRIAL_DISTANCES = 200


class Stations:
    def __init__(self, places: Floats) -> None:
        self.points, station = distinct_rows(places[:, :-1])
        self.times, time = np.unique(places[:, -1], return_inverse=True)
        self.cells = station * len(self.times) + time

    @property
    def gaps(self) -> int:
        """How many pairs of a station and a time have no reading, if none has two."""
        return len(self.points) * len(self.times) - len(self.cells)

    @property
    def is_table(self) -> bool:
        """Whether there are several stations and times, and at most one reading for each pair."""
        return min(len(self.points), len(self.times)) > 1 and len(self.cells) == len(np.unique(self.cells))

    def with_cells(self, cells: Indices) -> Stations:
        """The same stations and times, with more readings after these."""
        more = copy.copy(self)
        more.cells = np.r_[self.cells, cells]
        return more

    def flops(self, structure: GneitingStructure) -> float:
        """Of a product with one column; infinite if these readings are not of stations."""
        stations, times = len(self.points), len(self.times)
        if times > MOST_TIMES or stations * times > MOST_CELLS * len(self.cells):
            return math.inf
        return 2.0 * (len(self._nodes(structure)) or math.inf) * stations * times * (stations + times)

    def multiply(self, structure: GneitingStructure, x: Floats, resources: Resources) -> Floats:
        """The correlation times x, whole on every rank. The ranks share out the stations. Collective."""
        cells, size = len(self.points) * len(self.times), len(self.cells)
        onto_grid = sparse.csr_array((np.ones(size), (self.cells, np.arange(size))), shape=(cells, size))
        product, step = np.empty(x.shape), max(1, GRID_ENTRIES // cells)
        for first in range(0, x.shape[1], step):
            grid = (onto_grid @ x[:, first : first + step]).reshape(len(self.points), len(self.times), -1)
            with resources.team.agreed():
                mine = self._on_grid(structure, grid.transpose(0, 2, 1).copy(), resources)
            whole = resources.team.concatenate(mine.transpose(0, 2, 1).copy())
            product[:, first : first + step] = whole.reshape(cells, -1)[self.cells]
        return product

    def factors(self, structure: GneitingStructure) -> Iterator[tuple[Structure, Floats]]:
        """For each term of the sum, the correlation in space and the matrix among the times."""
        nodes, (lags, index) = self._nodes(structure), self._lags
        if not len(nodes):
            raise AccuracyError("the time_length is too short beside the span of the times")
        logs = structure.log_psi(lags)
        shared = np.exp(-self.points.shape[1] / 2 * logs) / sum(
            _barycentric(nodes, k, logs) for k in range(len(nodes))
        )
        for k, node in enumerate(nodes.tolist()):
            yield structure.in_space(node), (shared * _barycentric(nodes, k, logs))[index]

    @cached_property
    def _lags(self) -> tuple[Floats, Indices]:
        """The distinct ones, and which of them each pair of times has."""
        lags, index = np.unique(np.abs(self.times[:, None] - self.times), return_inverse=True)
        return lags, index.reshape(len(self.times), -1)

    def _on_grid(self, structure: GneitingStructure, grid: Floats, resources: Resources) -> Floats:
        """This rank's stations of the product with `grid`, which is (stations, columns, times)."""
        own = self.points[resources.team.share(len(self.points))]
        result = np.zeros((len(own), *grid.shape[1:]))

        def add_strip(rows: slice, in_space: Structure, in_time: Floats) -> None:
            mixed = kernel_of([(1.0, in_space)], own[rows], self.points).dense() @ grid.reshape(len(grid), -1)
            result[rows] += (mixed.reshape(-1, len(in_time)) @ in_time).reshape(-1, *grid.shape[1:])

        count = min(len(own), resources.threads * math.ceil(len(own) / STRIP / resources.threads))
        strips = [slice(j * len(own) // count, (j + 1) * len(own) // count) for j in range(count)]
        with ThreadPoolExecutor(resources.threads) as pool:
            for factors in self.factors(structure):
                for job in [pool.submit(add_strip, rows, *factors) for rows in strips]:
                    job.result()
        return result

    def _nodes(self, structure: GneitingStructure) -> Floats:
        """As few values of log psi as reproduce the correlation between them; none if too many would."""
        top, count = float(structure.log_psi(np.ptp(self.times, keepdims=True))[0]), 1
        distances = np.geomspace(1e-4, 50 * math.exp(structure.beta * top / 2), TRIAL_DISTANCES)

        def values(logs: Floats) -> Floats:
            return correlation(structure.nu, np.outer(distances, np.exp(-structure.beta * logs / 2)))

        while count <= MOST_NODES:
            nodes = top * (1 + np.polynomial.chebyshev.chebpts1(count)) / 2
            between = top * (1 + np.polynomial.chebyshev.chebpts2(count + 1)) / 2
            weights = np.array([_barycentric(nodes, k, between) for k in range(count)])
            error = values(nodes) @ (weights / weights.sum(axis=0)) - values(between)
            if np.abs(error).max() <= ROUNDINGS * EPSILON:
                return nodes
            count += 1 + count // 8
        return np.empty(0)


def _barycentric(nodes: Floats, k: int, at: Floats) -> Floats:
    """The Lagrange polynomial of node k, times a factor that all share (Berrut and Trefethen 2004)."""
    gaps = at - nodes[k]
    return (-1) ** k * math.sin((k + 0.5) * math.pi / len(nodes)) / np.where(gaps == 0, EPSILON**4, gaps)
