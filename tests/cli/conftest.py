import numpy as np
import pytest

from tests.cli.session import POINTS, VALUES


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working directory that holds data.csv."""
    monkeypatch.chdir(tmp_path)
    np.savetxt(
        "data.csv", np.column_stack([POINTS, VALUES]), delimiter=",", header="east,north,z", comments=""
    )
    return tmp_path
