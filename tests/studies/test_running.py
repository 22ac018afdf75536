"""Parts, ranks, stopping and going on, through the command."""

import json
import signal
import subprocess

import pytest

from hpc_hmle.errors import InputError
from hpc_hmle.parallel.team import Team
from hpc_hmle.studies.running import run_study, scale_of, study_named
from hpc_hmle.studies.study import Setting

TINY = ("study", "tapering", "--max-n", 200, "--threads", 1, "--json")


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("units/*/*.json")}


def lengths(records):
    return [record["methods"]["exact"]["length"] for record in records]


def test_parts_and_ranks_add_up_to_the_whole(hmle, quick, tmp_path):
    out = tmp_path / "shared"
    first = json.loads(hmle(*TINY, "--replicates", 2, "--part", "2/2", "-o", out).stdout)
    assert (first["units"], first["units_stored"]) == (2, 1)
    assert "1 of 2 units are missing" in (out / "tapering.md").read_text()

    before = stamps(out)
    done = hmle(*TINY, "--replicates", 4, "-o", out, ranks=2)
    assert done.returncode == 0, done.stderr
    assert (json.loads(done.stdout)["units_run"], len(stamps(out))) == (3, 4)
    assert before.items() <= stamps(out).items() and "missing" not in (out / "tapering.md").read_text()
    shared = json.loads((out / "tapering.json").read_text())["records"]
    assert lengths(shared) == pytest.approx(lengths(quick("tapering", max_n=200)[0]), rel=1e-6)


def test_a_signal_stops_it_with_the_finished_units_reported(hmle, tmp_path):
    command = hmle.command(*TINY, "--replicates", 1000, "-o", tmp_path)
    with subprocess.Popen(command, env=hmle.environment, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("2 of"))
        process.send_signal(signal.SIGTERM)
        assert "the same command goes on" in process.stderr.read()
    assert process.returncode == 75
    assert 1 <= json.loads((tmp_path / "tapering.json").read_text())["units_stored"] == len(stamps(tmp_path))


@pytest.mark.collective
def test_all_ranks_share_each_unit_of_a_study_without_replicates(team, data_dir, shared_path):
    scale = scale_of(study_named("moisture"), "quick", 200, None)
    summary = run_study("moisture", scale, (1, 3), Setting({"threads": 1}, data_dir, shared_path), team)
    (record,) = json.loads((shared_path / "moisture.json").read_text())["records"]
    assert (summary["units_run"], record["ranks"], record["n"], record["converged"]) == (
        1,
        team.size,
        200,
        True,
    )


def test_a_newer_unit_is_refused(quick, tmp_path):
    folder = tmp_path / "units/tapering"
    folder.mkdir(parents=True)
    (folder / "compare,n=200,replicate=1.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="newer than this release"):
        quick("tapering", max_n=200, replicates=1)


def test_what_cannot_run_is_refused_before_any_work(hmle, quick, tmp_path):
    for name, keywords, message in [
        ("moisture", {}, "--data or HMLE_DATA"),
        ("moisture", {"replicates": 3}, "no replicates"),
        ("tapering", {"replicates": 0}, "must be positive"),
        ("tapering", {"max_n": 10}, "at least 200"),
    ]:
        with pytest.raises(InputError, match=message):
            quick(name, **keywords)
    done = hmle(*TINY, "--part", "3/2", "-o", tmp_path)
    assert done.returncode == 2 and "I from 1 to N" in done.stderr and not stamps(tmp_path)
    (tmp_path / "file").touch()
    scale = scale_of(study_named("tapering"), "quick", None, None)
    with pytest.raises(InputError, match="cannot write"):
        run_study("tapering", scale, (1, 1), Setting({}, None, tmp_path / "file"), Team())
