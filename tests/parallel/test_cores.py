"""The default number of threads, on a made-up node of 24 cores and on the real one."""

import ctypes.util
import os

import pytest

from hpc_hmle.parallel import cores
from hpc_hmle.parallel.cores import default_threads
from hpc_hmle.parallel.team import Team

THREADS = """
from hpc_hmle.parallel.cores import default_threads
from hpc_hmle.parallel.launch import team_of
print(default_threads(team_of()), end=" ")
"""


@pytest.mark.collective
class TestMadeUpNode:
    @pytest.fixture(autouse=True)
    def node(self, team: Team, monkeypatch: pytest.MonkeyPatch, outside_a_job, lay_out) -> None:
        monkeypatch.setattr(os, "cpu_count", lambda: 24)
        monkeypatch.setattr(cores, "_affinity", lambda: set(range(24)))
        monkeypatch.setattr(cores, "_openmp_cores", set)

    def test_unbound_ranks_divide_the_node(self, team: Team) -> None:
        assert default_threads(team) == 24 // team.size

    def test_bound_ranks_keep_their_masks(self, team: Team, monkeypatch: pytest.MonkeyPatch) -> None:
        monkeypatch.setattr(cores, "_affinity", lambda: set(range(3 * team.rank, 3 * team.rank + 3)))
        assert default_threads(team) == 3

    def test_ranks_on_one_socket_divide_it(self, team: Team, monkeypatch: pytest.MonkeyPatch) -> None:
        monkeypatch.setattr(cores, "_affinity", lambda: set(range(team.rank % 2, 24, 2)))
        assert default_threads(team) == (12 if team.size <= 2 else 6)

    def test_ranks_on_other_nodes_take_nothing(self, team: Team, monkeypatch: pytest.MonkeyPatch) -> None:
        monkeypatch.setattr(os, "uname", lambda: os.uname_result(("Linux", f"node{team.rank}", "", "", "")))
        assert default_threads(team) == 24

    def test_ranks_outside_the_team_count(self, monkeypatch: pytest.MonkeyPatch) -> None:
        monkeypatch.setenv("MPI_LOCALNRANKS", "6")
        assert default_threads(Team()) == 4

    @pytest.mark.parametrize("quota", [0.5, 8.5])
    def test_a_common_quota_is_divided(self, team: Team, join_cgroup, quota: float) -> None:
        join_cgroup(f"job/task{team.rank}", {"job/cpu.max": f"{quota * 100000:.0f} 100000"})
        assert default_threads(team) == max(1, quota // team.size)

    def test_a_quota_of_its_own_is_not(self, team: Team, join_cgroup) -> None:
        join_cgroup(f"task{team.rank}", {f"task{team.rank}/cpu.max": "300000 100000"})
        assert default_threads(team) == 3

    def test_slurm_limits_a_task_only_under_srun(self, team: Team, monkeypatch: pytest.MonkeyPatch) -> None:
        monkeypatch.setenv("SLURM_CPUS_ON_NODE", "12")
        monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
        assert default_threads(team) == 12 // team.size
        monkeypatch.setenv("SLURM_STEP_NUM_TASKS", str(team.size))
        assert default_threads(team) == 2

    @pytest.mark.parametrize(("text", "asked"), [("48", 48), ("3,2", 3), ("0", 0), ("", 0), ("all", 0)])
    def test_omp_num_threads(
        self, team: Team, monkeypatch: pytest.MonkeyPatch, text: str, asked: int
    ) -> None:
        monkeypatch.setenv("OMP_NUM_THREADS", text)
        assert default_threads(team) == (asked or 24 // team.size)


def test_two_real_ranks_take_half_each(python) -> None:
    alone = int(python("-c", THREADS).stdout)
    assert python("-c", THREADS, ranks=2).stdout.split() == [str(max(1, alone // 2))] * 2


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity masks")
def test_a_real_mask(python) -> None:
    bind = f"import os; os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}])"
    assert python("-c", bind + THREADS).stdout.split() == ["1"]


@pytest.mark.skipif(ctypes.util.find_library("gomp") is None, reason="needs GCC's OpenMP runtime")
def test_openmp_binding_the_main_thread_takes_no_cores_away(python) -> None:
    load = "import ctypes; ctypes.CDLL('libgomp.so.1')"
    bound = python("-c", load + THREADS, env={"OMP_PROC_BIND": "close", "OMP_PLACES": "cores"})
    assert int(bound.stdout) == int(python("-c", THREADS).stdout)
