"""A model, and the readings that it is put to."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.forms import PLAIN, Form
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import InputError, NeedsWholeData
from hpc_hmle.inference.families.distribution import Distribution
from hpc_hmle.inference.model import transforms
from hpc_hmle.inference.model.frame import Frame, first_among_all
from hpc_hmle.inference.model.gathering import admit_gathering
from hpc_hmle.inference.model.shares import gathered_sites, united
from hpc_hmle.inference.model.sites import Sites, numbers, sites_of
from hpc_hmle.inference.model.transforms import Transform
from hpc_hmle.inference.model.trend import Trend, check_trend, fitted_levels, split_terms
from hpc_hmle.inference.model.values import site_values, values_of, with_values
from hpc_hmle.inference.model.variables import (
    Trends,
    coefficients_by_variable,
    stacked_readings,
)
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.solvers.interface import System
from hpc_hmle.solvers.settings import Settings

T = TypeVar("T")


@dataclass(frozen=True)
class Model:
    """All that a likelihood or a prediction needs beside the data. A plain `Covariance` can stand for one.

    The trend is estimated anew from any data that is given; `coefficients` serve to simulate without data.
    """

    covariance: Covariance
    trend: str = "constant"
    reml: bool = False
    transform: Transform | None = None
    coefficients: Mapping[str, float] = field(default_factory=dict)
    axes: tuple[str, ...] | None = (
        None  # the names of the coordinates, in the order that the lengths refer to
    )
    family: Distribution | None = None  # of readings that are not Gaussian, such as `Poisson()`

    def __post_init__(self) -> None:
        check_trend(self.trend)
        if not isinstance(self.family, Distribution | None):
            raise InputError("a Model's family must be Poisson(), Binomial(), a NegativeBinomial or a Gamma")
        if self.family and (self.transform or self.reml):
            raise InputError("a transform and REML are for Gaussian readings, and do not go with a family")
        if not isinstance(self.covariance, Covariance) or not isinstance(self.transform, Transform | None):
            raise InputError(
                "a Model needs a Covariance, as `matern` gives, "
                "and its transform must be a Tukey, a BoxCox or Log()"
            )
        if not np.isfinite(numbers("coefficients", list(self.coefficients.values()))).all():
            raise InputError("the trend's coefficients must be finite numbers")
        self.form.refuse(f"--transform {transforms.name_of(self.transform)}" if self.transform else None)
        self.form.refuse("--family" if self.family else None)

    @property
    def form(self) -> Form:
        return Form.of(self.covariance)

    @property
    def first_coefficients(self) -> Mapping[str, float]:
        """Those of the first variable, as it would name them alone. They tell the trend's terms."""
        variables = self.form.variables
        return (
            coefficients_by_variable(self.coefficients, variables)[variables[0]]
            if variables
            else self.coefficients
        )

    @property
    def parameters(self) -> dict[str, float]:
        own = self.family.parameters if self.family else transforms.parameters_of(self.transform)
        return self.covariance.parameters | own


def split_parameters(
    parameters: Mapping[str, float], sphere: bool, transform: str | None = None, form: Form = PLAIN
) -> tuple[Covariance, Transform | None]:
    """The inverse of `Model.parameters`. A `transform` that has parameters need not be named."""
    named = [name for name, own in transforms.PARAMETERS.items() if set(own) & set(parameters)]
    transform = transform or next(iter(named), None)
    if others := [name for name in named if name != transform]:
        raise InputError(
            f"the parameters of the {others[0]} transform do not go with the {transform} transform"
        )
    own = transforms.PARAMETERS[transform] if transform else ()
    rest = {name: value for name, value in parameters.items() if name not in own}
    covariance = form.covariance(rest, sphere)
    return covariance, transforms.transform_from(transform, parameters) if transform else None


@dataclass(frozen=True)
class Data:
    """Checked readings: all of them, or this rank's if there are `shares`. Methods are then collective."""

    sites: Sites
    values: Floats  # (n, replicates)
    frame: Frame
    places: Floats
    trend: Trend | Trends
    basis: Floats  # of the trend, at the sites
    replicate_shape: tuple[int, ...] = ()  # what the values had, as they were given, after the sites' axes
    # With several variables, the sites once each and a column of values for each variable. The fields above
    # then have a row for each reading.
    wide: tuple[Sites, Floats] | None = None
    shares: Rows | None = None

    @classmethod
    def of(
        cls,
        points: Any,
        values: Any,
        trend: str,
        sphere: bool,
        standardised: bool,
        axes: tuple[str, ...] | None = None,
        has_family: bool = False,
        form: Form = PLAIN,
        shares: Rows | None = None,
    ) -> Data:
        """With `shares`, the points and the values are as `own_readings` gives them."""
        sites = sites_of(points) if shares is None else united(points, shares)
        if not has_family:
            sites.refuse_exposure()
        form.refuse("--family" if has_family else None, None if sites.noise is None else "--noise")
        given = site_values(sites, values_of(points, values, form.variables))
        sites, table = with_values(sites, given, bool(form.variables), shares)
        shares = shares and shares.resized(len(sites))
        frame = Frame.of(sites, sphere, axes, form, shares)
        if form.variables:
            long, column = stacked_readings(sites, table, form.variables)
            means = Trends.of(trend, long.for_trend, frame)
            return cls(long, column, frame, frame.places(long), means, means.basis(long), (), (sites, table))
        mean = Trend.of(trend, sites.for_trend, frame, standardised, shares)
        return cls(
            sites, table, frame, frame.places(sites), mean, mean.basis(sites), given.shape[1:], None, shares
        )

    @classmethod
    def under(
        cls, model: Model, points: Any, values: Any, takes_family: bool = False, shares: Rows | None = None
    ) -> Data:
        if model.family and not takes_family:
            raise InputError(
                f"this is offered for Gaussian readings only, not for the {model.family.name} family"
            )
        sites = sites_of(points) if shares is None else points
        values = values_of(points, values, model.form.variables)
        sites = sites.with_factors(fitted_levels(model.first_coefficients, sites))
        name = transforms.name_of(model.transform)
        sphere, standardised = model.covariance.sphere, transforms.is_standardised(name)
        data = cls.of(
            sites,
            values,
            model.trend,
            sphere,
            standardised,
            model.axes,
            bool(model.family),
            model.form,
            shares,
        )
        transforms.check_values(name, data.values, data.sites.rows, data.distribution)
        data.frame.check(model.covariance)
        _, fitted = split_terms(model.trend, model.first_coefficients, data.frame.space)
        if len(fitted) > len(data.sites.for_trend.covariates):
            raise InputError(f"the model has the covariates {', '.join(fitted)}, which the data lacks")
        if not model.family:
            data.refuse_repeats(model.covariance.nugget_at(data.places) == 0)
        return data

    @property
    def distribution(self) -> Rows:
        return self.shares or Rows.whole(len(self.places))

    @property
    def size(self) -> int:
        """How many readings all ranks have."""
        return self.distribution.total

    def system(self, covariance: Covariance) -> System:
        return System(self.places, self.sites.noise, covariance, self.shares)

    def gathered(self) -> Data:
        """The readings of all ranks."""
        if (shares := self.shares) is None:
            return self
        values, places, basis = map(shares.gathered, (self.values, self.places, self.basis))
        sites = gathered_sites(self.sites, shares)
        return replace(self, sites=sites, values=values, places=places, basis=basis, shares=None)

    def whole_if_needed(self, work: Callable[[Data], T], settings: Settings) -> T:
        """Do `work` on these readings, or on those of all ranks if it turns out to need them."""
        try:
            return work(self)
        except NeedsWholeData as error:
            reason = str(error)
        admit_gathering(reason, self.size, settings)
        return work(self.gathered())

    def row_names(self, numbers: Sequence[int]) -> list[Any]:
        """What messages call the readings with these `numbers` among all."""
        own = self.distribution.own
        mine = {j: self.sites.rows[j - own.start] for j in numbers if own.start <= j < own.stop}
        found = {j: name for theirs in self.distribution.team.allgather(mine) for j, name in theirs.items()}
        return [found[j] for j in numbers]

    @cached_property
    def residual_variances(self) -> Floats:
        """Of each of several variables, about its least-squares trend."""
        assert self.sites.variable is not None
        residuals = self.values[:, 0] - self.basis @ (self.basis.T @ self.values[:, 0])
        return np.bincount(self.sites.variable, residuals**2) / np.bincount(self.sites.variable)

    @cached_property
    def repeat(self) -> tuple[int, int] | None:
        """Two readings at one place that have no noise of their own, if there are any."""
        return self._repeat(np.ones(len(self.places), bool))

    def _repeat(self, among: np.ndarray) -> tuple[int, int] | None:
        noise, rows = self.sites.noise, self.distribution
        exact = np.flatnonzero(among if noise is None else among & (noise == 0))
        if not rows.sum(len(exact)):
            return None
        numbers = rows.own.start + exact
        first = first_among_all(self.places[exact], numbers, rows)
        later = np.flatnonzero(first != numbers)
        own = (int(first[later[0]]), int(numbers[later[0]])) if later.size else None
        return next(filter(None, rows.team.allgather(own)), None)

    def refuse_repeats(self, among: np.ndarray | None = None) -> None:
        """`among` marks the readings that have no nugget, if not all."""
        is_all = among is None or self.distribution.sum(int(among.sum())) == self.size
        if (repeat := self.repeat if among is None or is_all else self._repeat(among)) is not None:
            first, second = self.row_names(repeat)
            raise InputError(
                f"rows {first} and {second} are at the same place, which a nugget of 0 does not allow; "
                "allow a nugget, or average the readings at each place"
            )
