"""The mean X beta."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.classes import (
    MOST_LEVELS,
    is_numeral,
    levels_among,
    term_of,
    warn_of_near_twins,
)
from hpc_hmle.inference.model.frame import Frame
from hpc_hmle.inference.model.sites import Sites
from hpc_hmle.parallel.rows import Rows

TRENDS = ("zero", "constant", "linear")
CONSTANT = "constant"
COLLINEAR = 1e-7  # a column's share that the earlier ones do not explain


@dataclass(frozen=True)
class Trend:
    """X, as a basis that is orthonormal over the data: (columns - centre) @ mixing.

    A covariate of classes has a column for each level but its first, for which the constant stands
    (treatment contrasts). With no constant, the first such covariate has one for every level.
    """

    frame: Frame
    names: tuple[str, ...]
    covariates: tuple[str, ...]
    centre: Floats
    mixing: Floats
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # those that the data has

    @classmethod
    def of(cls, kind: str, sites: Sites, frame: Frame, latent: bool, rows: Rows | None = None) -> Trend:
        """A `latent` trend has mean 0 over the data, as a transform's location stands for the constant."""
        check_trend(kind)
        rows = rows or Rows.whole(len(sites))
        if CONSTANT in sites.covariates:
            raise InputError(f"a covariate cannot be named {CONSTANT!r}")
        names = [CONSTANT] * (kind != "zero" and not latent) + list(frame.space_names) * (kind == "linear")
        if twice := [name for name in sites.covariates if name in names]:
            raise InputError(
                f"the covariate {twice[0]} is collinear with the linear trend, or shares its name"
            )
        levels = {name: _levels(name, sites, rows) for name in sites.covariates if name in sites.levels}
        has_constant = latent or kind != "zero"
        for name in sites.covariates:
            names += _terms(name, levels)[name in levels and has_constant :]
            has_constant = has_constant or name in levels
        if len(set(names)) < len(names):
            raise InputError("a covariate has the name of a class's coefficient; rename it")
        if len(names) > rows.total:
            raise InputError(f"{rows.total} points cannot determine a trend of {len(names)} coefficients")
        columns = _columns(names, tuple(sites.covariates), levels, sites, frame)
        is_centred = [name != CONSTANT and (latent or kind != "zero") for name in names]
        centre = rows.sum(columns.sum(axis=0)) / rows.total * is_centred
        triangle = rows.triangle(columns - centre) if names else np.empty((0, 0))
        _refuse_collinear(names, triangle, np.sqrt(rows.sum(np.sum(columns**2, axis=0))))
        return cls(frame, tuple(names), tuple(sites.covariates), centre, np.linalg.inv(triangle), levels)

    def basis(self, sites: Sites) -> Floats:
        return (
            _columns(self.names, self.covariates, self.levels, sites, self.frame) - self.centre
        ) @ self.mixing

    def coefficients(self, beta: Floats, covariance: Floats) -> tuple[dict[str, float], dict[str, float]]:
        """Of the user's own columns, with their standard errors, from those of the basis.

        The level that the constant stands for gets a coefficient of 0, so that the names list every class.
        """
        names, matrix = list(self.names), self.mixing.copy()
        if self.centre.any():
            if CONSTANT not in names:
                names, matrix = [CONSTANT, *names], np.vstack([np.zeros(len(names)), matrix])
            matrix[0] -= self.centre @ self.mixing
        for name in self.levels:
            first, second, *_ = _terms(name, self.levels)
            if first not in names:
                matrix = np.insert(matrix, names.index(second), 0.0, axis=0)
                names.insert(names.index(second), first)
        errors = np.sqrt(np.einsum("ij,jk,ik->i", matrix, covariance, matrix))
        return dict(zip(names, (matrix @ beta).tolist(), strict=True)), dict(
            zip(names, errors.tolist(), strict=True)
        )


def check_trend(kind: str) -> None:
    if kind not in TRENDS:
        raise InputError(f"trend must be one of {', '.join(TRENDS)}, not {kind!r}")


def split_terms(kind: str, coefficients: Mapping[str, float], space: int) -> tuple[list[str], list[str]]:
    """The names of the coordinates and of the covariates among a trend's coefficients."""
    names, count = [name for name in coefficients if name != CONSTANT], space * (kind == "linear")
    terms = names[count:]
    stems = [term.partition("=")[0] for term in terms]
    covariates = (stem if stems.count(stem) > 1 else term for stem, term in zip(stems, terms, strict=True))
    return names[:count], list(dict.fromkeys(covariates))


def fitted_levels(coefficients: Mapping[str, float], sites: Sites) -> dict[str, tuple[str, ...]]:
    """The levels of each covariate of the `sites` that the `coefficients` take as classes."""
    terms = [term for term in coefficients if term not in sites.covariates]
    return {name: levels for name in sites.covariates if (levels := levels_among(terms, name))}


def known_mean(kind: str, coefficients: Mapping[str, float], sites: Sites, frame: Frame) -> Floats:
    axes, _ = split_terms(kind, coefficients, frame.space)
    levels = fitted_levels(coefficients, sites)
    known = {CONSTANT, *axes, *(term for name in levels for term in _terms(name, levels))}
    others = {term: 0.0 for term in coefficients if term not in known}
    _, lacking = split_terms("constant", {t: 0.0 for t in others if t not in sites.covariates}, 0)
    columns = _columns(list(coefficients), [*levels, *(lacking or others)], levels, sites, frame)
    return columns @ np.array(list(coefficients.values()))


def _levels(name: str, sites: Sites, rows: Rows) -> tuple[str, ...]:
    """Those that some rank has."""
    present = set().union(*rows.team.allgather(sites.classes(name).present))
    levels = tuple(level for level in sites.levels[name] if level in present)
    if len(levels) == 1:
        raise InputError(f"{name} is {levels[0]!r} at every point, so it is collinear with the constant")
    if len(levels) > MOST_LEVELS or len(levels) == rows.total:
        raise InputError(
            f"{name} has {len(levels):,} classes for {rows.total:,} points, too many to estimate"
        )
    warn_of_near_twins(name, levels)
    return levels


def _terms(name: str, levels: Mapping[str, Sequence[str]]) -> list[str]:
    return [term_of(name, level) for level in levels[name]] if name in levels else [name]


def _columns(
    names: Sequence[str],
    covariates: Sequence[str],
    levels: Mapping[str, Sequence[str]],
    sites: Sites,
    frame: Frame,
) -> Floats:
    """A name alone does not say what a column is: a covariate may be called z, as a coordinate is."""
    if missing := [name for name in covariates if name not in sites.covariates]:
        raise InputError(f"the targets lack the covariate {', '.join(missing)}")
    available: dict[str, Floats] = {CONSTANT: np.ones(len(sites))}
    for name in covariates:
        if name in levels:
            available |= sites.classes(name).indicators(name, levels[name], sites.rows)
        elif name not in sites.levels:
            available[name] = sites.covariates[name]
        elif all(map(is_numeral, sites.levels[name])):
            available[name] = np.array(sites.levels[name], float)[sites.covariates[name].astype(int)]
        else:
            raise InputError(f"{name} holds classes at the targets, but numbers in the data")
    if axes := [name for name in names if name not in available]:
        if set(axes) != set(frame.space_names):
            raise InputError(
                f"the trend is linear in {', '.join(axes)}, not in {', '.join(frame.space_names)}"
            )
        available |= dict(zip(frame.space_names, frame.coordinates(sites).T, strict=True))
    return np.array([available[name] for name in names]).reshape(len(names), len(sites)).T


def _refuse_collinear(names: list[str], triangle: Floats, uncentred: Floats) -> None:
    sizes = np.linalg.norm(triangle, axis=0)
    for j, name in enumerate(names):
        if sizes[j] <= 1e-13 * uncentred[j]:
            raise InputError(f"{name} is the same at every point, so it is collinear with the constant")
        if abs(triangle[j, j]) <= COLLINEAR * sizes[j]:
            shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * sizes[:j] / sizes[j]
            others = ", ".join(other for other, share in zip(names, shares, strict=False) if share > 1e-5)
            raise InputError(f"{name} is collinear with {others}; leave one of them out of the trend")
