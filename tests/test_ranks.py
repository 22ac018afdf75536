"""The `collective` tests again, on several ranks."""

import re

import pytest

from tests.launcher import ROOT, Program

# With `-m mpi4py` and `-x`, a rank whose test fails aborts the job instead of leaving the others waiting.
PYTEST = ("-m", "mpi4py", "-m", "pytest", "-x", "-q", "--with-mpi", "--color=no", "-p", "no:cacheprovider")


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_collective_tests_pass(python: Program, ranks: int) -> None:
    done = python(*PYTEST, "-m", "collective", f"--world-size={ranks}", ranks=ranks, timeout=900, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    counts = re.findall(r"(\d+) passed", done.stdout)
    assert len(counts) == ranks and len(set(counts)) == 1, done.stdout


def test_another_world_size_is_refused(python: Program) -> None:
    done = python(*PYTEST, "-m", "collective", "--world-size=2", cwd=ROOT)
    assert done.returncode != 0
    assert "expected 2 ranks, but MPI has 1" in done.stderr
