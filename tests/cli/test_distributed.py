"""The commands on several ranks, each with its slice of an HDF5 table, against one rank."""

import h5py
import numpy as np
import pytest

import hpc_hmle as hmle
from hpc_hmle.cli import fit, loglik, plan, predict
from hpc_hmle.cli.main import _parse
from hpc_hmle.errors import InputError
from hpc_hmle.parallel.team import Team
from tests.cli.session import FLAGS, POINTS, VALUES

pytestmark = pytest.mark.collective

COUNT = len(POINTS)
ORDER = np.random.default_rng(0).permutation(COUNT)
SOILS = np.array([b"sand"] * (COUNT - 30) + [b"clay"] * 30)  # the first ranks have no clay
IS_GAP = (np.arange(COUNT) < 70) | (np.arange(COUNT) % 9 == 0)  # the first of three ranks has no value
TARGETS = np.random.default_rng(1).uniform(size=(7, 2))


@pytest.fixture
def run(shared_path, team, monkeypatch):
    """Runs a command on all ranks and then on the first alone, and gives both results."""
    monkeypatch.chdir(shared_path)
    if team.rank == 0:
        with h5py.File("data.h5", "w") as file:
            file["coords"], file["values"] = POINTS[ORDER], np.where(IS_GAP, np.nan, VALUES[ORDER])
            file["soil"], file["height"] = SOILS, np.sin(ORDER)
            file["values"].attrs["units"] = "mg"
        with h5py.File("at.h5", "w") as file:
            file["coords"], file["soil"] = TARGETS, [b"clay"] * 4 + [b"sand"] * 3
            file["height"], file["name"] = [np.nan] * 3 + [0.5] * 4, [b"t" * k for k in range(7)]
        np.savetxt("at.csv", TARGETS[:2], delimiter=",", header="x,y", comments="")
    team.barrier()

    def on(ranks, command, more):
        args = _parse([*command.split(), *map(str, more), "--threads", "1"], ranks)
        return args.run(args, ranks)

    def both(command, *more):
        together = on(team, command.replace("OUT", "many"), more)
        alone = on(Team(), command.replace("OUT", "one"), more) if team.rank == 0 else None
        return together, team.broadcast(alone)

    return both


@pytest.fixture
def handed(monkeypatch):
    """How many points, and then targets, each call of a command hands to the API."""
    counts = []

    def counting(function):
        def counted(*arguments, **options):
            counts.append([len(sites) for sites in arguments if isinstance(sites, hmle.Sites)])
            return function(*arguments, **options)

        return counted

    for command, name in ((loglik, "loglik"), (fit, "fit"), (predict, "predict")):
        monkeypatch.setattr(command, name, counting(getattr(command, name)))
    return counts


def test_loglik(run, handed, team):
    together, alone = run("loglik data.h5 --covariates soil,height", *FLAGS)
    assert handed[0] == [np.sum(~IS_GAP[team.share(COUNT)])]
    assert (together["n"], together["dropped"]) == (np.sum(~IS_GAP), np.sum(IS_GAP))
    assert (
        abs(together["loglik"] - alone["loglik"]) <= together["loglik_error"] + alone["loglik_error"] + 1e-9
    )
    assert together["coefficients"] == pytest.approx(alone["coefficients"], abs=1e-3)
    assert list(together) == list(alone) and together["units"] == alone["units"] != {}


def test_fit(run, handed, team):
    together, alone = run("fit data.h5 --fix nu=0.5 nugget=0.01 -o OUT.json")
    assert handed[0] == [np.sum(~IS_GAP[team.share(COUNT)])]
    assert together["loglik"] == pytest.approx(alone["loglik"], abs=0.05)
    assert [together[key] for key in ("n", "dropped", "units")] == [
        alone[key] for key in ("n", "dropped", "units")
    ]


def test_a_plan_is_for_distributed_data(run, team, monkeypatch):
    read, load = [], plan.load_data
    monkeypatch.setattr(plan, "load_data", lambda *given: read.append(load(*given)) or read[-1])
    priced, sbatch = [], plan._sbatch
    monkeypatch.setattr(plan, "_sbatch", lambda cost, *more: priced.append(cost) or sbatch(cost, *more))
    together, alone = run("plan data.h5 --method iterative --ranks 16", *FLAGS)
    assert len(read[0].points) == np.sum(~IS_GAP[team.share(COUNT)])
    assert together["n"] == alone["n"] == np.sum(~IS_GAP)
    assert together["peak_bytes"] == pytest.approx(alone["peak_bytes"], rel=0.01)
    assert all(cost.is_distributed for cost in priced) and priced


@pytest.mark.filterwarnings("ignore:height is missing at 3 targets, first in row 1")
@pytest.mark.parametrize(
    ("targets", "suffix", "count", "wanted"),
    [
        ("--at at.h5 --covariates soil,height --thresholds 0", "h5", 7, slice(3, None)),
        ("--at at.csv", "h5", 2, slice(None)),
        ("--grid 4,3", "nc", 12, slice(None)),
        ("--bounds 0,0,1,0.5 --cell 0.25", "h5", 8, slice(None)),
    ],
)
def test_predict(run, handed, team, targets, suffix, count, wanted):
    together, alone = run(f"predict data.h5 {targets} -o OUT.{suffix}", *FLAGS)
    rows = np.arange(count)
    assert handed[0][1] == np.isin(rows[team.share(count)], rows[wanted]).sum()
    assert (together["n"], together["targets"]) == (alone["n"], len(rows[wanted]))
    with h5py.File(f"many.{suffix}") as many, h5py.File(f"one.{suffix}") as one:
        assert list(many) == list(one) and dict(many.attrs) == dict(one.attrs)
        for name, expected in one.items():
            if name in ("coords", "ids", "x", "y"):
                np.testing.assert_array_equal(many[name], expected)
            else:
                np.testing.assert_allclose(many[name], expected, atol=2e-3)


@pytest.mark.parametrize(
    ("number", "message"), [(np.nan, "row 200: column 'y' is missing"), (1e50, "1e.50 in row 200; the limit")]
)
@pytest.mark.filterwarnings("ignore:column 'y' holds 1e")
def test_a_bad_row_in_one_slice_is_refused_by_all(run, team, number, message):
    if team.rank == 0:
        with h5py.File("data.h5", "r+") as file:
            file["coords"][-1, 1] = number
    team.barrier()
    with pytest.raises(InputError, match=message):
        run("loglik data.h5", *FLAGS)


def test_read_gives_each_rank_its_slice(run, team):
    own = team.share(COUNT)
    survey = hmle.read("data.h5", covariates="soil", distributed=True, comm=team.comm)
    assert survey.values.tolist() == VALUES[ORDER][own][~IS_GAP[own]].tolist()
    assert survey.sites.rows.tolist() == np.arange(1, COUNT + 1)[own][~IS_GAP[own]].tolist()
    assert survey.sites.levels == {"soil": ("clay", "sand")} and survey.dropped == IS_GAP.sum()
    targets = hmle.read("at.h5", like=survey, distributed=True, comm=team.comm)
    assert targets.sites.points.tolist() == TARGETS[team.share(7)].tolist()
    assert targets.ids["name"].tolist() == ["t" * k for k in range(7)][team.share(7)]
