"""How much memory a rank may use, and how much it does."""

from __future__ import annotations

import ctypes
import os
import re
import resource
import sys
from dataclasses import dataclass
from pathlib import Path

from hpc_hmle.parallel import cgroups
from hpc_hmle.parallel.allowances import NODE, Allowance, least_share
from hpc_hmle.parallel.job import count_in
from hpc_hmle.parallel.team import Team

SLURM_UNIT = 1 << 20  # SLURM states memory in mebibytes
PROCESS_LIMITS = {"ulimit -v": resource.RLIMIT_AS, "ulimit -d": resource.RLIMIT_DATA}


@dataclass(frozen=True)
class MemoryLimit:
    """`source` names the limit for a message, as in "SLURM's --mem, shared by 4 ranks"."""

    bytes_per_rank: int
    source: str


def memory_limit(team: Team) -> MemoryLimit:
    """The tightest limit on any rank, with a shared one divided equally. Collective."""
    amount, source = least_share(team, _limits())
    return MemoryLimit(int(amount), source)


def physical_bytes() -> int:
    """The memory of this node."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def peak_bytes() -> int:
    """The most that this process has had resident."""
    # On Linux, getrusage would count the peak of the parent that forked this process too.
    unit = 1 if sys.platform == "darwin" else 1024
    return _status_bytes("VmHWM") or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _limits() -> list[Allowance]:
    limits = [Allowance("physical memory", physical_bytes(), NODE)]
    for group, amount in cgroups.memory_limits().items():
        limits.append(Allowance("the cgroup's limit", amount, str(group)))
    if per_node := count_in("SLURM_MEM_PER_NODE"):
        limits.append(Allowance("SLURM's --mem", per_node * SLURM_UNIT, NODE))
    if (per_core := count_in("SLURM_MEM_PER_CPU")) and (cores := count_in("SLURM_CPUS_ON_NODE")):
        limits.append(Allowance("SLURM's --mem-per-cpu", per_core * cores * SLURM_UNIT, NODE))
    for source, kind in PROCESS_LIMITS.items():
        amount, _ = resource.getrlimit(kind)
        if amount != resource.RLIM_INFINITY:
            limits.append(Allowance(source, amount))
    return limits


def _status_bytes(field: str) -> int | None:
    try:
        status = Path("/proc/self/status").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return None
    found = re.search(rf"^{field}:\s*(\d+) kB", status, re.MULTILINE)
    return int(found[1]) * 1024 if found else None


def release_free_memory() -> None:
    """Hand freed blocks back to the system. The GNU C library keeps small ones, which no array can use."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
