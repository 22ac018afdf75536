"""The factor's blocks, with their ranks and the processes that own them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Blocks = NDArray[np.void]  # as `Factor.blocks` gives them
PIXELS = 700
DETAIL = 1500  # points in the magnified corner
OUTLINED, NUMBERED = 1 / 50, 1 / 28  # the least shares of a panel's width
DENSE = "#d1495b"


def block_image(blocks: Blocks, field: str, start: int, stop: int, pixels: int = PIXELS) -> Floats:
    """`field` of the block at each pixel's centre, for rows and columns from `start` to `stop`, else NaN."""
    centres = start + (np.arange(pixels) + 0.5) * (stop - start) / pixels
    top, bottom = np.searchsorted(centres, [blocks["row"], blocks["row"] + blocks["rows"]])
    left, right = np.searchsorted(centres, [blocks["column"], blocks["column"] + blocks["columns"]])
    image, shown = np.full((pixels, pixels), np.nan), blocks[field]
    for k in np.flatnonzero((top < bottom) & (left < right)):
        image[top[k] : bottom[k], left[k] : right[k]] = shown[k]
    image[np.triu_indices(pixels, 1)] = np.nan
    return image


def draw_blocks(figure: Figure, blocks: Blocks, processes: int) -> None:
    from matplotlib import colormaps
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    size = int((blocks["row"] + blocks["rows"]).max())
    figure.set_size_inches(11.5, 10)
    kilobytes = blocks["bytes"].sum() / size / 1e3
    figure.suptitle(f"The factor of {size:,} points: {len(blocks):,} blocks, {kilobytes:.2f} kB a point")
    (whole, corner), (owners, shares) = figure.subplots(2, 2)
    colours = colormaps["YlGnBu"].with_extremes(under=DENSE)
    style = {"cmap": colours, "vmin": 0, "vmax": max(1, blocks["rank"].max())}
    start = size - min(DETAIL, max(1, size // 2))
    for axes, first, title in ((whole, 0, "Ranks"), (corner, start, f"The last {size - start:,} points")):
        image = _show(axes, blocks, "rank", first, size, title, style)
        _annotate(axes, blocks, first, size, style["vmax"])
        axes.legend(handles=[Patch(color=DENSE, label="dense")], loc="upper right")
    figure.colorbar(image, ax=corner, label="rank of the block", ticks=MaxNLocator(integer=True))

    palette = colormaps["tab10" if processes <= 10 else "turbo"]
    tints = palette(np.arange(processes) if processes <= 10 else np.linspace(0, 1, processes))
    style = {"cmap": palette, "vmin": 0, "vmax": max(9, processes - 1)}
    _show(owners, blocks, "owner", 0, size, "Owners, in the colours of the bars", style)
    shares.bar(range(processes), np.bincount(blocks["owner"], blocks["bytes"], processes) / 1e6, color=tints)
    shares.set(title="Memory", xlabel="owner (MPI process)", ylabel="MB of the factor", box_aspect=1)
    shares.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _show(axes: Axes, blocks: Blocks, field: str, start: int, stop: int, title: str, style: Any) -> Any:
    image = block_image(blocks, field, start, stop)
    axes.set(title=title, xlabel="column", ylabel="row")
    axes.locator_params(nbins=5, integer=True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.0f}")
    return axes.imshow(image, extent=(start, stop, stop, start), interpolation="nearest", **style)


def _annotate(axes: Axes, blocks: Blocks, start: int, stop: int, highest: int) -> None:
    """Outline the blocks that are large enough to see, and write the ranks that there is room for."""
    from matplotlib.collections import PolyCollection

    top, left = np.maximum(blocks["row"], start), np.maximum(blocks["column"], start)
    bottom, right = blocks["row"] + blocks["rows"], blocks["column"] + blocks["columns"]
    share = np.minimum(bottom - top, right - left) / (stop - start)
    # A block on the diagonal is a triangle.
    shoulder = np.where(blocks["row"] == blocks["column"], left, right)
    corners = np.stack([[left, top], [left, bottom], [right, bottom], [shoulder, top]]).transpose(2, 0, 1)
    outlines = PolyCollection(
        list(corners[share >= OUTLINED]), facecolors="none", edgecolors="0.3", linewidths=0.3
    )
    axes.add_collection(outlines, autolim=False)
    for k in np.flatnonzero((share >= NUMBERED) & (blocks["rank"] >= 0)):
        rank, middle = blocks["rank"][k], ((left[k] + right[k]) / 2, (top[k] + bottom[k]) / 2)
        colour = "white" if rank > highest / 2 else "black"
        axes.text(*middle, str(rank), ha="center", va="center", fontsize=6, color=colour)
