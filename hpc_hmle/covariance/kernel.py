"""Covariances between points, as the compiled kernels take them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.matern import correlation, matern_table
from hpc_hmle.covariance.parameters import Covariance, Structure

EARTH_RADIUS_KM = 6371.0
Terms = Sequence[tuple[float, Structure]]  # the sum of weight times correlation


def terms_of(covariance: Covariance) -> Terms:
    return [(structure.variance, structure) for structure in covariance.structures]


def difference(upper: Covariance, lower: Covariance, step: float) -> Terms:
    """(upper - lower) / step, the nugget apart, without the structures that they share."""
    weights: dict[Structure, float] = {}
    for sign, covariance in ((1, upper), (-1, lower)):
        for structure in covariance.structures:
            shape = replace(structure, variance=1.0)
            weights[shape] = weights.get(shape, 0.0) + sign * structure.variance
    return [(weight / step, shape) for shape, weight in weights.items() if weight != 0]


def kernel_of(
    terms: Terms, rows: Floats, cols: Floats | None = None, noise: Floats | None = None
) -> _core.Kernel:
    """Between `rows` and `cols`, or among `rows` with `noise` on the diagonal."""
    return _core.Kernel(
        structures_of(terms, rows, cols), None if noise is None else np.ascontiguousarray(noise)
    )


def structures_of(
    terms: Terms, rows: Floats, cols: Floats | None
) -> list[tuple[Floats, float, Floats, Floats]]:
    structures = []
    for weight, structure in terms:
        scaling = structure.scaling(rows.shape[1])
        left = mapped(rows, scaling)
        structures.append(
            (matern_table(structure.nu), weight, left, left if cols is None else mapped(cols, scaling))
        )
    return structures


def semivariance(covariance: Covariance, a: Floats, b: Floats) -> Floats:
    """C(0) - C(a - b) of the field, row by row, from the very coordinates that a kernel would take."""
    total = np.zeros(len(a))
    for structure in covariance.structures:
        scaling = structure.scaling(a.shape[1])
        distances = np.linalg.norm(mapped(a, scaling) - mapped(b, scaling), axis=1)
        total += structure.variance * (1 - correlation(structure.nu, distances))
    return total


def mapped(points: Floats, matrix: Floats) -> Floats:
    """points @ matrix in Fortran order. Unlike a BLAS, it rounds a point alike wherever it stands."""
    result = np.zeros(points.shape, order="F")
    for i, j in zip(*np.nonzero(matrix), strict=True):
        result[:, j] += points[:, i] * matrix[i, j]
    return result


def on_sphere(degrees: Floats) -> Floats:
    """Longitude and latitude as km from the Earth's centre. Two names of one place give the same bits."""
    longitude, latitude = np.radians(degrees[:, 0] % 360), np.radians(degrees[:, 1])
    ring = np.where(np.abs(degrees[:, 1]) == 90, 0.0, np.cos(latitude))
    unit = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return EARTH_RADIUS_KM * unit + 0.0
