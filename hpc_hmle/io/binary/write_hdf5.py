"""Write HDF5 tables and NetCDF-4 grids."""

from __future__ import annotations

import errno
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpc_hmle.io.binary.slices import is_parallel, write_rows
from hpc_hmle.io.binary.variables import FORMAT_VERSION
from hpc_hmle.io.maps.gridded import Gridded
from hpc_hmle.io.tables.shares import relayed
from hpc_hmle.parallel.rows import Rows


@dataclass(frozen=True)
class DataSet:
    numbers: NDArray[Any]  # (n,) or (n, k); doubles, or bytes for labels
    names: Sequence[str] = ()
    attributes: Mapping[str, str] = field(default_factory=dict)


def write_hdf5(path: Path, sets: Mapping[str, DataSet], attributes: Mapping[str, str]) -> None:
    with _created(path, attributes) as file:
        for name, entry in sets.items():
            _label(file.create_dataset(name, data=entry.numbers, track_order=True), entry)


def lay_out_hdf5(path: Path, sets: Mapping[str, DataSet], attributes: Mapping[str, str], count: int) -> None:
    """Everything but the `count` rows, with their space reserved: a full disk is met here, by one rank."""
    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with _created(path, attributes) as file:
        for name, entry in sets.items():
            shape, dtype = (count, *entry.numbers.shape[1:]), entry.numbers.dtype
            _label(file.create_dataset(name, shape, dtype, track_order=True, dcpl=early), entry)
    if hasattr(os, "posix_fallocate"):
        try:
            with path.open("r+b") as raw:
                os.posix_fallocate(raw.fileno(), 0, path.stat().st_size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):  # not every file system can reserve
                raise


def fill_hdf5(path: Path, sets: Mapping[str, DataSet], rows: Rows) -> None:
    """Put each rank's `rows` into the file that `lay_out_hdf5` made. Collective."""
    if is_parallel(rows.team):
        with h5py.File(path, "r+", driver="mpio", comm=rows.team.comm) as file:
            for name, entry in sets.items():
                write_rows(file[name], entry.numbers, rows)
            file.flush()
        return
    pieces = ((name, *piece) for name, entry in sets.items() for piece in relayed(entry.numbers, rows))
    try:
        if rows.team.rank == 0:
            with _opened(path, "r+") as file:
                for name, run, piece in pieces:
                    file[name][run] = piece
    finally:
        for _ in pieces:  # the other ranks send their rows here, and after a failure rank 0 discards them
            pass


def write_netcdf(path: Path, content: Gridded) -> None:
    """NetCDF-4 is HDF5 with dimension scales."""
    with _created(path, content.attributes) as file:
        for name, coordinate in content.coordinates.items():
            dataset = file.create_dataset(name, data=coordinate.numbers, track_order=True)
            _set_attributes(dataset, coordinate.attributes)
            if coordinate.dimensions:
                dataset.make_scale(name)
        for name, variable in content.fields.items():
            dataset = file.create_dataset(name, data=variable.numbers, fillvalue=np.nan)
            _set_attributes(dataset, {"_FillValue": np.nan, **variable.attributes})
            for place, dimension in enumerate(variable.dimensions):
                dataset.dims[place].attach_scale(file[dimension])


class _PatientFile(io.FileIO):
    """Keeps a failed write from HDF5, which then could not close the file and would crash at exit."""

    failure: OSError | None = None

    def write(self, buffer: Any) -> int:
        rest = whole = memoryview(buffer).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def _created(path: Path, attributes: Mapping[str, str]) -> Iterator[h5py.File]:
    with _opened(path, "w+") as file:
        file.attrs["format"] = np.bytes_("hpc_hmle")
        file.attrs["format_version"] = np.int32(FORMAT_VERSION)
        _set_attributes(file, attributes)
        yield file


@contextmanager
def _opened(path: Path, mode: str) -> Iterator[h5py.File]:
    """The `mode` is "w+" or "r+"."""
    with _PatientFile(path, mode) as raw:
        try:
            with h5py.File(raw, "w" if mode == "w+" else mode, track_order=True) as file:
                yield file
        finally:
            if raw.failure is not None:
                raise raw.failure


def _set_attributes(item: h5py.HLObject, attributes: Mapping[str, Any]) -> None:
    """Text of a fixed length is NetCDF's classic type, which every reader knows."""
    for key, value in attributes.items():
        item.attrs[key] = np.bytes_(value.encode()) if isinstance(value, str) else np.atleast_1d(value)


def _label(dataset: h5py.Dataset, entry: DataSet) -> None:
    if entry.names:
        # Creation order brings the newer attribute storage, which has room for thousands of names.
        dataset.attrs["names"] = np.array([name.encode() for name in entry.names])
    _set_attributes(dataset, entry.attributes)
