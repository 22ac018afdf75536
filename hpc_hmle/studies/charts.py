"""The kinds of chart that the studies share. `axes` is Matplotlib's."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats

FENCE = 1.5  # central regions between the central region and an outlier


def compare(axes: Any, points: Iterable[tuple[Any, Any, Any]], label: str = "", colour: str = "C0") -> None:
    """(x, ours, the paper's) as a solid and a dashed line. What is not a number is left out."""
    rows = sorted(points, key=lambda row: row[0])
    for column, style, name in ((1, "o-", label or "ours"), (2, "s--", f"{label} paper".strip())):
        known = [(row[0], row[column]) for row in rows if isinstance(row[column], int | float)]
        if known:
            face = colour if column == 1 else "none"
            axes.plot(*zip(*known, strict=True), style, color=colour, markerfacecolor=face, label=name)


def finish(axes: Any, x: str, y: str, log: str = "", legend: bool = True) -> None:
    """`log` names the logarithmic axes, as in "xy". A panel with nothing in it is hidden."""
    if not axes.has_data():
        axes.set_axis_off()
        return
    axes.set(xlabel=x, ylabel=y, **{f"{axis}scale": "log" for axis in log})
    if "x" in log:
        axes.tick_params(axis="x", which="minor", labelsize=7, labelrotation=45)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8)


def boxes(axes: Any, samples: Mapping[str, Sequence[float]], truth: float) -> None:
    if samples:
        axes.boxplot(list(samples.values()), medianprops={"color": "black"})
        axes.set_xticks(range(1, len(samples) + 1), list(samples), fontsize=8)
        axes.axhline(truth, color="green", linestyle=":")


def band_depths(curves: Floats) -> Floats:
    """For each row, the share of all pairs of rows and all columns in which it lies between the pair."""
    below = np.sum(curves[:, None] > curves[None], axis=1)
    above = np.sum(curves[:, None] < curves[None], axis=1)
    outside = (below * (below - 1) + above * (above - 1)) / 2
    return 1 - outside.mean(axis=1) / max(1, math.comb(len(curves), 2))


def functional_box(axes: Any, x: Sequence[float], curves: Floats, truth: float) -> None:
    """The deepest curve, the band of the deeper half, and the outliers (Sun and Genton, 2011)."""
    ordered = curves[np.argsort(-band_depths(curves), kind="stable")]
    central = ordered[: math.ceil(len(curves) / 2)]
    low, high = central.min(axis=0), central.max(axis=0)
    reach = FENCE * (high - low)
    inside = np.all((ordered >= low - reach) & (ordered <= high + reach), axis=1)
    axes.fill_between(x, low, high, color="orchid", alpha=0.5)
    axes.plot(x, ordered[inside].min(axis=0), "C0", x, ordered[inside].max(axis=0), "C0")
    axes.plot(x, ordered[0], "k.-")
    for outlier in ordered[~inside]:
        axes.plot(x, outlier, "r--", linewidth=0.8)
    axes.axhline(truth, color="green", linestyle=":")
