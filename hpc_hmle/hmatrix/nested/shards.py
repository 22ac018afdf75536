"""The top of the tree, which every rank knows, and the shards that a rank must hold whole."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.hmatrix.nested.levels import depth_for

# The points of a shard, at most: so many, or so many times the root of their number if that is more. The
# tree's top and the shards around a rank's own then both grow as that root.
SHARD_POINTS, SHARD_GROWTH = 4096, 3.0
NEAR_FIELD = 0.8  # diameters; the far field of no H² matrix may begin further from a node


def shard_depth_for(size: int) -> int:
    return depth_for(size, max(SHARD_POINTS, SHARD_GROWTH * math.sqrt(size)))


@dataclass(frozen=True)
class Shards:
    counts: Indices
    corners: Floats  # a row for each, with its low corner and its high one

    @property
    def depth(self) -> int:
        return len(self.counts).bit_length() - 1

    @cached_property
    def firsts(self) -> Indices:
        """Where each begins among all points, and where the last one ends."""
        return np.r_[0, np.cumsum(self.counts)]

    @property
    def diameter(self) -> float:
        low, high = self._boxes(0)
        return float(np.linalg.norm(high - low))

    def meeting(self, run: slice) -> range:
        """The shards of a run of points, and that of the next point."""
        first, last = np.searchsorted(self.firsts[:-1], [run.start, run.stop], "right")
        return range(first - 1, last)

    def needed(self, run: slice) -> NDArray[np.bool_]:
        """Which shards the owner of a run of points must hold whole.

        A node is opened if the other node of a block lies in its near field and is either smaller or cannot
        be opened itself. Skeletons pass over one depth, so the rule is put to the shards' parents.
        """
        own, parents = self.meeting(run), max(0, self.depth - 1)
        low, high = self._boxes(parents)
        diameters, is_needed = np.linalg.norm(high - low, axis=1), np.zeros(len(low), bool)
        for depth in range(self.depth + 1):
            mine = slice(own[0] >> (self.depth - depth), (own[-1] >> (self.depth - depth)) + 1)
            for own_low, own_high in zip(*(corner[mine] for corner in self._boxes(depth)), strict=True):
                distances = np.linalg.norm(np.maximum(np.maximum(low - own_high, own_low - high), 0), axis=1)
                least = np.linalg.norm(own_high - own_low) * (1 - 1e-9) if depth < self.depth else 0.0
                is_needed |= (distances <= NEAR_FIELD * diameters) & (diameters >= least)
        return np.repeat(is_needed, 1 << (self.depth - parents))

    def _boxes(self, depth: int) -> tuple[Floats, Floats]:
        low, high = np.split(self.corners.reshape(1 << depth, -1, self.corners.shape[1]), 2, axis=2)
        return low.min(axis=1), high.max(axis=1)
