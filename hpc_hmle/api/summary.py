"""A result for people to read, from the object that `--json` prints whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sized
from decimal import ROUND_CEILING, Context
from typing import Any

from hpc_hmle.covariance.names import ANGLES, LENGTHS, kind_of
from hpc_hmle.covariance.ranges import PRACTICAL_CORRELATION, practical_ranges
from hpc_hmle.inference.model.compass import map_order
from hpc_hmle.inference.model.readings import Model
from hpc_hmle.io.maps.crs import length_unit
from hpc_hmle.io.maps.legend import squared
from hpc_hmle.io.tables.table import Table

# Shown beside other entries, or too long to show.
HIDDEN = {
    "standard_errors",
    "coefficient_errors",
    "intervals",
    "correlation",
    "path",
    "warnings",
    "columns",
    "terms",
    "axes",
    "form",
    "fixed",
    "format_version",
    "units",
    "practical_range",
}
TO_THE_THOUSANDTH = {"logdet", "quadratic_form", "aic", "bic"}
ESTIMATES = ("parameters", "coefficients")
QUALITY = ("loglik", "converged", "aic", "bic")
PLAIN = {"sphere": False, "reml": False, "replicates": 1, "dropped": 0}  # not worth a line
Row = tuple[str, str]


class Text(str):
    """A prompt or a notebook shows it as it is printed."""

    __slots__ = ()
    __repr__ = str.__str__


def as_text(result: Mapping[str, Any]) -> str:
    rows = list(_rows(result, ""))
    width = max((len(name) for name, value in rows if value), default=0)
    return "\n".join(f"{name:<{width}}  {value}".rstrip() for name, value in rows)


def interpretation(model: Model, data: Table) -> dict[str, Any]:
    """The keys of a result that help to read its parameters."""
    return {"practical_range": practical_ranges(model.parameters), "units": _units(model, data)}


def _units(model: Model, data: Table) -> dict[str, str]:
    """The units of each parameter, as far as the `data` tells them."""
    parameters, sphere = model.parameters, model.covariance.sphere
    transformed = bool(model.transform or model.family)
    stated = ["degrees" if units and units.startswith("degree") else units for units in data.coord_units]
    along = stated or [None] * len(data.coord_names)
    order = map_order(data.coord_names, data.meanings)
    for j in order[:2]:
        along[j] = "days" if data.is_series else along[j] or length_unit(data.crs)
    shared = "km" if sphere else along[0] if len(set(along)) == 1 else None
    is_stretched = "length_y" in parameters and "angle" not in parameters and not sphere
    value = data.value_units
    known = {
        **dict.fromkeys(("variance", "nugget"), None if transformed else value and squared(value)),
        **dict.fromkeys(("location", "scale"), value),
        **dict.fromkeys(ANGLES, "degrees"),
        **dict(zip(LENGTHS, along if is_stretched else [shared] * len(LENGTHS), strict=False)),
        "depth_length": along[order[-1]],
        "time_length": "days" if data.time_is_date else None,
    }
    return {name: units for name in parameters if (units := known.get(kind_of(name)))}


def _rows(result: Mapping[str, Any], indent: str) -> Iterator[Row]:
    """A fit leads with its estimates, unless it failed, and a likelihood with its value. Details follow."""
    groups: list[tuple[str, ...]] = []
    if {"loglik", "parameters"} <= set(result):
        groups = [ESTIMATES, QUALITY] if result.get("converged") else [QUALITY, ESTIMATES]
    for group in groups:
        for key in group:
            yield from _entry(key, result, indent) if key in result else ()
        yield "", ""
    for key in result:
        if not any(key in group for group in groups) and not (key == "loglik_error" and "loglik" in result):
            yield from _entry(key, result, indent)


def _entry(key: str, result: Mapping[str, Any], indent: str) -> Iterator[Row]:
    value = result[key]
    is_empty = value is None or (isinstance(value, Sized) and not len(value))
    if key in HIDDEN or is_empty or (key in PLAIN and value == PLAIN[key]):
        return
    if key == "microergodic":
        for name, number in value.items():
            text = _estimate(name, number, result.get("standard_errors", {}), {})
            yield indent + name, f"{text}  (variance / length^(2 nu))"
    elif key in ESTIMATES:
        yield indent + key, ""
        errors = result.get("coefficient_errors" if key == "coefficients" else "standard_errors", {})
        for name, number in value.items():
            yield f"{indent}  {name}", _estimate(name, number, errors, result if key == "parameters" else {})
        if key == "parameters" and "loglik" in result:
            yield from _ranges(value, result.get("units", {}), indent)
    elif isinstance(value, Mapping):
        yield indent + key, ""
        yield from _rows(value, indent + "  ")
    elif key == "loglik":
        error = result.get("loglik_error")
        yield (
            indent + key,
            f"{value:.3f}" + ("" if error is None else f"  (error at most {_above(error):.2g})"),
        )
    else:
        yield indent + key, f"{value:.3f}" if key in TO_THE_THOUSANDTH else _word(value)


def _ranges(parameters: Mapping[str, float], units: Mapping[str, str], indent: str) -> Iterator[Row]:
    ranges = {
        name: f"{_rounded(lag)} {units.get(name, '')}".rstrip()
        for name, lag in practical_ranges(parameters).items()
    }
    columns = [name.removeprefix("length_by_") for name in parameters if name.startswith("length_by_")]
    at_zero = "".join(f", for {column} = 0" for column in columns)
    meaning = f"(where the correlation falls to {PRACTICAL_CORRELATION}{at_zero})"
    yield indent + "practical range", meaning if len(ranges) > 1 else f"{ranges['length']}  {meaning}"
    if len(ranges) > 1:
        yield from ((f"{indent}  of {name}", text) for name, text in ranges.items())


def _rounded(number: float) -> str:
    """To three digits, with no exponent where a person would write none."""
    return f"{float(f'{number:.3g}'):.8g}"


def _above(bound: float) -> float:
    """Rounded up to two digits, so that it stays a bound."""
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(float(bound))))


def _estimate(name: str, number: float, errors: Mapping[str, float], result: Mapping[str, Any]) -> str:
    error = (
        "fixed"
        if name in result.get("fixed", ())
        else f"+- {float(f'{errors[name]:.2g}'):g}"
        if name in errors
        else ""
    )
    text = f"{number:<12.6g} {error:<10}" if errors else f"{number:<12.6g}"
    if name in result.get("units", {}):
        text += f" {result['units'][name]}"
    if name in result.get("intervals", {}):
        text += "  95%: {:.5g} to {:.5g}".format(*result["intervals"][name])
    return text


def _word(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_word, value))
    return (
        f"{value:.4g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else str(value)
    )
