"""The `collective` tests again, on several ranks."""

import re

import pytest

from tests.launcher import ROOT, Program

# Collecting the other files would import their libraries on every rank.
FILES = sorted(
    path for path in (ROOT / "tests").glob("*/test_*.py") if "mark.collective" in path.read_text("utf-8")
)
# Two and three ranks already give even and uneven shares. Four add trees of two levels and several groups, so
# they run what divides work among the ranks.
ON_FOUR = [
    *(path for path in FILES if path.parent.name in ("parallel", "hmatrix", "io")),
    "tests/fitting/test_groups.py",
    "tests/solvers/test_contract.py::test_the_forms_give_the_likelihood_within_their_error",
    "tests/solvers/test_contract.py::test_solves_and_products",
    "tests/inference/test_kriging.py",
]
# With `-m mpi4py` and `-x`, a rank whose test fails aborts the job instead of leaving the others waiting.
PYTEST = ("-m", "mpi4py", "-m", "pytest", "-x", "-q", "--with-mpi", "--color=no", "-p", "no:cacheprovider")


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_collective_tests_pass(python: Program, ranks: int) -> None:
    tests = ON_FOUR if ranks == 4 else FILES
    done = python(
        *PYTEST, *tests, "-m", "collective", f"--world-size={ranks}", ranks=ranks, timeout=900, cwd=ROOT
    )
    assert done.returncode == 0, done.stdout + done.stderr
    counts = re.findall(r"(\d+) passed", done.stdout)
    assert len(counts) == ranks and len(set(counts)) == 1, done.stdout


def test_another_world_size_is_refused(python: Program) -> None:
    done = python(*PYTEST, *FILES, "-m", "collective", "--world-size=2", cwd=ROOT)
    assert done.returncode != 0
    assert "expected 2 ranks, but MPI has 1" in done.stderr


def test_files_on_three_ranks(python: Program) -> None:
    """The part that depends on how h5py was built, to be run alone under each build."""
    files = ("tests/io/test_collective.py", "tests/io/test_distributed.py")
    done = python(*PYTEST, *files, "-k", "not screened", "--world-size=3", ranks=3, cwd=ROOT)
    assert done.returncode == 0 and len(re.findall(r"\d+ passed", done.stdout)) == 3, (
        done.stdout + done.stderr
    )
