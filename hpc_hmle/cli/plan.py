"""`hmle plan`."""

from __future__ import annotations

import argparse
import math
import os
from dataclasses import replace
from typing import Any

from hpc_hmle.api.distributed import needs_whole
from hpc_hmle.api.options import running
from hpc_hmle.cli.arguments import (
    PLAIN_PARAMETERS,
    add_accuracy_options,
    add_data,
    add_parameter_options,
    form_from,
    model_from,
    options_from,
)
from hpc_hmle.cli.data_options import add_data_options, selection_from
from hpc_hmle.cli.tables import load_data, sites_from
from hpc_hmle.covariance.forms import Form
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import InputError
from hpc_hmle.inference.fitting.problem import Family, Problem
from hpc_hmle.inference.fitting.start import find_start
from hpc_hmle.inference.model.readings import Data
from hpc_hmle.io.tables.table import Selection, Table
from hpc_hmle.parallel.memory import memory_limit, physical_bytes
from hpc_hmle.parallel.team import Team
from hpc_hmle.solvers.choice import planned_costs
from hpc_hmle.solvers.cost import Cost, Workload
from hpc_hmle.solvers.direct.cost import choose_groups
from hpc_hmle.solvers.iterative.cost import IterativeCost
from hpc_hmle.solvers.settings import Settings

HELP = "predict memory and time from a small pilot, and suggest sbatch settings"
SWEEPS, BATCH = 3, 7  # a typical fit of the plain model
# A job that passes its limits is killed, and a fit's time is less certain than its memory.
MEMORY_MARGIN, TIME_MARGIN = 1.4, 2.0
FEWEST_MINUTES = 10  # fit.sbatch stops five minutes before its limit


def configure(parser: argparse.ArgumentParser) -> None:
    add_data(parser)
    parser.add_argument("--ranks", type=int, metavar="P", help="the ranks to plan for; by default this run's")
    parser.add_argument(
        "--nodes", type=int, metavar="N", help="the nodes for those ranks; by default enough like this one"
    )
    add_parameter_options(parser)
    add_data_options(parser)
    add_accuracy_options(parser)
    parser.epilog = "Without parameters it finds rough ones, as a fit does at its start."


def run(args: argparse.Namespace, team: Team) -> dict[str, Any]:
    ranks = team.size if args.ranks is None else args.ranks
    if ranks < 1:
        raise InputError(f"--ranks must be positive, not {ranks}")
    if args.nodes is not None and not 1 <= args.nodes <= ranks:
        raise InputError(f"--nodes must be from 1 to the {ranks} ranks, not {args.nodes}")
    with running(options_from(args, team)) as call:
        data, covariance = _problem(args, call.settings)
        workload = Workload(data.values.shape[1], evaluations=SWEEPS * BATCH)
        costs = data.whole_if_needed(
            lambda own: planned_costs(own.system(covariance), call.settings, workload), call.settings
        )
    # The job that is planned distributes its data if it can, whether or not this run did.
    if isinstance(iterative := costs.get("iterative"), IterativeCost):
        costs["iterative"] = replace(
            iterative, is_distributed=ranks > 1 and not needs_whole(data.frame.form, False)
        )
    threads, limit = call.settings.resources.threads, memory_limit(team)
    fits = {method: cost.fit_seconds(ranks, threads, SWEEPS * BATCH) for method, cost in costs.items()}
    method = min(fits, key=fits.__getitem__)
    cost, fit_seconds = costs[method], fits[method]
    groups = choose_groups(ranks, BATCH, 1) if method == "direct" else 1
    grouped = SWEEPS * math.ceil(BATCH / groups) * cost.seconds(ranks // groups, threads)
    grouped += cost.fit_seconds(ranks, threads, 0)
    plan = {
        "n": cost.size,
        "parameters": covariance.parameters,
        "ranks": ranks,
        "threads": threads,
        "factor_bytes": round(cost.factor_bytes),
        "peak_bytes": round(cost.peak_bytes(ranks)),
        "loglik_seconds": cost.seconds(ranks, threads),
        "fit_seconds": fit_seconds,
        "sbatch": _sbatch(cost, ranks, ranks, threads, args.nodes, fit_seconds),
        "memory_here": {
            "bytes_per_rank": limit.bytes_per_rank,
            "source": limit.source,
            "ranks_needed": cost.ranks_within(limit.bytes_per_rank),
        },
    }
    if groups > 1:
        sbatch = _sbatch(cost, ranks, ranks // groups, threads, args.nodes, grouped)
        plan["with_groups"] = {"groups": groups, "fit_seconds": grouped, "sbatch": sbatch}
    plan["method"] = method
    plan["methods"] = {
        name: {
            "peak_bytes": round(other.peak_bytes(ranks)),
            "loglik_seconds": other.seconds(ranks, threads),
            "fit_seconds": fits[name],
        }
        for name, other in costs.items()
    }
    return plan


def _problem(args: argparse.Namespace, settings: Settings) -> tuple[Data, Covariance]:
    team = settings.resources.team

    def read(selection: Selection, sphere: bool, form: Form) -> Table:
        """The direct solver's pilot takes whole data."""
        distributed = settings.method == "iterative" and not needs_whole(form, False)
        return load_data(args.data, selection, sphere, team, distributed)

    if args.model or args.set or any(getattr(args, name) is not None for name in PLAIN_PARAMETERS):
        model, selection = model_from(args, team)
        table = read(selection, model.covariance.sphere, model.form)
        return Data.under(model, sites_from(table), table.values, shares=table.distribution), model.covariance
    if args.family:
        raise InputError(f"a plan is offered for Gaussian readings only, not for the {args.family} family")
    family = Family(
        args.trend or "constant",
        args.structures or 1,
        args.anisotropy,
        args.sphere,
        args.transform,
        form=form_from(args),
    )
    table = read(selection_from(args), args.sphere, family.form)
    data = Data.of(
        sites_from(table),
        table.values,
        family.trend,
        family.sphere,
        family.is_standardised,
        form=family.form,
        shares=table.distribution,
    )
    start = find_start(Problem(data, family), settings)
    return data, start.covariance * start.scale


def _sbatch(cost: Cost, ranks: int, sharing: int, threads: int, nodes: int | None, seconds: float) -> str:
    """For a fit in which `sharing` ranks hold each factor. It overrides all of a job script's layout."""
    megabytes = math.ceil(MEMORY_MARGIN * cost.peak_bytes(sharing) / threads / 2**20)
    hours, minutes = divmod(max(FEWEST_MINUTES, math.ceil(TIME_MARGIN * seconds / 60)), 60)
    cores = f"--ntasks={ranks} --cpus-per-task={threads}"
    nodes = nodes or math.ceil(ranks / _ranks_on_this_node(threads, megabytes * threads * 2**20))
    per_node = math.ceil(ranks / nodes)
    layout = f"--nodes={math.ceil(ranks / per_node)} --ntasks-per-node={per_node}"
    return f"{cores} --mem-per-cpu={megabytes}M --time={hours}:{minutes:02}:00 {layout}"


def _ranks_on_this_node(threads: int, rank_bytes: int) -> int:
    return max(1, min((os.cpu_count() or 1) // threads, physical_bytes() // rank_bytes))
