"""The profile likelihood of one parameter: the maximum over the others, with that one held."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import PchipInterpolator

from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.parameters import ANGLES, NU_RANGE, kind_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CUT = 1.920729410347062  # half the 95% point of chi-squared with one degree of freedom
# A root is that of twice the fall from the maximum. It is nearly linear in the parameter or its logarithm.
ROOTS = (0.9, 1.7, 2.5, 2.7, 2.7, 2.7)  # what the fits on each side aim at, in turn
LEAST_FITS = 3
FARTHEST = 12.0  # natural logarithms from the estimate
LINEAR = (*ANGLES, "location", "g", "h", "nugget")


@dataclass(frozen=True)
class Profile:
    name: str
    values: Floats  # rising
    loglik: Floats  # minus infinity where the covariance could not be factored

    def curve(self) -> tuple[Floats, Floats]:
        """Values, and the fall from the maximum, interpolated between the fits."""
        known = np.isfinite(self.loglik)
        values, falls = self.values[known], self.loglik.max() - self.loglik[known]
        if len(values) == 1:
            return values, falls
        roots = np.sqrt(falls) * np.sign(values - values[falls.argmin()])
        between = np.unique(np.linspace(values[:-1], values[1:], 100))
        return between, PchipInterpolator(values, roots)(between) ** 2

    def interval(self) -> tuple[float | None, float | None]:
        """The ends of the 95% interval. One that the fits did not reach is None."""
        values, falls = self.curve()
        first, last = np.flatnonzero(falls <= CUT)[[0, -1]]
        return (
            float(values[first]) if first > 0 else None,
            float(values[last]) if last < len(values) - 1 else None,
        )


def trace_profile(name: str, estimate: float, error: float | None, held: Callable[[float], float]) -> Profile:
    """Step out both ways from the estimate until past the 95% cut. `held(value)` is one fit's maximum."""
    kind = kind_of(name)
    is_linear = kind in LINEAR
    low, high = NU_RANGE if kind == "nu" else (0.0 if kind in ("nugget", "h") else -math.inf, math.inf)
    if kind in ANGLES:
        low, high = estimate - 90, estimate + 90
    error = error or 0.1 * abs(estimate) or 0.1
    found = {estimate: held(estimate)}
    for sign in (-1, 1):
        distance, root = error if is_linear else min(error / estimate, 1.0), 1.0
        factored, failed = 0.0, math.inf  # the farthest fit that worked, and the nearest that did not
        for count, aim in enumerate(ROOTS, 1):
            distance *= min(max(aim / root, 0.25), 4.0)
            distance = distance if distance < failed else (factored + failed) / 2
            step = sign * (distance if is_linear else min(distance, FARTHEST))
            value = min(max(estimate + step if is_linear else estimate * math.exp(step), low), high)
            if value in found:
                break
            found[value] = held(value)
            distance = abs(value - estimate if is_linear else math.log(value / estimate))
            fall = max(found[estimate] - found[value], 1e-6)
            if fall == math.inf:
                failed, root = distance, aim
                continue
            factored, root = max(factored, distance), math.sqrt(2 * fall)
            if count >= LEAST_FITS and fall > 1.1 * CUT:
                break
    values = sorted(found)
    return Profile(name, np.array(values), np.array([found[value] for value in values]))


def draw_profile(figure: Figure, profile: Profile) -> None:
    figure.set_size_inches(7, 4.5)
    axes, top, failed = figure.subplots(), profile.loglik.max(), np.isinf(profile.loglik)
    values, falls = profile.curve()
    axes.plot(values, -falls, color="C0")
    axes.plot(profile.values[~failed], profile.loglik[~failed] - top, "o", color="C0", label="fits")
    axes.axhline(-CUT, color="C1", linestyle="--", label="95% cut")
    ends = profile.interval()
    axes.vlines([end for end in ends if end is not None], -1e3, -CUT, color="C1", linestyle=":")
    floor = -min(max(1.1 * falls.max(), 2.5), 10)
    if failed.any():
        axes.plot(profile.values[failed], np.full(failed.sum(), 0.97 * floor), "rx", label="not factored")
    if kind_of(profile.name) not in LINEAR and values[-1] > 50 * values[0]:
        axes.set_xscale("log")
    low = f"{values[0]:.4g} or less" if ends[0] is None and values[0] else f"{ends[0] or 0:.4g}"
    high = f"{values[-1]:.4g} or more" if ends[1] is None else f"{ends[1]:.4g}"
    axes.set(
        title=f"Profile likelihood of {profile.name}: 95% from {low} to {high}",
        xlabel=profile.name,
        ylabel=f"log-likelihood less its maximum, {top:.2f}",
        ylim=(floor, 0.3),
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower center")
