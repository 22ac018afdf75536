"""The 2021 KAUST competition: estimates and predictions, beside machine learning."""

from __future__ import annotations

import importlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hpc_hmle.api.design import efficiency
from hpc_hmle.api.likelihood import loglik
from hpc_hmle.api.prediction import predict, simulate
from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.parameters import matern
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.readings import Model
from hpc_hmle.inference.model.tukey import Tukey
from hpc_hmle.inference.prediction.scores import held_out, score
from hpc_hmle.inference.prediction.simulation import perturbed_grid
from hpc_hmle.io.records.model_file import read_model
from hpc_hmle.parallel.launch import team_of
from hpc_hmle.studies import published
from hpc_hmle.studies.competition_report import draw, tables
from hpc_hmle.studies.datasets import kaust
from hpc_hmle.studies.estimation import fitted, record_of
from hpc_hmle.studies.study import Record, Scale, Setting, Study, Unit

KAUST_POINTS = 90_000
# In the order of the paper's Table 1, with the lengths that generated the fields.
LENGTHS = (0.017526, 0.02108, 0.030933, 0.052579, 0.06324, 0.092798, 0.168639, 0.247462)
TRUTHS = {
    name: matern(1.5, length, float(name[2:5])) for name, length in zip(published.KAUST, LENGTHS, strict=True)
}
TEST_2 = {
    "2a-1": Model(matern(1, 0.1, 1), "zero", transform=Tukey(1, 2, 0.2, 0.2)),
    "2a-2": Model(matern(1, 0.1, 1), "zero", transform=Tukey(1, 2, 0.5, 0.3)),
    "2b-1": Model(TRUTHS["nu1.5_len0.0632"], "zero"),
    "2b-2": Model(matern(1, 0.1, 1), "zero", transform=Tukey(1, 2, 0.2, 0.2)),
}
# Of the training sets. Only the 90,000 training values of 2a-1 are published, so it is tested on a tenth.
TEST_2_POINTS = {"2a-1": 81_000, "2a-2": 90_000, "2b-1": 900_000, "2b-2": 900_000}


@dataclass(frozen=True)
class Effort:
    sets: tuple[str, ...]
    tests: tuple[str, ...]
    targets: int  # for MLOE and MMOM
    neighbour_splits: int
    forest_splits: int
    shapes: tuple[tuple[int, int], ...]
    epochs: int


EFFORTS = {
    "quick": Effort(tuple(TRUTHS)[3:6:2], ("2a-1", "2b-1"), 50, 3, 1, ((3, 50), (4, 50)), 60),
    "small": Effort(tuple(TRUTHS), ("2a-1", "2b-1"), 100, 10, 1, ((7, 100),), 50),
    "paper": Effort(tuple(TRUTHS), tuple(TEST_2), 1000, 100, 3, ((3, 50), (5, 75), (7, 100), (10, 100)), 500),
}


@dataclass(frozen=True)
class Split:
    points: Floats
    values: Floats
    targets: Floats
    truth: Floats


def units(scale: Scale) -> Iterator[Unit]:
    effort = EFFORTS[scale.size]
    for name in effort.sets:
        yield Unit(test_1, {"name": name, "n": min(scale.max_n, KAUST_POINTS), "targets": effort.targets})
    for name in effort.tests:
        inputs = {"name": name, "n": min(scale.max_n, TEST_2_POINTS[name])}
        yield Unit(kriging, inputs | {"method": "gaussian"})
        yield Unit(learning, inputs | {"method": "neighbours", "effort": scale.size})
    for name in (name for name in effort.tests if name.startswith("2a")):
        inputs = {"name": name, "n": min(scale.max_n, TEST_2_POINTS[name])}
        yield Unit(kriging, inputs | {"method": "tukey"})
        for method in ("forest", "network"):
            yield Unit(learning, inputs | {"method": method, "effort": scale.size})


def test_1(setting: Setting, name: str, n: int, targets: int) -> Record:
    data = Split(*kaust(setting, f"{name}_train", n), *kaust(setting, f"{name}_test", n // 9))
    if stored := _stored_fit(setting, name, data):
        model, record = stored
    else:
        found = fitted(setting, data.points, data.values)
        model, record = found.model, record_of(found)
    at = data.targets[:targets]
    loss = efficiency(data.points, TRUTHS[name], model, at, trend="zero", **setting.options)
    record |= {"mloe": loss.mloe, "mmom": loss.mmom, "targets_used": len(at)}
    return record | _scores(setting, data, model) | {"truth": TRUTHS[name].parameters}


def kriging(setting: Setting, name: str, n: int, method: str) -> Record:
    data = _test_2(setting, name, n)
    found = fitted(setting, data.points, data.values, transform="tukey" if method == "tukey" else None)
    return record_of(found) | _scores(setting, data, found.model) | {"truth": TEST_2[name].parameters}


def learning(setting: Setting, name: str, n: int, method: str, effort: str) -> Record:
    """On rank 0 alone."""
    data, team, tuning = _test_2(setting, name, n), team_of(setting.options["comm"]), EFFORTS[effort]
    threads, record = setting.options["threads"] or 1, {}
    how = {
        "neighbours": (tuning.neighbour_splits,),
        "forest": (tuning.forest_splits, threads),
        "network": (tuning.shapes, tuning.epochs),
    }
    with team.agreed():
        if team.rank == 0:
            learner = getattr(importlib.import_module("hpc_hmle.studies.learners"), method)
            began = time.perf_counter()
            with threadpool_limits(threads):
                predicted, chosen = learner(data.points, data.values, data.targets, *how[method])
            record = {"rmse": np.sqrt(np.mean((predicted - data.truth) ** 2)), "chosen": chosen}
            record |= {"fit_seconds": time.perf_counter() - began, "tested": len(predicted)}
    return team.broadcast(record)


def _stored_fit(setting: Setting, name: str, data: Split) -> tuple[Model, Record] | None:
    """A model file of the user's for this many points, once its likelihood shows that it is of this data."""
    path, team = setting.output / "fits" / f"{name}.json", team_of(setting.options["comm"])
    if not team.broadcast(path.exists()):
        return None
    stored = read_model(path, team)
    model, content = stored.model, stored.content
    if content.get("n") != len(data.points):
        return None
    if set(model.parameters) != set(TRUTHS[name].parameters):
        raise InputError(f"{path} is not a fit of one isotropic Matérn")
    found = loglik(data.points, data.values, model, **setting.options)
    if not abs(found.loglik - (content.get("loglik") or np.nan)) <= 1 + (content.get("loglik_error") or 0):
        raise InputError(
            f"{path} is not a fit of the set {name}: its log-likelihood there is {found.loglik:.1f}"
        )
    kept = {
        key: content.get(key) for key in ("converged", "factorizations", "standard_errors", "fixed", "trend")
    }
    return model, model.parameters | kept | {"loglik": found.loglik, "fit_seconds": content.get("seconds")}


def _test_2(setting: Setting, name: str, n: int) -> Split:
    total = n + n // 9
    if name == "2a-1":
        points, values = kaust(setting, "tukey_train", total)
    else:
        points = perturbed_grid(total)
        values = simulate(TEST_2[name], points, seed=list(TEST_2).index(name), **setting.options)
    out = held_out(total, (total - n) / total, seed=2021)
    return Split(points[~out], values[~out], points[out], values[out])


def _scores(setting: Setting, data: Split, model: Model) -> dict[str, Any]:
    began = time.perf_counter()
    found = score(predict(data.points, data.values, model, data.targets, **setting.options), data.truth)
    seconds = time.perf_counter() - began
    return {"rmse": found.rmse, "coverage": found.coverage, "tested": found.n, "predict_seconds": seconds}


STUDY = Study(
    "The KAUST competition",
    published.PREDICTION_PAPER,
    (Scale("quick", 900), Scale("small", 90_000), Scale("paper", 900_000)),
    units,
    tables,
    draw,
    libraries=("sklearn",),
)
