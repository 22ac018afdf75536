"""Which solver does a piece of work."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hpc_hmle.covariance.forms import PLAIN, Form
from hpc_hmle.errors import AccuracyError, HmleWarning, InputError, NeedsWholeData, OutOfReach
from hpc_hmle.parallel.memory import memory_limit
from hpc_hmle.solvers.cost import Cost, Workload, refuse_if_too_large
from hpc_hmle.solvers.dense import DenseSolver
from hpc_hmle.solvers.direct.cost import modelled_cost, require_memory
from hpc_hmle.solvers.direct.solver import DirectSolver
from hpc_hmle.solvers.interface import Solver, System
from hpc_hmle.solvers.iterative import pilot
from hpc_hmle.solvers.iterative.cost import IterativeCost
from hpc_hmle.solvers.iterative.solver import IterativeSolver
from hpc_hmle.solvers.settings import Settings
from hpc_hmle.solvers.standardised import StandardisedSolver, standardised

T = TypeVar("T")
log = logging.getLogger("hpc_hmle")
FEWEST_ITERATIVE = 10_000  # points; under it either solver takes a moment, and a pilot would add to that
# The direct solver is piloted on so many points first, and on no more if it then seems so many times slower.
FIRST_PATCH, CLEAR_LEAD = 2048, 2.0
GENEROUS_BYTES = 30e3  # of the iterative factor for a point: a job that fits with these needs no pilot


def with_solver(
    system: System,
    settings: Settings,
    workload: Workload,
    work: Callable[[Solver], T],
    preferred: str = "auto",
) -> T:
    """Give `work` the solver that the settings ask for, if the job fits in memory. Collective.

    The `preferred` method is taken where the settings leave the choice open. Only the iterative solver takes
    a distributed system, and only that of a plain covariance; anything else raises `NeedsWholeData`.
    """
    if Form.of(system.covariance) != PLAIN:
        _require_whole(system, "this covariance")
    if not system.covariance.is_uniform:

        def standardised_work(solver: Solver) -> T:
            return work(StandardisedSolver(system, solver))

        return with_solver(standardised(system), settings, workload, standardised_work, preferred)
    solver = chosen_solver(system, settings, workload, preferred)
    if not isinstance(solver, IterativeSolver):
        return work(_admitted(solver))
    try:
        return work(_admitted(solver))
    except OutOfReach as error:
        cause = f"the iterative solver cannot reach the accuracy asked for: {error}"
    if settings.method != "auto":
        raise AccuracyError(f"{cause}. Use the direct method, or a larger tol")
    del solver  # with its factor, before another is made
    warnings.warn(f"{cause}; turning to the direct solver", HmleWarning, stacklevel=2)
    _require_whole(system, "the direct solver")
    return work(_admitted(DirectSolver(system, settings, workload)))


def direct_solver(system: System, settings: Settings, workload: Workload) -> DirectSolver:
    """For the functions that only the direct solver offers. Collective."""
    if not system.covariance.is_uniform:
        system.covariance.require_plain("a function that needs the H-Cholesky factor itself")
    if settings.method == "iterative":
        raise InputError("only the direct method offers this; leave out the method")
    _require_whole(system, "the direct solver")
    require_memory(system.places, system.noise, system.covariance, settings, workload)
    return DirectSolver(system, settings, workload)


def chosen_solver(system: System, settings: Settings, workload: Workload, preferred: str = "auto") -> Solver:
    """For `auto`, the one that a pilot expects to be faster on the ranks at hand. Collective."""
    method = preferred if settings.method == "auto" else settings.method
    if method == "dense":
        _require_whole(system, "the dense solver")
        return DenseSolver(system, settings, workload)
    if not _is_direct(system, settings, method):
        iterative = IterativeSolver(system, settings, workload)
        if method == "iterative" or _is_iterative_better(iterative):
            return iterative
    _require_whole(system, "the direct solver")
    return DirectSolver(system, settings, workload)


def planned_costs(system: System, settings: Settings, workload: Workload) -> dict[str, Cost]:
    """Of each method that the settings allow and that is expected to reach the tolerance. Collective."""
    costs: dict[str, Cost] = {}
    system = standardised(system)
    if settings.method != "iterative":
        costs["direct"] = DirectSolver(system, settings, workload).cost()
    if settings.method == "iterative" or not _is_direct(system, settings, settings.method):
        cost = IterativeSolver(system, settings, workload).cost()
        if math.isfinite(cost.core_seconds):
            costs["iterative"] = cost
    if not costs:
        raise AccuracyError("a pilot does not expect the iterative solver to reach the tolerance")
    return costs


def _require_whole(system: System, what: str) -> None:
    if system.rows.is_distributed:
        raise NeedsWholeData(f"{what} needs all the data on every rank")


def _is_direct(system: System, settings: Settings, method: str) -> bool:
    """Whether that is settled without a pilot."""
    if method == "auto":
        return system.size < FEWEST_ITERATIVE or bool(settings.accuracy.direct_options)
    return method == "direct"


def _is_iterative_better(solver: IterativeSolver) -> bool:
    system, settings, workload = solver.system, solver.settings, solver.workload
    team, threads, choice = settings.resources.team, settings.resources.threads, solver.geometry.pilot
    if solver.geometry.has_modes:
        return True  # the H-Cholesky's matrix ranks would be as large as the stations are many
    if not math.isfinite(choice.seconds):
        log.info(
            "a pilot does not expect the iterative solver to reach the tolerance, so the direct one is used"
        )
        return False
    iterative = replace(solver.cost(), core_seconds=choice.seconds * system.size)
    patch = pilot.patches(solver.geometry.partition, system)[0]

    def seconds(cost: Cost) -> float:
        if workload.evaluations > 1:
            return cost.fit_seconds(team.size, threads, workload.evaluations)
        return cost.seconds(team.size, threads)

    def direct_from(size: int) -> Cost | None:
        with team.agreed():
            part = patch.subset(np.arange(size))
            cost = modelled_cost(part, system.size, settings, workload) if team.rank == 0 else None
        return team.broadcast(cost)

    direct = direct_from(FIRST_PATCH) if patch.size >= 2 * FIRST_PATCH else None
    if direct is None or seconds(direct) < CLEAR_LEAD * seconds(iterative):
        direct = direct_from(patch.size)
    if direct is None:
        return False  # the covariance is singular, which the direct solver will explain
    if direct.peak_bytes(team.size) > max(memory_limit(team).bytes_per_rank, iterative.peak_bytes(team.size)):
        return True
    ours, theirs = seconds(iterative), seconds(direct)
    log.debug("the pilot expects %.3g s of the iterative solver and %.3g s of the direct one", ours, theirs)
    return ours < theirs


def _admitted(solver: Solver) -> Solver:
    system, settings, workload = solver.system, solver.settings, solver.workload
    if isinstance(solver, DirectSolver):
        require_memory(system.places, system.noise, system.covariance, settings, workload)
    elif isinstance(solver, IterativeSolver):
        team = settings.resources.team
        limit, generous = (
            memory_limit(team),
            IterativeCost(system.size, GENEROUS_BYTES * system.size, 0, workload),
        )
        if generous.peak_bytes(team.size) > limit.bytes_per_rank:
            refuse_if_too_large(solver.cost(), limit, settings)
    return solver
