"""Run a study as the command does, in this process."""

import json

import pytest

from hpc_hmle.parallel.team import Team
from hpc_hmle.studies.running import run_study, scale_of, study_named
from hpc_hmle.studies.study import Setting


@pytest.fixture
def quick(tmp_path):
    """Gives the records and the Markdown of a study's quick size."""

    def run(name, data=None, max_n=None, replicates=None):
        scale = scale_of(study_named(name), "quick", max_n, replicates)
        summary = run_study(name, scale, (1, 1), Setting({"threads": 1}, data, tmp_path), Team())
        assert summary["units_stored"] == summary["units"]
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        records = json.loads((tmp_path / f"{name}.json").read_text())["records"]
        return records, (tmp_path / f"{name}.md").read_text(encoding="utf-8")

    return run
