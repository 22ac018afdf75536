"""The points in the order of a k-d tree, which no number of ranks changes. Each rank owns one run.

A rank holds its own points, the shards around them, and the coarse points of the other shards; see
src_c/nested/box_tree.hpp. If the caller's arrays are whole, it holds all points.
Between the operators, a block of vectors is a C-ordered array of a rank's own rows.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.kernel import mapped
from hpc_hmle.hmatrix.nested.bisection import Subtree, bisect
from hpc_hmle.hmatrix.nested.levels import LEAF_POINTS, Levels, depth_for, levels_of
from hpc_hmle.hmatrix.nested.sets import expanded, taken
from hpc_hmle.hmatrix.nested.shards import Shards, shard_depth_for
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.rows import Route, Rows


@dataclass(frozen=True)
class Partition:
    given: Rows  # the caller's
    order: Indices  # where each held point stands among those
    places: Floats  # of the held points
    shape: Floats  # takes places to the tree's coordinates, in which the field is isotropic
    tree: _core.BoxTree
    shards: Shards
    resources: Resources
    # The number of each held point in the tree's order of all, and their levels, unless all are held.
    _thinned: tuple[Indices, Levels] | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        places: Floats,
        shape: Floats,
        resources: Resources,
        given: Rows | None = None,
        hold_all: bool = False,
    ) -> Partition:
        """Collective."""
        given, team = given or Rows.whole(len(places)), resources.team
        depth, shard_depth = depth_for(given.total, LEAF_POINTS), shard_depth_for(given.total)
        part = bisect(mapped(places, shape), given, depth, shard_depth, resources)
        shards = Shards(team.concatenate(part.counts), np.asfortranarray(team.concatenate(part.corners)))
        if hold_all or not given.is_distributed:
            order, leaves, held, thinned = (
                team.concatenate(part.order),
                team.concatenate(part.leaves),
                shards.counts,
                None,
            )
            places = taken(given.gathered(places), order)
        else:
            order, leaves, held, thinned = _essential(part, shards, resources)
            places = np.asfortranarray(Route(given, order).fetch(places))
        with team.agreed():
            points = part.points if team.size == 1 else mapped(places, shape)
            tree = _core.BoxTree(points, shards.counts, held, shards.corners, leaves)
        return cls(given, order, places, shape, tree, shards, resources, thinned)

    @property
    def size(self) -> int:
        """Over all ranks."""
        return self.given.total

    @property
    def holds_all(self) -> bool:
        """It is the same on all ranks."""
        return self._thinned is None

    @cached_property
    def rows(self) -> Rows:
        """The points that each rank owns, in the tree's order."""
        return Rows.even(self.size, self.resources.team)

    @cached_property
    def own(self) -> slice:
        """Where this rank's own points stand among those that it holds."""
        return slice(*self.held_rows(np.array([self.rows.own.start, self.rows.own.stop])).tolist())

    @property
    def numbers(self) -> Indices:
        """Of the held points, in the tree's order of all."""
        return np.arange(self.size) if self._thinned is None else self._thinned[0]

    def held_rows(self, numbers: Indices) -> Indices:
        """The inverse of `numbers`."""
        return numbers if self._thinned is None else np.searchsorted(self._thinned[0], numbers)

    @cached_property
    def levels(self) -> Levels:
        """Of the held points. Collective."""
        if self._thinned is not None:
            return self._thinned[1]
        team, shards = self.resources.team, self.shards
        mine = team.share(len(shards.counts))
        points = self.tree.points[shards.firsts[mine.start] : shards.firsts[mine.stop]]
        own = levels_of(
            self.tree, self.tree.nodes(shards.depth)[mine], points, shards.diameter, self.resources
        )
        return Levels(team.concatenate(own.level), team.concatenate(own.is_coarse))

    def nodes_around(self, depth: int) -> Indices:
        """Consecutive nodes of one depth that cover this rank's points."""
        own, below = self.shards.meeting(self.rows.own), depth - self.shards.depth
        if below < 0:
            return (1 << depth) + np.arange(own[0] >> -below, (own[-1] >> -below) + 1)
        return (1 << depth) + np.arange(own.start << below, own.stop << below)

    def own_nodes(self, depth: int) -> range:
        """A node belongs to the rank that has its middle point."""
        nodes, run = self.nodes_around(depth), self.rows.own
        firsts, counts = self.tree.spans(nodes)
        return range(*(nodes[0] + np.searchsorted(firsts + counts // 2, [run.start, run.stop])).tolist())

    def own_bounds(self, depth: int) -> Indices:
        """Where this rank's nodes of one depth begin among all points, and where the last one ends."""
        own = self.own_nodes(depth)
        firsts, counts = self.tree.spans(np.arange(own.start, own.stop))
        return np.r_[firsts, firsts[-1] + counts[-1] if own else 0]

    def members(self, node: int) -> Indices:
        """The caller's numbers of a node's points, on every rank. Collective."""
        order, run = self.order[self.own], self.rows.own
        if node not in self.nodes_around(node.bit_length() - 1):
            return self.rows.gathered(order[:0])
        (first,), (count,) = self.tree.spans(np.array([node]))
        return self.rows.gathered(order[max(first - run.start, 0) : max(first + count - run.start, 0)])

    def scatter(self, x: Floats) -> Floats:
        """This rank's rows of a matrix in the caller's order. Collective."""
        return np.ascontiguousarray(self._from_caller.fetch(x), float)

    def gather(self, own: Floats) -> Floats:
        """The inverse of `scatter`. Collective."""
        return self._from_caller.deliver(own, self.resources.team)

    def held(self, x: Floats) -> Floats:
        """The held points' entries of an array in the caller's order. Collective."""
        return self.with_ghosts(self.scatter(x)) if self.given.is_distributed else x[self.order]

    def with_ghosts(self, own: NDArray[Any]) -> NDArray[Any]:
        """The held points' entries, from each rank's own. Collective."""
        return self.rows.gathered(own) if self.holds_all else self._from_owners.fetch(own)

    def sample(self, held: Floats, count: int) -> Floats:
        """The entries of about `count` evenly spread points, the same on all ranks. Collective."""
        step = self.size // count + 1
        return self.rows.gathered(held[self.own][-self.rows.own.start % step :: step])

    def located(self, numbers: Indices) -> tuple[Indices, Floats]:
        """The rows of some points, and the places of those that are not held, which follow. Collective."""
        if self.holds_all:
            return numbers, self.places[:0]
        rows = np.minimum(self.held_rows(numbers), len(self.places) - 1)
        is_missing = self.numbers[rows] != numbers
        missing, places = np.unique(numbers[is_missing], return_inverse=True)
        rows[is_missing] = len(self.places) + places
        return rows, Route(self.rows, missing).fetch(self.places[self.own])

    @cached_property
    def _from_caller(self) -> Route:
        return Route(self.given, self.order[self.own])

    @cached_property
    def _from_owners(self) -> Route:
        return Route(self.rows, self.numbers)


def _essential(
    part: Subtree, shards: Shards, resources: Resources
) -> tuple[Indices, Indices, Indices, tuple[Indices, Levels]]:
    """The held points' order, the whole shards' leaves, how many each shard has, and numbers and levels."""
    team = resources.team
    sorted_rows = Rows.distributed(len(part.order), team)
    with team.agreed():
        tree = part.tree() if len(part.order) else None
    nodes = len(part.leaves) + np.arange(len(part.leaves))
    own = levels_of(tree, nodes, part.points, shards.diameter, resources)
    coarse = team.concatenate(sorted_rows.own.start + np.flatnonzero(own.is_coarse))
    is_needed = shards.needed(team.share(sorted_rows.total))
    is_thinned = ~is_needed[np.searchsorted(shards.firsts, coarse, "right") - 1]
    whole = expanded(shards.firsts[:-1][is_needed], shards.counts[is_needed])
    numbers = np.sort(np.r_[whole, coarse[is_thinned]], kind="stable")
    held = np.diff(np.searchsorted(numbers, shards.firsts))
    leaves = Route(Rows.distributed(len(part.leaves), team), np.flatnonzero(held == shards.counts)).fetch(
        part.leaves
    )
    order, level, is_coarse = (
        Route(sorted_rows, numbers).fetch(np.column_stack([part.order, own.level, own.is_coarse])).T
    )
    return order.copy(), leaves, held, (numbers, Levels(level.astype(np.uint8), is_coarse.astype(bool)))
