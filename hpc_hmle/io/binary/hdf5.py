"""HDF5 data sets as columns: a vector is one column, and a matrix has a row for each point, or is a map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.io.binary.cf_axes import map_pair
from hpc_hmle.io.binary.netcdf import netcdf_sheet
from hpc_hmle.io.binary.variables import Contents, Variable, text_of
from hpc_hmle.io.tables.identifiers import text_column
from hpc_hmle.io.tables.limits import MAX_COLUMNS, MAX_DIMENSION
from hpc_hmle.io.tables.sheet import Column, Sheet, folded, refused, replicate_names
from hpc_hmle.io.tables.table import Selection, axis_names
from hpc_hmle.parallel.team import Team


def hdf5_sheet(contents: Contents, selection: Selection, sharing: Team) -> Sheet:
    """The rows of a table are distributed over the ranks of `sharing`, but a map is whole. Collective."""
    variables = {name: v for name, v in contents.variables.items() if v.shape}
    pair = [] if "coords" in variables else _places(variables, selection)
    if mapped := _as_map(list(variables.values()), pair, selection):
        return netcdf_sheet(replace(contents, variables={v.name: v for v in mapped}), selection, Team())
    columns = {name: _columns(replace(v, team=sharing)) for name, v in variables.items()}
    if not any(column.kind != "text" for found in columns.values() for column in found):
        raise InputError("it holds no data set of numbers")
    if contents.own and "covariates" in columns:  # a coordinate or the time may also be a covariate
        places = {column.name for role in ("coords", "time") for column in columns.get(role, ())}
        columns["covariates"] = [column for column in columns["covariates"] if column.name not in places]
    by_role = {name.lower(): found for name, found in columns.items()}
    coords = variables.get("coords")
    is_placed = not selection.coords and pair and pair[0].meaning in ("lon", "x") and _is_flat(variables)
    return Sheet(
        [column for found in columns.values() for column in found],
        named=coords is None or "names" in coords.attributes,
        ordered=False,
        coords=by_role.get("coords") or [columns[v.name][0] for v in pair if is_placed],
        values=by_role.get("values", ()),
        crs=coords.words.get("crs") if coords else None,
    )


def _is_flat(variables: dict[str, Variable]) -> bool:
    """Whether nothing is named like a third coordinate."""
    return not any(variable.meaning in ("z", "time") for variable in variables.values())


def _places(variables: dict[str, Variable], selection: Selection) -> list[Variable]:
    """The data sets that are the coordinates, by the options or by their names."""
    numeric = [variable for variable in variables.values() if not variable.labels]
    if not selection.coords:
        return map_pair(numeric)
    return [v for name in selection.coords for v in numeric if folded(v.name) == folded(name.lstrip("/"))]


def _as_map(
    variables: Sequence[Variable], places: Sequence[Variable], selection: Selection
) -> list[Variable]:
    """The `variables` with dimensions as in NetCDF, if the `places` are whole grids or the axes of one."""
    shapes = [place.shape for place in places]
    if len(places) < 2:
        return []
    if len(set(shapes)) == 1 and len(shapes[0]) > 1:
        dimensions = tuple(f"axis {k + 1}" for k in range(len(shapes[0])))
        located = {"coordinates": " ".join(f"/{place.name}" for place in places)}
        return [
            replace(v, dimensions=dimensions, attributes={**v.attributes, **located})
            for v in variables
            if v.shape == shapes[0]
        ]
    if any(len(shape) > 1 for shape in shapes):
        return []
    named = {place.shape[0]: place.name for place in places}
    maps = [v for v in variables if sorted(v.shape) == sorted(shape[0] for shape in shapes)]
    if len(named) == len(places):
        maps = [replace(v, dimensions=tuple(named[length] for length in v.shape)) for v in maps]
        return [*(replace(place, dimensions=(place.name,)) for place in places), *maps] if maps else []
    asked = [folded(name.lstrip("/")) for name in selection.value or ("values",)]
    square = [v for v in maps if folded(v.name) in asked and v.shape[0] > 1]
    if square and all(len(set(np.sign(np.diff(place.read())))) == 1 for place in places):
        raise InputError(
            f"data set {square[0].name!r} may be a map either way round, or replicates; "
            "attach its coordinates to it as dimension scales, or store them in its shape"
        )
    return []


def _columns(variable: Variable) -> list[Column]:
    name, shape = variable.name, variable.shape
    given = [text_of(entry) for entry in np.ravel(variable.attributes.get("names", ()))]
    if variable.labels:
        labels = variable.labels(variable.rows).reshape(-1, math.prod(shape[1:]))
        names = given if len(given) == labels.shape[1] else [name]
        found = [text_column(own, labels[:, k], name, variable.team) for k, own in enumerate(names)]
        is_class = variable.words.get("holds") == "classes"
        return [replace(column, kind="text", is_class=True) if is_class else column for column in found]
    width = shape[1] if len(shape) > 1 else 1
    most = MAX_DIMENSION if name == "coords" else MAX_COLUMNS
    if len(shape) > 2 or not 0 < width <= most:
        reason = (
            f"data set {name!r} has shape {shape}; it needs a row for each point and 1 to {most:,} columns"
        )
        return [Column(name, refused(reason), team=variable.team)]
    whole = cache(variable.read)

    def load(position: int) -> Floats:
        return whole().reshape(-1, width)[:, position]

    stem = "value" if name == "values" else name
    if len(given) == width:
        names = given
    elif name == "coords":
        names = list(axis_names(width))
    else:
        names = [stem] if len(shape) == 1 else replicate_names(stem, width)
    found = [variable.column(own, partial(load, k), name) for k, own in enumerate(names)]
    meanings = variable.words.get("meanings", "").split()
    if name == "coords" and len(meanings) == width:
        found = [
            replace(column, stated=meaning.strip("-") or None)
            for column, meaning in zip(found, meanings, strict=True)
        ]
    return found
