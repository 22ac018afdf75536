"""The pictures of `hmle plot`, as matplotlib figures."""

from __future__ import annotations

import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_hmle.api.factor import Factor
from hpc_hmle.api.fitting import Fit
from hpc_hmle.api.grids import table_of_sites
from hpc_hmle.api.results import Prediction, legend_of_values, origin_of, tabled
from hpc_hmle.api.surfaces import surfaces
from hpc_hmle.api.validation import Validation
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import AccuracyError, InputError
from hpc_hmle.inference.model.readings import Model
from hpc_hmle.inference.model.sites import sites_of
from hpc_hmle.inference.model.values import values_of, with_values
from hpc_hmle.inference.variogram import Variogram
from hpc_hmle.io.extras import import_extra
from hpc_hmle.parallel.team import Team
from hpc_hmle.plots.blocks import draw_blocks
from hpc_hmle.plots.layers import data_layer, places_of, predicted_layers, surface_layers
from hpc_hmle.plots.maps import draw_maps
from hpc_hmle.plots.output import check_picture, figure_options, save_figure
from hpc_hmle.plots.path import draw_path
from hpc_hmle.plots.profile import draw_profile, trace_profile
from hpc_hmle.plots.validation import draw_validation
from hpc_hmle.plots.variogram import draw_variograms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Output = str | PathLike[str] | None


def plot_map(*layers: Any, thresholds: Any = (), path: Output = None) -> Figure:
    """Maps side by side. Each layer is a pair `(points, values)` or a `Prediction`.

    thresholds  adds a map of each prediction's probability of exceeding each of them
    path        a .png, .pdf or .svg file to write; without it the figure is pyplot's, ready to be shown
    """
    drawn = []
    for layer in layers:
        if isinstance(layer, Prediction):
            for part in [*map(layer.of, origin_of(layer).frame.form.variables)] or [layer]:
                table, results = tabled(part, thresholds)
                drawn += predicted_layers(*places_of(table), results, origin_of(part).legend)
        elif isinstance(layer, tuple | list) and len(layer) == 2:
            sites, values = with_values(sites_of(layer[0]), values_of(*layer))
            drawn.append(data_layer(table_of_sites(sites), values, legend_of_values(*layer)))
        else:
            raise InputError(
                f"a layer is a pair (points, values) or a Prediction, not {type(layer).__name__}"
            )
    return _picture(lambda figure: draw_maps(figure, drawn), path)


def plot_surfaces(model: Model | Covariance, points: Any, *, path: Output = None) -> Figure:
    """Maps of a varying variance and length at the `points`; see `surfaces`. `path` is as for `plot_map`."""
    sites = sites_of(points)
    found = surfaces(model, sites.changed(mesh=None))
    layers = surface_layers(table_of_sites(sites), found)
    return _picture(lambda figure: draw_maps(figure, layers), path)


def plot_variogram(*variograms: Variogram, path: Output = None) -> Figure:
    """One or more results of `variogram`, on linear and on logarithmic axes. `path` is as for `plot_map`."""
    if not variograms or not all(isinstance(found, Variogram) for found in variograms):
        raise InputError("give one or more results of `variogram`")
    return _picture(lambda figure: draw_variograms(figure, variograms), path)


def plot_validation(validation: Validation, *, path: Output = None) -> Figure:
    """The residuals' map, their quantiles and the intervals' calibration. `path` is as for `plot_map`."""
    if not isinstance(validation, Validation):
        raise InputError(f"give a result of `validate`, not {type(validation).__name__}")
    if validation._scores:
        raise InputError(
            f"draw one variable at a time, as `validation.of({next(iter(validation._scores))!r})`"
        )
    names, points = places_of(table_of_sites(validation._sites))
    residuals = validation._columns["residual"]
    return _picture(lambda figure: draw_validation(figure, names, points, residuals), path)


def plot_profile(fit: Fit, parameter: str, *, path: Output = None) -> Figure:
    """The profile likelihood of a free `parameter`. `path` is as for `plot_map`. Collective."""
    if parameter not in (free := _free_names(fit)):
        raise InputError(f"the fit did not estimate {parameter!r}; its free parameters are {', '.join(free)}")

    def held(value: float) -> float:
        if parameter == "nugget" and value == 0 and fit._problem.data.repeat:
            return -math.inf
        try:
            return fit.loglik if value == fit.parameters[parameter] else fit.profile(parameter, [value])[0]
        except AccuracyError:
            return -math.inf

    profile = trace_profile(parameter, fit.parameters[parameter], fit.standard_errors.get(parameter), held)
    return _picture(lambda figure: draw_profile(figure, profile), path)


def plot_path(fit: Fit, *, path: Output = None) -> Figure:
    """The log-likelihood and each free parameter at every evaluation. `path` is as for `plot_map`."""
    names = ("loglik", *_free_names(fit))
    columns = {name: np.array([step.get(name) for step in fit.path], float) for name in names}
    loglik = np.where(np.isfinite(columns["loglik"]), columns.pop("loglik"), np.nan)
    if np.isnan(loglik).all():
        raise InputError("the fit made no evaluations, since it had no parameter to search for")
    return _picture(lambda figure: draw_path(figure, loglik, columns), path)


def plot_blocks(factor: Factor, *, path: Output = None) -> Figure:
    """A `Factor`'s blocks, their matrix ranks and owners. `path` is as for `plot_map`. Collective."""
    blocks = factor.blocks()
    return _picture(lambda figure: draw_blocks(figure, blocks, int(blocks["owner"].max()) + 1), path)


def _free_names(fit: Fit) -> list[str]:
    return [name for name in fit.parameters if name in fit.standard_errors and name not in fit.fixed]


def _picture(draw: Callable[[Figure], None], path: Output) -> Figure:
    """Every rank that calls draws. A file is replaced whole, so several ranks may write the same one."""
    if path is None:
        figure: Figure = import_extra("matplotlib.pyplot", "plot", "a picture").figure(**figure_options())
    else:
        check_picture(Path(path), Team())
        figure = import_extra("matplotlib.figure", "plot", "a picture").Figure(**figure_options())
    draw(figure)
    if path is not None:
        save_figure(figure, Path(path))
    return figure
