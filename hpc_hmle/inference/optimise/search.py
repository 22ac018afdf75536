"""A search is a generator: it yields points to try and is sent what came of them.

So rank 0 can drive it while all ranks evaluate, groups can share a batch, and a checkpoint can replay it.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.parallel.resources import Resources

FLATTEST = 1e-3  # the least curvature granted to any direction; coordinates are logarithms or like them


@dataclass(frozen=True)
class Trial:
    x: Floats
    slopes: bool = False  # whether the gradient and the information are wanted


@dataclass(frozen=True)
class Outcome:
    loglik: float  # minus infinity where the covariance cannot be factored
    gradient: Floats | None = None
    information: Floats | None = None


@dataclass(frozen=True)
class Optimum:
    x: Floats
    converged: bool
    blocked: bool = False  # by points nearby that cannot be factored
    surprised: bool = False  # by a curvature unlike the one given, so the end deserves a check


@dataclass(frozen=True)
class Box:
    lower: Floats
    upper: Floats

    def clip(self, x: Floats) -> Floats:
        """Into the box, and onto a side that only rounding keeps it from."""
        return np.where(x < self.lower + 1e-12, self.lower, np.where(x > self.upper - 1e-12, self.upper, x))

    def sides(self, x: Floats) -> list[tuple[int, str]]:
        """The coordinates that lie on a side, each with "lower" or "upper"."""
        near = {"lower": x <= self.lower + 1e-9, "upper": x >= self.upper - 1e-9}
        return [(int(j), side) for side in near for j in np.flatnonzero(near[side])]


Search = Generator[list[Trial], list[Outcome], Optimum]


def drive(search: Search, evaluate: Callable[[list[Trial]], list[Outcome]], resources: Resources) -> Optimum:
    """Rank 0 runs its `search`, and every rank evaluates. Collective."""
    team = resources.team
    outcomes: list[Outcome] | None = None
    while True:
        request: list[Trial] | Optimum = []
        with team.agreed():
            if team.rank == 0:
                try:
                    request = next(search) if outcomes is None else search.send(outcomes)
                except StopIteration as end:
                    request = end.value
        request = team.broadcast(request)
        if isinstance(request, Optimum):
            return request
        resources.stop_if_asked()
        outcomes = evaluate(request)


def positive(information: Floats) -> Floats:
    """The nearest matrix, roughly, that curves down in every direction."""
    sizes = np.sqrt(np.abs(information.diagonal()) + FLATTEST)
    values, vectors = np.linalg.eigh((information + information.T) / 2 / np.outer(sizes, sizes))
    result = (vectors * np.maximum(np.abs(values), 1e-12)) @ vectors.T * np.outer(sizes, sizes)
    return result + FLATTEST * np.eye(len(sizes))


def corrected(information: Floats, step: Floats, fall: Floats) -> Floats:
    """BFGS, with Powell's damping: the gradient fell by `fall` over `step`."""
    expected = information @ step
    curvature, found = float(step @ expected), float(step @ fall)
    if curvature <= 0:
        return information
    if found < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - found)
        fall, found = share * fall + (1 - share) * expected, 0.2 * curvature
    return information - np.outer(expected, expected) / curvature + np.outer(fall, fall) / found
