"""study.sbatch, with the real command."""

import json
from pathlib import Path

import pytest

from tests.cluster.slurm import Slurm
from tests.launcher import Program

pytestmark = pytest.mark.slurm


def test_the_tasks_of_an_array_share_a_study(slurm: Slurm, hmle: Program, tmp_path: Path) -> None:
    words = ("out", "tapering", "--max-n", 200, "--replicates", 3)
    array = slurm.running(hmle.command()).submit("study.sbatch", *words, ranks=1, array="1-2")
    for task, share in ((array.task(1), (1, 3)), (array.task(2), (2,))):
        assert task.wait() == 0, task.log
        assert tuple(k for k in (1, 2, 3) if f"replicate={k}" in task.log) == share
    found = json.loads((tmp_path / "out/tapering.json").read_text())
    assert [record["replicate"] for record in found["records"]] == [1, 2, 3]
