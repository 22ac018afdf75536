"""The Vecchia factor and its correction behind the solver interface."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_hmle.arrays import EPSILON, Floats
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import AccuracyError, OutOfReach
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.solvers import regression
from hpc_hmle.solvers.cost import Workload
from hpc_hmle.solvers.interface import Change, Columns, ErrorBound, Forms, KrigingProblem, Solver, System
from hpc_hmle.solvers.iterative.correction import PRODUCT_SHARE, Correction, LooseProducts, correct
from hpc_hmle.solvers.iterative.cost import IterativeCost
from hpc_hmle.solvers.iterative.derivatives import derivatives_of
from hpc_hmle.solvers.iterative.factor import Factor
from hpc_hmle.solvers.iterative.geometry import Geometry
from hpc_hmle.solvers.iterative.inverse_diagonal import inverse_diagonal
from hpc_hmle.solvers.iterative.kriging import krige
from hpc_hmle.solvers.iterative.pilot import MOST_PROBES, probes_needed
from hpc_hmle.solvers.iterative.series import LANES, dots, in_batches
from hpc_hmle.solvers.iterative.setup import SOLVE_ERROR, Setup
from hpc_hmle.solvers.round_off import shortfall, summation_error
from hpc_hmle.solvers.settings import Settings

log = logging.getLogger("hpc_hmle")
SOLVE_ACCURACY = 1e-4  # of a whitened column's norm
MISSED_ACCURACY = 0.05  # suffices for what the factor misses of a trace, which is small already
TRACE_PROBES = 6  # they estimate only what the factor misses of a trace
LOOSER_DERIVATIVES = 4.0  # than the products with C; their whitened error has a norm of about the tolerance
DRAW_SHARE = 0.03  # of the tolerance: the norm of the last term in a whitened draw
PROBE_MARGIN = 1.15  # on the number of probes that seems to be needed
ROUNDINGS = 3.0  # that an entry of C meets: its own, and those of the block rows' factorisations
LEAST_ERROR = 1e-12  # for each value; two probes cannot vouch for the last digits of a well-conditioned sum
ROUND_OFF_SHARE = 0.8  # of the tolerance, beyond which the direct solver has the better chance
ROUND_OFF_ALONE = 4.0  # where round-off alone is too much, other errors may be this many times as large


class IterativeSolver(Solver):
    method = "iterative"
    needs_correction = True

    def __init__(
        self, system: System, settings: Settings, workload: Workload, geometry: Geometry | None = None
    ) -> None:
        super().__init__(system, settings, workload)
        self.geometry = geometry or Geometry(system, settings, workload)
        self._corrections = 0

    def nearby(
        self, covariance: Covariance, resources: Resources, noise: Floats | None = None
    ) -> IterativeSolver:
        system, settings = (
            self.system.under(covariance, noise),
            replace(self.settings, resources=resources),
        )
        return IterativeSolver(system, settings, self.workload, self.geometry.on(resources))

    def with_noise(self, noise: Floats) -> IterativeSolver:
        other = IterativeSolver(
            replace(self.system, noise=noise), self.settings, self.workload, self.geometry
        )
        if "setup" in vars(self):
            other.setup.share_skeletons(self.setup)
        return other

    @cached_property
    def setup(self) -> Setup:
        return Setup(self.geometry, self.system)

    def forms(self, columns: Columns) -> Forms:
        replicates = columns.values.shape[1]
        self.setup.drop_cheap_factor()
        while True:
            factor = self.root()
            white = regression.Whitened.of(factor, columns.values, columns.trend, self.system.rows)
            scale = columns.scale(white.quadratic)
            residuals = factor.own_rows(white.residuals) / math.sqrt(scale)
            found = self._corrected(residuals, factor.own_rows(white.directions))
            if found is not None:
                break
            del factor  # before a wider one is made
        correction, error = found
        shift = np.linalg.solve(correction.information, correction.cross)
        return Forms(
            factor.logdet + factor.known_trace + correction.traces.logdet,
            white.beta + math.sqrt(scale) * np.linalg.solve(white.triangle, shift),
            scale * (correction.quadratic - replicates * float(shift @ correction.cross)),
            np.linalg.cholesky(correction.information).T @ white.triangle,
            error,
        )

    def root(self) -> Factor:
        return self.setup.factor

    def cheap_root(self) -> Factor:
        return self.setup.cheap_factor

    def round_off(self, negligible: float) -> float:
        operator, partition = self.setup.operator, self.geometry.partition
        rough = (
            EPSILON * operator.variance * partition.rows.sum(float(operator.precisions[partition.own].sum()))
        )
        return (
            rough
            if rough < negligible
            else self.setup.round_off(self.cheap_root().probes(0, 2), self.cheap_root()) / 2
        )

    def solve(self, x: Floats) -> Floats:
        self.setup.check_products()
        factor = self.root()
        solved = self.setup.whitened().solve(factor.times(factor.partition.scatter(x)), SOLVE_ACCURACY)
        return factor.partition.gather(factor.transposed_times(solved)) / factor.unit**2

    def multiply(self, x: Floats) -> Floats:
        self.setup.check_products()
        operator, product = self.setup.operator, self.setup.tight_product
        own = in_batches(product, operator.partition.scatter(x), 2 * LANES)
        return operator.partition.gather(own) * operator.unit**2

    def derivatives(self, changes: Sequence[Change], x: Floats, traces: bool) -> tuple[list[Floats], Floats]:
        """tr(inv(C) D) is tr(G D G'), which is computed exactly, less a small term that probes estimate."""
        self.setup.check_products()
        factor = self.root()
        partition, team, count = factor.partition, self.settings.resources.team, x.shape[1]
        columns = partition.scatter(x)
        if traces:
            probes = factor.probes(0, TRACE_PROBES + -(count + TRACE_PROBES) % LANES)
            missed = self.setup.whitened()(probes)
            missed = factor.transposed_times(self.setup.whitened().solve(missed, MISSED_ACCURACY))
            columns = np.hstack([columns, factor.transposed_times(probes)])
        products, found = [], np.zeros(len(changes))
        looser = replace(
            self.setup.compression, accuracy=LOOSER_DERIVATIVES * self.setup.compression.accuracy
        )
        for j, derivative in enumerate(derivatives_of(self.setup.operator, changes, looser)):
            product = derivative.times(columns)
            products.append(partition.gather(product[:, :count]) * factor.unit**2)
            if traces:
                found[j] = factor.trace(derivative.entries) - dots(missed, product[:, count:], team).mean()
        return products, found

    def cheap_multiply(self, x: Floats) -> Floats:
        operator = self.setup.operator
        own = in_batches(self.setup.tight_product, operator.partition.scatter(x), 2 * LANES)
        return operator.partition.gather(own) * operator.unit**2

    @property
    def has_checked_products(self) -> bool:
        return self.setup.is_checked and not self.setup.is_recompressed

    def cheap_derivatives(self, changes: Sequence[Change], x: Floats) -> tuple[list[Floats], Floats]:
        """The products are as close as those with C, since differences of these scores give a curvature."""
        factor, products, traces = self.cheap_root(), [], []
        own = factor.partition.scatter(x)
        for derivative in derivatives_of(self.setup.operator, changes, self.setup.compression):
            products.append(factor.partition.gather(derivative.times(own)) * factor.unit**2)
            traces.append(factor.trace(derivative.entries))
        return products, np.array(traces)

    def inverse_diagonal(self) -> Floats:
        # A solve shows whether the root is near enough, and replaces it if not.
        self.setup.solve_near(lambda factor: factor.probes(0, 1), math.sqrt(SOLVE_ACCURACY))
        return inverse_diagonal(self, self.geometry)

    def krige(self, problem: KrigingProblem) -> tuple[Floats, Floats]:
        return krige(
            Setup(self.geometry.for_targets(problem.targets), self.system, for_kriging=True), problem
        )

    def draw(self, normals: Floats) -> Floats:
        """C G' (I + W)^(-1/2) z has the covariance C, and needs no triangular solve."""
        found = None
        while found is None:
            typical = self.root().probes(MOST_PROBES + 2 * LANES, 1)
            found = self._corrected(typical, typical[:, :0])
        if message := shortfall(found[1], self.settings):
            raise AccuracyError(message)
        factor, w, draws = self.root(), self.setup.whitened(tight=True), np.empty(normals.shape)
        for first in range(0, normals.shape[1], w.batch):
            part = slice(first, first + w.batch)
            white = w.inverse_root(factor.own_rows(normals[:, part]), DRAW_SHARE * self.settings.accuracy.tol)
            draws[:, part] = factor.partition.gather(self.setup.tight_product(factor.transposed_times(white)))
        return draws * factor.unit

    def cost(self) -> IterativeCost:
        choice, size = self.geometry.pilot, self.system.size
        return IterativeCost(
            size,
            choice.bytes * size,
            choice.pace * choice.seconds * size,
            self.workload,
            self.system.rows.is_distributed,
        )

    @property
    def bytes(self) -> int:
        return self.root().bytes

    @property
    def factorizations(self) -> int:
        return self._corrections

    def _corrected(self, white: Floats, trend: Floats) -> tuple[Correction, ErrorBound] | None:
        """None if the factor had to be replaced, so that the columns must be whitened again."""
        setup, factor, tol = self.setup, self.root(), self.settings.accuracy.tol
        size, replicates = self.system.size, white.shape[1]
        quadratic = float(dots(white, white, self.settings.resources.team).sum())
        round_off = setup.round_off(
            np.hstack([white, factor.probes(0, 2) * math.sqrt(replicates / 2)]), factor
        )
        round_off = max(ROUNDINGS * round_off, LEAST_ERROR * size * replicates)
        round_off += summation_error(quadratic, factor.logdet, size, replicates)
        rounded = replicates * factor.added_trace / 2
        if round_off + rounded > ROUND_OFF_SHARE * tol and self.settings.method == "auto":
            raise OutOfReach(f"round-off alone costs it {round_off:.2g}")
        aim = tol - round_off - rounded if round_off + rounded < tol else ROUND_OFF_ALONE * round_off
        setup.allow_for(quadratic / (size * replicates))
        while True:
            self._corrections += 1
            try:
                correction = correct(
                    factor, setup.whitened, setup.tight_check, white, trend, aim, setup.choice.probes
                )
                break
            except LooseProducts as loose:
                error = loose.error
            log.info("the products may be %.2g off, so making them more accurate", error)
            if not setup.tighten(error, PRODUCT_SHARE * aim):
                raise OutOfReach(f"the error of its products stays at {error:.2g}")
            if self.root() is not factor:
                return None
        while correction.error > aim:
            room = correction.sampling_room(aim)
            probes = correction.traces.probes
            needed = (
                PROBE_MARGIN * probes_needed(correction.sampling_error, probes, room)
                if room > 0
                else math.inf
            )
            if setup.widen_unless_cheaper(needed - probes if needed <= MOST_PROBES else math.inf):
                log.info("the error bound is %.2g, so conditioning on wider halos", correction.error)
                return None
            if not needed <= MOST_PROBES:
                raise OutOfReach(f"its error bound stays at {correction.error:.2g} with the widest halos")
            correction = correction.with_probes(setup.whitened(), math.ceil(needed))
        log.debug(
            "%s, %d probes: sampling %.2g, series %.2g, product %.2g, round-off %.2g",
            setup,
            correction.traces.probes,
            correction.sampling_error,
            correction.series_error,
            correction.product_error,
            round_off,
        )
        setup.is_checked = correction.product_error < SOLVE_ERROR * math.sqrt(size)
        return correction, ErrorBound(correction.error + rounded, round_off)
