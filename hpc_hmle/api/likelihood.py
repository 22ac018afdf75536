"""`loglik`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from hpc_hmle.api import families
from hpc_hmle.api.distributed import choices_of, is_distributed, needs_whole, own_readings
from hpc_hmle.api.options import Options, Run, model_of, running
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.covariance.ranges import practical_ranges
from hpc_hmle.errors import AccuracyError
from hpc_hmle.inference.likelihood.residuals import Sample
from hpc_hmle.inference.likelihood.verified import Verified
from hpc_hmle.inference.model.readings import Data, Model
from hpc_hmle.io.records.trace import check_trace, write_trace
from hpc_hmle.solvers.direct.solver import DirectSolver
from hpc_hmle.solvers.interface import Solver

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True)
class Likelihood:
    """The exact log-likelihood lies within `loglik_error` of `loglik`."""

    n: int
    replicates: int
    loglik: float
    loglik_error: float
    logdet: float  # of one replicate's covariance
    quadratic_form: float  # summed over the replicates
    model: Model  # with the trend's estimated coefficients
    coefficient_errors: dict[str, float]
    factor_bytes: int
    factorizations: int
    seconds: float
    ranks: int
    threads: int
    method: str = field(default="direct", kw_only=True)  # the solver that did the work

    @property
    def covariance(self) -> Covariance:
        return self.model.covariance

    @property
    def parameters(self) -> dict[str, float]:
        return self.model.parameters

    @property
    def coefficients(self) -> dict[str, float]:
        return dict(self.model.coefficients)

    @property
    def practical_range(self) -> dict[str, float]:
        """For each length, the distance at which its structure's correlation falls to 0.05."""
        return practical_ranges(self.parameters)

    def __repr__(self) -> str:
        parameters = ", ".join(f"{name}={value:.4g}" for name, value in self.parameters.items())
        return f"<{type(self).__name__} of {self.n:,} points: loglik={self.loglik:.2f}, {parameters}>"


def loglik(
    points: Any,
    values: Any,
    model: Model | Covariance,
    *,
    trend: str | None = None,
    trace: str | PathLike[str] | None = None,
    distributed: bool = False,
    **options: Unpack[Options],
) -> Likelihood:
    """The log-likelihood of `values`, (n,) or (n, replicates), within `tol`. Collective.

    `points` is an (n, d) array or `Sites`. `trend` is "zero", "constant" or "linear"; by default it is the
    model's, and constant for a plain covariance. `trace` names a file for the factorisation's timeline.
    For a model with a `family` it is Laplace's approximation, at its maximum over the trend's coefficients.
    With `distributed`, each rank passes its own rows of the points and the values, and may have none.
    """
    with running(options) as run:
        model = model_of(model, trend)
        check_trace(trace, run.settings.resources.team)
        shares = None
        if is_distributed(run, distributed, choices_of(model), trace is None):
            reason = needs_whole(model.form, bool(model.family), trace=trace)
            points, values, shares = own_readings(run, points, values, model.form, reason)
        data = Data.under(model, points, values, takes_family=trace is None, shares=shares)
        if model.family:
            return likelihood_of(data, model, *families.likelihood(run, model, data), run)
        return data.whole_if_needed(lambda data: _gaussian_likelihood(run, model, data, trace), run.settings)


def _gaussian_likelihood(run: Run, model: Model, data: Data, trace: str | PathLike[str] | None) -> Likelihood:
    sample = Sample(data.values, data.basis, model.reml, shares=data.shares)

    def evaluate(solver: Solver) -> Likelihood:
        verified = Verified.of(solver, sample, model.transform)
        if verified.shortfall:
            raise AccuracyError(verified.shortfall)
        if trace is not None and isinstance(solver, DirectSolver):
            write_trace(trace, solver.root())
        return likelihood_of(data, model, verified, solver.factorizations, run)

    if trace is not None:
        return evaluate(run.direct(data, model.covariance))
    return run.solving(data, model.covariance, evaluate)


def likelihood_of(data: Data, model: Model, verified: Verified, factorizations: int, run: Run) -> Likelihood:
    regression, scale, resources = verified.regression, verified.scale, run.settings.resources
    coefficients, errors = data.trend.coefficients(regression.beta, regression.beta_covariance(scale))
    return Likelihood(
        n=data.size,
        replicates=data.values.shape[1],
        loglik=regression.loglik(scale),
        loglik_error=verified.error.total,
        logdet=regression.logdet + data.size * math.log(scale),
        quadratic_form=regression.quadratic / scale,
        model=replace(model, coefficients=coefficients, axes=data.frame.axes),
        coefficient_errors=errors,
        factor_bytes=verified.factor_bytes,
        factorizations=factorizations,
        seconds=run.seconds,
        ranks=resources.team.size,
        threads=resources.threads,
        method=verified.method,
    )
