"""Blocks of targets, each worked on with a halo of the data by a rank that holds that halo."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.kernel import mapped
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.nested.sets import taken
from hpc_hmle.parallel.rows import Route
from hpc_hmle.solvers.iterative.pattern import Blocks, Scheme

Work = Callable[[Blocks, Indices], tuple[Floats, Floats]]


def shared_out(partition: Partition, targets: Floats) -> Route:
    """From the caller's targets to those that this rank works on. Collective.

    If all ranks hold all points they get equal shares. Otherwise a target goes to the owner of its
    nearest shard.
    """
    team, rows, points = (
        partition.resources.team,
        partition.given.resized(len(targets)),
        mapped(targets, partition.shape),
    )
    if not rows.is_distributed:
        order = np.arange(len(targets))
        if team.size > 1:
            _core.arrange_in_runs(points, order, team.size)
        return Route(rows, order[team.share(len(order))])
    with team.agreed():
        firsts, counts = partition.tree.spans(partition.tree.nearest_shards(points))
    owners = np.searchsorted(partition.rows.cuts, firsts + counts // 2, "right") - 1
    sent, numbers = (
        np.bincount(owners, minlength=team.size),
        rows.own.start + np.argsort(owners, kind="stable"),
    )
    return Route(rows, team.alltoallv(numbers, sent, team.alltoall_counts(sent)))


def over_blocks(
    scheme: Scheme, width: int, points: Floats, targets: Indices, block: int, work: Work
) -> tuple[Floats, Floats]:
    """What `work` gives for the `targets`, which are rows of `points` and are rearranged into blocks."""
    blocks = math.ceil(len(targets) / block)
    _core.arrange_in_runs(points, targets, blocks)
    cuts = np.arange(blocks + 1) * len(targets) // max(blocks, 1)
    return work(
        scheme.target_blocks(taken(points, targets), np.column_stack([cuts[:-1], cuts[1:]]), width), targets
    )
