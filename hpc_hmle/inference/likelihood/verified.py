"""A log-likelihood with a bound on its distance from the exact one."""

from __future__ import annotations

from dataclasses import dataclass

from hpc_hmle.inference.likelihood.residuals import Regression, Sample
from hpc_hmle.inference.model.transforms import Transform
from hpc_hmle.solvers.interface import Columns, ErrorBound, Solver
from hpc_hmle.solvers.round_off import shortfall


@dataclass(frozen=True)
class Verified:
    regression: Regression
    scale: float  # the factor on the solver's covariance
    error: ErrorBound
    shortfall: str | None  # what to tell the user, if the tolerance was not met
    method: str
    factor_bytes: int

    @classmethod
    def of(
        cls, solver: Solver, sample: Sample, transform: Transform | None, profiled: bool = False
    ) -> Verified:
        """If `profiled`, the covariance is scaled to suit the values best. Collective."""
        gaussian, jacobian = sample.gaussian(transform)
        columns = Columns(gaussian, sample.basis, bool(sample.reml), profiled, sample.shares)
        forms = solver.forms(columns)
        return cls(
            Regression(sample, gaussian, jacobian, forms.beta, forms.triangle, forms.logdet, forms.quadratic),
            columns.scale(forms.quadratic),
            forms.error,
            shortfall(forms.error, solver.settings),
            solver.method,
            solver.bytes,
        )

    @property
    def loglik(self) -> float:
        return self.regression.loglik(self.scale)
