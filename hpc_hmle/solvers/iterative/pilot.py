"""The variables, the halos and the probes to begin with, from a pilot on a few compact patches.

The trace of W⁴ grows as the number of points, so a patch tells the sampling error of the whole. It misses
the longest range, but the solver widens whatever proves too narrow, so a wrong guess costs only time.
The choice rests on counts of operations and not on a clock, so that a run can be repeated.
"""

from __future__ import annotations

import logging
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from hpc_hmle.errors import AccuracyError
from hpc_hmle.hmatrix.exact import flops_of
from hpc_hmle.hmatrix.nested.levels import depth_for
from hpc_hmle.hmatrix.nested.partition import Partition
from hpc_hmle.hmatrix.stations import Stations
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.solvers.interface import System
from hpc_hmle.solvers.iterative.correction import SAMPLING_SHARE
from hpc_hmle.solvers.iterative.factor import Factor
from hpc_hmle.solvers.iterative.moments import MomentScheme, moment_compression
from hpc_hmle.solvers.iterative.operator import Operator
from hpc_hmle.solvers.iterative.pattern import Pattern, Scheme
from hpc_hmle.solvers.iterative.points import PointScheme
from hpc_hmle.solvers.iterative.series import FEWEST_PROBES, LANES, Whitened, probe_traces

log = logging.getLogger("hpc_hmle")
PATCHES, OFF_CORNER = 2, 0.37  # the second moves them off the even fractions, which are the domain's corners
PATCH_SHARE, PATCH_POINTS = 1 / 40, (2048, 8192)
PATCH_ACCURACY, PATCH_ERROR = (
    1e-4,
    1e-3,
)  # asked of a patch's H² matrix at first, and the whitened error allowed
USUAL_EXCESS = 6.0  # of a product's whitened error over the accuracy asked, for a rough field
# A patch lacks the upper levels, which add the more to the excess the larger it is.
EXCESS_GROWTH = 0.35
LEAST_EXCESS = (3.0, 30.0)  # in a plane, and beyond it, where a patch has hardly any far field
CALIBRATIONS, CALIBRATION_STEP = 3, 20.0
# The share of a reading's conditional variance that is noise: under the first readings screen one another,
# over the second only averages do, and between them the pilot tries both.
QUIET, NOISY = 0.15, 0.75
FIRST_WIDTH = {False: 1, True: 1}  # without and with averages
UNPILOTED_WIDTH = 2
NARROWEST = {False: 1, True: 0}
PATCH_WIDTHS = 5  # without skeletons; wider halos would cover a patch, and so hide how badly they screen
WIDER_BYTES = 1.3  # of the next factor on the ladder, over this one's
GAIN_PER_WIDTH = 3.0  # by which one step on the ladder divides the sampling error, at best
# The whole's sampling error over what the patches predict, as a rule: of a rough field in a plane, of a
# smooth one, and beyond the plane.
BEYOND_PATCH = (1.0, 1.6, 3.5)
SMOOTH_EXCESS = 12.0
MOST_PROBES = 512
# Seconds on the machine of docs/benchmarks.md. Only their ratios matter.
FLOP_SECONDS, ENTRY_SECONDS, BYTE_SECONDS = 4e-11, 2e-9, 6e-10
MOMENT_ENTRIES = 12  # entries of the kernel that go into one covariance between moments
GEOMETRY_SECONDS = 5e-6  # a point
PRODUCT_SECONDS = (1.2e-6, 3.6e-6, 20e-6, 50e-6)  # a point, by dimension
PRODUCTS = 5.0  # a likelihood's three, and the skeletons of two H² matrices
MODE_WIDTH, MODE_SECONDS, MODE_BYTES = 2, 2e-5, 1500.0  # of the factor in modes.py, for a point
GAPS_COST, GAP_PAIR_BYTES = 3.0, 16  # of that in gaps.py: its time over that one's, and its dense matrices


@dataclass(frozen=True)
class Choice:
    averages: bool
    width: int
    # For each point, on the machine of the constants above:
    seconds: float = math.inf  # in all
    bytes: float = 0.0
    pace: float = 1.0  # this machine's time over that one's
    excess: float = USUAL_EXCESS  # a smooth field magnifies the products' errors far more
    probes: int = FEWEST_PROBES  # to begin with


def noise_share(operator: Operator) -> float:
    """It counts as 0 where there are no moments to turn to. Collective."""
    if not operator.has_skeletons:
        return 0.0
    return float(np.median(operator.partition.sample(operator.noise * operator.precisions, PATCH_POINTS[0])))


def unpiloted(operator: Operator) -> Choice:
    """Collective."""
    averages = noise_share(operator) > (QUIET + NOISY) / 2
    return Choice(averages, UNPILOTED_WIDTH)


def of_modes(system: System) -> Choice:
    """A patch tells nothing of the modes in time, so these figures are usual ones."""
    product, gaps = product_seconds(system), Stations(system.places).gaps
    seconds = (MODE_SECONDS + PRODUCTS * product) * (GAPS_COST if gaps else 1)
    seconds += FLOP_SECONDS * gaps**3 / system.size
    return Choice(False, MODE_WIDTH, seconds, MODE_BYTES + GAP_PAIR_BYTES * gaps**2 / system.size)


def patches(partition: Partition, system: System) -> list[System]:
    """Collective."""
    points = min(max(PATCH_SHARE * partition.size, PATCH_POINTS[0]), PATCH_POINTS[1])
    count = 1 << depth_for(partition.size, math.sqrt(2) * points)
    nodes = {count + int((k + OFF_CORNER) * count / PATCHES) for k in range(PATCHES)}
    return [system.subset(partition.members(node)) for node in sorted(nodes)]


def probes_needed(sampling_error: float, probes: int, allowed: float) -> float:
    return probes * (sampling_error / allowed) ** 2


def factor_seconds(pattern: Pattern) -> float:
    """On this rank."""
    per_entry = ENTRY_SECONDS * (1 if pattern.moments is None else MOMENT_ENTRIES)
    return sum(FLOP_SECONDS * stage.flops + per_entry * stage.entries for stage in pattern.stages)


def product_seconds(system: System) -> float:
    """For each point. A small matrix is no dearer than its dense form."""
    if not (structure := system.covariance.structures[0]).is_smooth_far_away:
        return FLOP_SECONDS * min(flops_of(Stations(system.places), structure, system.size)) / system.size
    return min(PRODUCT_SECONDS[min(system.dimension, len(PRODUCT_SECONDS)) - 1], ENTRY_SECONDS * system.size)


def batch_seconds(product: float, factor_bytes: float) -> float:
    """For 16 more probes, from a point's seconds in a product and its bytes in the factor."""
    return 2 * (product + 2 * BYTE_SECONDS * factor_bytes)


def piloted(operator: Operator, system: System, replicates: int, tol: float, room: float) -> Choice:
    """The choice that is expected to end soonest. Its `seconds` are infinite if none will do. Collective.

    More probes are preferred to a wider factor that would outgrow the `room`, in bytes for each point.
    """
    share, team = noise_share(operator), operator.partition.resources.team
    parts = patches(operator.partition, system)
    kinds = [averages for averages in (False, True) if (share > QUIET if averages else share < NOISY)]
    with team.agreed():
        mine = [_Patch(part, operator.partition) for part in parts[team.share(len(parts))]]

    def trial(averages: bool, width: int) -> tuple[Choice, float]:
        """Also the sampling error of the fewest probes, over what is allowed."""
        with team.agreed():
            found = np.array([patch.trial(averages, width) for patch in mine]).reshape(-1, 5)
        squared_error, seconds, size, clock, excess = team.concatenate(found).mean(axis=0)
        beyond = BEYOND_PATCH[2 if system.dimension > 2 else int(excess > SMOOTH_EXCESS)]
        miss = beyond * replicates * math.sqrt(system.size * squared_error) / 2 / (SAMPLING_SHARE * tol)
        probes, product = probes_needed(miss, FEWEST_PROBES, 1), product_seconds(system)
        batch = batch_seconds(product, size)
        total = GEOMETRY_SECONDS + seconds + PRODUCTS * product + 5 * BYTE_SECONDS * size
        total += (
            batch * math.ceil(max(0, probes - FEWEST_PROBES) / LANES) / 2
            if probes <= MOST_PROBES
            else math.inf
        )
        log.debug(
            "a pilot of %s at width %d needs %.3g probes", "moments" if averages else "points", width, probes
        )
        first = FEWEST_PROBES + LANES * (probes > FEWEST_PROBES + 1)
        return Choice(averages, width, total, size, clock / seconds, excess, first), miss

    choices = []
    for averages in kinds:
        best, miss = trial(averages, FIRST_WIDTH[averages])
        if GAIN_PER_WIDTH * miss < 1 and best.width > NARROWEST[averages]:
            best = replace(best, width=best.width - 1, bytes=best.bytes / WIDER_BYTES)
        widths = (
            (MomentScheme if averages else PointScheme).widths if operator.has_skeletons else PATCH_WIDTHS
        )
        while 1 < miss < math.inf and best.width + 1 < widths:
            wider, miss = trial(averages, best.width + 1)
            if wider.seconds > best.seconds or (best.bytes <= room < wider.bytes and best.seconds < math.inf):
                break
            best = wider
        choices.append(best)
    return team.broadcast(min(choices, key=lambda choice: choice.seconds))


class _Patch:
    def __init__(self, system: System, whole: Partition) -> None:
        threads, self.dimension = whole.resources.threads, system.dimension
        self.operator = Operator(Partition.of(system.places, whole.shape, Resources(threads=threads)), system)
        self.product = self.operator.product(moment_compression(self.operator, PATCH_ACCURACY))
        self._excess: float | None = None
        self._schemes: dict[bool, Scheme] = {}

    def trial(self, averages: bool, width: int) -> list[float]:
        """For each point: the squared sampling error, the factor's seconds and bytes, and the time taken."""
        operator, size = self.operator, self.operator.partition.size
        if averages not in self._schemes:
            self._schemes[averages] = (
                MomentScheme(self.product.nested, operator.entries)
                if averages
                else PointScheme(operator.partition, self.dimension, operator.kinds)
            )
        pattern, began = self._schemes[averages].pattern(width), time.process_time()
        try:
            factor = Factor(pattern, operator, math.inf)
        except AccuracyError:
            return [math.inf, factor_seconds(pattern) / size, 0.0, 0.0, USUAL_EXCESS]
        clock = time.process_time() - began
        excess = self._excess = self._excess or self._calibrate(factor)
        traces = probe_traces(Whitened(factor, self.product), 0, LANES, 2)
        squared_error = traces.sampling_error**2 * LANES / FEWEST_PROBES
        sums = squared_error, factor_seconds(pattern), factor.bytes, clock
        return [*(figure / size for figure in sums), excess]

    def _calibrate(self, factor: Factor) -> float:
        """The product's whitened error over its accuracy. It leaves a product that is close enough."""
        if not self.operator.has_skeletons:
            return USUAL_EXCESS
        probes, accuracy = factor.probes(0, LANES), PATCH_ACCURACY
        looser = Whitened(factor, self.product)(probes)
        for _ in range(CALIBRATIONS):
            tighter = replace(self.product.nested.compression, accuracy=accuracy / CALIBRATION_STEP, seed=1)
            self.product = self.operator.product(tighter)
            closer = Whitened(factor, self.product)(probes)
            error = math.sqrt(float(np.mean((closer - looser) ** 2)))
            excess, looser, accuracy = error / accuracy, closer, tighter.accuracy
            if error < CALIBRATION_STEP * PATCH_ERROR:
                break
        return max(excess * (excess / USUAL_EXCESS) ** EXCESS_GROWTH, LEAST_EXCESS[self.dimension > 2])
