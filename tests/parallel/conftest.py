"""A made-up process environment and control groups."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import pytest

from hpc_hmle.parallel import cgroups
from hpc_hmle.parallel.team import Team
from tests.launcher import JOB_PREFIXES


@pytest.fixture
def outside_a_job(monkeypatch: pytest.MonkeyPatch) -> None:
    for name in list(os.environ):
        if name.startswith((*JOB_PREFIXES, "OMP_NUM_THREADS")):
            monkeypatch.delenv(name)


@pytest.fixture
def lay_out(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Callable[[Mapping[str, str]], None]:
    """Hide the real /proc and /sys, and give a function that writes files in their place."""
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)

    def write(files: Mapping[str, str]) -> None:
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    return write


@pytest.fixture
def join_cgroup(lay_out, shared_path: Path, team: Team) -> Callable[..., None]:
    """Put this rank in a version 2 group whose directory has the same name on all ranks."""

    def join(group: str, limits: Mapping[str, str]) -> None:
        lay_out(
            {
                "proc/self/cgroup": f"0::/{group}",
                "proc/self/mountinfo": f"30 23 0:26 / /{shared_path} rw - cgroup2 cgroup2 rw",
            }
        )
        for rank in range(team.size):
            if rank == team.rank:
                lay_out({str(shared_path / name): text for name, text in limits.items()})
            team.barrier()

    return join
