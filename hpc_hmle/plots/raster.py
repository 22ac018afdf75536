"""Values at points as an image, whose size does not grow with the points."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from hpc_hmle.arrays import Floats, Indices

MOST_CELLS = 600  # along an axis
LEAST_FILLED = 0.3  # of a lattice's nodes, for it to count as a grid with gaps
OFF_NODE = 0.05  # of a step: files round their coordinates
DOT_RADII = (1.5, 7.0)  # in cells


@dataclass(frozen=True)
class Axis:
    """`count` equal cells from `low` to `high`."""

    low: float
    high: float
    count: int

    @classmethod
    def over(cls, along: Floats, count: int) -> Axis:
        low, high = float(along.min()), float(along.max())
        margin = 0.015 * (high - low) or 0.5
        return cls(low - margin, high + margin, count)

    def position(self, along: Floats) -> Floats:
        return (along - self.low) * (self.count / (self.high - self.low))

    def cell(self, along: Floats) -> Indices:
        return self.position(along).astype(np.int64).clip(0, self.count - 1)


@dataclass(frozen=True)
class Raster:
    x: Axis
    y: Axis
    radius: float  # of a point's dot, in cells; 0 on a grid, whose gaps stay gaps

    @classmethod
    def of(cls, points: Floats, shape: float) -> Raster:
        """For `points` (n, 2), in a picture whose height is `shape` times its width."""
        x, y = (_lattice(along) for along in points.T)
        if x and y and LEAST_FILLED * x.count * y.count <= len(points):
            return cls(_coarsened(x), _coarsened(y), 0.0)
        x = Axis.over(points[:, 0], round(MOST_CELLS * min(1, 1 / shape)))
        y = Axis.over(points[:, 1], round(MOST_CELLS * min(1, shape)))
        filled = np.unique(x.cell(points[:, 0]) * y.count + y.cell(points[:, 1]))
        cells = np.column_stack(np.divmod(filled, y.count))
        gaps, _ = KDTree(cells).query(cells[:: len(cells) // 2000 + 1], 2)
        return cls(x, y, float(np.clip(1.5 * np.median(gaps[:, 1]), *DOT_RADII)))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return self.x.low, self.x.high, self.y.low, self.y.high

    def image(self, points: Floats, values: Floats) -> Floats:
        """(y, x): each cell's mean, else that of the nearest cell within the radius, else NaN."""
        cells = self.y.cell(points[:, 1]) * self.x.count + self.x.cell(points[:, 0])
        image = cell_means(cells, values, self.y.count * self.x.count).reshape(self.y.count, self.x.count)
        if self.radius == 0 or len(points) == 0:
            return image
        distance, nearest = distance_transform_edt(np.isnan(image), return_indices=True)
        return np.where(distance <= self.radius, image[tuple(nearest)], np.nan)


def cell_means(cells: Indices, values: Floats, count: int) -> Floats:
    """NaN where a cell is empty."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.bincount(cells, values, count) / np.bincount(cells, minlength=count))


def _lattice(along: Floats) -> Axis | None:
    """A cell around each node, if the coordinates are whole steps apart."""
    nodes = np.unique(along)
    if len(nodes) == 1:
        return Axis.over(nodes, 1)
    gaps = np.diff(nodes)
    steps = np.r_[0, np.cumsum(np.rint(gaps / np.median(gaps)))]
    step = (nodes[-1] - nodes[0]) / steps[-1]
    if np.abs(nodes - nodes[0] - steps * step).max() > OFF_NODE * step:
        return None
    return Axis(nodes[0] - step / 2, nodes[-1] + step / 2, int(steps[-1]) + 1)


def _coarsened(axis: Axis) -> Axis:
    """A whole number of nodes to a cell, since any other number draws stripes."""
    nodes = math.ceil(axis.count / MOST_CELLS)
    count = math.ceil(axis.count / nodes)
    return Axis(axis.low, axis.low + (axis.high - axis.low) * count * nodes / axis.count, count)
