"""The roles of the data's columns: as the options say, else as the file says. A doubt is a refusal."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model.names import map_axes, words_of
from hpc_hmle.io.tables.limits import MAX_DIMENSION
from hpc_hmle.io.tables.roles import (
    Roles,
    checked,
    free_columns,
    names_of,
    require_all,
    require_one,
    undecided,
    with_covariates,
)
from hpc_hmle.io.tables.sheet import Column, Sheet, folded, replicate_groups
from hpc_hmle.io.tables.table import Selection

BOTH = "--coords and --value"
# A last column with one of these words says how good the one before it is.
QUALITY_WORDS = frozenset(
    {
        "err",
        "error",
        "sd",
        "se",
        "std",
        "stdev",
        "stderr",
        "sigma",
        "uncertainty",
        "noise",
        "flag",
        "qc",
        "quality",
    }
)
# Well-known text, a point of R's sf, or a pair of numbers in brackets.
GEOMETRY = re.compile(
    r"(?:srid=\d+;)?(?:(?:multi)?(?:point|polygon)[ zm]*|c)?[(\[]+ *-?[\d.]+[, ]+-?\d", re.I
)
ENOUGH_ROWS = 8  # with fewer, a coordinate may be whole and distinct by chance


def data_roles(sheet: Sheet, selection: Selection) -> Roles:
    """Collective, since it may look at the numbers."""
    coords = require_all(sheet, selection.coords, "--coords")
    values = require_all(sheet, selection.value, "--variables" if selection.variables else "--value")
    roles = replace(
        with_covariates(sheet, selection.covariates, selection.factors),
        coords=coords,
        values=values,
        time=require_one(sheet, selection.time, "--time"),
        noise=require_one(sheet, selection.noise, "--noise"),
        trials=require_one(sheet, selection.trials, "--trials"),
        offset=require_one(sheet, selection.offset, "--offset"),
    )
    if not roles.values:
        roles = replace(roles, values=_default_values(sheet, roles))
    if not roles.coords:
        roles = replace(roles, coords=_default_coords(sheet, roles, "--coords" if values else BOTH))
    if roles.time and list(roles.coords) == [roles.time]:
        _warn(
            f"there is no coordinate beside {roles.time.name!r}, so that is the coordinate, with a `length`"
        )
        roles = replace(roles, time=None)
    return checked(roles)


def _warn(message: str) -> None:
    warnings.warn(message, HmleWarning, stacklevel=3)


def _map_columns(columns: Sequence[Column]) -> list[Column]:
    """The two that are named as a map's axes, if there are such."""
    return [columns[k] for k in map_axes([column.meaning for column in columns]) or ()]


def _series_time(sheet: Sheet, roles: Roles) -> list[Column]:
    """What could be the one coordinate of a series."""
    dates = [column for column in sheet.columns if column.kind == "date" and column not in roles.columns]
    return [roles.time] if roles.time else dates if len(dates) == 1 else []


def _default_values(sheet: Sheet, roles: Roles) -> Sequence[Column]:
    free = free_columns(sheet, roles)
    if sheet.values:
        return sheet.values
    stems = replicate_groups([column.name for column in free])
    if replicates := [column for column in free if folded(stems.get(column.name, "")) == "value"]:
        return replicates
    if roles.coords and len(free) == 1:
        return free
    if (
        sheet.ordered
        and len(free) == 1
        and _series_time(sheet, roles)
        and free[0].meaning in (None, "z", "y")
    ):
        return free
    if not roles.coords and not _map_columns(free):
        _refuse_geometry(sheet)
    if roles.coords or not sheet.ordered or not 2 <= len(free) <= MAX_DIMENSION + 1:
        raise undecided(sheet, "--value" if roles.coords or sheet.coords else BOTH)
    pair, last = _map_columns(free), free[-1]
    others = [column for column in free if column not in pair]
    stated = [column for column in free[:-1] if folded(column.name) in ("value", "values")]
    if stated and pair and others == stated:
        return stated
    # x and y may be a line's input and output, and N a count or nitrogen; a latitude is always a place.
    if last in pair and last.meaning in ("lon", "lat", "east", "north"):
        if len(others) != 1 or _counts_rows(others[0]) or others[0].meaning == "time":
            raise undecided(sheet, BOTH)
        return others
    if stated or (last in pair and others):
        raise undecided(sheet, BOTH)
    if len(free) > 2 and free[-2] not in pair and QUALITY_WORDS.intersection(words_of(last.name)):
        raise InputError(f"column {last.name!r} may only describe {free[-2].name!r}; give {BOTH}")
    if len(free) > 2 and free[-2] not in pair and last.meaning != "z" and _counts_rows(last):
        raise InputError(f"column {last.name!r} counts the rows, so it may not be the value; give {BOTH}")
    if last.meaning == "time" and len(free) > 2 and free[-2] not in pair:
        raise InputError(f"column {last.name!r} may be the time or the value; give --time, or {BOTH}")
    if last.meaning in ("lon", "lat", "east", "north", "x", "time"):
        _warn(
            f"the last column, {last.name!r}, is taken as the value, though it is named like a "
            f"coordinate; if that is wrong, give {BOTH}"
        )
    return [last]


def _default_coords(sheet: Sheet, roles: Roles, options: str) -> Sequence[Column]:
    if sheet.coords:
        given = [column for column in sheet.coords if column is not roles.time and column not in roles.values]
        return given or _series_time(sheet, roles)
    free = free_columns(sheet, roles)
    if not _map_columns(free):
        _refuse_geometry(sheet)
    if not free and (series := _series_time(sheet, roles)):
        return series
    if not sheet.ordered or not 1 <= len(free) <= MAX_DIMENSION:
        pair = ",".join(column.name for column in _map_columns(free))
        raise undecided(sheet, f"--coords, such as --coords {pair}" if pair else "--coords")
    refuse_row_numbers(free)
    refuse_strangers(free, options)
    # Beside dates, a level or a pressure is more often a reading than a coordinate.
    is_placed = any(column.meaning not in (None, "z") or "depth" in words_of(column.name) for column in free)
    if (
        sheet.named
        and not roles.time
        and _series_time(sheet, roles)
        and not is_placed
        and names_of(free) != "z"
    ):
        doubt = f"{names_of(free)} may be measured on the dates in {_series_time(sheet, roles)[0].name!r}"
        if len(free) == 1:
            raise InputError(f"{doubt}, or be the coordinate; give {options}")
        _warn(f"{doubt}, but are taken as the coordinates; if that is wrong, give {options}")
    return free


def _refuse_geometry(sheet: Sheet) -> None:
    """Where a GIS wrote the places as text, the columns of numbers are not the places."""
    for column in sheet.columns:
        if column.kind == "text" and any(map(GEOMETRY.match, column.first_labels(1))):
            raise InputError(
                f"column {column.name!r} holds the places as text; export them as two columns, "
                "as with ogr2ogr -lco GEOMETRY=AS_XY, or name other coordinates with --coords"
            )


def refuse_strangers(coords: Sequence[Column], options: str) -> None:
    """Beside the axes of a map only a height or a depth is taken, and a time is never a distance."""
    pair = _map_columns(coords)
    for column in coords if len(coords) > 1 else ():
        rest = ",".join(other.name for other in coords if other is not column)
        if column.meaning == "time":
            raise InputError(
                f"column {column.name!r} is named like a time; give --time {column.name}, "
                f"or choose the columns with {options}"
            )
        if pair and folded(column.name) == "t":
            _warn(f"column {column.name!r} is taken as a third coordinate; if it is a time, give --time")
        elif pair and column not in pair and column.meaning != "z":
            raise InputError(
                f"column {column.name!r} may or may not be a coordinate beside {rest}; give {options}"
            )


def refuse_row_numbers(free: Sequence[Column]) -> None:
    """Among the columns that would be the coordinates, none may look like the rows' numbers."""
    for column in free if len(free) > 1 else ():
        if column.meaning not in (None, "n", "time"):
            continue
        if _counts_rows(column, is_first=column is free[0]):
            doubt = "counts the rows"
        elif _are_labels(column, [other for other in free if other is not column]):
            doubt = "has another whole number in each row, as an id has"
        else:
            continue
        if column.meaning != "time":
            raise InputError(
                f"column {column.name!r} {doubt}, so it may not be a coordinate; "
                f"name the coordinates among {names_of(free)} with --coords"
            )


def _counts_rows(column: Column, is_first: bool = False) -> bool:
    numbers = column.load()
    is_usual = is_first and len(numbers) > 3 and numbers[0] in (0, 1)
    with np.errstate(all="ignore"):
        return bool(
            (is_usual or len(numbers) >= ENOUGH_ROWS)
            and numbers[0] % 1 == 0
            and np.all(np.diff(numbers) == 1)
        )


def _are_labels(column: Column, others: Sequence[Column]) -> bool:
    """Whole and distinct, though no other coordinate is whole; beside a single one, also in order."""

    def is_whole(numbers: np.ndarray) -> bool:
        return bool(np.all(numbers == np.rint(numbers)))

    numbers = column.load()
    if len(numbers) < ENOUGH_ROWS or not is_whole(numbers) or any(is_whole(other.load()) for other in others):
        return False
    return bool(np.all(numbers[1:] > numbers[:-1])) or (
        len(others) > 1 and len(np.unique(numbers)) == len(numbers)
    )
