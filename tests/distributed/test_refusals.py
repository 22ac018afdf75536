"""A fault in one rank's rows is raised on every rank, and names the row among all."""

import numpy as np
import pytest

import hpc_hmle as hmle
from hpc_hmle.inference.model import gathering
from hpc_hmle.parallel.memory import MemoryLimit
from tests.distributed.shares import ITERATIVE, share

pytestmark = pytest.mark.collective
PLANE = hmle.matern(1, 0.2, 0.5)
POINTS, VALUES = hmle.perturbed_grid(40), np.linspace(1, 2, 40)


def with_row(array, row, entry):
    changed = array.copy()
    changed[row] = entry
    return changed


@pytest.mark.parametrize(
    ("points", "values", "model", "message"),
    [
        (with_row(POINTS, 37, np.nan), VALUES, PLANE, "coordinate is missing in row 37"),
        (POINTS, with_row(VALUES, 37, np.inf), PLANE, "value is inf in row 37"),
        (POINTS, VALUES * np.nan, PLANE, "no point has a value"),
        (with_row(POINTS, 37, POINTS[2]), VALUES, PLANE, "rows 2 and 37 are at the same place"),
        (with_row(POINTS, 37, 91), VALUES, hmle.matern(1, 50, 0.5, sphere=True), "latitude 91 in row 37"),
        (
            POINTS,
            with_row(VALUES, [2, 37], -1),
            hmle.Model(PLANE, transform=hmle.Log()),
            "2 of them.* row 2;",
        ),
        (POINTS[:, [0, 0]], VALUES, hmle.Model(PLANE, "linear"), "y is collinear with x"),
        (POINTS[:0], VALUES[:0], PLANE, "no rank has any points|a row each"),
    ],
)
def test_bad_rows(team, points, values, model, message):
    own = share(len(points), team)
    with pytest.raises(hmle.InputError, match=message):
        hmle.loglik(points[own], values[own], model, **ITERATIVE)


@pytest.mark.parametrize(("rows", "names"), [(None, "2 and 37"), (np.arange(40) * 5, "10 and 185")])
def test_sites_count_among_all_unless_they_have_rows(team, rows, names):
    own, values = share(40, team), with_row(VALUES, 0, np.nan)
    sites = hmle.Sites(with_row(POINTS, 37, POINTS[2])[own], rows=None if rows is None else rows[own])
    with pytest.raises(hmle.InputError, match=f"rows {names} are"), pytest.warns(hmle.HmleWarning):
        hmle.fit(sites, values[own], fix={"nugget": 0}, **ITERATIVE)


@pytest.mark.parametrize("method", ["iterative", "auto"])
def test_a_class_that_one_rank_alone_asks_for(team, method):
    own, soil = share(40, team), np.repeat(["clay", "sand"], 20)
    sites = hmle.Sites(POINTS[own], covariates={"soil": soil[own]})
    targets = hmle.Sites(POINTS[own], covariates={"soil": with_row(soil, 37, "peat")[own]})
    with pytest.raises(hmle.InputError, match="'peat' in row 37"):
        hmle.predict(sites, VALUES[own], PLANE, targets, **ITERATIVE | {"method": method})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda points, values: {"values": values[1:]}, "lengths differ"),
        (lambda points, values: {"values": np.c_[values, values]}, "values differ in their columns"),
        (lambda points, values: {"points": points[:, 0]}, "differ in their number of coordinates"),
        (lambda points, values: {"points": hmle.Sites(points, noise=values)}, "differ in their columns"),
        (lambda points, values: {"trend": "linear"}, "different arguments"),
        (lambda points, values: {"distributed": False}, "different arguments"),
    ],
)
def test_a_rank_that_is_unlike_the_others(team, change, message):
    if team.size == 1:
        pytest.skip("it takes two ranks to differ")
    own = share(40, team)
    arguments = {"points": POINTS[own], "values": VALUES[own], "model": PLANE, **ITERATIVE}
    if team.rank == team.size - 1:
        arguments |= change(POINTS[own], VALUES[own])
    with pytest.raises(hmle.InputError, match=message):
        hmle.loglik(**arguments)


def test_whole_arrays_are_not_taken_for_shares(team):
    if team.size == 1:
        pytest.skip("one rank's share is the whole")
    with pytest.raises(hmle.InputError, match="every rank was given the same rows"):
        hmle.loglik(POINTS, VALUES, hmle.matern(1, 0.2, 0.5, nugget=0.1), **ITERATIVE)


@pytest.mark.parametrize(
    "options", [{"method": "direct"}, {"model": hmle.Model(PLANE, family=hmle.Gamma(2))}]
)
def test_data_that_would_not_fit_is_not_gathered(team, monkeypatch, options):
    if team.size == 1:
        pytest.skip("one rank has nothing to gather")
    monkeypatch.setattr(gathering, "memory_limit", lambda _: MemoryLimit(1000, "a test's limit"))
    own, options = share(40, team), ITERATIVE | {"model": PLANE} | options
    with pytest.raises(hmle.InputError, match=r"all 40 readings would have to be gathered.*a test's limit"):
        hmle.loglik(POINTS[own], VALUES[own], **options)
