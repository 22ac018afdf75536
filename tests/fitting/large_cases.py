"""Fits large enough for skeletons to matter, and their exact score and information by dense algebra."""

from dataclasses import dataclass
from unittest import mock

import numpy as np
from scipy import linalg

from hpc_hmle.covariance.matern import correlation
from tests import dense
from tests.fitting.maximum import fit
from tests.surveys import survey

KINDS = ("plain", "full", "plain", "sum", "plain", "time", "noise")
GEOMETRIES = ("scattered", "scattered", "clusters", "tracks", "grid", "cube")
STEP = 2e-3


def _matern(distance, variance, length, nu):
    """The package's own table, since SciPy's Bessel function is too slow, and too rough for differences."""
    return variance * correlation(nu, distance / length)


def _covariance(parameters, points, where):
    with mock.patch.object(dense, "matern", _matern):
        return dense.covariance(parameters, points, **where)


@dataclass(frozen=True)
class Case:
    name: str
    points: np.ndarray
    values: np.ndarray
    where: dict
    options: dict

    @classmethod
    def of(cls, name, truth, points, seed=0, where=None, **options):
        lower = linalg.cholesky(_covariance(truth, points, where or {}), lower=True)
        values = lower @ np.random.default_rng(seed).standard_normal(len(points))
        return cls(name, points, values, where or {}, options)

    def fit(self, **more):
        return fit(self.points, self.values, trend="zero", **self.where, **self.options | more)

    def exact(self, result):
        """What a Newton step from the result would gain, and its standard errors over the exact ones."""
        found, size = result.parameters, len(self.values)
        names = [name for name in found if name in result.standard_errors]
        lower = linalg.cholesky(_covariance(found, self.points, self.where), lower=True)
        inverse = linalg.cho_solve((lower, True), np.eye(size))
        weights, score, shifts = linalg.cho_solve((lower, True), self.values), [], []
        for name in names:
            change = np.eye(size)
            if name != "nugget":
                step = STEP * (50 if name in ("angle", "dip", "roll") else found[name])
                up, down = (found | {name: found[name] + way} for way in (step, -step))
                change = _covariance(up, self.points, self.where) - _covariance(down, self.points, self.where)
                change /= 2 * step
            shifts.append(change @ weights)
            score.append((weights @ shifts[-1] - np.sum(inverse * change)) / 2)
        white = linalg.solve_triangular(lower, np.transpose(shifts), lower=True) / np.sqrt(2)
        sizes = np.linalg.norm(white, axis=0)
        information, score = white.T @ white / np.outer(sizes, sizes), score / sizes
        errors = np.sqrt(np.linalg.inv(information).diagonal()) / sizes
        free = [not any(doubt.startswith(f"{name} sits") for doubt in result.warnings) for name in names]
        free = np.flatnonzero(np.array(free) & [found[name] != 0 for name in names])
        gain = score[free] @ np.linalg.solve(information[np.ix_(free, free)], score[free]) / 2
        return gain, np.array([result.standard_errors[name] for name in names]) / errors


def random_case(seed, size):
    """A whole nu is the hardest for skeletons, and so is as likely as any other."""
    rng, kind = np.random.default_rng([seed, 16]), KINDS[seed % len(KINDS)]
    geometry = rng.choice(GEOMETRIES[: -1 if kind in ("full", "time") else None])
    points, nu = survey(geometry, size, seed), rng.choice([0.4, 0.7, 1.0, 1.0, 1.5, 2.0, 2.3])
    length, nugget = 10 ** rng.uniform(-0.7, 0.1) / np.sqrt(8 * nu), rng.choice([0, 0, 1e-5, 1e-3, 0.03, 0.5])
    if nu > 1 and geometry not in ("grid", "cube"):
        nugget = max(nugget, 1e-7)  # close points would be singular in double precision
    truth, where, options = {"variance": 1.0, "length": length, "nu": nu, "nugget": nugget}, {}, {}
    if kind == "full":
        truth |= {"length_y": length * rng.uniform(0.2, 0.6), "angle": rng.uniform(-80, 80)}
        options["anisotropy"] = "full"
    elif kind == "sum":
        truth |= {"variance_2": 0.3, "length_2": length / 10, "nu_2": 0.5}
        options |= {"structures": 2, "fix": {"nu": nu, "nu_2": 0.5}}
    elif kind == "time":
        where["time"], truth["time_length"] = rng.uniform(0, 100, len(points)), 100.0
    elif kind == "noise":
        where["noise"] = max(nugget, 1e-4) * 10 ** rng.uniform(-1, 1, len(points))
    name = f"{kind}, {geometry}, length {length:.2g}, nu {nu:g}, nugget {nugget:g}"
    return Case.of(name, truth, points, seed, where, **options)
