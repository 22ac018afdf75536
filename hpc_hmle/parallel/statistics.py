"""Summaries of an array whose rows may be distributed. Each is collective, and the same on all ranks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team

MAGNITUDE = np.int64(2**63 - 1)  # the bits of a double, but for its sign
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which mixes bits well (Knuth 1998)


def mean(own: Floats, rows: Rows) -> float:
    """Of all entries."""
    return float(rows.sum(float(own.sum()))) / (rows.total * math.prod(own.shape[1:]))


def deviation(own: Floats, rows: Rows) -> float:
    """The standard deviation of all entries."""
    return math.sqrt(mean((own - mean(own, rows)) ** 2, rows))


def extent(numbers: Floats, team: Team) -> tuple[Any, Any]:
    """The least and the greatest along the first axis. With no rows they are infinity and minus infinity."""
    ends = np.array(team.allgather((numbers.min(0, initial=np.inf), numbers.max(0, initial=-np.inf))))
    return ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)


def extremes(own: Floats, rows: Rows) -> Floats:
    """The least row and the greatest, column by column."""
    return np.array(extent(own, rows.team))


def quantiles(own: Floats, rows: Rows, probabilities: Floats) -> Floats:
    """Of all entries, as `np.quantile` gives them."""
    if not rows.is_distributed:
        return np.quantile(own, probabilities)
    at = probabilities * (rows.total * math.prod(own.shape[1:]) - 1)
    below, above = _order_statistics(own, rows, np.array([np.floor(at), np.ceil(at)], np.int64))
    return below + (above - below) * (at - np.floor(at))


def hashed_ranks(table: Floats, rows: Rows) -> Indices:
    """A rank for each row of the `table`, the same for equal rows. It is not collective."""
    key = np.zeros(len(table), np.uint64)
    for column in table.T:
        key = (key ^ (column + 0.0).view(np.uint64)) * GOLDEN
        key ^= key >> np.uint64(32)
    return ((key * GOLDEN >> np.uint64(32)) % np.uint64(rows.team.size)).astype(np.int64)


def _order_statistics(own: Floats, rows: Rows, places: Indices) -> Floats:
    """The entries at these `places` in sorted order, by bisection on integers that sort as the doubles do."""
    keys = np.sort(_flipped((own.ravel() + 0.0).view(np.int64)))
    low, high = np.full(places.shape, -MAGNITUDE), np.full(places.shape, MAGNITUDE)
    while (low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        is_enough = rows.sum(np.searchsorted(keys, middle, "right")) > places
        low, high = np.where(is_enough, low, middle + 1), np.where(is_enough, middle, high)
    return _flipped(low).view(np.float64)


def _flipped(bits: Indices) -> Indices:
    """Negative doubles in reverse order. It is its own inverse."""
    return np.where(bits < 0, bits ^ MAGNITUDE, bits)
