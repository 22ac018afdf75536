"""A fit's journals on disk: DIR/checkpoint.json, replaced whole after every stage and evaluation."""

from __future__ import annotations

import hashlib
import json
import logging
import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.inference.fitting.journal import Journal
from hpc_hmle.inference.fitting.objective import Evaluation
from hpc_hmle.inference.fitting.problem import Problem
from hpc_hmle.inference.fitting.start import Stage
from hpc_hmle.inference.fitting.surrogate import Start
from hpc_hmle.inference.model.transforms import parameters_of, transform_from
from hpc_hmle.inference.optimise.search import Outcome, Trial
from hpc_hmle.io.atomic import check_writable
from hpc_hmle.io.records.json_text import json_text, read_versioned, write_json
from hpc_hmle.io.tables.shares import relayed
from hpc_hmle.parallel.team import Team
from hpc_hmle.solvers.settings import Settings

FORMAT_VERSION = 3  # of the fit of a family, whose coordinates include the trend's; others are of version 2
FILE_NAME = "checkpoint.json"


class Checkpoint:
    """A journal for the fit itself, and one for each fit that a profile interval needs. Collective."""

    def __init__(
        self, path: Path | None, identity: dict[str, Any], journals: dict[str, Any], team: Team
    ) -> None:
        self._path, self._identity, self._journals, self._team = path, identity, journals, team

    @classmethod
    def none(cls) -> Checkpoint:
        return cls(None, {}, {}, Team())

    @classmethod
    def open(
        cls, directory: str | os.PathLike[str] | None, problem: Problem, settings: Settings
    ) -> Checkpoint:
        if directory is None:
            return cls.none()
        path, team, identity = (
            Path(directory) / FILE_NAME,
            settings.resources.team,
            _identity(problem, settings),
        )
        with team.agreed():
            if team.rank == 0:
                _prepare(path)
        if not team.broadcast(path.exists()):
            return cls(path, identity, {}, team)
        content = read_versioned(path, "checkpoint", FORMAT_VERSION, team)
        if content.get("sha256") != _digest([content.get("identity"), content.get("journals")]):
            raise InputError(f"the checkpoint {path} is damaged; remove it to start again")
        if differing := [key for key, value in identity.items() if content["identity"].get(key) != value]:
            what = (
                "other data" if "data" in differing else f"another model or accuracy ({', '.join(differing)})"
            )
            raise InputError(
                f"the checkpoint in {directory} is of {what}; name another directory, or remove it"
            )
        return cls(path, identity, content["journals"], team)

    def journal(self, problem: Problem) -> Journal:
        if self._path is None:
            return Journal()
        key = json_text(sorted((name, float(value)) for name, value in problem.family.fix.items()), None)
        journal = _decode(self._journals[key], problem) if key in self._journals else Journal()
        if journal.evaluations:
            logging.getLogger("hpc_hmle").info(
                "going on from %d recorded evaluations", len(journal.evaluations)
            )

        def save(path: Path = self._path) -> None:
            self._journals[key] = json.loads(json_text(_encode(journal), None))
            content = {"identity": self._identity, "journals": self._journals}
            version = FORMAT_VERSION if problem.family.distribution else 2
            header = {"format_version": version, "sha256": _digest(list(content.values()))}
            write_json(path, header | content, self._team, None)

        journal.save = save
        return journal


def _prepare(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the checkpoint directory {path.parent}: {error.strerror}") from None
    check_writable(path)


def _digest(item: Any) -> str:
    return hashlib.sha256(json.dumps(item, sort_keys=True).encode()).hexdigest()


def _identity(problem: Problem, settings: Settings) -> dict[str, Any]:
    family = {key: value for key, value in asdict(problem.family).items() if key != "start"}
    family["form"] = family["form"] if problem.family.form.option else None  # older checkpoints have none
    return json.loads(json_text({"data": _data_digest(problem), **family, **asdict(settings.accuracy)}))


def _data_digest(problem: Problem) -> str:
    """Rank 0 hashes the ranks' rows in turn, so it is that of the whole data. Collective."""
    data, digest = problem.data, hashlib.sha256()
    sites, rows = data.sites, data.distribution

    def add(array: Floats | None, before: bytes = b"", instead: bytes = b"") -> None:
        digest.update(instead if array is None else before)
        for _, piece in () if array is None else relayed(np.asarray(array, "<f8"), rows):
            digest.update(piece.ravel().data)

    for array in (sites.points, data.values, sites.time, sites.noise, *sites.covariates.values()):
        add(array, instead=b"-")
    add(sites.trials, before=b"trials")
    add(sites.offset, before=b"offset")
    # On the sphere, the columns' names tell latitude from longitude.
    shape = (data.size, data.values.shape[1])
    digest.update(json_text([shape, sites.axes if problem.family.sphere else None], None).encode())
    add(data.places[:, data.frame.axes_with_time :])
    digest.update(",".join(sites.outside_trend).encode())
    return rows.team.broadcast(digest.hexdigest())


def _encode(journal: Journal) -> dict[str, Any]:
    stage = None if journal.start else journal.stage
    return {
        "start": journal.start and _start_record(journal.start),
        "evaluations": [_evaluation_record(evaluation) for evaluation in journal.evaluations],
        "stage": stage and {"number": stage.number, "tops": [_start_record(top) for top in stage.tops]},
    }


def _decode(record: dict[str, Any], problem: Problem) -> Journal:
    start, stage = record["start"], record.get("stage")
    return Journal(
        start and _start(start, problem),
        [_evaluation(**fields) for fields in record["evaluations"]],
        stage=stage and Stage(stage["number"], [_start(top, problem) for top in stage["tops"]]),
    )


def _start_record(start: Start) -> dict[str, Any]:
    return {
        **start.space.tuning,
        "x": start.x,
        "information": start.information,
        "transform": start.transform and parameters_of(start.transform),
        "scale": start.scale,
        "loglik": start.loglik,
        "axis_units": bool(start.space.scales.aspect),
    }


def _start(record: dict[str, Any], problem: Problem) -> Start:
    """Version 1 has no `scale`, `loglik` or `axis_units`."""
    space = problem.space(one_unit=not record.get("axis_units")).tuned(record)
    x = np.array(record["x"], float)
    information = np.array(record["information"], float).reshape(len(x), len(x))
    name, parameters = problem.family.transform, record["transform"]
    transform = None if name is None or parameters is None else transform_from(name, parameters)
    return Start(space, x, information, transform, record.get("scale", 1.0), _loglik(record))


def _evaluation_record(evaluation: Evaluation) -> dict[str, Any]:
    """The stored keys are older than the fields' names."""
    record = asdict(evaluation)
    record["trial"]["slopes"] = record["trial"].pop("derivatives")
    return {"block_accuracy" if key == "resolution" else key: item for key, item in record.items()}


def _evaluation(
    trial: dict[str, Any], block_accuracy: float, outcome: dict[str, Any], **rest: Any
) -> Evaluation:
    derivatives = (
        None if outcome[key] is None else np.array(outcome[key], float) for key in ("gradient", "information")
    )
    return Evaluation(
        trial=Trial(np.array(trial["x"]), trial["slopes"], trial.get("cheap", False)),
        resolution=block_accuracy,
        outcome=Outcome(_loglik(outcome), *derivatives),
        **rest,
    )


def _loglik(record: dict[str, Any]) -> float:
    return -math.inf if record.get("loglik") is None else record["loglik"]
