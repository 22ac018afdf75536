"""`diagnose` against the same measures of dense matrices."""

import json

import numpy as np
import pytest
from scipy import linalg

import hpc_hmle
from tests import dense
from tests.surveys import survey

ROUGH = {"variance": 2.0, "length": 0.2, "nu": 0.5, "nugget": 0.0}
SMOOTH = {"variance": 1e-6, "length": 0.05, "nu": 1.5, "nugget": 1e-10}
NOISY = {"variance": 1e6, "length": 0.3, "nu": 0.8, "nugget": 1e5}


def dense_measures(parameters, points, lower):
    exact = dense.covariance(parameters, points)
    error, inverse = exact - lower @ lower.T, linalg.inv(lower)
    w, spectrum = linalg.eigvalsh(inverse @ error @ inverse.T), linalg.eigvalsh(lower @ lower.T)
    norm, solved = linalg.eigvalsh(exact)[-1], inverse.T @ inverse @ error
    return {
        "kl_divergence": np.sum(w - np.log1p(w)) / 2,
        "inverse_error": np.sqrt(linalg.eigvalsh(solved.T @ solved)[-1]),
        "matrix_error": np.abs(linalg.eigvalsh(error)).max() / norm,
        "matrix_error_frobenius": linalg.norm(error) / linalg.norm(exact),
        "matrix_norm": norm,
        "matrix_norm_frobenius": linalg.norm(exact),
        "factor_norm": np.sqrt(spectrum[-1]),
        "factor_norm_frobenius": linalg.norm(lower),
        "inverse_norm": 1 / spectrum[0],
    }


@pytest.mark.collective
@pytest.mark.parametrize(
    ("shape", "parameters", "accuracy"),
    [
        ("scattered", ROUGH, {}),
        ("scattered", ROUGH, {"rank": 4}),
        ("scattered", ROUGH, {"eps": 1e-9}),
        ("grid", ROUGH, {"eps": 1e-2}),
        ("clusters", SMOOTH, {"eps": 1e-5}),
        ("cube", NOISY, {"eps": 1e-2, "admissibility": "weak"}),
    ],
)
def test_every_estimate_is_within_its_uncertainty(team, shape, parameters, accuracy):
    points, covariance = survey(shape, 600), hpc_hmle.matern(**parameters)
    values = team.broadcast(dense.draw(parameters, points))
    options = {**accuracy, "leaf_size": 32, "comm": team, "threads": 1}
    found = hpc_hmle.diagnose(points, values, covariance, **options)
    factor = hpc_hmle.factorize(points, covariance, **options)
    assert factor.logdet == pytest.approx(found.logdet, rel=1e-13), "the two factors are not the same"

    expected = dense_measures(parameters, points, factor.lower @ np.eye(len(points)))
    assert set(found.uncertainties) == set(expected)
    for name, exact in expected.items():
        uncertainty = found.uncertainties[name]
        assert abs(getattr(found, name) - exact) <= uncertainty + 1e-9 * exact, name
        assert uncertainty <= (0.1 if "norm" in name else 0.5) * exact, name
    assert abs(found.loglik - dense.loglik(parameters, points, values)) <= found.loglik_error
    assert all(other == found.kl_divergence for other in team.allgather(found.kl_divergence))


@pytest.mark.collective
def test_the_levels_account_for_the_whole_factor(team):
    points = survey("scattered", 1024)
    found = hpc_hmle.diagnose(points, points[:, 0], hpc_hmle.matern(**ROUGH), rank=6, comm=team, threads=1)
    assert sum(level["bytes"] for level in found.levels) == found.factor_bytes
    assert max(level["largest_rank"] for level in found.levels) == 6
    assert all(level["block_size"] == 1024 >> level["level"] for level in found.levels)
    assert found.compression == pytest.approx(1 - found.factor_bytes / (8 * 1024**2))


@pytest.mark.parametrize("size", [1, 2, 40])
def test_an_exact_factor_has_no_error_beyond_its_uncertainty(size):
    points = survey("scattered", size)
    found = hpc_hmle.diagnose(points, points[:, 0], hpc_hmle.matern(**ROUGH), trend="zero")
    for name in ("kl_divergence", "inverse_error", "matrix_error", "matrix_error_frobenius"):
        assert 0 <= getattr(found, name) <= found.uncertainties[name] < 1e-9, name
    assert found.matrix_norm == pytest.approx(linalg.norm(dense.covariance(ROUGH, points), 2), rel=1e-3)


def test_the_command_agrees_on_two_ranks(hmle, tmp_path):
    points = survey("scattered", 600)
    values = dense.draw(ROUGH, points)
    np.save(tmp_path / "data.npy", np.column_stack([points, values]))
    words = ("diagnose", tmp_path / "data.npy", "--variance", 2, "--length", 0.2, "--nu", 0.5, "--eps", 1e-3)
    done = hmle(*words, "--json", ranks=2)
    assert done.returncode == 0, done.stderr
    printed = json.loads(done.stdout)
    alone = hpc_hmle.diagnose(points, values, hpc_hmle.matern(**ROUGH), eps=1e-3)
    assert printed["ranks"] == 2 and printed["levels"]
    for name in ("kl_divergence", "inverse_error", "matrix_error", "compression"):
        assert 0.3 < printed[name] / getattr(alone, name) < 3, name

    (line,) = (line for line in hmle(*words).stdout.splitlines() if line.startswith("kl_divergence"))
    value, uncertainty = map(float, line.removeprefix("kl_divergence").split("+-"))
    assert value == pytest.approx(alone.kl_divergence, rel=0.01) and 0 < uncertainty < value
