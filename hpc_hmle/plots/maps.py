"""Maps of data and predictions: lines in one dimension, images in two, and slabs in more."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.compass import is_geographic, map_order, unbroken
from hpc_hmle.io.maps.legend import Legend
from hpc_hmle.io.tables.dates import coarsest_unit, format_dates
from hpc_hmle.plots.output import literal
from hpc_hmle.plots.raster import MOST_CELLS, Axis, Raster, cell_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANEL_INCHES = 4.2
MOST_STRETCH = 6.0  # beyond it the axes are taken to be of different units
SLABS = 4
COLOURS = {"value": "viridis", "spread": "magma", "probability": "cividis", "length": "plasma"}
DATED = " (dates)"  # ends the name of a column that counts Gregorian days since 1970, as matplotlib does
MOST_MARKERS = 5000
CLIPPED = 0.002  # the share at each end that a colour scale leaves out, so that outliers do not flatten it


@dataclass(frozen=True)
class Layer:
    """One quantity at some points."""

    title: str
    label: str  # of the values
    names: tuple[str, ...]  # of the points' columns, with any time last
    points: Floats
    values: Floats
    kind: str = "value"  # a key of COLOURS; layers of one kind and one quantity share a colour scale
    interval: tuple[Floats, Floats] | None = None
    least_span: tuple[float, float] = (math.inf, -math.inf)  # that its colour scale covers
    stands_alone: bool = False  # whether it has a colour scale of its own in any case

    def shares_colours(self, other: Layer) -> bool:
        """A quantity with no name may be any other."""
        labels = {self.label, other.label} - {Legend().label}
        may_share = self is other or not (self.stands_alone or other.stands_alone)
        return may_share and self.kind == other.kind and len(labels) <= 1


def draw_maps(figure: Figure, layers: Sequence[Layer]) -> None:
    if len({len(layer.names) for layer in layers}) != 1:
        found = " and ".join(dict.fromkeys(", ".join(layer.names) for layer in layers))
        raise InputError(
            f"the layers have different coordinates, {found}; draw them one at a time"
            if layers
            else "there is no layer to draw"
        )
    if len(layers[0].names) == 1:
        figure.set_size_inches(9, 2.8 * len(layers))
        for layer, (axes,) in zip(
            layers, figure.subplots(len(layers), sharex=True, squeeze=False), strict=True
        ):
            _draw_line(axes, layer)
        return
    layers = eastwards(layers)
    everywhere = np.vstack([layer.points for layer in layers])
    shape, slabs = _shape(everywhere, layers[0].names), _slabs(everywhere, layers[0].names)
    width, height = PANEL_INCHES * min(1.4, shape**-0.5), PANEL_INCHES * min(1.4, shape**0.5)
    is_stacked = len(slabs) > 1 or shape < 0.6
    rows, columns = (len(layers), len(slabs)) if is_stacked else (1, len(layers))
    if (rows, columns) == (1, 4):
        rows = columns = 2
    figure.set_size_inches(columns * (width + 1.2), rows * (min(height, width * shape) + 0.9))
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).reshape(len(layers), -1)
    extents = []
    for layer, row in zip(layers, panels, strict=True):
        raster = Raster.of(layer.points[:, :2], shape)
        extents.append(raster.extent)
        alike = [other.values for other in layers if layer.shares_colours(other)]
        low, high, beyond = (
            (0, 1, "neither")
            if layer.kind == "probability"
            else _colour_range(np.concatenate(alike), layer.least_span)
        )
        for (caption, start, stop), axes in zip(slabs, row, strict=True):
            kept = _within(layer, start, stop)
            image = axes.imshow(
                raster.image(layer.points[kept], layer.values[kept]),
                cmap=COLOURS[layer.kind],
                vmin=low,
                vmax=high,
                extent=raster.extent,
                origin="lower",
                aspect="auto",
                interpolation="nearest",
            )
            _label(axes, layer.title + caption, *layer.names[:2])
            axes.set_box_aspect(shape)
            axes.locator_params(nbins=5)
            axes.label_outer()
        figure.colorbar(
            image, ax=list(row), label=literal(layer.label), extend=beyond, aspect=12 + 10 * min(shape, 1)
        )
    left, _, bottom, _ = np.min(extents, axis=0)
    _, right, _, top = np.max(extents, axis=0)
    panels[0, 0].set(xlim=(left, right), ylim=(bottom, top))


def _draw_line(axes: Axes, layer: Layer) -> None:
    order = np.argsort(layer.points[:, 0])
    along, values = layer.points[order, 0], layer.values[order]
    band = layer.interval and (layer.interval[0][order], layer.interval[1][order])
    meaning, is_curve = "95% of new readings", layer.kind != "value" or band is not None
    if len(along) > MOST_MARKERS:
        cells = Axis.over(along, 2 * MOST_CELLS).cell(along)
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        lower, upper = band or (values, values)
        meaning = meaning if band else "range within a bin"
        band = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
        along, values = (
            cell_means(cells, column, cells[-1] + 1)[cells[starts]] for column in (along, values)
        )
    axes.plot(along, values, "-" if is_curve and len(along) > 1 else ".", markersize=3, linewidth=1)
    if band is not None:
        if is_curve:
            axes.fill_between(along, *band, alpha=0.25, linewidth=0, label=meaning)
        else:
            axes.vlines(along, *band, alpha=0.25, linewidth=0.7, label=meaning)
        axes.legend(loc="upper right")
    _label(axes, layer.title, layer.names[0], layer.label)
    mark_dates(axes, layer.names[0])
    axes.label_outer()


def mark_dates(axes: Axes, name: str) -> None:
    """Dates along the axis across the page, if the column of this `name` holds them."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if name.endswith(DATED):
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        axes.set_xlabel(literal(name.removesuffix(DATED)))


def _label(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set(title=literal(title), xlabel=literal(across), ylabel=literal(up))


def eastwards(layers: Sequence[Layer]) -> list[Layer]:
    """East across the page and north up it, with longitudes that do not cut the region in two."""
    turned = []
    for layer in layers:
        order = map_order(layer.names)
        turned.append(
            replace(layer, names=tuple(layer.names[k] for k in order), points=layer.points[:, order])
        )
    east = np.concatenate([layer.points[:, 0] for layer in turned])
    if not all(is_geographic(layer.names) for layer in turned) or np.abs(east).max() > 360:
        return turned
    parts = np.split(unbroken(east), np.cumsum([len(layer.points) for layer in turned])[:-1])
    return [
        replace(layer, points=np.c_[part, layer.points[:, 1:]])
        for layer, part in zip(turned, parts, strict=True)
    ]


def _shape(points: Floats, names: Sequence[str]) -> float:
    """A panel's height over its width: true to scale where that can be read."""
    width, height = np.ptp(points[:, :2], axis=0)
    if is_geographic(names):
        width *= abs(math.cos(math.radians((points[:, 1].min() + points[:, 1].max()) / 2)))
    return float(height / width) if width / MOST_STRETCH < height < width * MOST_STRETCH else 0.75


def _slabs(points: Floats, names: Sequence[str]) -> list[tuple[str, float, float]]:
    """A caption, and the first and last value of the third coordinate, for slabs of as many levels each."""
    if len(names) == 2:
        return [("", -math.inf, math.inf)]
    levels = np.unique(points[:, 2])
    rest = f", every {names[3].removesuffix(DATED)}" if len(names) > 3 else ""
    # Enough digits to tell the ends of a slab apart, whatever the coordinate's offset.
    digits = (
        3 + max(0, math.ceil(math.log10(np.abs(levels).max() / np.ptp(levels)))) if len(levels) > 1 else 6
    )
    slabs = []
    for part in np.array_split(levels, min(SLABS, len(levels))):
        ends = " to ".join(
            np.format_float_positional(end, digits, fractional=False, trim="-")
            for end in np.unique(part[[0, -1]])
        )
        if names[2].endswith(DATED):
            unit = "D" if coarsest_unit(levels) == "D" else "s"
            ends = " to ".join(format_dates(np.unique(part[[0, -1]]), unit))
        slabs.append((f"\n{names[2].removesuffix(DATED)} {ends}{rest}", float(part[0]), float(part[-1])))
    return slabs


def _within(layer: Layer, start: float, stop: float) -> NDArray[np.bool_]:
    last = layer.points[:, min(2, len(layer.names) - 1)]
    return (start <= last) & (last <= stop)


def _colour_range(values: Floats, least_span: tuple[float, float]) -> tuple[float, float, Any]:
    """The ends of the scale, and which of them some values pass."""
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return 0.0, 1.0, "neither"
    low, high = np.quantile(values, [CLIPPED, 1 - CLIPPED], method="nearest")
    if low == high:
        low, high = values.min(), values.max()
    low, high = min(low, least_span[0]), max(high, least_span[1])
    passed = int(values.min() < low) + 2 * int(values.max() > high)
    return float(low), float(high), ("neither", "min", "max", "both")[passed]
