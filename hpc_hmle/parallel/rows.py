"""The rows of some arrays, which are either whole on every rank or distributed over the ranks.

Distributed rows lie in runs: the first ones on rank 0, the next on rank 1, and so on. A run may be empty.
Code that reduces and moves its rows through `Rows` and `Route` serves both cases.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.parallel.team import Team


@dataclass(frozen=True)
class Rows:
    """Its methods are collective, and a reduction gives the same bits on every rank."""

    team: Team  # that the rows are distributed over; a process on its own if they are whole
    cuts: tuple[int, ...]  # where each rank's run begins, and where the last one ends

    @classmethod
    def whole(cls, count: int) -> Rows:
        return cls(Team(), (0, count))

    @classmethod
    def distributed(cls, count: int, team: Team) -> Rows:
        """This rank has `count` of them."""
        return cls.of_cuts(np.cumsum([0, *team.allgather(count)]), team)

    @classmethod
    def even(cls, total: int, team: Team) -> Rows:
        """Each rank has its `Team.share`. It is not collective."""
        return cls.of_cuts(np.arange(team.size + 1) * total // team.size, team)

    @classmethod
    def of_cuts(cls, cuts: Indices, team: Team) -> Rows:
        return cls(team if team.size > 1 else Team(), tuple(cuts.tolist()))

    @property
    def is_distributed(self) -> bool:
        return self.team.size > 1

    @property
    def total(self) -> int:
        return self.cuts[-1]

    @property
    def own(self) -> slice:
        """The numbers of this rank's rows among all."""
        return slice(self.cuts[self.team.rank], self.cuts[self.team.rank + 1])

    def resized(self, count: int) -> Rows:
        """Other rows that are whole if these are. This rank has `count` of them."""
        return Rows.distributed(count, self.team)

    @contextmanager
    def agreed(self) -> Iterator[None]:
        """For a block that sends no message. All ranks get the first one's error and warnings, if any."""
        if not self.is_distributed:
            yield
            return
        with warnings.catch_warnings(record=True) as caught, self.team.agreed():
            warnings.simplefilter("always")
            yield
        found = self.team.allgather([(str(warning.message), warning.category) for warning in caught])
        for message, category in next(filter(None, found), []):
            warnings.warn(message, category, stacklevel=3)

    def sum(self, partial: Any) -> Any:
        """Add up a number or an array that each rank has summed over its own rows."""
        if not self.is_distributed:
            return partial
        total = np.array(partial, order="C")
        self.team.allreduce(total.reshape(-1))
        return total if total.ndim else total.item()

    def minimum(self, partial: Any) -> Any:
        """Entry by entry, the least of the ranks' numbers or small arrays."""
        return self.team.concatenate(np.asarray(partial)[None]).min(axis=0)

    def inner(self, a: Floats, b: Floats) -> Floats:
        """a' b"""
        return self.sum(a.T @ b)

    def qr(self, a: Floats) -> tuple[Floats, Floats]:
        """This rank's rows of Q, and R, by a tall and skinny QR (Demmel et al. 2012)."""
        q, triangle = np.linalg.qr(a)
        if not self.is_distributed:
            return q, triangle
        before = sum(min(count, a.shape[1]) for count in np.diff(self.cuts)[: self.team.rank])
        mixing, whole = np.linalg.qr(self.team.concatenate(triangle))
        return q @ mixing[before : before + len(triangle)], whole

    def triangle(self, a: Floats) -> Floats:
        """The R of `qr` alone."""
        own = np.asarray(np.linalg.qr(a, mode="r"))
        return np.asarray(np.linalg.qr(self.team.concatenate(own), mode="r")) if self.is_distributed else own

    def gathered(self, own: NDArray[Any]) -> NDArray[Any]:
        """The whole array, on every rank."""
        return self.team.concatenate(own)

    def picked(self, own: NDArray[Any], numbers: Indices) -> NDArray[Any]:
        """The rows with these `numbers`, which are the same on every rank, on every rank."""
        if not self.is_distributed:
            return own[numbers]
        order, run = np.argsort(numbers, kind="stable"), self.own
        mine = slice(*np.searchsorted(numbers[order], [run.start, run.stop]))
        found = self.gathered(own[numbers[order[mine]] - run.start])
        return found[np.argsort(order)]


class Dispatch:
    """The messages that take each of a rank's items to a rank of its choice. All is collective."""

    def __init__(self, team: Team, ranks: Indices) -> None:
        self._team = team
        self._by_rank = np.argsort(ranks.astype(np.min_scalar_type(team.size)), kind="stable")
        self._sent = np.bincount(ranks, minlength=team.size)
        self._received = team.alltoall_counts(self._sent)

    def send(self, items: NDArray[Any]) -> NDArray[Any]:
        """The items that come to this rank: rank 0's first, and each rank's in their own order."""
        return self._team.alltoallv(np.take(items, self._by_rank, axis=0), self._sent, self._received)

    def reply(self, answers: NDArray[Any]) -> NDArray[Any]:
        """From an answer to each item that came here, the answer to each that this rank sent."""
        found = np.empty((len(self._by_rank), *answers.shape[1:]), answers.dtype)
        found[self._by_rank] = self._team.alltoallv(answers, self._received, self._sent)
        return found


class Route:
    """The messages that bring each rank some rows of its choice. Construction and methods are collective."""

    def __init__(self, rows: Rows, numbers: Indices) -> None:
        """This rank wants the `rows` with these `numbers`."""
        self._rows, self._numbers, team = rows, numbers, rows.team
        if not rows.is_distributed:
            return
        self._requests = Dispatch(team, np.searchsorted(rows.cuts, numbers, "right") - 1)
        self._own = self._requests.send(numbers) - rows.own.start

    def fetch(self, own: NDArray[Any]) -> NDArray[Any]:
        """The wanted rows, in the order of their numbers as they were given."""
        if not self._rows.is_distributed:
            return np.take(own, self._numbers, axis=0)
        return self._requests.reply(np.take(own, self._own, axis=0))

    def deliver(self, wanted: NDArray[Any], team: Team) -> NDArray[Any]:
        """The inverse of `fetch`, if exactly one rank of the `team` wants each row."""
        rows = self._rows
        own = np.empty((rows.own.stop - rows.own.start, *wanted.shape[1:]), wanted.dtype)
        if rows.is_distributed:
            own[self._own] = self._requests.send(wanted)
        else:
            own[team.concatenate(self._numbers)] = team.concatenate(wanted)
        return own
