"""A command's result for people to read. `--json` gives all of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sized
from decimal import ROUND_CEILING, Context
from typing import Any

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
    "fixed",
    "format_version",
}
TO_THE_THOUSANDTH = {"logdet", "quadratic_form", "aic", "bic"}
FIRST = ("loglik", "converged", "parameters", "microergodic", "coefficients")
PLAIN = {"sphere": False, "reml": False, "replicates": 1, "dropped": 0}  # not worth a line
Row = tuple[str, str]


def as_text(result: Mapping[str, Any]) -> str:
    rows = list(_rows(result, ""))
    width = max((len(name) for name, value in rows if value), default=0)
    return "\n".join(f"{name:<{width}}  {value}".rstrip() for name, value in rows)


def _rows(result: Mapping[str, Any], indent: str) -> Iterator[Row]:
    """A likelihood comes first with its parameters, set apart from the details."""
    first = [key for key in FIRST if key in result] if {"loglik", "parameters"} <= set(result) else []
    for key in first:
        yield from _entry(key, result, indent)
    if first:
        yield "", ""
    for key in result:
        if key not in first and not (key == "loglik_error" and "loglik" in result):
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
    elif key in ("parameters", "coefficients"):
        yield indent + key, ""
        errors = result.get("coefficient_errors" if key == "coefficients" else "standard_errors", {})
        for name, number in value.items():
            yield f"{indent}  {name}", _estimate(name, number, errors, result if key == "parameters" else {})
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


def _above(bound: float) -> float:
    """Rounded up to two digits, so that it stays a bound."""
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(float(bound))))


def _estimate(name: str, number: float, errors: Mapping[str, float], result: Mapping[str, Any]) -> str:
    text = f"{number:<12.6g}"
    if name in errors:
        text += f" +- {errors[name]:.2g}"
    if name in result.get("intervals", {}):
        text += "  95%: {:.5g} to {:.5g}".format(*result["intervals"][name])
    return text + (" fixed" if name in result.get("fixed", ()) else "")


def _word(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_word, value))
    return (
        f"{value:.4g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else str(value)
    )
