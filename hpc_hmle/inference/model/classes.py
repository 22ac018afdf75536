"""Covariates whose values are classes, such as the kind of soil."""

from __future__ import annotations

import math
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import HmleWarning, InputError

# "none" and "missing" are not among these, since either may be a class.
NO_CLASS = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null"})
MOST_LEVELS = 1000  # each is a dense column of the trend; a column with more is likely to hold ids


@dataclass(frozen=True, eq=False)
class Classes:
    codes: Floats  # each row's place among the levels, or NaN if it has no class
    levels: tuple[str, ...]
    declared: tuple[str, ...] = ()  # a pandas category's levels, also those that no row has

    @classmethod
    def of(cls, cells: Any) -> Classes:
        """From text, numbers or a pandas category, whose order of levels is kept."""
        if isinstance(cells, Classes):
            return cells
        order = getattr(getattr(cells, "dtype", None), "categories", None)
        if np.ma.isMaskedArray(cells):
            cells = np.where(np.ma.getmaskarray(cells), None, cells.data)  # type: ignore[call-overload]
        if order is None and isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            distinct, places = np.unique(cells, return_inverse=True)
            return cls.of(distinct.astype(str))[places.reshape(cells.shape)]
        array = np.asarray(cells, object)
        entries = array.ravel().tolist()
        labels = {entry: label_of(entry) for entry in set(entries)}
        present = set(filter(None, labels.values()))
        declared = () if order is None else tuple(filter(None, map(label_of, order)))
        levels = in_order(present, declared)
        code_of = {level: float(code) for code, level in enumerate(levels)}
        codes = {entry: code_of.get(label or "", math.nan) for entry, label in labels.items()}
        column = np.array([codes.get(entry, math.nan) for entry in entries]).reshape(array.shape)
        return cls(column, levels, declared)

    def __getitem__(self, kept: Any) -> Classes:
        return Classes(self.codes[kept], self.levels, self.declared)

    @property
    def present(self) -> tuple[str, ...]:
        """The levels that some row has."""
        return tuple(self.levels[int(code)] for code in np.unique(self.codes[~np.isnan(self.codes)]))

    def indicators(self, name: str, known: Sequence[str], rows: Any) -> dict[str, Floats]:
        """A column of zeros and ones for each of the `known` levels, by the name of its coefficient."""
        unseen = ~np.isin(self.codes, [code for code, level in enumerate(self.levels) if level in known])
        if unseen.any():
            first = unseen.argmax()
            raise InputError(
                f"{name} is {self.levels[int(self.codes[first])]!r} in row {rows[first]}, a class that "
                "the data does not have, so it has no coefficient; "
                f"the data's are {', '.join(known[:20])}" + " and more" * (len(known) > 20)
            )
        places = {level: code for code, level in enumerate(self.levels)}
        return {term_of(name, level): 1.0 * (self.codes == places.get(level, -1)) for level in known}


def warn_of_near_twins(name: str, levels: Sequence[str]) -> None:
    """Classes that differ only in letter case, spaces or a full stop are most often one class, mistyped."""
    seen: dict[str, str] = {}
    for level in levels:
        twin = seen.setdefault("".join(level.casefold().split()).strip(".,;'\""), level)
        if twin != level:
            message = f"{name} has the classes {twin!r} and {level!r}; if they are one, spell them alike"
            warnings.warn(message, HmleWarning, stacklevel=2)


def term_of(name: str, level: str) -> str:
    """The name of a class's coefficient."""
    return f"{name}={level}"


def levels_among(terms: Iterable[str], name: str) -> tuple[str, ...]:
    """The levels of the covariate `name` that have a coefficient among the `terms`."""
    start = term_of(name, "")
    return tuple(term.removeprefix(start) for term in terms if term.startswith(start))


def label_of(entry: Any) -> str | None:
    """None for a gap. The code 3 is one class however it is written: as 3, 3.0 or "03"."""
    text = entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    if entry is None or text.lower() in NO_CLASS:
        return None
    whole, _, fraction = text.partition(".")
    is_whole = whole.removeprefix("-").isdecimal() and len(whole) < 20 and not fraction.strip("0")
    return str(int(whole)) if is_whole else text


def is_numeral(label: str) -> bool:
    try:
        return math.isfinite(float(label))
    except ValueError:
        return False


def in_order(labels: set[str], declared: Sequence[str] = ()) -> tuple[str, ...]:
    """Those that are `declared` keep that order, and the others are sorted."""
    rest = sorted(labels.difference(declared))
    rest.sort(key=float if all(map(is_numeral, rest)) else str.casefold)
    return (*(label for label in dict.fromkeys(declared) if label in labels), *rest)
