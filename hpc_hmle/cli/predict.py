"""`hmle predict`."""

from __future__ import annotations

import argparse
import time
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_hmle.api.options import settings_of
from hpc_hmle.api.prediction import predict
from hpc_hmle.api.results import origin_of, results_of
from hpc_hmle.cli.arguments import (
    add_accuracy_options,
    add_data,
    add_parameter_options,
    model_from,
    options_from,
)
from hpc_hmle.cli.data_options import add_data_options
from hpc_hmle.cli.tables import load_data, sites_from
from hpc_hmle.cli.targets import add_target_options, load_targets, number_list
from hpc_hmle.inference.model.readings import Model
from hpc_hmle.io.maps.legend import legend_of
from hpc_hmle.io.write import write_result
from hpc_hmle.parallel.memory import peak_bytes
from hpc_hmle.parallel.team import Team

HELP = "the mean, the variance and an interval at each target"


def configure(parser: argparse.ArgumentParser) -> None:
    add_data(parser)
    add_target_options(parser)
    add = parser.add_argument_group("results").add_argument
    add(
        "--support",
        type=number_list,
        metavar="D",
        help="the mean over a block of this side, or of DX,DY, around each target",
    )
    add(
        "--thresholds",
        type=number_list,
        default=(),
        metavar="T,U",
        help="adds the probability that a new reading exceeds each of these",
    )
    add_parameter_options(parser)
    add_data_options(parser)
    add_accuracy_options(parser)


def run(args: argparse.Namespace, team: Team) -> dict[str, Any]:
    began = time.perf_counter()
    model, selection = model_from(args, team)
    model.form.refuse("--thresholds" if args.thresholds else None)
    data = load_data(args.data, selection, model.covariance.sphere, team, distributed=True)
    targets = load_targets(args, selection, model, data, args.data, team)
    sites, at, options = sites_from(data), sites_from(targets.wanted), options_from(args, team)
    found = predict(sites, data.values, model, at, support=args.support, distributed=True, **options)
    columns = {name: targets.spread(column) for name, column in results_of(found, args.thresholds).items()}
    legend = replace(legend_of(data), has_link=bool(model.family))
    write_result(args.output, targets.table, columns, team, legend)
    counts = {"n": data.runs.total, "targets": targets.wanted.runs.total}
    if model.form.variables and data.values is not None:
        counts["n"] = int(data.runs.sum(np.isfinite(data.values).sum()))
    return counts | written(args, model, began, team) | {"method": origin_of(found).method}


def written(args: argparse.Namespace, model: Model, began: float, team: Team) -> dict[str, Any]:
    return {
        "parameters": model.parameters,
        "output": str(args.output),
        "seconds": time.perf_counter() - began,
        "ranks": team.size,
        "threads": settings_of(options_from(args, team)).resources.threads,
        "peak_bytes": max(team.allgather(peak_bytes())),
    }
