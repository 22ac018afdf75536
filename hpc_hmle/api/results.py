"""A prediction that knows its targets, and so can become a table, a data set or a file."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_hmle.api.grids import Grid, table_of_sites
from hpc_hmle.api.options import Options
from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.forms import PLAIN
from hpc_hmle.errors import InputError
from hpc_hmle.inference.families.predictive import Predictive
from hpc_hmle.inference.model.frame import Frame
from hpc_hmle.inference.model.sites import Sites, numbers
from hpc_hmle.inference.prediction import scores
from hpc_hmle.io.maps.crs import WGS84
from hpc_hmle.io.maps.gridded import as_dataset, as_datetimes, gridded
from hpc_hmle.io.maps.legend import Legend, probability_name
from hpc_hmle.io.tables import table as tables
from hpc_hmle.io.tables.table import Table
from hpc_hmle.io.tables.variables import with_names
from hpc_hmle.io.write import flat_columns, write_result
from hpc_hmle.parallel.launch import team_of
from hpc_hmle.parallel.rows import Rows

if TYPE_CHECKING:
    import pandas
    import xarray


@dataclass(frozen=True)
class Origin:
    """What a prediction was made for."""

    targets: Sites
    frame: Frame  # of the data
    above: Callable[[float], Floats]  # the probability of exceeding a threshold, with a row for each target
    legend: Legend
    index: Any  # of the targets, if they came as a data frame
    comm: Any
    method: str = "direct"  # of the solver that did the work
    readings: Predictive | None = None  # the distribution of new readings, if they are of a family
    shares: Rows | None = None  # of the targets, if each rank has its own

    @classmethod
    def of(
        cls,
        given: Any,
        targets: Sites,
        frame: Frame,
        above: Callable[[float], Floats],
        legend: Legend,
        options: Options,
        method: str = "direct",
    ) -> Origin:
        """The `targets` were `given` in some other form."""
        index = given.index if hasattr(given, "iloc") else None
        return cls(targets, frame, above, legend, index, options.get("comm"), method)

    def __getstate__(self) -> dict[str, Any]:
        """Most communicators do not pickle, but a prediction must."""
        return vars(self) | {"comm": None, "shares": None}


class Prediction(scores.Prediction):
    """The results at each target, in the shape of the targets' grid if they came as one.

    mean               of the field
    variance           of the field, with the trend's uncertainty
    variance_observed  of a new reading, with its noise
    lower, upper       hold 95% of new readings
    mean_observed      under a transform or a family, the expected reading, noise included; otherwise None
    variance_link      for a family, `variance` with the nugget. These two and `mean` are on the link's scale
    offset             for a family, any offset of the targets, which `mean` includes

    With replicates in the data, `mean`, `lower` and `upper` have a last axis for them. With several
    variables, every result has.
    """

    # A slot keeps it out of `vars`, which are the results alone.
    __slots__ = ("_origin",)
    _origin: Origin

    def of(self, variable: str) -> Prediction:
        """The results for one of several variables."""
        origin = origin_of(self)
        if variable not in (variables := origin.frame.form.variables):
            raise InputError(f"{variable!r} is not among the variables: {', '.join(variables) or 'none'}")
        k = variables.index(variable)
        own = Prediction(**{name: column[..., k] for name, column in vars(self).items()})
        own._origin = replace(
            origin,
            frame=replace(origin.frame, form=PLAIN),
            above=partial(_part, origin.above, slice(k, None, len(variables))),
            legend=Legend(variable),
        )
        return own

    def probability_above(self, threshold: float) -> Floats:
        """The probability that a new reading exceeds `threshold`, or that the block's mean does."""
        origin = origin_of(self)
        origin.frame.form.refuse("--thresholds")
        return origin.targets.shaped(origin.above(_threshold(threshold)))

    def to_pandas(self, thresholds: Sequence[float] = ()) -> pandas.DataFrame:
        """The columns of `hmle predict`, with the index of targets that were a data frame."""
        import pandas

        table, results = tabled(self, thresholds)
        columns = flat_columns(table, results)
        if table.time is not None and table.time_is_date:
            columns[table.time_name or "time"] = as_datetimes(table.time)
        return pandas.DataFrame(columns, index=origin_of(self).index)

    def to_xarray(self, thresholds: Sequence[float] = ()) -> xarray.Dataset:
        """A variable for each result, on the targets' grid or else along the dimension `point`."""
        import xarray

        origin, (table, results) = origin_of(self), tabled(self, thresholds)
        sites, legend = origin.targets, origin.legend
        if table.grid is not None and not (sites.mesh and sites.mesh.dims):
            return as_dataset(gridded(table, results, legend))
        shape = sites.mesh.shape if sites.mesh else (len(sites),)
        dims = (sites.mesh and sites.mesh.dims) or (
            tuple(f"dim_{j}" for j in range(len(shape))) if sites.mesh else ("point",)
        )
        indexes = dict(sites.mesh.indexes) if sites.mesh else {}
        fields = {
            name: (
                (*dims, "replicate")[: len(dims) + column.ndim - 1],
                sites.shaped(column),
                legend.attributes(name),
            )
            for name, column in results.items()
        }
        places = {name: (dims, sites.shaped(column)) for name, column in flat_columns(table, {}).items()}
        return xarray.Dataset(fields, places | indexes, legend.file_attributes)

    def save(self, path: str | PathLike[str], thresholds: Sequence[float] = ()) -> None:
        """Write .csv, .csv.gz or .h5, or for a grid .tif or .nc, as `hmle predict` does. Collective."""
        origin = origin_of(self)
        table, results = tabled(self, thresholds)
        if origin.shares:
            table = replace(table, grid=None, distribution=origin.shares.resized(len(table.points)))
        write_result(path, table, results, team_of(origin.comm), origin.legend)

    def __repr__(self) -> str:
        mean, deviation = np.asarray(self.mean, float), np.sqrt(np.asarray(self.variance, float))
        if np.isnan(mean).all():
            return f"<Prediction of the shape {mean.shape}>"
        ranges = [f"{np.nanmin(column):.4g} to {np.nanmax(column):.4g}" for column in (mean, deviation)]
        return f"<Prediction of the shape {mean.shape}: mean {ranges[0]}, standard deviation {ranges[1]}>"


def located(found: scores.Prediction, origin: Origin) -> Prediction:
    """`found`, which has a row for each target, in the targets' own shape."""
    if count := len(origin.frame.form.variables):
        found = scores.Prediction(**{name: column.reshape(-1, count) for name, column in vars(found).items()})
    columns: dict[str, Any] = {
        name: column if column is None else origin.targets.shaped(column)
        for name, column in vars(found).items()
    }
    prediction = Prediction(**columns)
    prediction._origin = origin
    return prediction


def own_part(whole: Prediction, targets: Sites, shares: Rows) -> Prediction:
    """The results at this rank's `targets`, from those at the targets of all ranks."""
    origin, own = origin_of(whole), shares.own
    columns: dict[str, Any] = {
        name: column if column is None else targets.shaped(column[own].copy())
        for name, column in vars(whole).items()
    }
    each = len(origin.frame.form.variables) or 1
    prediction = Prediction(**columns)
    prediction._origin = replace(
        origin,
        targets=targets,
        above=partial(_part, origin.above, slice(each * own.start, each * own.stop)),
        readings=None if origin.readings is None else origin.readings[own],
        shares=shares,
    )
    return prediction


def relabelled(prediction: Prediction, legend: Legend) -> Prediction:
    origin = prediction._origin
    prediction._origin = replace(origin, legend=replace(legend, has_link=origin.legend.has_link))
    return prediction


def origin_of(prediction: Prediction) -> Origin:
    if not hasattr(prediction, "_origin"):
        raise InputError("this prediction does not know its targets, since `predict` did not make it")
    return prediction._origin


def legend_of_values(points: Any, values: Any) -> Legend:
    """The name and the units that a pandas or xarray column carries, or that `read` found for the values."""
    if isinstance(points, Sites) and points._readings is not None and points._readings[0] is values:
        return Legend(*points._readings[1:])
    if hasattr(values, "columns"):
        return Legend()
    column = points[values] if isinstance(values, str) else values
    name, units = getattr(column, "name", None), getattr(column, "attrs", {}).get("units")
    return Legend(None if name is None else str(name), None if units is None else str(units))


def results_of(prediction: Prediction, thresholds: Sequence[float]) -> dict[str, Floats]:
    """Each result with a row for each target that was wanted, and then the probabilities."""
    origin, results = origin_of(prediction), {}
    mesh = origin.targets.mesh
    for name, column in vars(prediction).items():
        if column is not None:
            flat = column if mesh is None else mesh.flat(name, column)
            results[name] = flat if mesh is None or mesh.kept is None else flat[mesh.kept]
    levels = list(map(_threshold, np.atleast_1d(thresholds)))
    origin.frame.form.refuse("--thresholds" if levels else None)
    results = with_names(results, origin.frame.form.variables)
    return results | {probability_name(level): origin.above(level) for level in levels}


def tabled(prediction: Prediction, thresholds: Sequence[float] = ()) -> tuple[Table, dict[str, Floats]]:
    """The targets, and the results with a row for each."""
    origin, results = origin_of(prediction), results_of(prediction, thresholds)
    sites, frame = origin.targets, origin.frame
    if isinstance(sites, Grid):
        table = sites._targets.table
        results = {name: sites._targets.spread(column) for name, column in results.items()}
    else:
        table = table_of_sites(sites, frame.axes)
        table = replace(table, grid=_grid_of(sites, table))
    return replace(table, crs=table.crs or frame.crs or (WGS84 if frame.sphere else None)), results


def _grid_of(sites: Sites, table: Table) -> tables.Grid | None:
    """The axes of sites that came as a grid, if it is the product of them."""
    if sites.mesh is None:
        return None
    axes = tuple(
        np.asarray(sites.mesh.indexes[name], float) if name in sites.mesh.indexes else np.unique(along)
        for name, along in zip(table.coord_names, table.points.T, strict=True)
    )
    grid = tables.Grid(axes, table.coord_names)
    return grid if math.prod(grid.shape) == math.prod(sites.mesh.shape) else None


def _part(above: Callable[[float], Floats], rows: slice, threshold: float) -> Floats:
    return above(threshold)[rows]


def _threshold(given: Any) -> float:
    level = numbers("a threshold", given)
    if level.ndim or not np.isfinite(level):
        raise InputError(f"a threshold must be a finite number, not {given}")
    return float(level)
