"""The levels of the coarse-to-fine order (src_c/vecchia/levels.hpp), and the points that stand for a shard.

Each shard chooses its levels alone. The points of its first levels are its coarse points, which every rank
holds. Their levels are chosen again among those of all shards, since a shard cannot see its neighbours'.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.hmatrix.nested.bisection import bisect
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.rows import Rows

LEAF_POINTS = 10  # on average, at most; far fields are sampled and neighbours are found at this grain
COARSE_POINTS = 96  # of a shard, at most, and one stray
FIRST_SPACING = 0.25  # of the diameter


def depth_for(size: int, points: float) -> int:
    """The least depth at which a node has at most so many `points` on average."""
    return max(0, math.ceil(math.log2(size / points)))


@dataclass(frozen=True)
class Levels:
    """Of some points in the tree's order."""

    level: NDArray[np.uint8]
    is_coarse: NDArray[np.bool_]


def levels_of(
    tree: _core.BoxTree | None, shards: Indices, points: Floats, diameter: float, resources: Resources
) -> Levels:
    """Of the `points` of consecutive `shards`, which the ranks have shared out in order. Collective."""
    team, spacing = resources.team, FIRST_SPACING * diameter
    level, is_coarse, latest = np.empty(0, np.uint8), np.zeros(len(points), bool), [np.empty(0, np.uint8)]
    with team.agreed():
        if tree is not None and len(shards):
            level = tree.levels(shards[0], shards[-1] + 1, spacing, resources.threads)
            firsts, counts = tree.spans(shards)
            for shard, first, count in zip(shards, firsts - firsts[0], counts, strict=True):
                own, chosen = level[first : first + count], is_coarse[first : first + count]
                fine = max(
                    np.searchsorted(np.cumsum(np.bincount(own)), COARSE_POINTS, "right"), own.min() + 1
                )
                chosen[:] = own < fine
                if (stray := tree.stray(shard)) >= 0:
                    is_coarse[stray - firsts[0]] = True
                latest.append(np.maximum(own[chosen], np.uint8(fine)))
    if sum(team.allgather(len(shards))) > 1:
        rows = Rows.distributed(int(is_coarse.sum()), team)
        among_all = _sieved(rows.gathered(points[is_coarse]), spacing)[rows.own]
        level[is_coarse] = np.minimum(among_all, np.concatenate(latest))
    return Levels(level, is_coarse)


def _sieved(points: Floats, spacing: float) -> NDArray[np.uint8]:
    """The levels of points that are taken as one shard."""
    found = bisect(points, Rows.whole(len(points)), depth_for(len(points), LEAF_POINTS), 0, Resources())
    level = np.empty(len(points), np.uint8)
    level[found.order] = found.tree().levels(1, 2, spacing, 1)
    return level
