"""Gaussian predictions in the units of the readings."""

from __future__ import annotations

import warnings

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.fitting.intervals import Z95
from hpc_hmle.inference.model import boxcox, transforms
from hpc_hmle.inference.model.readings import Data
from hpc_hmle.inference.model.ties import largest_ties
from hpc_hmle.inference.model.transforms import Transform
from hpc_hmle.inference.prediction.scores import Prediction
from hpc_hmle.parallel.rows import Rows


def check_predictable(transform: Transform | None, data: Data) -> None:
    if transform is None:
        return
    if data.values.shape[1] > 1:
        raise InputError("with a transform each replicate has variances of its own; predict one at a time")
    for tie in largest_ties(data.values, data.distribution):
        if tie.is_notable:
            warnings.warn(tie.warning, HmleWarning, stacklevel=3)


def back_transformed(
    transform: Transform | None, mean: Floats, variance: Floats, noisy: Floats, rows: Rows | None = None
) -> Prediction:
    """From the Gaussian field's `mean` and `variance`, and the variance of a `noisy` reading of it.

    `mean` may have further axes for replicates. The means are the expectations of the transformed
    distribution, since the transform of the Gaussian mean would only be its median.
    """
    field, reading = (array.reshape(-1, *[1] * (mean.ndim - 1)) for array in (variance, noisy))
    lower: Floats = mean - Z95 * np.sqrt(reading)
    upper: Floats = mean + Z95 * np.sqrt(reading)
    if transform is None:
        return Prediction(mean, variance, noisy, lower, upper)
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = transforms.observed(transform, lower), transforms.observed(transform, upper)
        expected, of_reading = transforms.moments(transform, mean, reading)
        centre, of_field = transforms.moments(transform, mean, field)
        is_wild = (expected > upper + (upper - lower) / 2) | (expected < lower - (upper - lower) / 2)
    if isinstance(transform, boxcox.BoxCox):
        is_wild |= boxcox.is_capped(transform.power, mean, reading)
    rows = rows or Rows.whole(len(mean))
    tails = transforms.parameters_of(transform)
    cause = "".join(f"with {name} = {tails[name]:g}, " for name in ("h", "lambda") if name in tails)
    if count := rows.sum(np.sum(~np.isfinite(of_reading))):
        _warn(f"{cause}{count} targets have no finite variance; go by their intervals")
    elif count := rows.sum(np.sum(is_wild)):
        _warn(f"{cause}the far tail decides the expected reading at {count} targets; go by their intervals")
    return Prediction(centre, of_field.ravel(), of_reading.ravel(), lower, upper, expected)


def _warn(message: str) -> None:
    warnings.warn(message, HmleWarning, stacklevel=4)
