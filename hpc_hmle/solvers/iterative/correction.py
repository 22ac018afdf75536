"""The corrected log-determinant and quadratic forms, and the four parts of their error.

- Sampling: the probes' error in the log-determinant.
- Series: the powers of W that were left out.
- Product: the H² matrix is not C. Its error does not show in the probes' spread, so it is measured apart.
  The series use one H² matrix, and a second, tighter one with skeletons of its own corrects them to first
  order. The difference between the two bounds what is then left.
- Round-off, of C's own entries.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.progress import Progress
from hpc_hmle.solvers.iterative.factor import Factor
from hpc_hmle.solvers.iterative.series import (
    DEVIATIONS,
    LANES,
    MOST_STEPS,
    Apply,
    Series,
    Traces,
    Whitened,
    dots,
    inner,
    probe_traces,
)

# Shares of the tolerance that each part aims at. Only the total must hold.
SAMPLING_SHARE, SERIES_SHARE, PRODUCT_SHARE = 0.85, 0.1, 0.3
MOST_PRODUCT_SHARE = 0.7  # beyond it, tighter products cost less than making up for them with probes
TIGHTER = 6.0  # the second H² matrix's accuracy over the first one's
LEFT_SHARE = 0.33  # of their difference that the tighter one's own error is taken to be, at most
CHECKED_PROBES = 2
MOST_PROBE_STEPS = 5
HOPELESS = 4.0  # tolerances of sampling error, which would take a thousand probes to bring down


@dataclass(frozen=True)
class Correction:
    """For whitened residuals v, a column for each replicate, and an orthonormal whitened trend Q."""

    replicates: int
    traces: Traces
    quadratic: float  # the sum of v' inv(I + W) v
    information: Floats  # Q' inv(I + W) Q
    cross: Floats  # Q' inv(I + W) times the mean of v
    forms_remainder: float
    product_error: float

    @property
    def sampling_error(self) -> float:
        return self.replicates * self.traces.sampling_error / 2

    @property
    def series_error(self) -> float:
        return self.replicates * self.traces.remainder / 2 + self.forms_remainder

    @property
    def error(self) -> float:
        """The sampling and the products err at random and independently, so their squares add up."""
        total = math.hypot(self.sampling_error, self.product_error) + self.series_error
        return total if math.isfinite(total) else math.inf

    def sampling_room(self, tol: float) -> float:
        """The sampling error at which the whole error would be `tol`."""
        return math.sqrt(max(0.0, max(0.0, tol - self.series_error) ** 2 - self.product_error**2))

    def with_probes(self, w: Whitened, count: int) -> Correction:
        """With at least `count` probes in all. Collective."""
        traces, steps = self.traces, len(self.traces.moments) // 2
        with Progress("adding probes", count - traces.probes) as progress:
            while traces.probes < count:
                more = min(w.batch, math.ceil((count - traces.probes) / LANES) * LANES)
                traces = traces.joined(probe_traces(w, traces.probes, more, steps))
                progress.advance(more)
        return replace(self, traces=traces)


class LooseProducts(Exception):
    """The products alone would take too much of the tolerance."""

    def __init__(self, error: float) -> None:
        self.error = error


def correct(
    factor: Factor,
    looser: Callable[[], Whitened],
    tighter: Apply,
    white: Floats,
    trend: Floats,
    tol: float,
    probes: int,
) -> Correction:
    """From this rank's rows of v and Q, with at least so many `probes`. Collective.

    The `tighter` product with W is used once, before the `looser` one is asked for, so the two H² matrices
    need not be held together.
    """
    team, replicates, terms = factor.partition.resources.team, white.shape[1], trend.shape[1]
    data = np.hstack([trend, white])
    count = data.shape[1]
    checked = np.hstack([data, factor.probes(0, CHECKED_PROBES)])
    with Progress("correcting", 3) as progress:
        difference = tighter(checked)
        progress.advance()
        w = looser()
        series = Series(w, data, factor.probes(0, probes + -(count + probes) % LANES))
        first = series.step()[:, : checked.shape[1]].copy()
        difference -= first
        product_error = _product_error(w, checked, first, difference, terms)
        if product_error > MOST_PRODUCT_SHARE * tol:
            raise LooseProducts(product_error)
        progress.advance()
        series.step()

    allowed = SERIES_SHARE * tol / 2
    while replicates * series.traces.remainder / 2 > allowed and series.steps < MOST_PROBE_STEPS:
        # More steps are wasted on a factor that no number of probes would make good.
        if replicates * series.traces.sampling_error / 2 > HOPELESS * tol:
            break
        series.step()
    radius = series.traces.radius

    def remainder() -> float:
        if not math.isfinite(series.traces.remainder):
            return math.inf
        return float(dots(series.residual, series.residual, team).sum()) * radius / (1 - radius) / 2

    while math.inf > remainder() > 2 * allowed and series.steps < MOST_STEPS:
        series.step(with_probes=False)

    # D' inv(I + W) D is D'X + X'R + R'R, and a change E of W lowers it by about X' E X.
    x, rest, change = series.solution, series.residual, difference[:, :count]
    pairs = ((data, x), (x + rest, rest), (change, data - 2 * x))
    quadratic = sum(float(dots(a[:, terms:], b[:, terms:], team).sum()) for a, b in pairs)
    with_trend = np.sum([inner(a[:, :terms], b, team) for a, b in pairs], axis=0)
    information = (with_trend[:, :terms] + with_trend[:, :terms].T) / 2
    return Correction(
        replicates,
        series.traces,
        quadratic,
        information,
        with_trend[:, terms:].mean(axis=1),
        remainder(),
        product_error,
    )


def _product_error(w: Whitened, x: Floats, wx: Floats, difference: Floats, terms: int) -> float:
    """The columns of x are the trend, the residuals and the checked probes."""
    team, size = w.team, w.factor.partition.size
    residuals, probes = slice(terms, -CHECKED_PROBES), slice(-CHECKED_PROBES, None)
    replicates = x.shape[1] - terms - CHECKED_PROBES
    moved, squares = dots(x, difference, team), dots(difference, difference, team)
    # v' E v varies as the root of 2 |E|². Residuals unlike the model's own may feel more of E than probes do.
    felt = float(np.sum((squares * dots(x, x, team))[residuals])) / size
    deviation = math.sqrt(2 * max(felt, replicates * float(squares[probes].mean())))
    in_forms = (
        abs(float(moved[residuals].sum())) + float(np.abs(moved[:terms]).sum()) + DEVIATIONS * deviation
    )
    # The log-determinant is not corrected, and feels E as tr(W E) + tr(E²) / 2.
    in_logdet = float(np.abs(dots(wx, difference, team)[probes]).max() + squares[probes].mean())
    return (LEFT_SHARE * in_forms + replicates * in_logdet) / 2
