"""The optimiser's path: the log-likelihood and each free parameter at every evaluation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hpc_hmle.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESOLVED = 0.1  # the default tolerance: smaller gains are shown on a linear scale


def draw_path(figure: Figure, loglik: Floats, parameters: Mapping[str, Floats]) -> None:
    """`loglik` is NaN where the covariance could not be factored, but not everywhere."""
    from matplotlib.ticker import MaxNLocator

    count = 1 + len(parameters)
    columns = 1 if count <= 5 else 2 if count <= 12 else 3
    rows = math.ceil(count / columns)
    figure.set_size_inches(3 + 4.5 * columns, 0.8 + 1.7 * rows)
    best, failed, steps = int(np.nanargmax(loglik)), np.isnan(loglik), np.arange(1, len(loglik) + 1)
    figure.suptitle(f"The optimiser's path to the log-likelihood {loglik[best]:.2f}")
    series = {"log-likelihood\nbelow the best": loglik[best] - loglik, **parameters}
    for k, (name, values) in enumerate(series.items()):
        axes = figure.add_subplot(rows, columns, k + 1)
        axes.plot(steps[~failed], values[~failed], ".-", linewidth=0.8, label="evaluated")
        axes.plot(steps[best], values[best], "*", markersize=11, label="best", clip_on=False)
        if failed.any():
            # The first panel has no value to show for these, so they sit on its upper edge.
            height = values[failed] if k else np.ones(failed.sum())
            transform = axes.transData if k else axes.get_xaxis_transform()
            axes.plot(steps[failed], height, "rx", transform=transform, label="not factored", clip_on=False)
        if k == 0:
            axes.set_yscale("symlog", linthresh=RESOLVED)
            axes.set_ylim(0, 2 * max(np.nanmax(values), RESOLVED))
            figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        elif 0 < 20 * np.nanmin(values) < np.nanmax(values):
            axes.set_yscale("log")
        axes.set(
            ylabel=name, xlabel="evaluation" if k + columns >= count else "", xlim=(0.5, len(steps) + 0.5)
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
