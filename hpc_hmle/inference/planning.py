"""The memory and the time that a job will need, from a small pilot."""

from __future__ import annotations

from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.inference.likelihood import Settings


def require_memory(places: Floats, noise: Floats | None, covariance: Covariance, settings: Settings) -> int:
    return 1


def choose_groups(ranks: int, batch: int, needed: int) -> int:
    return 1
