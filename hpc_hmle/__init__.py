"""Matérn Gaussian random fields for millions of points: the exact likelihood to a stated error.

Under MPI every function is collective: all ranks pass the same arrays, and all get the same result.
`loglik`, `fit` and `predict` also take each rank's own rows, with `distributed=True`.
"""

from __future__ import annotations

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if importlib.util.find_spec(f"{__name__}._core") is None:
    raise ImportError(
        f"hpc_hmle was found in {__path__[0]}, where its kernels are not compiled for this Python. "
        "Run `make install` in the checkout and use .venv/bin/python, or run `pip install -e .` there. "
        "If hpc_hmle is installed already, start Python in another directory: the checkout hides it."
    )

if TYPE_CHECKING:
    from hpc_hmle.api.design import design_criteria, efficiency
    from hpc_hmle.api.diagnosis import Diagnosis, diagnose
    from hpc_hmle.api.factor import Factor, factorize
    from hpc_hmle.api.fitting import Fit, fit
    from hpc_hmle.api.grids import Grid, make_grid, sample_raster
    from hpc_hmle.api.likelihood import Likelihood, loglik
    from hpc_hmle.api.pictures import (
        plot_blocks,
        plot_map,
        plot_path,
        plot_profile,
        plot_surfaces,
        plot_validation,
        plot_variogram,
    )
    from hpc_hmle.api.prediction import predict, simulate
    from hpc_hmle.api.reading import Survey, read
    from hpc_hmle.api.results import Prediction
    from hpc_hmle.api.scoring import score
    from hpc_hmle.api.stored import StoredModel, load_model
    from hpc_hmle.api.surfaces import surfaces
    from hpc_hmle.api.validation import Validation, validate
    from hpc_hmle.api.variogram import variogram
    from hpc_hmle.covariance.gneiting import gneiting
    from hpc_hmle.covariance.parameters import Covariance, matern
    from hpc_hmle.covariance.variables import multivariate
    from hpc_hmle.covariance.varying import varying
    from hpc_hmle.errors import AccuracyError, HmleError, HmleWarning, InputError, Stopped
    from hpc_hmle.inference.families.binomial import Binomial
    from hpc_hmle.inference.families.gamma import Gamma
    from hpc_hmle.inference.families.negbin import NegativeBinomial
    from hpc_hmle.inference.families.poisson import Poisson
    from hpc_hmle.inference.model.boxcox import BoxCox, Log
    from hpc_hmle.inference.model.readings import Model
    from hpc_hmle.inference.model.sites import Sites
    from hpc_hmle.inference.model.tukey import Tukey
    from hpc_hmle.inference.prediction.simulation import perturbed_grid
    from hpc_hmle.inference.variogram import Variogram

# Imported on first use, since SciPy takes longer to load than a small command takes to run.
_HOMES = {
    "api.diagnosis": ("Diagnosis", "diagnose"),
    "api.factor": ("Factor", "factorize"),
    "api.fitting": ("Fit", "fit"),
    "api.likelihood": ("Likelihood", "loglik"),
    "api.prediction": ("predict", "simulate"),
    "api.design": ("design_criteria", "efficiency"),
    "covariance.parameters": ("Covariance", "matern"),
    "covariance.variables": ("multivariate",),
    "covariance.varying": ("varying",),
    "api.surfaces": ("surfaces",),
    "covariance.gneiting": ("gneiting",),
    "errors": ("AccuracyError", "HmleError", "HmleWarning", "InputError", "Stopped"),
    "inference.model.readings": ("Model",),
    "api.scoring": ("score",),
    "inference.prediction.simulation": ("perturbed_grid",),
    "inference.model.sites": ("Sites",),
    "inference.model.tukey": ("Tukey",),
    "api.grids": ("Grid", "make_grid", "sample_raster"),
    "api.pictures": (
        "plot_blocks",
        "plot_map",
        "plot_path",
        "plot_profile",
        "plot_surfaces",
        "plot_validation",
        "plot_variogram",
    ),
    "api.reading": ("Survey", "read"),
    "api.results": ("Prediction",),
    "api.stored": ("StoredModel", "load_model"),
    "api.validation": ("Validation", "validate"),
    "inference.model.boxcox": ("BoxCox", "Log"),
    "api.variogram": ("variogram",),
    "inference.variogram": ("Variogram",),
    "inference.families.binomial": ("Binomial",),
    "inference.families.gamma": ("Gamma",),
    "inference.families.negbin": ("NegativeBinomial",),
    "inference.families.poisson": ("Poisson",),
}

__all__ = [
    "AccuracyError",
    "Binomial",
    "BoxCox",
    "Covariance",
    "Diagnosis",
    "Factor",
    "Fit",
    "Gamma",
    "Grid",
    "HmleError",
    "HmleWarning",
    "InputError",
    "Likelihood",
    "Log",
    "Model",
    "NegativeBinomial",
    "Poisson",
    "Prediction",
    "Sites",
    "Stopped",
    "StoredModel",
    "Survey",
    "Tukey",
    "Validation",
    "Variogram",
    "design_criteria",
    "diagnose",
    "efficiency",
    "factorize",
    "fit",
    "gneiting",
    "load_model",
    "loglik",
    "make_grid",
    "matern",
    "multivariate",
    "perturbed_grid",
    "plot_blocks",
    "plot_map",
    "plot_path",
    "plot_profile",
    "plot_surfaces",
    "plot_validation",
    "plot_variogram",
    "predict",
    "read",
    "sample_raster",
    "score",
    "simulate",
    "surfaces",
    "validate",
    "variogram",
    "varying",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
