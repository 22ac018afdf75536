"""Cores or bytes that several ranks draw on, and each rank's share of them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from hpc_hmle.parallel.job import launched_on_node
from hpc_hmle.parallel.team import Team

T = TypeVar("T")
NODE = "node"


@dataclass(frozen=True)
class Allowance:
    """The ranks of a node that name the same `pool` share `amount`. With no pool it is one rank's own."""

    source: str
    amount: float
    pool: str | None = None


def on_this_node(team: Team, item: T) -> list[T]:
    """The `item` of each rank on this rank's node, its own included. Collective."""
    node = os.uname().nodename
    return [theirs for name, theirs in team.allgather((node, item)) if name == node]


def least_share(team: Team, allowances: Sequence[Allowance]) -> tuple[float, str]:
    """The smallest share that any rank has of any of its allowances, and its source. Collective."""
    neighbours = on_this_node(team, {allowance.pool for allowance in allowances})

    def share(allowance: Allowance) -> tuple[float, str]:
        ranks = 1 if allowance.pool is None else sum(allowance.pool in pools for pools in neighbours)
        if allowance.pool == NODE:
            ranks = max(ranks, launched_on_node())  # the team may be a part of the job
        shared = f", shared by {ranks} ranks" if ranks > 1 else ""
        return allowance.amount / ranks, allowance.source + shared

    return min(team.allgather(min(map(share, allowances))))
