"""Reading what launchers say."""

import pytest

from hpc_hmle.parallel import job

pytestmark = pytest.mark.usefixtures("outside_a_job")
STEP = {"SLURM_STEP_NUM_TASKS": "11", "SLURM_STEP_TASKS_PER_NODE": "4(x2),3"}


@pytest.mark.parametrize(
    ("variables", "ranks", "on_node"),
    [
        ({}, 1, 1),
        ({"SLURM_NTASKS": "8"}, 1, 1),
        ({"PMI_SIZE": "8", "MPI_LOCALNRANKS": "4"}, 8, 4),
        ({**STEP, "SLURM_NODEID": "0"}, 11, 4),
        ({**STEP, "SLURM_NODEID": "2"}, 11, 3),
        ({**STEP, "SLURM_PTY_PORT": "40000"}, 1, 1),
        ({**STEP, "PMI_SIZE": "1"}, 1, 1),
        ({**STEP, "OMPI_COMM_WORLD_SIZE": "22", "OMPI_COMM_WORLD_LOCAL_SIZE": "8"}, 22, 8),
        ({"PMIX_RANK": "0"}, None, 1),
        ({"PMI_SIZE": "many"}, 1, 1),
    ],
)
def test_counts_of_ranks(monkeypatch: pytest.MonkeyPatch, variables: dict, ranks: int, on_node: int) -> None:
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (job.launched_ranks(), job.launched_on_node()) == (ranks, on_node)
