"""The search for the power of a Box-Cox transform. The logarithm is the case with nothing to search for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.inference.fitting.marginal import Marginal, TransformDerivatives
from hpc_hmle.inference.likelihood.residuals import Residuals, Root
from hpc_hmle.inference.model.boxcox import BoxCox, Log, latent
from hpc_hmle.inference.model.transforms import Transform, parameters_of
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.statistics import deviation, extremes, mean, quantiles

LARGEST_POWER = 3.0
LARGEST_LOG = 100.0  # of value^power, so that its variance stays within a covariance's range
FINEST = 1e-8  # the spread of value^power, at least; subtracting 1 from it then leaves eight digits
GUESSES = 25
QUANTILES = 201  # of the values, on which the guesses are compared
SERIES_BELOW = 0.01  # under this exponent, the closed forms of the derivatives cancel


@dataclass(frozen=True)
class BoxCoxMarginal(Marginal):
    """A change of the power also rescales the transformed values, by the geometric mean to that power.

    Where the covariance's scale is free, it is taken to follow, which leaves the two nearly independent.
    """

    powers: tuple[float, float]  # the limits
    centre: float  # the logarithm of the geometric mean if the scale follows, and else 0

    @classmethod
    def of(
        cls, name: str, values: Floats, rows: Rows, fix: Mapping[str, float], is_scaled: bool
    ) -> BoxCoxMarginal:
        """The template has the power that best suits the values, were they independent."""
        if name == "log" or "lambda" in fix:
            return cls(Log() if name == "log" else BoxCox(float(fix["lambda"])), (), is_scaled, (0, 0), 0.0)
        logs = np.log(values)
        centre, sample = mean(logs, rows), quantiles(logs, rows, np.linspace(0, 1, QUANTILES))
        growing = min(LARGEST_POWER, LARGEST_LOG / np.abs(extremes(logs.ravel(), rows)).max())
        shrinking = min(growing, max(0.0, math.log(deviation(logs, rows) / FINEST)) / (abs(centre) or FINEST))
        powers = (-shrinking, growing) if centre > 0 else (-growing, shrinking)
        relative = np.exp(sample - sample.mean())
        best = min(np.linspace(*powers, GUESSES), key=lambda power: float(latent(power, relative)[0].var()))
        return cls(BoxCox(float(best)), ("lambda",), is_scaled, powers, centre * is_scaled)

    def limits(self, name: str) -> tuple[float, float]:
        return self.powers

    def transform(self, t: Floats) -> Transform:
        return BoxCox(float(t[0])) if self.names else self.template

    def coordinates(self, transform: Transform) -> Floats:
        return np.array([parameters_of(transform)[name] for name in self.names])

    def log_rescaling(self, change: Floats) -> float:
        return 2 * self.centre * float(change.sum())

    def derivatives(self, root: Root, residuals: Residuals, transform: Transform) -> TransformDerivatives:
        sample, raw, scale = residuals.sample, residuals.raw, self.scale(residuals)
        logs, centre, rows = np.log(sample.values), self.centre, sample.distribution
        first, second = _power_derivatives(self.coordinates(transform)[0], logs)
        # Those of the residuals, over the rescaling. The trend takes up what lies in its span.
        first, second = first - centre * raw, second - 2 * centre * first + centre**2 * raw
        for column in (first, second) if sample.basis.shape[1] else ():
            triangle = rows.triangle(np.column_stack([sample.basis, column.mean(axis=1)]))
            beta = np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=None)[0]
            column -= (sample.basis @ beta)[:, None]
        shift, curve = np.hsplit(root.whiten(np.hstack([first, second])) / math.sqrt(scale), 2)
        shift, white = residuals.without_trend(shift), residuals.white / math.sqrt(scale)
        gradient = sample.total(logs) - centre * sample.count - rows.sum(np.sum(white * shift))
        information = rows.sum(np.sum(shift**2) + np.sum(white * curve))
        return TransformDerivatives(np.array([gradient]), np.array([[information]]), [shift])


def _power_derivatives(power: float, logs: Floats) -> tuple[Floats, Floats]:
    """The k-th derivative of y is logs^(k+1) times the integral of s^k exp(power logs s) from 0 to 1."""
    x = power * logs
    is_small = np.abs(x) < SERIES_BELOW
    safe = np.where(is_small, 1.0, x)
    first = (np.exp(safe) - np.expm1(safe) / safe) / safe
    second = (np.exp(safe) - 2 * first) / safe
    first = np.where(is_small, 1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30)), first)
    second = np.where(is_small, 1 / 3 + x * (1 / 4 + x * (1 / 10 + x / 36)), second)
    return logs**2 * first, logs**3 * second
