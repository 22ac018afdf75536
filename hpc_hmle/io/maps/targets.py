"""Targets as they are written, and those of them at which there is something to compute."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model.compass import map_order, wrapped
from hpc_hmle.io.maps.covariates import covariates_of, map_points, with_rasters
from hpc_hmle.io.maps.crs import CRS_ADVICE, reprojected, same_crs
from hpc_hmle.io.maps.masks import Polygons, inside
from hpc_hmle.io.maps.sampling import Raster
from hpc_hmle.io.tables.reductions import anywhere, flagged
from hpc_hmle.io.tables.shares import with_rows
from hpc_hmle.io.tables.table import Table, counted
from hpc_hmle.parallel.statistics import extent
from hpc_hmle.parallel.team import Team


@dataclass(frozen=True)
class Targets:
    """If the tables are distributed, the rows here are this rank's."""

    table: Table  # all of them, in their own reference system
    kept: Indices  # the rows that are in the mask and have every covariate
    wanted: Table  # those rows, in the data's reference system and with its covariates

    def spread(self, result: Floats) -> Floats:
        """The `result` at the wanted targets, with a row of NaN for each of the others."""
        if len(self.kept) == len(self.table.points):
            return result
        whole = np.full((len(self.table.points), *result.shape[1:]), np.nan)
        whole[self.kept] = result
        return whole


def targets_of(
    table: Table,
    data: Table,
    rasters: Mapping[str, Any],
    mask: Polygons | Raster | None,
    sphere: bool,
    team: Team,
) -> Targets:
    """The coordinates of `table` are in the order of the `data`'s. It lacks the covariates in `rasters`.

    The `data` is whole, or its `outermost` rows. Collective.
    """
    sharing = table.runs.team
    table = replace(table, meanings={**data.meanings, **{n: m for n, m in table.meanings.items() if m}})
    table = replace(table, crs=table.crs or data.crs, calendar=table.calendar or data.calendar)
    wanted = with_rasters(
        _with_own_columns(_in_system_of(table, data), data, rasters), rasters, data.covariate_names, team
    )
    renamed = dict(zip(wanted.covariate_names, data.covariate_names, strict=False))
    levels = {renamed[name]: found for name, found in wanted.levels.items()}
    wanted = replace(wanted, covariate_names=data.covariate_names, levels=levels)
    is_kept = np.isfinite(wanted.points).all(axis=1)
    if mask is not None:
        is_kept &= inside(mask, map_points(wanted), wanted.crs, sphere)
        if not anywhere(is_kept, sharing):
            raise InputError(f"no target lies within the mask; {CRS_ADVICE}")
    for name, column in covariates_of(wanted).items():
        gaps = is_kept & np.isnan(column)
        is_kept &= ~gaps
        if not anywhere(is_kept, sharing):
            raise InputError(f"no target has a value of {name}" + f"; {CRS_ADVICE}" * (name in rasters))
        count, first = flagged(gaps, table.rows, sharing)
        if count:
            place = f", first in {table.row_word} {first}" * (table.grid is None)
            message = f"{name} is missing at {counted(count, 'target')}{place}, so the results there are NaN"
            warnings.warn(message, HmleWarning, stacklevel=2)
    runs = table.runs.resized(int(is_kept.sum()))
    if not runs.total:
        raise InputError("no target has a place in the data's coordinate reference system")
    if runs.total < table.runs.total:
        wanted = with_rows(replace(wanted, grid=None, ids={}), lambda column: column[is_kept], runs)
    if table.grid is not None and len(data.points) and data.points.shape[1] > 1:
        _warn_if_apart(map_points(wanted), map_points(data), sphere, sharing)
    return Targets(table, np.flatnonzero(is_kept), wanted)


def _in_system_of(table: Table, data: Table) -> Table:
    named = replace(table, coord_names=data.coord_names, meanings=data.meanings, crs=data.crs or table.crs)
    if same_crs(table.crs, data.crs):
        return named
    points = table.points.copy()
    points[:, map_order(data.coord_names, data.meanings)[:2]] = reprojected(
        map_points(named), table.crs, data.crs
    )
    return replace(named, points=points)


def _with_own_columns(table: Table, data: Table, rasters: Mapping[str, Any]) -> Table:
    """A grid has no covariates of its own but those that are also coordinates, or the time."""
    names = tuple(name for name in data.covariate_names if name not in rasters)
    if table.covariates is not None or not names:
        return table
    columns: dict[str | None, Any] = {
        data.time_name: table.time,
        **dict(zip(table.coord_names, table.points.T, strict=True)),
    }
    return replace(
        table, covariates=np.column_stack([columns[name] for name in names]), covariate_names=names
    )


def _warn_if_apart(targets: Floats, data: Floats, sphere: bool, sharing: Team) -> None:
    """Swapped axes and mixed units give a map of the trend alone, which may pass for a result."""
    low, high = data.min(axis=0), data.max(axis=0)
    if sphere:
        targets = np.c_[wrapped(targets[:, 0], (low[0] + high[0]) / 2 - 180), targets[:, 1]]
    least, greatest = extent(targets, sharing)
    if np.maximum(least - high, low - greatest).max() > max((high - low).max(), (greatest - least).max()):
        bounds = ",".join(f"{end:.7g}" for end in (*low, *high))
        message = f"the map lies far from the data, whose bounds are {bounds}; {CRS_ADVICE}"
        warnings.warn(message, HmleWarning, stacklevel=2)
