"""`validate`."""

from __future__ import annotations

import logging
import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_hmle.api import families
from hpc_hmle.api.grids import table_of_sites
from hpc_hmle.api.options import Options, Run, model_of, running
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model import transforms
from hpc_hmle.inference.model.readings import Data, Model
from hpc_hmle.inference.model.sites import Sites, sites_of
from hpc_hmle.inference.model.values import site_values, values_of
from hpc_hmle.inference.prediction.back_transform import back_transformed, check_predictable
from hpc_hmle.inference.prediction.scores import Prediction, Score, score
from hpc_hmle.inference.prediction.validation import assign_folds, estimable, leave_one_out
from hpc_hmle.io.tables.variables import with_names
from hpc_hmle.io.write import flat_columns
from hpc_hmle.progress import Progress
from hpc_hmle.solvers.interface import KrigingProblem

if TYPE_CHECKING:
    import pandas
    from typing_extensions import Unpack

MANY_FOLDS = 100  # each costs a factorisation, so more of them deserve a word


@dataclass(frozen=True, repr=False)
class Validation:
    """Each reading's prediction from the others, in the data's order and shape, and NaN where there is none.

    mean, variance_observed, lower, upper, mean_observed  as in a `Prediction`
    residual  the reading less its prediction, in standard deviations of the Gaussian field; for a family,
              the randomised quantile residual
    fold      the number of the reading's fold, from 1
    score     over all the readings
    method    the solver that did the work
    """

    mean: Floats
    variance_observed: Floats
    lower: Floats
    upper: Floats
    residual: Floats
    mean_observed: Floats | None
    fold: Floats
    score: Score
    method: str
    _sites: Sites = field(compare=False)
    _columns: dict[str, Floats] = field(compare=False)  # the same results, with a row for each site
    _index: Any = field(compare=False)
    _scores: dict[str, Score] = field(compare=False, default_factory=dict)  # of each of several variables

    def of(self, variable: str) -> Validation:
        """The results and the score for one of several variables."""
        if variable not in self._scores:
            raise InputError(f"{variable!r} is not among the variables: {', '.join(self._scores) or 'none'}")
        k = list(self._scores).index(variable)
        columns = {name: column[:, k] for name, column in self._columns.items()}
        shaped: dict[str, Any] = {name: self._sites.shaped(column) for name, column in columns.items()}
        return replace(self, **shaped, score=self._scores[variable], _columns=columns, _scores={})

    def to_pandas(self) -> pandas.DataFrame:
        """The coordinates and the results, with the index of points that were a data frame."""
        import pandas

        results = with_names(self._columns, list(self._scores))
        return pandas.DataFrame(flat_columns(table_of_sites(self._sites), results), index=self._index)

    def __repr__(self) -> str:
        found = self.score
        return f"<Validation of {found.n:,} readings: rmse {found.rmse:.4g}, coverage {found.coverage:.1%}>"


def validate(
    points: Any,
    values: Any,
    model: Model | Covariance,
    *,
    folds: int | str | None = None,
    block_size: float | None = None,
    seed: int = 0,
    trend: str | None = None,
    **options: Unpack[Options],
) -> Validation:
    """Cross-validation. The covariance is held, and the trend is estimated without each fold. Collective.

    folds       "loo" leaves out one reading at a time, which takes one factorisation. A number makes so many
                random folds, with a factorisation each. The default is "loo", or 10 with a `block_size`
    block_size  keeps together the readings in each square or cube of this side, in km on the sphere
    seed        of the random folds
    """
    with running(options) as run:
        model, sites = model_of(model, trend), sites_of(points)
        given = site_values(sites, values_of(points, values, model.form.variables))
        data = Data.under(model, points, values, takes_family=True)
        check_predictable(model.transform, data)
        folds = "loo" if folds is None and block_size is None else folds
        fold = assign_folds(data.places[:, : data.frame.space], folds, block_size, seed)
        run.require_same(data.sites, model.covariance, fold.astype(float))
        scored: Score
        if model.family:
            moments = families.held_out(run, model, data, fold)
            known = _predicted(data, moments[1])
            found, residual, scored = families.judged(model, data, moments, known, seed)
        else:
            known, found, residual = _of_gaussian(run, model, data, fold)
            scored = score(found, data.values[known])
    variables = model.form.variables
    long = given.ravel() if variables else given
    rows = np.flatnonzero(~np.isnan(long.reshape(len(long), -1)).all(axis=1))[known]
    columns = _spread(found, residual, fold[known], rows, long.shape)
    scores = {}
    for k, name in enumerate(variables):
        if not (is_own := rows % len(variables) == k).any():
            raise InputError(f"no reading of {name} can be predicted, since its trend needs them all")
        own = Prediction(**{key: column[is_own] for key, column in vars(found).items()})
        scores[name] = score(own, data.values[known][is_own])
    if variables:
        columns = {name: column.reshape(given.shape) for name, column in columns.items()}
    shaped: dict[str, Any] = {"mean_observed": None} | {k: sites.shaped(v) for k, v in columns.items()}
    index = points.index if hasattr(points, "iloc") else None
    return Validation(
        **shaped,
        score=scored,
        method=run.method,
        _sites=sites,
        _columns=columns,
        _index=index,
        _scores=scores,
    )


def _of_gaussian(run: Run, model: Model, data: Data, fold: Indices) -> tuple[np.ndarray, Prediction, Floats]:
    """Which readings have a prediction, the predictions, and the residuals."""
    gaussian = transforms.latent(model.transform, data.values)[0] if model.transform else data.values
    noise = model.covariance.nugget_at(data.places) + (0.0 if data.sites.noise is None else data.sites.noise)
    if fold.max() + 1 == len(fold):
        mean, noisy = run.solving(
            data, model.covariance, lambda solver: leave_one_out(solver, gaussian, data.basis)
        )
    else:
        mean, variance = _by_folds(run, replace(data, values=gaussian), model.covariance, fold)
        noisy = variance + noise
    known = _predicted(data, noisy)
    found = back_transformed(model.transform, mean[known], np.maximum(noisy - noise, 0)[known], noisy[known])
    with np.errstate(divide="ignore", invalid="ignore"):
        residual = (gaussian - mean)[known] / np.sqrt(noisy[known])[:, None]
    return known, found, residual


def _by_folds(run: Run, data: Data, covariance: Covariance, fold: Indices) -> tuple[Floats, Floats]:
    """The field's means and variances, each kriged from the other folds."""
    mean, variance = np.full(data.values.shape, np.nan), np.full(len(fold), np.nan)
    count = int(fold.max()) + 1
    if count > MANY_FOLDS:
        logging.getLogger("hpc_hmle").info("each of the %d folds takes a factorisation of its own", count)

    def krige(is_held: np.ndarray) -> None:
        basis, held_basis, is_seen = estimable(data.basis, is_held)
        rows, is_kept = np.flatnonzero(is_held)[is_seen], ~is_held
        if rows.size:
            kept = replace(
                data,
                sites=data.sites[is_kept],
                places=data.places[is_kept],
                values=data.values[is_kept],
                basis=basis,
            )
            problem = KrigingProblem(kept.values, basis, data.places[rows], held_basis[is_seen])
            mean[rows], variance[rows] = run.solving(kept, covariance, lambda s: s.krige(problem), len(rows))

    with Progress("validating", total=count) as progress:
        for number in range(count):
            krige(fold == number)
            progress.advance()
    return mean, variance


def _predicted(data: Data, variance: Floats) -> np.ndarray:
    """Which readings have a prediction."""
    is_lost = np.isnan(variance)
    cause = "the trend cannot be estimated without them, as with a class that has no other readings"
    if is_lost.all():
        raise InputError(f"no fold can be predicted: {cause}")
    if is_lost.any():
        first = data.sites.rows[is_lost.argmax()]
        message = f"left out {is_lost.sum():,} of the readings, such as row {first}: {cause}"
        warnings.warn(message, HmleWarning, stacklevel=3)
    return ~is_lost


def _spread(
    found: Prediction, residual: Floats, fold: Indices, rows: Indices, shape: tuple[int, ...]
) -> dict[str, Floats]:
    """The results of the `rows`, among all the values, which have that `shape`."""
    own = {name: getattr(found, name) for name in ("mean", "variance_observed", "lower", "upper")}
    own |= {"residual": residual, "mean_observed": found.mean_observed, "fold": fold + 1}
    columns = {}
    for name, column in own.items():
        if column is not None:
            columns[name] = np.full(shape if column.ndim == 2 else shape[:1], np.nan)
            columns[name][rows] = column.reshape(-1, *columns[name].shape[1:])
    return columns
