"""The Tukey g-and-h transform of a Gaussian field (Xu and Genton, 2017)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hpc_hmle.arrays import EPSILON, Floats
from hpc_hmle.covariance.names import check_parameter
from hpc_hmle.errors import AccuracyError

TRANSFORM_NAMES = ("location", "scale", "g", "h")
FARTHEST = 40.0  # standard deviations of the latent field
LARGEST_EXPONENT = 300.0  # of each factor of the transform, so that their product does not overflow
GRID_POINTS = 1001  # between which the inverse is interpolated, before Newton's method refines it
NEWTON_STEPS = 20
SETTLED = 1e-11  # a Newton step this small leaves only rounding
COARSEST = 1e-6  # where the transform is so flat that rounding moves y by more, it has no inverse


@dataclass(frozen=True)
class Tukey:
    """value = location + scale (exp(g y) - 1) / g exp(h y^2 / 2), for a Gaussian y."""

    location: float
    scale: float
    g: float
    h: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_parameter(name, value)


def observed(t: Tukey, y: Floats) -> Floats:
    return t.location + t.scale * _shape(t, y)[0]


def latent(t: Tukey, values: Floats, guess: Floats | None = None) -> tuple[Floats, Floats]:
    """The y of each value, and the logarithm of dy / dvalue. A `guess` must be close."""
    wanted = (values - t.location) / t.scale
    with np.errstate(all="ignore"):
        if guess is None:
            limits = np.sqrt(np.divide(2 * LARGEST_EXPONENT, t.h)), np.divide(LARGEST_EXPONENT, abs(t.g))
            grid = min(FARTHEST, *limits) * np.linspace(-1, 1, GRID_POINTS)
            guess = np.interp(np.arcsinh(wanted), np.arcsinh(_shape(t, grid)[0]), grid)
        y = guess
        for _ in range(NEWTON_STEPS):
            shape, derivative = _shape(t, y)
            step = (shape - wanted) / derivative
            y = y - step
            rounding = 4 * EPSILON * np.abs(wanted) / derivative
            if (np.abs(step) < SETTLED + rounding).all() and rounding.max(initial=0) < COARSEST:
                return y, -np.log(t.scale * derivative)
    raise AccuracyError(f"a value lies outside what the transform can give ({t})")


def moments(t: Tukey, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of the value, for a normal y. They are infinite where h is too large."""

    def tilted(h: float) -> tuple[Floats, Floats, Floats]:
        """exp(h y^2 / 2) times y's density is `weight` times another normal one."""
        shrink = np.where(h * variance < 1, 1 - h * variance, np.nan)
        weight = np.exp(h * mean**2 / (2 * shrink)) / np.sqrt(shrink)
        return weight, _ramp(t.g, (mean + t.g * variance / 2) / shrink), variance / shrink

    weight, ramp, _ = tilted(t.h)
    first = weight * ramp
    weight, ramp, spread = tilted(2 * t.h)
    second = weight * (ramp**2 + (1 + t.g * ramp) ** 2 * _ramp(t.g**2, spread))
    spread = np.where(np.isnan(second), np.inf, np.maximum(second - first**2, 0) * (variance > 0))
    return t.location + t.scale * first, t.scale**2 * spread


def _ramp(g: float, y: Floats) -> Floats:
    """(exp(g y) - 1) / g, which tends to y as g tends to 0."""
    return np.expm1(g * y) / g if abs(g) > 1e-100 else y


def _shape(t: Tukey, y: Floats) -> tuple[Floats, Floats]:
    """The transform of location 0 and scale 1, and its derivative."""
    ramp, bell = _ramp(t.g, y), np.exp(t.h / 2 * y * y)
    return ramp * bell, (1 + ramp * (t.g + t.h * y)) * bell
