"""The ranks that work on one problem, and every message between them.

All methods but `share` are collective. Arrays travel in pieces, so their size has no limit.
"""

from __future__ import annotations

import pickle
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.arrays import Indices
from hpc_hmle.errors import HmleError

T = TypeVar("T")
PIECE_BYTES = 1 << 30  # a message stays under this, since most MPI libraries count in 32 bits
SUM_BYTES = 1 << 21  # a reduction goes in smaller pieces, since MPI keeps copies of what it adds up
# A rank spins for as long as a small message may take. Then it sleeps between its looks, for a share of the
# time that it has waited, so that waking late adds no more than that share.
SPIN_SECONDS = 2e-4
NAP_SECONDS, LONGEST_NAP_SECONDS, NAP_SHARE = 1e-4, 0.01, 0.05


@dataclass(frozen=True)
class Team:
    """An mpi4py communicator, or None for a process on its own."""

    comm: Any = None

    @property
    def rank(self) -> int:
        return 0 if self.comm is None else int(self.comm.rank)

    @property
    def size(self) -> int:
        return 1 if self.comm is None else int(self.comm.size)

    def share(self, count: int) -> slice:
        """This rank's part of `count` items, cut into contiguous and nearly equal parts."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def barrier(self) -> None:
        if self.size > 1:
            _wait(self.comm.Ibarrier())

    def all_arrive(self, seconds: float) -> bool:
        """A barrier that returns False after `seconds`. The team must not be used after that."""
        request, deadline = self.comm.Ibarrier() if self.size > 1 else None, time.monotonic() + seconds
        while request is not None and not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(NAP_SECONDS)
        return True

    def duplicate(self) -> Team:
        """The same ranks, with messages that cannot be mistaken for this team's."""
        if self.size == 1:
            return self
        self.barrier()  # MPI's own wait would spin
        return Team(self.comm.Dup())

    def broadcast(self, item: T, root: int = 0) -> T:
        """The root's `item`, which may be anything that pickles."""
        if self.size == 1:
            return item
        sent = np.frombuffer(pickle.dumps(item), np.uint8) if self.rank == root else None
        received = self.broadcast_bytes(sent, root)
        return item if self.rank == root else pickle.loads(received.data)

    def broadcast_bytes(self, buffer: NDArray[np.uint8] | None, root: int) -> NDArray[np.uint8]:
        """The root's flat `buffer`, whose length the others do not know."""
        length = np.array([0 if buffer is None else buffer.size])
        self.broadcast_array(length, root)
        if buffer is None:
            buffer = np.empty(length[0], np.uint8)
        self.broadcast_array(buffer, root)
        return buffer

    def broadcast_array(self, array: NDArray[Any], root: int, nap: float = 0.0) -> None:
        """Overwrite the contiguous `array` with the root's. With a `nap`, look for it only that often."""
        if self.size > 1:
            for piece in _pieces(array):
                _wait(self.comm.Ibcast(piece.view(np.uint8), root), nap)

    def allgather(self, item: T) -> list[T]:
        """Every rank's small `item`, in rank order."""
        if self.size == 1:
            return [item]
        self.barrier()
        return list(self.comm.allgather(item))

    def concatenate(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Every rank's `rows`, joined along the first axis in rank order."""
        if self.size == 1:
            return rows
        ends = np.cumsum([0, *self.allgather(len(rows))])
        joined = np.empty((ends[-1], *rows.shape[1:]), rows.dtype)
        joined[ends[self.rank] : ends[self.rank + 1]] = rows
        if joined.nbytes > PIECE_BYTES:
            for root in range(self.size):
                self.broadcast_array(joined[ends[root] : ends[root + 1]], root)
        elif joined.size:
            from mpi4py import MPI

            offsets = ends * joined[:1].nbytes
            parts = [joined.reshape(-1).view(np.uint8), np.diff(offsets), offsets[:-1], MPI.BYTE]
            _wait(self.comm.Iallgatherv(MPI.IN_PLACE, parts))
        return joined

    def alltoall(self, items: list[T]) -> list[T]:
        """Send a small item to each rank, and give those that the ranks sent to this one."""
        if self.size == 1:
            return items
        self.barrier()
        return list(self.comm.alltoall(items))

    def alltoall_counts(self, counts: Indices) -> Indices:
        """`alltoall` for one number each, which needs no pickles."""
        if self.size == 1:
            return counts
        sent, received = np.ascontiguousarray(counts, np.int64), np.empty(self.size, np.int64)
        _wait(self.comm.Ialltoall(sent, received))
        return received

    def alltoallv(self, rows: NDArray[Any], sent: Indices, received: Indices) -> NDArray[Any]:
        """Send each rank in turn the next `sent[rank]` of the `rows`, and join what the ranks send."""
        rows = np.ascontiguousarray(rows)
        joined = np.empty((int(received.sum()), *rows.shape[1:]), rows.dtype)
        outgoing, incoming = _runs(rows, sent), _runs(joined, received)
        if self.rank in outgoing:
            incoming.pop(self.rank)[...] = outgoing.pop(self.rank)
        self.exchange(outgoing, incoming)
        return joined

    def exchange(self, outgoing: Mapping[int, NDArray[Any]], incoming: Mapping[int, NDArray[Any]]) -> None:
        """Send contiguous arrays to some ranks, and fill those that others send. Only they take part."""
        requests = [self.comm.Irecv(piece, rank) for rank in incoming for piece in _pieces(incoming[rank])]
        requests += [self.comm.Isend(piece, rank) for rank in outgoing for piece in _pieces(outgoing[rank])]
        for request in requests:
            _wait(request)

    def allreduce(self, array: NDArray[Any]) -> None:
        """Overwrite the contiguous `array` with its sum over the ranks, the same bits on each."""
        if self.size > 1:
            self.reduce(array, 0)
            self.broadcast_array(array, 0)

    def reduce(self, array: NDArray[Any], root: int) -> None:
        """Overwrite the root's contiguous `array` with its sum over the ranks."""
        if self.size > 1:
            from mpi4py import MPI

            for piece in _pieces(array, SUM_BYTES):
                buffers = (MPI.IN_PLACE, piece) if self.rank == root else (piece, None)
                _wait(self.comm.Ireduce(*buffers, root=root))

    @contextmanager
    def split(self, colour: int) -> Iterator[Team]:
        """The team of the ranks that give the same `colour`."""
        if self.size == 1:
            yield self
            return
        comm = self.comm.Split(colour, self.rank)
        try:
            yield Team(comm)
        finally:
            comm.Free()

    @contextmanager
    def agreed(self) -> Iterator[None]:
        """Run a block that sends no message; if it raises on any rank, all raise the first rank's error."""
        failure: Exception | None = None
        try:
            yield
        except Exception as error:
            if self.size == 1:
                raise
            failure = error
        for rank, found in enumerate(self.allgather(_portable(failure, self.rank))):
            if found is not None:
                raise found from (failure if rank == self.rank and found is not failure else None)


def _portable(error: Exception | None, rank: int) -> HmleError | None:
    if error is None or isinstance(error, HmleError):
        return error
    cause = "ran out of memory" if isinstance(error, MemoryError) else f"failed with {type(error).__name__}"
    return HmleError(f"rank {rank} {cause}: {error}")


def _runs(rows: NDArray[Any], counts: Indices) -> dict[int, NDArray[Any]]:
    """The bytes of each rank's run, unless it has none."""
    ends, width = np.cumsum(counts).tolist(), rows[:1].nbytes
    flat = rows.reshape(-1).view(np.uint8)
    ranks = np.flatnonzero(counts * width).tolist()
    return {rank: flat[(ends[rank] - counts[rank]) * width : ends[rank] * width] for rank in ranks}


def _pieces(array: NDArray[Any], size: int | None = None) -> Iterator[NDArray[Any]]:
    if not (array.flags.c_contiguous or array.flags.f_contiguous):
        raise ValueError("only a contiguous array can be sent in place")
    flat = array.ravel(order="K")
    step = min(size or PIECE_BYTES, PIECE_BYTES) // array.itemsize
    return (flat[start : start + step] for start in range(0, flat.size, step))


def _wait(request: Any, nap: float = 0.0) -> None:
    """MPI's own wait spins, and would take a core from the threads that compute meanwhile."""
    start = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if nap or waited > SPIN_SECONDS:
            time.sleep(min(max(NAP_SECONDS, nap, NAP_SHARE * waited), LONGEST_NAP_SECONDS))
