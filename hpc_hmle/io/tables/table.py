"""What to take from a file, and what was taken."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.names import meaning_of
from hpc_hmle.io.tables import dates
from hpc_hmle.parallel.rows import Rows

NAMES_SHOWN = 8
Labels = NDArray[np.object_]  # a str for each row


@dataclass(frozen=True)
class Selection:
    """The columns to take, by name, and the form of the file. What is None is found from the file."""

    coords: tuple[str, ...] | None = None
    value: tuple[str, ...] | None = None  # several names are replicates
    covariates: tuple[str, ...] = ()
    time: str | None = None
    noise: str | None = None
    fill_value: float | None = None
    delimiter: str | None = None  # " " stands for any run of spaces and tabs
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    crs: str | None = None  # of the coordinates, in the place of the file's own
    factors: tuple[str, ...] = ()  # covariates whose numbers are the codes of classes
    date_order: str | None = None  # "dmy", "mdy" or "ymd"; "none" if numbers are never dates
    calendar: str | None = None  # of dates that are text, if it is a climate model's
    sphere: bool = False  # longitude and latitude are wanted, where a file has other coordinates too
    trials: str | None = None
    offset: str | None = None
    varying_by: str | None = None  # a covariate that is read too, but that the mean need not follow
    variables: tuple[str, ...] = ()  # in the place of the value; each may have gaps of its own

    @property
    def terms(self) -> tuple[str, ...]:
        """All covariates, since a factor need not be named twice."""
        return (*self.covariates, *(name for name in self.factors if name not in self.covariates))

    @property
    def names(self) -> tuple[str, ...]:
        """Every column that is asked for."""
        single = [name for name in (self.time, self.noise, self.trials, self.offset) if name is not None]
        return (*(self.coords or ()), *(self.value or self.variables), *self.terms, *single)


@dataclass(frozen=True, eq=False)
class Grid:
    """The product of `axes`, one for each coordinate."""

    axes: tuple[Floats, ...]
    names: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    def cells(self, points: Floats) -> Indices:
        """Where each of `points` (n, d) lies in a flattened array of `shape`."""
        places = []
        for axis, along in zip(self.axes, points.T, strict=True):
            order = np.argsort(axis)
            place = order[np.searchsorted(axis, along, sorter=order).clip(max=len(axis) - 1)]
            if not np.array_equal(axis[place], along):
                raise InputError("the points do not lie on their grid")
            places.append(place)
        return np.asarray(np.ravel_multi_index(places, self.shape))


@dataclass(frozen=True, eq=False)
class Table:
    """Data or targets, in double precision. All numbers are finite, but a target may lack a covariate."""

    points: Floats  # (n, d)
    values: Floats | None = None  # (n,) or (n, replicates)
    covariates: Floats | None = None  # (n, k)
    time: Floats | None = None  # (n,), in days since 1970 if `time_is_date`
    noise: Floats | None = None  # (n,), variances
    coord_names: tuple[str, ...] = ()
    value_name: str | None = None
    covariate_names: tuple[str, ...] = ()
    time_name: str | None = None
    time_is_date: bool = False
    rows: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # in the file, counted from 1
    dropped: int = 0
    grid: Grid | None = None
    noise_name: str | None = None
    replicate_names: tuple[str, ...] = ()
    unused_names: tuple[str, ...] = ()
    row_word: str = "row"  # what `rows` counts: "line" in a text file
    value_units: str | None = None
    coord_units: tuple[str | None, ...] = ()  # one for each coordinate, or none at all
    crs: str | None = None  # as pyproj takes it: WKT, PROJJSON or "EPSG:4326"
    ids: Mapping[str, Labels] = field(default_factory=dict)  # the columns that label the rows, as text
    levels: Mapping[str, tuple[str, ...]] = field(
        default_factory=dict
    )  # a covariate of classes indexes these
    calendar: str | None = None  # of the dates, if it is a climate model's
    meanings: Mapping[str, str | None] = field(
        default_factory=dict
    )  # of coordinates, by the file's attributes
    named: bool = True  # False if the file has no names and `coord_names` are made up
    trials: Floats | None = None  # (n,)
    offset: Floats | None = None  # (n,)
    trials_name: str | None = None
    offset_name: str | None = None
    outside_trend: tuple[str, ...] = ()  # the covariates that the mean does not follow
    variables: tuple[str, ...] = ()  # if these are the columns of the values, with NaN for no reading
    distribution: Rows | None = None  # if the arrays hold only this rank's rows. All else is of the whole

    @property
    def runs(self) -> Rows:
        """How the rows lie on the ranks."""
        return self.distribution or Rows.whole(len(self.points))

    @property
    def coord_meanings(self) -> tuple[str | None, ...]:
        return tuple(self.meanings.get(name) or meaning_of(name) for name in self.coord_names)

    @property
    def is_series(self) -> bool:
        """Whether the one coordinate holds dates, as days since 1970."""
        return self.coord_units == (dates.UNITS,)

    @property
    def dated_name(self) -> str | None:
        """The column that holds dates, if there is one."""
        return self.time_name if self.time_is_date else self.coord_names[0] if self.is_series else None

    def describe(self) -> str:
        """One line on the columns taken and the rows dropped."""
        roles = {
            "coordinate (dates, in days)" if self.is_series else "coordinates": self.coord_names,
            "replicates" if self.replicate_names else "value": self.replicate_names or (self.value_name,),
            "variables": self.variables,
            "covariates": [
                f"{name} ({len(self.levels[name]):,} classes)" if name in self.levels else name
                for name in self.covariate_names
                if name not in self.outside_trend
            ],
            "varying by": self.outside_trend,
            "time (dates, in days)" if self.time_is_date else "time": (self.time_name,),
            "noise": (self.noise_name,),
            "trials": (self.trials_name,),
            "offset": (self.offset_name,),
            "not used:": self.unused_names,
        }
        parts = [counted(self.runs.total, "row")]
        parts += [f"{role} {listed(names)}" for role, names in roles.items() if any(names)]
        if self.dropped:
            parts.append(f"{counted(self.dropped, 'row')} without a value dropped")
        return "; ".join(parts)


def table_of(points: Floats, names: Sequence[str] | None = None, grid: Grid | None = None) -> Table:
    """Targets at `points`, (n, d) or (n,)."""
    points = np.asarray(points, np.float64)
    points = np.ascontiguousarray(points[:, None] if points.ndim == 1 else points)
    if names is None:
        names = axis_names(points.shape[1]) if grid is None else grid.names
    if len(names) != points.shape[1]:
        raise InputError(f"{counted(len(names), 'name')} for {counted(points.shape[1], 'coordinate')}")
    return Table(points, coord_names=tuple(names), rows=np.arange(1, len(points) + 1), grid=grid)


def axis_names(dimension: int) -> tuple[str, ...]:
    """Names for coordinates that came with none."""
    return tuple("xyz"[:dimension]) if dimension <= 3 else tuple(f"x{k + 1}" for k in range(dimension))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str | None]) -> str:
    more = f" and {len(names) - NAMES_SHOWN:,} more" if len(names) > NAMES_SHOWN else ""
    return ", ".join(map(str, names[:NAMES_SHOWN])) + more
