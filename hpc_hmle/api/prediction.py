"""`predict` and `simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_hmle.api import families
from hpc_hmle.api.distributed import choices_of, is_distributed, needs_whole, own_readings
from hpc_hmle.api.options import Options, Run, model_of, running
from hpc_hmle.api.results import Origin, Prediction, legend_of_values, located, own_part
from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model import transforms
from hpc_hmle.inference.model.frame import Frame
from hpc_hmle.inference.model.readings import Data, Model
from hpc_hmle.inference.model.shares import gathered_sites, own_sites
from hpc_hmle.inference.model.sites import Sites, sites_like, sites_of
from hpc_hmle.inference.model.trend import split_terms
from hpc_hmle.inference.model.variables import known_means, stacked
from hpc_hmle.inference.prediction.back_transform import back_transformed, check_predictable
from hpc_hmle.inference.prediction.blocks import Blocks, krige_blocks
from hpc_hmle.inference.prediction.exceedance import probability_above
from hpc_hmle.inference.prediction.simulation import CONDITIONAL, draw, normals
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.statistics import mean as mean_of
from hpc_hmle.solvers.interface import KrigingProblem

if TYPE_CHECKING:
    from typing_extensions import Unpack


def predict(
    points: Any,
    values: Any,
    model: Model | Covariance,
    targets: Any,
    *,
    trend: str | None = None,
    support: Any = None,
    distributed: bool = False,
    **options: Unpack[Options],
) -> Prediction:
    """Kriging from all the data, with the trend's uncertainty. Collective.

    Each mean is within 0.02 of its standard deviation, and each variance within 2%, of the exact one.

    targets      points as for `loglik`, or a grid from `make_grid`, `np.meshgrid` or xarray
    support      the side of a block around each target, or one each for east, north and any third axis. The
                 results are then of the field's mean over that block, in which the noise averages out
    distributed  whether each rank passes its own rows of the points, the values and the targets. It then
                 gets the results at its own targets
    """
    with running(options) as run:
        model, sites, table, rows, shares = model_of(model, trend), points, values, None, None
        if distributed := is_distributed(run, distributed, choices_of(model), support):
            reason = needs_whole(model.form, bool(model.family), support=support is not None)
            sites, table, rows = own_readings(run, points, values, model.form, reason)
        data = Data.under(model, sites, table, takes_family=True, shares=rows)
        if distributed:
            at, shares = own_sites(targets, run.settings.resources.team, data.sites)
        else:
            at = sites_like(targets, data.sites)
        check_predictable(model.transform, data)
        origin = partial(Origin.of, targets, legend=legend_of_values(points, values), options=options)

        def predicted(data: Data) -> Prediction:
            if shares is None or data.shares:
                return _predicted(run, model, data, at, shares, support, origin)
            whole = _predicted(run, model, data, gathered_sites(at, shares), None, support, origin)
            return own_part(whole, at, shares)

        return data.whole_if_needed(predicted, run.settings)


def _predicted(
    run: Run,
    model: Model,
    data: Data,
    at: Sites,
    shares: Rows | None,
    support: Any,
    origin_of: Callable[..., Origin],
) -> Prediction:
    """The targets `at` have `shares` if the data has."""
    if model.family and support is None:
        found, readings = families.predicted(run, model, data, at)
        above = partial(families.probability_above, readings)
        origin = origin_of(at, data.frame, above, method=run.method)
        return located(
            found, replace(origin, legend=replace(origin.legend, has_link=True), readings=readings)
        )
    if not model.family:
        at.refuse_exposure()
    model.form.refuse(None if at.noise is None else "--noise")
    every = stacked(at, model.form.variables)
    if support is None:
        mean, variance = _krige(run, data, model.covariance, _gaussian(data, model), every)
    else:
        model.covariance.require_plain("--support")
        mean, variance = _krige_blocks(run, data, model, at, support)
    noise = model.covariance.nugget_at(data.frame.places(every)) + _noise_at(every, data)
    noisy: Floats = variance + noise * (support is None)
    shape = (len(every), *data.replicate_shape)
    above = partial(probability_above, model.transform, mean.reshape(shape), noisy)
    found = back_transformed(model.transform, mean.reshape(shape), variance, noisy, shares)
    return located(found, replace(origin_of(at, data.frame, above, method=run.method), shares=shares))


def simulate(
    model: Model | Covariance,
    points: Any,
    *,
    seed: int,
    replicates: int | None = None,
    given: tuple[Any, Any] | None = None,
    trend: str | None = None,
    **options: Unpack[Options],
) -> Floats:
    """Draws of readings at `points`, noise included: (n,), or (n, replicates). Collective.

    With `given=(points, values)` they are conditional on that data. Otherwise their mean comes from the
    model's coefficients, and is zero for a plain covariance. Several variables have an axis after the first.
    """
    with running(options) as run:
        is_fitted = bool(model_of(model, None).coefficients)
        model = model_of(model, trend)
        at = sites_of(points) if given is None else sites_like(points, sites_of(given[0]))
        count, variables = 1 if replicates is None else replicates, model.form.variables
        model.form.refuse(None if at.noise is None else "--noise")
        every = stacked(at, variables)
        if not model.family:
            at.refuse_exposure()
        # The first number of the seed stands for it, however large it is.
        run.require_same(at, model.covariance, normals(1, 1, seed), np.array(normals(0, count, seed).shape))
        if given is None:
            if is_fitted and not model.coefficients and model.trend != "zero":
                raise InputError(f"the model has no coefficients for a {model.trend} trend to simulate from")
            frame = _frame_of(model, at)
            mean = known_means(model.trend, model.coefficients, every, frame)[:, None]
            draws: Floats = mean + draw(
                frame.places(every), every.noise, model.covariance, count, seed, run.settings
            )
        elif model.family:
            data, mean = families.working_data(run, model, Data.under(model, *given, takes_family=True), at)
            latent = at.changed(noise=np.zeros(len(at)))
            draws = mean[:, None] + _conditional(run, model, data, latent, count, seed)
        else:
            draws = _conditional(run, model, Data.under(model, *given), every, count, seed)
    if model.family:
        draws = families.drawn(model.family, at, draws, seed)
    if model.transform is not None:
        draws = transforms.observed(model.transform, draws)
        if count := int(np.isinf(draws).sum()):
            message = f"{count:,} of the draws lie beyond the range of the transform, and are infinite"
            warnings.warn(message, HmleWarning, stacklevel=2)
    draws = draws.reshape(len(at), len(variables), -1) if variables else draws
    return at.shaped(draws[..., 0] if replicates is None else draws)


def _frame_of(model: Model, sites: Sites) -> Frame:
    """With no data at hand, only a linear trend's coefficients tell the order of the fit's coordinates."""
    frame = Frame.of(sites, model.covariance.sphere, model.axes, model.form)
    frame.check(model.covariance)
    axes, _ = split_terms(model.trend, model.first_coefficients, frame.space)
    if frame.sphere or len(axes) != frame.space:
        return frame
    if sites.axes is None and tuple(axes) != frame.space_names and set(axes) == set(frame.space_names):
        raise InputError(
            f"the trend has its coordinates in the order {', '.join(axes)}; name the points' columns"
        )
    named = replace(frame, axes=tuple(axes), origin=np.zeros(1))
    return replace(named, origin=np.median(named.unmarked(sites), axis=0))


def _gaussian(data: Data, model: Model) -> Floats:
    return (
        data.values
        if model.transform is None
        else transforms.latent_of_rows(model.transform, data.values, data.distribution)[0]
    )


def _noise_at(targets: Sites, data: Data) -> Floats:
    """A target with no noise of its own is taken to be as noisy as the data is on average."""
    if targets.noise is not None:
        return targets.noise
    noise = data.sites.noise
    return np.full(len(targets), 0.0 if noise is None else mean_of(noise, data.distribution))


def _krige(
    run: Run, data: Data, covariance: Covariance, values: Floats, targets: Sites, shared: bool = True
) -> tuple[Floats, Floats]:
    rows = data.distribution
    with rows.agreed():
        places, basis = data.frame.places(targets), data.trend.basis(targets)
    run.require_same(None if data.shares else targets, covariance)
    problem = KrigingProblem(values, data.basis, places, basis, shared)
    return run.solving(data, covariance, lambda solver: solver.krige(problem), rows.sum(len(places)))


def _krige_blocks(run: Run, data: Data, model: Model, targets: Sites, support: Any) -> tuple[Floats, Floats]:
    if model.transform or model.family:
        raise InputError(
            "a block's mean is not Gaussian under a transform or a family; simulate given the data on a "
            "finer grid, and average the draws over each block"
        )
    blocks = Blocks.of(data, targets, support)
    run.require_same(targets, model.covariance, blocks.sides)
    return run.solving(data, model.covariance, lambda solver: krige_blocks(solver, blocks))


def _conditional(run: Run, model: Model, data: Data, at: Sites, count: int, seed: int) -> Floats:
    """A joint draw at the data and the targets, plus the kriged difference between the data and the draw."""
    if data.values.shape[1] > 1:
        raise InputError(f"the given data has {data.values.shape[1]} replicates; condition on one of them")
    size = len(data.places)
    data.trend.basis(at)
    noise = np.r_[np.zeros(size) if data.sites.noise is None else data.sites.noise, _noise_at(at, data)]
    places = np.vstack([data.places, data.frame.places(at)])
    joint = draw(places, noise, model.covariance, count, seed, run.settings, CONDITIONAL)
    change, _ = _krige(run, data, model.covariance, _gaussian(data, model) - joint[:size], at, shared=False)
    return joint[size:] + change
