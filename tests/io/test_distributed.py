"""Each rank reads, screens and writes only its own rows, and the outcome is that of one rank."""

import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest

from hpc_hmle.errors import HmleError, InputError
from hpc_hmle.inference.model.compass import unbroken
from hpc_hmle.io.binary import slices, write_hdf5
from hpc_hmle.io.read import read_data, read_targets
from hpc_hmle.io.tables import limits, shares
from hpc_hmle.io.tables.grid import grid_table
from hpc_hmle.io.tables.table import Selection, Table, table_of
from hpc_hmle.io.write import write_result
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team

pytestmark = pytest.mark.collective

COUNT = 24
X, Y, Z = np.random.default_rng(0).uniform(1, 2, size=(3, COUNT))
PLAIN = {"x": X, "y": Y, "z": Z}
TIMED, CLASSED = {"time": "date"}, {"covariates": ("soil",)}


def changed(column, **cells):
    """With other cells in some rows, which count from 1: `changed(X, r3=0)`."""
    column = list(column)
    for row, cell in cells.items():
        column[int(row[1:]) - 1] = cell
    return column


def save(path: Path, columns: dict, team: Team) -> Path:
    """A column is its cells, or those and its attributes."""
    if team.rank == 0:
        with h5py.File(path, "w") as file:
            for name, column in columns.items():
                cells, attributes = column if isinstance(column, tuple) else (column, {})
                cells = np.asarray(cells)
                file[name] = np.char.encode(cells) if cells.dtype.kind == "U" else cells
                file[name].attrs.update(attributes)
    team.barrier()
    return path


def described(table: Table) -> dict:
    """All that a table holds, with the rows of all ranks."""
    team = table.runs.team
    assert np.diff(table.runs.cuts).tolist() == team.allgather(len(table.points))
    whole = shares.with_rows(table, lambda column: np.concatenate(team.allgather(column)), None)
    found = {field.name: getattr(whole, field.name) for field in fields(whole)}
    return found | {"said": table.describe(), "grid": table.grid and table.grid.axes}


def outcome(read: Callable[[], Table]) -> dict:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = described(read())
        except InputError as error:
            found = {"said": str(error)}
    return found | {"said": "; ".join([found["said"], *(str(warning.message) for warning in caught)])}


def read_alike(path: Path, selection: Selection, team: Team) -> dict:
    found = outcome(lambda: read_data(path, selection, team, distributed=True))
    np.testing.assert_equal(found, outcome(lambda: read_data(path, selection, Team())))
    return found


DAYS = [f"{day % 12 + 1:02}/03/2024" for day in range(COUNT)]
COMPACT = [20240101 + day for day in range(COUNT)]
PACKED = {"scale_factor": 0.01, "valid_range": [0.0, 5.0]}
UNTOLD, ON_SPHERE = {"names": [b"a", b"b"]}, {"coords": None, "sphere": True}
CASES = {
    "only the last rows have values": ({"z": [np.nan] * 22 + [1, 2]}, {}, "22 rows without a value"),
    "no value": ({"z": Z * np.nan}, {}, "no row has a value"),
    "one row": ({"x": X[:1], "y": Y[:1], "z": Z[:1]}, {}, "1 row;"),
    "no rows": ({"x": X[:0], "y": Y[:0], "z": Z[:0]}, {}, "it has no rows"),
    "other lengths": ({"z": Z[:-1]}, {}, "'x' has 24 rows, but 'z' has 23"),
    "a gap in the last slice": ({"y": changed(Y, r24=np.nan)}, {}, "row 24: column 'y' is missing"),
    "a slice of gaps": ({"y": [*Y[:12], *[np.nan] * 12]}, {}, "row 13: column 'y' is missing (and 11 more"),
    "the first fault is in a later slice": (
        {"x": changed(X, r2=np.nan, r15=np.inf, r23=np.inf), "z": changed(Z, r1=np.nan)},
        {},
        "row 15: column 'x' is infinite (and 1 more row)",
    ),
    "a slice of fills": ({"z": [*Z[:12], *[-9999] * 12]}, {}, "-9999 in 12 rows, first in row 13"),
    "a fill that is near another slice": ({"z": changed(Z, r1=999, r24=900)}, {}, "value z"),
    "a stated fill": ({"z": changed(Z, r20=-9999)}, {"fill_value": -9999}, "1 row without"),
    "a negative noise": ({"e": changed(Z, r17=-1)}, {"noise": "e"}, "row 17: column 'e' is negative"),
    "limits in the value's units": ({"z": (np.int16([1] * 4 + [300] * 20), PACKED)}, {}, "24 rows"),
    "a variable in one slice": (
        {"w": [1.0] + [np.nan] * 23},
        {"value": None, "variables": ("z", "w")},
        "variables z, w",
    ),
    "classes": ({"soil": ["sand"] * 12 + ["Clay"] * 11 + ["ä"]}, CLASSED, "soil (3 classes)"),
    "codes": ({"soil": [10] * 12 + [9] * 12}, {"factors": ("soil",)}, "soil (2 classes)"),
    "no class": ({"soil": ["a"] * 23 + [""]}, CLASSED, "row 24: column 'soil' is missing"),
    "a number among words": ({"soil": ["a"] * 23 + ["3"]}, CLASSED, "does not hold numbers"),
    "ids": ({"name": [f"S{k}" for k in range(COUNT)], "other": ["a", "b"]}, {}, "not used: name, other"),
    "one date settles the order": ({"date": changed(DAYS, r24="13/03/2024")}, TIMED, "time (dates"),
    "no date settles it": ({"date": ["03/03/2024"] * 21 + DAYS[:3]}, TIMED, "row 22: '01/03/2024'"),
    "dates that begin late": ({"date": [""] * 14 + ["2024-01-31"] * 10}, TIMED, "row 1: column 'date' is"),
    "a bad date": ({"date": changed(DAYS, r2="13/03/2024", r19="31/02/2024")}, TIMED, "row 19: '31/02"),
    "two centuries": ({"date": ["31-Jan-70"] * 20 + ["31-Jan-68"] * 4}, TIMED, "row 21: '31-Jan-68'"),
    "compact dates": ({"date": COMPACT}, TIMED, "time (dates"),
    "a slip in many rows": ({"date": COMPACT[:4] + [20240199] * 20}, TIMED, "row 5: 20240199"),
    "numbers that are dates in one slice": ({"t": changed(COMPACT, r24=20240199)}, {"time": "t"}, "time t"),
    "a latitude in doubt": ({"coords": (np.c_[X, Y], UNTOLD)}, ON_SPHERE, "a is taken as the longitude"),
    "one longitude tells": ({"coords": (np.c_[changed(X, r24=91), Y], UNTOLD)}, ON_SPHERE, "24 rows"),
}


@pytest.mark.parametrize("case", CASES)
def test_slices_are_screened_as_the_whole_is(shared_path: Path, team: Team, case: str) -> None:
    columns, options, said = CASES[case]
    path = save(shared_path / "table.h5", PLAIN | columns, team)
    selection = Selection(**{"coords": ("x", "y"), "value": ("z",), **options})
    assert said in read_alike(path, selection, team)["said"]


def test_records(shared_path: Path, team: Team) -> None:
    records = np.rec.fromarrays([X, Y, Z, np.arange(COUNT).astype("S2")], names="x,y,z,name")
    path = save(shared_path / "table.h5", {"t": records}, team)
    found = read_alike(path, Selection(coords=("t/x", "t/y"), value=("t/z",)), team)
    assert found["values"].tolist() == Z.tolist() and found["ids"]["t/name"][-1] == "23"


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_flat_netcdf_table(shared_path: Path, team: Team, form: str) -> None:
    """The values end early along an unlimited dimension, and the time is one for all rows."""
    if team.rank == 0:
        with netCDF4.Dataset(shared_path / "table.nc", "w", format=form) as file:
            for name, length in {"obs": None, "time": 1, "letters": 2}.items():
                file.createDimension(name, length)
            for name, cells in {"obs": np.arange(COUNT), "lon": X, "lat": Y, "z": Z[:9]}.items():
                file.createVariable(name, "f8", ("obs",))[: len(cells)] = cells
            file.createVariable("time", "f8", ("time",))[:] = 7
            letters = np.arange(COUNT).astype("S2").view("S1").reshape(COUNT, 2)
            file.createVariable("name", "S1", ("obs", "letters"))[:] = letters
    team.barrier()
    found = read_alike(shared_path / "table.nc", Selection(value=("z",), time="time"), team)
    assert found["values"].tolist() == Z[:9].tolist() and found["time"].tolist() == [7] * 9
    assert found["dropped"] == 15 and found["ids"]["name"][-1] == "8"
    own = read_data(shared_path / "table.nc", Selection(value=("z",)), team, distributed=True)
    assert own.points[:, 0].tolist() == X[:9][team.share(COUNT)].tolist()


def test_text_is_handed_on_in_shares(shared_path: Path, team: Team) -> None:
    if team.rank == 0:
        np.savetxt(shared_path / "table.csv", np.c_[X, Y, Z], delimiter=",", header="x,y,z", comments="")
    team.barrier()
    own = read_data(shared_path / "table.csv", Selection(), team, distributed=True)
    assert own.values.tolist() == Z[team.share(COUNT)].tolist() and own.describe().startswith("24 rows")
    assert own.rows.tolist() == list(range(2, COUNT + 2))[team.share(COUNT)]


def contents(path: Path) -> object:
    if path.suffix == ".csv":
        return path.read_text("utf-8")
    with h5py.File(path) as file:
        sets = [(name, item.dtype, item[()], dict(item.attrs)) for name, item in file.items()]
        return dict(file.attrs), sets


@pytest.mark.parametrize("suffix", ["h5", "csv"])
@pytest.mark.parametrize("count", [1, COUNT])
def test_results_are_written_as_by_one_rank(
    shared_path: Path, team: Team, monkeypatch: pytest.MonkeyPatch, suffix: str, count: int
) -> None:
    monkeypatch.setattr(slices, "TRANSFER_BYTES", 48)
    monkeypatch.setattr(shares, "RELAY_BYTES", 48)
    names = ["é" * row for row in range(count)]
    path = save(shared_path / "at.h5", {"x": X[:count], "y": Y[:count], "name": names}, team)
    for name, ranks in (("many", team), ("one", Team())):
        if name == "many" or team.rank == 0:
            targets = read_targets(path, Selection(), ranks, distributed=True)
            results = {"mean": Z[targets.rows - 1], "value": targets.points * 2}
            write_result(shared_path / f"{name}.{suffix}", targets, results, ranks)
    team.barrier()
    np.testing.assert_equal(*(contents(shared_path / f"{name}.{suffix}") for name in ("many", "one")))
    assert len(list(shared_path.iterdir())) == 3


def test_a_failure_in_mid_write_leaves_the_older_file(
    shared_path: Path, team: Team, monkeypatch: pytest.MonkeyPatch
) -> None:
    def fail(*_: object, **__: object) -> None:
        raise OSError("the disk is gone")

    path, grid = save(shared_path / "out.h5", PLAIN, team), grid_table([np.arange(50_000.0)], "x", team)
    monkeypatch.setattr(write_hdf5, "is_parallel", lambda _: False)
    monkeypatch.setattr(h5py.Dataset, "__setitem__", fail)
    monkeypatch.setattr(write_hdf5, "write_hdf5", fail)
    with pytest.raises(HmleError, match="the disk is gone"):
        write_result(path, grid, {"mean": grid.points[:, 0]}, team)
    team.barrier()
    assert [name for name, *_ in contents(path)[1]] == ["x", "y", "z"]
    assert list(shared_path.iterdir()) == [path]


def test_no_rank_holds_more_than_its_share(
    shared_path: Path, team: Team, monkeypatch: pytest.MonkeyPatch
) -> None:
    """The peak of a rank is that of a process that reads and writes a file of only its rows."""

    def peak(name: str, ranks: Team) -> np.ndarray:
        tracemalloc.start()
        try:
            table = read_data(shared_path / name, Selection(), ranks, distributed=True)
            reading = tracemalloc.get_traced_memory()[1]
            tracemalloc.reset_peak()
            write_result(shared_path / f"out-{name}", table, {"mean": table.values}, ranks)
            return np.array([reading, tracemalloc.get_traced_memory()[1]])
        finally:
            tracemalloc.stop()

    monkeypatch.setattr(shares, "RELAY_BYTES", 1 << 14)
    share, own = 100_000, f"share-{team.rank}.h5"
    for name, count, ranks in ((own, share, Team()), ("all.h5", share * team.size, team)):
        numbers = np.random.default_rng(0).uniform(size=(count, 3))
        save(shared_path / name, {"coords": numbers[:, :2], "values": numbers[:, 2]}, ranks)
    alone, together = peak(own, Team()), peak("all.h5", team)
    assert alone.min() > 3 * 8 * share
    assert np.all(together - alone < 8 * share / 2)  # half of one more share of one column


def test_the_limits_are_for_each_rank(shared_path: Path, team: Team, monkeypatch: pytest.MonkeyPatch) -> None:
    path, selection = save(shared_path / "table.h5", PLAIN, team), Selection(("x", "y"), ("z",))
    monkeypatch.setattr(limits, "MAX_ROWS", -(-COUNT // team.size))
    assert read_data(path, selection, team, distributed=True).runs.total == COUNT
    monkeypatch.setattr(limits, "MAX_ROWS", (COUNT - 1) // team.size)
    with pytest.raises(InputError, match="24 rows are more than the limit"):
        read_data(path, selection, team, distributed=True)
    limits.check_numbers(10**10, ranks=5)
    monkeypatch.undo()
    limits.check_size(2**35, 3, ranks=1024)
    with pytest.raises(InputError, match="limit of 34,359,738,368"):
        limits.check_size(2**35 + 1, 3, ranks=1024)


@pytest.mark.parametrize("count", [2**62, 300_000_000])
def test_a_header_cannot_ask_for_all_memory(
    shared_path: Path, team: Team, monkeypatch: pytest.MonkeyPatch, count: int
) -> None:
    monkeypatch.setattr(limits, "physical_bytes", lambda: 10**9)
    if team.rank == 0:
        with h5py.File(shared_path / "table.h5", "w") as file:
            for name in ("coords", "values"):
                file.create_dataset(name, (count,), "i1", chunks=(1000,), fillvalue=-1)
    team.barrier()
    is_within = count <= limits.MAX_ROWS * team.size
    with pytest.raises(InputError, match="use more nodes" if is_within else "more than the limit"):
        read_data(shared_path / "table.h5", Selection(), team, distributed=True)


def test_each_rank_makes_its_share_of_a_grid(team: Team) -> None:
    nodes = [[x, y] for x in X[:5] for y in Y[:3]]
    grid = grid_table([X[:5], Y[:3]], "xy", team)
    assert grid.points.tolist() == nodes[team.share(15)] and grid.runs.cuts == Rows.even(15, team).cuts


@pytest.mark.parametrize(("west", "east"), [(100, 290), (-20, 30), (0, 360)])
def test_the_outermost_rows_span_the_same_region(team: Team, west: float, east: float) -> None:
    points = np.random.default_rng(1).uniform((west, -60), (east, 60), (3000, 2))
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    few = shares.outermost(shares.shared_out(table_of(points, ("lon", "lat")), team), sphere=True).points
    for found, expected in ((unbroken(few[:, 0]), unbroken(points[:, 0])), (few[:, 1], points[:, 1])):
        assert (found.min(), found.max()) == (expected.min(), expected.max())
