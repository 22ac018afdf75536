"""Sort distributed points into a k-d tree, by recursive coordinate bisection (Berger and Bokhari 1987).

A group of ranks halves its points and then itself, until each rank has one subtree, which it sorts alone. The
cuts are those of src_c/nested/tree_order.hpp, so the tree is the same on any number of ranks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.hmatrix.nested.sets import taken
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.rows import Route, Rows
from hpc_hmle.parallel.team import Team


@dataclass(frozen=True)
class Subtree:
    """The shards that one rank has sorted, which may be none. They follow those of the rank before."""

    order: Indices  # the numbers of their points among the rows that were given
    points: Floats
    leaves: Indices  # the sizes of each shard's leaves, in a row

    @property
    def counts(self) -> Indices:
        return self.leaves.sum(axis=1)

    @property
    def corners(self) -> Floats:
        """A row for each shard, with its low corner and its high one."""
        begins = np.cumsum(self.counts) - self.counts
        return np.hstack([extreme.reduceat(self.points, begins) for extreme in (np.minimum, np.maximum)])

    def tree(self) -> _core.BoxTree:
        """Of these shards alone."""
        unused = np.zeros((len(self.leaves), 2 * self.points.shape[1]), order="F")
        return _core.BoxTree(self.points, self.counts, self.counts, unused, self.leaves)


def bisect(points: Floats, rows: Rows, depth: int, shard_depth: int, resources: Resources) -> Subtree:
    """Collective."""
    team, sorters = resources.team, min(resources.team.size, 1 << shard_depth)
    first, last = (min(rank, sorters) * rows.total // sorters for rank in (team.rank, team.rank + 1))
    numbers: Indices = np.arange(first, last)
    points = Route(rows, numbers).fetch(points) if rows.is_distributed else points[first:last]
    group, done = range(sorters) if team.rank < sorters else range(0), 0
    for _ in range(math.ceil(math.log2(sorters))):
        is_cut = len(group) > 1
        points, numbers, group = _halve(points, numbers, group, team)
        done += is_cut
    points = np.asfortranarray(points)
    if not group:
        return Subtree(numbers, points, np.empty((0, 1 << (depth - shard_depth)), np.intp))
    order, bounds = _core.sort_into_tree(points, depth - done, shard_depth - done, resources.threads)
    return Subtree(
        numbers[order], taken(points, order), np.diff(bounds).reshape(1 << (shard_depth - done), -1)
    )


def _halve(points: Floats, numbers: Indices, group: range, team: Team) -> tuple[Floats, Indices, range]:
    """This rank's new points and group. The points of a group stay in the order of their numbers."""
    is_cut, sent = len(group) > 1, np.zeros(team.size, np.intp)
    peers = slice(group.start, group.stop * is_cut)
    is_left, counts = _left_half(points if is_cut else points[:0], peers, team)
    if is_cut:
        halves, place = (group[: len(group) // 2], group[len(group) // 2 :]), team.rank - group.start
        for ranks, side in zip(halves, counts, strict=True):
            cuts, before = np.arange(len(ranks) + 1) * side.sum() // len(ranks), side[:place].sum()
            sent[ranks.start : ranks.stop] = np.diff(np.clip(cuts, before, before + side[place]))
        order = np.r_[np.flatnonzero(is_left), np.flatnonzero(~is_left)]
        points, numbers, group = (
            np.take(points, order, axis=0),
            numbers[order],
            halves[team.rank in halves[1]],
        )
    else:
        sent[team.rank] = len(points)
    received = team.alltoall_counts(sent)
    return team.alltoallv(points, sent, received), team.alltoallv(numbers, sent, received), group


def _left_half(points: Floats, peers: slice, team: Team) -> tuple[NDArray[np.bool_], Indices]:
    """Which points lie before the cut, and how many each of the `peers` has before it and after it."""
    columns = np.ascontiguousarray(points.T)
    box = np.r_[len(points), columns.min(axis=1, initial=np.inf), columns.max(axis=1, initial=-np.inf)]
    boxes = team.concatenate(box[None])[peers]
    sizes, (lows, highs) = boxes[:, 0].astype(np.intp), np.hsplit(boxes[:, 1:], 2)
    keys = columns[_core.longest_axis(lows.min(axis=0, initial=np.inf), highs.max(axis=0, initial=-np.inf))]
    total, ordered = int(sizes.sum()), np.sort(keys)
    first, last = (total // 2 + sign * _core.cut_reach(total) for sign in (-1, 1))

    # Regular samples of each rank's keys bracket those around the median (Shi and Schaeffer 1992).
    step = math.isqrt(total // max(len(sizes), 1)) + 1
    samples = np.sort(np.concatenate([keys[:0], *team.allgather(ordered[step - 1 :: step])[peers]]))
    samples = np.r_[-np.inf, samples, np.inf]
    low, high = samples[np.clip([first // step - len(sizes) + 1, last // step + 1], 0, len(samples) - 1)]
    below, above = np.searchsorted(ordered, low), np.searchsorted(ordered, high, "right")
    found = team.allgather((below, *np.unique(ordered[below:above], return_counts=True)))[peers]
    if not found:
        return keys < 0, sizes

    belows, distinct, repeats = zip(*found, strict=True)
    merged = np.argsort(np.concatenate(distinct))
    ends = sum(belows) + np.cumsum(np.concatenate(repeats)[merged])
    window = np.concatenate(distinct)[merged[np.searchsorted(ends, np.arange(first, last + 1), "right")]]
    cut = _core.cut_among(window)
    smaller = np.array([before + counts[own < window[cut]].sum() for before, own, counts in found])
    ties = np.array([counts[own == window[cut]].sum() for _, own, counts in found])
    taken_ties = np.clip(first + cut - smaller.sum() - (np.cumsum(ties) - ties), 0, ties)
    is_left = keys < window[cut]
    is_left[np.flatnonzero(keys == window[cut])[: taken_ties[team.rank - peers.start]]] = True
    return is_left, np.array([smaller + taken_ties, sizes - smaller - taken_ties])
