"""The soil-moisture residuals: estimates, time and size against n and against eps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from hpc_hmle.api.diagnosis import diagnose
from hpc_hmle.api.fitting import Fit
from hpc_hmle.api.likelihood import loglik
from hpc_hmle.api.options import Options
from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.parameters import matern
from hpc_hmle.studies import published
from hpc_hmle.studies.charts import compare, finish
from hpc_hmle.studies.datasets import MOISTURE_SIZES, moisture
from hpc_hmle.studies.estimation import ESTIMATES, NOT_CONVERGED, fitted, marked, record_of
from hpc_hmle.studies.markdown import FAILS, Table, beside, cell, measured
from hpc_hmle.studies.study import Record, Scale, Setting, Study, Unit, matching, succeeded

PAPER_EPS = 1e-7
UNKNOWN = (None,) * 6


def units(scale: Scale) -> Iterator[Unit]:
    quick = scale.size == "quick"
    sizes = scale.capped((500, *MOISTURE_SIZES) if quick else MOISTURE_SIZES)
    for n in sizes:
        yield Unit(by_n, {"n": n})
    n = min(sizes[-1], {"quick": 500, "small": 16_000, "paper": sizes[-1]}[scale.size])
    for eps in list(published.MOISTURE_BY_EPS)[:: 4 if quick else 1]:
        yield Unit(by_eps, {"n": n, "eps": eps})


def by_n(setting: Setting, n: int) -> Record:
    points, values = moisture(setting, n)
    found = fitted(setting, points, values, fix={"nugget": 0})
    record = _with_factor(found, points, values, {**setting.options, "eps": PAPER_EPS})
    if n in published.MOISTURE_BY_N:
        variance, length, nu = published.MOISTURE_BY_N[n][:3]
        at_paper = loglik(points, values, matern(variance, length, nu), trend="zero", **setting.options)
        record["loglik_at_paper"] = at_paper.loglik
    return record


def by_eps(setting: Setting, n: int, eps: float) -> Record:
    """Brent's method sees only the likelihood at this eps. Scoring would use exact derivatives."""
    points, values = moisture(setting, n)
    found = fitted(setting, points, values, fix={"nugget": 0}, optimizer="brent", eps=eps)
    return _with_factor(found, points, values, {**setting.options, "eps": eps})


def _with_factor(found: Fit, points: Floats, values: Floats, options: Options) -> Record:
    diagnosis = diagnose(points, values, found.model, **options)
    kept = ("factor_seconds", "factor_bytes", "inverse_error", "uncertainties")
    return record_of(found) | {key: getattr(diagnosis, key) for key in kept}


def tables(records: list[Record]) -> list[Table]:
    return [
        Table(
            "Estimates against n (Table 4)",
            "The fits are at the default tolerance, and the factor's figures at the paper's eps of 1e-7; "
            "it had 40 cores. The gain is our log-likelihood less that at the paper's estimates. "
            + NOT_CONVERGED,
            [_n_row(record) for record in matching(records, unit="by_n")],
        ),
        Table(
            "Estimates against eps (Table 6)",
            "The paper's figures are for all 2,000,000 points, so only their trend with eps compares.",
            [_eps_row(record) for record in matching(records, unit="by_eps")],
        ),
    ]


def _n_row(record: Record) -> Record:
    row = _row(record, published.MOISTURE_BY_N.get(record["n"], UNKNOWN), "MB", 1e-6)
    if "loglik_at_paper" in record:
        row["gain"] = f"{record['loglik'] - record['loglik_at_paper']:.1f}"
    return row


def _eps_row(record: Record) -> Record:
    paper = published.MOISTURE_BY_EPS[record["eps"]]
    return {"eps": record["eps"]} | _row(record, paper, "kB a point", 1e-3 / record["n"])


def _row(record: Record, paper: tuple[Any, ...], size: str, unit: float) -> Record:
    row = {"n": marked(cell(record["n"]), record)}
    row |= {name: beside(record.get(name, FAILS), paper[k]) for k, name in enumerate(ESTIMATES)}
    if "failure" in record:
        return row
    return row | {
        "log-likelihood": f"{record['loglik']:,.2f}",
        "fit, s": cell(record["fit_seconds"], 2),
        "factor, s": beside(record["factor_seconds"], paper[3], 2),
        size: beside(record["factor_bytes"] * unit, paper[4]),
        "inverse error": beside(measured(record, "inverse_error"), paper[5], 2),
    }


def draw(records: list[Record], figure: Any) -> None:
    figure.set_size_inches(12, 7)
    figure.suptitle("Soil moisture")
    panels = list(figure.subplots(2, 3).flat)
    columns = [(name, name, 1.0, "x") for name in ESTIMATES]
    columns += [
        ("factor_seconds", "seconds (the paper: 40 cores)", 1.0, "xy"),
        ("factor_bytes", "MB", 1e-6, "xy"),
    ]
    for k, (key, label, unit, log) in enumerate(columns):
        points = [
            (record["n"], record[key] * unit, published.MOISTURE_BY_N.get(record["n"], UNKNOWN)[k])
            for record in succeeded(records, unit="by_n")
        ]
        compare(panels[k], points)
        finish(panels[k], "n", label, log)
    points = [
        (record["eps"], measured(record, "inverse_error"), published.MOISTURE_BY_EPS[record["eps"]][5])
        for record in matching(records, unit="by_eps")
    ]
    compare(panels[-1], points)
    finish(panels[-1], "eps", "inverse error\n(the paper: 2,000,000 points)", "xy")


STUDY = Study(
    "Soil moisture",
    published.LIKELIHOOD_PAPER,
    (Scale("quick", 2000), Scale("small", 32_000), Scale("paper", 128_000)),
    units,
    tables,
    draw,
)
