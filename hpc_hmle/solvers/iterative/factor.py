"""The Vecchia factor: a sparse G whose block rows make the diagonal blocks of G C G' the identity.

Its block rows depend on the covariance alone and not on one another, so no rank waits for another.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.solvers.iterative.operator import Operator
from hpc_hmle.solvers.iterative.pattern import Blocks, Pattern
from hpc_hmle.solvers.round_off import singular

WORD_BITS = 64


class Factor:
    """Construction and all methods are collective.

    `times` and `transposed_times` work on a rank's own rows and in the operator's units. `whiten` and
    `whiten_transposed` work on the caller's rows and in the caller's units.
    """

    def __init__(self, pattern: Pattern, operator: Operator, rounding: float) -> None:
        """Storing blocks in single precision may add up to `rounding` to the trace of G C G'."""
        self.pattern, self.unit = pattern, operator.unit
        self.partition: Partition = operator.partition
        resources, size = self.partition.resources, self.partition.size
        variables = pattern.variables(operator.entries)
        self._stages: list[tuple[_core.BlockRows, slice]] = []
        sums, first = np.zeros(4), 0
        for stage in self._prepared(variables):
            with resources.team.agreed():
                rows, found = variables.condition(stage.sets, stage.sizes, rounding / size, resources.threads)
                rows.place(pattern.columns(stage))
            self._stages.append((rows, slice(first, first + rows.rows)))
            sums, first = sums + np.r_[found, rows.bytes], first + rows.rows
        resources.team.allreduce(sums)
        resources.stop_if_asked()
        if not math.isfinite(sums[0]):
            raise singular()
        self.logdet = float(sums[0]) + 2 * size * math.log(self.unit)
        # Rounding leaves W a trace: an uncertain part of second order, and a known one of first order.
        self.added_trace, self.known_trace, self.bytes = float(sums[1]), float(sums[2]), int(sums[3])

    def times(self, x: Floats) -> Floats:
        """G x"""
        variables = self.pattern.hierarchy.up(x)
        del x  # which frees it if it is a temporary array
        y = np.empty((len(self.pattern.rows), variables.shape[1]))
        for rows, own in self._stages:
            rows.multiply(variables, y[own], self.partition.resources.threads)
        return y

    def transposed_times(self, y: Floats) -> Floats:
        """G' y"""
        variables = self.pattern.hierarchy.zeros(y.shape[1])
        for rows, own in self._stages:
            rows.add_transposed(y[own], variables, self.partition.resources.threads)
        return self.pattern.hierarchy.down(variables)

    def whiten(self, x: Floats) -> Floats:
        white = self.times(self.partition.scatter(x))
        return self.pattern.route.deliver(white, self.partition.resources.team) / self.unit

    def whiten_transposed(self, x: Floats) -> Floats:
        return self.partition.gather(self.transposed_times(self.own_rows(x))) / self.unit

    def own_rows(self, white: Floats) -> Floats:
        """This rank's rows of a matrix that `whiten` has given."""
        return np.ascontiguousarray(self.pattern.route.fetch(white), float)

    def probes(self, first: int, count: int) -> Floats:
        """This rank's rows of some columns of random signs. They are the same on any number of ranks."""
        words = []
        for word in range(first // WORD_BITS, (first + count - 1) // WORD_BITS + 1):
            words.append(_hashed(self.pattern.rows.astype(np.uint64) + np.uint64(word << 40)))
        bits = np.unpackbits(np.column_stack(words).astype("<u8").view(np.uint8), axis=1)
        signs = bits[:, first % WORD_BITS :][:, :count].view(np.int8) * np.int8(2) - np.int8(1)
        return signs.astype(float)

    def trace(self, entries: Entries) -> float:
        """The trace of G D G', where D has these entries."""
        resources, variables = self.partition.resources, self.pattern.variables(entries)
        total = np.zeros(1)
        for stage, (rows, _) in zip(self._prepared(variables), self._stages, strict=True):
            with resources.team.agreed():
                total += variables.trace(stage.sets, rows, resources.threads)
        resources.team.allreduce(total)
        return float(total[0])

    def _prepared(self, variables: _core.Variables) -> Iterator[Blocks]:
        """Each stage, once the `variables` have what it needs from other ranks."""
        for level, stage in enumerate(self.pattern.stages):
            if self.pattern.moments is not None:
                self.pattern.moments.share(variables, level, self.partition.resources)
            yield stage


def _hashed(x: np.ndarray) -> np.ndarray:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    x = (x + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
