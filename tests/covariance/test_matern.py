import mpmath
import numpy as np
import pytest

from hpc_hmle.covariance.matern import correlation


def exact(nu, r):
    with mpmath.workdps(40):
        return float(
            2 ** (1 - mpmath.mpf(nu)) / mpmath.gamma(nu) * mpmath.mpf(r) ** nu * mpmath.besselk(nu, r)
        )


@pytest.mark.parametrize("nu", [0.05, 0.33, 0.5, 1.0, 1.5, 2.0, 2.3, 6.7, 10.0])
def test_the_table_is_good_to_round_off(nu):
    distances = np.exp(np.random.default_rng(1).uniform(-40, 6, 60))
    errors = correlation(nu, distances) - [exact(nu, r) for r in distances]
    assert np.abs(errors).max() < 5e-16


@pytest.mark.parametrize("nu", [0.05, 1.0, 10.0])
def test_it_falls_from_one_to_zero(nu):
    values = correlation(nu, np.r_[0, np.geomspace(1e-25, 1e4, 20_000), 1e150])
    assert values[0] == 1 and values[-1] == 0
    assert np.diff(values).max() < 5e-16 and values.min() >= 0
