"""What `fit` gives."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from hpc_hmle.api.grids import table_of_sites
from hpc_hmle.api.likelihood import Likelihood
from hpc_hmle.api.options import Options, running
from hpc_hmle.api.prediction import predict, simulate
from hpc_hmle.api.report import report
from hpc_hmle.api.results import Prediction, relabelled
from hpc_hmle.api.summary import Text, as_text, interpretation
from hpc_hmle.api.validation import Validation, validate
from hpc_hmle.arrays import Floats
from hpc_hmle.errors import HmleWarning
from hpc_hmle.inference.fitting.journal import Journal
from hpc_hmle.inference.fitting.maximum import Estimate, maximise
from hpc_hmle.inference.fitting.problem import Problem
from hpc_hmle.inference.laplace.maximum import maximise_laplace
from hpc_hmle.inference.laplace.problem import LaplaceProblem
from hpc_hmle.inference.model.gathering import admit_gathering
from hpc_hmle.inference.model.readings import Data
from hpc_hmle.io.maps.legend import Legend
from hpc_hmle.io.records.checkpoint import Checkpoint
from hpc_hmle.io.records.model_file import write_model
from hpc_hmle.parallel.launch import team_of
from hpc_hmle.solvers.settings import Settings

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Fit(Likelihood):
    """The likelihood at its maximum. Its methods use the fit's data and options, and are collective."""

    converged: bool
    optimizer: str
    fixed: tuple[str, ...]
    microergodic: dict[str, float]  # variance / length^(2 nu) of each structure
    standard_errors: dict[str, float]  # of the free parameters and of `microergodic`
    correlation: dict[str, dict[str, float]]
    intervals: dict[str, tuple[float, float]]  # 95%, by the profile likelihood, of those asked for
    aic: float
    bic: float
    warnings: tuple[str, ...]
    path: tuple[dict[str, float], ...] = field(repr=False)  # each evaluation's parameters and `loglik`
    _problem: Problem = field(repr=False, compare=False)
    _options: Options = field(repr=False, compare=False)
    _legend: Legend = field(repr=False, compare=False)
    _smoothing: dict[str, Any] = field(repr=False, compare=False, default_factory=dict)
    _distributed: bool = field(repr=False, compare=False, default=False)

    @property
    def smoothing(self) -> dict[str, Any]:
        """With `varying`, each surface's `stiffness`, and the `effective_parameters` of the whole model."""
        return dict(self._smoothing)

    def summary(self) -> str:
        """The text of `hmle fit`: the estimates, their errors and units, and the practical range first."""
        return Text(as_text(self._report))

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each parameter and coefficient, with its standard error and any profile interval."""
        import pandas

        errors, unknown = self.standard_errors | self.coefficient_errors, (math.nan, math.nan)
        rows = [
            (
                name,
                estimate,
                errors.get(name, math.nan),
                *self.intervals.get(name, unknown),
                name in self.fixed,
            )
            for name, estimate in (*self.parameters.items(), *self.coefficients.items())
        ]
        columns = ["name", "estimate", "standard_error", "lower", "upper", "fixed"]
        return pandas.DataFrame(rows, columns=columns).set_index("name")

    def predict(self, targets: Any, *, support: Any = None) -> Prediction:
        """Kriging of the fit's data at the `targets`; see `predict`, also for a `distributed` fit."""
        data = self._own_data if self._distributed else self._data
        found = predict(
            *data, self.model, targets, support=support, distributed=self._distributed, **self._options
        )
        return relabelled(found, self._legend)

    def simulate(
        self, points: Any, *, seed: int, replicates: int | None = None, conditional: bool = True
    ) -> Floats:
        """Draws of readings at `points`, given the fit's data if `conditional`; see `simulate`."""
        given = self._data if conditional else None
        return simulate(self.model, points, seed=seed, replicates=replicates, given=given, **self._options)

    def validate(
        self, *, folds: int | str | None = None, block_size: float | None = None, seed: int = 0
    ) -> Validation:
        """Cross-validation on the fit's data; see `validate`."""
        return validate(
            *self._data, self.model, folds=folds, block_size=block_size, seed=seed, **self._options
        )

    def profile(self, name: str, values: Sequence[float]) -> list[float]:
        """The log-likelihood's maximum with the parameter `name` held at each of `values`."""
        with running(self._options) as run:
            found = [self._held(name, float(value), run.settings, Checkpoint.none()) for value in values]
        for value, (_, converged) in zip(values, found, strict=True):
            if not converged:
                warnings.warn(f"the fit with {name} at {value:g} did not converge", HmleWarning, stacklevel=2)
        return [loglik for loglik, _ in found]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model file, which `load_model` and `--model` read."""
        write_model(path, self._report, team_of(self._options.get("comm")))

    def __repr__(self) -> str:
        return super().__repr__().removesuffix(">") + ", NOT CONVERGED" * (not self.converged) + ">"

    @property
    def _report(self) -> dict[str, Any]:
        data = replace(table_of_sites(self._problem.data.sites), value_units=self._legend.units)
        return report(self, interpretation(self.model, data))

    @property
    def _data(self) -> tuple[Any, Floats]:
        """Of all ranks."""
        if self._problem.data.shares:
            with running(self._options) as run:
                admit_gathering("simulating and validating need it", self.n, run.settings)
        return _as_given(self._problem.data.gathered())

    @property
    def _own_data(self) -> tuple[Any, Floats]:
        """This rank's share, also if the fit has gathered the data."""
        sites, values = _as_given(self._problem.data)
        if self._problem.data.shares:
            return sites, values
        own = team_of(self._options.get("comm")).share(len(values))
        return sites[own], values[own]

    def _held(
        self, name: str, value: float, settings: Settings, checkpoint: Checkpoint
    ) -> tuple[float, bool]:
        """The maximum, and whether its search converged."""
        family = self._problem.family
        family.form.refuse("--intervals")
        problem = replace(
            self._problem, family=replace(family, fix={**family.fix, name: value}, start=self.parameters)
        )
        estimate = estimate_of(problem, settings, self.optimizer, None, checkpoint.journal(problem))
        return estimate.verified.loglik, estimate.converged


def _as_given(data: Data) -> tuple[Any, Floats]:
    return data.wide or (data.sites, data.values[:, 0] if data.values.shape[1] == 1 else data.values)


def estimate_of(
    problem: Problem, settings: Settings, optimizer: str, groups: int | None, journal: Journal
) -> Estimate:
    if isinstance(problem, LaplaceProblem):
        return maximise_laplace(problem, settings, optimizer, groups, journal)
    return maximise(problem, settings, optimizer, groups, journal)
