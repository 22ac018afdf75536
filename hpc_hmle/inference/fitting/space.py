"""The coordinates in which a fit searches, chosen so that the likelihood is nearly quadratic in them.

Lengths and nu go by their logarithms. A variance goes by its structure's amplitude at the finest distance
that the data resolves, which straightens the ridge between variance and length. The nugget goes by
log(1 + nugget / knee), so that it can reach zero. A length along an axis is measured against that axis's own
extent, so that the search is the same in any units. Checkpoints store these coordinates.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.metric import angles_of, rotation
from hpc_hmle.covariance.names import ANGLES, LAST_LENGTHS, LENGTHS, NU_RANGE, kind_of, nearest_nu, suffix
from hpc_hmle.covariance.parameters import Covariance, Structure
from hpc_hmle.inference.optimise.penalty import penalised_scoring
from hpc_hmle.inference.optimise.scoring import STEPS, scoring
from hpc_hmle.inference.optimise.search import Box, Search

SHORTEST, LONGEST = 0.01, 100.0  # a length's limits, over the points' spacing and their extent
AXIS_SLACK = 10.0  # widens those limits for an axis, since a thin survey may have a long length across it
AMPLITUDES = 60.0  # in natural logarithms, either way
TILT = 5.0  # the limit on an off-diagonal entry of the logarithm of the lengths' matrix
SWAMPING = 1e3  # a nugget this many times the field's variance leaves no trace of the field
KNEES = (1e-12, 1.0)  # the knee's limits, over the field's amplitude
SAFER_LENGTH, SAFER_NU, SAFER_NUGGET = 0.7, 0.8, 10.0  # the factors of one retreat from a singular covariance
LEAST_SAFE_NUGGET = 1e-12  # over the variance; this is some thousands of rounding errors


@dataclass(frozen=True)
class Scales:
    """The data's own sizes, against which the coordinates are measured."""

    spacing: float
    extent: float
    time_spacing: float
    time_extent: float
    variance: float
    noise: float  # the mean of the known variances
    dimension: int
    # Each axis's extent over their geometric mean. The spacing and the extent are those of the places divided
    # by it. It is empty if all axes are measured in one unit.
    aspect: tuple[float, ...] = ()


@dataclass(frozen=True)
class Space:
    """The covariances that have the parameters of `template`, and its values for the `fixed` ones."""

    template: Covariance
    fixed: frozenset[str]
    scales: Scales
    normalised: bool  # the variances add up to 1, and the scale is found elsewhere
    resolved: tuple[float, ...]  # for each structure, the distance at which its amplitude is taken
    knee: float = 1e-3
    lowest_nugget: float = 0.0  # as a coordinate

    @cached_property
    def names(self) -> list[str]:
        held = self.fixed | ({"variance"} if self.normalised else set())
        return [name for name in self.template.parameters if name not in held]

    @cached_property
    def box(self) -> Box:
        return Box(*np.array([self._limits(name) for name in self.names]).reshape(-1, 2).T)

    @property
    def tuning(self) -> dict[str, Any]:
        """What a start has adapted to the data, for a checkpoint."""
        return {"resolved": self.resolved, "knee": self.knee}

    def tuned(self, tuning: Mapping[str, Any]) -> Space:
        return replace(self, resolved=tuple(tuning["resolved"]), knee=tuning["knee"])

    def covariance(self, x: Floats, anchor: Floats | None = None) -> Covariance:
        """With an `anchor`, it is normalised by the anchor's factor and not by its own."""
        covariance = self._unnormalised(x)
        if not self.normalised:
            return covariance
        return covariance * (1 / (covariance if anchor is None else self._unnormalised(anchor)).variance)

    def coordinates(self, covariance: Covariance) -> Floats:
        """Of the nearest covariance within the limits."""
        named: dict[str, float] = {}
        unit = self._amplitude(covariance.structures[0], 0) if self.normalised else self._unit
        for k, structure in enumerate(covariance.structures):
            own = {"variance": math.log(self._amplitude(structure, k) / unit), "nu": math.log(structure.nu)}
            if structure.time_length is not None:
                own[structure.last_name] = math.log(structure.time_length / self.scales.time_extent)
            own |= self._shape_coordinates(structure, k)
            named |= {name + suffix(k): value for name, value in own.items()}
        named["nugget"] = math.log1p(covariance.nugget / (unit * self.knee))
        return self.box.clip(np.array([named[name] for name in self.names]))

    def resolving(self, covariance: Covariance, scale: float) -> Space:
        """With each amplitude taken where its structure's spectrum sinks under everything else."""
        spacing, dimension = self.scales.spacing, self.scales.dimension
        fine = [s.variance * _falloff(s, spacing) for s in covariance.structures]
        resolved = []
        for own, s in zip(fine, covariance.structures, strict=True):
            rest = covariance.nugget + self.scales.noise / scale + max(0.0, sum(fine) - own)
            reach = (rest / s.variance * (spacing / s.mean_length) ** dimension) ** (
                1 / (2 * s.nu + dimension)
            )
            resolved.append(max(spacing, s.mean_length * min(1.0, reach)))
        return replace(self, resolved=tuple(resolved))

    def with_knee(self, x: Floats, information: Floats) -> Space:
        """With the knee at about the nugget's standard error, below which its logarithm would mislead."""
        if "nugget" not in self.names or self.lowest_nugget:
            return self
        error = self.knee * math.exp(x[-1]) / math.sqrt(information[-1, -1])
        return replace(self, knee=min(max(error, KNEES[0]), KNEES[1]))

    def straight_below(self, covariance: Covariance, nugget: float) -> Space:
        """With the knee no lower than that `nugget` of the `covariance`."""
        if "nugget" not in self.names or self.lowest_nugget:
            return self
        knees = math.expm1(self.coordinates(replace(covariance, nugget=nugget))[-1])
        return replace(self, knee=min(self.knee * max(1.0, knees), KNEES[1]))

    @property
    def penalties(self) -> dict[str, Floats]:
        """For each smooth surface, the weights of the squared coordinates in its bending energy."""
        return {}

    def search(
        self, x: Floats, tolerance: float, noise: float = 0.0, steps: int = STEPS, is_near: bool = False
    ) -> Search:
        """Fisher scoring from `x`, under any penalties."""
        if self.penalties:
            return penalised_scoring(x, self.box, list(self.penalties.values()), tolerance, noise, steps)
        return scoring(x, self.box, tolerance, noise, steps, is_near)

    def at_limits(self, x: Floats) -> list[tuple[str, str]]:
        """Names, each with "lower" or "upper"."""
        return [(self.names[j], side) for j, side in self.box.sides(x)]

    def safer(self, x: Floats) -> Floats:
        """A point whose covariance is further from singular: rougher, shorter and noisier."""
        covariance = self.covariance(x)
        structures = tuple(
            replace(
                s,
                lengths=tuple(SAFER_LENGTH * length for length in s.lengths),
                nu=nearest_nu(SAFER_NU * s.nu),
            )
            for s in covariance.structures
        )
        nugget = max(SAFER_NUGGET * covariance.nugget, LEAST_SAFE_NUGGET * covariance.variance)
        return self.coordinates(replace(covariance, structures=structures, nugget=nugget))

    def off_plateau(self, x: Floats) -> Floats | None:
        """Where the noise swamps the field, the likelihood is flat. This is a point with a plain field."""
        covariance = self.covariance(x)
        if "nugget" not in self.names or covariance.nugget < SWAMPING * covariance.variance:
            return None
        variance = covariance.nugget / len(covariance.structures)
        structures = tuple(
            replace(
                s,
                variance=variance,
                lengths=tuple(length * self.scales.spacing / s.mean_length for length in s.lengths),
                nu=0.5,
            )
            for s in covariance.structures
        )
        return self.coordinates(replace(covariance, structures=structures))

    @property
    def _unit(self) -> float:
        return 1.0 if self.normalised else self.scales.variance

    def _unnormalised(self, x: Floats) -> Covariance:
        named = dict(zip(self.names, map(float, x), strict=True))
        structures = []
        for k, structure in enumerate(self.template.structures):
            own = {kind_of(name): value for name, value in named.items() if name == kind_of(name) + suffix(k)}
            structure = self._shaped(structure, k, own)
            if "nu" in own:
                structure = replace(structure, nu=nearest_nu(math.exp(own["nu"])))
            if structure.last_name in own:
                structure = replace(
                    structure, time_length=self.scales.time_extent * math.exp(own[structure.last_name])
                )
            if "variance" in own or self.normalised:
                amplitude = self._unit * math.exp(own.get("variance", 0.0))
                structure = replace(structure, variance=amplitude / _falloff(structure, self.resolved[k]))
            structures.append(structure)
        nugget = (
            self._unit * self.knee * math.expm1(named["nugget"])
            if "nugget" in named
            else self.template.nugget
        )
        if self.normalised and "nugget" not in named:
            nugget *= sum(structure.variance for structure in structures)
        return Covariance(tuple(structures), nugget, self.template.sphere)

    def _amplitude(self, structure: Structure, k: int) -> float:
        return structure.variance * _falloff(structure, self.resolved[k])

    def _is_turning(self, k: int) -> bool:
        """Whether lengths and angles go by their matrix's logarithm, which is smooth at equal lengths."""
        shape = {name + suffix(k) for name in (*LENGTHS, *ANGLES)}
        return bool(self.template.structures[k].angles) and not shape & self.fixed

    def _axis_units(self, k: int) -> Floats:
        """What each length is measured against. Axes turned by a fixed angle have no extent of their own."""
        structure, scales = self.template.structures[k], self.scales
        has_own = scales.aspect and (self._is_turning(k) or not any(structure.angles))
        return scales.extent * (np.array(scales.aspect) if has_own else np.ones(len(structure.lengths)))

    def _shape_coordinates(self, structure: Structure, k: int) -> dict[str, float]:
        units = self._axis_units(k)
        if self._is_turning(k):
            ellipsoid = rotation(structure.angles, len(units)) * structure.lengths
            axes, lengths, _ = np.linalg.svd(ellipsoid / units[:, None])
            matrix = axes * np.log(lengths) @ axes.T
            logs, turns = matrix.diagonal(), matrix[np.triu_indices(len(units), 1)]
        else:
            logs, turns = np.log(np.array(structure.lengths) / units), np.radians(structure.angles)
        return dict(zip(LENGTHS, logs, strict=False)) | dict(zip(ANGLES, turns, strict=False))

    def _shaped(self, structure: Structure, k: int, own: Mapping[str, float]) -> Structure:
        units, count = self._axis_units(k), len(structure.lengths)
        if self._is_turning(k):
            matrix = np.diag([own[name] for name in LENGTHS[:count]])
            matrix[np.triu_indices(count, 1)] = [own[name] for name in ANGLES if name in own]
            logs, axes = np.linalg.eigh(matrix, "U")
            axes, radii, _ = np.linalg.svd(units[:, None] * axes * np.exp(logs))
            return replace(structure, lengths=tuple(radii.tolist()), angles=angles_of(axes))
        lengths = [
            unit * math.exp(own[name]) if name in own else length
            for name, unit, length in zip(LENGTHS, units.tolist(), structure.lengths, strict=False)
        ]
        angles = [
            math.degrees(own[n]) if n in own else v for n, v in zip(ANGLES, structure.angles, strict=False)
        ]
        return replace(structure, lengths=tuple(lengths), angles=tuple(angles))

    def _limits(self, name: str) -> tuple[float, float]:
        kind, scales = kind_of(name), self.scales
        if kind in LENGTHS:
            slack = AXIS_SLACK if scales.aspect else 1.0
            return math.log(SHORTEST / slack * scales.spacing / scales.extent), math.log(LONGEST * slack)
        if kind in LAST_LENGTHS:
            return math.log(SHORTEST * scales.time_spacing / scales.time_extent), math.log(LONGEST)
        return {
            "variance": (-AMPLITUDES, AMPLITUDES),
            "nu": (math.log(NU_RANGE[0]), math.log(NU_RANGE[1])),
            "nugget": (self.lowest_nugget, AMPLITUDES),
        }.get(kind, (-TILT, TILT))


def _falloff(structure: Structure, distance: float) -> float:
    """Roughly the share of the structure's variance that lies at scales finer than `distance`."""
    return (1 + (structure.mean_length / distance) ** 2) ** -structure.nu
