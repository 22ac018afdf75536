"""The keywords that every computation takes."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from numbers import Integral
from typing import Any, TypedDict, TypeVar

from threadpoolctl import ThreadpoolController

from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import InputError
from hpc_hmle.hmatrix.accuracy import Accuracy
from hpc_hmle.inference.model.readings import Data, Model
from hpc_hmle.inference.model.sites import Sites
from hpc_hmle.parallel.cores import default_threads
from hpc_hmle.parallel.failure import failing_together
from hpc_hmle.parallel.launch import team_of
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.team import Team
from hpc_hmle.solvers.choice import direct_solver, with_solver
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.direct.solver import DirectSolver
from hpc_hmle.solvers.interface import Solver, System
from hpc_hmle.solvers.settings import METHODS, Settings

T = TypeVar("T")
MOST_THREADS = 1024


class Options(TypedDict, total=False):
    tol: float  # bounds the log-likelihood's absolute error; 0.1 by default
    eps: float | None  # in its place, the relative accuracy of each block of the direct method
    rank: int | None  # in its place, the largest matrix rank of such a block
    admissibility: str  # which of those blocks are of low rank: "standard", "weak" or "range"
    leaf_size: int  # the points in the smallest clusters; 64 by default
    threads: int | None  # for each rank; by default as many as fill the cores
    comm: Any  # an mpi4py communicator; by default the whole job
    ignore_memory_limit: bool  # start even if the job is not expected to fit in memory
    method: str  # "direct", "iterative" or, by default, "auto" for the one that is expected to be faster


def settings_of(options: Options) -> Settings:
    """Collective."""
    given: dict[str, Any] = dict(options)
    if unknown := set(given) - set(Options.__annotations__):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    accuracy = Accuracy(
        **{field.name: given[field.name] for field in fields(Accuracy) if field.name in given}
    )
    method = options.get("method", "auto")
    if method not in (*METHODS, "dense"):
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "iterative" and accuracy.direct_options:
        raise InputError(f"{accuracy.direct_options[0]} belongs to the direct method, not the iterative one")
    team, threads = team_of(options.get("comm")), options.get("threads")
    if threads is not None and not (isinstance(threads, Integral) and 1 <= threads <= MOST_THREADS):
        raise InputError(f"threads must be from 1 to {MOST_THREADS}, not {threads}")
    resources = Resources(team, threads or default_threads(team))
    return Settings(accuracy, resources, not options.get("ignore_memory_limit", False), method=method)


class Run:
    """One call of a public function."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self._began = settings, time.perf_counter()
        self.method = "direct"  # of the solver that last did some work

    @property
    def seconds(self) -> float:
        return self.settings.resources.team.broadcast(time.perf_counter() - self._began)

    def require_same(self, sites: Sites | None, covariance: Covariance | None, *inputs: object) -> None:
        """Refuse ranks that differ in any of these, or in the accuracy or the method. Collective."""
        settings, parameters = self.settings, None if covariance is None else covariance.parameters
        columns = (
            ()
            if sites is None
            else (
                sites.points,
                sites.time,
                sites.noise,
                sites.trials,
                sites.offset,
                *sites.covariates.values(),
            )
        )
        settings.resources.require_same(*columns, parameters, settings.accuracy, settings.method, *inputs)

    def require_same_data(self, data: Data, covariance: Covariance | None, *inputs: object) -> None:
        """As `require_same`, with the sites and the values unless each rank has its own."""
        sites, values = (None, None) if data.shares else (data.sites, data.values)
        self.require_same(sites, covariance, values, data.basis.shape[1], *inputs)

    def system(self, data: Data, covariance: Covariance) -> System:
        self.require_same_data(data, covariance)
        return data.system(covariance)

    def solving(self, data: Data, covariance: Covariance, work: Callable[[Solver], T], targets: int = 0) -> T:
        """Do `work` with the solver of the data's covariance matrix."""

        def noted(solver: Solver) -> T:
            self.method = solver.method
            return work(solver)

        workload = Workload(data.values.shape[1], targets)
        return with_solver(self.system(data, covariance), self.settings, workload, noted)

    def direct(self, data: Data, covariance: Covariance) -> DirectSolver:
        """For what only the direct solver offers."""
        return direct_solver(self.system(data, covariance), self.settings, Workload(data.values.shape[1]))


@contextmanager
def running(options: Options) -> Iterator[Run]:
    """NumPy's BLAS is held to one thread meanwhile: its idle threads would spin on the kernels' cores."""
    comm = options.get("comm")
    # A Team comes from the command line, which handles a rank's lone failure itself.
    watch = nullcontext() if isinstance(comm, Team) else failing_together(team_of(comm))
    with watch, _pools().limit(limits=1, user_api="blas"):
        yield Run(settings_of(options))


def model_of(model: Model | Covariance, trend: str | None) -> Model:
    if isinstance(model, Covariance):
        model = Model(model)
    if not isinstance(model, Model):
        raise InputError(
            f"the model must be a Covariance, as `matern` gives, or a Model, not {type(model).__name__}"
        )
    # Another trend has other coefficients.
    return model if trend in (None, model.trend) else replace(model, trend=str(trend), coefficients={})


@functools.cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()
