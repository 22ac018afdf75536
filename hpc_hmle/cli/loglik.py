"""`hmle loglik`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from hpc_hmle.api.likelihood import loglik
from hpc_hmle.api.report import report
from hpc_hmle.api.summary import interpretation
from hpc_hmle.cli.arguments import (
    add_accuracy_options,
    add_data,
    add_parameter_options,
    model_from,
    options_from,
)
from hpc_hmle.cli.data_options import add_data_options
from hpc_hmle.cli.tables import load_data, refuse_overwriting, sites_from
from hpc_hmle.parallel.memory import peak_bytes
from hpc_hmle.parallel.team import Team

HELP = "the log-likelihood at given parameters, with a bound on its error"


def configure(parser: argparse.ArgumentParser) -> None:
    add_data(parser)
    parser.add_argument("--trace", type=Path, metavar="FILE", help="write a timeline that Perfetto opens")
    add_parameter_options(parser)
    add_data_options(parser)
    add_accuracy_options(parser)


def run(args: argparse.Namespace, team: Team) -> dict[str, Any]:
    model, selection = model_from(args, team)
    refuse_overwriting(args.trace, args.data, args.model, team=team)
    table = load_data(args.data, selection, model.covariance.sphere, team, distributed=True)
    sites, options = sites_from(table), options_from(args, team)
    result = loglik(sites, table.values, model, trace=args.trace, distributed=True, **options)
    counts = {"dropped": table.dropped, "peak_bytes": max(team.allgather(peak_bytes()))}
    return report(result, counts | interpretation(model, table))
