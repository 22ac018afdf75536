"""Land temperatures under clouds (Heaton et al. 2019):  python -m benchmarks.satellite [PART ...]

The training file alone chooses among the candidates. Only the part `test` opens the test file.
"""

from __future__ import annotations

import json

import numpy as np

import hpc_hmle as hmle
from benchmarks.cases import public, reference, scratch
from benchmarks.measure import main, target
from benchmarks.models import SCORES, show

IMAGE = 300, 500  # rows and columns of pixels
FIT_TOL = 2.0  # a few units of a log-likelihood of 100,000 values do not move a prediction
# The richer covariances are fitted to random tiles. These keep neighbouring pixels together, cost a tenth as
# much, and give the lags of a cloud's width more weight than the whole image does.
TILE, TILE_SHARE = 4, 0.09  # the pixels along a side, and the share of the tiles that is taken
# Each covariance is fitted with a linear trend.
COVARIANCES: dict[str, dict] = {
    "one": {"anisotropy": "full"},
    "two-isotropic": {"structures": 2},
    "tiles-two": {"structures": 2, "anisotropy": "full"},
    "tiles-three-isotropic": {"structures": 3},
    "tiles-three": {"structures": 3, "anisotropy": "full"},
    "tiles-two-varying": {"structures": 2, "anisotropy": "full", "varying": ("variance", "length")},
}
# A covariance, and the trend that it kriges with.
CANDIDATES = [*((name, "linear") for name in COVARIANCES), ("one", "constant"), ("two-isotropic", "constant")]


def pixels(part: str) -> tuple[np.ndarray, np.ndarray]:
    """Their coordinates and their temperatures, which are NaN where the file has none."""
    table = np.genfromtxt(public(f"satellite_{part}.csv.gz"), delimiter=",", skip_header=1)
    return table[:, :2], table[:, 2]


def in_tiles() -> np.ndarray:
    is_taken = np.random.default_rng(0).uniform(size=np.array(IMAGE) // TILE) < TILE_SHARE
    return is_taken.repeat(TILE, axis=0).repeat(TILE, axis=1).ravel()


def fitted(name: str) -> hmle.Model:
    """To the training file, or to its tiles. A fit is kept, and one that was stopped goes on."""
    path = scratch(f"satellite-{name}.json")
    if not path.exists():
        options = {"trend": "linear", "tol": FIT_TOL, "checkpoint": path.with_suffix(".checkpoint")}
        points, values = pixels("train")
        used = ~np.isnan(values) & (in_tiles() if name.startswith("tiles-") else True)
        fit = hmle.fit(points[used], values[used], **COVARIANCES[name], **options)
        print(fit.summary(), flush=True)
        fit.save(path)
    return hmle.load_model(path)


def moved_clouds(values: np.ndarray) -> list[np.ndarray]:
    """The readings under the image's own gaps, once mirrored north to south and once moved half its height.

    They lie about as far from the remaining readings as the real gaps do from the training file's.
    """
    gaps = np.isnan(values).reshape(IMAGE)
    return [(moved & ~gaps).ravel() for moved in (gaps[::-1], np.roll(gaps, IMAGE[0] // 2, axis=0))]


def validated(name: str, trend: str) -> dict[str, float]:
    """The scores of all the hidden readings together. The trend is estimated without them."""
    path = scratch(f"satellite-{name}-{trend}-validation.json")
    if not path.exists():
        model, (points, values) = fitted(name), pixels("train")
        clouds, scores = moved_clouds(values), []
        for hidden in clouds:
            predicted = hmle.predict(points[~hidden], values[~hidden], model, points[hidden], trend=trend)
            scores.append(hmle.score(predicted, values[hidden]))
        counts = np.sum(clouds, axis=1)
        pooled = {
            key: np.average([getattr(found, key) for found in scores], weights=counts) for key in SCORES
        }
        pooled["rmse"] = np.average([found.rmse**2 for found in scores], weights=counts) ** 0.5
        path.write_text(json.dumps(pooled))
    return json.loads(path.read_text())


def choose() -> tuple[str, str]:
    """Every candidate's scores on readings of the training file that lie under moved clouds."""
    errors = {}
    for name, trend in CANDIDATES:
        show(f"{name}, {trend} trend", scores := validated(name, trend))
        errors[name, trend] = scores["rmse"]
    return min(errors, key=errors.__getitem__)


def test() -> None:
    """The candidate with the lowest RMSE there, scored on the test file."""
    name, trend = choose()
    targets, truth = pixels("test")
    known = ~np.isnan(truth)
    predicted = hmle.predict(*pixels("train"), fitted(name), targets[known], trend=trend)
    scores = hmle.score(predicted, truth[known])
    show(f"the test file's {known.sum():,} readings by {name}, {trend} trend", vars(scores))
    show("the competition's best, score by score", best := reference()["satellite"])
    is_met = scores.rmse < best["rmse"] and 0.92 <= scores.coverage <= 0.98
    target("a lower RMSE, and coverage 0.92 to 0.98", f"{scores.rmse:.3f}, {scores.coverage:.3f}", is_met)


if __name__ == "__main__":
    main(choose, test)
