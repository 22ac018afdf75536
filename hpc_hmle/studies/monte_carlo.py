"""Estimates from simulated fields at the moisture locations, against n and against eps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_hmle.api.prediction import simulate
from hpc_hmle.covariance.parameters import matern
from hpc_hmle.studies import published
from hpc_hmle.studies.charts import boxes, finish, functional_box
from hpc_hmle.studies.datasets import MOISTURE_SIZES, moisture
from hpc_hmle.studies.estimation import fitted, record_of
from hpc_hmle.studies.markdown import FAILS, Table, cell
from hpc_hmle.studies.study import Record, Scale, Setting, Study, Unit, distinct, matching, succeeded

VARIANCE, LENGTH, NU = 1.0, 0.7, 0.9
TRUTH = {"length": LENGTH, "nu": NU, "variance": VARIANCE, "microergodic": VARIANCE / LENGTH ** (2 * NU)}
LABELS = {name: name for name in TRUTH} | {"microergodic": "variance / length^(2 nu)"}
EPSILONS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
CURVE_SIZES = {"quick": (300,), "small": (4000,), "paper": (4000, 8000, 32_000, 64_000)}


def units(scale: Scale) -> Iterator[Unit]:
    quick, replicates = scale.size == "quick", range(1, (scale.replicates or 0) + 1)
    for replicate in replicates:
        for n in scale.capped((200, *MOISTURE_SIZES) if quick else MOISTURE_SIZES):
            yield Unit(by_n, {"n": n, "replicate": replicate})
    for replicate in replicates:
        for n in scale.capped(CURVE_SIZES[scale.size]):
            for eps in EPSILONS[:: 4 if quick else 1]:
                yield Unit(by_eps, {"n": n, "eps": eps, "replicate": replicate})


def by_n(setting: Setting, n: int, replicate: int) -> Record:
    return _estimates(setting, n, replicate)


def by_eps(setting: Setting, n: int, eps: float, replicate: int) -> Record:
    """Brent's method sees only the likelihood at this eps. Scoring would use exact derivatives."""
    return _estimates(setting, n, replicate, eps=eps, optimizer="brent")


def _estimates(setting: Setting, n: int, replicate: int, **how: Any) -> Record:
    points = moisture(setting, n)[0]
    values = simulate(matern(VARIANCE, LENGTH, NU), points, seed=replicate * 10**6 + n, **setting.options)
    record = record_of(fitted(setting, points, values, fix={"nugget": 0}, **how))
    return record | {"microergodic": record["variance"] / record["length"] ** (2 * record["nu"])}


def tables(records: list[Record]) -> list[Table]:
    sizes, curves = matching(records, unit="by_n"), matching(records, unit="by_eps")
    truth = {"n": "truth", "fits": "", "not converged": ""} | {LABELS[name]: TRUTH[name] for name in TRUTH}
    return [
        Table(
            "Estimates against n (Figure 3)",
            "The mean ± the standard deviation over the replicates, at the default tolerance. The paper "
            "draws boxplots of 50 replicates and prints no numbers.",
            [truth, *({"n": n} | _summary(matching(sizes, n=n)) for n in distinct(sizes, "n"))],
        ),
        Table(
            "Estimates against eps (Figures 4 and 7)",
            "The same fields at each eps. The shift is the most that a replicate's nu lies from its "
            "estimate at the tightest eps, in standard errors.",
            [
                {"n": n, "eps": eps} | _summary(found) | {"shift": _shift(found, succeeded(curves, n=n))}
                for n in distinct(curves, "n")
                for eps in EPSILONS
                if (found := matching(curves, n=n, eps=eps))
            ],
        ),
    ]


def _summary(records: list[Record]) -> Record:
    good = succeeded(records)
    row: Record = {"fits": f"{len(good)} of {len(records)}"}
    row["not converged"] = sum(not record["converged"] for record in good)
    for name, label in LABELS.items():
        sample = [record[name] for record in good]
        spread = f" ± {cell(np.std(sample, ddof=1), 2)}" if len(sample) > 1 else ""
        row[label] = f"{np.mean(sample):.3f}{spread}" if sample else FAILS
    return row


def _shift(records: list[Record], among: list[Record]) -> str:
    shifts = [
        abs(record["nu"] - tight["nu"]) / error
        for record in succeeded(records)
        for tight in matching(among, eps=EPSILONS[-1], replicate=record["replicate"])
        if (error := tight["standard_errors"].get("nu"))
    ]
    return cell(max(shifts), 2) if shifts else ""


def draw(records: list[Record], figure: Any) -> None:
    sizes, curves = succeeded(records, unit="by_n"), succeeded(records, unit="by_eps")
    rows = distinct(curves, "n")
    figure.set_size_inches(14, 3.2 * (1 + len(rows)))
    figure.suptitle(
        "Monte Carlo estimates: boxplots against n, functional boxplots against eps; the truth dotted"
    )
    panels = figure.subplots(1 + len(rows), len(TRUTH), squeeze=False)
    for column, (name, truth) in enumerate(TRUTH.items()):
        samples = {f"{n / 1000:g}": [r[name] for r in matching(sizes, n=n)] for n in distinct(sizes, "n")}
        boxes(panels[0, column], samples, truth)
        finish(panels[0, column], "n, thousands", LABELS[name])
        for axes, n in zip(panels[1:, column], rows, strict=True):
            epsilons, table = _whole_curves(matching(curves, n=n), name)
            functional_box(axes, epsilons, np.array(table), truth)
            finish(axes, f"eps (n = {n:,}; {len(table)} curves)", LABELS[name], "x")


def _whole_curves(records: list[Record], name: str) -> tuple[list[float], list[list[float]]]:
    """The eps of the longest curve, and the curves that have an estimate at each of them."""
    curves = [
        {record["eps"]: record[name] for record in matching(records, replicate=replicate)}
        for replicate in distinct(records, "replicate")
    ]
    longest = max(curves, key=len)
    epsilons = sorted(longest)
    return epsilons, [[curve[eps] for eps in epsilons] for curve in curves if set(epsilons) <= set(curve)]


STUDY = Study(
    "Monte Carlo",
    published.LIKELIHOOD_PAPER,
    (Scale("quick", 2000, 5), Scale("small", 32_000, 20), Scale("paper", 128_000, 50)),
    units,
    tables,
    draw,
)
