"""What a fit is asked to find."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.forms import PLAIN, Form
from hpc_hmle.covariance.names import check_parameter, kind_of
from hpc_hmle.covariance.parameters import Covariance, Structure
from hpc_hmle.errors import InputError
from hpc_hmle.inference.fitting.boxcox_marginal import BoxCoxMarginal
from hpc_hmle.inference.fitting.forms import check_data, check_given, extended, lifted
from hpc_hmle.inference.fitting.marginal import LEAST_SCALE, Marginal
from hpc_hmle.inference.fitting.scales import aspect_of, scales_of
from hpc_hmle.inference.fitting.space import Scales, Space
from hpc_hmle.inference.fitting.tukey_marginal import TukeyMarginal
from hpc_hmle.inference.likelihood.residuals import Residuals, Sample
from hpc_hmle.inference.model.readings import Data
from hpc_hmle.inference.model.ties import Tie, largest_ties
from hpc_hmle.inference.model.transforms import (
    KINDS,
    PARAMETERS,
    Transform,
    check_values,
    is_standardised,
    latent,
    latent_of_rows,
)
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.statistics import extremes, mean
from hpc_hmle.solvers.interface import Root

ANISOTROPIES = ("axes", "full")
MOST_STRUCTURES = 4
ROUND_OFF = 1e-28  # a residual variance under this share of the values' mean square is rounding alone
# Two readings at one place tell of the nugget's logarithm, however small it is, and rule out 0.
AT_REPEATS = {"knee": 1e-10, "lowest_nugget": 1.0}


@dataclass(frozen=True)
class Family:
    """The models to choose among."""

    trend: str = "constant"
    structures: int = 1
    anisotropy: str | None = None
    sphere: bool = False
    transform: str | None = None
    reml: bool = False
    fix: Mapping[str, float] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    distribution: str | None = None  # the name of the readings' family, if they are not Gaussian
    form: Form = PLAIN

    def __post_init__(self) -> None:
        if self.structures not in range(1, MOST_STRUCTURES + 1):
            raise InputError(f"structures must be from 1 to {MOST_STRUCTURES}, not {self.structures}")
        if self.anisotropy not in (None, *ANISOTROPIES):
            raise InputError(f"anisotropy must be {' or '.join(ANISOTROPIES)}, not {self.anisotropy!r}")
        if self.transform not in (None, *KINDS):
            raise InputError(f"transform must be one of {', '.join(KINDS)}, not {self.transform!r}")
        self.form.refuse(
            "--structures" if self.structures > 1 else None,
            self.transform and f"--transform {self.transform}",
        )

    @property
    def is_standardised(self) -> bool:
        """Whether the field has variance 1 and no constant, since the transform has both."""
        return is_standardised(self.transform)


@dataclass(frozen=True)
class Profile:
    """The best trend, scale and transform for one shape of the covariance."""

    residuals: Residuals
    scale: float
    transform: Transform | None

    @property
    def loglik(self) -> float:
        return self.residuals.loglik(self.scale)


@dataclass(frozen=True)
class Problem:
    """If the data is distributed, all that depends on it is collective when it is first asked for."""

    data: Data
    family: Family

    def __post_init__(self) -> None:
        family, data = self.family, self.data
        check_data(data, ROUND_OFF)
        for name, value in {**family.start, **family.fix}.items():
            if name not in self.names:
                raise InputError(f"this model has no parameter {name!r}; it has {', '.join(self.names)}")
            check_parameter(name, value)
            if family.is_standardised and kind_of(name) == "variance" and name in family.fix:
                raise InputError(f"{name} cannot be fixed, as the transform's latent field has variance 1")
        check_values(family.transform, data.values, data.sites.rows, data.distribution)
        check_given(data, family.fix, family.start)
        if family.fix.get("nugget") == 0:
            data.refuse_repeats()
        least, greatest = extremes(data.values.ravel(), data.distribution)
        if least == greatest:
            raise InputError(f"the values are constant (all {least:g}), so they have no covariance")
        if self.residual_variance <= ROUND_OFF * mean(self._first_values**2, data.distribution):
            raise InputError("the trend explains the values exactly, which leaves nothing to fit")

    @cached_property
    def template(self) -> Covariance:
        """A sum of Matérns with the family's structures, and all parameters at 1."""
        frame, family = self.data.frame, self.family
        axes = frame.space if family.anisotropy else 1
        angles = (0.0,) * (axes * (axes - 1) // 2) if family.anisotropy == "full" else ()
        last = (1.0, frame.last_length) if frame.last_length else ()
        structure = Structure(1.0, (1.0,) * axes, 1.0, angles, *last)
        return Covariance((structure,) * family.structures, 1.0, family.sphere)

    @property
    def stationary(self) -> Problem:
        """The same problem with a variance and a length that do not vary."""
        data, family = self.data, self.family
        fix, start = (
            {k: v for k, v in own.items() if kind_of(k) != "slope"} for own in (family.fix, family.start)
        )
        places = data.places[:, : data.frame.axes_with_time]
        plain = replace(data, frame=replace(data.frame, form=PLAIN), places=places)
        return Problem(plain, replace(family, fix=fix, start=start, form=PLAIN))

    @cached_property
    def names(self) -> list[str]:
        return [*self.given(self.template, {}).parameters, *PARAMETERS.get(self.family.transform or "", ())]

    @property
    def free_names(self) -> list[str]:
        return [name for name in self.names if name not in self.family.fix]

    @property
    def is_plain(self) -> bool:
        """One isotropic Matérn, with nothing else."""
        return len(self.names) == 4 and not self.family.transform and self.data.sites.noise is None

    @cached_property
    def is_scale_free(self) -> bool:
        """Whether multiplying the covariance by a constant stays within the family, or is undone by it."""
        fix = self.family.fix
        if self.family.is_standardised and self.family.reml:
            return False  # the Jacobian has a term for every reading, but REML leaves some out
        if self.family.form.variables:
            return False  # each variable's own scale is a coordinate of the search
        scaled = [name for name in fix if kind_of(name) in ("variance", "nugget", "scale", "g", "h")]
        return self.data.sites.noise is None and all(fix[name] == 0 for name in scaled)

    @property
    def is_profiled(self) -> bool:
        """Whether the covariance is multiplied by the factor that suits the values best."""
        return self.is_scale_free and not self.family.is_standardised

    @cached_property
    def _first_values(self) -> Floats:
        """The values on the scale of the covariance, as far as that is known before the fit."""
        if self.marginal is None or self.family.is_standardised:
            return self.data.values
        return latent_of_rows(self.marginal.template, self.data.values, self.data.distribution)[0]

    @cached_property
    def residual_variance(self) -> float:
        values, basis, rows = self._first_values, self.data.basis, self.data.distribution
        return mean((values - basis @ rows.inner(basis, values.mean(axis=1))[:, None]) ** 2, rows)

    @cached_property
    def scales(self) -> Scales:
        """With a length for each axis, each has a unit of its own. The sphere's axes share theirs."""
        has_aspect = self.family.anisotropy and not self.family.sphere
        return self._scales(aspect_of(self.data) if has_aspect else ())

    def _scales(self, aspect: tuple[float, ...]) -> Scales:
        return scales_of(self.data, aspect, 1.0 if self.family.is_standardised else self.residual_variance)

    @cached_property
    def marginal(self) -> Marginal | None:
        family, values, rows = self.family, self.data.values, self.data.distribution
        if family.is_standardised:
            return TukeyMarginal.of(values, rows, family.fix, family.start)
        if family.transform is None:
            return None
        return BoxCoxMarginal.of(family.transform, values, rows, family.fix, self.is_scale_free)

    @cached_property
    def ties(self) -> list[Tie]:
        return largest_ties(self.data.values, self.data.distribution)

    @property
    def sample(self) -> Sample:
        return Sample(self.data.values, self.data.basis, self.family.reml, shares=self.data.shares)

    def given(self, covariance: Covariance, values: Mapping[str, float]) -> Covariance:
        """`covariance` in the family's form, with those of `values` that are its own."""
        covariance = lifted(covariance, self.data)
        named = {name: values.get(name, value) for name, value in covariance.parameters.items()}
        return self.data.frame.form.covariance(named, covariance.sphere)

    def space(self, one_unit: bool = False) -> Space:
        """With `one_unit`, all axes are measured alike, as in checkpoints of version 1."""
        scales = self._scales(()) if one_unit and self.family.anisotropy else self.scales
        plain = Space(
            self.given(self.template, self.family.fix),
            frozenset(self.family.fix),
            scales,
            self.is_scale_free or self.family.is_standardised,
            (scales.spacing,) * self.family.structures,
            **(AT_REPEATS if self.data.repeat else {}),
        )
        return extended(plain, self.data)

    def profile(self, root: Root, sample: Sample, start: Transform | None, resources: Resources) -> Profile:
        """Collective. The transform's search begins at `start`."""
        transform = None
        if self.marginal is not None:
            transform = self.marginal.fit(root, sample, start or self.marginal.template, resources)
        residuals = Residuals.of(root, sample, transform)
        return Profile(
            residuals, max(residuals.best_scale, LEAST_SCALE) if self.is_profiled else 1.0, transform
        )

    def rough_loglik(self, root: Root, sample: Sample) -> float:
        """The log-likelihood with the transform left at its first guess, which serves to rank guesses."""
        residuals = Residuals.of(root, sample, self.marginal.template if self.marginal else None)
        return residuals.loglik(max(residuals.best_scale, LEAST_SCALE) if self.is_scale_free else 1.0)

    def collapse(self, covariance: Covariance, transform: Transform | None) -> Tie | None:
        """The tie, if any, where the density is so high that one gap holds more than all the probability."""
        if transform is None or not self.family.is_standardised:
            return None
        variance = covariance.variance + covariance.nugget + self.scales.noise
        for tie in self.ties:
            (y,), (log_derivative,) = latent(transform, np.array([tie.value]))
            log_density = log_derivative - (y**2 / variance + math.log(2 * math.pi * variance)) / 2
            if log_density + math.log(tie.gap) > 0:
                return tie
        return None

    def refuse_collapse(self, covariance: Covariance, transform: Transform | None) -> None:
        if tie := self.collapse(covariance, transform):
            raise InputError(
                f"{tie}. The transform piles its density onto them, so the likelihood has no maximum; "
                "fit without the transform, or fit the other values alone"
            )
