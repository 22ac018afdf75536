"""The data's own sizes. Every function is collective.

A checkpoint's coordinates are measured against these, so they are the same however the data is distributed.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from hpc_hmle.arrays import Floats
from hpc_hmle.inference.fitting.space import Scales
from hpc_hmle.inference.model.frame import first_among_all
from hpc_hmle.inference.model.readings import Data
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.statistics import extremes, quantiles

SPACING_SAMPLE = 2000  # points whose nearest neighbours give the spacing


def aspect_of(data: Data) -> tuple[float, ...]:
    """Each axis's extent over their geometric mean."""
    extents = np.ptp(extremes(data.places[:, : data.frame.space], data.distribution), axis=0)
    logs = np.log(np.where(extents > 0, extents, extents.max() or 1.0))
    return tuple(np.exp(logs - logs.mean()).tolist())


def scales_of(data: Data, aspect: tuple[float, ...], variance: float) -> Scales:
    space, rows, noise = data.frame.space, data.distribution, data.sites.noise
    distances = _spacing(data.places[:, :space] / (aspect or 1.0), rows)
    times = _spacing(data.places[:, space : space + 1], rows) if data.frame.last_length else (1.0, 1.0)
    median = 0.0 if noise is None else quantiles(noise, rows, np.array([0.5])).item()
    return Scales(*distances, *times, variance, median, data.frame.dimension, aspect)


def _spacing(places: Floats, rows: Rows) -> tuple[float, float]:
    """The typical distance to the nearest other place, and the diameter."""
    numbers = np.arange(rows.own.start, rows.own.stop)
    distinct = places[first_among_all(places, numbers, rows) == numbers]
    rows = rows.resized(len(distinct))
    if rows.total == 1:
        return 1.0, 1.0
    chosen = np.arange(0, rows.total, rows.total // SPACING_SAMPLE + 1)
    finder = KDTree(distinct, balanced_tree=False, compact_nodes=False)
    distances, _ = finder.query(rows.picked(distinct, chosen), 2)
    is_own = (rows.own.start <= chosen) & (chosen < rows.own.stop)
    nearest = rows.minimum(np.where(is_own, distances[:, 1], distances[:, 0]))
    return float(np.median(nearest)), float(np.linalg.norm(np.ptp(extremes(distinct, rows), axis=0)))
