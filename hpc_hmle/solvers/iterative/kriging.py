"""Kriging. A block of targets is first kriged from a halo of the data, with the weights B and the error e.

That error is uncorrelated with the halo, and nearly so with the other readings y. With a = inv(C) r,

    mean = B r + cov(e, y) a,        variance = var(e) - |cov(e, y) C^(-1/2)|²,

where cov(e, y) x is the product of x with the covariance at the targets, less B times that at the halo. One
H² matrix over the data and the targets gives both, so that its errors largely cancel. Probes x = G'z
estimate the second term of every variance. A target where it is not small gets a wider halo, and at last an
exact solve. A second H² matrix checks every mean.
"""

from __future__ import annotations

import logging
import math

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import EPSILON, Floats, Indices
from hpc_hmle.covariance.kernel import kernel_of, mapped
from hpc_hmle.errors import OutOfReach
from hpc_hmle.hmatrix.exact import ExactMatrix
from hpc_hmle.hmatrix.nested.entries import Entries
from hpc_hmle.hmatrix.nested.h2 import H2Matrix
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.nested.skeletons import Compression
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.progress import Progress
from hpc_hmle.solvers import regression
from hpc_hmle.solvers.interface import KrigingProblem
from hpc_hmle.solvers.iterative.correction import TIGHTER
from hpc_hmle.solvers.iterative.cost import SMALLEST_BATCH
from hpc_hmle.solvers.iterative.operator import bottom_compression
from hpc_hmle.solvers.iterative.pattern import Blocks
from hpc_hmle.solvers.iterative.pilot import noise_share
from hpc_hmle.solvers.iterative.series import LANES, dots, in_batches
from hpc_hmle.solvers.iterative.setup import Setup
from hpc_hmle.solvers.iterative.target_blocks import over_blocks, shared_out
from hpc_hmle.solvers.round_off import PREDICTION_ACCURACY, RESOLUTION

log = logging.getLogger("hpc_hmle")
PROBES = 20
# A variance stands if the probes lower it by less than this share. For it then to be 2% off, they would
# have to find under a sixth of what is there, which happens once in 100,000 times.
TRUSTED_REDUCTION = 0.004
CHECKED_SHARE = 0.4  # of the stated accuracy, within which the two H² matrices must agree on a mean
# While they differ by at most so many times that, the tighter one is good, and only the doubtful means are
# computed again.
LOCAL_MISS = TIGHTER / 2
ROUND_OFF_SHARE = 0.2  # of the stated accuracy
UNRESOLVED = RESOLUTION / (
    PREDICTION_ACCURACY * ROUND_OFF_SHARE
)  # errors count against at least this variance
RESIDUAL_NORM = 0.03  # left in a whitened column; a mean is off by that times the root of its reduction
SMALLEST_RESIDUAL = 1e-9  # of the column's own norm
JOINT_LOOSENING = 5.0  # the accuracy of the H² matrix with the targets, over that of the solves
NOISY_PRECISION = 100.0  # under noise, a target's variance is taken to be this far under a reading's
MOST_TIGHTENINGS = 3
BLOCK_TARGETS = 192
PRECISION_SAMPLE = 4096  # readings whose median precision is given to the targets
MOST_SOLVES = 1000  # in a batch, beyond which the direct solver is the faster
SOLVE_ACCURACY = 1e-4


def krige(setup: Setup, problem: KrigingProblem) -> tuple[Floats, Floats]:
    """Collective."""
    predictor, partition, team = (
        _Predictor(setup, problem),
        setup.operator.partition,
        setup.settings.resources.team,
    )
    route = shared_out(partition, problem.targets)
    targets, trend = route.fetch(problem.targets), route.fetch(problem.target_trend)
    counts = team.allgather(len(targets))
    # A rank's batch is no larger than its share of the data, unless that is small.
    if partition.holds_all:
        batches = math.ceil(sum(counts) / max(SMALLEST_BATCH, partition.size))
    else:
        batches = math.ceil(max(counts) / max(SMALLEST_BATCH, partition.size / team.size))
    order = np.arange(len(targets))
    if batches > 1:
        _core.arrange_in_runs(mapped(targets, partition.shape), order, batches)
    mean, variance = np.empty((len(targets), problem.values.shape[1])), np.empty(len(targets))
    with Progress("predicting", sum(counts)) as progress:
        for batch in np.array_split(order, max(batches, 1)):
            mean[batch], variance[batch] = predictor.at(targets[batch], trend[batch])
            progress.advance(sum(team.allgather(len(batch))))
    return route.deliver(mean, team), route.deliver(variance, team)


class _Predictor:
    """Its matrices are a rank's own rows, in the operator's units. Each rank gives it targets of its own."""

    def __init__(self, setup: Setup, problem: KrigingProblem) -> None:
        self.setup, self.operator, self.partition = setup, setup.operator, setup.operator.partition
        self.team, columns = self.partition.resources.team, problem.values.shape[1]
        given = self.partition.given
        # The trend that the factor finds is taken out first, so that what is solved for is small.
        rough = regression.least_squares(problem.values, problem.trend, problem.shared, given)
        white = setup.factor.whiten(np.hstack([problem.values - problem.trend @ rough, problem.trend]))
        first = regression.TrendEstimate.of(given.inner(white[:, columns:], white), columns, problem.shared)
        self.beta, self.mixing = rough + first.beta, first.spread
        raw = np.hstack([problem.values - problem.trend @ self.beta, problem.trend @ self.mixing])
        self.raw = self.partition.scatter(raw) / self.operator.unit
        del white, raw
        self.solved = self._solved_data()
        self.trend = regression.TrendEstimate.of(
            self.partition.rows.inner(self.raw[:, columns:], self.solved), columns, problem.shared
        )
        probes = setup.factor.probes(0, PROBES + -(self.raw.shape[1] + PROBES + 1) % LANES)
        self.probes = setup.factor.transposed_times(probes)
        self.accuracy = JOINT_LOOSENING * setup.accuracy

    def at(self, targets: Floats, trend: Floats) -> tuple[Floats, Floats]:
        kriged, variance = np.empty((len(targets), self.raw.shape[1])), np.empty(len(targets))
        left, accuracy = np.arange(len(targets)), self.accuracy
        for _ in range(MOST_TIGHTENINGS + 1):
            kriged[left], variance[left], doubts = self._simple(targets[left], accuracy)
            miss = self._worst(doubts)
            if miss <= 1:
                mean, total = self.trend.added(kriged, variance, trend @ self.mixing / self.operator.unit)
                return self.operator.unit * mean + trend @ self.beta, self.operator.unit**2 * total
            log.info("the predictions may be %.2g times too far off, so making the products closer", miss)
            accuracy *= max(1e-3, 0.3 / miss)
            if miss <= LOCAL_MISS:
                left = left[doubts > 1]
            else:
                self.accuracy = accuracy
        raise OutOfReach("its products are not accurate enough for these predictions")

    def _solved_data(self) -> Floats:
        setup, raw = self.setup, self.raw
        white = setup.factor.times(raw)
        norm = math.sqrt(max(1.0, float(dots(white, white, self.team).max())))
        setup.allow_for(norm / math.sqrt(self.partition.size))
        accuracy = max(RESIDUAL_NORM / norm / 10**0.5, SMALLEST_RESIDUAL)
        solved = setup.solve_near(lambda factor: factor.times(raw), accuracy)
        return setup.factor.transposed_times(solved)

    def _worst(self, doubts: Floats) -> float:
        return float(np.max(self.team.allgather(float(doubts.max(initial=0)))))

    def _simple(self, targets: Floats, accuracy: float) -> tuple[Floats, Floats, Floats]:
        """The kriged columns, the variances, and each mean's doubt over what is allowed."""
        size, count, operator, team = len(self.raw), self.raw.shape[1], self.operator, self.team
        products = self._joint_products(targets, accuracy)
        products[:size] *= -1
        products[:size, :count] += self.raw
        at_halos = self.setup.scheme.variables(products[:size])
        variables = self.setup.factor.pattern.variables(operator.entries, targets)
        points = mapped(targets, self.partition.shape)

        kriged, variance = np.empty((len(targets), count)), np.empty(len(targets))
        left: Indices = np.arange(len(targets))
        doubts = np.zeros(len(targets))
        for width in range(self.setup.scheme.target_widths):
            with team.agreed():
                found, local = self._from_halos(variables, points, left, at_halos, width)
            self.partition.resources.stop_if_asked()
            found += products[size + left]
            reduction = np.einsum("ij,ij->i", found[:, count:-1], found[:, count:-1]) / self.probes.shape[1]
            kriged[left], variance[left] = found[:, :count], local - reduction
            floor = np.maximum(local, 0) + UNRESOLVED * operator.variance
            allowed = CHECKED_SHARE * PREDICTION_ACCURACY * np.sqrt(floor)
            doubts[left] = np.maximum(doubts[left], np.abs(found[:, -1]) / allowed)
            self._require_digits(floor[local > RESOLUTION * operator.variance])
            left = left[reduction > TRUSTED_REDUCTION * floor]
            unsettled = Rows.distributed(len(left), team)
            log.debug("%d targets need more than the halos of width %d", unsettled.total, width)
            if not (self._worst(doubts) <= LOCAL_MISS and unsettled.total):
                return kriged, variance, doubts
        if unsettled.total > MOST_SOLVES and self.setup.settings.method == "auto":
            raise OutOfReach(f"{unsettled.total} targets would each need a solve of their own")
        places, estimates = unsettled.gathered(targets[left]), unsettled.gathered(variance[left])
        parts = np.array_split(np.arange(unsettled.total), math.ceil(unsettled.total / (2 * LANES)))
        variance[left] = np.concatenate([self._exact_variances(places[p], estimates[p]) for p in parts])[
            unsettled.own
        ]
        return kriged, variance, doubts

    def _joint_products(self, targets: Floats, accuracy: float) -> Floats:
        """C times the solved columns and the probes, at the data and the targets, and then the check."""
        operator, partition, own = self.operator, self.partition, self.partition.own
        places = np.vstack([partition.places[own], targets])
        rows = Rows.distributed(len(places), self.team)
        joint = Partition.of(places, partition.shape, partition.resources, rows, partition.holds_all)
        typical = float(np.median(partition.sample(operator.precisions, PRECISION_SAMPLE)))
        typical *= 1 + NOISY_PRECISION * noise_share(operator)
        precisions = joint.held(np.r_[operator.precisions[own], np.full(len(targets), typical)])
        noise = joint.held(np.r_[operator.noise[own], np.zeros(len(targets))])
        entries = Entries(operator.terms, joint.places, noise)
        x = np.zeros((len(places), self.solved.shape[1] + self.probes.shape[1] + 1))
        x[: len(self.raw), :-1] = np.hstack([self.solved, self.probes])
        x = joint.scatter(x)
        witness = x[:, : self.solved.shape[1]].sum(axis=1, keepdims=True) / math.sqrt(self.solved.shape[1])
        if not operator.has_skeletons:  # the product is exact, so the check stays 0
            exact = ExactMatrix(joint)
            return joint.gather(exact.multiply(exact.kernel(operator.terms, noise), x))
        x[:, -1:] = witness

        def product(columns: Floats, chosen: Compression) -> Floats:
            matrix = H2Matrix(joint, entries, precisions, chosen)
            blocks = matrix.kernel(operator.terms, noise)
            return in_batches(lambda part: matrix.multiply(blocks, part), columns, 3 * LANES)

        sources = partition.size / joint.size
        compression = bottom_compression(joint, entries, precisions, accuracy, operator.eta, sources)
        products = product(x, compression.check(TIGHTER))
        products[:, -1:] -= product(witness, compression)
        return joint.gather(products)

    def _from_halos(
        self, variables: _core.Variables, points: Floats, targets: Indices, x: Floats, width: int
    ) -> tuple[Floats, Floats]:
        """B x and the variances, for the `targets` in the new order that it gives them."""
        first, resources = variables.kernel_rows - len(points), self.partition.resources

        def work(halos: Blocks, own: Indices) -> tuple[Floats, Floats]:
            return variables.krige(halos.sets, halos.sizes, first + own, x, resources.threads)

        return over_blocks(self.setup.scheme, width, points, targets, BLOCK_TARGETS, work)

    def _exact_variances(self, targets: Floats, estimates: Floats) -> Floats:
        """Errors of the solve enter squared. The result must be near what the probes estimated."""
        operator, factor = self.operator, self.setup.factor
        covariances = kernel_of(operator.terms, self.partition.places[self.partition.own], targets).dense()
        white = factor.times(np.ascontiguousarray(covariances))
        accuracy = SOLVE_ACCURACY * math.sqrt(max(float(estimates.min()) / operator.variance, UNRESOLVED))
        weights = factor.transposed_times(self.setup.whitened(tight=True).solve(white, 10 * accuracy))
        explained = [
            dots(weights, 2 * covariances - product(weights), self.team)
            for product in (self.setup.tight_product, self.setup.product)
        ]
        variances = operator.variance - explained[0]
        if np.any(np.abs(explained[0] - explained[1]) > CHECKED_SHARE * PREDICTION_ACCURACY * variances):
            raise OutOfReach("its products are not accurate enough for the variances in a gap")
        return variances

    def _require_digits(self, variances: Floats) -> None:
        """The rounding of C's own entries, which no check would see, moves a mean by about eps C(0) |a|."""
        solved = self.solved[:, : self.beta.shape[1]]
        size = math.sqrt(float(dots(solved, solved, self.team).max()))
        deviation = math.sqrt(min(self.team.allgather(float(variances.min(initial=math.inf)))))
        if EPSILON * self.operator.variance * size > PREDICTION_ACCURACY * ROUND_OFF_SHARE * deviation:
            raise OutOfReach("double precision has too few digits for these predictions")
