"""`read`: a file as the commands read it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.sites import Sites
from hpc_hmle.io.maps.covariates import read_with_rasters, with_terms
from hpc_hmle.io.read import read_targets
from hpc_hmle.io.tables.dates import ORDERS
from hpc_hmle.io.tables.dating import NUMBERS
from hpc_hmle.io.tables.sites import sites_from
from hpc_hmle.io.tables.table import Labels, Selection, Table
from hpc_hmle.io.text.lines import delimiter_of
from hpc_hmle.parallel.launch import team_of

Names = str | Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """What `read` took from a file. `sites` and `values` are the first two arguments of `fit`."""

    sites: Sites
    values: Floats | None  # (n,) or (n, replicates); None for targets
    value_name: str | None
    value_units: str | None
    crs: str | None
    ids: dict[str, Labels]  # the columns that label the rows, as text
    dropped: int  # rows that have no value, on all ranks together
    _table: Table

    def __repr__(self) -> str:
        return f"<Survey: {self._table.describe()}>"


def read(
    path: str | os.PathLike[str],
    *,
    coords: Names | None = None,
    value: Names | None = None,
    covariates: Names = (),
    factors: Names = (),
    time: str | None = None,
    noise: str | None = None,
    trials: str | None = None,
    offset: str | None = None,
    like: Survey | None = None,
    sphere: bool = False,
    crs: str | None = None,
    fill_value: float | None = None,
    date_order: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    variables: Names = (),
    varying_by: str | None = None,
    distributed: bool = False,
    comm: Any = None,
) -> Survey:
    """The data in a file of any format that the commands read. Collective.

    The keywords are the commands' options, such as `coords=["east", "north"]` for `--coords east,north`.
    With `like`, the file holds targets for that data: it needs no values, and its columns are matched to
    the data's. With `sphere`, a grid that has other axes besides gives its longitude and latitude.
    With `distributed`, each rank gets its own rows, to pass to a function with the same keyword. Of a table
    in HDF5 or NetCDF it then reads no others.
    """
    if date_order not in (None, *ORDERS, NUMBERS):
        raise InputError(f"date_order must be one of {', '.join(ORDERS)} or {NUMBERS}, not {date_order!r}")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    if skip_rows < 0 or header not in (None, True, False):
        raise InputError("skip_rows must be a number of lines, and header True or False")
    selection = Selection(
        coords=names_of(coords) or None,
        value=names_of(value) or None,
        time=time,
        noise=noise,
        trials=trials,
        offset=offset,
        fill_value=fill_value,
        delimiter=None if delimiter is None else delimiter_of(delimiter),
        decimal=decimal,
        encoding=encoding,
        header=header,
        skip_rows=skip_rows,
        crs=crs,
        date_order=date_order,
        sphere=sphere,
        variables=names_of(variables),
        varying_by=varying_by,
    )
    selection, team = with_terms(selection, names_of(covariates), names_of(factors)), team_of(comm)
    if like is None:
        table = read_with_rasters(Path(path), selection, team, distributed)
    else:
        table = read_targets(path, selection, team, like._table, distributed=distributed)
        table = replace(table, crs=crs or table.crs)
    readings = (table.values, table.value_name, table.value_units)
    sites = sites_from(table, None if like is None else like._table).changed(
        crs=table.crs, _readings=readings
    )
    return Survey(
        sites,
        table.values,
        table.value_name,
        table.value_units,
        table.crs,
        dict(table.ids),
        table.dropped,
        table,
    )


def names_of(given: Names | None) -> tuple[str, ...]:
    return (
        ()
        if given is None
        else tuple(map(str.strip, given.split(",")))
        if isinstance(given, str)
        else tuple(map(str, given))
    )
