"""The variables that each block row is conditioned on. A pattern outlives changes of covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.nested.hierarchy import Hierarchy, Transfer
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.nested.sets import Sets
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.rows import Route, Rows


@dataclass(frozen=True)
class Blocks:
    """Some blocks of this rank, which can be conditioned side by side."""

    sizes: Indices
    sets: Sets  # for each block its halo, and then its own variables unless they are targets

    @classmethod
    def of(cls, sizes: Indices, starts: Indices, members: Indices) -> Blocks:
        return cls(sizes, Sets(starts, members))

    @property
    def entries(self) -> float:
        """In the lower triangles of their covariances."""
        return float(np.sum(np.diff(self.sets.starts) ** 2.0) / 2)

    @property
    def flops(self) -> float:
        """Of their Cholesky factorisations, and of the solves that give their rows."""
        orders = np.diff(self.sets.starts).astype(float)
        return float(np.sum(orders**3 / 3 + orders**2 * self.sizes))


@dataclass(frozen=True)
class Moments:
    """What it takes to put together the covariances of moments."""

    basis: _core.MomentBasis | None  # None once no more covariances will be needed
    more_places: Floats  # of the skeletons' points that the rank does not hold
    shared: list[range | None]  # for each level, this rank's clusters, if all ranks need their near blocks

    def share(self, variables: _core.Variables, level: int, resources: Resources) -> None:
        """Give every rank the covariances between near clusters of a level at the tree's top. Collective."""
        if (own := self.shared[level]) is not None:
            with resources.team.agreed():
                blocks = variables.near_blocks(own.start, own.stop, resources.threads)
            variables.learn(resources.team.concatenate(blocks))


@dataclass(frozen=True)
class Pattern:
    stages: list[Blocks]  # each stage's covariances are put together from those of the one before
    hierarchy: Hierarchy  # gives the variables from the readings
    placement: Indices | None  # the hierarchy's row of each held variable that a stage uses, if it is another
    rows: Indices  # the number of each of this rank's rows among all, whatever the number of ranks
    given: Rows  # the caller's whitened rows
    moments: Moments | None = None

    @classmethod
    def of(
        cls,
        partition: Partition,
        stages: list[Blocks],
        rows: Indices,
        numbers: Indices,
        transfers: Sequence[Transfer] = (),
        moments: Moments | None = None,
    ) -> Pattern:
        """`numbers` are those of the held variables among all. Collective."""
        if not partition.rows.is_distributed:
            return cls(
                stages, Hierarchy(partition, transfers, [numbers[:0]]), None, rows, partition.given, moments
            )
        is_used, placement = np.zeros(len(numbers), bool), np.zeros(len(numbers), np.intp)
        for stage in stages:
            is_used[stage.sets.members] = True
        hierarchy = Hierarchy(partition, transfers, [numbers[is_used]])
        placement[is_used] = hierarchy.numbering.rows(numbers[is_used])
        return cls(stages, hierarchy, placement, rows, partition.given, moments)

    @cached_property
    def route(self) -> Route:
        """From the caller's whitened rows to this rank's. Collective."""
        return Route(self.given, self.rows)

    def for_products(self) -> Pattern:
        """It still serves a factor's products, but gives no `variables`, and so holds far less."""
        return replace(self, moments=self.moments and replace(self.moments, basis=None))

    def columns(self, stage: Blocks) -> Sets:
        """Its sets, as rows of the hierarchy's vectors."""
        return (
            stage.sets
            if self.placement is None
            else Sets(stage.sets.starts, self.placement[stage.sets.members])
        )

    def variables(self, entries: Entries, *targets: Floats) -> _core.Variables:
        """Any `targets` are the last rows of their kernel."""
        if self.moments is None:
            return _core.Variables(entries.extended(*targets), None)
        assert self.moments.basis is not None
        return _core.Variables(entries.extended(self.moments.more_places, *targets), self.moments.basis)


class Scheme(Protocol):
    """One choice of variables, with a ladder of ever wider halos. Its methods are collective."""

    widths: int
    target_widths: int

    def pattern(self, width: int) -> Pattern: ...

    def variables(self, x: Floats) -> Floats:
        """The held variables, from each rank's own rows of the readings."""

    def target_blocks(self, points: Floats, bounds: Indices, width: int) -> Blocks:
        """For the targets between each pair of `bounds`. A block may be split. It is not collective."""
