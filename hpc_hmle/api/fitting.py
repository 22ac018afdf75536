"""`fit`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

from hpc_hmle.api.distributed import is_distributed, needs_whole, own_readings
from hpc_hmle.api.fitted import Fit as Fit
from hpc_hmle.api.fitted import estimate_of
from hpc_hmle.api.likelihood import likelihood_of
from hpc_hmle.api.options import Options, running
from hpc_hmle.api.reading import names_of
from hpc_hmle.api.results import legend_of_values
from hpc_hmle.covariance.forms import Form
from hpc_hmle.covariance.names import kind_of
from hpc_hmle.errors import HmleWarning, InputError, Stopped
from hpc_hmle.inference.fitting.intervals import profile_interval
from hpc_hmle.inference.fitting.journal import Journal
from hpc_hmle.inference.fitting.problem import Family, Problem
from hpc_hmle.inference.fitting.uncertainty import microergodic
from hpc_hmle.inference.laplace.problem import LaplaceProblem
from hpc_hmle.inference.model.readings import Data
from hpc_hmle.io.records.checkpoint import Checkpoint
from hpc_hmle.parallel.signals import catching_signals
from hpc_hmle.solvers.settings import Settings

if TYPE_CHECKING:
    from typing_extensions import Unpack


def fit(
    points: Any,
    values: Any,
    *,
    trend: str = "constant",
    structures: int = 1,
    anisotropy: str | None = None,
    sphere: bool = False,
    transform: str | None = None,
    reml: bool = False,
    fix: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    optimizer: str | None = None,
    intervals: Sequence[str] = (),
    checkpoint: str | PathLike[str] | None = None,
    groups: int | None = None,
    family: str | None = None,
    variables: Sequence[str] = (),
    varying_by: str | None = None,
    varying: Sequence[str] = (),
    space_time: str = "metric",
    distributed: bool = False,
    **options: Unpack[Options],
) -> Fit:
    """Maximum-likelihood estimates of every parameter that is not in `fix`. No start is needed. Collective.

    points, values  as for `loglik`
    structures      how many Matérns are summed
    anisotropy      "axes" for a length along each axis, "full" to turn the axes too
    transform       "log" or "boxcox" for positive values, or "tukey" for a g-and-h field
    optimizer       "brent" or "scoring"; by default Brent's for one isotropic Matérn and scoring otherwise
    intervals       the parameters to give profile-likelihood intervals for; each costs about four fits
    checkpoint      a directory in which every evaluation is recorded, and from which the same call goes on
    groups          how many groups of ranks evaluate side by side; by default chosen from memory and size
    family          "poisson", "binomial", "negbin" or "gamma", for readings that are not Gaussian. Their
                    trials and offsets go in `Sites`
    variables       the names of two to five variables, which are the columns of `values`; NaN is no reading
    varying_by      the covariate of the `Sites` that the variance and the length follow
    varying         "variance", "length" or both, to let them change smoothly in space
    space_time      "gneiting" to let space and time interact
    distributed     whether each rank passes its own rows of the points and the values
    """
    with running(options) as run, catching_signals() if checkpoint is not None else nullcontext():
        settings = run.settings
        form = Form(names_of(variables), varying_by, names_of(varying), space_time=space_time)
        form.refuse("--intervals" if intervals else None, optimizer and f"--optimizer {optimizer}")
        models = Family(
            trend,
            structures,
            anisotropy,
            sphere,
            transform,
            reml,
            dict(fix or {}),
            dict(start or {}),
            family,
            form,
        )
        sites, table, shares = points, values, None
        if distributed := is_distributed(run, distributed, models, groups):
            reason = needs_whole(form, family is not None, groups=(groups or 1) > 1)
            sites, table, shares = own_readings(run, points, values, form, reason)
        data = Data.of(
            sites,
            table,
            trend,
            sphere,
            models.is_standardised,
            has_family=family is not None,
            form=form,
            shares=shares,
        )
        problem = Problem(data, models) if family is None else LaplaceProblem.of(data, models)
        optimizer = optimizer or ("brent" if problem.is_plain else "scoring")
        intervals = [intervals] if isinstance(intervals, str) else intervals
        run.require_same_data(data, None, models, optimizer, list(intervals), groups)
        free = problem.free_names
        if wrong := [
            name
            for name in intervals
            if name not in free or (models.is_standardised and kind_of(name) == "variance")
        ]:
            raise InputError(
                f"no interval can be given for {wrong[0]!r}; the free parameters are {', '.join(free)}"
            )
        store = Checkpoint.open(checkpoint, problem, settings)
        journal: Journal = store.journal(problem)
        estimate = estimate_of(problem, settings, optimizer, groups, journal)
        found = likelihood_of(data, estimate.model, estimate.verified, estimate.factorizations, run)
        count = len(free) - models.is_standardised + data.basis.shape[1] - estimate.held
        result = Fit(
            **vars(found),
            converged=estimate.converged,
            optimizer=optimizer,
            fixed=tuple(problem.family.fix),
            microergodic=microergodic(found.covariance),
            standard_errors=estimate.uncertainty.errors,
            correlation=estimate.uncertainty.correlation,
            intervals={},
            aic=2 * count - 2 * found.loglik,
            bic=count * math.log(problem.sample.count) - 2 * found.loglik,
            warnings=tuple(estimate.doubts),
            path=journal.path,
            _problem=problem,
            _options=options,
            _legend=legend_of_values(points, values),
            _smoothing={"stiffness": estimate.stiffness, "effective_parameters": count}
            if form.varying
            else {},
            _distributed=distributed,
        )
        try:
            result = _with_intervals(result, intervals, settings, store)
        except Stopped as stop:
            raise journal.stopped(stop) from None
        for doubt in result.warnings:
            warnings.warn(doubt, HmleWarning, stacklevel=2)
        return replace(result, seconds=run.seconds)


def _with_intervals(result: Fit, names: Sequence[str], settings: Settings, store: Checkpoint) -> Fit:
    team, doubts = settings.resources.team, dict.fromkeys(result.warnings)

    def drop(name: str, value: float) -> float:
        if name == "nugget" and value == 0 and result._problem.data.repeat and not result.model.family:
            return math.inf
        try:
            loglik, converged = result._held(name, value, settings, store)
        except InputError:
            if result.model.form.variables:  # the value is not valid with the fixed parameters
                return math.inf
            raise
        fall = team.broadcast(result.loglik - loglik)
        if not converged:
            doubts[f"a fit for the interval of {name} did not converge, so it may be too narrow"] = None
        if fall < -2 * settings.accuracy.tol:
            doubts[f"the likelihood is {-fall:.2g} higher with {name} at {value:.4g}; start from there"] = (
                None
            )
        return fall

    intervals = {}
    for name in names:
        centre, error = team.broadcast((result.parameters[name], result.standard_errors[name]))
        intervals[name] = profile_interval(name, centre, error, partial(drop, name))
    return replace(result, intervals=intervals, warnings=tuple(doubts))
