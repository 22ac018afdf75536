"""The covariance as an H² matrix: C is near T' K T, where T is the nested basis and K the coupling blocks.

The basis is made of skeletons (src_c/nested/skeletons.hpp), so every block of K is the kernel between two
lists of points, and is evaluated whenever it is needed.

A basis serves only the kernels that it was chosen for. Far from its source a Matérn all but solves a
differential equation, which keeps its skeletons small, and its derivatives do not solve the same one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.kernel import Terms, kernel_of
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.nested.hierarchy import Hierarchy
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.nested.sets import expanded, taken
from hpc_hmle.hmatrix.nested.skeletons import Compression, nested_skeletons


class H2Matrix:
    """Construction and products are collective."""

    def __init__(
        self,
        partition: Partition,
        entries: Entries,
        precisions: Floats,
        compression: Compression,
        served: Sequence[Entries] = (),
    ) -> None:
        """The basis is for the covariance of these `entries`, or for the `served` kernels in its place.

        Errors are whitened by that covariance, and a held point's is weighed by the root of its precision.
        """
        self.partition, self.compression = partition, compression
        self.levels = nested_skeletons(partition, entries, precisions, compression, served)
        segments, pairs = self._segments()
        needed = expanded(*segments.T) if partition.rows.is_distributed else np.empty(0, int)
        self._basis = Hierarchy(partition, [level.transfer for level in self.levels], [needed])
        segments[:, 0] = self._basis.numbering.rows(segments[:, 0])
        blocks = segments[pairs].reshape(-1, 4)
        self._blocks = blocks[np.lexsort((blocks[:, 2], blocks[:, 0]))]
        run = partition.rows.own
        own = [np.arange(run.start, run.stop), *(level.skeletons.members for level in self.levels)]
        self._points, self._more_places = partition.located(self._basis.with_ghosts(own))
        self._point_rows = np.searchsorted(self._basis.numbering.ids(), partition.size)

    @property
    def entries(self) -> int:
        """How many of the kernel's entries this rank evaluates in a product."""
        return int(self._blocks[:, 1] @ self._blocks[:, 3])

    @property
    def bytes(self) -> int:
        """On this rank."""
        return self._basis.bytes

    def kernel(self, terms: Terms, noise: Floats | None) -> _core.Kernel:
        """What `multiply` takes, for a covariance whose `noise` is that of the held points."""
        diagonal = np.zeros(len(self._points))
        if noise is not None:
            diagonal[: self._point_rows] = noise[self._points[: self._point_rows]]
        places = self.partition.places
        if len(self._more_places):
            places = np.vstack([places, self._more_places])
        return kernel_of(terms, taken(places, self._points), noise=diagonal)

    def multiply(self, kernel: _core.Kernel, x: Floats) -> Floats:
        """It lets go of `x` early, so a caller that passes a temporary array saves that memory."""
        levels = self._basis.up(x)
        del x
        product = self._basis.zeros(levels.shape[1])
        _core.add_couplings(kernel, self._blocks, levels, product, self.partition.resources.threads)
        return self._basis.down(product)

    def _segments(self) -> tuple[Indices, Indices]:
        """Each segment's first variable and size, and the two segments of each of this rank's blocks."""
        partition, compression, run = self.partition, self.compression, self.partition.rows.own
        with partition.resources.team.agreed():
            pairs = partition.tree.couplings(compression.depths, compression.eta, run.start, run.stop)
        names, pairs = np.unique(pairs.ravel(), return_inverse=True)
        nodes, is_skeleton, segments = names >> 1, names % 2 == 1, np.empty((len(names), 2), np.intp)
        segments[~is_skeleton] = np.column_stack(partition.tree.spans(nodes[~is_skeleton]))
        first = partition.size
        for level in self.levels:
            named = is_skeleton & (nodes >> level.depth == 1)
            begins, sizes = level.runs(nodes[named])
            segments[named] = np.column_stack([first + begins, sizes])
            first += level.variables.total
        pairs = pairs.reshape(-1, 2)
        return segments, pairs[segments[pairs, 1].all(axis=1)]
