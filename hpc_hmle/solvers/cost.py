"""What a job is expected to take, whichever solver does it, and the refusal of one that cannot fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from hpc_hmle.errors import InputError
from hpc_hmle.parallel.memory import MemoryLimit
from hpc_hmle.solvers.settings import Settings

# The figures in this file are from benchmarks/scale.py.
PROCESS_BYTES, MPI_BYTES = 60e6, 30e6
# Some arrays have a column for each replicate. These are the bytes of one entry at the
# measured peaks, which have seven copies of the data, or three of the draws or of the predicted means.
DATA_ENTRY_BYTES, RESULT_ENTRY_BYTES = 56, 24
HELD_BYTES = 190  # for each point that a rank holds, whether or not it owns it
TARGET_BYTES = 70  # a target's coordinates, trend, order and variances
THREAD_SERIAL_SHARE = 0.06  # that of two threads, carried to more by Amdahl's law
START_AND_END = 3  # of a fit, in log-likelihoods
CLEARLY = 1.2  # a job is refused if it needs this many times its limit
MOST_RANKS = 4096  # that a refusal suggests


@dataclass(frozen=True)
class Workload:
    """What a solver will be asked, as far as its cost depends on that."""

    replicates: int = 1
    targets: int = 0
    evaluations: int = 1  # more in a fit
    draws: bool = False  # whether the replicates are to be drawn, which takes less memory than data does
    derivatives: bool = True  # whether they may be asked for; if not, what only they need can be dropped
    preconditions: bool = False  # whether the cheap root is to precondition solves, as in Newton's method


ONE_LIKELIHOOD = Workload()


@dataclass(frozen=True)
class Cost(ABC):
    """The time is that of one log-likelihood. The memory is that of the whole workload."""

    size: int
    factor_bytes: float
    core_seconds: float
    workload: Workload = ONE_LIKELIHOOD

    @abstractmethod
    def solver_bytes(self, ranks: int) -> float:
        """What the solver itself holds on the largest MPI rank."""

    @abstractmethod
    def seconds(self, ranks: int, threads: int) -> float: ...

    def fit_seconds(self, ranks: int, threads: int, evaluations: int) -> float:
        """Of a search that makes so many cheap evaluations, and of its end."""
        return (evaluations + START_AND_END) * self.seconds(ranks, threads)

    @property
    def array_bytes(self) -> float:
        """What the replicates and the targets take in all."""
        replicates, targets = self.workload.replicates, self.workload.targets
        entry = RESULT_ENTRY_BYTES if self.workload.draws else DATA_ENTRY_BYTES
        return (
            entry * self.size * (replicates - 1) + (TARGET_BYTES + RESULT_ENTRY_BYTES * replicates) * targets
        )

    def array_share(self, ranks: int) -> float:
        """The share of `array_bytes` on one rank."""
        return 1.0

    def peak_bytes(self, ranks: int) -> float:
        """On the largest MPI rank."""
        arrays = self.array_bytes * self.array_share(ranks)
        return PROCESS_BYTES + MPI_BYTES * (ranks > 1) + arrays + self.solver_bytes(ranks)

    def ranks_within(self, bytes_per_rank: float) -> int | None:
        """The fewest ranks that each stay within the limit, if any number does."""
        return next((n for n in range(1, MOST_RANKS + 1) if self.peak_bytes(n) <= bytes_per_rank), None)


def speedup(workers: int, serial_share: float) -> float:
    """By Amdahl's law."""
    return workers / (1 + serial_share * (workers - 1))


def refuse_if_too_large(cost: Cost, limit: MemoryLimit, settings: Settings) -> None:
    peak = cost.peak_bytes(settings.resources.team.size)
    if not settings.check_memory or peak <= CLEARLY * limit.bytes_per_rank:
        return
    needed = cost.ranks_within(limit.bytes_per_rank)
    cure = (
        f"It needs {needed} ranks with that much each"
        if needed
        else "No number of ranks will do with so little each"
    )
    if cost.array_bytes * cost.array_share(settings.resources.team.size) > peak / 2:
        cure += ". Most of it is for the replicates and targets, so do fewer at a time"
    raise InputError(
        f"this job needs about {peak / 1e9:.2g} GB of memory on each rank, but has "
        f"{limit.bytes_per_rank / 1e9:.2g} GB ({limit.source}). {cure}; see `hmle plan`, "
        "or pass --ignore-memory-limit"
    )
