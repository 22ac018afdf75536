"""Sites of which each rank has its own share. Every function is collective."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.classes import in_order
from hpc_hmle.inference.model.sites import Sites, sites_from
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team

COLUMNS = ("points", "time", "noise", "rows", "trials", "offset", "variable")


def own_sites(points: Any, team: Team, data: Sites | None = None) -> tuple[Sites, Rows]:
    """This rank's `points`, numbered among those of all ranks. Targets name the `data` that they go with."""
    rows, sites = Rows.even(0, team), None
    # A message numbers a row among all, which takes the counts of the ranks before it. So a failure waits
    # for the second attempt, and the first rank that fails then knows them all.
    with rows.agreed(), suppress(InputError):
        sites = sites_from(0, points, data)
    cells = 0 if sites is None else math.prod(sites.mesh.shape) if sites.mesh else len(sites)
    first_row = rows.resized(cells).own.start
    with team.agreed():
        sites = sites_from(first_row, points if sites is None else sites, data)
    rows = rows.resized(len(sites))
    if not rows.total:
        raise InputError(f"no rank has any {'points' if data is None else 'targets'}")
    first = first_holder(rows)
    pattern = team.broadcast(_with_columns(sites, lambda column: column[:0]), first)
    with team.agreed():
        for what, theirs in _layout(pattern).items():
            if len(sites) and (ours := _layout(sites)[what]) != theirs:
                raise InputError(
                    f"the ranks' {'points' if data is None else 'targets'} differ in their {what}: "
                    f"rank {first} has {theirs or 'none'}, but rank {team.rank} has {ours or 'none'}"
                )
    return sites if len(sites) else pattern, rows


def first_holder(rows: Rows) -> int:
    """The first rank that has a row. It is not collective."""
    return int(np.flatnonzero(np.diff(rows.cuts))[0])


def united(sites: Sites, rows: Rows) -> Sites:
    """With the same levels on every rank, which are those that the whole sites would have."""
    if not (rows.is_distributed and sites.levels):
        return sites
    covariates, levels = dict(sites.covariates), {}
    for name in sorted(sites.levels):
        classes = sites.classes(name)
        lists, orders = zip(*rows.team.allgather((classes.levels, classes.declared)), strict=True)
        declared = [label for order in dict.fromkeys(orders) for label in order]
        levels[name] = lists[0] if len(set(lists)) == 1 else in_order(set().union(*lists), declared)
        codes = np.array([levels[name].index(level) for level in classes.levels], float)
        covariates[name] = codes[classes.codes.astype(int)]
    return sites.changed(covariates=covariates, levels=levels)


def gathered_sites(sites: Sites, rows: Rows) -> Sites:
    """The sites of all ranks, on every rank."""
    if not rows.is_distributed:
        return sites
    numbers = sites.rows.astype(str) if sites.rows.dtype.hasobject else sites.rows
    numbers = numbers.astype(np.result_type(*rows.team.allgather(numbers.dtype)), copy=False)
    return _with_columns(united(sites, rows).changed(rows=numbers), rows.gathered)


def _with_columns(sites: Sites, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Sites:
    """Plain sites, with each column changed."""
    columns = {name: change(column) for name in COLUMNS if (column := getattr(sites, name)) is not None}
    covariates = {name: change(column) for name, column in sites.covariates.items()}
    changed = sites.changed(**columns, covariates=covariates, mesh=None, _readings=None)
    for name in ("_targets", "_comm"):  # of a grid
        changed.__dict__.pop(name, None)
    return changed


def _layout(sites: Sites) -> dict[str, Any]:
    """What the shares must have in common."""
    return {
        "number of coordinates": sites.points.shape[1],
        "coordinates' names": ", ".join(sites.axes or ()),
        "northward axis": sites.north,
        "reference system": sites.crs,
        "columns": ", ".join(name for name in COLUMNS if name != "rows" and getattr(sites, name) is not None),
        "covariates": ", ".join(sites.covariates),
        "covariates of classes": ", ".join(sorted(sites.levels)),
        "covariates outside the trend": ", ".join(sites.outside_trend),
    }
