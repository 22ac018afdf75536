"""Questions about a whole column, of which each rank of a team holds a run. Each function is collective.

A column that is whole goes with a team of one, and then no message is sent.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.arrays import Indices
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team


def total(count: Any, team: Team) -> int:
    return sum(team.allgather(int(count)))


def anywhere(flags: Any, team: Team) -> bool:
    return any(team.allgather(bool(np.any(flags))))


def flagged(flags: NDArray[np.bool_], rows: Indices, team: Team) -> tuple[int, int]:
    """How many rows are flagged, and the first one's entry in `rows`, or 0 if there is none."""
    count = int(np.count_nonzero(flags))
    found = team.allgather((count, int(rows[flags.argmax()]) if count else 0))
    return sum(count for count, _ in found), next((row for count, row in found if count), 0)


def head(cells: NDArray[Any], count: int, team: Team) -> list[Any]:
    """The first `count` cells of the column."""
    return [cell for part in team.allgather(cells[:count].tolist()) for cell in part][:count]


def distinct_run(own: NDArray[Any], team: Team) -> tuple[NDArray[Any], Rows]:
    """This rank's run of the column's distinct cells in rising order, by a sample sort.

    `own` are the distinct cells of this rank, in rising order.
    """
    if team.size > 1:
        samples = np.sort(np.concatenate(team.allgather(own[:: max(1, len(own) // team.size)])))
        if len(samples):
            splitters = samples[np.arange(1, team.size) * len(samples) // team.size]
            own = np.unique(np.concatenate(team.alltoall(np.split(own, np.searchsorted(own, splitters)))))
    return own, Rows.distributed(len(own), team)


def count_distinct(own: list[str], team: Team) -> int:
    """`own` are the distinct texts of this rank."""
    return len(own) if team.size == 1 else distinct_run(np.sort(np.array(own, str)), team)[1].total
