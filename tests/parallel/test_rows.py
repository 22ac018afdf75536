"""Distributed rows give what NumPy gives for the whole array."""

import numpy as np
import pytest

from hpc_hmle.parallel.rows import Route, Rows

pytestmark = pytest.mark.collective
WHOLE = np.random.default_rng(0).normal(size=(50, 3))


@pytest.fixture(params=["whole", "even", "first rank empty", "few rows before the last rank"])
def rows(request, team):
    if request.param == "whole":
        return Rows.whole(len(WHOLE))
    if request.param == "even" or team.size == 1:
        return Rows.even(len(WHOLE), team)
    counts = [int(request.param != "first rank empty"), *[2] * (team.size - 2)]
    return Rows.distributed([*counts, len(WHOLE) - sum(counts)][team.rank], team)


def test_reductions(rows):
    own = WHOLE[rows.own]
    assert rows.total == rows.sum(len(own)) == len(WHOLE)
    assert np.allclose(rows.inner(own, own), WHOLE.T @ WHOLE)
    q, triangle = rows.qr(own)
    assert np.allclose(q @ triangle, own) and np.allclose(rows.inner(q, q), np.eye(3))
    assert np.allclose(np.abs(rows.triangle(own)), np.abs(np.linalg.qr(WHOLE)[1]))
    assert rows.qr(own[:, :0])[0].shape == (len(own), 0)


def test_rows_are_picked_fetched_and_delivered(rows, team):
    own, numbers = WHOLE[rows.own], np.array([49, 0, 7, 7, 1])
    assert np.array_equal(rows.gathered(own), WHOLE)
    assert np.array_equal(rows.picked(own, numbers), WHOLE[numbers])
    assert np.array_equal(Route(rows, numbers[team.rank :]).fetch(own), WHOLE[numbers[team.rank :]])
    wanted = np.random.default_rng(1).permutation(len(WHOLE))[team.share(len(WHOLE))]
    assert np.array_equal(Route(rows, wanted).deliver(WHOLE[wanted], team), own)
