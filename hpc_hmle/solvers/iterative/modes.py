"""The factor for Gneiting's covariance of a table of stations and times. gaps.py allows for missing readings.

This covariance is nearly a product of space and time, so neighbours in both screen the other readings badly.
But one change of basis in time, Q, nearly decouples the readings into modes. Each mode is a field in space
alone, and gets a Vecchia factor G_j of its own: G = diag(G_j) (Q' (x) I). The diagonal blocks of G C G' are
the identity, as for any other factor, and the correction takes care of what is left between the modes.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg

from hpc_hmle import _core
from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.gneiting import GneitingStructure
from hpc_hmle.covariance.kernel import Terms, kernel_of, structures_of
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.stations import Stations
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.solvers.interface import System
from hpc_hmle.solvers.iterative.factor import Factor
from hpc_hmle.solvers.iterative.operator import Operator
from hpc_hmle.solvers.iterative.points import PointScheme
from hpc_hmle.solvers.round_off import singular

NEIGHBOURS = 12  # from which a station is kriged, to leave only the finest scale of the field
TRIED_STATIONS = 8
MOST_GAPS = 10_000  # two dense matrices of this order take 1.6 GB


def has_modes(places: Floats, covariance: Covariance) -> bool:
    structure = covariance.structures[0]
    if not isinstance(structure, GneitingStructure):
        return False
    stations = Stations(places)
    is_nearly_full = stations.gaps <= min(MOST_GAPS, len(places))
    return is_nearly_full and stations.is_table and math.isfinite(stations.flops(structure))


class ModeFactor(Factor):
    """The ranks share out the modes. It has a column for each reading, and then one for each gap."""

    def __init__(self, width: int, operator: Operator, rounding: float) -> None:
        self.partition, self.unit = operator.partition, operator.unit
        resources, self._stations = self.partition.resources, Stations(self.partition.places)
        stations, team, times = self._stations, resources.team, len(self._stations.times)
        alone = Resources(threads=resources.threads)
        self._space = space = Partition.of(stations.points, self.partition.shape[:-1, :-1], alone)
        # The reading at each time and station, with the stations in the order of their own partition.
        cells = space.order[:, None] * times + np.arange(times)
        self._stations = stations.with_cells(cells[~np.isin(cells, stations.cells)])
        self._readings = np.argsort(self._stations.cells)[cells].T
        with team.agreed():
            basis = self._decoupling(operator) if team.rank == 0 else np.empty(0)
        basis = team.broadcast(basis)
        self._basis = np.ascontiguousarray(basis[:, team.share(times)])

        pattern = PointScheme(space, stations.points.shape[1], None).pattern(width)
        (_, structure), self._modes = operator.terms[0], []
        assert isinstance(structure, GneitingStructure)
        in_space = Operator(space, System(stations.points, None, Covariance((structure.in_space(0.0),))))
        with team.agreed():
            for entries in self._entries(operator.terms, operator.noise):
                mode = copy.copy(in_space)
                mode.entries = entries
                self._modes.append(Factor(pattern, mode, rounding / times))
        rows = np.arange(times)[team.share(times), None] * space.size + pattern.rows
        self.pattern = replace(
            pattern, stages=pattern.stages * len(self._modes), rows=rows.ravel(), given=self.partition.given
        )
        figures = [(mode.logdet, mode.added_trace, mode.known_trace, mode.bytes) for mode in self._modes]
        sums = np.reshape(figures, (-1, 4)).sum(axis=0)
        team.allreduce(sums)
        resources.stop_if_asked()
        self.logdet = float(sums[0] - 2 * space.size * np.linalg.slogdet(basis / self.unit)[1])
        self.added_trace, self.known_trace, self.bytes = float(sums[1]), float(sums[2]), int(sums[3])

    def times(self, x: Floats) -> Floats:
        return self._of_cells(self.partition.resources.team.concatenate(np.ascontiguousarray(x)))

    def transposed_times(self, y: Floats) -> Floats:
        return self._at_cells(y)[self.partition.own]

    def _of_cells(self, whole: Floats) -> Floats:
        modes = np.tensordot(self._basis.T, whole[self._readings], 1)
        for own, factor in zip(modes, self._modes, strict=True):
            own[:] = factor.times(own)
        return modes.reshape(-1, whole.shape[1])

    def _at_cells(self, y: Floats) -> Floats:
        modes = y.reshape(len(self._modes), self._space.size, y.shape[1]).copy()
        for own, factor in zip(modes, self._modes, strict=True):
            own[:] = factor.transposed_times(own)
        whole = np.empty((self._readings.size, y.shape[1]))
        whole[self._readings] = np.tensordot(self._basis, modes, 1)
        self.partition.resources.team.allreduce(whole)
        return whole

    def trace(self, entries: Entries) -> float:
        team = self.partition.resources.team
        with team.agreed():
            each = zip(self._modes, self._entries(entries.terms, entries.noise), strict=True)
            total = np.array([sum(factor.trace(own) for factor, own in each)], float)
        team.allreduce(total)
        return float(total[0])

    def _filled(self, noise: Floats) -> Floats:
        """Any noise would do in the gaps, and the mean couples the modes least."""
        return np.r_[noise, np.full(self._readings.size - len(noise), noise.mean())]

    def _entries(self, terms: Terms, noise: Floats) -> Iterator[Entries]:
        """Among the stations, for each of this rank's modes."""
        shapes, weights = [], []
        for weight, structure in terms:
            assert isinstance(structure, GneitingStructure)
            # A kernel needs a term, if only one of weight 0.
            unweighted = [(structure.in_space(0.0), np.eye(len(self._basis)))]
            for in_space, in_time in self._stations.factors(structure) if weight else unweighted:
                shapes.append((1.0, in_space))
                weights.append(weight * np.einsum("ij,ij->j", self._basis, in_time @ self._basis))
        compiled = structures_of(shapes, self._space.places, None)
        for own, own_noise in zip(
            np.transpose(weights), self._basis.T**2 @ self._filled(noise)[self._readings], strict=True
        ):
            parts = [(form, weight, at, at) for (form, _, at, _), weight in zip(compiled, own, strict=True)]
            own_terms = [(weight, shape) for (_, shape), weight in zip(shapes, own, strict=True)]
            yield Entries(own_terms, self._space.places, own_noise, _core.Kernel(parts, own_noise))

    def _decoupling(self, operator: Operator) -> Floats:
        """Q decouples two series exactly: a station's own, and what its neighbours leave unexplained."""
        ((weight, structure),), noise = operator.terms, float(operator.noise.mean())
        assert isinstance(structure, GneitingStructure)
        points, field = self._space.places, [(weight, structure.in_space(0.0))]
        residuals = _residuals(field, noise, points, self._space.shape)
        whole = noise * np.eye(len(self._readings))
        finest = whole * sum(w @ w for _, w in residuals)
        for in_space, in_time in self._stations.factors(structure):
            whole += weight * in_time
            finest += in_time * sum(
                w @ kernel_of([(weight, in_space)], at).dense() @ w for at, w in residuals
            )
        try:
            return linalg.eigh(whole, finest)[1]
        except linalg.LinAlgError:
            raise singular() from None


def _residuals(field: Terms, noise: float, points: Floats, shape: Floats) -> list[tuple[Floats, Floats]]:
    """For a few of the points, their neighbourhoods and the weights that give the error of kriging them."""
    found = []
    for centre in points[:: math.ceil(len(points) / TRIED_STATIONS)]:
        near = points[np.argsort(np.linalg.norm((points - centre) @ shape, axis=1))[: NEIGHBOURS + 1]]
        inverse = np.linalg.pinv(
            kernel_of(field, near, noise=np.full(len(near), noise)).dense(), hermitian=True
        )
        found.append((near, inverse[0] / math.sqrt(inverse[0, 0])))
    return found
