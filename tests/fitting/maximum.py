"""The dense likelihood's maximum, by L-BFGS in the parameters' own logarithms.

The search interpolates the Bessel function for speed, so the point that it ends at is valued again exactly.
"""

import functools
import warnings
from unittest import mock

import numpy as np
from scipy import interpolate, linalg, optimize

import hpc_hmle as hmle
from tests import dense, wheel

LINEAR = ("angle", "dip", "roll", "location", "g", "h")
NODES = np.linspace(-25, 7, 1200)  # logarithms of distances


def fit(points, values, *, time=None, noise=None, covariates=None, **options):
    """`hmle.fit`, with the keywords of `dense.loglik`. Its warnings are in the result."""
    sites = hmle.Sites(points, time=time, noise=noise, covariates=covariates)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hmle.HmleWarning)
        return hmle.fit(sites, values, threads=1, **options)


@functools.lru_cache(maxsize=8)
def _pieces(nu):
    spline = interpolate.make_interp_spline(NODES, wheel.matern(np.exp(NODES), 1.0, 1.0, nu), k=5)
    return [spline(NODES, order) / factorial for order, factorial in enumerate((1, 1, 2, 6, 24, 120))]


def _quick_matern(distance, variance, length, nu):
    logs = np.log(np.clip(np.nan_to_num(distance / length), np.exp(NODES[0]), np.exp(NODES[-1])))
    index = ((logs - NODES[0]) / (NODES[1] - NODES[0])).astype(int)
    offset, total = logs - NODES[index], 0.0
    for coefficients in _pieces(nu)[::-1]:
        total = total * offset + coefficients[index]
    return variance * np.where(distance > 0, total, 1.0)


def _quick_latent(parameters, values):
    grid = np.linspace(-12, 12, 2001)
    y = np.interp(values, dense.tukey(parameters, grid), grid)
    for _ in range(3):
        moved = dense.tukey(parameters, y + 1e-20j)
        y = y - (moved.real - values) / (moved.imag / 1e-20)
    return y, -np.log(moved.imag / 1e-20).sum()


def quick(loglik):
    """`loglik` with the interpolated functions, and very low where it fails."""

    def valued(parameters):
        patched = mock.patch.multiple(dense, matern=_quick_matern, latent=_quick_latent)
        with patched, np.errstate(all="ignore"):
            try:
                value = loglik(parameters)
            except (linalg.LinAlgError, ValueError):
                return -1e9
        return value if np.isfinite(value) else -1e9

    return valued


def maximum(loglik, starts, fixed=(), longest=100.0):
    """The highest `loglik(parameters)` that a climb from any of `starts` reaches, and its parameters."""
    tops = [_climb(quick(loglik), start, fixed, longest) for start in starts]
    best = max(tops, key=quick(loglik))
    return loglik(best), best


def _climb(loglik, start, fixed, longest):
    held = {*fixed, *(["variance"] if "g" in start else [])}
    names = [name for name in start if name not in held]
    kinds = [name.rstrip("_234") for name in names]
    # Below the knee the nugget goes by itself, since its logarithm is flat near 0.
    knee = start["nugget"] if 0 < start["nugget"] < 1e-6 * start["variance"] else 0.02 * start["variance"]
    units = {"angle": 50.0, "dip": 50.0, "roll": 50.0, "location": start.get("scale")}
    limits = {"nu": np.log([0.05, 10]), "nugget": (0, 40), "h": (0, 5)}
    limits |= dict.fromkeys(("length", "length_y", "length_z"), (None, np.log(longest)))

    def coordinate(kind, value):
        if kind == "nugget":
            return np.log1p(value / knee)
        return value / units.get(kind, 1) if kind in LINEAR else np.log(value)

    def value(kind, x):
        if kind == "nugget":
            return knee * np.expm1(x)
        return x * units.get(kind, 1) if kind in LINEAR else np.exp(x)

    def parameters(x):
        named = start | {name: value(kind, at) for name, kind, at in zip(names, kinds, x, strict=True)}
        if "g" in start and "variance_2" in start:
            named["variance_2"] = min(named["variance_2"], 1 - 1e-9)
            named["variance"] = 1 - named["variance_2"]
        return named

    def loss(x):
        return -loglik(parameters(x))

    x = [coordinate(kind, start[name]) for name, kind in zip(names, kinds, strict=True)]
    if not names:
        return start
    bounds = [limits.get(kind, (None, None)) for kind in kinds]
    options = {"eps": 1e-5, "ftol": 1e-6, "maxfun": 60 * len(x)}
    x = optimize.minimize(loss, x, method="L-BFGS-B", bounds=bounds, options=options).x
    return parameters(x)


def check(points, values, truth=None, *, optimizers=("brent", "scoring"), comm=None, **options):
    """Each optimiser reaches the dense maximum, and states its log-likelihood truly. Gives the last fit."""
    fix = options.get("fix", {})
    keys = ("trend", "covariates", "reml", "time", "noise", "sphere")
    model = {key: options[key] for key in keys if key in options}

    def loglik(parameters):
        return dense.loglik(parameters, points, values, **model)

    results = [fit(points, values, optimizer=name, comm=comm, **options) for name in optimizers]
    starts = [max(results, key=lambda result: result.loglik).parameters] + ([truth | fix] if truth else [])
    extent = np.linalg.norm(np.ptp(dense.coordinates(points, model.get("sphere")), axis=0))
    top, _ = maximum(loglik, starts, fix, 100 * extent)
    for result in results:
        exact = loglik(result.parameters)
        assert result.converged, result.warnings
        assert abs(exact - result.loglik) <= result.loglik_error <= 0.1
        assert exact > top - 0.1, (result.optimizer, result.parameters)
        assert {name: result.parameters[name] for name in fix} == fix
    return results[-1]
