"""What a launcher or SLURM says about this process, through its environment."""

from __future__ import annotations

import os
import re

# The innermost launcher comes first: within an allocation, mpiexec starts its daemons as a SLURM step.
# SLURM_NTASKS is of no use here, since a serial command in a batch script has it too.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
NODE_SIZE_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID")


def count_in(variable: str) -> int | None:
    """The positive whole number in an environment variable, or the first of a list of them."""
    found = re.fullmatch(r"\s*(\d+)\s*(,.*)?", os.environ.get(variable, ""))
    return (int(found[1]) or None) if found else None


def launched_ranks() -> int | None:
    """How many processes the launcher started: 1 without a launcher, None where it does not tell."""
    for variable in SIZE_VARIABLES:
        count = count_in(variable)
        if count is not None:
            # `srun --pty` opens one shell, whatever the number of tasks in its step.
            return 1 if variable.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ else count
    return None if any(variable in os.environ for variable in RANK_VARIABLES) else 1


def offers_only_pmix() -> bool:
    """Whether the launcher expects PMIx, as Open MPI's mpiexec and `srun --mpi=pmix` do, and no older PMI."""
    return "PMIX_RANK" in os.environ and "PMI_FD" not in os.environ and "PMI_PORT" not in os.environ


def is_slurm_task() -> bool:
    """Whether srun started this process as one of its tasks."""
    tasks = count_in("SLURM_STEP_NUM_TASKS")
    return tasks is not None and tasks == launched_ranks()


def launched_on_node() -> int:
    """How many processes the launcher started on this node, or 1 where it does not tell."""
    for variable in NODE_SIZE_VARIABLES:
        if count := count_in(variable):
            return count
    if not is_slurm_task():
        return 1
    # "4(x2),3" stands for 4, 4 and 3 tasks.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    tasks = [int(count) for count, repeats in runs for _ in range(int(repeats or 1))]
    node = count_in("SLURM_NODEID") or 0
    return tasks[node] if node < len(tasks) else 1
