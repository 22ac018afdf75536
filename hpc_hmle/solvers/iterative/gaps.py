"""The factor for a table of stations and times with gaps, from the factor G of all its cells.

Let A be the columns of G at the m gaps, A'A = L L', and U an orthonormal basis of what is orthogonal to A.
Then U'G takes no notice of what stands in the gaps, and its columns at the readings are a square factor with

    U'G C G'U = I + U'W U,        -2 log|U'G| = -2 log|G| + log|A'A|.

So it is at least as near the covariance as G is. U is never formed. It is the rest of a block reflector that
takes V = A inv(L') to m rows e of the identity, with signs S:

    U'y = y - A inv(S L' + A_e) (y_e + S inv(L) A'y),        without the rows e.

The trace of U'W U is not 0 as that of W is, but -tr(V'W V). That matrix is small, so few probes estimate it.
"""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.gneiting import GneitingStructure
from hpc_hmle.covariance.kernel import Terms
from hpc_hmle.errors import OutOfReach
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.stations import GRID_ENTRIES, Stations
from hpc_hmle.hmatrix.verification import signs
from hpc_hmle.parallel.team import Team
from hpc_hmle.solvers.iterative.modes import ModeFactor
from hpc_hmle.solvers.iterative.operator import Operator
from hpc_hmle.solvers.iterative.series import DEVIATIONS, LANES, dots
from hpc_hmle.solvers.round_off import singular

log = logging.getLogger("hpc_hmle")
PROBES = 16  # at a time
TRACE_SHARE = 0.6  # of the tolerance that the trace's error may add to the log-likelihood's
ORTHOGONALITY = 1e-7  # the relative error of U'U z, at most


def mode_factor(width: int, operator: Operator, rounding: float, tol: float | None) -> ModeFactor:
    """A factor that is not for a corrected log-likelihood has no `tol`, and needs no trace. Collective."""
    if Stations(operator.partition.places).gaps:
        return GapFactor(width, operator, rounding, tol)
    return ModeFactor(width, operator, rounding)


class GapFactor(ModeFactor):
    """The gap at time j of a station has that station's row in mode j among the rows e."""

    def __init__(self, width: int, operator: Operator, rounding: float, tol: float | None) -> None:
        super().__init__(width, operator, rounding)
        size, team, rows = self.partition.size, self.partition.resources.team, self.pattern.rows
        gap = self._readings.ravel() - size  # the number of the gap in each row, where it is not negative
        self._is_kept, self._own_gaps = gap[rows] < 0, gap[rows][gap[rows] >= 0]
        self._reflector = Reflector(int(gap.max()) + 1, self._columns(gap[rows]), team)
        self.pattern = replace(self.pattern, rows=(np.cumsum(gap < 0) - 1)[rows[self._is_kept]])
        self.logdet += self._reflector.logdet - 2 * self._reflector.count * math.log(self.unit)
        self.bytes += self._reflector.bytes
        probe = self.probes(0, 1)
        lost = self._reflected(self._unreflected(probe)) - probe
        if not dots(lost, lost, team)[0] <= ORTHOGONALITY**2 * size:
            raise OutOfReach("round-off is too large among the missing readings")
        if tol is None:
            self.added_trace = math.inf
            return
        between = partial(self._between, operator.terms, operator.noise)
        trace, error = self._reflector.trace(between, 1.0, 2 * TRACE_SHARE * tol)
        self.known_trace += self._reflector.count - trace
        self.added_trace += error

    def times(self, x: Floats) -> Floats:
        readings = self.partition.resources.team.concatenate(np.ascontiguousarray(x))
        y = self._of_cells(np.vstack([readings, np.zeros((self._reflector.count, x.shape[1]))]))
        return self._reflected(y)

    def transposed_times(self, y: Floats) -> Floats:
        return self._at_cells(self._unreflected(y))[self.partition.own]

    def trace(self, entries: Entries) -> float:
        """The gaps' part is estimated, with an error far under the deviation of the score that it is for."""
        of_gaps, _ = self._reflector.trace(
            partial(self._between, entries.terms, entries.noise), 0.0, math.inf
        )
        return super().trace(entries) - of_gaps

    def _reflected(self, y: Floats) -> Floats:
        """U'y"""
        at_rows = np.zeros((self._reflector.count, y.shape[1]))
        at_rows[self._own_gaps] = y[~self._is_kept]
        self.partition.resources.team.allreduce(at_rows)
        return (y - self._of_gaps(self._reflector.shift(at_rows, self._at_gaps(y))))[self._is_kept]

    def _unreflected(self, z: Floats) -> Floats:
        """U z"""
        y = np.zeros((len(self._is_kept), z.shape[1]))
        y[self._is_kept] = z
        at_rows, at_gaps = self._reflector.transposed_shifts(self._at_gaps(y))
        y[~self._is_kept] = -at_rows[self._own_gaps]
        return y - self._of_gaps(at_gaps)

    def _of_gaps(self, x: Floats) -> Floats:
        """A x"""
        return self._of_cells(np.vstack([np.zeros((self.partition.size, x.shape[1])), x]))

    def _at_gaps(self, y: Floats) -> Floats:
        """A'y"""
        return self._at_cells(y)[self.partition.size :]

    def _between(self, terms: Terms, noise: Floats, x: Floats) -> Floats:
        """A'G D G'A x, where D has these terms and this noise."""
        cells = self._at_cells(self._of_gaps(x))
        product = self._filled(noise)[:, None] * cells
        for weight, structure in terms:
            assert isinstance(structure, GneitingStructure)
            if weight:
                product += weight * self._stations.multiply(structure, cells, self.partition.resources)
        return self._at_gaps(self._of_cells(product))

    def _columns(self, gap_of_row: Indices) -> Iterator[tuple[slice, Floats, Floats]]:
        """For `Reflector`. The column of G at time t of station s is Q[t, j] G_j[:, s] in mode j."""
        stations, resources = self._space.size, self.partition.resources
        station, time = np.nonzero(self.partition.size <= self._readings.T)
        weights, gap_of_row = self._basis[time], gap_of_row.reshape(-1, stations)
        gapped, firsts = np.unique(station, return_index=True)
        bounds, step = np.r_[firsts, len(station)], max(LANES, GRID_ENTRIES // self._readings.size)
        for first in range(0, len(gapped), step):
            resources.stop_if_asked()
            some, ends = gapped[first : first + step], bounds[first : first + step + 1]
            run, units = slice(ends[0], ends[-1]), (np.arange(stations)[:, None] == some).astype(float)
            column = np.searchsorted(some, station[run])
            at_rows = np.zeros((len(station), len(column)))
            grams = np.empty((len(self._modes), stations, len(some)))
            for j, (factor, gap) in enumerate(zip(self._modes, gap_of_row, strict=True)):
                white = factor.times(units)
                at_rows[gap[gap >= 0]] = white[gap >= 0][:, column] * weights[run, j]
                grams[j] = factor.transposed_times(white)
            gram = np.zeros((len(station) - run.start, len(column)))
            for k, (begin, end) in enumerate(itertools.pairwise(ends)):
                below = np.ascontiguousarray(grams[:, :, k].T)[station[begin:]] * weights[begin:]
                gram[begin - run.start :, begin - run.start : end - run.start] = below @ weights[begin:end].T
            yield run, gram, at_rows


class Reflector:
    """The dense matrices among the gaps, which the first rank holds. Every method is collective."""

    def __init__(self, count: int, columns: Iterable[tuple[slice, Floats, Floats]], team: Team) -> None:
        """`columns` gives runs of them: this rank's terms of A'A from the diagonal down, and of A_e."""
        self.count, self._team, self._signs = count, team, signs(count, 1)
        held = count if team.rank == 0 else 0
        gram, pivoted = (np.zeros((held, held), order="F") for _ in range(2))
        for run, *parts in columns:
            for whole, part in zip((gram[run.start :], pivoted), parts, strict=True):
                team.reduce(part, 0)
                if held:
                    whole[:, run] = part
        with team.agreed():
            logdet = self._factor(gram, pivoted) if held else 0.0
        self.logdet, self.bytes = team.broadcast(logdet), 2 * count**2 * gram.itemsize

    def shift(self, at_rows: Floats, at_gaps: Floats) -> Floats:
        """What U' takes off y is A times this, for y_e and A'y."""
        return self._on_first(
            lambda: linalg.lu_solve(self._lu, at_rows + self._signs * self._whiten(at_gaps), 0, True, False)
        )

    def transposed_shifts(self, at_gaps: Floats) -> tuple[Floats, Floats]:
        """The transpose of `shift`."""
        at_rows = self._on_first(lambda: linalg.lu_solve(self._lu, at_gaps, 1, False, False))
        return at_rows, self._on_first(lambda: self._whiten(self._signs * at_rows, "T"))

    def trace(
        self, between: Callable[[Floats], Floats], expected: float, allowed: float
    ) -> tuple[float, float]:
        """tr(V'M V) and a bound on its error. `between` multiplies by A'M A, and M is near `expected` I.

        Random signs are tried until the bound is `allowed`, unless the m columns of the identity cost less.
        """

        def images(probes: Floats) -> Floats:
            product = between(self._on_first(lambda: self._whiten(probes, "T")))
            return probes * (self._on_first(lambda: self._whiten(product)) - expected * probes)

        count, tried, needed = self.count, 0, PROBES
        sums, squares, samples = np.zeros(count), np.zeros(count), np.empty(0)
        while needed < count:
            terms = images(np.random.default_rng(tried).choice([-1.0, 1.0], (count, PROBES)))
            sums, squares, tried = sums + terms.sum(axis=1), squares + (terms**2).sum(axis=1), tried + PROBES
            samples = np.r_[samples, terms.sum(axis=0)]
            # A probe's variance is twice the squared norm of the matrix without its diagonal.
            variance = max(2 * float(np.sum(squares - sums**2 / tried)) / (tried - 1), 0.0)
            error = DEVIATIONS * math.sqrt(variance / tried)
            if self._team.broadcast(error <= allowed):
                log.debug("%d probes give the trace over %d gaps within %.2g", tried, count, error)
                return expected * count + float(samples.mean()), error
            needed = self._team.broadcast(math.ceil(tried * (error / allowed) ** 2))
        runs = range(0, count, 4 * PROBES)
        total = sum(images(np.eye(count, min(4 * PROBES, count - first), -first)).sum() for first in runs)
        return expected * count + float(total), 0.0

    def _factor(self, gram: Floats, pivoted: Floats) -> float:
        """Overwrites A'A and A_e, and returns log|A'A|."""
        self._lower, status = linalg.lapack.dpotrf(gram, lower=True, overwrite_a=True)
        if status:
            raise singular()
        for column, row in enumerate(self._lower):
            pivoted[: column + 1, column] += self._signs[: column + 1, 0] * row[: column + 1]
        self._lu = linalg.lu_factor(pivoted, overwrite_a=True, check_finite=False)
        return 2 * float(np.log(self._lower.diagonal()).sum())

    def _whiten(self, x: Floats, trans: str = "N") -> Floats:
        return linalg.solve_triangular(self._lower, x, trans, lower=True, check_finite=False)

    def _on_first(self, work: Callable[[], Floats]) -> Floats:
        with self._team.agreed():
            found = work() if self._team.rank == 0 else np.empty(0)
        return self._team.broadcast(found)
