"""The transforms that take values to a Gaussian field, under one set of functions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model import boxcox, tukey
from hpc_hmle.inference.model.boxcox import BoxCox, Log
from hpc_hmle.inference.model.tukey import Tukey
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.statistics import extremes

Transform = Tukey | BoxCox | Log
KINDS: dict[str, type[Transform]] = {"tukey": Tukey, "log": Log, "boxcox": BoxCox}
PARAMETERS = {"tukey": tukey.TRANSFORM_NAMES, "log": (), "boxcox": ("lambda",)}


def name_of(transform: Transform | None) -> str | None:
    return next((name for name, kind in KINDS.items() if isinstance(transform, kind)), None)


def parameters_of(transform: Transform | None) -> dict[str, float]:
    name = name_of(transform)
    return dict(zip(PARAMETERS[name], vars(transform).values(), strict=True)) if name else {}


def transform_from(name: str, parameters: Mapping[str, float]) -> Transform:
    if missing := [key for key in PARAMETERS[name] if key not in parameters]:
        raise InputError(f"the {KINDS[name].__name__} transform needs a value for {', '.join(missing)}")
    return KINDS[name](*(float(parameters[key]) for key in PARAMETERS[name]))


def is_standardised(name: str | None) -> bool:
    """Whether the transform has the field's mean and variance, so that the latent field has neither."""
    return name == "tukey"


def check_values(name: str | None, values: Floats, numbers: Indices, rows: Rows) -> None:
    """`values` has a column for each replicate, and messages name its rows by `numbers`. Collective."""
    if name in ("log", "boxcox") and (count := rows.sum(int(np.sum(values <= 0)))):
        with rows.agreed():
            for first in np.flatnonzero((values <= 0).any(axis=1))[:1]:
                raise InputError(
                    f"the {name} transform needs positive values, but {count:,} of them are not, "
                    f"such as {values[first].min():g} in row {numbers[first]}; add a constant to them all, "
                    "or use the tukey transform"
                )


def latent(transform: Transform, values: Floats) -> tuple[Floats, Floats]:
    """The Gaussian y of each value, and the logarithm of dy / dvalue."""
    if isinstance(transform, Tukey):
        return tukey.latent(transform, values)
    return boxcox.latent(transform.power, values)


def latent_of_rows(transform: Transform, own: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """`latent` of this rank's values, which fails on all ranks if it would for all the values. Collective."""
    if not rows.is_distributed:
        return latent(transform, own)
    # Whether digits are lost depends on the range of all the values.
    ends = extremes(own.ravel(), rows)
    with rows.team.agreed():
        y, log_derivatives = latent(transform, np.r_[ends, own.ravel()])
    return y[len(ends) :].reshape(own.shape), log_derivatives[len(ends) :].reshape(own.shape)


def observed(transform: Transform, y: Floats) -> Floats:
    """The inverse of `latent`."""
    if isinstance(transform, Tukey):
        return tukey.observed(transform, y)
    return boxcox.observed(transform.power, y)


def moments(transform: Transform, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of the value, for a normal y."""
    if isinstance(transform, Tukey):
        return tukey.moments(transform, mean, variance)
    return boxcox.moments(transform.power, mean, variance)
