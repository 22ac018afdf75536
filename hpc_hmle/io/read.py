"""Read data, targets and results in any format. Each function is collective.

All ranks get all rows, unless those are asked for `distributed`. Then each rank gets a run of them, and of
a flat table in HDF5 or NetCDF it reads no others.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.variables import checked_names
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model.names import map_axes, north_axis
from hpc_hmle.io.binary.npy import read_npy
from hpc_hmle.io.binary.parquet import parquet_sheet
from hpc_hmle.io.binary.raster import raster_sheet
from hpc_hmle.io.formats import RASTERS, find_format
from hpc_hmle.io.tables.data_roles import data_roles
from hpc_hmle.io.tables.dating import NUMBERS, dated
from hpc_hmle.io.tables.reductions import anywhere
from hpc_hmle.io.tables.screening import build_table
from hpc_hmle.io.tables.shares import shared_out
from hpc_hmle.io.tables.sheet import Column, Sheet, held, refused, replicate_groups
from hpc_hmle.io.tables.table import Selection, Table, axis_names
from hpc_hmle.io.tables.target_roles import target_roles
from hpc_hmle.io.text.columns import TextColumn
from hpc_hmle.io.text.delimited import read_text
from hpc_hmle.parallel.team import Team


def read_data(
    path: str | os.PathLike[str], selection: Selection, team: Team, distributed: bool = False
) -> Table:
    """The rows that have a value."""
    if selection.variables:
        if selection.value:
            raise InputError("give either --value or --variables")
        selection = replace(selection, value=checked_names(selection.variables))
    with _naming(path):
        wanted = selection.names if selection.coords and selection.value else None
        sheet = dated(_open(Path(path), selection, wanted, team, distributed), selection)
        table = build_table(
            sheet, data_roles(sheet, selection), selection.fill_value, bool(selection.variables)
        )
    table = shared_out(table, team) if distributed else table
    if selection.variables:
        return replace(
            table, variables=selection.variables, value_name=None, value_units=None, replicate_names=()
        )
    if selection.sphere and not selection.coords:
        _doubt_order(table, path)
    if sheet.named or selection.names:
        return table
    value_name = "value" if sheet.ordered else table.value_name
    return replace(table, coord_names=axis_names(table.points.shape[1]), value_name=value_name, named=False)


def read_targets(
    path: str | os.PathLike[str],
    selection: Selection,
    team: Team,
    like: Table | None = None,
    dimension: int | None = None,
    distributed: bool = False,
) -> Table:
    """Every row, in order, with its columns in the order of the data `like`, and no values."""
    if like is not None:
        selection = replace(selection, covariates=like.covariate_names, time=like.time_name)
        order = selection.date_order if like.dated_name else NUMBERS
        factors = tuple(name for name in like.covariate_names if name in like.levels)
        selection = replace(selection, factors=factors, date_order=order, calendar=like.calendar)
    with _naming(path):
        sheet = _open_targets(Path(path), selection, like is not None, team, distributed)
        sheet = dated(
            sheet, selection if like is None else replace(selection, time=like.dated_name or like.time_name)
        )
        table = build_table(sheet, target_roles(sheet, selection, like, dimension), selection.fill_value)
    table = shared_out(table, team) if distributed else table
    if sheet.named or (like is None and selection.names):
        return table
    return replace(table, coord_names=like.coord_names if like else axis_names(table.points.shape[1]))


def read_columns(path: str | os.PathLike[str], team: Team) -> dict[str, Floats]:
    """Every column of numbers or dates, with NaN for gaps. Replicates come as one (n, replicates) array."""
    with _naming(path):
        sheet = dated(_open(Path(path), Selection(), None, team), Selection(date_order=NUMBERS))
        columns = [column for column in sheet.columns if column.kind == "number" or _has_days(column)]
        if len({column.name for column in columns}) < len(columns):
            raise InputError("two columns have the same name")
        # A series that starts in the first column, such as x_1, x_2, is of coordinates.
        stems = replicate_groups([column.name for column in columns[1:] if column not in sheet.coords])
        found: dict[str, list[Floats]] = {}
        for column in columns:
            found.setdefault(stems.get(column.name, column.name), []).append(column.load())
        if len({len(part) for parts in found.values() for part in parts}) > 1:
            raise InputError("its columns differ in length")
    return {
        name: np.column_stack(parts) if len(parts) > 1 else np.ascontiguousarray(parts[0])
        for name, parts in found.items()
    }


def open_sheet(
    path: str | os.PathLike[str], selection: Selection, team: Team, distributed: bool = False
) -> Sheet:
    """Every column, before any has a role. An error does not name the file."""
    return _open(Path(path), selection, None, team, distributed)


def _doubt_order(table: Table, path: str | os.PathLike[str]) -> None:
    """Half of all tables put the latitude first, and only a number beyond 90 would tell."""
    names, is_told = table.coord_names, north_axis(table.coord_meanings) is not None
    if len(names) > 1 and not is_told and not anywhere(np.abs(table.points[:, :2]) > 90, table.runs.team):
        warnings.warn(
            f"{path}: {names[0]} is taken as the longitude and {names[1]} as the latitude; "
            "give --coords, with the longitude first, to confirm or change that",
            HmleWarning,
            stacklevel=3,
        )


def _has_days(column: Column) -> bool:
    with suppress(InputError):
        return column.kind == "date" and column.load() is not None
    return False


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def _refusing_os_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror or error}") from None


def _open_targets(
    path: Path, selection: Selection, beside_data: bool, team: Team, distributed: bool
) -> Sheet:
    """Options given for the layout of the data could cost targets their first rows, so they come second."""
    if beside_data:
        selection = replace(selection, coords=None)
    plain = replace(selection, delimiter=None, header=None, skip_rows=0)
    if not beside_data or plain == selection:
        return _open(path, selection, None, team, distributed)
    try:
        return _open(path, plain, None, team, distributed)
    except InputError as error:
        # Skipping must not hide a damaged row, only settle a doubt about the top of the file.
        if selection.skip_rows and "--skip-rows" not in str(error):
            raise
        return _open(path, selection, None, team, distributed)


def _open(
    path: Path, selection: Selection, wanted: Collection[str] | None, team: Team, distributed: bool = False
) -> Sheet:
    with team.agreed(), _refusing_os_errors():
        form = find_format(path)
    if form == "text":
        return _text_sheet(path, selection, wanted, team)
    if form == "npy":
        return read_npy(path, team)
    if form in RASTERS:
        return raster_sheet(path, form, team)
    if form in ("parquet", "arrow"):
        return parquet_sheet(path, form, team)
    # h5py takes longer to import than most text files take to read.
    from hpc_hmle.io.binary.classic import classic_contents
    from hpc_hmle.io.binary.hdf5 import hdf5_sheet
    from hpc_hmle.io.binary.hdf5_contents import list_contents
    from hpc_hmle.io.binary.netcdf import netcdf_sheet

    contents = classic_contents(path, team) if form == "netcdf3" else list_contents(path, team)
    return (netcdf_sheet if contents.is_netcdf else hdf5_sheet)(
        contents, selection, team if distributed else Team()
    )


def _text_sheet(path: Path, selection: Selection, wanted: Collection[str] | None, team: Team) -> Sheet:
    with team.agreed(), _refusing_os_errors():
        parsed = read_text(path, selection, wanted) if team.rank == 0 else None
    text = team.broadcast(parsed)
    assert text is not None
    for doubt in text.doubts:
        warnings.warn(f"{path}: {doubt}", HmleWarning, stacklevel=2)
    columns, layout = [_column(column) for column in text.columns], text.layout
    # The rows of a GSLIB grid are its cells, and all its columns may be values.
    ordered = layout.cells != len(text.lines) or map_axes([column.meaning for column in columns]) is not None
    return Sheet(columns, layout.named, ordered, lines=text.lines, numbered=layout.is_gslib)


def _column(column: TextColumn) -> Column:
    is_sound = column.parsed and column.fault is None
    load = (
        held(column.blocks[0])
        if is_sound
        else refused(column.fault or f"column {column.name!r} does not hold numbers")
    )
    labels = None if column.labels is None else held(np.array(column.labels, object))
    return Column(column.name, load, column.kind, units=column.units, labels=labels)
