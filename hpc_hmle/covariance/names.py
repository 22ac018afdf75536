"""The names that parameters go by, and the values that each may take."""

from __future__ import annotations

import functools
import math
import re

from hpc_hmle.errors import InputError

NU_RANGE = (0.05, 10.0)
MAGNITUDES = (1e-100, 1e100)  # squares and products of a few stay within double precision
LENGTHS = ("length", "length_y", "length_z")
ANGLES = ("angle", "dip", "roll")
LAST_LENGTHS = ("time_length", "depth_length")
RANGES = {"nu": NU_RANGE, "correlation": (-1.0, 1.0), "alpha": (0.01, 1.0), "beta": (0.0, 1.0)}


def suffix(structure: int) -> str:
    return f"_{structure + 1}" if structure else ""


@functools.lru_cache(maxsize=256)
def kind_of(name: str) -> str:
    """A parameter's name without its structure's number or its variables."""
    if re.fullmatch(r"(variance|length)_(by_.+|wave_\d+)", name):
        return "slope"
    if found := re.match(r"(variance|nu|nugget|correlation)_", name):
        return found[1]
    return re.sub(r"_\d+$", "", name)


def nearest_nu(nu: float) -> float:
    return min(max(nu, NU_RANGE[0]), NU_RANGE[1])


def check_parameter(name: str, value: float) -> None:
    kind = kind_of(name)
    if not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value}")
    if kind in (*ANGLES, "location", "g", "lambda", "slope") or (kind in ("nugget", "h") and value == 0):
        return
    low, high = RANGES.get(kind, MAGNITUDES)
    if value <= 0 and kind not in RANGES:
        raise InputError(
            f"{name} must be {'0 or ' if kind in ('nugget', 'h') else ''}positive, not {value:g}"
        )
    if not low <= value <= high:
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {value:g}")
