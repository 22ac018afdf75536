"""Readings that share one value, as zeros of rainfall or a detection limit do.

A transformed Gaussian field is continuous, so it gives no value twice. Ties from rounding do no harm. But a
flexible transform can pile its density onto a value that is often repeated, and the likelihood then has no
maximum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.parallel.rows import Dispatch, Rows
from hpc_hmle.parallel.statistics import extremes, hashed_ranks

FEWEST = 3  # readings that count as a tie
NOTABLE_SHARE = 0.1  # of the readings
NOTABLE_EXCESS = 4.0  # over the count of either neighbouring value; rounding fills neighbours nearly alike


@dataclass(frozen=True)
class Tie:
    value: float
    count: int
    total: int
    gap: float  # to the nearest other value
    is_notable: bool  # whether it is too large to come from rounding

    def __str__(self) -> str:
        return f"{self.count} of the {self.total} values are tied at {self.value:g}"

    @property
    def warning(self) -> str:
        return f"{self}, which a transformed field cannot give; its expected readings may be far off"


def largest_ties(values: Floats, rows: Rows) -> list[Tie]:
    """The commonest value, then the least and the greatest, as far as they are ties. Collective."""
    distinct, counts = _tally(values, rows)
    total, most = rows.sum(values.size), -rows.minimum(-counts.max(initial=0))
    commonest = rows.minimum(distinct[counts == most].min(initial=np.inf))
    ties = []
    for value in dict.fromkeys([float(commonest), *extremes(distinct, rows).tolist()]):
        below = -rows.minimum(-distinct[distinct < value].max(initial=-np.inf))
        above = rows.minimum(distinct[distinct > value].min(initial=np.inf))
        count, *beside = rows.sum(np.array([counts[distinct == v].sum() for v in (value, below, above)]))
        least = max(NOTABLE_SHARE * total, NOTABLE_EXCESS * max(beside))
        if count >= FEWEST:
            gap = float(min(value - below, above - value))
            ties.append(Tie(value, int(count), total, gap, bool(count >= least)))
    return ties


def _tally(values: Floats, rows: Rows) -> tuple[Floats, Indices]:
    """Each distinct value on one rank, and how often all ranks have it."""
    distinct, counts = np.unique(values, return_counts=True)
    if not rows.is_distributed:
        return distinct, counts
    dispatch = Dispatch(rows.team, hashed_ranks(distinct[:, None], rows))
    distinct, group = np.unique(dispatch.send(distinct), return_inverse=True)
    return distinct, np.bincount(group, dispatch.send(counts)).astype(np.int64)
