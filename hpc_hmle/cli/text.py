"""A command's result for people to read. `--json` gives all of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sized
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
    "fixed",
    "format_version",
}
TO_THE_THOUSANDTH = {"loglik", "logdet", "quadratic_form", "aic", "bic"}


def as_text(result: Mapping[str, Any]) -> str:
    rows = list(_rows(result, ""))
    width = max((len(name) for name, value in rows if value), default=0)
    return "\n".join(f"{name:<{width}}  {value}".rstrip() for name, value in rows)


def _rows(result: Mapping[str, Any], indent: str) -> Iterator[tuple[str, str]]:
    for key, value in result.items():
        if (
            key in HIDDEN
            or value is None
            or (isinstance(value, Sized) and not len(value))
            or (value is False and key in ("sphere", "reml"))
        ):
            continue
        if key in ("parameters", "coefficients", "microergodic"):
            if key != "microergodic":
                yield indent + key, ""
            errors = result.get("coefficient_errors" if key == "coefficients" else "standard_errors", {})
            for name, number in value.items():
                yield (
                    f"{indent}  {name}",
                    _estimate(name, number, errors, {} if key == "coefficients" else result),
                )
        elif isinstance(value, Mapping):
            yield indent + key, ""
            yield from _rows(value, indent + "  ")
        else:
            yield indent + key, f"{value:.3f}" if key in TO_THE_THOUSANDTH else _word(value)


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
