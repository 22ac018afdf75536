"""Counts and presence: fits beside GPBoost's Vecchia-Laplace, and a million counts beside Gaussian values.

python -m benchmarks.families [PART ...]

It needs `pip install gpboost`. Both tools use their defaults and both cores, and read the same file.
GPBoost's defaults hold nu at 1.5 and have no nugget, while hmle estimates what the readings can tell of.
A race stops GPBoost once it has lost. A part of scores lets it end, and keeps its predictions for next time.
"""

from __future__ import annotations

import gzip
import hashlib
import importlib.metadata
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from benchmarks.cases import public, save, scratch, wheel
from benchmarks.measure import hmle, main, race, row, target, timed
from tests.families.dense_laplace import log_density, mixed

CORES, HELD_OUT = 2, 0.1
PEER = Path(__file__).with_name("gpboost_family.py")
# The simulated field has GPBoost's default smoothness, so that its model is the true one.
COUNTS, FEWER_COUNTS, HELD_COUNTS = 250_000, 25_000, 2500
LENGTH, NODES, TORUS = 0.02, 2048, 1.25
QUADRATURE_NODES = 401
Table = tuple[list[str], np.ndarray, np.ndarray]  # the columns' names, the rows to fit and those to predict


@dataclass(frozen=True)
class Survey:
    """Its files hold x, y, the value and any covariates."""

    name: str
    family: str
    make: Callable[[], Table]

    def file(self, part: str) -> Path:
        return scratch(f"{self.name}-{part}")

    def tables(self) -> tuple[Path, Path]:
        paths = self.file("train.csv"), self.file("test.csv")
        if not all(path.exists() for path in paths):
            columns, *parts = self.make()
            for path, part in zip(paths, parts, strict=True):
                partial = path.with_suffix(".partial")
                np.savetxt(partial, part, "%.12g", ",", header=",".join(columns), comments="")
                partial.replace(path)
        return paths

    def fit(self) -> dict:
        train = self.tables()[0]
        with train.open(encoding="utf-8") as file:
            _, _, value, *covariates = file.readline().strip().split(",")
        flags = ["--coords", "x,y", "--value", value, "--family", self.family]
        flags += ["--covariates", ",".join(covariates)] * bool(covariates)
        return hmle("fit", train, *flags, "-o", self.file("fit.json"), threads=CORES)

    def peer_settings(self) -> dict[str, str]:
        """What GPBoost's predictions depend on."""
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in self.tables())).hexdigest()
        return {"gpboost": importlib.metadata.version("gpboost"), "family": self.family, "tables": digest}


def _stands() -> Table:
    with gzip.open(public("hemlock.csv.gz"), "rt") as file:
        names, table = file.readline().strip().split(","), np.loadtxt(file, delimiter=",")
    is_held = np.random.default_rng(0).permutation(len(table)) < HELD_OUT * len(table)
    return names, table[~is_held], table[is_held]


def _counts(size: int) -> Table:
    table = simulated(size + HELD_COUNTS)
    return ["x", "y", "count"], table[:size], table[size:]


HEMLOCK = Survey("hemlock", "binomial", _stands)
FEWER = Survey("fewer-counts", "poisson", lambda: _counts(FEWER_COUNTS))
MANY = Survey("counts", "poisson", lambda: _counts(COUNTS))


def hemlock() -> None:
    """The race for presence on 17,743 stands with six covariates, of which a tenth is held out."""
    _race(HEMLOCK)


def counts() -> None:
    """The race for 250,000 Poisson counts, of a field with variance 1 and nu 1.5."""
    _race(MANY)


def fewer_counts() -> None:
    """The same for 25,000."""
    _race(FEWER)


def hemlock_scores() -> None:
    """The held-out log scores of the stands."""
    _score(HEMLOCK)


def counts_scores() -> None:
    """Those of 2,500 more counts, given 250,000. Allow GPBoost some hours."""
    _score(MANY)


def counts_truth_scores() -> None:
    """The same, but GPBoost is spared its fit and given the true mean, variance and length."""
    _score(MANY, (1.0, LENGTH))


def fewer_counts_scores() -> None:
    """The same given 25,000."""
    _score(FEWER)


def million() -> None:
    """One log-likelihood of the wheel's Gaussian values, and of counts whose log-means those are."""
    case, path = wheel(1_000_000), scratch("wheel-counts.h5")
    if not path.exists():
        with h5py.File(case.path) as file:
            points, means = file["coords"][:], np.exp(file["values"][:])
        save(path, points, np.random.default_rng(0).poisson(means).astype(float))
    parameters = ["--set", *(f"{name}={value!r}" for name, value in case.parameters.items())]
    runs = {
        "Gaussian": hmle("loglik", case.path, *parameters, threads=CORES),
        "Poisson": hmle("loglik", path, *parameters, "--family", "poisson", threads=CORES),
    }
    row("readings", "seconds", "peak GB", "loglik_error", "method")
    for name, run in runs.items():
        row(
            name,
            f"{run['seconds']:.1f}",
            f"{run['peak'] / 1e9:.2f}",
            f"{run['loglik_error']:.3f}",
            run["method"],
        )
    ratio, peak = runs["Poisson"]["seconds"] / runs["Gaussian"]["seconds"], runs["Poisson"]["peak"]
    target("at most 5 times the Gaussian time", f"{ratio:.2f}", ratio <= 5)
    target("in 4 GB", f"{peak / 1e9:.2f} GB", peak <= 4e9)


def simulated(size: int) -> np.ndarray:
    """Counts at random nodes of a fine grid in the unit square, whose field comes from an FFT on a torus."""
    random, lags = np.random.default_rng(0), np.minimum(np.arange(NODES), NODES - np.arange(NODES))
    distances = np.hypot(lags[:, None], lags) * TORUS / NODES / LENGTH
    spectrum = np.maximum(np.fft.rfft2((1 + distances) * np.exp(-distances)).real, 0)
    field = np.fft.irfft2(np.sqrt(spectrum) * np.fft.rfft2(random.standard_normal((NODES, NODES))))
    side = int(NODES / TORUS)
    nodes = np.divmod(random.choice(side**2, size, replace=False), side)
    return np.column_stack([*(np.array(nodes) / NODES * TORUS), random.poisson(np.exp(field[nodes]))])


def _race(survey: Survey) -> None:
    fitted = survey.fit()
    row("hmle", f"{fitted['seconds']:.1f} s", f"converged {fitted['converged']}", fitted["parameters"])
    outcome, seconds = race(
        [sys.executable, PEER, survey.family, CORES, survey.tables()[0]], fitted["seconds"]
    )
    if outcome == "failed":
        raise RuntimeError("GPBoost's fit failed, so there was no race")
    figure = f"{fitted['seconds']:.1f} s, and GPBoost {outcome} after {seconds:.1f} s"
    target("the whole fit is no slower", figure, fitted["converged"] and fitted["seconds"] <= seconds)


def _score(survey: Survey, known: tuple[float, ...] = ()) -> None:
    """Of the model that the race left, if any. One quadrature scores the latent moments of both tools."""
    (train, test), model, predicted = survey.tables(), survey.file("fit.json"), survey.file("ours.h5")
    truth = np.loadtxt(test, delimiter=",", skiprows=1)[:, 2]

    def log_scores(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        def density(eta: np.ndarray) -> np.ndarray:
            return np.exp(log_density(survey.family, truth, eta))

        return -np.log(mixed(density, mean, variance, QUADRATURE_NODES))

    if not model.exists():
        survey.fit()
    hmle("predict", train, "--model", model, "--at", test, "-o", predicted, threads=CORES)
    with h5py.File(predicted) as file:
        ours = log_scores(file["mean"][:], file["variance_link"][:])
    row("hmle", f"{ours.mean():.5f}")
    theirs = log_scores(*_peer_moments(survey, known))
    row("GPBoost", f"{theirs.mean():.5f}")
    gap = ours - theirs
    figure = f"{gap.mean():+.5f} +- {gap.std() / len(gap) ** 0.5:.5f}"
    target("the held-out log score is no worse", figure, gap.mean() <= 0)


def _peer_moments(survey: Survey, known: tuple[float, ...]) -> np.ndarray:
    name, settings = "-".join(["peer", *map(str, known)]), survey.peer_settings()
    moments, record = survey.file(f"{name}.npy"), survey.file(f"{name}.json")
    if not (moments.exists() and record.exists() and json.loads(record.read_bytes()) == settings):
        record.unlink(missing_ok=True)
        timed([sys.executable, PEER, survey.family, CORES, *survey.tables(), moments, *known])
        record.write_text(json.dumps(settings), encoding="utf-8")
    return np.load(moments)


if __name__ == "__main__":
    main(
        hemlock,
        hemlock_scores,
        fewer_counts,
        fewer_counts_scores,
        counts,
        counts_scores,
        counts_truth_scores,
        million,
    )
