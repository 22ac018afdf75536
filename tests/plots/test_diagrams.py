"""The profile, the blocks and the path, on inputs whose pictures are known."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import hpc_hmle as hmle
from hpc_hmle.plots.blocks import block_image, draw_blocks
from hpc_hmle.plots.path import draw_path
from hpc_hmle.plots.profile import draw_profile, trace_profile


@pytest.mark.parametrize("error", [0.6, 0.06, 6.0, None])
def test_a_profile_finds_its_interval_even_from_a_poor_standard_error(error):
    profile = trace_profile("length", 2.0, error, lambda value: 7 - (math.log(value / 2) / 0.3) ** 2 / 2)
    assert profile.interval() == pytest.approx(2 * np.exp([-1.96 * 0.3, 1.96 * 0.3]), rel=0.02)


def test_a_profile_stops_at_a_limit_and_marks_the_cut_and_failures():
    profile = trace_profile("nugget", 0.0, 1.0, lambda value: -value if value < 2.5 else -math.inf)
    assert profile.values[0] == 0 and profile.interval() == (None, pytest.approx(1.92, rel=0.03))
    draw_profile(figure := Figure(), profile)
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    assert lines["95% cut"].get_ydata()[0] == pytest.approx(-1.92, abs=0.001)
    assert min(lines["not factored"].get_xdata()) >= 2.5


def test_the_blocks_cover_the_lower_triangle_with_their_ranks():
    blocks = hmle.factorize(np.random.default_rng(0).random((600, 2)), hmle.matern(1, 0.1, 0.5)).blocks()
    ranks = np.full((600, 600), np.nan)
    for row, rows, column, columns, rank, *_ in blocks.tolist():
        ranks[row : row + rows, column : column + columns] = rank
    ranks[np.triu_indices(600, 1)] = np.nan
    assert np.isfinite(ranks[np.tril_indices(600)]).all() and np.nanmax(ranks) > 0
    np.testing.assert_array_equal(block_image(blocks, "rank", 0, 600, 200), ranks[1::3, 1::3])
    np.testing.assert_array_equal(block_image(blocks, "rank", 450, 600, 150), ranks[450:, 450:])
    draw_blocks(figure := Figure(), blocks, 12)
    assert sum(bar.get_height() for bar in figure.axes[3].patches) == pytest.approx(
        blocks["bytes"].sum() / 1e6
    )


def test_the_path_marks_the_best_point_and_those_not_factored():
    draw_path(
        figure := Figure(), np.array([-9.0, np.nan, -4.0, -5.0]), {"nu": np.array([1.0, 8.0, 2.0, 3.0])}
    )
    gap, nu = ({line.get_label(): line.get_xydata().tolist() for line in axes.lines} for axes in figure.axes)
    assert gap["evaluated"] == [[1, 5], [3, 0], [4, 1]]
    assert (nu["best"], nu["not factored"]) == ([[3, 2]], [[2, 8]])
