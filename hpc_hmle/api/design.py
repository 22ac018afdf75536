"""`design_criteria` and `efficiency`, which need no values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_hmle.api.options import Options, model_of, running
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.frame import first_at_same_place
from hpc_hmle.inference.model.readings import Data, Model
from hpc_hmle.inference.model.sites import numbers, sites_of
from hpc_hmle.solvers.direct import design
from hpc_hmle.solvers.interface import KrigingProblem

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True)
class DesignCriteria:
    mean_variance: float  # the mean of the kriging variances at the targets
    sum_variance: float  # the kriging variance of the targets' weighted sum


@dataclass(frozen=True)
class Efficiency:
    mloe: float  # mean loss of efficiency: by what share the squared errors exceed the least possible
    mmom: float  # mean misspecification of the mean squared error: by what share the model overstates it


def design_criteria(
    points: Any,
    model: Model | Covariance,
    targets: Any,
    weights: Any = None,
    *,
    trend: str | None = None,
    **options: Unpack[Options],
) -> DesignCriteria:
    """How well readings at `points` would determine the field at `targets`. Collective.

    `weights` has one for each target; by default the sum is their mean. Under a transform, the variances
    are the latent field's.
    """
    with running(options) as run:
        model, at = model_of(model, trend), sites_of(targets)
        weights = np.full(len(at), 1 / len(at)) if weights is None else numbers("weights", weights)
        if at.checked("a weight", weights).size != len(at):
            raise InputError(f"weights must be one column, not of the shape {weights.shape}")
        weights = weights.reshape(len(at))
        data = _without_values(model, points)
        places, basis = data.frame.places(at), data.trend.basis(at)
        run.require_same(at, model.covariance, weights)
        solver = run.direct(data, model.covariance)
        _, variances = solver.krige(KrigingProblem(data.values, data.basis, places, basis))
        of_sum = design.weighted_sum_variance(solver.root(), data.basis, places, basis, weights)
    return DesignCriteria(float(variances.mean()), of_sum)


def efficiency(
    points: Any,
    true: Model | Covariance,
    other: Model | Covariance,
    targets: Any,
    *,
    trend: str | None = None,
    **options: Unpack[Options],
) -> Efficiency:
    """MLOE and MMOM of predicting the field at `targets` by `other` when `true` holds. Collective.

    Both take the true model's trend. The cost is a few solves for each target.
    """
    with running(options) as run:
        true, at = model_of(true, trend), sites_of(targets)
        other = replace(true, covariance=model_of(other, None).covariance)
        run.require_same(at, true.covariance)
        if true.covariance.sphere != other.covariance.sphere:
            raise InputError("either both models are on the sphere, or neither is")
        data = _without_values(true, points)
        _without_values(other, points)
        factors = [run.direct(data, model.covariance).root() for model in (true, other)]
        best, actual, claimed = design.error_variances(
            factors[0], factors[1], data.basis, data.frame.places(at), data.trend.basis(at)
        )
    size, noise = (
        len(data.places),
        true.covariance.nugget + (0 if data.sites.noise is None else data.sites.noise),
    )
    twins = first_at_same_place(np.vstack([data.places, data.frame.places(at)]))[size:]
    best[np.isin(twins, np.flatnonzero(np.broadcast_to(noise, size) == 0))] = 0
    if best.min() <= 1e-13 * true.covariance.variance:
        raise InputError(
            f"the target in row {at.rows[best.argmin()]} is known exactly, so it has no error to compare"
        )
    return Efficiency(float(np.mean(actual / best - 1)), float(np.mean(claimed / actual - 1)))


def _without_values(model: Model, points: Any) -> Data:
    model.covariance.require_plain("judging a design or a predictor")
    sites = sites_of(points)
    return Data.under(model, sites, np.ones(len(sites)))
