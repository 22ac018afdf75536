"""NetCDF's variables as columns, with a row for each cell of one variable."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.crs import is_geographic
from hpc_hmle.io.binary.cf_axes import REPLICATE, coordinates, fields, reference_system, spans
from hpc_hmle.io.binary.variables import Contents, Variable
from hpc_hmle.io.tables.identifiers import text_column
from hpc_hmle.io.tables.limits import check_size
from hpc_hmle.io.tables.sheet import Column, Sheet, folded, replicate_names
from hpc_hmle.io.tables.table import Selection, listed
from hpc_hmle.parallel.team import Team


def netcdf_sheet(contents: Contents, selection: Selection, sharing: Team) -> Sheet:
    """A flat table is distributed over the ranks of `sharing`, but a grid is whole. Collective."""
    variables = {name: v for name, v in contents.variables.items() if v.dimensions}
    found = fields(variables)
    if selection.value is None:
        found = [v for v in found if not _is_asked(v, selection.names)] or found
    main = _main_variable(variables, found, selection)
    frame = _frame(main) if main else _frame_of_places(variables)
    inside = {name: v for name, v in variables.items() if spans(v).items() <= frame.items()}
    names = coordinates(main, inside, frame, contents.own, selection.sphere)
    # Cells that differ only along an axis which is not taken would pass for repeated readings of one place.
    asked = (*(selection.coords or ()), selection.time or "")
    taken = [
        v for name, v in inside.items() if _is_asked(v, asked) or (name in names and not selection.coords)
    ]
    team = sharing if _is_flat(frame, inside, taken) else Team()
    check_size(math.prod(frame.values()), 1, team.size)
    # Our own grids come back in the order of the targets that they were written for.
    walk = dict(reversed(frame.items())) if contents.own else frame
    shared = {name: replace(v, team=team) if spans(v) else v for name, v in inside.items()}
    readers = {name: cache(partial(_read, v, selection.sphere)) for name, v in shared.items()}
    columns = {name: _columns(v, readers[name], walk, team) for name, v in shared.items()}
    axes = [name for name in frame if name in inside and inside[name].kind == "number" and team.size == 1]
    for dimension, length in frame.items():
        if taken and length > 1 and not any(dimension in v.dimensions for v in taken):
            raise InputError(f"its cells also vary along {dimension!r}; name that with --time or --coords")
    single = found if len(found) == 1 else [v for v in found if v.name == "value"]
    crs = reference_system(main, contents.variables)
    is_mapped = all(
        inside[name].dimensions == (name,) or inside[name].meaning not in ("lon", "lat") for name in names
    )
    return Sheet(
        [column for parts in columns.values() for column in parts],
        ordered=False,
        coords=[columns[name][0] for name in names],
        values=columns.get(single[0].name, ()) if single else (),
        axes={name: readers[name]() for name in axes},
        crs=crs if is_mapped or is_geographic(crs) else None,
    )


def _is_flat(frame: Mapping[str, int], inside: Mapping[str, Variable], places: Sequence[Variable]) -> bool:
    """Whether the rows lie along one dimension, which is each variable's first and is no grid's axis."""
    if len(frame) != 1:
        return False
    ((dimension, length),) = frame.items()
    is_first = all(v.dimensions[0] == dimension for v in inside.values() if spans(v))
    return length > 1 and is_first and [v.name for v in places] != [dimension]


def _is_asked(variable: Variable, names: Sequence[str]) -> bool:
    return folded(variable.name) in [folded(name.lstrip("/")) for name in names]


def _main_variable(
    variables: Mapping[str, Variable], found: Sequence[Variable], selection: Selection
) -> Variable | None:
    """The variable whose cells are the rows; None if the file holds only coordinates."""
    for name in selection.value or ():
        for variable in variables.values():
            if _is_asked(variable, [name]):
                return variable
    if len({frozenset(spans(v)) for v in found}) > 1 and not selection.value:
        raise InputError(f"name one of {listed([v.name for v in found])} with --value")
    return max(found, key=lambda v: len(v.shape), default=None)


def _frame(variable: Variable) -> dict[str, int]:
    if len(set(variable.dimensions)) < len(variable.dimensions):
        raise InputError(f"variable {variable.name!r} has one dimension twice")
    return {d: n for d, n in zip(variable.dimensions, variable.shape, strict=True) if d != REPLICATE}


def _frame_of_places(variables: Mapping[str, Variable]) -> dict[str, int]:
    placing = [v for v in variables.values() if v.dimensions == (v.name,) or v.meaning]
    return {dimension: length for v in placing for dimension, length in _frame(v).items()}


def _read(variable: Variable, sphere: bool) -> Floats:
    in_radians = variable.meaning in ("lon", "lat") and variable.words.get("units", "").startswith("rad")
    return np.degrees(variable.read()) if sphere and in_radians else variable.read()


def _columns(
    variable: Variable, read: Callable[[], Floats], frame: Mapping[str, int], team: Team
) -> list[Column]:
    """A `team` of several ranks shares the one dimension of the `frame`."""
    order = [REPLICATE, *frame]
    own = tuple(share.stop - share.start for share in map(team.share, frame.values()))

    def spread(cells: Any, replicate: int) -> Any:
        places = [order.index(d) if d in order else -1 for d in variable.dimensions]
        lengths = dict(zip(variable.dimensions, cells.shape, strict=True))
        aligned = cells.transpose(np.argsort(places)).reshape([lengths.get(d, 1) for d in order])
        return np.broadcast_to(aligned[replicate], own).ravel()

    def load(replicate: int) -> Floats:
        return np.asarray(spread(read(), replicate))

    if variable.name == REPLICATE:
        return []
    if variable.labels:
        if not spans(variable):
            return []
        labels = variable.labels(variable.rows)
        return [replace(text_column(variable.name, labels, None, team), labels=partial(spread, labels, 0))]
    names = [variable.name]
    if REPLICATE in variable.dimensions:
        count = variable.shape[variable.dimensions.index(REPLICATE)]
        check_size(math.prod(frame.values()), count, team.size)
        names = replicate_names(variable.name, count)
    return [replace(variable.column(name, partial(load, k)), team=team) for k, name in enumerate(names)]
