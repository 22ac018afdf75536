"""The regressor, against scikit-learn's checks and dense kriging."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

from hpc_hmle.sklearn import MaternRegressor

# The checks' values are mostly noise, which leaves estimates at their limits.
pytestmark = pytest.mark.filterwarnings("ignore::hpc_hmle.errors.HmleWarning")


# No check is excused. scikit-learn itself leaves out those of sample weights and of several outputs, which
# the regressor does not take, and skips check_array_api_input unless SCIPY_ARRAY_API is set.
@parametrize_with_checks([MaternRegressor(threads=1)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked():
    check_dataframe_column_names_consistency("MaternRegressor", MaternRegressor(threads=1))


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((160, 3)), columns=["rain", "east", "north"])
    y = 3 * frame.rain + np.sin(5 * frame.east) * np.cos(4 * frame.north) + 0.1 * rng.normal(size=160)
    return frame, y


def test_means_deviations_and_draws_are_those_of_dense_kriging(survey):
    frame, y = survey
    fix = {"variance": 0.5, "length": 0.9, "nu": 0.5, "nugget": 0.05}
    regressor = MaternRegressor(["east", "north"], fix=fix, threads=1).fit(frame[:150], y[:150])
    places, design = frame[["east", "north"]], np.c_[np.ones(160), frame.rain]
    joint = 0.5 * np.exp(-cdist(places, places) / 0.9) + 0.05 * np.eye(160)
    system = np.block([[joint[:150, :150], design[:150]], [design[:150].T, np.zeros((2, 2))]])
    right = np.r_[joint[:150, 150:], design[150:].T]
    weights = np.linalg.solve(system, right)
    exact, covariance = weights[:150].T @ y[:150], joint[150:, 150:] - right.T @ weights

    mean, deviation = regressor.predict(frame[150:], return_std=True)
    assert np.all(np.abs(mean - exact) < 0.02 * deviation)
    np.testing.assert_allclose(deviation**2, covariance.diagonal(), rtol=0.02)
    draws = regressor.sample_y(frame[150:], 3000)
    assert np.all(np.abs(draws.mean(axis=1) - exact) < 0.08 * deviation)
    assert np.all(np.abs(np.cov(draws) - covariance) < 0.1 * np.outer(deviation, deviation))
    first, same, other = (regressor.sample_y(frame[150:], random_state=seed) for seed in (1, 1, 2))
    assert first.shape == (10, 1) and np.array_equal(first, same) and not np.array_equal(first, other)


def test_it_works_in_a_pipeline_under_cross_validation(survey):
    pipeline = make_pipeline(
        StandardScaler().set_output(transform="pandas"),
        MaternRegressor(["east", "north"], fix={"nu": 2.5}, threads=1),
    )
    assert cross_val_score(pipeline, *survey, cv=3, error_score="raise").min() > 0.97


def test_features_after_the_third_are_covariates(survey):
    frame, y = survey
    regressor = MaternRegressor(threads=1).fit(np.c_[frame[["east", "north"]], frame.east**2, frame.rain], y)
    assert regressor.coords_ == [0, 1, 2]
    assert regressor.model_.coefficients["x3"] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("coords", [["west"], [3], [0, -3], [], [0.5], [True, False, True]])
def test_bad_coords_are_refused(survey, coords):
    with pytest.raises(ValueError, match="coords"):
        MaternRegressor(coords).fit(*survey)
