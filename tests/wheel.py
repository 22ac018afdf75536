"""An exact answer at any size, written apart from the package.

Scattered points in one wedge of an annulus, turned M times, have a block-circulant covariance. An FFT over
the turns splits it into Hermitian blocks, each the size of one wedge.
"""

import numpy as np
from scipy import fft, interpolate, linalg, special


def matern(distance, variance, length, nu):
    r = np.asarray(distance, float) / length
    safe = np.where(r > 0, r, 1.0)
    return variance * np.where(
        r > 0, 2 ** (1 - nu) / special.gamma(nu) * safe**nu * special.kv(nu, safe), 1.0
    )


class Wheel:
    """`wedge * turns` points between the radii 0.1 and 0.5, with a draw and its exact log-likelihood."""

    def __init__(self, wedge, turns, variance, length, nu, nugget=0.0, seed=0, spline=False):
        """`spline` interpolates the Bessel function, to about 1e-14: enough for rough fields, and faster."""
        rng = np.random.default_rng(seed)
        radius = np.sqrt(rng.uniform(0.1**2, 0.5**2, wedge))
        angle = (rng.uniform(0, 1, wedge) + np.arange(turns)[:, None]) * (2 * np.pi / turns)
        places = radius * np.exp(1j * angle)
        self.points = np.column_stack([places.real.ravel(), places.imag.ravel()])

        def covariance(distance):
            return matern(distance, variance, length, nu)

        if spline:
            knots = np.linspace(np.log(1e-12), 0.01, 40_000)
            curve = interpolate.CubicSpline(knots, covariance(np.exp(knots)))

            def covariance(distance):
                return np.where(distance > 0, curve(np.log(np.maximum(distance, 1e-12))), variance)

        blocks = np.zeros((turns // 2 + 1, wedge, wedge), complex)
        for i in range(wedge):
            blocks[:, i, : i + 1] = fft.rfft(
                covariance(np.abs(places[:, i, None] - places[0, : i + 1])), axis=0
            )
        white = rng.standard_normal((turns, wedge))
        spectrum = fft.rfft(white, axis=0)
        self.logdet = 0.0
        for m, block in enumerate(blocks):
            factor = linalg.cholesky(block + nugget * np.eye(wedge), lower=True, check_finite=False)
            spectrum[m] = factor @ spectrum[m]
            self.logdet += (2 if 2 * m in (0, turns) else 4) * np.log(factor.diagonal().real).sum()
        self.values = fft.irfft(spectrum, turns, axis=0).ravel()
        self.loglik = -0.5 * (white.size * np.log(2 * np.pi) + self.logdet + np.sum(white**2))
