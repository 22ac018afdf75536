"""Tables whose rows are distributed over the ranks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.classes import MOST_LEVELS, Classes, in_order
from hpc_hmle.inference.model.compass import map_order
from hpc_hmle.io.tables.reductions import anywhere
from hpc_hmle.io.tables.table import Labels, Table
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team

COLUMNS = ("points", "values", "covariates", "time", "noise", "rows", "trials", "offset")
RELAY_BYTES = 1 << 24  # that rank 0 receives at a time
# A gap in the longitudes moves a grid only if it is far wider than this, in degrees.
MERIDIAN_STEP = 5.0
# Every rank gets all the levels. No model takes so many, but most may be of rows that have no value.
MOST_OWN_LEVELS = 100 * MOST_LEVELS


def with_rows(table: Table, take: Callable[[NDArray[Any]], NDArray[Any]], rows: Rows | None) -> Table:
    """The `table` with `take` applied to every column. The `rows` tell how the new ones are distributed."""
    columns: Any = {name: take(column) for name in COLUMNS if (column := getattr(table, name)) is not None}
    ids = {name: take(labels) for name, labels in table.ids.items()}
    return replace(table, ids=ids, distribution=rows if rows and rows.is_distributed else None, **columns)


def shared_out(table: Table, team: Team) -> Table:
    """This rank's share of a `table` that every rank holds whole. One that is distributed stays as it is."""
    if team.size == 1 or table.runs.is_distributed:
        return table
    rows = Rows.even(len(table.points), team)
    return with_rows(table, lambda column: column[rows.own].copy(), rows)


def outermost(table: Table, sphere: bool) -> Table:
    """A few rows that span the same region as the `table`, whole on every rank. Collective."""
    if not table.runs.is_distributed:
        return table
    points, kept = table.points, np.empty(0, np.int64)
    if len(points):
        kept = np.r_[points.argmin(axis=0), points.argmax(axis=0)]
    if len(points) and sphere:
        around = points[:, map_order(table.coord_names, table.meanings)[0]] % 360
        order = np.argsort(around)
        firsts = np.flatnonzero(np.diff(around[order] // MERIDIAN_STEP, prepend=-1))
        kept = np.r_[kept, order[firsts], order[firsts - 1]]
    return with_rows(replace(table, values=None, ids={}), lambda c: table.runs.gathered(c[kept]), None)


def united(classes: Classes, name: str, team: Team) -> Classes:
    """The `classes` of this rank's rows, with the levels of all rows. Collective."""
    if team.size == 1:
        return classes
    if anywhere(len(classes.levels) > MOST_OWN_LEVELS, team):
        raise InputError(
            f"{name} has more than {MOST_OWN_LEVELS:,} classes, but the limit is {MOST_LEVELS:,}"
        )
    levels = in_order(set().union(*team.allgather(classes.levels)))
    places = {level: code for code, level in enumerate(levels)}
    codes = np.array([*(places[level] for level in classes.levels), np.nan])
    return Classes(codes[np.nan_to_num(classes.codes, nan=-1).astype(int)], levels)


def encoded(labels: Labels, team: Team) -> NDArray[np.bytes_]:
    """In UTF-8, and of one width on all ranks. Collective."""
    own = np.array([label.encode() for label in labels.ravel().tolist()], bytes).reshape(labels.shape)
    return own.astype(f"S{max(team.allgather(own.itemsize))}")


def relayed(own: NDArray[Any], rows: Rows) -> Iterator[tuple[slice, NDArray[Any]]]:
    """Rank 0 gets all the rows in order, a piece at a time, with their numbers. All ranks must exhaust it."""
    team, step = rows.team, max(1, RELAY_BYTES // (own.itemsize * max(1, int(np.prod(own.shape[1:])))))
    for rank in (team.rank,) if team.rank else range(team.size):
        first, end = rows.cuts[rank : rank + 2]
        for start in range(first, end, step):
            run = slice(start, min(start + step, end))
            if rank == team.rank:
                piece = np.ascontiguousarray(own[run.start - first : run.stop - first])
            else:
                piece = np.empty((run.stop - run.start, *own.shape[1:]), own.dtype)
            if team.rank:
                team.exchange({0: piece.reshape(-1).view(np.uint8)}, {})
            else:
                team.exchange({}, {rank: piece.reshape(-1).view(np.uint8)} if rank else {})
                yield run, piece


def on_first_rank(own: NDArray[Any], rows: Rows) -> NDArray[Any]:
    """The whole column on rank 0, and no rows on the others. Collective."""
    if not rows.is_distributed:
        return own
    if own.dtype == object:
        texts = on_first_rank(encoded(own, rows.team), rows)
        return np.array([text.decode() for text in texts.tolist()], object)
    with rows.team.agreed():
        whole = np.empty((0 if rows.team.rank else rows.total, *own.shape[1:]), own.dtype)
    for run, piece in relayed(own, rows):
        whole[run] = piece
    return whole
