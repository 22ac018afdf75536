"""Products with the derivatives of C.

The skeletons of C do not stand for its derivatives: for a smooth field, the error of such a product can be
far larger than the product. So each few derivatives get an H² matrix of their own. A factor's trace reads
only the few far blocks within its halos, and for those the skeletons of C do well enough.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hpc_hmle.arrays import Floats
from hpc_hmle.hmatrix.exact import ExactMatrix
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.nested.h2 import H2Matrix
from hpc_hmle.hmatrix.nested.skeletons import Compression
from hpc_hmle.solvers.interface import Change
from hpc_hmle.solvers.iterative.operator import Operator, Product
from hpc_hmle.solvers.iterative.series import LANES, in_batches

TOGETHER = 4  # derivatives that share a basis; more would make its skeletons large


@dataclass(frozen=True)
class Derivative:
    """D, in the operator's units."""

    entries: Entries
    own: slice  # this rank's own points among the held ones
    matrix: H2Matrix | ExactMatrix | None  # None if only the noise changes

    def times(self, x: Floats) -> Floats:
        """D x, for this rank's rows. Collective."""
        if self.matrix is None:
            return self.entries.noise[self.own, None] * x
        product = Product(self.matrix, self.matrix.kernel(self.entries.terms, self.entries.noise))
        return in_batches(product, x, 2 * LANES)


def derivatives_of(
    operator: Operator, changes: Sequence[Change], compression: Compression
) -> Iterator[Derivative]:
    """One for each change, made when it is needed. Collective."""
    for first in range(0, len(changes), TOGETHER):
        group = [
            (operator.changed(change), bool(change.terms)) for change in changes[first : first + TOGETHER]
        ]
        served = [entries for entries, has_terms in group if has_terms]
        matrix = operator.matrix(compression, served) if served else None
        for entries, has_terms in group:
            yield Derivative(entries, operator.partition.own, matrix if has_terms else None)
