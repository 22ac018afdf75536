"""Several variables: the parsimonious multivariate Matérn of Gneiting, Kleiber and Schlather (2010).

The variables share their lengths. Between a and b the covariance is

    correlation_a_b sqrt(variance_a variance_b) Matérn(h / length) with the mean of nu_a and nu_b.

The last column of a place is the number of its variable.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.matern import matern_table
from hpc_hmle.covariance.metric import with_marks
from hpc_hmle.covariance.names import check_parameter, kind_of, nearest_nu
from hpc_hmle.covariance.parameters import Covariance, Structure
from hpc_hmle.errors import InputError

FEWEST_VARIABLES, MOST_VARIABLES = 2, 5
OWN = ("variance", "nu", "nugget")  # the parameters that each variable has for itself
ROUNDING = 1e-12  # an eigenvalue of the correlations may be this far under 0


@dataclass(frozen=True)
class CrossStructure(Structure):
    """The correlation within and between the variables. Its own `nu` is the least of theirs."""

    nus: tuple[float, ...] = ()
    correlations: tuple[float, ...] = ()

    @property
    def marks(self) -> int:
        return 1

    def stretched(self, on_lengths: float, on_nu: float) -> Structure:
        nus = tuple(nearest_nu(on_nu * nu) for nu in self.nus)
        return Structure.stretched(replace(self, nus=nus), on_lengths, on_nu)

    def kinds(self, places: Floats) -> Indices:
        return places[:, -1].astype(np.intp)

    def compiled(self, *places: Floats) -> tuple[_core.Correlation, list[Floats]]:
        scaling = self.scaling(places[0].shape[1])
        correlation = _core.Correlation("cross", _tables(self.nus, self.correlations), len(self.nus))
        return correlation, [with_marks(part, scaling, part[:, -1]) for part in places]


@dataclass(frozen=True)
class Multivariate(Covariance):
    """It has a structure and a nugget for each variable, and a correlation for each of `pairs_of` them."""

    is_uniform = False

    variables: tuple[str, ...] = ()
    nuggets: tuple[float, ...] = ()
    correlations: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if len({replace(structure, variance=1.0, nu=1.0) for structure in self.structures}) > 1:
            raise InputError("the variables must have the same lengths and angles")
        for name, value in self.parameters.items():
            check_parameter(name, value)

    @classmethod
    def named(cls, variables: Sequence[str], parameters: Mapping[str, float], sphere: bool) -> Multivariate:
        """The inverse of `parameters`. A nugget that is not given is 0."""
        pairs = correlation_names(variables)
        needed = [*(f"{kind}_{name}" for kind in ("variance", "nu") for name in variables), "length", *pairs]
        if missing := [name for name in needed if name not in parameters]:
            raise InputError(f"the covariance needs a value for {', '.join(missing)}")
        for name in needed:
            check_parameter(name, parameters[name])
        shared = {name: value for name, value in parameters.items() if is_shared(name)}
        parts = {
            name: Covariance.from_parameters(
                shared | {kind: parameters.get(f"{kind}_{name}", 0.0) for kind in OWN}, sphere
            )
            for name in variables
        }
        covariance = cls.of(parts, [parameters[name] for name in pairs])
        if unused := sorted(set(parameters) - set(covariance.parameters)):
            raise InputError(f"{', '.join(unused)} does not belong with {', '.join(covariance.parameters)}")
        return covariance

    @classmethod
    def of(cls, parts: Mapping[str, Covariance], correlations: Sequence[float]) -> Multivariate:
        structures = tuple(part.structures[0] for part in parts.values())
        nuggets, sphere = tuple(part.nugget for part in parts.values()), next(iter(parts.values())).sphere
        return cls(structures, 0.0, sphere, tuple(parts), nuggets, tuple(map(float, correlations)))

    @property
    def parts(self) -> list[Covariance]:
        """Each variable's own covariance."""
        own = zip(self.structures, self.nuggets, strict=True)
        return [Covariance((structure,), nugget, self.sphere) for structure, nugget in own]

    @property
    def nus(self) -> tuple[float, ...]:
        return tuple(structure.nu for structure in self.structures)

    @property
    def option(self) -> str:
        return "--variables"

    @property
    def suffixes(self) -> list[str]:
        return [f"_{name}" for name in self.variables]

    @property
    def parameters(self) -> dict[str, float]:
        parts = [part.parameters for part in self.parts]
        named: dict[str, float] = {}
        for kind, value in parts[0].items():
            own = {kind + end: part[kind] for end, part in zip(self.suffixes, parts, strict=True)}
            named |= own if kind in OWN else {kind: value}
        return named | dict(zip(correlation_names(self.variables), self.correlations, strict=True))

    def variance_at(self, places: Floats) -> Floats:
        return np.array([structure.variance for structure in self.structures])[places[:, -1].astype(np.intp)]

    def nugget_at(self, places: Floats) -> Floats:
        return np.array(self.nuggets)[places[:, -1].astype(np.intp)]

    def standardised(self, places: Floats) -> Covariance:
        shape = vars(replace(self.structures[0], variance=1.0, nu=min(self.nus)))
        return Covariance(
            (CrossStructure(**shape, nus=self.nus, correlations=self.correlations),), 0.0, self.sphere
        )

    def check_dimension(self, dimension: int) -> None:
        check_correlations(self.variables, self.parameters, dimension)

    def __mul__(self, factor: float) -> Multivariate:
        parts = {name: part * factor for name, part in zip(self.variables, self.parts, strict=True)}
        return self.of(parts, self.correlations)


def multivariate(
    covariances: Mapping[str, Covariance], correlations: Mapping[tuple[str, str], float]
) -> Covariance:
    """The covariance of two to five variables: the parsimonious multivariate Matérn.

    covariances   for each variable by its name, a single `matern`. They must all have the same lengths
    correlations  for each pair of names, as in `{("a", "b"): 0.5}`. Not every correlation is valid
    """
    if not (isinstance(covariances, Mapping) and isinstance(correlations, Mapping)):
        raise InputError(
            'give the covariances as {"a": ..., "b": ...}, and the correlations as {("a", "b"): 0.5}'
        )
    names = checked_names(covariances)
    for name, part in covariances.items():
        if not isinstance(part, Covariance) or part.option or len(part.structures) > 1:
            raise InputError(f"the covariance of {name} must be a single `matern`")
    if len({part.sphere for part in covariances.values()}) > 1:
        raise InputError("either all variables are on the sphere, or none is")
    given, pairs = {frozenset(pair): value for pair, value in correlations.items()}, pairs_of(names)
    if len(correlations) != len(pairs) or set(given) != set(map(frozenset, pairs)):
        raise InputError(f"give one correlation for each of the pairs {', '.join(map(str, pairs))}")
    return Multivariate.of(covariances, [given[frozenset(pair)] for pair in pairs])


def checked_names(variables: Sequence[str] | Mapping[str, object]) -> tuple[str, ...]:
    """The names, if every parameter and result that is named after them is told from all others."""
    names = tuple(variables)
    if not FEWEST_VARIABLES <= len(names) <= MOST_VARIABLES or not all(
        isinstance(n, str) and n for n in names
    ):
        raise InputError(f"--variables takes {FEWEST_VARIABLES} to {MOST_VARIABLES} names, not {names}")
    if len(set(names)) < len(names):
        raise InputError(f"a variable is named twice among {', '.join(names)}")
    is_ambiguous = len(set(correlation_names(names))) < len(pairs_of(names))
    for name in names:
        if is_ambiguous or name.startswith("observed_") or kind_of(f"variance_{name}") != "variance":
            raise InputError(f"results named after the variable {name} could be taken for others; rename it")
    return names


def pairs_of(variables: Sequence[str]) -> list[tuple[str, str]]:
    return list(itertools.combinations(variables, 2))


def correlation_names(variables: Sequence[str]) -> list[str]:
    return [f"correlation_{a}_{b}" for a, b in pairs_of(variables)]


def is_shared(name: str) -> bool:
    return kind_of(name) not in (*OWN, "correlation")


def largest_correlations(nus: Sequence[float], dimension: int) -> Floats:
    """For each pair. The model is valid if the correlations over these are positive semidefinite."""

    def spectral(nu: float) -> float:
        return math.lgamma(nu + dimension / 2) - math.lgamma(nu)

    return np.exp([[(spectral(a) + spectral(b)) / 2 - spectral((a + b) / 2) for a in nus] for b in nus])


def square(correlations: Sequence[float], count: int) -> Floats:
    """The correlations of the pairs as a matrix."""
    matrix, upper = np.eye(count), np.triu_indices(count, 1)
    matrix[upper] = matrix.T[upper] = correlations
    return matrix


def check_correlations(variables: Sequence[str], given: Mapping[str, float], dimension: int) -> None:
    """Refuse the `given` parameters if they are invalid, whatever the others may be."""
    for count in range(2, len(variables) + 1):
        for some in itertools.combinations(variables, count):
            names, nus = correlation_names(some), [given.get(f"nu_{name}", math.nan) for name in some]
            if not set(names) <= set(given):
                continue
            largest = np.ones((count, count)) if np.isnan(nus).any() else largest_correlations(nus, dimension)
            if np.linalg.eigvalsh(square([given[name] for name in names], count) / largest)[0] >= -ROUNDING:
                continue
            if count > 2:
                raise InputError(f"{', '.join(names)} are not valid together; make them weaker")
            raise InputError(
                f"{names[0]} = {given[names[0]]:g} is not valid: with nu of {nus[0]:g} and {nus[1]:g} in "
                f"{dimension} dimensions, its size can be {math.floor(1e4 * largest[0, 1]) / 1e4:g} at most"
            )


@functools.lru_cache(maxsize=4)
def _tables(nus: tuple[float, ...], correlations: tuple[float, ...]) -> Floats:
    matrix = square(correlations, len(nus))
    pairs = zip(*np.tril_indices(len(nus)), strict=True)
    return np.vstack([matrix[a, b] * matern_table((nus[a] + nus[b]) / 2) for a, b in pairs])
