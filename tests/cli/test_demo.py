"""`hmle demo`."""

import json
import shlex

import numpy as np
import pytest
from matplotlib.image import imread

from hpc_hmle.cli.demo import elevations


def test_the_elevations_are_in_kilometres_with_north_up():
    points, heights = elevations()
    # 402 and 343 steps of 3 seconds of arc at 36.6 degrees north; the file starts in the north-west.
    assert np.ptp(points, axis=0) == pytest.approx([29.9, 31.8], abs=0.1)
    assert (points[0].tolist(), heights[0], len(heights)) == ([0, points[:, 1].max()], 483, 138_632)


def test_the_demo_scores_unseen_cells_and_its_commands_repeat_it(hmle, tmp_path):
    done = hmle("demo", "--points", 400, "-o", "my demo", "--json", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    result, folder = json.loads(done.stdout), tmp_path / "my demo"
    data, truth, predicted = (
        np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
        for name in ("data", "held-out", "held-out-prediction")
    )
    assert len(np.unique(np.r_[data, truth][:, :2], axis=0)) == 800
    scores = result["held_out"]
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean((predicted[:, 2] - truth[:, 2]) ** 2)))
    assert scores["rmse"] < 0.7 * truth[:, 2].std() and 0.88 < scores["coverage"] < 0.99
    assert json.loads((folder / "fit.json").read_text())["parameters"] == result["parameters"]
    assert imread(folder / "map.png")[..., :3].std(axis=2).mean() > 0.05  # coloured, not blank
    assert result["commands"]["fit"].startswith("mpiexec -n 2 hmle fit")
    again = hmle(*shlex.split(result["commands"]["score"])[1:], "--json", cwd=tmp_path)
    assert json.loads(again.stdout) == scores


@pytest.mark.parametrize(
    ("words", "message"),
    [(("--points", 5), "--points must be"), (("-o", "file"), "cannot make the directory")],
)
def test_bad_options_are_refused(hmle, tmp_path, words, message):
    (tmp_path / "file").touch()
    done = hmle("demo", *words, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr
