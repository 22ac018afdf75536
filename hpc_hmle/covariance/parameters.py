"""A covariance: a sum of Matérn structures and a nugget, with the names that its parameters go by."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.matern import matern_table
from hpc_hmle.covariance.metric import mapped, rotation
from hpc_hmle.covariance.names import ANGLES, LAST_LENGTHS, LENGTHS, check_parameter, nearest_nu, suffix
from hpc_hmle.errors import InputError


@dataclass(frozen=True)
class Structure:
    """One Matérn function. It has one length, or one for each axis after turning by `angles` (degrees).

    A last axis, which is never turned, has the `time_length`. On the sphere that axis may be a depth.

    A solver knows a structure by its entries, a geometry to cluster by, and how smooth it is far away. Other
    correlations are subclasses. They may read marks, which are further columns at the end of the places.
    """

    # Whether the entries between any two sets of points that lie apart in `geometry` are smooth.
    is_smooth_far_away: ClassVar[bool] = True

    variance: float
    lengths: tuple[float, ...]
    nu: float
    angles: tuple[float, ...] = ()
    time_length: float | None = None
    last_name: str = field(default="time_length", repr=False)  # the parameter's, one of LAST_LENGTHS

    def __post_init__(self) -> None:
        axes = len(self.lengths)
        if not 1 <= axes <= len(LENGTHS) or len(self.angles) not in (0, axes * (axes - 1) // 2):
            raise InputError(
                "give one length, or two with at most one angle, or three with no angle or three"
            )
        for name, value in self.parameters.items():
            check_parameter(name, value)

    @property
    def parameters(self) -> dict[str, float]:
        named = {"variance": self.variance, **dict(zip(LENGTHS, self.lengths, strict=False))}
        named |= dict(zip(ANGLES, self.angles, strict=False))
        if self.time_length is not None:
            named[self.last_name] = self.time_length
        return named | {"nu": self.nu}

    @property
    def mean_length(self) -> float:
        return math.exp(sum(map(math.log, self.lengths)) / len(self.lengths))

    @property
    def marks(self) -> int:
        """How many columns of a place are no coordinates."""
        return 0

    def stretched(self, on_lengths: float, on_nu: float) -> Structure:
        """With these factors on its lengths and on nu, which stays within its range."""
        return replace(
            self,
            lengths=tuple(on_lengths * length for length in self.lengths),
            nu=nearest_nu(on_nu * self.nu),
            time_length=self.time_length and on_lengths * self.time_length,
        )

    def scaling(self, columns: int) -> Floats:
        """The matrix that takes places of so many columns to their coordinates in units of the lengths."""
        dimension = columns - self.marks
        matrix = np.eye(columns, dimension)
        space = dimension - (self.time_length is not None)
        matrix[:space, :space] = rotation(self.angles, space) / np.array(self.lengths)
        if self.time_length is not None:
            matrix[space, space] /= self.time_length
        return matrix

    def geometry(self, places: Floats) -> Floats:
        """As `scaling`, to the coordinates in which the nearest of these places screen the others best."""
        return self.scaling(places.shape[1])

    def kinds(self, places: Floats) -> Indices | None:
        """A number for each place, if there are kinds of points that cannot stand in for one another."""
        return None

    def compiled(self, *places: Floats) -> tuple[_core.Correlation, list[Floats]]:
        """The correlation, and each set of `places` as it takes them."""
        scaling = self.scaling(places[0].shape[1])
        return _core.Correlation("matern", matern_table(self.nu)), [mapped(part, scaling) for part in places]


@dataclass(frozen=True)
class Covariance:
    """The covariance of a field and its noise. `matern` makes one, and `+` sums two."""

    # Whether it has one variance and one nugget everywhere. Solvers take any other `standardised`.
    is_uniform: ClassVar[bool] = True

    structures: tuple[Structure, ...]
    nugget: float = 0.0
    sphere: bool = False

    def __post_init__(self) -> None:
        check_parameter("nugget", self.nugget)
        if len({s.time_length and s.last_name for s in self.structures}) != 1:
            name = next((s.last_name for s in self.structures if s.time_length), "time_length")
            raise InputError(f"either every structure has a {name} or none has")
        if self.structures[0].last_name == "depth_length" and not self.sphere:
            raise InputError("depth_length is for the sphere; in a plane the third axis has length_z")

    def __add__(self, other: Covariance) -> Covariance:
        if not isinstance(other, Covariance):
            return NotImplemented
        if option := self.option or other.option:
            raise InputError(f"a covariance with {option} cannot be added to another")
        if self.sphere != other.sphere:
            raise InputError("a covariance on the sphere cannot be added to one in the plane")
        return Covariance(self.structures + other.structures, self.nugget + other.nugget, self.sphere)

    @property
    def option(self) -> str | None:
        """The option that asks for this kind of covariance, unless it is a plain sum of Matérns."""
        return None

    def require_plain(self, what: str) -> None:
        if self.option:
            raise InputError(f"{what} is not offered with {self.option}")

    def check_dimension(self, dimension: int) -> None:
        """Refuse parameters that give no valid covariance in so many dimensions."""

    @property
    def suffixes(self) -> list[str]:
        """How the names of each structure's own parameters end."""
        return [suffix(k) for k in range(len(self.structures))]

    @property
    def variance(self) -> float:
        """Of the field, without the nugget."""
        return sum(structure.variance for structure in self.structures)

    def variance_at(self, places: Floats) -> Floats:
        return np.full(len(places), self.variance)

    def nugget_at(self, places: Floats) -> Floats:
        return np.full(len(places), self.nugget)

    def standardised(self, places: Floats) -> Covariance:
        """The field's correlation, as a uniform covariance with no nugget that suits these places."""
        return Covariance(self.structures, 0.0, self.sphere) * (1 / self.variance)

    @property
    def parameters(self) -> dict[str, float]:
        """By name. Those of the second structure end in `_2`, and so on."""
        named = {
            name + suffix(k): value
            for k, structure in enumerate(self.structures)
            for name, value in structure.parameters.items()
        }
        return named | {"nugget": self.nugget}

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float], sphere: bool = False) -> Covariance:
        """The inverse of `parameters`."""
        structures: list[Structure] = []
        while not structures or "variance" + suffix(len(structures)) in parameters:
            structures.append(_structure(parameters, suffix(len(structures))))
        covariance = cls(tuple(structures), float(parameters.get("nugget", 0.0)), sphere)
        if unused := sorted(set(parameters) - set(covariance.parameters)):
            raise InputError(f"{', '.join(unused)} does not belong with {', '.join(covariance.parameters)}")
        return covariance

    def __mul__(self, factor: float) -> Covariance:
        structures = tuple(replace(s, variance=s.variance * factor) for s in self.structures)
        return replace(self, structures=structures, nugget=self.nugget * factor)


def matern(
    variance: float,
    length: float | Sequence[float],
    nu: float,
    nugget: float = 0.0,
    *,
    angles: float | Sequence[float] = (),
    time_length: float | None = None,
    sphere: bool = False,
    depth_length: float | None = None,
) -> Covariance:
    """The covariance variance 2^(1-nu) / Gamma(nu) (h/length)^nu K_nu(h/length), plus a `nugget`.

    Several lengths make it anisotropic, along axes turned by `angles` in degrees. With `sphere`, points are
    longitude and latitude in degrees and lengths are in km. A third coordinate there is a depth or a height,
    and `depth_length` is in its own units. `time_length` is for points that have a time.
    """
    try:
        lengths, turns = (tuple(map(float, np.atleast_1d(given))) for given in (length, angles))
        variance, nu, nugget = float(variance), float(nu), float(nugget)
        given = dict(zip(LAST_LENGTHS, (time_length, depth_length), strict=True))
        last = {name: float(value) for name, value in given.items() if value is not None}
    except (TypeError, ValueError) as error:
        raise InputError(f"the parameters must be numbers: {error}") from None
    return Covariance(
        (Structure(variance, lengths, nu, turns, *_last_length(last, "")),), nugget, bool(sphere)
    )


def _structure(parameters: Mapping[str, float], end: str) -> Structure:
    def present(names: Sequence[str]) -> tuple[float, ...]:
        return tuple(float(parameters[name + end]) for name in names if name + end in parameters)

    if missing := [name + end for name in ("variance", "length", "nu") if name + end not in parameters]:
        raise InputError(f"the covariance needs a value for {' and '.join(missing)}")
    variance, nu = present(("variance", "nu"))
    return Structure(variance, present(LENGTHS), nu, present(ANGLES), *_last_length(parameters, end))


def _last_length(parameters: Mapping[str, float], end: str) -> tuple[float | None, str]:
    """The length of time or of depth, and its name."""
    names = [name for name in LAST_LENGTHS if name + end in parameters]
    if len(names) > 1:
        raise InputError("the sphere takes a time or a depth, but not both")
    return (parameters[names[0] + end], names[0]) if names else (None, LAST_LENGTHS[0])
