"""Lists of numbers, and the rows that they name."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpc_hmle.arrays import Floats, Indices


@dataclass(frozen=True)
class Sets:
    """Lists of numbers, one after another. Set b is `members[starts[b] : starts[b + 1]]`."""

    starts: Indices
    members: Indices

    @classmethod
    def of_runs(cls, bounds: Indices) -> Sets:
        """The numbers from each bound up to the next."""
        return cls(bounds - bounds[0], np.arange(bounds[0], bounds[-1]))

    @classmethod
    def of_sizes(cls, sizes: Indices, members: Indices) -> Sets:
        return cls(np.r_[0, np.cumsum(sizes)], members)


def expanded(begins: Indices, sizes: Indices) -> Indices:
    """The numbers of several runs, one after another."""
    return np.repeat(begins - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def taken(points: Floats, rows: Indices) -> Floats:
    """Some rows of the points, in Fortran order."""
    return np.take(points.T, rows, axis=1).T
