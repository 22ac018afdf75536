"""The coordinates in which a fit searches for a Tukey transform.

A skewed transform is bounded on one side, and on log-normal data the bound lies just beyond the extreme
value. In `location` and `scale` the likelihood is then a narrow ridge beside a cliff. So the search moves the
latent values of the least and the greatest reading instead, and `location` and `scale` follow from them.
Every point of that search covers all the values.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import AccuracyError, InputError
from hpc_hmle.inference.fitting.marginal import Marginal, TransformDerivatives
from hpc_hmle.inference.likelihood.residuals import Residuals, Root
from hpc_hmle.inference.model.transforms import Transform
from hpc_hmle.inference.model.tukey import FARTHEST, TRANSFORM_NAMES, Tukey, latent, observed
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.statistics import deviation, quantiles

LARGEST_G = LARGEST_H = 5.0
H_SPAN = 4.0  # the coordinate of the largest h
H_KNEE = 0.1  # h goes by its logarithm above this; skew lowers it, as h then moves the bound
LIMITS = {
    "location": (-FARTHEST, FARTHEST),
    "scale": (-30.0, math.log(FARTHEST)),
    "g": (-LARGEST_G, LARGEST_G),
    "h": (0.0, H_SPAN),
}
GUESSED_G = (0.0, 0.4, -0.4, 1.0, -1.0, 2.0, -2.0, 3.0, -3.0)
GUESSED_H = (0.0, 0.1, 0.4)
QUANTILES = 201  # of the values, on which the guesses are compared
STEP = 1e-4  # of the finite differences


@dataclass(frozen=True)
class TukeyMarginal(Marginal):
    template: Tukey
    anchors: tuple[float, ...]  # the values whose latent ones stand for `location` and `scale`, where free
    reach: float  # about the largest of so many standard normal numbers

    @classmethod
    def of(
        cls, values: Floats, rows: Rows, fix: Mapping[str, float], start: Mapping[str, float]
    ) -> TukeyMarginal:
        """The template is the guess that best suits the values, were they independent."""
        sample, spread = quantiles(values, rows, np.linspace(0, 1, QUANTILES)), deviation(values, rows)
        low, middle, high = sample[[0, QUANTILES // 2, -1]].tolist()
        names = tuple(name for name in TRANSFORM_NAMES if name not in fix)
        # With one of location and scale fixed, the extreme on the bounded side is the one to follow.
        is_low_bounded = fix.get("g", (high - middle) - (middle - low)) >= 0
        anchors = [low, high] if is_low_bounded else [high, low]
        anchors = [value for value in anchors if value != fix.get("location")]
        anchors = sorted(anchors[: len({"location", "scale"} & set(names))])

        def with_given(given: Mapping[str, float]) -> Tukey:
            own = {name: float(value) for name, value in given.items() if name in TRANSFORM_NAMES}
            return replace(Tukey(middle, spread, 0.0, H_KNEE), **own)

        marginal = cls(
            with_given(fix),
            names,
            False,
            tuple(anchors),
            NormalDist().inv_cdf(1 - 0.5 / rows.sum(values.size)),
        )
        guesses = [with_given({**start, **fix})]
        for g, h in itertools.product(GUESSED_G, GUESSED_H):
            with suppress(InputError):
                shaped = with_given({"g": g, "h": h, **fix})
                sides = [anchor - shaped.location or anchor - (low + high) / 2 for anchor in anchors]
                guesses.append(marginal._anchored(shaped, marginal.reach * np.sign(sides)))
        best = max(guesses, key=lambda guess: _independent_loglik(guess, sample))
        if not math.isfinite(_independent_loglik(best, sample)):
            held = ", ".join(name for name in TRANSFORM_NAMES if name in fix)
            raise InputError(
                f"some values lie outside what the transform can give with {held or 'nothing'} fixed"
            )
        return replace(marginal, template=best)

    def limits(self, name: str) -> tuple[float, float]:
        return LIMITS[name]

    def transform(self, t: Floats) -> Tukey:
        named, base = dict(zip(self.names, map(float, t), strict=True)), self.template
        g = named.get("g", base.g)
        knee, rate = self._h_scale(g)
        shaped = replace(base, g=g, h=knee * math.expm1(rate * named["h"]) if "h" in named else base.h)
        if "scale" not in named:
            return self._anchored(shaped, np.array([named.get("location", 0.0)]))
        sides = np.array([-1.0, 1.0]) if "location" in named else np.sign([self.anchors[0] - base.location])
        return self._anchored(shaped, named.get("location", 0.0) + sides * math.exp(named["scale"]))

    def coordinates(self, transform: Transform) -> Floats:
        assert isinstance(transform, Tukey)
        knee, rate = self._h_scale(transform.g)
        named = {"g": transform.g, "h": math.log1p(transform.h / knee) / rate}
        if self.anchors:
            y = latent(transform, np.array(self.anchors))[0]
            named["location"] = float(y.mean())
            if "scale" in self.names:
                named["scale"] = math.log(np.ptp(y) / 2 if len(y) == 2 else abs(y[0]))
        return np.array([named[name] for name in self.names])

    def derivatives(self, root: Root, residuals: Residuals, transform: Transform) -> TransformDerivatives:
        """With a = inv(C) r held, the log-likelihood changes as the Jacobian's logarithm less a'y does."""
        sample, centre = residuals.sample, self.coordinates(transform)
        solved = root.whiten_transposed(residuals.white)
        rows = sample.distribution
        with rows.team.agreed():
            centre_y, centre_logs = latent(self.transform(centre), sample.values, residuals.gaussian)

        def moved(step: Floats) -> tuple[float, Floats]:
            with rows.team.agreed():
                y, logs = latent(self.transform(centre + STEP * step), sample.values, centre_y)
            y -= centre_y
            return (sample.total(logs - centre_logs) - rows.sum(float(np.sum(solved * y)))) / STEP, y / STEP

        # Forward differences of second order, since h cannot go below 0.
        count, units = len(centre), np.eye(len(centre))
        once, twice = [moved(unit) for unit in units], [moved(2 * unit) for unit in units]
        gradient = np.array([2 * a[0] - b[0] / 2 for a, b in zip(once, twice, strict=True)])
        shifts = [2 * a[1] - b[1] / 2 for a, b in zip(once, twice, strict=True)]
        white = [residuals.without_trend(part) for part in np.hsplit(root.whiten(np.hstack(shifts)), count)]
        information = np.empty((count, count))
        for i, j in zip(*np.triu_indices(count), strict=True):
            both = twice[i][0] if i == j else moved(units[i] + units[j])[0]
            curvature = (both - once[i][0] - once[j][0]) / STEP
            information[i, j] = information[j, i] = rows.sum(np.sum(white[i] * white[j])) - curvature
        return TransformDerivatives(gradient, information, white)

    def _h_scale(self, g: float) -> tuple[float, float]:
        """The knee and the rate of h = knee (exp(rate t) - 1), for its coordinate t."""
        knee = H_KNEE / math.cosh(min(abs(g), LARGEST_G) * self.reach)
        return knee, math.log1p(LARGEST_H / knee) / H_SPAN

    def _anchored(self, shaped: Tukey, y: Floats) -> Tukey:
        """`shaped`, with its free location and scale chosen so that it takes `y` to the anchors."""
        location, scale = shaped.location, shaped.scale
        with np.errstate(all="ignore"):
            unit = observed(replace(shaped, location=0.0, scale=1.0), y)
            if len(self.anchors) == 2:
                scale = float(np.ptp(self.anchors) / (unit[1] - unit[0]))
            elif "scale" in self.names:
                scale = float((self.anchors[0] - location) / unit[0])
            if "location" in self.names:
                nearer = np.abs(unit).argmin()  # which loses the fewest digits
                location = float(self.anchors[nearer] - scale * unit[nearer])
        return replace(shaped, location=location, scale=scale)


def rescaled(transform: Tukey, variance: float) -> Tukey:
    """The same values from a latent field of variance 1, given the transform for one of `variance`."""
    root = math.sqrt(variance)
    return Tukey(transform.location, transform.scale * root, transform.g * root, transform.h * variance)


def _independent_loglik(transform: Tukey, values: Floats) -> float:
    try:
        y, log_derivatives = latent(transform, values)
    except AccuracyError:
        return -math.inf
    return float(np.sum(log_derivatives - y**2 / 2))
