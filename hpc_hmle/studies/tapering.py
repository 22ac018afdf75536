"""Exact, tapered and H-matrix estimates and predictions, on a growing domain."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hpc_hmle.api.prediction import simulate
from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.parameters import matern
from hpc_hmle.studies import exponential, published
from hpc_hmle.studies.charts import boxes, finish
from hpc_hmle.studies.estimation import fitted, record_of
from hpc_hmle.studies.markdown import Table, beside, cell
from hpc_hmle.studies.study import Record, Scale, Setting, Study, Unit, distinct, succeeded

TRUTH = {"variance": 1.0, "length": 0.1}
NU, NUGGET = 0.5, 0.1
SIZES = (2000, 4000, 8000)
STEP, JITTER = 0.03, 0.01
TAPERS = {f"taper {reach}": reach for reach in (0.15, 0.3, 0.5)}
METHODS = ("exact", "H-matrix", *TAPERS)


def units(scale: Scale) -> Iterator[Unit]:
    for n in scale.capped(SIZES):
        for replicate in range(1, (scale.replicates or 0) + 1):
            yield Unit(compare, {"n": n, "replicate": replicate})


def locations(n: int) -> Floats:
    """In random order: n nodes of a perturbed grid on a square that holds 500 of them in a unit of area."""
    random = np.random.default_rng(n)
    ticks = np.arange(0, math.sqrt(n / 500), STEP)
    nodes = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    return random.permutation(nodes)[:n] + random.uniform(-JITTER, JITTER, (n, 2))


def compare(setting: Setting, n: int, replicate: int) -> Record:
    """Every method on one field, of which a tenth is held out."""
    everywhere = locations(n)
    covariance = matern(TRUTH["variance"], TRUTH["length"], NU, NUGGET)
    field = simulate(covariance, everywhere, seed=replicate * 10**6 + n, **setting.options)
    (targets, points), (truth, values) = np.split(everywhere, [n // 10]), np.split(field, [n // 10])

    def rmse(predicted: Floats) -> float:
        return float(np.sqrt(np.mean((predicted - truth) ** 2)))

    found = fitted(setting, points, values, fix={"nu": NU, "nugget": NUGGET})
    methods = {"H-matrix": record_of(found) | {"rmse": rmse(found.predict(targets).mean)}}
    with threadpool_limits(setting.options["threads"], user_api="blas"):
        for name in ("exact", *TAPERS):
            began = time.perf_counter()
            solver: exponential.Solver = (
                exponential.Tapered(points, TAPERS[name]) if name in TAPERS else exponential.Dense(points)
            )
            best = exponential.maximise(solver, values, TRUTH["length"], NUGGET)
            best |= {"fit_seconds": time.perf_counter() - began, "density": solver.density}
            predicted = exponential.krige(solver, values, targets, best["variance"], best["length"], NUGGET)
            methods[name] = best | {"rmse": rmse(predicted)}
    for method in methods.values():
        method["skill"] = methods["H-matrix"]["rmse"] / method["rmse"]
    return {"methods": methods}


def _sample(records: list[Record], n: int, method: str, key: str) -> list[float]:
    return [record["methods"][method][key] for record in succeeded(records, n=n)]


def tables(records: list[Record]) -> list[Table]:
    return [
        Table(
            "Estimates and relative skill (Figures 1 and 2)",
            "Medians over the replicates, with the quartiles. The truth is variance 1 and length 0.1. The "
            "skill is the H-matrix's RMSE over the method's, so below 1 the H-matrix predicts better, as "
            "the paper finds for every taper.",
            [_row(records, n, method) for n in distinct(succeeded(records), "n") for method in METHODS],
        )
    ]


def _row(records: list[Record], n: int, method: str) -> Record:
    def quartiles(key: str) -> str:
        low, middle, high = np.quantile(_sample(records, n, method, key), [0.25, 0.5, 0.75])
        return f"{middle:.3f} ({low:.3f} to {high:.3f})"

    converged = _sample(records, n, method, "converged")
    row = {"n": n, "method": method, "converged": f"{sum(converged)} of {len(converged)}"}
    row |= {key: quartiles(key) for key in (*TRUTH, "skill")}
    row["fit, s"] = cell(np.median(_sample(records, n, method, "fit_seconds")), 2)
    if method in TAPERS:
        density = 100 * _sample(records, n, method, "density")[0]
        row["not zero, %"] = beside(density, published.TAPER_DENSITY.get((n, TAPERS[method])), 2)
    return row


def draw(records: list[Record], figure: Any) -> None:
    sizes = distinct(records, "n")
    figure.set_size_inches(13, 0.4 + 3.2 * len(sizes))
    figure.suptitle("Tapering; the truth, or equal skill, dotted")
    for panels, n in zip(figure.subplots(len(sizes), 3, squeeze=False), sizes, strict=True):
        for axes, (key, truth) in zip(panels, (TRUTH | {"skill": 1.0}).items(), strict=True):
            shown = [method for method in METHODS if (key, method) != ("skill", "H-matrix")]
            boxes(axes, {method: _sample(records, n, method, key) for method in shown}, truth)
            label = "H-matrix RMSE / RMSE" if key == "skill" else key
            finish(axes, f"n = {n:,}", label, "y" if key == "length" else "")


STUDY = Study(
    "Tapering",
    published.TAPERING_PAPER,
    (Scale("quick", 400, 4), Scale("small", 2000, 20), Scale("paper", 8000, 100)),
    units,
    tables,
    draw,
    needs_data=False,
    libraries=("cvxopt",),
)
