"""The richer covariances:  python -m benchmarks.covariances [PART ...]"""

from __future__ import annotations

import numpy as np

import hpc_hmle as hmle
from benchmarks.cases import moisture, public, reference, scratch
from benchmarks.measure import hmle as command
from benchmarks.measure import main, row, target
from benchmarks.models import show
from benchmarks.release import released

MOST_COST = 3.0  # of a log-likelihood, over the plain Matérn's
REMOVED_TARGETS = 5000
REPEATS = 2


def table(name: str) -> np.ndarray:
    found = np.genfromtxt(public(name), delimiter=",", skip_header=1)
    return found[~np.isnan(found).any(axis=1)]


def drawn(name: str, covariance: hmle.Covariance, sites: hmle.Sites) -> np.ndarray:
    path = scratch(f"covariances-{name.replace(' ', '-')}-{len(sites)}.npy")
    if not path.exists():
        partial = path.with_suffix(".partial.npy")
        np.save(partial, hmle.simulate(covariance, sites, seed=1, method="iterative", tol=10))
        partial.replace(path)
    return np.load(path)


def seconds(name: str, covariance: hmle.Covariance, sites: hmle.Sites, missing: float = 0.0) -> float:
    """Of one log-likelihood of a draw from the model itself, with the default method and tolerance."""
    kept = np.flatnonzero(np.random.default_rng(0).uniform(size=len(sites)) >= missing)
    found = hmle.loglik(sites[kept], drawn(name, covariance, sites)[kept], covariance)
    row(name, f"{found.n:,}", found.method, f"{found.seconds:.1f} s", f"error {found.loglik_error:.2g}")
    return found.seconds


def compare(name: str, own: float, plain: float) -> None:
    target(
        f"{name} at most {MOST_COST:g} times the plain model", f"{own / plain:.2f}", own <= MOST_COST * plain
    )


def in_space(size: int) -> None:
    points, field = hmle.perturbed_grid(size), hmle.matern(1, 0.03, 0.8)
    plain = seconds("plain", field, hmle.Sites(points))
    hills = np.sin(7 * points[:, 0]) * np.cos(5 * points[:, 1])
    sites = hmle.Sites(points, covariates={"c": hills}, outside_trend="c")
    compare("varying", seconds("varying", hmle.varying(field, "c", variance=1, length=0.7), sites), plain)
    pair = hmle.multivariate(
        {"a": hmle.matern(1, 0.03, 0.6), "b": hmle.matern(4, 0.03, 1.0)}, {("a", "b"): 0.7}
    )
    compare(
        "two variables", seconds("two variables", pair, hmle.Sites(hmle.perturbed_grid(size // 2))), plain
    )


def in_time(stations: int, times: int, *missing: float) -> None:
    """With every reading, and then without each share that is `missing`."""
    points = np.repeat(hmle.perturbed_grid(stations), times, axis=0)
    sites = hmle.Sites(points, time=np.tile(np.arange(times), stations))
    plain = seconds("metric", hmle.matern(0.9, 0.1, 0.5, time_length=3), sites)
    covariance = hmle.gneiting(**reference()["kaust2022_space_time"]["truth"])
    for share in (0.0, *missing):
        compare(f"gneiting, {share:.1%} missing,", seconds("gneiting", covariance, sites, share), plain)


def plain_direct() -> None:
    """The plain Matérn by the direct solver, beside the release that had no other covariance."""
    arguments, runs = ("loglik", *moisture().arguments), []
    for _ in range(REPEATS):
        runs.append((released(*arguments)["seconds"], command(*arguments, "--method", "direct")["seconds"]))
    old, new = np.min(runs, axis=0)
    target("no slower", f"{new:.2f} s against the release's {old:.2f} s", new <= old)


def space() -> None:
    """A log-likelihood of 90,000 values: plain, varying, and of two variables at half as many sites."""
    in_space(90_000)


def space_large() -> None:
    """The same for 900,000 values."""
    in_space(900_000)


def space_time() -> None:
    """A log-likelihood of 900 stations at 100 times: Gneiting's, and the Matérn with time as an axis."""
    in_time(900, 100, 0.01, 0.05)


def space_time_large() -> None:
    """The same at 1,000 times."""
    in_time(900, 1000)


def bivariate() -> None:
    """The 2022 KAUST competition's two variables, and the second with half of its readings removed."""
    train, test = (table(f"kaust2022/bivariate_{part}.csv.gz") for part in ("train", "test"))
    names, points, values = ("z1", "z2"), train[:, :2], train[:, 2:].copy()
    fitted = hmle.fit(points, values, variables=names)
    print(fitted.summary(), flush=True)
    predicted = fitted.predict(test[:, :2])
    for k, name in enumerate(names):
        show(name, vars(scores := hmle.score(predicted.of(name), test[:, 2 + k])))
        target("coverage 0.94 to 0.96", f"{scores.coverage:.4f}", 0.94 <= scores.coverage <= 0.96)

    with_half_removed(fitted.covariance, points, values)


def with_half_removed(covariance: hmle.Covariance, points: np.ndarray, values: np.ndarray) -> None:
    """Both predictors keep the whole fit's parameters."""
    order = np.random.default_rng(0).permutation(len(points))
    removed, kept = np.split(order, 2)
    targets, truth = points[removed[:REMOVED_TARGETS]], values[removed[:REMOVED_TARGETS], 1]
    values[removed, 1] = np.nan
    both = hmle.predict(points, values, covariance, targets).of("z2")
    alone = hmle.predict(points[kept], values[kept, 1], covariance.parts[1], targets)
    ours, theirs = (hmle.score(found, truth) for found in (both, alone))
    show("cokriged", vars(ours))
    show("kriged alone", vars(theirs))
    target(
        "cokriging has the lower RMSE", f"{ours.rmse:.5f} against {theirs.rmse:.5f}", ours.rmse < theirs.rmse
    )


def gneiting() -> None:
    """That competition's space-time set, beside the model that made it."""
    train, test = (table(f"kaust2022/space_time_{part}.csv.gz") for part in ("train", "test"))
    sites, targets = (hmle.Sites(part[:, :2], time=part[:, 2]) for part in (train, test))
    truth = hmle.gneiting(**reference()["kaust2022_space_time"]["truth"])
    fitted, true = hmle.fit(sites, train[:, 3], space_time="gneiting"), hmle.loglik(sites, train[:, 3], truth)
    print(fitted.summary(), flush=True)
    figure = f"{fitted.loglik:.2f} against {true.loglik:.2f}"
    target("at or above the truth's log-likelihood", figure, fitted.loglik >= true.loglik)
    ours, theirs = (
        hmle.score(hmle.predict(sites, train[:, 3], model, targets), test[:, 3])
        for model in (fitted.model, truth)
    )
    show("fitted", vars(ours))
    show("truth", vars(theirs))
    target("RMSE within 1% of the truth's", f"{ours.rmse / theirs.rmse:.5f}", ours.rmse <= 1.01 * theirs.rmse)


if __name__ == "__main__":
    main(plain_direct, space, space_large, space_time, space_time_large, bivariate, gneiting)
