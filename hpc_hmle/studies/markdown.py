"""A study's tables, with the paper's figure in brackets after each of ours."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

FAILS = "fails"


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    rows: Sequence[Mapping[str, Any]]  # by the column's heading

    def text(self) -> str:
        headings = list(dict.fromkeys(heading for row in self.rows for heading in row))
        lines = [headings, ["---"] * len(headings)]
        lines += [[cell(row.get(heading, "")) for heading in headings] for row in self.rows]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"### {self.title}\n\n{self.note}\n\n{body}\n"


def cell(value: Any, digits: int = 3) -> str:
    if value is None:
        return "not finite"
    if isinstance(value, str):
        return value
    if isinstance(value, int) or 10**digits <= abs(value) < 1e9:
        return f"{value:,.0f}"
    text = f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:.{digits}g}"
    return re.sub(r"(?:\.0)?e([+-])0*(\d)", r"e\1\2", text)


def beside(ours: Any, paper: Any, digits: int = 3) -> str:
    return cell(ours, digits) + ("" if paper is None else f" [{cell(paper, 4)}]")


def measured(record: Mapping[str, Any], name: str, unit: float = 1.0) -> Any:
    """One of a diagnosis's estimates, or a bound on it where the uncertainty is half as large or more."""
    if "failure" in record:
        return FAILS
    value, uncertainty = record[name], record["uncertainties"][name]
    if value is None or uncertainty is None:
        return None
    return value * unit if uncertainty < value / 2 else f"< {cell((value + uncertainty) * unit, 2)}"
