"""From chosen columns to a table: rows without a value go, and any other gap is refused."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model.classes import Classes, label_of
from hpc_hmle.io.tables import dates
from hpc_hmle.io.tables.grid import is_axis
from hpc_hmle.io.tables.identifiers import is_index
from hpc_hmle.io.tables.limits import check_memory, check_size
from hpc_hmle.io.tables.reductions import anywhere, flagged, total
from hpc_hmle.io.tables.roles import Roles
from hpc_hmle.io.tables.shares import united
from hpc_hmle.io.tables.sheet import Column, Sheet, replicate_groups
from hpc_hmle.io.tables.summaries import summary_rows
from hpc_hmle.io.tables.table import Grid, Labels, Table, counted
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.statistics import extent
from hpc_hmle.parallel.team import Team

NINES = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999)
USUAL_FILLS = np.array([*NINES, *(-nines for nines in NINES), -99, -32768, -32767, 32767, 65535])
HUGE = 1e20


def build_table(sheet: Sheet, roles: Roles, fill: float | None, has_gaps: bool = False) -> Table:
    """With `has_gaps`, a row may lack some of its values. Collective, since it loads the columns."""
    team = sheet.team
    classes = {column: united(_classes(column, fill), column.name, team) for column in roles.factors}
    loaded = _load(roles.columns, classes)
    read = Rows.distributed(len(loaded[roles.coords[0]]), team)
    rows, word = (
        (np.arange(read.own.start, read.own.stop) + 1, "row")
        if sheet.lines is None
        else (sheet.lines, "line")
    )
    labelled = _labels(sheet, read.total)
    kept = np.ones(len(rows), bool)
    if sheet.ordered:
        summed = {column.name: loaded[column] for column in (*roles.coords, *roles.values)}
        kept = ~summary_rows(labelled.values(), summed, sheet.place)
    readings = total(kept.sum(), team)
    for column in roles.values:
        loaded[column] = _without(loaded[column], fill)
    if roles.values:
        kept &= np.any([~np.isnan(loaded[column]) for column in roles.values], axis=0)
        if not anywhere(kept, team):
            raise InputError(
                f"no row has a value in column {roles.values[0].name!r}; name another with --value"
            )
    ids = {
        column.name: labels[kept]
        for column, labels in labelled.items()
        if column not in loaded and column.kind != "date" and not is_index(column)
    }
    if not kept.all():
        rows, loaded = rows[kept], {column: numbers[kept] for column, numbers in loaded.items()}
    runs = read.resized(len(rows))
    options: dict[Column | None, str] = dict.fromkeys(roles.covariates, "--covariates")
    options |= {roles.noise: "--noise", roles.trials: "--trials", roles.offset: "--offset"}
    options |= dict.fromkeys(roles.values, "--value")
    for column, numbers in loaded.items():
        if column in classes:
            if roles.values or not anywhere(~np.isnan(numbers), team):
                _check(column, np.where(np.isnan(numbers), np.nan, 0.0), "--covariates", None, rows, word)
            continue
        if not roles.values and column in roles.covariates and column not in (*roles.coords, roles.time):
            # A target that lacks a covariate gets no result, but keeps its place among the others.
            loaded[column] = _without(numbers, fill)
            if anywhere(known := ~np.isnan(loaded[column]), team):
                _check(column, numbers[known], "--covariates", fill, rows[known], word)
            continue
        if has_gaps and column in roles.values:
            if not anywhere(known := ~np.isnan(numbers), team):
                raise InputError(f"no row has a value in column {column.name!r}")
            _check(column, numbers[known], "--value", fill, rows[known], word)
            continue
        _check(column, numbers, options.get(column, "--coords"), fill, rows, word)

    def stacked(columns: Sequence[Column]) -> Floats:
        return np.column_stack([loaded[column] for column in columns])

    def single(column: Column | None) -> Floats | None:
        return None if column is None else np.ascontiguousarray(loaded[column])

    value_names = tuple(column.name for column in roles.values)
    return Table(
        points=stacked(roles.coords),
        values=stacked(roles.values) if len(roles.values) > 1 else single(next(iter(roles.values), None)),
        covariates=stacked(roles.covariates) if roles.covariates else None,
        time=single(roles.time),
        noise=single(roles.noise),
        coord_names=tuple(column.name for column in roles.coords),
        value_name=_common_name(value_names),
        covariate_names=tuple(column.name for column in roles.covariates),
        time_name=roles.time.name if roles.time else None,
        time_is_date=roles.time is not None and roles.time.kind == "date",
        rows=rows,
        dropped=readings - runs.total,
        grid=_grid(sheet, roles, runs.total),
        noise_name=roles.noise.name if roles.noise else None,
        replicate_names=value_names if len(value_names) > 1 else (),
        unused_names=tuple(column.name for column in sheet.columns if column not in loaded),
        row_word=word,
        value_units=roles.values[0].units if roles.values else None,
        coord_units=tuple(dates.UNITS if column.kind == "date" else column.units for column in roles.coords),
        crs=sheet.crs,
        ids=ids,
        levels={column.name: found.levels for column, found in classes.items()},
        calendar=next((column.calendar for column in roles.columns if column.kind == "date"), None),
        meanings={column.name: column.meaning for column in roles.coords},
        trials=single(roles.trials),
        offset=single(roles.offset),
        trials_name=roles.trials.name if roles.trials else None,
        offset_name=roles.offset.name if roles.offset else None,
        distribution=runs if runs.is_distributed else None,
    )


def _labels(sheet: Sheet, count: int) -> dict[Column, Labels]:
    """Of the columns that are text and have a cell for each of the `count` rows."""
    found = {column: column.labels() for column in sheet.columns if column.labels and column.kind != "number"}
    return {column: labels for column, labels in found.items() if total(len(labels), sheet.team) == count}


def _classes(column: Column, fill: float | None) -> Classes:
    if column.labels is None:
        return Classes.of(_without(column.load(), fill))
    labels = column.labels()
    if column.kind == "number":
        with suppress(InputError):  # as numbers, the codes 1,0 and 1 are one class
            return Classes.of(_without(column.load(), fill))
    return Classes.of(labels if fill is None else np.where(labels == label_of(fill), "", labels))


def _load(columns: Sequence[Column], classes: Mapping[Column, Classes]) -> dict[Column, Floats]:
    if twice := [column for column in classes if columns.count(column) > 1]:
        raise InputError(f"column {twice[0].name!r} cannot hold classes, since it has another role too")
    loaded, team = {columns[0]: columns[0].load()}, columns[0].team
    count = total(len(loaded[columns[0]]), team)
    check_size(count, len(columns), team.size)
    check_memory(count * len(columns), team)
    for column in columns[1:]:
        loaded[column] = classes[column].codes if column in classes else column.load()
        if (length := total(len(loaded[column]), team)) != count:
            first, other = (c.dataset or c.name for c in (columns[0], column))
            raise InputError(f"{first!r} has {counted(count, 'row')}, but {other!r} has {length:,}")
    if count == 0:
        raise InputError("it has no rows")
    return loaded


def _without(numbers: Floats, fill: float | None) -> Floats:
    if fill is None:
        return numbers
    with np.errstate(over="ignore"):
        single = float(np.float32(fill))  # what a file in single precision holds in its place
    return np.where(
        (numbers == fill) | (numbers == (single if np.isfinite(single) else fill)), np.nan, numbers
    )


def _check(
    column: Column, numbers: Floats, option: str, fill: float | None, rows: Indices, word: str
) -> None:
    def refuse(wrong: np.ndarray, fault: str) -> None:
        count, first = flagged(wrong, rows, team)
        if count:
            more = f" (and {counted(count - 1, 'more ' + word)})" if count > 1 else ""
            raise InputError(f"{word} {first}: column {column.name!r} {fault}{more}")

    team, is_value = column.team, option == "--value"
    refuse(np.isinf(numbers), "is infinite")
    if not anywhere(~np.isnan(numbers), team) and total(len(numbers), team) > 1:
        raise InputError(f"column {column.name!r} is empty; choose the columns with --coords and --value")
    refuse(np.isnan(numbers), "is missing, though other replicates are there" if is_value else "is missing")
    if option == "--noise":
        refuse(numbers < 0, "is negative, but --noise takes variances")
    likely = _likely_fill(numbers, team)
    # A coordinate may equal a fill value such as 0 by right; it is a gap only if it also stands apart.
    if fill is not None and not is_value and (likely is not None or option == "--covariates"):
        refuse(np.isnan(_without(numbers, fill)), "holds the fill value")
    if likely is not None:
        count, first = flagged(numbers == likely, rows, team)
        warnings.warn(
            f"column {column.name!r} holds {likely:.9g} in {counted(count, word)}, "
            f"first in {word} {first}, far from its other numbers; if that marks a gap, give "
            f"--fill-value={likely:.9g}",
            HmleWarning,
            stacklevel=2,
        )


def _likely_fill(numbers: Floats, team: Team) -> float | None:
    """A customary mark for gaps that stands well apart from the other numbers."""
    for end in map(float, extent(numbers, team)):
        if abs(end) >= HUGE or np.isclose(end, USUAL_FILLS, rtol=1e-7, atol=0).any():
            low, high = map(float, extent(numbers[numbers != end], team))
            low, high = (low, high) if low <= high else (end, end)
            apart = min(abs(end - low), abs(end - high)) > (high - low) / 2
            if apart and (abs(end) < HUGE or max(-low, high) < abs(end) * 1e-6):
                return end
    return None


def _common_name(names: Sequence[str]) -> str | None:
    stems = replicate_groups(names)
    if len(names) > 1 and len(stems) == len(names) and len(set(stems.values())) == 1:
        return stems[names[0]]
    return ",".join(names) or None


def _grid(sheet: Sheet, roles: Roles, count: int) -> Grid | None:
    names = tuple(column.name for column in roles.coords)
    if not all(name in sheet.axes and is_axis(sheet.axes[name]) for name in names):
        return None
    grid = Grid(tuple(sheet.axes[name] for name in names), names)
    return grid if np.prod(grid.shape) == count else None
