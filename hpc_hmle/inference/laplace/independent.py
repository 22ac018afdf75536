"""The model without its field, a generalised linear one. It gives a start, and finds separation."""

from __future__ import annotations

import math

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.errors import InputError
from hpc_hmle.inference.families.distribution import Distribution
from hpc_hmle.inference.families.predictive import posterior_shifts
from hpc_hmle.inference.laplace.observations import Observations
from hpc_hmle.inference.model.trend import CONSTANT

STEPS, HALVINGS = 200, 30
SETTLED = 1e-4  # the largest change of a latent value in the last step
LONGEST_STEP = 10.0
LEVEL = 1e-7  # of a direction's largest entry: smaller ones are round-off
NOTABLE = 0.01  # of the largest term of a separating direction
SAFE_STEP = 1.0  # of the latent values, over which a density is near enough to its parabola
CELL_POINTS = 32  # about so many readings share a level in the rough mode
CELL_STEPS, CELL_SETTLED = 30, 0.1  # Newton's steps for those levels, and the change at which they end
TINY = 1e-300  # keeps a denominator from being 0


def independent_coefficients(sample: Observations, family: Distribution) -> Floats:
    """By Newton's method with step halving. A trend that has no finite estimate is refused.

    That is so if some direction moves every reading's mean towards the end of the range that the reading lies
    at, or not at all (Albert and Anderson 1984). No field changes this, and the steps tend to that direction.
    """
    y, trials, basis = sample.values, sample.trials, sample.basis
    beta = basis.T @ (family.empirical_link(y, trials) - sample.offset)
    is_least, is_largest = y == 0, y == family.largest(trials)
    eta = sample.offset + basis @ beta
    for _ in range(STEPS if len(beta) else 0):
        slope, curvature, _ = family.derivatives(y, eta, trials)
        step = np.linalg.lstsq(basis.T @ (basis * curvature[:, None]), basis.T @ slope, rcond=None)[0]
        change = basis @ step
        longest = float(np.abs(change).max())
        if longest < SETTLED:
            break
        is_moved = np.abs(change) > LEVEL * longest
        if np.all(np.where(change < 0, is_least, is_largest)[is_moved]):
            raise _separation(sample, step, is_moved)
        share, before = min(1.0, LONGEST_STEP / longest), family.log_density(y, eta, trials)
        for _ in range(HALVINGS if longest > SAFE_STEP else 0):
            if np.sum(family.log_density(y, eta + share * change, trials) - before) > 0:
                break
            share /= 2
        beta, eta = beta + share * step, eta + share * change
    return beta


def _separation(sample: Observations, step: Floats, is_moved: np.ndarray) -> InputError:
    sizes = np.abs(sample.mixing @ step)
    sizes[[name == CONSTANT for name in sample.terms]] = 0
    names = [name for name, size in zip(sample.terms, sizes, strict=True) if size > NOTABLE * sizes.max()]
    return InputError(
        f"perfect separation: the trend in {', '.join(names)} predicts {is_moved.sum():,} of the readings "
        "exactly (as zeros, or as all successes), so its coefficients have no finite estimate; "
        "leave out that covariate, or merge that class with another"
    )


def excess_variance(sample: Observations, family: Distribution, eta: Floats) -> float:
    """A moment estimate of the latent values' variance about `eta`. It is 0 for single trials."""
    slope, curvature, _ = family.derivatives(sample.values, eta, sample.trials)
    return math.log1p(max(0.0, float(np.sum(slope**2 - curvature) / (np.sum(curvature**2) + TINY))))


def rough_mode(
    sample: Observations, family: Distribution, beta: Floats, variance: float, order: Indices
) -> Floats:
    """Latent values to start from. Each cell of near readings gets a level, and then each reading its own."""
    y, trials, eta = sample.values, sample.trials, sample.offset + sample.basis @ beta
    cells = 1 << max(0, round(math.log2(len(y) / CELL_POINTS)))
    cell = np.empty(len(y), int)
    cell[order] = np.arange(len(y)) * cells // len(y)
    level = np.zeros(cells)
    for _ in range(CELL_STEPS):
        slope, curvature, _ = family.derivatives(y, eta + level[cell], trials)
        step = (variance * np.bincount(cell, slope) - level) / (variance * np.bincount(cell, curvature) + 1)
        level += np.clip(step, -SAFE_STEP, SAFE_STEP)
        if np.abs(step).max() < CELL_SETTLED:
            break
    eta = eta + level[cell]
    within = min(excess_variance(sample, family, eta), variance)
    return eta + posterior_shifts(family, y, trials, eta, within) if within > 0 else eta
