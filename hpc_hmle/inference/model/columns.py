"""Columns of numbers, dates and classes from what NumPy, pandas, GeoPandas and xarray hold."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model.classes import Classes, is_numeral


def numbers(what: str, given: Any) -> Floats:
    """`given` in double precision, with NaN where it is masked."""
    try:
        if np.ma.isMaskedArray(given):
            return np.ma.filled(given.astype(float), np.nan)
        if np.asarray(given).dtype.kind in "cMm":
            raise TypeError("it holds complex numbers or dates")
        return np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of real numbers: {error}") from None


def named_columns(given: Any, unnamed: Sequence[str]) -> dict[str, Any] | None:
    """None if `given` is a plain array. Columns of pandas or xarray that lack names get the `unnamed`."""
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        keys = list(getattr(given, "columns", given))
        if len(set(map(str, keys))) < len(keys):
            raise InputError(f"two columns have the same name: {', '.join(map(str, keys))}")
        return {str(key): given[key] for key in keys}
    if (
        isinstance(given, Sequence)
        and 0 < len(given) <= len(unnamed)
        and all(hasattr(c, "name") for c in given)
    ):
        names = [str(column.name) for column in given]
        is_named = len(set(names) - {"None"}) == len(names)
        return dict(zip(names if is_named else unnamed, given, strict=False))
    return None


def geometry_columns(given: Any) -> tuple[dict[str, Floats], str | None]:
    """The coordinates and the CRS of a GeoDataFrame or a GeoSeries of points."""
    shapes = given.geometry
    wrong = np.asarray((shapes.geom_type != "Point") | shapes.is_empty)
    if wrong.any():
        found = shapes.iloc[wrong.argmax()]
        kind = "missing" if found is None or found.is_empty else f"a {found.geom_type}"
        raise InputError(
            f"the geometry in row {wrong.argmax()} is {kind}; give points, such as the centroids"
        )
    if shapes.has_z.all() and np.ptp(shapes.z.to_numpy()):
        message = "the points' z is left out; to use it, give geometry.get_coordinates(include_z=True)"
        warnings.warn(message, HmleWarning, stacklevel=2)
    names = ("lon", "lat") if shapes.crs and shapes.crs.is_geographic else ("x", "y")
    columns = dict(zip(names, (shapes.x.to_numpy(), shapes.y.to_numpy()), strict=True))
    return columns, shapes.crs.to_wkt() if shapes.crs else None


def covariate_columns(given: Any, axes: int) -> dict[str, Any]:
    """By name. The points are arranged along so many `axes`, and a further one counts the covariates."""
    if given is None:
        return {}
    count = len(given) if isinstance(given, Sequence) else 0
    if (named := named_columns(given, [f"covariate_{j + 1}" for j in range(count)])) is not None:
        return named
    if getattr(given, "name", None) is not None and 0 < np.ndim(given) <= axes:
        return {str(given.name): given}
    if hasattr(given, "dtype") and 0 < np.ndim(given) <= axes and np.ndim(given) in (1, axes):
        return {"covariate_1": given}
    try:
        array = np.atleast_1d(np.asanyarray(given))
    except ValueError as error:
        raise InputError(f"covariates must be an array of real numbers: {error}") from None
    leading = axes if array.ndim > 2 else 1
    table = array.reshape(*array.shape[:leading], math.prod(array.shape[leading:]))
    return {f"covariate_{j + 1}": table[..., j] for j in range(table.shape[-1])}


def covariate(name: str, given: Any, is_factor: bool) -> Floats | Classes:
    """Text and pandas categories are classes. So are numbers, if the covariate `is_factor`."""
    if is_factor or isinstance(given, Classes) or hasattr(getattr(given, "dtype", None), "categories"):
        return Classes.of(given)
    try:
        return numbers(name, given)
    except InputError:
        cells = np.asarray(given, object)
        if not any(isinstance(cell, str | bytes) for cell in cells.flat):
            raise
    classes = Classes.of(given)
    words = [level for level in classes.levels if not is_numeral(level)]
    if not words:
        return np.array([*map(float, classes.levels), np.nan])[
            np.nan_to_num(classes.codes, nan=-1).astype(int)
        ]
    if len(words) < len(classes.levels):
        row = np.argmax(classes.codes == classes.levels.index(words[0]))
        raise InputError(
            f"{name} holds numbers, but {words[0]!r} in row {row}; "
            "mend it, or name the covariate in `factors` if it holds classes"
        )
    return classes


def days(time: Any) -> Any:
    """Dates as days since 1970. Numbers stay as they are."""
    if getattr(getattr(time, "dtype", None), "tz", None) is not None:
        time = time.to_numpy("datetime64[ns]")
    if np.ma.isMaskedArray(time) and np.ma.is_masked(time):
        raise InputError(f"time is missing at index {np.ma.getmaskarray(time).argmax()}")
    array = np.asarray(time)
    if array.dtype.kind == "O" and array.size and all(hasattr(t, "calendar") for t in array.flat):
        import cftime

        return cftime.date2num(array, "seconds since 1970-01-01", array.flat[0].calendar) / 86_400
    if array.dtype.kind == "O" and any(isinstance(item, np.datetime64) for item in array.flat):
        array = array.astype("datetime64[us]")  # as floats they would count in their own units
    if array.dtype.kind == "M":
        return _since_1970(array)
    try:
        counted = array.astype(float) if array.dtype.kind in "UO" else time
    except (TypeError, ValueError):
        try:
            return _since_1970(array.astype("datetime64[us]"))
        except (TypeError, ValueError) as error:
            raise InputError(f"time must hold numbers or ISO dates: {error}") from None
    _warn_of_compact_dates(numbers("time", counted))
    return counted


def _since_1970(dates: Any) -> Floats:
    return (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def _warn_of_compact_dates(time: Floats) -> None:
    if time.size and 1800_00_00 < time.min() < time.max() < 2200_00_00:
        month, day = time // 100 % 100, time % 100
        if np.all((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (time % 1 == 0)):
            message = (
                f"times such as {time.flat[0]:.0f} look like dates, but count as numbers; give them as dates"
            )
            warnings.warn(message, HmleWarning, stacklevel=2)
