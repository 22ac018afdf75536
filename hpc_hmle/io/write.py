"""Write results and converted data. Each function is collective. The rows may be whole or distributed."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.io.atomic import check_writable, replacing, reporting
from hpc_hmle.io.extras import import_extra
from hpc_hmle.io.maps.covariates import covariates_of, without_covariates
from hpc_hmle.io.maps.geotiff import check_geotiff, write_geotiff
from hpc_hmle.io.maps.gridded import REPLICATE, date_attributes, gridded
from hpc_hmle.io.maps.legend import MEANINGS, Legend
from hpc_hmle.io.tables.limits import MAX_ROWS
from hpc_hmle.io.tables.shares import encoded, on_first_rank, with_rows
from hpc_hmle.io.tables.sheet import replicate_names
from hpc_hmle.io.tables.table import Table
from hpc_hmle.io.text.write import write_csv
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team

FORMATS = {
    ".csv": "csv",
    ".csv.gz": "gzip",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".nc": "netcdf",
    ".tif": "geotiff",
    ".tiff": "geotiff",
}
RESULT_NAMES = (*MEANINGS, REPLICATE)
NETCDF_NAME = re.compile(r"\w[^/\x00-\x1f]*")


def check_output(path: str | os.PathLike[str], targets: Table | None, team: Team, bands: int = 1) -> None:
    """Refuse, before the work starts, an output that could not be written after it."""
    form = output_format(path)
    if targets is not None:
        _check_targets(path, form, targets, RESULT_NAMES, bands)
    with team.agreed():
        if team.rank == 0:
            check_writable(path)
            if form == "geotiff":
                import_extra("rasterio", "gis", "a GeoTIFF")


def output_format(path: str | os.PathLike[str]) -> str:
    for suffix, form in FORMATS.items():
        if os.fspath(path).lower().endswith(suffix):
            return form
    raise InputError(f"cannot write {path}: its name must end in one of {', '.join(FORMATS)}")


def write_result(
    path: str | os.PathLike[str],
    targets: Table,
    columns: Mapping[str, Floats],
    team: Team,
    legend: Legend | None = None,
) -> None:
    """The targets' coordinates and time, then `columns`, each (m,) or (m, replicates), then their ids."""
    form, legend = output_format(path), legend or Legend()
    results = {name: np.asarray(numbers, np.float64) for name, numbers in columns.items()}
    for name, numbers in results.items():
        if numbers.ndim not in (1, 2) or len(numbers) != len(targets.points):
            raise ValueError(f"column {name} has shape {numbers.shape} for {len(targets.points)} targets")
        if numbers.shape[1:] == (1,):
            results[name] = numbers[:, 0]
    _check_targets(path, form, targets, list(results), sum(math.prod(c.shape[1:]) for c in results.values()))
    places = replace(targets, values=None, covariates=None, noise=None, trials=None, offset=None)
    if form == "geotiff" and targets.crs is None:
        message = f"{path} has no coordinate reference system, so a GIS will ask for one; give --crs"
        warnings.warn(message, HmleWarning, stacklevel=2)
    if form == "hdf5":
        _write_hdf5(path, places, results, legend, team)
    else:
        results = {name: on_first_rank(numbers, targets.runs) for name, numbers in results.items()}
        places = with_rows(places, lambda column: on_first_rank(column, targets.runs), None)
        _alone(path, team, lambda temporary: _write_alone(temporary, form, places, results, legend))


def write_data(path: str | os.PathLike[str], table: Table, team: Team) -> None:
    """HDF5 with every column of `table` under its name."""
    check_data_format(path)
    _write_hdf5(path, table, {}, Legend(), team)


def check_data_format(path: str | os.PathLike[str]) -> None:
    if not os.fspath(path).lower().endswith((".h5", ".hdf5")):
        raise InputError(
            f"cannot write {path}: data is converted to HDF5, so its name must end in .h5 or .hdf5"
        )


def flat_columns(places: Table, results: Mapping[str, Floats]) -> dict[str, NDArray[Any]]:
    """The columns of a table of results. An id that has a result's name becomes `target_` and that name."""
    flat: dict[str, NDArray[Any]] = dict(zip(places.coord_names, places.points.T, strict=True))
    if places.time is not None:
        flat[places.time_name or "time"] = places.time
    for name, numbers in results.items():
        if numbers.ndim == 1:
            flat[name] = numbers
        else:
            flat.update(zip(replicate_names(name, numbers.shape[1]), numbers.T, strict=True))
    for name, labels in places.ids.items():
        while name in flat:
            name = f"target_{name}"
        flat[name] = labels
    return flat


def _check_targets(
    path: str | os.PathLike[str], form: str, targets: Table, results: Sequence[str], bands: int
) -> None:
    names = [*targets.coord_names, *filter(None, [targets.time_name])]
    try:
        if twice := [name for name in names if name in results or names.count(name) > 1]:
            raise InputError(f"two columns would be called {twice[0]!r}; rename the targets' one")
        if form != "hdf5" and targets.runs.total > MAX_ROWS:
            raise InputError(f"one rank writes that format, and takes up to {MAX_ROWS:,} rows; write .h5")
        if form == "geotiff":
            check_geotiff(targets, bands)
        if form == "netcdf" and targets.grid is None:
            raise InputError("NetCDF is for grids; give --cell, --like or --grid, or write .csv or .h5")
        if form == "netcdf" and (odd := [name for name in names if not NETCDF_NAME.fullmatch(name)]):
            raise InputError(f"NetCDF does not allow the name {odd[0]!r}; write .csv or .h5")
    except InputError as error:
        raise InputError(f"cannot write {path}: {error}") from None


def _alone(path: str | os.PathLike[str], team: Team, write: Callable[[Path], None]) -> None:
    with team.agreed():
        if team.rank == 0:
            with replacing(path) as temporary:
                write(temporary)


def _write_alone(path: Path, form: str, places: Table, results: Mapping[str, Floats], legend: Legend) -> None:
    if form == "geotiff":
        write_geotiff(path, places, results, legend)
    elif form == "netcdf":
        from hpc_hmle.io.binary.write_hdf5 import write_netcdf

        write_netcdf(path, gridded(places, results, legend))
    else:
        write_csv(path, flat_columns(places, results), places.dated_name, form == "gzip", places.calendar)


def _coord_attributes(table: Table) -> dict[str, str | None]:
    meanings = " ".join(meaning or "-" for meaning in table.coord_meanings) if table.meanings else None
    return {"crs": table.crs, "meanings": meanings, **(date_attributes(table) if table.is_series else {})}


def _write_hdf5(
    path: str | os.PathLike[str], table: Table, results: Mapping[str, Floats], legend: Legend, team: Team
) -> None:
    from hpc_hmle.io.binary.slices import is_parallel
    from hpc_hmle.io.binary.write_hdf5 import DataSet, fill_hdf5, lay_out_hdf5, write_hdf5

    numeric = without_covariates(table, table.levels)
    roles: dict[str, tuple[Floats | None, Sequence[str | None], Mapping[str, str | None]]] = {
        "coords": (table.points, table.coord_names, _coord_attributes(table)),
        "time": (table.time, (table.time_name,), date_attributes(table) if table.time_is_date else {}),
        "values": (table.values, table.replicate_names or (table.value_name,), {"units": table.value_units}),
        "covariates": (numeric.covariates, numeric.covariate_names, {}),
        "noise": (table.noise, (table.noise_name,), {}),
        "trials": (table.trials, (table.trials_name,), {}),
        "offset": (table.offset, (table.offset_name,), {}),
    }
    sets = {
        role: DataSet(numbers, list(filter(None, names)), {key: text for key, text in said.items() if text})
        for role, (numbers, names, said) in roles.items()
        if numbers is not None
    }
    for name, numbers in results.items():
        sets["values" if name == "value" else name] = DataSet(numbers, attributes=legend.attributes(name))
    # Classes are stored as text, which a release that would take their codes for numbers refuses.
    for k, (name, codes) in enumerate(c for c in covariates_of(table).items() if c[0] in table.levels):
        levels = np.array([level.encode() for level in table.levels[name]], bytes)
        sets[f"classes_{k + 1}"] = DataSet(levels[codes.astype(int)], [name], {"holds": "classes"})
    if table.ids:
        labels = encoded(np.column_stack(list(table.ids.values())), table.runs.team)
        sets["ids"] = DataSet(labels, list(table.ids))
    if not (rows := table.runs).is_distributed:
        if not is_parallel(team):
            _alone(path, team, lambda temporary: write_hdf5(temporary, sets, legend.file_attributes))
            return
        rows = Rows.even(rows.total, team)
        sets = {name: replace(entry, numbers=entry.numbers[rows.own]) for name, entry in sets.items()}
    with ExitStack() as stack:
        temporary = Path()
        with team.agreed(), reporting(path):
            if team.rank == 0:
                temporary = stack.enter_context(replacing(path))
                lay_out_hdf5(temporary, sets, legend.file_attributes, rows.total)
        temporary = team.broadcast(temporary)
        with team.agreed(), reporting(path):
            fill_hdf5(temporary, sets, rows)
        with team.agreed():
            stack.close()
