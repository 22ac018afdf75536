"""What the iterative solver is expected to take. The figures are from benchmarks/many_ranks.py."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hpc_hmle.solvers.cost import HELD_BYTES, THREAD_SERIAL_SHARE, Cost, speedup

SMALLEST_BATCH = 1 << 19  # of the targets that are kriged together
OWN_BYTES = 1400  # for each point that a rank owns, beside the factor
FIT_BYTES = 1100  # more for a point in a fit, which keeps both H² matrices and two patterns
WORKSPACE_BYTES = 20e6  # on every rank: the pilot's patches and the kernels' caches
# With distributed data a rank holds its own points, and this many times the root of the number of all.
GHOSTS = 200
PEER_BYTES, MOST_PEERS = 0.7e6, 64  # MPI's buffers for each rank of a node that it sorts points with
SERIAL_SHARE = 0.03  # of the work, which every rank repeats if it holds all points
TOP_SECONDS = 1.2e-3  # that no number of ranks shortens with distributed data, times the root of its size
CHEAP_SHARE, CONFIRMATION = 0.12, 5.0  # a cheap value, and a fit's start and end, in log-likelihoods


@dataclass(frozen=True)
class IterativeCost(Cost):
    is_distributed: bool = False

    def array_share(self, ranks: int) -> float:
        return 1 / ranks if self.is_distributed else 1.0

    def solver_bytes(self, ranks: int) -> float:
        targets = min(self.workload.targets, max(self.size, SMALLEST_BATCH))
        own = self.factor_bytes + OWN_BYTES * (self.size + targets)
        own += FIT_BYTES * self.size * (self.workload.evaluations > 1)
        held: float = self.size + 2 * targets
        if self.is_distributed:
            held = min(held, held / ranks + GHOSTS * math.sqrt(held))
        peers = min(ranks - 1, MOST_PEERS) if self.is_distributed else 0
        return WORKSPACE_BYTES + PEER_BYTES * peers + HELD_BYTES * held + own / ranks

    def seconds(self, ranks: int, threads: int) -> float:
        serial = SERIAL_SHARE
        if self.is_distributed:
            serial = min(serial, TOP_SECONDS * math.sqrt(self.size) / self.core_seconds)
        return self.core_seconds / speedup(ranks, serial) / speedup(threads, THREAD_SERIAL_SHARE)

    def fit_seconds(self, ranks: int, threads: int, evaluations: int) -> float:
        return (CHEAP_SHARE * evaluations + CONFIRMATION) * self.seconds(ranks, threads)
