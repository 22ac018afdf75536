"""Targets on a grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.io.tables.limits import check_memory, check_size
from hpc_hmle.io.tables.table import Grid, Table, axis_names, table_of
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team


def grid_table(axes: Sequence[Floats], names: Sequence[str] | None = None, team: Team | None = None) -> Table:
    """Every node of the grid. The last axis runs fastest, so a result reshapes to `grid.shape`.

    With a `team` it is collective, and each rank gets its share of the nodes.
    """
    count, team = math.prod(len(axis) for axis in axes), team or Team()
    check_size(count, len(axes), team.size)
    check_memory(count * len(axes), team)
    grid = Grid(tuple(np.asarray(axis, np.float64) for axis in axes), tuple(names or axis_names(len(axes))))
    if not grid.axes or not all(is_axis(axis) for axis in grid.axes):
        raise InputError("each axis of a grid needs one or more finite coordinates, all different")
    rows = Rows.even(count, team)
    nodes = np.column_stack(
        [along.flat[rows.own] for along in np.meshgrid(*grid.axes, indexing="ij", copy=False)]
    )
    table = table_of(nodes, grid.names, grid)
    return (
        replace(table, rows=table.rows + rows.own.start, distribution=rows) if rows.is_distributed else table
    )


def is_axis(axis: Floats) -> bool:
    return axis.ndim == 1 and 0 < len(axis) == len(np.unique(axis)) and bool(np.isfinite(axis).all())
