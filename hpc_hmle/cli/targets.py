"""Where to predict or simulate: a file of points or a grid, with any mask and slice."""

from __future__ import annotations

import argparse
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpc_hmle.cli.tables import refuse_overwriting
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.readings import Model
from hpc_hmle.inference.prediction.simulation import perturbed_grid
from hpc_hmle.io.maps.covariates import split_rasters, with_varying, without_covariates
from hpc_hmle.io.maps.crs import crs_on, crs_text
from hpc_hmle.io.maps.layout import Layout, lay_out
from hpc_hmle.io.maps.masks import mask_of
from hpc_hmle.io.maps.slices import Slices, no_data
from hpc_hmle.io.maps.targets import Targets, targets_of
from hpc_hmle.io.read import open_sheet, read_targets
from hpc_hmle.io.tables.limits import check_size
from hpc_hmle.io.tables.shares import outermost, shared_out
from hpc_hmle.io.tables.sheet import folded
from hpc_hmle.io.tables.table import Selection, Table, table_of
from hpc_hmle.io.write import check_output
from hpc_hmle.parallel.team import Team

PERTURBED = "perturbed:"


def add_target_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("targets", "Give one of --at, --cell, --like and --grid.")
    add = group.add_mutually_exclusive_group().add_argument
    add("--at", metavar="TARGETS", help=f"a file of points, or {PERTURBED}N for N in the unit square")
    add("--cell", type=number_list, metavar="D", help="a grid of cells of this size, or of DX,DY")
    add("--like", type=Path, metavar="RASTER", help="the grid of this raster or NetCDF file")
    add("--grid", type=_counts, metavar="NX,NY", help="so many nodes over the data, or cells within --bounds")
    add = group.add_argument
    add(
        "--bounds",
        type=number_list,
        metavar="X0,Y0,X1,Y1",
        help="the cells' outer edges: west, south, east, north; by default they cover the mask or the data",
    )
    add("--mask", type=Path, metavar="FILE", help="polygons, or a raster; results are NaN outside it")
    add(
        "--slice",
        type=_slice,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="the time or the third coordinate of all targets, as in date=2024-01-31 or depth=10",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help=".csv, .csv.gz or .h5; for a grid also .tif or .nc",
    )


def load_targets(
    args: argparse.Namespace,
    selection: Selection,
    model: Model,
    data: Table | None,
    source: Path | None,
    team: Team,
) -> Targets:
    """Also makes sure that the output can be written. `source` is the file of `data`.

    The targets are distributed over the ranks if the data is.
    """
    distributed = data is not None and data.runs.is_distributed
    selection = with_varying(selection)
    sphere, layout, given = model.covariance.sphere, _layout(args), dict(args.slice)
    if len(given) < len(args.slice):
        raise InputError("--slice gives one column two values; make a map for each")
    names, rasters = split_rasters(selection.covariates)
    if data is not None:
        data = outermost(data, sphere)
        files = {folded(name): file for name, file in rasters.items()}
        rasters = {name: files[folded(name)] for name in data.covariate_names if folded(name) in files}
    inputs = (
        source,
        args.model,
        args.at and Path(args.at),
        args.like,
        args.mask,
        *map(Path, rasters.values()),
    )
    refuse_overwriting(args.output, *inputs, team=team)
    mask = None if args.mask is None else mask_of(args.mask, team)
    own = None
    if data is None and layout is None:
        columns = tuple(name for name in names if name not in rasters)
        time = None if {selection.time, "time"} & set(given) else selection.time
        factors = tuple(name for name in selection.factors if name not in rasters)
        own = _points(
            args,
            replace(selection, value=None, variables=(), covariates=columns, factors=factors, time=time),
            None,
            team,
        )
        data = no_data(own.coord_names, selection.time, given, own)
    elif data is None:
        assert layout is not None
        data = no_data(_grid_names(layout, model, given, selection), selection.time, given)
    stated = selection.crs and crs_text(selection.crs)
    data = replace(
        data,
        crs=crs_on(stated or data.crs, sphere),
        covariate_names=data.covariate_names if source else names,
    )
    slices = Slices.of(given, data)
    if layout is not None:
        table = lay_out(layout, slices.rest, sphere, mask, team, distributed)
    elif own is not None:
        table = replace(own, crs=data.crs)
    else:
        table = _points(args, selection, without_covariates(slices.rest, rasters), team, distributed)
    table = slices.completed(table)
    if table.covariates is None:
        known = (*rasters, *data.coord_names, data.time_name)
        lacking = [name for name in data.covariate_names if name not in known]
        rasters |= _bands_of_template(args.like, lacking, model.form.varying_by, team)
    is_coordinate = [folded(name) for name in table.coord_names] == [folded(selection.time or "")]
    if selection.time and table.time is None and not is_coordinate:
        raise InputError(
            f"the targets need a time; give --slice {selection.time}=VALUE, or a file with that column"
        )
    for role in ("noise", "trials", "offset") if source is None else ():
        if (name := getattr(args, role)) and getattr(table, role) is None:
            raise InputError(f"the targets need their {role}; give them in a file with the column {name}")
    targets = targets_of(table, data, rasters, mask, sphere, team)
    check_output(args.output, targets.table, team, getattr(args, "replicates", 1))
    return targets


def _layout(args: argparse.Namespace) -> Layout | None:
    if args.at is None and not (args.cell or args.like or args.grid):
        raise InputError("say where the targets are, with one of --at, --cell, --like and --grid")
    if args.at is not None and args.bounds:
        raise InputError("--bounds is for --cell or --grid; the file of --at has its own points")
    return None if args.at is not None else Layout(args.grid, args.cell, args.bounds, args.like)


def _grid_names(layout: Layout, model: Model, given: dict[str, str], selection: Selection) -> tuple[str, ...]:
    """With no data. A plain --grid is over the unit square, whose axes are x and y."""
    sliced = [name for name in given if name not in (selection.time, "time")]
    is_plain = layout.counts is not None and layout.bounds is None and not sliced
    if not is_plain and (names := selection.coords or model.axes):
        return names
    return (*layout.names(model.covariance.sphere and not is_plain), *sliced)


def _points(
    args: argparse.Namespace, selection: Selection, like: Table | None, team: Team, distributed: bool = False
) -> Table:
    if not args.at.startswith(PERTURBED):
        return read_targets(args.at, selection, team, like=like, distributed=distributed)
    size, names = args.at.removeprefix(PERTURBED), None if like is None else like.coord_names
    if not size.isdecimal() or (names is not None and len(names) != 2):
        raise InputError(f"{args.at} needs a number of points, as in {PERTURBED}10000, and two coordinates")
    check_size(int(size), 2)
    table = table_of(perturbed_grid(int(size), max(0, getattr(args, "seed", 0))), names)
    return shared_out(table, team) if distributed else table


def _bands_of_template(like: Path | None, names: list[str], by: str | None, team: Team) -> dict[str, str]:
    """The raster of --like gives the covariates that have no raster of their own, by their names."""
    for name in names:
        if like is None or not open_sheet(like, Selection(value=(name,)), team).find(name):
            # Naming the column that a model varies `by` as a covariate would add it to the trend.
            option = "--varying-by" if name == by else "--covariates"
            raise InputError(
                f"the targets lack the covariate {name}; give its raster with {option} {name}=FILE, "
                "or give --at a file that has it"
            )
    return dict.fromkeys(names, str(like))


def _counts(text: str) -> tuple[int, ...]:
    words = [word.strip() for word in text.split(",")]
    if len(words) > 3 or not all(word.isdecimal() and int(word) > 0 for word in words):
        raise argparse.ArgumentTypeError(f"{text!r} is not one to three positive counts, such as 200,100")
    return tuple(map(int, words))


def _slice(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE, as in depth=10")
    return name, value


def number_list(text: str) -> tuple[float, ...]:
    with suppress(ValueError):
        if np.isfinite(found := tuple(map(float, text.split(",")))).all():
            return found
    raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers with commas between them")
