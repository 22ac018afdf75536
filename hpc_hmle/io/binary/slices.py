"""Each rank's rows of an HDF5 data set: collectively where h5py has MPI, independently where not."""

from __future__ import annotations

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team

TRANSFER_BYTES = 1 << 30  # MPI-IO counts are 32-bit in most libraries
NO_MEMORY = re.compile("memory allocation failed|(?:can't|unable to) allocate memory", re.IGNORECASE)


def is_parallel(team: Team) -> bool:
    return team.size > 1 and bool(h5py.get_config().mpi)


@contextmanager
def refusing_damage() -> Iterator[None]:
    """h5py reports a damaged file by whichever exception is nearest to the library's error."""
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        if getattr(error, "errno", None) == errno.ENOMEM or NO_MEMORY.search(str(error)):
            raise MemoryError(str(error)) from None
        raise InputError(f"it is cut off, damaged or in use by a writer ({error})") from None


def read_rows(path: Path, name: str, rows: Rows, team: Team) -> Floats:
    """This rank's `rows` in double precision. Of whole ones, too, each rank reads a slice. Collective."""
    with team.agreed(), refusing_damage(), h5py.File(path, "r") as file:
        dataset = file[name]
        if dataset.ndim == 0:
            return np.array(dataset[()], np.float64)
        slices = rows if rows.is_distributed else Rows.even(rows.total, team)
        part = np.empty((slices.own.stop - slices.own.start, *dataset.shape[1:]))
        # A chunk that fails to decompress on one rank would leave the others waiting in a collective read.
        together = is_parallel(team) and dataset.chunks is None and not dataset.is_virtual
        if not together and part.size:
            dataset.read_direct(part, slices.own)
    if together:
        with team.agreed(), refusing_damage(), h5py.File(path, "r", driver="mpio", comm=team.comm) as file:
            dataset = file[name]
            for memory, disk, piece, transfer in _transfers(dataset, part, slices):
                dataset.id.read(memory, disk, piece, dxpl=transfer)
    return part if rows.is_distributed else team.concatenate(part)


def write_rows(dataset: h5py.Dataset, own: NDArray[Any], rows: Rows) -> None:
    """Write this rank's `rows` to a data set of a file opened with MPI. Collective."""
    for memory, disk, piece, transfer in _transfers(dataset, np.ascontiguousarray(own, dataset.dtype), rows):
        dataset.id.write(memory, disk, piece, dxpl=transfer)


def _transfers(dataset: h5py.Dataset, part: NDArray[Any], rows: Rows) -> Iterator[tuple[Any, Any, Any, Any]]:
    """As many transfers on every rank. h5py's high-level calls skip an empty slice, and so hang."""
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    rest = dataset.shape[1:]
    step = max(1, TRANSFER_BYTES // (part.itemsize * max(1, int(np.prod(rest)))))
    for start in range(0, max(np.diff(rows.cuts)), step):
        piece, disk = part[start : start + step], dataset.id.get_space()
        if piece.size:
            memory = h5py.h5s.create_simple(piece.shape)
            disk.select_hyperslab((rows.own.start + start, *[0] * len(rest)), piece.shape)
        else:
            piece, memory = np.empty(1, part.dtype), h5py.h5s.create_simple((1,))
            memory.select_none()
            disk.select_none()
        yield memory, disk, piece, transfer
