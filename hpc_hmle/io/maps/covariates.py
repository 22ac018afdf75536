"""Covariates that come from rasters. Among the names of covariates, such a one is written NAME=FILE."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.classes import Classes
from hpc_hmle.inference.model.compass import map_order
from hpc_hmle.io.maps.crs import CRS_ADVICE, with_crs
from hpc_hmle.io.maps.sampling import raster_of
from hpc_hmle.io.read import open_sheet, read_data
from hpc_hmle.io.tables.reductions import flagged
from hpc_hmle.io.tables.shares import united
from hpc_hmle.io.tables.sheet import folded
from hpc_hmle.io.tables.table import Selection, Table, counted
from hpc_hmle.parallel.team import Team


def split_rasters(covariates: Sequence[str]) -> tuple[tuple[str, ...], dict[str, str]]:
    """The covariates' names, and the files of those that have one. A column may have "=" in its name too."""
    names, rasters = [], {}
    for entry in covariates:
        name, _, file = (part.strip() for part in entry.partition("="))
        if name and (Path(file).suffix[1:2].isalpha() or os.path.exists(file)):
            rasters[name] = file
        names.append(name if name in rasters else entry)
    return tuple(names), rasters


def with_terms(selection: Selection, covariates: Sequence[str], factors: Sequence[str]) -> Selection:
    """The `factors` are covariates too, and either may name its raster."""
    named = [folded(name) for name in (*covariates, *split_rasters(covariates)[0])]
    further = [name for name in factors if folded(name) not in named]
    return replace(selection, covariates=(*covariates, *further), factors=split_rasters(factors)[0])


def with_varying(selection: Selection) -> Selection:
    """The column by which the covariance varies is read as a covariate, the last unless it is one already."""
    if selection.varying_by is None:
        return selection
    (name,), raster = split_rasters([selection.varying_by])
    entries = dict(
        zip(map(folded, split_rasters(selection.covariates)[0]), selection.covariates, strict=True)
    )
    if raster or folded(name) not in entries:
        entries[folded(name)] = selection.varying_by
    return replace(selection, covariates=tuple(entries.values()), varying_by=None)


def read_with_rasters(path: Path, selection: Selection, team: Team, distributed: bool = False) -> Table:
    """The data. A covariate that is not one of its columns comes from its raster. Collective."""
    if selection.varying_by is not None:
        table = read_with_rasters(path, with_varying(selection), team, distributed)
        return replace(table, outside_trend=table.covariate_names[len(selection.covariates) :])
    names, rasters = split_rasters(selection.covariates)
    if rasters:
        try:
            sheet = open_sheet(path, replace(selection, covariates=()), team, distributed)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        names = tuple(
            e if sheet.find(e) else name for e, name in zip(selection.covariates, names, strict=True)
        )
        rasters = {name: file for name, file in rasters.items() if name in names and not sheet.find(name)}
    own = replace(
        selection,
        covariates=tuple(name for name in names if name not in rasters),
        factors=tuple(name for name in selection.factors if name not in rasters),
    )
    table = with_crs(read_data(path, own, team, distributed), selection.crs, str(path))
    table = with_rasters(table, rasters, names, team)
    for name, column in covariates_of(table).items():
        gaps, first = flagged(np.isnan(column), table.rows, table.runs.team) if name in rasters else (0, 0)
        if gaps:
            raise InputError(
                f"{rasters[name]} has no value of {name} at {counted(gaps, 'point')} of {path}, "
                f"first in {table.row_word} {first}; "
                + (CRS_ADVICE if gaps == table.runs.total else "leave those rows out")
            )
    return _with_classes(table, [name for name in selection.factors if name in rasters])


def _with_classes(table: Table, names: Sequence[str]) -> Table:
    """The `table` with the numbers of these covariates as the codes of classes."""
    if not names:
        return table
    columns = covariates_of(table)
    found = {name: united(Classes.of(columns[name]), name, table.runs.team) for name in names}
    columns |= {name: classes.codes for name, classes in found.items()}
    levels = {**table.levels, **{name: classes.levels for name, classes in found.items()}}
    return replace(table, covariates=np.column_stack(list(columns.values())), levels=levels)


def with_rasters(table: Table, rasters: Mapping[str, Any], names: Sequence[str], team: Team) -> Table:
    """The `table` with the covariates `names`: those that have a raster from there, and the rest its own."""
    if not rasters:
        return table
    own, columns = iter(covariates_of(table).items()), {}
    for name in names:
        if name in rasters:
            columns[name] = raster_of(rasters[name], name, team).at(map_points(table), table.crs)
        else:
            columns.update([next(own)])
    return replace(table, covariates=np.column_stack(list(columns.values())), covariate_names=tuple(columns))


def without_covariates(table: Table, names: Collection[str]) -> Table:
    kept = {n: column for n, column in covariates_of(table).items() if n not in names}
    return replace(
        table, covariates=np.column_stack(list(kept.values())) if kept else None, covariate_names=tuple(kept)
    )


def covariates_of(table: Table) -> dict[str, Floats]:
    return (
        {} if table.covariates is None else dict(zip(table.covariate_names, table.covariates.T, strict=True))
    )


def map_points(table: Table) -> Floats:
    """East and north."""
    if table.points.shape[1] < 2:
        raise InputError("a mask or a raster needs points of two coordinates")
    return table.points[:, map_order(table.coord_names, table.meanings)[:2]]
