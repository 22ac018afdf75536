"""Standard errors and intervals."""

import numpy as np
import pytest

from tests import dense
from tests.fitting.maximum import fit, maximum, quick
from tests.fitting.models import simulated


def dense_spread(loglik, parameters, errors):
    """The inverse of the negative Hessian, in units of `errors`."""

    def at(steps):
        moved = parameters | {n: parameters[n] + s * errors[n] for n, s in zip(errors, steps, strict=True)}
        return loglik(moved)

    steps = 0.01 * np.eye(len(errors))
    hessian = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    return np.linalg.inv(np.array(hessian) / -4e-4)


@pytest.mark.parametrize("name", ["plain", "covariates", "full", "sum", "noise", "tukey", "tukey, g fixed"])
def test_errors_and_correlations_follow_the_dense_hessian(name):
    """With many replicates, every kind of information is the same."""
    points, values, truth, options = simulated(name, 70, replicates=100)
    result = fit(points, values, **options)
    model = {key: options[key] for key in ("trend", "covariates", "reml", "noise") if key in options}
    errors = {key: error for key, error in result.standard_errors.items() if key in truth}
    spread = dense_spread(
        quick(lambda p: dense.loglik(p, points, values, **model)), result.parameters, errors
    )
    ratios = np.sqrt(spread.diagonal())
    assert ratios == pytest.approx(1, abs=0.15)
    correlation = [[result.correlation[a][b] for a in errors] for b in errors]
    assert correlation == pytest.approx(spread / np.outer(ratios, ratios), abs=0.15)


def test_the_microergodic_parameter_is_better_determined():
    points, values, _, _ = simulated("plain", 300)
    result = fit(points, values, fix={"nu": 1.0, "nugget": 0.02})
    variance, length, errors = (
        result.parameters["variance"],
        result.parameters["length"],
        result.standard_errors,
    )
    assert result.microergodic == {"microergodic": pytest.approx(variance / length**2)}
    a, b = errors["variance"] / variance, 2 * errors["length"] / length
    relative = errors["microergodic"] / result.microergodic["microergodic"]
    assert relative**2 == pytest.approx(
        a * a + b * b - 2 * a * b * result.correlation["variance"]["length"], 1e-3
    )
    assert relative < a / 2


def test_intervals_for_nu_cover_the_truth():
    truth = {"variance": 1.0, "length": 0.1, "nu": 0.6, "nugget": 0.0}
    points, scores = simulated("plain", 50)[0], []
    for seed in range(100):
        result = fit(points, dense.draw(truth, points, seed, 10), fix={"nugget": 0}, optimizer="scoring")
        scores.append((result.parameters["nu"] - 0.6) / result.standard_errors["nu"])
    assert 89 <= np.sum(np.abs(scores) < 1.96) <= 99
    assert np.std(scores) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("name", "asked"), [("plain", ["variance", "nu", "nugget"]), ("tukey, h fixed", ["g"])]
)
def test_profile_intervals_end_where_the_dense_profile_has_fallen(name, asked):
    points, values, _, options = simulated(name, 90, replicates=4)
    result = fit(points, values, intervals=asked, **options)
    for key in asked:
        low, high = result.intervals[key]
        assert low <= result.parameters[key] < high
        for end in (low, high):
            start, held = result.parameters | {key: end}, {key, *options["fix"]}
            top, _ = maximum(lambda p: dense.loglik(p, points, values), [start], held)
            if end == 0:
                assert result.loglik - top < 1.92
            else:
                assert result.loglik - top == pytest.approx(1.92, abs=0.15)
        assert result.profile(key, [high]) == pytest.approx([top], abs=0.1)
