"""The transform's parameters for one covariance. They cost solves, but no factorisation."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import AccuracyError
from hpc_hmle.inference.optimise.scoring import scoring
from hpc_hmle.inference.optimise.search import Box, Outcome, Trial, drive
from hpc_hmle.inference.residuals import Residuals, Root, Sample
from hpc_hmle.inference.tukey import TRANSFORM_NAMES, Tukey, latent
from hpc_hmle.parallel.resources import Resources

LIMITS = {"location": (-1e6, 1e6), "scale": (-30.0, 30.0), "g": (-5.0, 5.0), "h": (0.0, 5.0)}
STEP = 1e-4
TOLERANCE = 1e-4


@dataclass(frozen=True)
class TransformSlopes:
    gradient: Floats
    information: Floats
    white: list[Floats]  # how each coordinate moves the whitened residuals


@dataclass(frozen=True)
class Marginal:
    """Transforms that have `template`'s values for the `fixed` parameters, in coordinates of its units."""

    template: Tukey
    fixed: frozenset[str]

    @property
    def names(self) -> list[str]:
        return [name for name in TRANSFORM_NAMES if name not in self.fixed]

    @property
    def box(self) -> Box:
        return Box(*np.array([LIMITS[name] for name in self.names]).reshape(-1, 2).T)

    def transform(self, t: Floats) -> Tukey:
        named, base = dict(zip(self.names, map(float, t), strict=True)), self.template
        if "location" in named:
            named["location"] = base.location + base.scale * named["location"]
        if "scale" in named:
            named["scale"] = base.scale * math.exp(named["scale"])
        return replace(base, **named)

    def coordinates(self, transform: Tukey) -> Floats:
        base = self.template
        named = asdict(transform) | {
            "location": (transform.location - base.location) / base.scale,
            "scale": math.log(transform.scale / base.scale),
        }
        return np.array([named[name] for name in self.names])

    def fit(self, root: Root, sample: Sample, start: Tukey, resources: Resources) -> Tukey:
        """Collective."""

        def evaluate(trials: list[Trial]) -> list[Outcome]:
            (trial,) = trials
            try:
                transform = self.transform(trial.x)
                residuals = Residuals.of(root, sample, transform)
                if not trial.slopes:
                    return [Outcome(residuals.loglik())]
                slopes = self.slopes(root, residuals, transform)
            except AccuracyError:
                return [Outcome(-math.inf)]
            return [Outcome(residuals.loglik(), slopes.gradient, slopes.information)]

        if not self.names:
            return start
        return self.transform(
            drive(scoring(self.coordinates(start), self.box, TOLERANCE), evaluate, resources).x
        )

    def slopes(self, root: Root, residuals: Residuals, transform: Tukey) -> TransformSlopes:
        """With a = inv(C) r held, the log-likelihood changes as the Jacobian's logarithm less a'y does."""
        sample, centre = residuals.sample, self.coordinates(transform)
        solved = root.whiten_transposed(residuals.white)
        centre_slopes = latent(transform, sample.values, residuals.gaussian)[1]

        def moved(step: Floats) -> tuple[float, Floats]:
            y, log_slopes = latent(self.transform(centre + STEP * step), sample.values, residuals.gaussian)
            y -= residuals.gaussian
            return (sample.total(log_slopes - centre_slopes) - float(np.sum(solved * y))) / STEP, y / STEP

        # Forward differences of second order, since h cannot go below 0.
        count, units = len(centre), np.eye(len(centre))
        once, twice = [moved(unit) for unit in units], [moved(2 * unit) for unit in units]
        gradient = np.array([2 * a[0] - b[0] / 2 for a, b in zip(once, twice, strict=True)])
        shifts = [2 * a[1] - b[1] / 2 for a, b in zip(once, twice, strict=True)]
        white = [residuals.without_trend(part) for part in np.hsplit(root.whiten(np.hstack(shifts)), count)]
        information = np.empty((count, count))
        for i, j in zip(*np.triu_indices(count), strict=True):
            both = twice[i][0] if i == j else moved(units[i] + units[j])[0]
            bend = (both - once[i][0] - once[j][0]) / STEP
            information[i, j] = information[j, i] = np.sum(white[i] * white[j]) - bend
        return TransformSlopes(gradient, information, white)


def rescaled(transform: Tukey, variance: float) -> Tukey:
    """The same values from a latent field of variance 1, given the transform for one of `variance`."""
    deviation = math.sqrt(variance)
    return Tukey(
        transform.location, transform.scale * deviation, transform.g * deviation, transform.h * variance
    )
