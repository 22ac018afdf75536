"""The covariance matrix in the partition's order, and its H² forms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpc_hmle.arrays import EPSILON, Floats, Indices
from hpc_hmle.covariance.kernel import Terms, terms_of
from hpc_hmle.hmatrix.exact import ExactMatrix
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.nested.h2 import H2Matrix
from hpc_hmle.hmatrix.nested.levels import depth_for
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.nested.skeletons import Compression, trial_rank
from hpc_hmle.solvers.interface import Change, System

PIVOT_POINTS = 32  # in the nodes whose pivots stand for the points' conditional variances
# A far field that begins nearer needs larger skeletons, and one further more blocks. In a plane, and beyond:
ETA, SOLID_ETA = 0.57, 0.65
SMALLEST_BOTTOM, LARGEST_BOTTOM = 64, 1024  # points in a node with the first skeleton, at most
# A skeleton is worth its cost if it has at most this share of its node's points.
WORTHWHILE = 0.8


@dataclass(frozen=True)
class Product:
    """A matrix with one kernel, which its own method `kernel` has made."""

    matrix: H2Matrix | ExactMatrix
    kernel: Any

    @property
    def nested(self) -> H2Matrix:
        assert isinstance(self.matrix, H2Matrix)
        return self.matrix

    def __call__(self, x: Floats) -> Floats:
        return self.matrix.multiply(self.kernel, x)


class Operator:
    """C over `unit` squared, so that no unit of the values overflows single precision.

    Its arrays have an entry for each held point. Construction is collective.
    """

    def __init__(self, partition: Partition, system: System) -> None:
        self.partition, self.covariance = partition, system.covariance
        noise = np.full(len(partition.places), system.covariance.nugget)
        if system.noise is not None:
            noise += partition.held(system.noise)
        mean_noise = system.covariance.nugget + (
            0 if system.noise is None else system.rows.sum(system.noise.sum()) / system.size
        )
        self.unit = 2.0 ** round(math.log2(system.covariance.variance + mean_noise) / 2)
        self.noise, self.terms = noise / self.unit**2, self.in_units(terms_of(system.covariance))
        self.eta = ETA if system.dimension < 3 else SOLID_ETA
        self.variance = system.covariance.variance / self.unit**2
        self.entries = Entries(self.terms, partition.places, self.noise)
        self.kernel = self.entries.kernel

    @property
    def has_skeletons(self) -> bool:
        """Without them the products are exact, and the factor cannot condition on moments."""
        return self.covariance.structures[0].is_smooth_far_away

    @property
    def kinds(self) -> Indices | None:
        return self.covariance.structures[0].kinds(self.partition.places)

    def noise_drift(self, other: Operator) -> float:
        """The root mean square of the logarithm of the two noises' ratio, over this rank's points."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logarithms = np.log(self.noise / other.noise * (self.unit / other.unit) ** 2)
        return math.sqrt(float(np.mean(logarithms**2)))

    def stretched(self, on_lengths: float, on_nu: float) -> Entries:
        """Those of a covariance with these factors on its lengths and on nu."""
        terms = [(weight, structure.stretched(on_lengths, on_nu)) for weight, structure in self.terms]
        return Entries(terms, self.partition.places, self.noise)

    def in_units(self, terms: Terms) -> Terms:
        return [(weight / self.unit**2, structure) for weight, structure in terms]

    def changed(self, change: Change) -> Entries:
        """Those of a derivative. Collective."""
        # A kernel needs a term, if only one of weight 0.
        terms = self.in_units(change.terms) or [(0.0, self.terms[0][1])]
        noise = self.partition.held(np.asarray(change.nugget)) if np.ndim(change.nugget) else change.nugget
        return Entries(terms, self.partition.places, np.broadcast_to(noise, len(self.noise)) / self.unit**2)

    @cached_property
    def precisions(self) -> Floats:
        """The reciprocal of each point's conditional variance, roughly. Collective."""
        partition, resources = self.partition, self.partition.resources
        nodes, run = partition.nodes_around(depth_for(partition.size, PIVOT_POINTS)), partition.rows.own
        pivots = partition.tree.typical_pivots(self.kernel, nodes[0], nodes[-1] + 1, resources.threads)
        firsts, counts = partition.tree.spans(nodes)
        pivots = partition.with_ghosts(
            np.repeat(pivots, counts)[run.start - firsts[0] : run.stop - firsts[0]]
        )
        return 1 / np.maximum(pivots, np.maximum(self.noise, EPSILON * self.variance))

    def compression(self, accuracy: float) -> Compression:
        """Collective."""
        if not self.has_skeletons:
            return Compression(0.0, ETA, 0)
        return bottom_compression(self.partition, self.entries, self.precisions, accuracy, self.eta)

    def matrix(self, compression: Compression, served: Sequence[Entries] = ()) -> H2Matrix | ExactMatrix:
        """For products with C, or with the `served` kernels in its place. Collective."""
        if not self.has_skeletons:
            return ExactMatrix(self.partition)
        return H2Matrix(self.partition, self.entries, self.precisions, compression, served)

    def product(self, compression: Compression) -> Product:
        """Collective."""
        matrix = self.matrix(compression)
        return Product(matrix, matrix.kernel(self.terms, self.noise))


def bottom_compression(
    partition: Partition,
    entries: Entries,
    precisions: Floats,
    accuracy: float,
    eta: float,
    sources: float = 1.0,
) -> Compression:
    """With the smallest bottom nodes that compress well. Collective.

    If only a share of the points are `sources`, near blocks cost that much less, and so may be larger.
    """
    bottom = depth_for(partition.size, min(SMALLEST_BOTTOM / math.sqrt(sources), LARGEST_BOTTOM))
    while bottom > max(depth_for(partition.size, LARGEST_BOTTOM), partition.shards.depth):
        rank = trial_rank(partition, entries, precisions, Compression(accuracy, eta, bottom))
        if rank <= WORTHWHILE * (partition.size >> bottom):
            break
        bottom -= 1
    return Compression(accuracy, eta, bottom)
