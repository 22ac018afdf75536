"""The variables of an HDF5 or NetCDF file, with the packing and the gaps that their attributes declare."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.names import meaning_of
from hpc_hmle.io.tables import cf_time
from hpc_hmle.io.tables.limits import check_memory, check_numbers, check_size
from hpc_hmle.io.tables.reductions import total
from hpc_hmle.io.tables.sheet import Column, Kind
from hpc_hmle.io.tables.table import Labels
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.statistics import extent
from hpc_hmle.parallel.team import Team

FORMAT_VERSION = 1
# What NetCDF leaves in cells that were never written, if the variable declares no fill value.
DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i1": -127,
    "u1": 255,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
NOT_A_TIME = float(np.iinfo(np.int64).min)  # as xarray stores it
BYTE_GAP = 16  # a byte's default fill may be a reading, unless the others all lie this far from it


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    dimensions: tuple[str, ...]  # NetCDF's names for the axes, or none
    attributes: Mapping[str, Any]
    # This rank's rows as the file has them, with NaN where it has none. Collective.
    stored: Callable[[Rows], Floats]
    labels: Callable[[Rows], Labels] | None = None  # in their place, if the variable holds text
    has_default_fill: bool = False  # as NetCDF's variables have
    team: Team = field(
        default_factory=Team
    )  # if it has several ranks, each reads its share of the first axis

    @property
    def rows(self) -> Rows:
        """As `Rows.even`, whose 64 bits a damaged header could overflow."""
        count = math.prod(self.shape[:1])
        return Rows(self.team, tuple(count * rank // self.team.size for rank in range(self.team.size + 1)))

    @cached_property
    def words(self) -> dict[str, str]:
        """The attributes that are text."""
        texts = {key: _single(entry) for key, entry in self.attributes.items()}
        return {key: text_of(entry).strip() for key, entry in texts.items() if isinstance(entry, str | bytes)}

    @property
    def kind(self) -> Kind:
        if self.labels:
            return "text"
        return "date" if cf_time.counts_from_date(self.words.get("units", "")) else "number"

    @cached_property
    def meaning(self) -> str | None:
        return "time" if self.kind == "date" else meaning_of(self.name.rpartition("/")[2], self.words)

    def column(self, name: str, load: Callable[[], Floats], dataset: str | None = None) -> Column:
        """With what the attributes say. A column that has another `name` is a part of this variable."""
        is_whole = name == self.name
        return Column(
            name,
            load,
            self.kind,
            dataset,
            units=self.words.get("units") or None,
            stated=self.meaning if is_whole else None,
            calendar=cf_time.model_calendar(self.words.get("calendar", "")),
            is_class="flag_values" in self.attributes and "flag_meanings" in self.attributes,
            team=self.team,
        )

    def read(self) -> Floats:
        """Unpacked, with NaN for gaps and with dates as days since 1970. Collective."""
        if self.dimensions:
            check_numbers(math.prod(self.shape), self.team.size)
        else:
            check_size(math.prod(self.shape[:1]), math.prod(self.shape[1:]), self.team.size)
        check_memory(math.prod(self.shape), self.team)
        with np.errstate(all="ignore"):
            numbers = self._unpack(self.stored(self.rows))
            if self.kind == "date":
                numbers = np.where(numbers == NOT_A_TIME, np.nan, numbers)
                return cf_time.from_cf(numbers, self.words["units"], self.words.get("calendar", "standard"))
        return numbers

    def numbers(self, key: str) -> list[float]:
        """Those of an attribute, which some writers store as text, as in "0, 3" or "-9999f"."""
        entry = np.ravel(self.attributes.get(key, ()))
        if entry.dtype.kind in "fiub":
            return [float(number) for number in entry]
        words = [word for text in entry for word in re.split(r"[\s,;\[\]()]+", text_of(text)) if word]
        with suppress(ValueError):
            return [float(re.sub(r"(?<=[\d.N])[fFdDsSbBlL]$", "", word)) for word in words]
        if key in ("scale_factor", "add_offset"):
            raise InputError(f"the {key} of {self.name!r} is {' '.join(words)[:40]!r}, not a number")
        return []  # a word such as "none"

    def _unpack(self, stored: Floats) -> Floats:
        fills = [*(self.numbers("_FillValue") or self._default_fill(stored)), *self.numbers("missing_value")]
        gaps = np.isin(stored, self._as_stored(np.array(fills)))
        valid = self.numbers("valid_range")
        valid = valid if len(valid) == 2 else [-np.inf, np.inf]
        ends = np.array([(self.numbers("valid_min") or valid)[0], (self.numbers("valid_max") or valid)[-1]])
        raw = self._unsigned(stored)
        scale, offset = self.numbers("scale_factor"), self.numbers("add_offset")
        numbers = raw * scale[0] if scale else raw
        numbers = numbers + offset[0] if offset else numbers
        low, high = self._unsigned(self._as_stored(ends))
        if (scale or offset) and self._has_unpacked_limits(raw[~gaps], numbers[~gaps], ends):
            raw, (low, high) = numbers, ends
        return np.where(gaps | (raw < low) | (raw > high), np.nan, numbers)

    def _has_unpacked_limits(self, raw: Floats, unpacked: Floats, ends: Floats) -> bool:
        """CF wants the limits in the packed type, but some archives give them in the value's units."""
        limits = [
            self.attributes[key]
            for key in self.attributes
            if key in ("valid_range", "valid_min", "valid_max")
        ]
        if self.dtype.kind == "f" or not any(np.asarray(limit).dtype.kind == "f" for limit in limits):
            return False
        inside = [
            total(np.sum((ends[0] <= cells) & (cells <= ends[1])), self.team) for cells in (raw, unpacked)
        ]
        return bool(2 * inside[0] < inside[1] or np.any(ends[np.isfinite(ends)] % 1))

    def _default_fill(self, stored: Floats) -> list[float]:
        code = self.dtype.str[1:]
        if not self.has_default_fill or code not in DEFAULT_FILLS:
            return []
        fill = float(DEFAULT_FILLS[code])
        if self.dtype.itemsize == 1:
            others = np.abs(self._unsigned(stored[stored != fill]) - self._unsigned(np.array(fill)))
            nearest, farthest = extent(others, self.team)
            if nearest < BYTE_GAP or nearest == farthest:
                return []
        return [fill]

    def _as_stored(self, numbers: Floats) -> Floats:
        return numbers.astype(self.dtype).astype(np.float64) if self.dtype.kind == "f" else numbers

    def _unsigned(self, numbers: Floats) -> Floats:
        if self.dtype.kind == "i" and self.words.get("_Unsigned", "").lower() == "true":
            return np.where(numbers < 0, numbers + 2.0 ** (8 * self.dtype.itemsize), numbers)
        return numbers


@dataclass(frozen=True)
class Contents:
    variables: dict[str, Variable]
    own: bool = False  # written by this package
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_netcdf(self) -> bool:
        """A /coords matrix marks a table, whatever wrote it."""
        table = "coords" in self.variables and len(self.variables["coords"].shape) == 2
        return not table and any(variable.dimensions for variable in self.variables.values())


def text_of(entry: Any) -> str:
    entry = _single(entry)
    raw = entry if isinstance(entry, bytes) else str(entry).encode(errors="replace")
    return raw.decode(errors="replace").rstrip("\0")


def _single(entry: Any) -> Any:
    return entry.item() if isinstance(entry, np.ndarray) and entry.size == 1 else entry
