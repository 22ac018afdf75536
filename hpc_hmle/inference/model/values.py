"""The values that go with some sites."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model.mesh import is_xarray_grid
from hpc_hmle.inference.model.sites import Sites, numbers
from hpc_hmle.inference.model.variables import (
    named_values,
)
from hpc_hmle.parallel.rows import Rows


def values_of(points: Any, values: Any, variables: Sequence[str] = ()) -> Any:
    """The `values`, which may be given as the name of a column or a variable that the `points` came with."""
    if isinstance(values, str):
        if not (hasattr(points, "geom_type") or is_xarray_grid(points)) or values not in points:
            raise InputError(f"the points are not a GeoDataFrame or an xarray grid that has {values!r}")
        return points[values]
    return named_values(values, variables) if variables else values


def site_values(sites: Sites, values: Any) -> Floats:
    """The `values` with a row for each site, also if they come in the shape of the sites' grid."""
    mesh, shape = sites.mesh, getattr(values, "shape", ())
    if mesh is None or (shape[:1] == (len(sites),) and shape[: len(mesh.shape)] != mesh.shape):
        return numbers("values", values)
    table = numbers("values", mesh.flat("the array of values", values))
    if mesh.kept is None:
        return table
    lost = np.asarray(~np.isnan(table.reshape(len(table), -1)).all(axis=1))
    lost[mesh.kept] = False
    if lost.any():
        cell = tuple(map(int, np.unravel_index(lost.argmax(), mesh.shape)))
        raise InputError(f"the cell {cell} has a value, but lacks a coordinate or a covariate")
    return table[mesh.kept]


def with_values(
    sites: Sites, values: Any, has_gaps: bool = False, rows: Rows | None = None
) -> tuple[Sites, Floats]:
    """The sites that have a value, and the values as a column for each replicate."""
    table, rows = numbers("values", values), rows or Rows.whole(len(sites))
    if table.ndim not in (1, 2) or len(table) != len(sites) or 0 in table.shape[1:]:
        raise InputError(f"lengths differ: {len(sites)} points, but the values have the shape {table.shape}")
    table = table if table.ndim == 2 else table[:, None]
    kept = ~np.isnan(table).all(axis=1)
    dropped = rows.sum(int(np.sum(~kept)))
    if dropped == rows.total:
        raise InputError("no point has a value")
    if dropped:
        warnings.warn(
            f"dropped {dropped} of {rows.total} points that have no value", HmleWarning, stacklevel=2
        )
    with rows.agreed():
        if not kept.all():
            sites, table = sites[kept], table[kept]
        table = table if has_gaps else sites.checked("a value", table)
    return sites, table
