"""What the iterative solvers of nearby covariances share."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.hmatrix.layout import isotropic_shape
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.parallel.memory import memory_limit
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.interface import System
from hpc_hmle.solvers.iterative import pilot
from hpc_hmle.solvers.iterative.cost import IterativeCost
from hpc_hmle.solvers.iterative.modes import has_modes
from hpc_hmle.solvers.iterative.operator import Operator
from hpc_hmle.solvers.iterative.pattern import Pattern
from hpc_hmle.solvers.iterative.pilot import Choice
from hpc_hmle.solvers.iterative.points import PointScheme
from hpc_hmle.solvers.settings import Settings

PILOTED_FROM = 4 * pilot.PATCH_POINTS[0]
SMALL_EXCESS = 60.0  # assumed under that size, where closer products cost less than a pilot would
USABLE_SHARE = 0.9  # of the memory limit
TIMES_APART = 24.0  # stretches time until a halo of targets holds little but their own time


class Geometry:
    """The order, the patterns, and what has been learnt."""

    def __init__(self, system: System, settings: Settings, workload: Workload) -> None:
        self.system, self.settings, self.workload = system, settings, workload
        self.tightening = 1.0  # on the products' accuracy
        self.widened: Choice | None = None  # once the first choice has proved too narrow
        # It stays as it is for the first covariance, so that the cheap likelihood is a smooth function.
        self.cheap_pattern: Pattern | None = None
        self._point_patterns: dict[int, Pattern] = {}
        self._groups: list[Geometry] = []

    def on(self, resources: Resources) -> Geometry:
        """For a group of the ranks, which share out the points anew."""
        for known in (self, *self._groups):
            if known.settings.resources is resources:
                return known
        self._groups = [Geometry(self.system, replace(self.settings, resources=resources), self.workload)]
        return self._groups[0]

    def for_targets(self, targets: Floats) -> Geometry:
        """Between stations, a target at one of their times is told most by the readings of that time."""
        places = self.system.places
        if not (self.has_modes and np.isin(targets[:, -1], places[:, -1]).all()):
            return self
        other, shape = Geometry(self.system, self.settings, self.workload), self.partition.shape.copy()
        shape[-1, -1] *= TIMES_APART
        other.partition = Partition.of(places, shape, self.settings.resources)
        return other

    @cached_property
    def partition(self) -> Partition:
        system = self.system
        shape = isotropic_shape(system.covariance, system.places)
        return Partition.of(system.places, shape, self.settings.resources, system.rows)

    @cached_property
    def operator(self) -> Operator:
        return Operator(self.partition, self.system)

    @cached_property
    def has_modes(self) -> bool:
        return has_modes(self.system.places, self.system.covariance)

    def operator_of(self, system: System) -> Operator:
        return self.operator if system is self.system else Operator(self.partition, system)

    @cached_property
    def pilot(self) -> Choice:
        if self.has_modes:
            return pilot.of_modes(self.system)
        replicates = 1 if self.workload.draws or self.workload.targets else self.workload.replicates
        return pilot.piloted(self.operator, self.system, replicates, self.settings.accuracy.tol, self.room)

    @cached_property
    def room(self) -> float:
        """The bytes for each point that the memory limit leaves to a factor."""
        team, size = self.settings.resources.team, self.system.size
        rest = IterativeCost(size, 0, 0, self.workload, self.system.rows.is_distributed).peak_bytes(team.size)
        return (USABLE_SHARE * memory_limit(team).bytes_per_rank - rest) * team.size / size

    @cached_property
    def first_choice(self) -> Choice:
        if self.system.size >= PILOTED_FROM:
            return self.pilot
        return replace(pilot.unpiloted(self.operator), excess=SMALL_EXCESS)

    @property
    def choice(self) -> Choice:
        return self.widened or self.first_choice

    @cached_property
    def points(self) -> PointScheme:
        return PointScheme(self.partition, self.system.dimension, self.operator.kinds)

    def point_pattern(self, width: int) -> Pattern:
        if width not in self._point_patterns:
            self._point_patterns = {width: self.points.pattern(width)}
        return self._point_patterns[width]
