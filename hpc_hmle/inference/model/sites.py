"""Where readings are taken or wanted, checked and in arrays."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.classes import Classes
from hpc_hmle.inference.model.columns import (
    covariate,
    covariate_columns,
    days,
    geometry_columns,
    named_columns,
    numbers,
)
from hpc_hmle.inference.model.mesh import Mesh, is_mesh, is_xarray_grid, mesh_of, xarray_crs, xarray_grid
from hpc_hmle.inference.model.names import meaning_of, north_axis

AXES = ("x", "y", "z")
LARGEST = 1e45  # a variance is a square, and must stay in the range that a covariance allows


@dataclass(frozen=True, init=False, repr=False)
class Sites:
    """Points, with what else is known at each. Where there is nothing else, plain points will do.

    points      (n, d) with d from 1 to 3, or (n,); a data frame or pandas or xarray columns keep their names.
                Also a GeoDataFrame of points, the arrays of `np.meshgrid`, or an xarray grid. With a grid,
                the other columns and the results have its shape; a cell that lacks a covariate is left out
    time        (n,) numbers, or dates, which count in days
    covariates  (n, k), a data frame, or columns by name; text and pandas categories are classes
    noise       (n,) known error variances, which add to the nugget
    rows        (n,) the numbers by which messages name the points; by default their indices
    factors     the names of the covariates whose numbers are the codes of classes
    trials      (n,) for the binomial family, the number of trials; by default 1
    offset      (n,) for a family, a known term on the link's scale, such as the logarithm of an exposure
    outside_trend  the names of the covariates that the mean does not follow, for use with `varying_by`
    """

    points: Floats
    time: Floats | None
    covariates: dict[str, Floats]  # for one of classes, each point's place among its `levels`
    noise: Floats | None
    rows: Indices
    axes: tuple[str, ...] | None
    levels: dict[str, tuple[str, ...]]
    crs: str | None
    north: str | None  # the axis that the points' source says is the latitude or the northing
    mesh: Mesh | None
    trials: Floats | None = None
    offset: Floats | None = None
    outside_trend: tuple[str, ...] = ()
    variable: Indices | None = None  # the number of each point's variable, in the package's own long form
    _readings = None  # (values, name, units), if the sites were read from a file with those values
    _has_own_rows = True  # whether `rows` were given
    _first_row = 0  # of the default `rows`

    def __init__(
        self,
        points: Any,
        *,
        time: Any = None,
        covariates: Any = None,
        noise: Any = None,
        rows: Any = None,
        factors: str | Sequence[str] = (),
        trials: Any = None,
        offset: Any = None,
        outside_trend: str | Sequence[str] = (),
    ) -> None:
        fields = self.__dict__
        coordinates, own_time = self._locate(points)
        mesh, time = self.mesh, own_time if time is None else time

        def flat(what: str, column: Any) -> Any:
            return column if mesh is None or isinstance(column, Classes) else mesh.flat(what, column)

        given = covariate_columns(covariates, len(mesh.shape) if mesh else 1)
        factors = [factors] if isinstance(factors, str) else list(factors)
        if unknown := [name for name in factors if name not in given]:
            raise InputError(
                f"the factor {unknown[0]} is not among the covariates: {', '.join(given) or 'none'}"
            )
        fields["outside_trend"] = (outside_trend,) if isinstance(outside_trend, str) else tuple(outside_trend)
        if unknown := [name for name in self.outside_trend if name not in given]:
            raise InputError(f"{unknown[0]} is not among the covariates: {', '.join(given) or 'none'}")
        read = {name: covariate(name, flat(name, column), name in factors) for name, column in given.items()}
        codes = {name: c.codes if isinstance(c, Classes) else c for name, c in read.items()}
        kept: Any = slice(None)
        if mesh and (gaps := np.isnan(np.column_stack([coordinates, *codes.values()])).any(axis=1)).any():
            if gaps.all():
                raise InputError("every cell of the grid lacks a coordinate or a covariate")
            kept = np.flatnonzero(~gaps)
            fields["mesh"] = replace(mesh, kept=kept)

        def column(what: str, cells: Any) -> Floats:
            array = numbers(what, cells)
            array = self.checked(what, array[kept] if array.ndim else array)
            if array.size != len(array):
                raise InputError(f"{what} must be one column, not of the shape {array.shape}")
            return array.reshape(-1)

        fields["_has_own_rows"] = rows is not None
        fields["rows"] = (self._first_row + np.arange(len(coordinates)) if rows is None else np.ravel(rows))[
            kept
        ]
        fields["points"] = self.checked("a coordinate", coordinates[kept])
        fields["time"] = None if time is None else column("time", days(flat("time", time)))
        for name, cells in (("noise", noise), ("trials", trials), ("offset", offset)):
            fields[name] = None if cells is None else column(name, flat(name, cells))
        fields["covariates"] = {name: column(name, cells) for name, cells in codes.items()}
        fields["levels"] = {name: c.levels for name, c in read.items() if isinstance(c, Classes)}
        fields["_declared"] = {name: c.declared for name, c in read.items() if isinstance(c, Classes)}
        if self.noise is not None and (self.noise < 0).any():
            raise InputError(f"noise is a variance, but is negative in row {self.rows[self.noise.argmin()]}")

    def _locate(self, points: Any) -> tuple[Floats, Any]:
        """The coordinates, and the time if the `points` have one. Sets all that describes the coordinates."""
        mesh, time, crs = None, None, None
        named: dict[str, Any] | None
        if is_mapped := hasattr(points, "geom_type") and hasattr(points, "crs"):
            named, crs = geometry_columns(points)
        elif is_mapped := is_xarray_grid(points):
            (mesh, named, time), crs = xarray_grid(points), xarray_crs(points)
        else:
            named = named_columns(points, AXES)
        columns = _meshgrid_arrays(points) if named is None else list(named.values())
        if columns is None:
            coordinates = numbers("points", points)
        else:
            if mesh is not None:
                columns = [mesh.flat("a coordinate", column) for column in columns]
            elif is_mesh(columns):
                mesh, columns = mesh_of(columns)
            coordinates = _stacked(columns, list(named or AXES))
        coordinates = coordinates[:, None] if coordinates.ndim == 1 else coordinates
        if coordinates.ndim != 2 or not 1 <= coordinates.shape[1] <= len(AXES):
            raise InputError(
                f"points must have a row each and 1 to 3 columns, not the shape {coordinates.shape}"
            )
        axes = None if named is None else tuple(named)
        stated = [meaning_of(name, getattr(c, "attrs", None)) for name, c in (named or {}).items()]
        north = north_axis(stated) if is_mapped or stated != [meaning_of(a) for a in axes or ()] else None
        self.__dict__.update(
            axes=axes, crs=crs, mesh=mesh, north=axes[north] if axes and north is not None else None
        )
        return coordinates, time

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        columns = [name for name in ("time", "noise", "trials", "offset") if getattr(self, name) is not None]
        names = [*(self.axes or AXES[: self.points.shape[1]]), *columns, *self.covariates]
        return f"<Sites: {len(self):,} points with {', '.join(names)}>"

    def __getitem__(self, kept: Any) -> Sites:
        def part(column: Floats | None) -> Floats | None:
            return None if column is None else column[kept]

        points = self.points[kept]
        covariates = {n: self.classes(n) if n in self.levels else c for n, c in self.covariates.items()}
        return Sites(
            points if self.axes is None else dict(zip(self.axes, points.T, strict=True)),
            time=part(self.time),
            covariates={name: column[kept] for name, column in covariates.items()},
            noise=part(self.noise),
            rows=self.rows[kept],
            trials=part(self.trials),
            offset=part(self.offset),
            outside_trend=self.outside_trend,
        ).changed(
            crs=self.crs, north=self.north, variable=None if self.variable is None else self.variable[kept]
        )

    def changed(self, **fields: Any) -> Sites:
        """A copy with other `fields`, which are not checked."""
        copy = object.__new__(Sites)
        copy.__dict__.update(self.__dict__ | fields)
        return copy

    @property
    def for_trend(self) -> Sites:
        """With only those covariates that the mean follows."""
        own = {name: column for name, column in self.covariates.items() if name not in self.outside_trend}
        return self.changed(covariates=own, outside_trend=())

    def classes(self, name: str) -> Classes:
        """A covariate as classes, also if it was given as numbers."""
        column = self.covariates[name]
        if name not in self.levels:
            return Classes.of(column)
        return Classes(column, self.levels[name], self.__dict__.get("_declared", {}).get(name, ()))

    def with_factors(self, names: Collection[str]) -> Sites:
        """The same sites, with the covariates of these `names` as classes."""
        found = {name: self.classes(name) for name in names}
        return self.changed(
            covariates=self.covariates | {name: classes.codes for name, classes in found.items()},
            levels=self.levels | {name: classes.levels for name, classes in found.items()},
        )

    def refuse_exposure(self) -> None:
        """For Gaussian readings."""
        if given := [name for name in ("trials", "offset") if getattr(self, name) is not None]:
            raise InputError(f"only a family, such as binomial or poisson, takes a column of {given[0]}")

    def shaped(self, result: Floats) -> Floats:
        """A `result` with a row for each site, in the shape of the grid if the points came as one."""
        return result if self.mesh is None else self.mesh.shaped(result)

    def checked(self, what: str, array: Floats) -> Floats:
        """`array`, if it has a row of usable numbers for each site."""
        if array.ndim == 0 or len(array) != len(self.rows):
            raise InputError(
                f"lengths differ: {len(self.rows)} points, but {what} has the shape {array.shape}"
            )
        usable = np.abs(array) <= LARGEST
        if not usable.all():
            place = tuple(np.argwhere(~usable)[0])
            row, value = self.rows[place[0]], array[place]
            if np.isnan(value):
                raise InputError(f"{what} is missing in row {row}")
            raise InputError(f"{what} is {value:g} in row {row}; the limit is {LARGEST:g}")
        return array


def sites_of(points: Any) -> Sites:
    return _with_rows(points if isinstance(points, Sites) else Sites(points))


def sites_like(targets: Any, data: Sites) -> Sites:
    """A data frame of `targets` gives the columns that are named like the `data`'s. It may have others."""
    return _with_rows(sites_from(0, targets, data))


def sites_from(first_row: int, points: Any, data: Sites | None = None) -> Sites:
    """There may be none. Without `rows` they count from `first_row`. For `data`, see `sites_like`."""
    if isinstance(points, Sites):
        if points._has_own_rows or not first_row:
            return points
        return points.changed(rows=points.rows + first_row, _has_own_rows=True)
    covariates = None
    if data is not None and hasattr(points, "iloc") and hasattr(points, "columns"):
        covariates = {name: points[name] for name in data.covariates if name in points.columns}
        is_named = not hasattr(points, "geom_type") and data.axes and set(data.axes) <= set(points.columns)
        points = points[list(data.axes or ())] if is_named else points
    sites = object.__new__(Sites)
    sites.__dict__["_first_row"] = first_row
    Sites.__init__(sites, points, covariates=covariates)
    return sites


def _with_rows(sites: Sites) -> Sites:
    if not len(sites):
        raise InputError(
            f"points must have a row each and 1 to 3 columns, not the shape {sites.points.shape}"
        )
    return sites


def _meshgrid_arrays(points: Any) -> list[Any] | None:
    """The coordinates, if `points` are d arrays of two or more axes, or a stack of such arrays."""
    if isinstance(points, np.ndarray) and 2 < points.ndim <= len(AXES) + 1:
        first, last = (points.shape[axis] == points.ndim - 1 for axis in (0, -1))
        if first and last:
            raise InputError(f"points of the shape {points.shape} are ambiguous; give an array for each axis")
        return list(points if first else np.moveaxis(points, -1, 0)) if first or last else None
    if isinstance(points, Sequence) and 1 < len(points) <= len(AXES):
        return list(points) if all(getattr(array, "ndim", 0) > 1 for array in points) else None
    return None


def _stacked(given: Sequence[Any], names: Sequence[str]) -> Floats:
    columns = [numbers(name, column) for name, column in zip(names, given, strict=False)]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise InputError(f"lengths differ: the coordinates have the shapes {[c.shape for c in columns]}")
    return np.column_stack(columns)
