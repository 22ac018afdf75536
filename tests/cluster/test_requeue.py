"""How the job scripts launch ranks, and when they requeue.

A real fit cannot be held at a chosen moment, so a small MPI program plays its side of the contract.
"""

import json
import sys
from dataclasses import replace

import pytest

from tests.cluster.slurm import Job, Slurm
from tests.launcher import is_open_mpi

pytestmark = pytest.mark.slurm

PROGRAM = """
import json, os, pathlib, signal, sys, time
from hpc_hmle.errors import InputError
from hpc_hmle.parallel.cores import default_threads
from hpc_hmle.parallel.launch import team_of
from hpc_hmle.parallel.memory import memory_limit
from hpc_hmle.parallel.signals import catching_signals, caught_signal

if sys.argv[1] == "simulate":
    print("drawn")
    sys.exit()
try:
    team = team_of()
except InputError as error:
    print(error, file=sys.stderr)
    sys.exit(error.status)
*_, behaviour, _, folder, _, output = sys.argv
checkpoint = pathlib.Path(folder, "checkpoint.json")
seen = {"ranks": team.size, "threads": default_threads(team), "bytes": memory_limit(team).bytes_per_rank}
if behaviour == "die" and team.rank == 1:
    signal.raise_signal(signal.SIGKILL)
if behaviour in ("progress", "stall") and not team.broadcast(checkpoint.exists()):
    with catching_signals():
        team.barrier()
        if team.rank == 0:
            if behaviour == "progress":
                checkpoint.parent.mkdir()
                checkpoint.write_text("one evaluation")
            print("evaluating", flush=True)
        while not any(team.allgather(caught_signal())):
            time.sleep(0.05)
        sys.exit(75)
team.barrier()
if team.rank == 0:
    pathlib.Path(output).write_text(json.dumps(seen))
sys.exit(3 if behaviour == "diverge" else 0)
"""


@pytest.fixture
def slurm(slurm: Slurm) -> Slurm:
    return slurm.running([sys.executable, "-c", PROGRAM])


def evaluating(job: Job) -> Job:
    job.wait_until(lambda: "evaluating" in job.log)
    return job


def test_ranks_threads_and_memory_follow_the_allocation(slurm: Slurm) -> None:
    job = slurm.submit("fit.sbatch", "a run", "finish", ranks=2, threads=2)
    assert job.wait() == 0, job.log
    seen = json.loads((slurm.folder / "a run/fit.json").read_text())
    assert (seen["ranks"], seen["threads"]) == (2, 2)
    assert seen["bytes"] <= 4 << 30


def test_the_time_limit_requeues_the_job(slurm: Slurm) -> None:
    job = evaluating(slurm.submit("fit.sbatch", "run", "progress"))
    slurm("scontrol", "update", f"JobId={job.number}", "TimeLimit=5")
    job.release_when_requeued()
    assert (job.wait(), job["Restarts"]) == (0, "1"), job.log
    assert "evaluating" in job.log, "the second run must add to the log of the first"


def test_one_task_of_an_array_requeues_alone_and_keeps_its_data(slurm: Slurm) -> None:
    array = slurm.submit("replicates.sbatch", "runs", 100, 1, 0.1, 0.5, "progress", ranks=1, array="1-2")
    first, last = evaluating(array.task(1)), evaluating(array.task(2))
    last.signal("USR1")
    last.release_when_requeued()
    assert (last.wait(), last.log.count("drawn")) == (0, 1), last.log
    assert (first["JobState"], first["Restarts"]) == ("RUNNING", "0")


def test_a_run_without_progress_is_not_repeated(slurm: Slurm) -> None:
    job = evaluating(slurm.submit("fit.sbatch", "run", "stall"))
    job.signal("USR1")
    assert (job.wait(), job["Restarts"]) == (75, "0")
    assert "more time or more ranks" in job.log


def test_a_cancelled_job_stays_cancelled(slurm: Slurm) -> None:
    job = evaluating(slurm.submit("fit.sbatch", "run", "progress"))
    slurm("scancel", job.number)
    job.wait()
    assert (job["JobState"], job["Restarts"]) == ("CANCELLED", "0")


def test_the_job_ends_with_the_status_of_the_fit(slurm: Slurm) -> None:
    job = slurm.submit("fit.sbatch", "run", "diverge")
    assert (job.wait(), job["Restarts"]) == (3, "0"), job.log


def test_a_killed_rank_ends_the_job(slurm: Slurm) -> None:
    impatient = replace(slurm, environment={**slurm.environment, "HMLE_LINGER": "1"})
    job = impatient.submit("fit.sbatch", "run", "die")
    job.wait()
    assert (job["JobState"], job["Restarts"]) == ("FAILED", "0")


def test_srun_without_the_right_plugin_is_refused(slurm: Slurm) -> None:
    mismatched = replace(slurm, environment={**slurm.environment, "HMLE_MPI": "none"})
    job = mismatched.submit("fit.sbatch", "run", "finish")
    # Whether Open MPI can do without PMIx depends on its build, so the refusal is left to it.
    status, cure = (1, "PMIx") if is_open_mpi() else (2, "srun --mpi=")
    assert job.wait() == status and cure in job.log, job.log


def test_missing_arguments_are_named(slurm: Slurm) -> None:
    job = slurm.submit("fit.sbatch")
    assert job.wait() == 2 and "fit.sbatch DIR DATA" in job.log
