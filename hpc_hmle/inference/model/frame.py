"""The Euclidean coordinates in which distances are taken."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.covariance.forms import PLAIN, Form
from hpc_hmle.covariance.kernel import mapped, on_sphere
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.covariance.waves import region_around, waves_at
from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.inference.model.crs import check_geographic, check_same
from hpc_hmle.inference.model.names import map_axes, meaning_of, north_axis
from hpc_hmle.inference.model.sites import AXES, Sites
from hpc_hmle.parallel.rows import Dispatch, Rows
from hpc_hmle.parallel.statistics import hashed_ranks

ORIGIN_SAMPLE = 1000  # places whose median is the origin


@dataclass(frozen=True)
class Frame:
    """Takes sites to places: coordinates, then any time or a sphere's depth, from an origin among the data.

    Scaling coordinates in the millions would round away the distances between neighbours.
    """

    sphere: bool
    dimension: int  # of the sites' points
    timed: bool
    axes: tuple[str, ...] | None
    origin: Floats
    north: str | None = None  # as the data's sites have them
    crs: str | None = None
    form: Form = PLAIN  # of the covariance, which may need marks after a place's coordinates

    @classmethod
    def of(
        cls,
        sites: Sites,
        sphere: bool,
        fitted: tuple[str, ...] | None = None,
        form: Form = PLAIN,
        rows: Rows | None = None,
    ) -> Frame:
        """If the sites' columns are those that a model was `fitted` to, they are taken in its order."""
        axes = sites.axes
        if axes and fitted and len(axes) == len(fitted) and (order := _matched(fitted, axes)):
            axes = tuple(axes[j] for j in order)
        form.refuse(None if sites.time is None else "--time")
        if form.space_time == "gneiting" and sites.time is None:
            raise InputError("--space-time gneiting needs a time; name its column with --time")
        shape = (sphere, sites.points.shape[1], sites.time is not None, axes)
        rows = rows or Rows.whole(len(sites))
        with rows.agreed():
            places = cls(*shape, np.zeros(1), sites.north, sites.crs).places(sites)
        if form.varying and form.region is None:
            form = replace(form, region=region_around(places))
        sample = rows.picked(places, np.arange(0, rows.total, rows.total // ORIGIN_SAMPLE + 1))
        return cls(*shape, np.median(sample, axis=0), sites.north, sites.crs, form)

    @property
    def space(self) -> int:
        """How many columns of a place come before any last axis."""
        return 3 if self.sphere else self.dimension

    @property
    def axes_with_time(self) -> int:
        """How many columns of a place come before any marks."""
        return self.space + bool(self.last_length)

    @property
    def last_length(self) -> str | None:
        """The parameter of the places' last column, if that is a time, or a depth on the sphere."""
        return (
            "time_length" if self.timed else "depth_length" if self.sphere and self.dimension == 3 else None
        )

    @property
    def space_names(self) -> tuple[str, ...]:
        return AXES if self.sphere else self.axes or AXES[: self.dimension]

    def coordinates(self, sites: Sites) -> Floats:
        """The first `space` columns of the places, from the sites' own origin."""
        return self._without_time(sites)[:, : self.space]

    def _without_time(self, sites: Sites) -> Floats:
        points = sites.points
        if points.shape[1] != self.dimension:
            raise InputError(
                f"the data has {self.dimension} coordinates, but the targets have {points.shape[1]}"
            )
        check_same(self.crs, sites.crs)
        order = self._order(sites)
        points = points[:, order]
        if not self.sphere:
            return points
        check_geographic(sites.crs)
        if self.dimension == 1:
            raise InputError("the sphere needs longitude and latitude, not 1 coordinate")
        if self.dimension == 3 and self.timed:
            raise InputError("the sphere takes a time or a depth, but not both")
        ours, theirs = _north_place(self.axes, self.north), _north_place(sites.axes, sites.north)
        if self.dimension == 3 and (pair := map_axes([meaning_of(n) for n in self.axes or sites.axes or ()])):
            points = points[:, [*pair, 3 - sum(pair)]]
        elif self.dimension == 3 and ours == 2:
            raise InputError("give the coordinates in the order longitude, latitude, depth")
        elif ours == 0 or (ours is None and theirs == order[0]):
            points = points[:, [1, 0, *range(2, self.dimension)]]
        if (np.abs(points[:, 1]) > 90).any():
            worst = np.abs(points[:, 1]).argmax()
            raise InputError(
                f"the latitude {points[worst, 1]:g} in row {sites.rows[worst]} is beyond 90 degrees; "
                "the coordinates must be longitude and latitude, in that order"
            )
        return np.column_stack([on_sphere(points), points[:, 2:]])

    def _order(self, sites: Sites) -> list[int]:
        """The sites' columns in the frame's order: by name, else by direction, else as they stand."""
        order = list(range(self.dimension))
        if self.axes is None or sites.axes is None:
            return order
        if named := _matched(self.axes, sites.axes):
            return named
        ours, theirs = _north_place(self.axes, self.north), _north_place(sites.axes, sites.north)
        if {ours, theirs} == {0, 1}:
            # Points that came without names are called x and y too, and keep their order.
            if sites.north or sites.axes != AXES[: self.dimension]:
                return [1, 0, *order[2:]]
            message = f"the points' x and y are taken, in that order, for {' and '.join(self.axes[:2])}"
            warnings.warn(message, HmleWarning, stacklevel=2)
        wanted = [_meaning(name) for name in self.axes]
        if any(name in wanted and name != wanted[j] for j, name in enumerate(map(_meaning, sites.axes))):
            raise InputError(
                f"cannot match the targets' coordinates {', '.join(sites.axes)} with the data's "
                f"{', '.join(self.axes)}; give them the same names"
            )
        return order

    def places(self, sites: Sites) -> Floats:
        located = self.unmarked(sites)
        if self.form.variables:
            assert sites.variable is not None
            return np.column_stack([located, sites.variable])
        if self.form.region:
            return np.column_stack([located, waves_at(self.form.region, self.coordinates(sites))])
        if by := self.form.varying_by:
            if by not in sites.covariates or by in sites.levels:
                raise InputError(
                    f"the covariance varies by {by}, so the points need that covariate, as numbers"
                )
            return np.column_stack([located, sites.covariates[by]])
        return located

    def unmarked(self, sites: Sites) -> Floats:
        if self.timed != (sites.time is not None):
            raise InputError("either the data and the targets both have a time, or neither has")
        coordinates = self._without_time(sites)
        return (
            coordinates if sites.time is None else np.column_stack([coordinates, sites.time])
        ) - self.origin

    def check(self, covariance: Covariance) -> None:
        for structure in covariance.structures:
            if len(structure.lengths) not in (1, self.space):
                raise InputError(f"{len(structure.lengths)} lengths do not fit {self.space} coordinates")
            own, wanted = structure.time_length and structure.last_name, self.last_length
            if wanted and own != wanted:
                axis = wanted.removesuffix("_length")
                raise InputError(f"the points have a {axis}, so the covariance needs a {wanted}")
            if own and not wanted:
                axis = structure.last_name.removesuffix("_length")
                raise InputError(f"the covariance has a {own}, but the points have no {axis}")
        covariance.check_dimension(self.axes_with_time)


def _meaning(name: str) -> str:
    """One spelling for all the names of longitude, and one for latitude."""
    meaning = meaning_of(name)
    return meaning if meaning in ("lon", "lat") else name.casefold()


def _north_place(names: tuple[str, ...] | None, stated: str | None) -> int | None:
    """Which coordinate is the latitude or the northing; None if nothing tells."""
    if names is None:
        return None
    return names.index(stated) if stated in names else north_axis([meaning_of(name) for name in names])


def _matched(wanted: tuple[str, ...], given: tuple[str, ...]) -> list[int]:
    """The `given` columns in the order of `wanted`, or none if they have other names."""
    for key in (str, str.casefold, _meaning):
        ours, theirs = [key(name) for name in wanted], [key(name) for name in given]
        if len(set(ours)) == len(ours) and set(ours) == set(theirs):
            return [theirs.index(name) for name in ours]
    return []


def first_at_same_place(places: Floats) -> Indices:
    """For each place, the index of its first occurrence."""
    key = mapped(places, np.sqrt(np.resize([1.0, 2.0, 3.0, 5.0, 7.0], (places.shape[1], 1))))[:, 0]
    order = np.argsort(key)
    tied = np.flatnonzero(np.diff(key[order]) == 0)
    suspects = np.union1d(order[tied], order[tied + 1])
    first = np.arange(len(places))
    if suspects.size:
        _, index, group = np.unique(places[suspects] + 0.0, axis=0, return_index=True, return_inverse=True)
        first[suspects] = suspects[index][group.reshape(-1)]
    return first


def first_among_all(places: Floats, numbers: Indices, rows: Rows) -> Indices:
    """For each of this rank's places, the number of its first occurrence on any rank. Collective.

    The `numbers` rise through the ranks.
    """
    first = first_at_same_place(places)
    if not rows.is_distributed:
        return numbers[first]
    # Each rank sends a place once, so that many readings at one place do not crowd the rank that gets them.
    distinct, found = np.flatnonzero(first == np.arange(len(first))), numbers.copy()
    dispatch = Dispatch(rows.team, hashed_ranks(places[distinct], rows))
    theirs = dispatch.send(numbers[distinct])
    found[distinct] = dispatch.reply(theirs[first_at_same_place(dispatch.send(places[distinct]))])
    return found[first]
