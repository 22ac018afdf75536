"""Levels of variables above the points, each level a linear function of the one below."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.nested.sets import Sets
from hpc_hmle.parallel.ghosts import Numbering


@dataclass(frozen=True)
class Transfer:
    """This rank's block rows from one level to the next."""

    rows: _core.BlockRows
    columns: Sets  # the global numbers of each block's variables
    counts: Indices  # how many variables of the new level each rank owns


class Hierarchy:
    """The map T from the points to all levels, theirs included. Construction and products are collective."""

    def __init__(
        self, partition: Partition, transfers: Sequence[Transfer], needed: Sequence[Indices]
    ) -> None:
        """`needed` lists the variables that this rank will read in T x, or write to in the input of T'."""
        team, self._threads = partition.resources.team, partition.resources.threads
        counts = [np.diff(partition.rows.cuts), *(transfer.counts for transfer in transfers)]
        self.numbering = Numbering(team, counts, [*needed, *(t.columns.members for t in transfers)])
        self._everything = self.numbering.exchange()
        self._steps = []
        for level, transfer in enumerate(transfers, 1):
            transfer.rows.place(self.local(transfer.columns))
            children = self.numbering.exchange(transfer.columns.members)
            self._steps.append((children, transfer.rows, self.numbering.own(level)))

    def local(self, sets: Sets) -> Sets:
        """With rows of this rank's vectors in the place of global numbers."""
        return Sets(sets.starts, self.numbering.rows(sets.members))

    @property
    def bytes(self) -> int:
        return sum(rows.bytes for _, rows, _ in self._steps)

    def zeros(self, columns: int) -> Floats:
        return np.zeros((self.numbering.size, columns))

    def with_ghosts(self, own: Sequence[Indices]) -> Indices:
        """A number for each variable, from those of each level's own."""
        numbers = np.empty((self.numbering.size, 1))
        for level, known in enumerate(own):
            numbers[self.numbering.own(level), 0] = known
        self._everything.update(numbers)
        return numbers[:, 0].astype(np.intp)

    def up(self, x: Floats) -> Floats:
        """T x, ghosts included."""
        if not self._steps and self.numbering.team.size == 1:
            return x
        levels = np.empty((self.numbering.size, x.shape[1]))
        levels[self.numbering.own(0)] = x
        for children, rows, own in self._steps:
            children.update(levels)
            rows.multiply(levels, levels[own], self._threads)
        self._everything.update(levels)
        return levels

    def down(self, levels: Floats) -> Floats:
        """T' times the sum of all ranks' `levels`, which it overwrites."""
        self._everything.accumulate(levels)
        for children, rows, own in reversed(self._steps):
            rows.add_transposed(levels[own], levels, self._threads)
            children.accumulate(levels)
        return levels[self.numbering.own(0)]
