"""The nested skeletons of an H² matrix, level by level; see src_c/nested/skeletons.hpp."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.nested.hierarchy import Transfer
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.nested.sets import Sets, expanded
from hpc_hmle.parallel.rows import Route, Rows

LEVEL_STEP = 2  # depths of the tree from one level of skeletons to the next
# The far-field samples for each point that a skeleton is expected to have, and some more.
SAMPLES_PER_RANK, SPARE_SAMPLES = 1.7, 16
# A block's error ends abruptly at its edge, which a smooth field feels more than the sparse samples of a
# large node can tell. Large nodes are few, so some levels are made more accurate than the one below.
TIGHTENING, TIGHTENED = 0.3, 3
FEWEST_SAMPLES = 72  # on tracks the matrix rank is low, but the far field has as many parts as elsewhere
TRIAL_NODES = 4  # that tell the matrix rank of a level ahead of the others
TRIAL_OFFSET = 0.35  # moves them off the even fractions, which are the domain's corners
TRIAL_SAMPLES = 64
CHECK_ETA = 1.2
FIRST_GROWTH, MOST_GROWTH = 1.2, 1.5  # that is expected of the skeletons from one level to the next


@dataclass(frozen=True)
class Compression:
    accuracy: float  # the root mean square of a point's error, over its conditional standard deviation
    eta: float  # a node's far field begins this many of its diameters away
    bottom: int  # the depth of the smallest nodes that have skeletons
    seed: int = 0

    def check(self, tighter: float) -> Compression:
        """A closer one whose errors are unlike this one's, since its samples and its blocks are its own."""
        return replace(self, accuracy=self.accuracy / tighter, eta=CHECK_ETA * self.eta, seed=self.seed + 1)

    @property
    def depths(self) -> list[int]:
        return [*range(self.bottom, 0, -LEVEL_STEP), 0]


@dataclass(frozen=True)
class Level:
    """The skeletons of this rank's nodes of one depth, and its part of the transfer to them."""

    depth: int
    nodes: Rows
    skeletons: Sets  # the numbers of their points in the tree's order of all
    variables: Rows  # one for each point of a skeleton
    transfer: Transfer

    def runs(self, nodes: Indices) -> tuple[Indices, Indices]:
        """Where the skeletons of any `nodes` begin among the variables, and their sizes. Collective."""
        starts = self.skeletons.starts
        own = np.column_stack([self.variables.own.start + starts[:-1], np.diff(starts)])
        begins, sizes = Route(self.nodes, nodes - (1 << self.depth)).fetch(own).T
        return begins, sizes

    def skeletons_of(self, nodes: Indices) -> Sets:
        """Collective."""
        begins, sizes = self.runs(nodes)
        return Sets.of_sizes(
            sizes, Route(self.variables, expanded(begins, sizes)).fetch(self.skeletons.members)
        )


def trial_rank(
    partition: Partition,
    entries: Entries,
    precisions: Floats,
    compression: Compression,
    served: Sequence[Entries] = (),
) -> float:
    """The mean size of a few bottom nodes' skeletons. Collective."""
    count, own, sizes = 1 << compression.bottom, partition.own_nodes(compression.bottom), []
    nodes = count + np.unique((np.arange(TRIAL_NODES) + TRIAL_OFFSET) * count // TRIAL_NODES).astype(int)
    with partition.resources.team.agreed():
        for node in filter(own.__contains__, nodes.tolist()):
            first, size = partition.tree.spans(np.array([node]))
            candidates = Sets.of_sizes(size, partition.held_rows(expanded(first, size)))
            found = partition.tree.choose_skeletons(
                entries.kernel,
                [one.kernel for one in served],
                node,
                candidates,
                precisions[candidates.members],
                compression,
                TRIAL_SAMPLES,
                1,
            )
            sizes.append(len(found[1]))
    return float(partition.rows.sum(sum(sizes))) / len(nodes)


def nested_skeletons(
    partition: Partition,
    entries: Entries,
    precisions: Floats,
    compression: Compression,
    served: Sequence[Entries] = (),
) -> list[Level]:
    """The arguments are those of `H2Matrix`. Collective."""
    team, threads = partition.resources.team, partition.resources.threads
    levels: list[Level] = []
    expected, first = trial_rank(partition, entries, precisions, compression, served), partition.size
    for depth in compression.depths:
        own = partition.own_nodes(depth)
        if levels:
            below, step = levels[-1], levels[-1].depth - depth
            begins, sizes = below.runs(np.arange(own.start << step, own.stop << step))
            columns = Sets.of_sizes(sizes.reshape(-1, 1 << step).sum(axis=1), first + expanded(begins, sizes))
            route, first = Route(below.variables, columns.members - first), first + below.variables.total
            numbers, precisions = route.fetch(below.skeletons.members), route.fetch(precisions)
            rows, more = partition.located(numbers)
        else:
            columns = Sets.of_runs(partition.own_bounds(depth))
            numbers, rows, more = columns.members, partition.held_rows(columns.members), partition.places[:0]
            precisions = precisions[rows]
        samples = max(round(SAMPLES_PER_RANK * expected) + SPARE_SAMPLES, FEWEST_SAMPLES)
        tightening = TIGHTENING ** min(len(levels), TIGHTENED)
        asked = replace(compression, accuracy=compression.accuracy * tightening)
        with team.agreed():
            starts, chosen, precisions, weights = partition.tree.choose_skeletons(
                entries.extended(more),
                [one.extended(more) for one in served],
                own.start,
                Sets(columns.starts, rows),
                precisions,
                asked,
                samples,
                threads,
            )
        nodes, variables = (Rows.distributed(count, team) for count in (len(own), len(chosen)))
        transfer = Transfer(weights, columns, np.diff(variables.cuts))
        levels.append(Level(depth, nodes, Sets(starts, numbers[chosen]), variables, transfer))
        # Skeletons grow from level to level, by about as much as they did the last time.
        mean = variables.total / nodes.total
        growth = mean / max(expected, 1) if len(levels) > 1 else FIRST_GROWTH
        expected = mean * min(max(growth, 1.0), MOST_GROWTH)
    return levels
