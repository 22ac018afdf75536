"""The diagonal of Q = inv(C), for any solver that has a root and products.

A block of readings and its halo have an inverse covariance of their own. Its row q for reading i falls short,

    Q_ii - q_i = the variance of q C x - x_i,      for x of the covariance Q,

and probes x = G'z estimate that. Where the shortfall is not small, the halo is widened, and at last a solve
gives the entry.
"""

from __future__ import annotations

import logging
import math

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.hmatrix.verification import signs
from hpc_hmle.progress import Progress
from hpc_hmle.solvers.interface import Solver
from hpc_hmle.solvers.iterative.geometry import Geometry
from hpc_hmle.solvers.iterative.pattern import Blocks
from hpc_hmle.solvers.iterative.target_blocks import over_blocks

log = logging.getLogger("hpc_hmle")
PROBES = 24
# An entry stands if the probes raise it by less than this share. For it then to be 2% off, they would have
# to find under a quarter of what is there, which happens once in 30,000 times.
TRUSTED_SHORTFALL = 0.006
BLOCK_READINGS = 48
SOLVES_AT_ONCE = 16


def inverse_diagonal(solver: Solver, geometry: Geometry) -> Floats:
    """The system must be whole, and the root so near that conjugate gradients end quickly. Collective."""
    system, resources, partition = solver.system, solver.settings.resources, geometry.partition
    operator, order = geometry.operator_of(system), partition.order
    with Progress("probing the inverse", 2) as progress:
        probes = solver.root().whiten_transposed(signs(system.size, PROBES))
        progress.advance()
        products = np.ascontiguousarray(solver.multiply(probes)[order]) / operator.unit
    probes, variables = probes[order] * operator.unit, _core.Variables(operator.kernel, None)

    def work(halos: Blocks, own: Indices) -> tuple[Floats, Floats]:
        found, local = variables.invert(halos.sets, halos.sizes, own, products, resources.threads)
        found -= probes[own]
        return np.einsum("ij,ij->i", found, found) / PROBES, local

    diagonal, scheme, team = np.zeros(system.size), geometry.points, resources.team
    left: Indices = np.arange(partition.own.start, partition.own.stop)
    for width in range(scheme.target_widths):
        with team.agreed():
            short, local = over_blocks(
                scheme, width, partition.tree.points, left, BLOCK_READINGS * (1 + width), work
            )
        resources.stop_if_asked()
        diagonal[order[left]] = (local + short) / operator.unit**2
        left = left[~(short < TRUSTED_SHORTFALL * local)]
        count = sum(team.allgather(len(left)))
        log.debug("%d readings need more than the halos of width %d", count, width)
        if not count:
            break
    team.allreduce(diagonal)
    if not len(left := team.concatenate(left)):
        return diagonal
    with Progress("solving for single readings", len(left)) as progress:
        for rows in np.array_split(order[left], math.ceil(len(left) / SOLVES_AT_ONCE)):
            units, entries = np.zeros((system.size, len(rows))), (rows, np.arange(len(rows)))
            units[entries] = 1
            diagonal[rows] = solver.solve(units)[entries]
            progress.advance(len(rows))
    return diagonal
