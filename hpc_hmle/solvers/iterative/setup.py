"""The parts of the iterative solver for one covariance, made when needed and remade when too rough."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from hpc_hmle.arrays import EPSILON, Floats
from hpc_hmle.errors import OutOfReach
from hpc_hmle.hmatrix.nested.h2 import H2Matrix
from hpc_hmle.hmatrix.nested.skeletons import Compression
from hpc_hmle.parallel.memory import release_free_memory
from hpc_hmle.solvers.interface import System
from hpc_hmle.solvers.iterative import pilot
from hpc_hmle.solvers.iterative.correction import TIGHTER
from hpc_hmle.solvers.iterative.factor import Factor
from hpc_hmle.solvers.iterative.gaps import mode_factor
from hpc_hmle.solvers.iterative.geometry import Geometry
from hpc_hmle.solvers.iterative.moments import MomentScheme, moment_compression
from hpc_hmle.solvers.iterative.operator import Product
from hpc_hmle.solvers.iterative.pattern import Moments, Pattern, Scheme
from hpc_hmle.solvers.iterative.series import LANES, Whitened, dots

# The looser H² matrix's whitened error, times the root of the number of values and over the tolerance.
ERROR_SHARE = 0.075
LOOSEST = 1.8e-4  # that error at most, at the default tolerance; it suffices for predictions too
# Shares of the tolerance that single precision may cost. A search needs a smoother function.
ROUNDING_SHARE, CHEAP_ROUNDING_SHARE = 0.04, 1e-3
SOLVE_ERROR = 5e-4  # the root mean square of a product's error, in whitened terms, that a solve can bear
MOST_TIGHTENINGS, MOST_STALLS = 4, 2
STALLED = 0.8  # a tightening that leaves this share of the error has met round-off
LEAST_TIGHTENING, MOST_TIGHTENING = 0.3, 1e-3
UNLIKE_THE_MODEL = 1.5  # a mean square of the whitened residuals over which products are tightened at once
CHEAP_WIDTHS_BELOW = 3  # steps on the ladder from the factor that is corrected to the one for a search
SEARCHED = ((2.0, 1.2), (0.5, 0.8))  # factors on the lengths and on nu that span a search's way
PRECONDITIONING_WIDTH = 1  # of moments, at least: clusters with no neighbours are too poor a preconditioner
NOISE_DRIFT = 0.35  # moments stay good while the noise's logarithm changes by this root mean square
WELL_CONDITIONED = 2.0  # iterations for each digit; with more, G'z is too far from a draw of C^(-1/2) z
WIDER_COST = 2.2  # of the next factor on the ladder, over this one's


class Setup:
    """Every member is collective."""

    def __init__(self, geometry: Geometry, system: System, for_kriging: bool = False) -> None:
        self.geometry, self.system, self.settings = geometry, system, geometry.settings
        self.operator = geometry.operator_of(system)
        self.choice = pilot.unpiloted(self.operator) if for_kriging else geometry.choice
        workload, tol = geometry.workload, self.settings.accuracy.tol
        self._replicates = 1 if workload.draws or for_kriging else workload.replicates
        self.accuracy = LOOSEST * min(1.0, tol / type(self.settings.accuracy).tol) / self.choice.excess
        if not for_kriging:
            needed = ERROR_SHARE * tol / math.sqrt(system.size * self._replicates)
            self.accuracy = min(LOOSEST, needed) * geometry.tightening / self.choice.excess
        self._trace_tol = None if for_kriging else tol / self._replicates
        self._stalls, self._last_miss = 0, math.inf
        self.is_checked = False  # whether the two products have been compared
        self.is_recompressed = False  # whether they have been replaced by others
        self._chosen_for = self.operator  # whose noise the scheme's moments suit
        self._tightenings, self._allowed_for, self._has_switched = 0, 1.0, False

    def __str__(self) -> str:
        return f"{'moments' if self.choice.averages else 'points'} at width {self.choice.width}"

    @cached_property
    def compression(self) -> Compression:
        if self.choice.averages:
            return moment_compression(self.operator, self.accuracy)
        return self.operator.compression(self.accuracy)

    @cached_property
    def product(self) -> Product:
        return self.operator.product(self.compression)

    @cached_property
    def tight_product(self) -> Product:
        return self.operator.product(self.compression.check(TIGHTER))

    @cached_property
    def scheme(self) -> Scheme:
        if self.choice.averages:
            self._chosen_for = self.operator
            return MomentScheme(self.tight_product.nested, self.operator.entries)
        return self.geometry.points

    @cached_property
    def factor(self) -> Factor:
        width, rounding = self.choice.width, ROUNDING_SHARE * self.settings.accuracy.tol / self._replicates
        if self.geometry.has_modes:
            return mode_factor(width, self.operator, rounding, self._trace_tol)
        pattern = self.scheme.pattern(width) if self.choice.averages else self.geometry.point_pattern(width)
        return Factor(pattern, self.operator, rounding)

    @cached_property
    def cheap_factor(self) -> Factor:
        rounding = CHEAP_ROUNDING_SHARE * self.settings.accuracy.tol / self._replicates
        if self.geometry.has_modes:
            return mode_factor(0, self.operator, rounding, None)
        geometry = self.geometry
        if geometry.cheap_pattern is None:
            if geometry.workload.evaluations > 1:
                geometry.cheap_pattern = Setup(geometry, geometry.system).lasting_pattern()
            else:
                # A single log-likelihood is spared an H² matrix for the pattern alone.
                geometry.cheap_pattern = self._cheap_pattern(self.scheme)
        pattern, workload = geometry.cheap_pattern, geometry.workload
        if pattern.moments and self.choice.averages and workload.preconditions and workload.evaluations > 1:
            pattern = replace(pattern, moments=self.cheap_moments)
        return Factor(pattern, self.operator, rounding)

    @cached_property
    def cheap_moments(self) -> Moments:
        """Those of the cheap pattern, on this covariance's own skeletons.

        Newton's method has those skeletons anyway, and its search may end far from where it began.
        """
        assert self.geometry.cheap_pattern and self.geometry.cheap_pattern.moments
        return MomentScheme(self.tight_product.nested, self.geometry.cheap_pattern.moments).moments

    def lasting_pattern(self) -> Pattern:
        """The cheap one for a whole search. Skeletons that suit the first covariance alone would not last."""
        self.choice, operator = self.geometry.first_choice, self.operator
        if not self.choice.averages:
            return self._cheap_pattern(self.geometry.points)
        served = [operator.entries, *(operator.stretched(*factors) for factors in SEARCHED)]
        matrix = operator.matrix(self.compression, served)
        assert isinstance(matrix, H2Matrix)
        return self._cheap_pattern(MomentScheme(matrix, operator.entries))

    def _cheap_pattern(self, scheme: Scheme) -> Pattern:
        least = PRECONDITIONING_WIDTH if self.choice.averages and self.geometry.workload.preconditions else 0
        return scheme.pattern(max(least, self.choice.width - CHEAP_WIDTHS_BELOW))

    def drop_cheap_factor(self) -> None:
        """A single log-likelihood has no more use for it, or for its pattern, once it is being corrected."""
        if self.geometry.workload.evaluations == 1:
            self._forget("cheap_factor")
            self.geometry.cheap_pattern = None

    def share_skeletons(self, other: Setup) -> None:
        """Take over the H² matrices of a covariance that differs in its noise alone, unchecked.

        Its moments are taken over too, if the noise is still much like the one that they were chosen for.
        """
        self.accuracy, known = other.accuracy, vars(other)
        if "compression" in known and self.choice.averages == other.choice.averages:
            self.compression = other.compression
            for name in {"product", "tight_product"} & known.keys():
                matrix = known[name].matrix
                vars(self)[name] = Product(matrix, matrix.kernel(self.operator.terms, self.operator.noise))
            if "cheap_moments" in known:
                self.cheap_moments = other.cheap_moments
            if "scheme" in known and self.choice.averages:
                drift = self.operator.noise_drift(other._chosen_for)
                if self.settings.resources.team.broadcast(drift < NOISE_DRIFT):
                    self.scheme, self._chosen_for = other.scheme, other._chosen_for

    def whitened(self, tight: bool = False) -> Whitened:
        return Whitened(self.factor, self.tight_product if tight else self.product)

    def tight_check(self, x: Floats) -> Floats:
        """W x by the tighter product, which a single log-likelihood then has no more use for.

        Without derivatives, nor has it for the moments. The series that follow take the most memory.
        """
        product, workload = self.whitened(tight=True)(x), self.geometry.workload
        if workload.evaluations == 1 and not workload.draws:
            self._forget("tight_product")
            if self.choice.averages and not workload.derivatives:
                self._forget("scheme")
                self.factor.pattern, self._chosen_for = self.factor.pattern.for_products(), self.operator
            release_free_memory()
        return product

    def round_off(self, white: Floats, factor: Factor) -> float:
        """What the rounding of C's entries may add to the quadratic forms of these whitened columns."""
        solved, team = factor.transposed_times(white), self.settings.resources.team
        largest_entry = self.operator.variance + min(team.allgather(float(self.operator.noise.min())))
        return EPSILON * largest_entry * float(dots(solved, solved, team).sum())

    def check_products(self) -> None:
        """Make sure that the looser product serves solves, for work that has no error bound of its own."""
        while not self.is_checked:
            probes, team = self.factor.probes(0, 2), self.settings.resources.team
            difference = self.whitened(tight=True)(probes) - self.whitened()(probes)
            error = math.sqrt(float(dots(difference, difference, team).mean()) / self.system.size)
            self.is_checked = error <= SOLVE_ERROR
            if not (self.is_checked or self.tighten(error, SOLVE_ERROR / 2)):
                raise OutOfReach(f"the relative error of its products stays at {error:.2g}")

    def solve_near(self, white_of: Callable[[Factor], Floats], accuracy: float) -> Floats:
        """inv(I + W) times some whitened columns. The factor is widened until that takes few iterations."""
        while True:
            self.check_products()
            with suppress(OutOfReach):
                most = math.ceil(WELL_CONDITIONED * -math.log10(accuracy))
                return self.whitened().solve(white_of(self.factor), accuracy, most)
            if not self.widen_unless_cheaper(math.inf):
                raise OutOfReach("its factor stays too far from the covariance with the widest halos")

    def allow_for(self, mean_square: float) -> None:
        """Residuals that are larger than the model's own magnify the products' errors."""
        if mean_square > UNLIKE_THE_MODEL * self._allowed_for:
            self.accuracy *= self._allowed_for / mean_square
            self._allowed_for = mean_square
            self._forget("compression", "product", "tight_product")

    def tighten(self, error: float, aim: float) -> bool:
        """Drop the products for closer ones, and a factor that rests on them. False if that is in vain."""
        self._stalls += error / aim > STALLED * self._last_miss
        self._last_miss = error / aim
        if self._tightenings == MOST_TIGHTENINGS or self._stalls == MOST_STALLS:
            return False
        ratio = min(max(aim / error, MOST_TIGHTENING), LEAST_TIGHTENING)
        self._tightenings, self.accuracy = self._tightenings + 1, self.accuracy * ratio
        self.geometry.tightening = max(self.geometry.tightening * ratio, MOST_TIGHTENING)
        self._forget("compression", "product", "tight_product", *["scheme", "factor"] * self.choice.averages)
        return True

    def widen_unless_cheaper(self, probes: float) -> bool:
        """Drop the factor for a wider one, unless there is none, or so many more `probes` are better.

        They are if they cost less, or if the wider factor would outgrow the memory.
        """
        team, size = self.settings.resources.team, self.system.size
        batch = pilot.batch_seconds(pilot.product_seconds(self.system), self.factor.bytes / size)
        wider = WIDER_COST * sum(team.allgather(pilot.factor_seconds(self.factor.pattern))) / size + 2 * batch
        if probes / (2 * LANES) * batch <= wider:
            return False
        if math.isfinite(probes) and pilot.WIDER_BYTES * self.factor.bytes / size > self.geometry.room:
            return False
        averages, width = self.choice.averages, self.choice.width + 1
        if self.geometry.has_modes and width == self.scheme.widths and not math.isfinite(probes):
            # What is left lies between the modes, where no halo reaches.
            self.geometry.has_modes, width = False, pilot.PATCH_WIDTHS
        elif width == self.scheme.widths:
            # The other variables are the last resort.
            if math.isfinite(probes) or self._has_switched or pilot.noise_share(self.operator) == 0:
                return False
            averages, self._has_switched = not averages, True
            width = pilot.FIRST_WIDTH[averages] + 2
            self._forget("compression", "product", "tight_product", "scheme")
        self.geometry.widened = self.choice = replace(self.choice, averages=averages, width=width)
        self._forget("factor")
        return True

    def _forget(self, *names: str) -> None:
        self.is_recompressed |= "compression" in names
        for name in names:
            vars(self).pop(name, None)
