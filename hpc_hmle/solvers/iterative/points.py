"""Block rows of readings, in a coarse-to-fine order, each conditioned on a halo of earlier readings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.hmatrix.nested.levels import COARSE_POINTS, Levels
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.nested.sets import Sets, expanded, taken
from hpc_hmle.solvers.iterative.pattern import Blocks, Pattern


@dataclass(frozen=True)
class Width:
    """See `HaloWidth` in src_c/vecchia/halos.hpp."""

    block: int
    near: int
    far: int
    reach: float
    dimension: int = 2

    @property
    def core(self) -> float:
        """A ball holds about as many points in any dimension."""
        return self.reach ** min(1, 2 / self.dimension)

    def of(self, dimension: int) -> Width:
        """Beyond the plane, more of a block's neighbours lie outside it."""
        more = SOLID_GROWTH ** max(0, dimension - 2)
        return Width(self.block, round(more * self.near), round(more * self.far), self.reach, dimension)


# Each width costs about 1.7 times the last. The first serves searches.
WIDTHS = (
    Width(24, 100, 3, 3.2),
    Width(32, 140, 6, 4.5),
    Width(40, 190, 7, 6.5),
    Width(48, 260, 8, 9),
    Width(64, 350, 9, 13),
    Width(80, 520, 13, 18),
    Width(96, 750, 22, 26),
    Width(128, 1100, 36, 38),
)
TARGET_WIDTHS = (Width(0, 160, 6, 5), Width(0, 420, 20, 18), Width(0, 1100, 50, 70), Width(0, 1800, 100, 200))
SOLID_GROWTH = 1.6  # of a halo, for each dimension beyond the second


class PointScheme:
    widths, target_widths = len(WIDTHS), len(TARGET_WIDTHS)

    def __init__(self, partition: Partition, dimension: int, kinds: Indices | None) -> None:
        self.partition, self.dimension = partition, dimension
        levels = _levels(partition, kinds)
        # Each level has two stages: first its coarse points, which every rank holds, and then the others.
        stages = 2 * levels.level.astype(np.uint16) + 2 + ~levels.is_coarse
        counts = np.cumsum(np.bincount(levels.level[levels.is_coarse]))
        stages[levels.is_coarse & (levels.level < np.searchsorted(counts, COARSE_POINTS, "right"))] = 0
        self._stage_bounds = np.r_[
            0, np.cumsum(np.bincount(stages, minlength=2 * int(levels.level.max()) + 4))
        ]
        self._level_ends = np.setdiff1d(self._stage_bounds[::2], 0)
        self._order = np.argsort(stages, kind="stable")

    def pattern(self, width: int) -> Pattern:
        partition, chosen = self.partition, WIDTHS[width].of(self.dimension)
        tree, threads, order = partition.tree, partition.resources.threads, self._order.copy()
        bounds = np.concatenate(
            [self._blocks(order, stage, chosen.block) for stage in range(len(self._stage_bounds) - 1)]
        )
        # A block belongs to the rank that has its middle point.
        middles, own = order[bounds.sum(axis=1) // 2], partition.own
        bounds = bounds[(own.start <= middles) & (middles < own.stop)]
        with partition.resources.team.agreed():
            found = self._neighbourhood(order).halos(taken(tree.points, order), bounds, True, chosen, threads)
            rows = order[expanded(bounds[:, 0], bounds[:, 1] - bounds[:, 0])]
            blocks = _with_own_points(Blocks.of(*found), rows)
        numbers = partition.numbers
        return Pattern.of(partition, [blocks], numbers[rows], numbers)

    def target_blocks(self, points: Floats, bounds: Indices, width: int) -> Blocks:
        threads = self.partition.resources.threads
        return Blocks.of(
            *self._of_targets.halos(points, bounds, False, TARGET_WIDTHS[width].of(self.dimension), threads)
        )

    def variables(self, x: Floats) -> Floats:
        return self.partition.with_ghosts(x)

    def _blocks(self, order: Indices, stage: int, most: int) -> Indices:
        """Sort a stage's part of `order` into blocks, and give the bounds of those near this rank's run."""
        partition, (begin, end), depth = self.partition, self._stage_bounds[stage : stage + 2], 0
        if stage % 2:  # only a shard's neighbours hold these points, so a block stays within one shard
            shards, depth = partition.shards.meeting(partition.rows.own), partition.shards.depth
            around = partition.held_rows(partition.shards.firsts[[shards.start, shards.stop]])
            begin, end = begin + np.searchsorted(order[begin:end], around)
        cuts = (
            begin
            + np.r_[
                0, partition.tree.cut_into_blocks(order[begin:end], most, depth, partition.resources.threads)
            ]
        )
        return np.column_stack([cuts[:-1], cuts[1:]])

    @cached_property
    def _of_targets(self) -> _core.Neighbourhood:
        return self._neighbourhood(self._order)

    def _neighbourhood(self, order: Indices) -> _core.Neighbourhood:
        positions = np.empty_like(order)
        positions[order] = np.arange(len(order))
        return _core.Neighbourhood(self.partition.tree, positions, self._level_ends.tolist())


def _levels(partition: Partition, kinds: Indices | None) -> Levels:
    """Each kind of point needs coarse levels of its own, also if it shares its places. Collective."""
    if kinds is None:
        return partition.levels
    levels = Levels(np.empty(partition.size, np.uint8), np.empty(partition.size, bool))
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        own = Partition.of(taken(partition.places, rows), partition.shape, partition.resources)
        levels.level[rows[own.order]], levels.is_coarse[rows[own.order]] = (
            own.levels.level,
            own.levels.is_coarse,
        )
    return levels


def _with_own_points(halos: Blocks, points: Indices) -> Blocks:
    """Each block's `points` after its halo."""
    sizes, starts = halos.sizes, halos.sets.starts + np.r_[0, np.cumsum(halos.sizes)]
    is_own = np.zeros(starts[-1], bool)
    is_own[expanded(starts[1:] - sizes, sizes)] = True
    members = np.empty(starts[-1], np.intp)
    members[is_own], members[~is_own] = points, halos.sets.members
    return Blocks(sizes, Sets(starts, members))
