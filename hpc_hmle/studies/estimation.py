"""A fit, as the studies make and store it."""

from __future__ import annotations

import warnings
from typing import Any

from hpc_hmle.api.fitting import Fit, fit
from hpc_hmle.arrays import Floats
from hpc_hmle.errors import HmleWarning
from hpc_hmle.studies.study import Record, Setting

ESTIMATES = ("variance", "length", "nu")
NOT_CONVERGED = "An asterisk marks a fit that did not converge."


def fitted(setting: Setting, points: Floats, values: Floats, **how: Any) -> Fit:
    """With the papers' zero mean, and by scoring unless told otherwise. Warnings go into the record."""
    keywords: dict[str, Any] = {"trend": "zero", "optimizer": "scoring", **setting.options, **how}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HmleWarning)
        return fit(points, values, **keywords)


def record_of(found: Fit) -> Record:
    kept = ("loglik", "converged", "factorizations", "standard_errors", "warnings")
    return {**found.parameters, **{key: getattr(found, key) for key in kept}, "fit_seconds": found.seconds}


def marked(label: str, record: Record) -> str:
    return label + ("" if record.get("converged", True) else r" \*")
