"""The benchmarks' data sets, each with parameters and the log-likelihood that is known for them."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

import hpc_hmle as hmle
from tests.surveys import survey
from tests.wheel import Wheel

WHEEL_PARAMETERS = {"variance": 1.0, "length": 0.1, "nu": 0.33, "nugget": 0.0}
WHEELS_APART = 8.0  # leaves 60 lengths between their rims, at which the correlation is under 1e-25


@dataclass(frozen=True)
class Case:
    name: str
    path: Path
    parameters: dict[str, float]
    loglik: float | None = None  # with a zero trend

    @property
    def arguments(self) -> list[object]:
        return [self.path, "--trend", "zero", "--set", *(f"{k}={v!r}" for k, v in self.parameters.items())]


def public(name: str) -> Path:
    if "HMLE_DATA" not in os.environ:
        raise SystemExit("set HMLE_DATA to the directory of the public data")
    return Path(os.environ["HMLE_DATA"]) / name


def scratch(name: str) -> Path:
    """Where inputs that take long to make, and results, are kept between runs."""
    folder = Path(os.environ.get("HMLE_SCRATCH", "build/benchmarks"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name


def reference() -> dict:
    return json.loads(public("reference.json").read_text(encoding="utf-8"))


def moisture(size: int = 128_000) -> Case:
    known = reference()["moisture"][str(size)]
    path = public(f"moisture/moist_{size}_1.txt")
    return Case(f"moisture {size:,}", path, known["paper"], known["loglik_at_paper"])


def kaust(name: str) -> Case:
    known = reference()["kaust2021"][name]
    return Case(name, public(f"kaust2021/{name}_train.csv.gz"), known["truth"], known["loglik_at_truth"])


def wheel(size: int, **changes: float) -> Case:
    """An exact answer, on points that are about as far apart along the radius as around it."""
    parameters = WHEEL_PARAMETERS | changes
    path = scratch(f"wheel-{size}-" + "-".join(f"{value:g}" for value in parameters.values()) + ".h5")
    if not path.exists():
        divisors = [d for d in range(1, math.isqrt(size)) if size % d == 0]
        wedge = min(divisors, key=lambda d: abs(d - 0.46 * math.sqrt(size)))
        is_rough = parameters["nu"] < 1 or parameters["nugget"] > 1e-3 * parameters["variance"]
        exact = Wheel(wedge, size // wedge, **parameters, spline=is_rough)
        save(path, exact.points, exact.values, loglik=exact.loglik)
    with h5py.File(path) as file:
        return Case(f"wheel {size:,}, nu {parameters['nu']:g}", path, parameters, float(file.attrs["loglik"]))


def far_wheels(copies: int, size: int = 1_000_000) -> Case:
    """Copies of a wheel, so far apart that their log-likelihoods add up. The file's rows are shuffled."""
    one = wheel(size)
    path = scratch(f"wheels-{copies}-{size}.h5")
    if not path.exists():
        with h5py.File(one.path) as file:
            points, values = file["coords"][...], file["values"][...]
        centres = WHEELS_APART * np.column_stack(np.divmod(np.arange(copies), 2))
        order = np.random.default_rng(0).permutation(copies * size)
        save(path, centres[order // size] + points[order % size], values[order % size])
    return Case(f"{copies} wheels of {size:,}", path, one.parameters, copies * one.loglik)


def cube(size: int = 100_000) -> Case:
    """Uniform points, with a draw under the wheel's parameters."""
    path = scratch(f"cube-{size}.h5")
    if not path.exists():
        points = survey("cube", size)
        save(path, points, hmle.simulate(hmle.matern(**WHEEL_PARAMETERS), points, seed=1, method="iterative"))
    return Case(f"cube {size:,}", path, WHEEL_PARAMETERS)


def save(path: Path, points: np.ndarray, values: np.ndarray, **attributes: float) -> None:
    partial = path.with_suffix(".partial")
    with h5py.File(partial, "w") as file:
        file["coords"], file["values"] = points, values
        file.attrs.update(attributes)
    partial.replace(path)
