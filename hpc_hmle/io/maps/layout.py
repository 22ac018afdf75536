"""The grid that a map is asked on: by counts, by bounds and the size of a cell, or like a raster."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model.compass import map_order, stated_by, unbroken
from hpc_hmle.io.maps.cells import WHOLE_WITHIN, CellGrid, Spacing
from hpc_hmle.io.maps.crs import same_crs
from hpc_hmle.io.maps.masks import Polygons, outline
from hpc_hmle.io.maps.sampling import Raster, raster_of
from hpc_hmle.io.tables.grid import grid_table
from hpc_hmle.io.tables.limits import check_size
from hpc_hmle.io.tables.table import Table, axis_names, listed
from hpc_hmle.parallel.team import Team

MASK_SLACK = 0.1  # of a cell: a mask that reaches no further into a row of cells holds none of their centres


@dataclass(frozen=True)
class Layout:
    """One of `counts`, `cell` and `like`. Either of the first two may have `bounds`."""

    counts: Sequence[int] | None = None  # in the order of the data's coordinates
    cell: Sequence[float] | None = None  # one size, or east, north and any third
    bounds: Sequence[float] | None = None  # all the lower edges in that order, then the upper ones
    like: Any = None

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.counts, self.cell, self.like)) != 1:
            raise InputError(
                "a grid needs one of these: the size of a cell, its counts, or a raster to be like"
            )
        if self.bounds is not None and self.like is not None:
            raise InputError("a grid that is like a raster has that raster's bounds, so give no others")
        if self.cell is not None and not all(0 < size < math.inf for size in self.cell):
            raise InputError(f"the size of a cell must be positive, not {_joined(self.cell)}")

    def names(self, sphere: bool) -> tuple[str, ...]:
        """For its coordinates, where no data has named them."""
        count = len(self.counts or ()) or len(self.bounds or ()) // 2 or max(2, len(self.cell or ()))
        return ("lon", "lat", "depth")[:count] if sphere else axis_names(count)


def lay_out(
    layout: Layout,
    data: Table,
    sphere: bool,
    mask: Polygons | Raster | None,
    team: Team,
    distributed: bool = False,
) -> Table:
    """Every node of the grid, or if `distributed` this rank's share of them. Collective.

    It has the coordinates of the `data`, which is whole and may have no rows.
    """
    sharing = team if distributed else Team()
    names, order = data.coord_names, map_order(data.coord_names, data.meanings)
    if layout.like is not None:
        return _like(raster_of(layout.like, None, team), data, sharing)
    if layout.counts is not None and len(layout.counts) != len(names):
        raise InputError(f"--grid needs a count for each of the {len(names)} coordinates, {listed(names)}")
    spacings: Sequence[Spacing | None]
    if layout.counts is not None and layout.bounds is None:
        check_size(math.prod(layout.counts), len(names), sharing.size)
        check_size(max(layout.counts), 1)
        axes, spacings = _from_end_to_end(layout.counts, data, sphere), [None] * len(names)
    else:
        found = _spacings(layout, data, sphere, mask)
        spacings = [found[order.index(j)] for j in range(len(names))]
        check_size(math.prod(spacing.count for spacing in found), len(names), sharing.size)
        axes = [spacing.centres for spacing in spacings if spacing]
    table = _table(CellGrid(tuple(axes), names, tuple(spacings)), sharing)
    return replace(table, crs=data.crs, coord_units=data.coord_units, meanings=data.meanings)


def _table(grid: CellGrid, sharing: Team) -> Table:
    return replace(grid_table(grid.axes, grid.names, sharing), grid=grid)


def _like(raster: Raster, data: Table, sharing: Team) -> Table:
    """In another reference system than the data's, the grid keeps the raster's names too."""
    if len(data.coord_names) != 2:
        raise InputError(
            f"a raster has 2 coordinates, but the data has {listed(data.coord_names)}; "
            "give a third its value with --slice"
        )
    grid, turn = (
        raster.grid,
        slice(None, None, 1 if map_order(data.coord_names, data.meanings) == [0, 1] else -1),
    )
    is_same = same_crs(raster.crs, data.crs)
    names, meanings = (
        (data.coord_names, data.meanings)
        if is_same
        else (grid.names[turn], stated_by(grid.names, grid.names[1]))
    )
    return replace(
        _table(CellGrid(grid.axes[turn], names, grid.spacings[turn]), sharing),
        crs=raster.crs or data.crs,
        meanings=meanings,
    )


def _from_end_to_end(counts: Sequence[int], data: Table, sphere: bool) -> list[Floats]:
    """The outermost nodes lie on the ends of the data's range, or of the unit square."""
    if not len(data.points):
        return [np.linspace(0.0, 1.0, count) for count in counts]
    columns, east = list(data.points.T), map_order(data.coord_names, data.meanings)[0]
    if sphere:
        columns[east] = unbroken(columns[east])
    for name, along, count in zip(data.coord_names, columns, counts, strict=True):
        if count > 1 and not np.ptp(along):
            raise InputError(f"{name} is the same at every point, so its count in --grid must be 1")
    return [np.linspace(along.min(), along.max(), n) for along, n in zip(columns, counts, strict=True)]


def _spacings(layout: Layout, data: Table, sphere: bool, mask: Polygons | Raster | None) -> list[Spacing]:
    """East, north and any third."""
    order = map_order(data.coord_names, data.meanings)
    names = [data.coord_names[j] for j in order]
    if layout.cell is None:
        assert layout.counts is not None and layout.bounds is not None
        ends, counts = _ends(layout.bounds, names, sphere), [layout.counts[j] for j in order]
        return [Spacing(low, (high - low) / n, n) for (low, high), n in zip(ends, counts, strict=True)]
    if len(layout.cell) not in (1, len(names)):
        raise InputError(f"a cell needs one size, or one for each of {listed(names)}")
    sizes = np.broadcast_to(layout.cell, len(names)).tolist()
    if layout.bounds is None:
        region, slack = _region(data, sphere, mask), 0.0 if mask is None else MASK_SLACK
        return [_covering(along, size, slack) for along, size in zip(region, sizes, strict=True)]
    spacings = []
    for name, (low, high), size in zip(names, _ends(layout.bounds, names, sphere), sizes, strict=True):
        spacings.append(Spacing.between(low, high, size))
        if (end := spacings[-1].end) - high > WHOLE_WITHIN * size:
            message = f"the bounds hold no whole number of cells, so {name} goes on to {end:.10g}"
            warnings.warn(message, HmleWarning, stacklevel=2)
    return spacings


def _ends(bounds: Sequence[float], names: Sequence[str], sphere: bool) -> list[tuple[float, float]]:
    """On the sphere, an eastern edge that is less than the western one lies across the date line."""
    if len(bounds) != 2 * len(names):
        raise InputError(
            f"the bounds need {2 * len(names)} numbers: the lower edges of {listed(names)}, and then "
            "the upper ones" + "; or give one of them a single value with --slice" * (len(names) > 2)
        )
    ends = list(zip(bounds[: len(names)], bounds[len(names) :], strict=True))
    if sphere and ends[0][1] < ends[0][0]:
        ends[0] = (ends[0][0], ends[0][1] + 360)
    for name, (low, high) in zip(names, ends, strict=True):
        if not -math.inf < low < high < math.inf:
            raise InputError(
                f"the bounds give {name} from {low:.10g} to {high:.10g}; their order is the lower edges of "
                f"{listed(names)}, and then the upper ones"
            )
    return ends


def _region(data: Table, sphere: bool, mask: Polygons | Raster | None) -> list[Floats]:
    """The coordinates that a grid with no bounds must cover: the mask's, or else the data's."""
    columns = [data.points[:, j] for j in map_order(data.coord_names, data.meanings)]
    if mask is not None and len(columns) > 1:
        corners = outline(mask, data.crs)
        columns[:2] = corners[np.isfinite(corners).all(axis=1)].T
    if not all(len(along) for along in columns):
        raise InputError("nothing tells where the cells should lie; give their bounds")
    return [unbroken(columns[0]), *columns[1:]] if sphere else columns


def _covering(along: Floats, size: float, slack: float) -> Spacing:
    """Its edges are multiples of the size, so that the maps of different surveys line up."""
    low = float(np.floor(along.min() / size + slack + WHOLE_WITHIN)) * size
    return Spacing.between(low, float(along.max()) - slack * size, size)


def _joined(numbers: Sequence[float]) -> str:
    return ",".join(f"{number:g}" for number in numbers)
