"""Block rows of a cluster's details, each conditioned on the moments of the clusters around it.

Under noise, a few hundred readings do not screen those beyond them, but averages of thousands do.
src_c/vecchia/moments.hpp defines the variables.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.nested.h2 import H2Matrix
from hpc_hmle.hmatrix.nested.hierarchy import Hierarchy, Transfer
from hpc_hmle.hmatrix.nested.levels import depth_for
from hpc_hmle.hmatrix.nested.sets import Sets, expanded
from hpc_hmle.hmatrix.nested.skeletons import Compression, Level
from hpc_hmle.solvers.iterative.operator import Operator
from hpc_hmle.solvers.iterative.pattern import Blocks, Moments, Pattern

CLUSTER_POINTS = 64  # on average, at most. A cluster then has more points than moments


@dataclass(frozen=True)
class Width:
    """See `MomentWidth` in src_c/vecchia/moments.hpp."""

    whole: int
    moments: int
    levels: int = 0


# Once the ring of touching clusters is in, a factor gains most from having the earlier ones among them whole.
WIDTHS = (
    Width(0, 0),
    Width(0, 3),
    Width(0, 6),
    Width(3, 5),
    Width(5, 4),
    Width(8, 5),
    Width(11, 12),
    Width(14, 22),
    Width(20, 36),
)
# Each level has a quarter of the variables of the one below, and less noise, so it goes up that ladder.
LEVEL_STEPS = (0, 1, 2, 4, 5, 6)
# Beyond this rung the few upper clusters would cost more than all others, so they go at most two steps ahead.
AMPLE_RUNG, MOST_AHEAD = 6, 2
TARGET_WIDTHS = (Width(2, 8, 2), Width(4, 12, 3), Width(6, 14, 5), Width(16, 24, 16))


def moment_compression(operator: Operator, accuracy: float) -> Compression:
    """For an H² matrix whose nodes can be the clusters."""
    return Compression(accuracy, operator.eta, depth_for(operator.partition.size, CLUSTER_POINTS))


class MomentScheme:
    widths, target_widths = len(WIDTHS) - 1, len(TARGET_WIDTHS)

    def __init__(self, matrix: H2Matrix, source: Entries | Moments) -> None:
        """The clusters are the nodes that have skeletons in `matrix`. Collective.

        The moments are chosen for a covariance's entries, or taken over from another scheme.
        """
        self.partition = partition = matrix.partition
        resources, self._depths = partition.resources, matrix.compression.depths
        self._basis = _core.MomentBasis(partition.tree, self._depths, matrix.compression.eta)
        self._own = [partition.own_nodes(depth) for depth in self._depths]
        self._counts = [np.diff(level.nodes.cuts) for level in matrix.levels]
        shared = [
            own if resources.team.size > 1 and 0 < depth <= partition.shards.depth else None
            for depth, own in zip(self._depths, self._own, strict=True)
        ]
        self.moments = Moments(self._basis, self._set_skeletons(matrix.levels), shared)
        if isinstance(source, Moments):
            self._adopt(matrix.levels, source)
        else:
            self._choose(matrix.levels, source)

    def pattern(self, width: int) -> Pattern:
        partition, team = self.partition, self.partition.resources.team
        stages, rows, first_row = [], [], 0
        highest = min(max(AMPLE_RUNG, width + MOST_AHEAD), len(WIDTHS) - 1)
        for level, own in enumerate(self._own):
            chosen = WIDTHS[min(width + LEVEL_STEPS[min(level, len(LEVEL_STEPS) - 1)], highest)]
            stages.append(
                Blocks.of(*self._basis.sets(own.start, own.stop, chosen, partition.resources.threads))
            )
            counts = team.allgather(int(stages[-1].sizes.sum()))
            rows.append(first_row + sum(counts[: team.rank]) + np.arange(counts[team.rank]))
            first_row += sum(counts)
        return Pattern.of(
            partition, stages, np.concatenate(rows), self._numbers(), self._transfers(), self.moments
        )

    def target_blocks(self, points: Floats, bounds: Indices, width: int) -> Blocks:
        threads = self.partition.resources.threads
        return Blocks.of(*self._basis.target_halos(points, bounds, TARGET_WIDTHS[width], threads))

    def variables(self, x: Floats) -> Floats:
        return Hierarchy(self.partition, self._transfers(), [self._numbers()]).up(np.ascontiguousarray(x))

    def _choose(self, levels: list[Level], entries: Entries) -> None:
        resources = self.partition.resources
        variables = _core.Variables(entries.extended(self.moments.more_places), self._basis)
        for number, (level, own) in enumerate(zip(levels, self._own, strict=True)):
            with resources.team.agreed():
                self._basis.choose(variables, own.start, own.stop, level.transfer.rows, resources.threads)
            self._fetch_clusters(level, own)
            self.moments.share(variables, number, resources)

    def _adopt(self, levels: list[Level], other: Moments) -> None:
        assert other.basis is not None
        resources = self.partition.resources
        for level, own in zip(levels, self._own, strict=True):
            with resources.team.agreed():
                self._basis.adopt(other.basis, own.start, own.stop, level.transfer.rows, resources.threads)
            self._fetch_clusters(level, own)

    def _numbers(self) -> Indices:
        """Of the held variables, among all. The root has no moments."""
        numbers, first = [self.partition.numbers], self.partition.size
        for depth in self._depths[:-1]:
            places = self.partition.tree.nodes(depth) - (1 << depth)
            numbers.append(expanded(first + _core.MOMENTS * places, np.full(len(places), _core.MOMENTS)))
            first += _core.MOMENTS << depth
        return np.concatenate(numbers)

    def _transfers(self) -> list[Transfer]:
        """From each level's raw variables to its moments."""
        transfers, first = [], self.partition.size
        bounds: Indices
        for level, (depth, own) in enumerate(zip(self._depths[:-1], self._own, strict=False)):
            if level:
                below = self._depths[level - 1]
                places = np.arange(own.start, own.stop + 1) - (1 << depth)
                bounds = first + places * (_core.MOMENTS << (below - depth))
                first += _core.MOMENTS << below
            else:
                bounds = self.partition.own_bounds(depth)
            rows = self._basis.transforms(own.start, own.stop)
            transfers.append(Transfer(rows, Sets.of_runs(bounds), _core.MOMENTS * self._counts[level]))
        return transfers

    def _set_skeletons(self, levels: list[Level]) -> Floats:
        """Give each held cluster its skeleton. Returns the places of those points that are not held."""
        skeletons = [level.skeletons_of(self.partition.tree.nodes(level.depth)) for level in levels]
        rows, more_places = self.partition.located(np.concatenate([sets.members for sets in skeletons]))
        for level, sets in zip(levels, skeletons, strict=True):
            self._basis.set_skeletons(level.depth, Sets(sets.starts, rows[: len(sets.members)]))
            rows = rows[len(sets.members) :]
        return more_places

    def _fetch_clusters(self, level: Level, own: range) -> None:
        """Those that this rank holds, and that others have chosen the moments of."""
        if level.nodes.is_distributed:
            nodes, first = self.partition.tree.nodes(level.depth), 1 << level.depth
            ghosts = nodes[(nodes < own.start) | (nodes >= own.stop)]
            team = level.nodes.team
            asked = team.alltoall(np.split(ghosts, np.searchsorted(ghosts - first, level.nodes.cuts[1:-1])))
            packed = [self._basis.pack(theirs) for theirs in asked]
            sent = np.array([len(numbers) for numbers in packed])
            self._basis.unpack(
                ghosts, team.alltoallv(np.concatenate(packed), sent, team.alltoall_counts(sent))
            )
