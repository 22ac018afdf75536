"""The exact likelihood's score, and its average information (Gilmour, Thompson and Cullis 1995).

With a = inv(C) r and C_i the derivative of C,

    score_i = (a' C_i a - tr(inv(C) C_i)) / 2,    information_ij = (C_i a)' inv(C) (C_j a) / 2.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.inference.fitting.marginal import Marginal
from hpc_hmle.inference.fitting.problem import Profile
from hpc_hmle.inference.fitting.space import Space
from hpc_hmle.inference.likelihood.residuals import Regression
from hpc_hmle.solvers.interface import Change, Root, Solver

STEP = 2e-3  # of a central difference, whose error is then about 1e-6 of the derivative


def changes_at(space: Space, x: Floats, anchored: bool) -> list[Change]:
    """By central differences of the kernel, which is smooth in every coordinate."""
    changes = []
    for j, unit in enumerate(np.eye(len(x))):
        up, down = min(STEP, space.box.upper[j] - x[j]), min(STEP, x[j] - space.box.lower[j])
        upper, lower = (space.covariance(x + step * unit, x if anchored else None) for step in (up, -down))
        changes.append(Change.of(upper, lower, up + down))
    return changes


def score_and_shifts(
    solver: Solver, regression: Regression, scale: float, changes: Sequence[Change], traces: bool
) -> tuple[Floats, list[Floats]]:
    """The score, which is of no use without its `traces`, and each C_i a. Collective."""
    sample, replicates = regression.sample, regression.gaussian.shape[1]
    # REML's trace lacks the directions of the trend.
    contrasts = sample.basis @ np.linalg.inv(regression.triangle) if sample.reml else sample.basis[:, :0]
    solved = solver.solve(np.hstack([regression.raw / math.sqrt(scale), contrasts]))
    products, found = solver.derivatives(changes, solved, traces)
    forms = sample.distribution.sum(np.array([np.einsum("ij,ij->", solved, product) for product in products]))
    return (forms - replicates * found) / 2, [product[:, :replicates] for product in products]


def joint_information(
    root: Root, profile: Profile, shifts: list[Floats], marginal: Marginal | None, scaled: bool
) -> Floats:
    """Over the search's coordinates, then the logarithm of the scale if `scaled`, then the transform's."""
    residuals, rows = profile.residuals, profile.residuals.sample.distribution
    parts = np.hsplit(root.whiten(np.hstack(shifts)), len(shifts)) if shifts else []
    white = [residuals.without_trend(part) for part in parts]
    if scaled:
        white.append(residuals.white / math.sqrt(profile.scale))
    outer = np.array([part.ravel() for part in white]).reshape(len(white), residuals.white.size)
    information = rows.sum(outer @ outer.T) / 2
    if marginal is None or profile.transform is None or not marginal.names:
        return information
    own = marginal.derivatives(root, residuals, profile.transform)
    cross = -rows.sum(outer @ np.array([part.ravel() for part in own.white]).T)
    return np.block([[information, cross], [cross.T, own.information]])


def profiled(information: Floats, count: int) -> Floats:
    """The information on the first `count` coordinates when the others follow them."""
    cross = information[:count, count:]
    return information[:count, :count] - cross @ np.linalg.pinv(information[count:, count:]) @ cross.T
