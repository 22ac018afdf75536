"""`hmle fit`."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import Any

from hpc_hmle.api.fitting import Fit, fit
from hpc_hmle.api.report import report
from hpc_hmle.api.summary import interpretation
from hpc_hmle.arrays import Floats
from hpc_hmle.cli.arguments import (
    add_accuracy_options,
    add_assignments,
    add_data,
    add_model_options,
    assigned,
    form_from,
    options_from,
)
from hpc_hmle.cli.data_options import add_data_options, selection_from
from hpc_hmle.cli.tables import load_data, refuse_overwriting, sites_from
from hpc_hmle.errors import HmleError
from hpc_hmle.inference.fitting.maximum import OPTIMIZERS
from hpc_hmle.inference.model.sites import Sites
from hpc_hmle.io.records.json_text import check_json_output, json_text
from hpc_hmle.io.records.model_file import describe_columns, write_model
from hpc_hmle.parallel.memory import peak_bytes
from hpc_hmle.parallel.signals import catching_signals
from hpc_hmle.parallel.team import Team

HELP = "estimate the parameters by maximum likelihood"


def configure(parser: argparse.ArgumentParser) -> None:
    add_data(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FIT.json", help="the model file to write")
    add_fit_options(parser)


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("search")
    add_assignments(group, "--fix", "hold parameters, as in --fix nugget=0 nu=0.5")
    add_assignments(group, "--start", "starting values; none are needed")
    add = group.add_argument
    add("--optimizer", choices=OPTIMIZERS, help="by default Brent's for the plain model, scoring for others")
    add(
        "--intervals",
        type=lambda text: text.split(","),
        default=(),
        metavar="NAMES",
        help="95%% profile-likelihood intervals, as in nu,length",
    )
    add("--checkpoint", type=Path, metavar="DIR", help="record every evaluation, and go on from the record")
    add("--groups", type=int, metavar="G", help="groups of ranks that evaluate side by side")
    add_model_options(parser)
    add_data_options(parser)
    add_accuracy_options(parser)


def fit_with(
    args: argparse.Namespace, sites: Sites, values: Floats | None, team: Team, distributed: bool = False
) -> Fit:
    with catching_signals():
        return fit(
            sites,
            values,
            trend=args.trend or "constant",
            structures=1 if args.structures is None else args.structures,
            anisotropy=args.anisotropy,
            sphere=args.sphere,
            transform=args.transform,
            reml=args.reml,
            fix=assigned(args.fix),
            start=assigned(args.start),
            optimizer=args.optimizer,
            intervals=args.intervals,
            checkpoint=args.checkpoint,
            groups=args.groups,
            family=args.family,
            variables=args.variables,
            varying_by=form_from(args).varying_by,
            varying=args.varying,
            space_time=form_from(args).space_time,
            distributed=distributed,
            **options_from(args, team),
        )


def run(args: argparse.Namespace, team: Team) -> dict[str, Any]:
    with catching_signals():
        if args.output is not None:
            refuse_overwriting(args.output, args.data, team=team)
            check_json_output(args.output, team)
        selection = selection_from(args)
        table = load_data(args.data, selection, args.sphere, team, distributed=True)
        fitted = fit_with(args, sites_from(table), table.values, team, distributed=True)
        more = {"columns": describe_columns(selection), "dropped": table.dropped}
        more["peak_bytes"] = max(team.allgather(peak_bytes()))
        result = report(fitted, more | interpretation(fitted.model, table))
        if args.output is not None:
            try:
                write_model(args.output, result, team)
            except HmleError:
                logging.getLogger("hpc_hmle").warning(
                    "the result that could not be written:\n%s", json_text(result)
                )
                raise
    return result
