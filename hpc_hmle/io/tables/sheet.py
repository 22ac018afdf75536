"""A file of any format seen as named columns, before any of them has a role."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeVar

from hpc_hmle.arrays import Floats, Indices
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.names import meaning_of, split_units
from hpc_hmle.io.tables.reductions import head
from hpc_hmle.io.tables.table import Labels, listed
from hpc_hmle.parallel.team import Team

Kind = Literal["number", "date", "text", "index"]
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Column:
    """`load` is collective. It gives doubles with NaN for what is missing, or raises InputError."""

    name: str
    load: Callable[[], Floats]
    kind: Kind = "number"
    dataset: str | None = None  # the HDF5 data set that it is a part of
    units: str | None = None
    labels: Callable[[], Labels] | None = None  # the cells as text, if they are not plain numbers
    stated: str | None = None  # the axis that the format says it lies along, as `meaning_of` calls it
    calendar: str | None = None  # of its dates, if that is a climate model's
    is_class: bool = False  # the format says that its numbers are the codes of classes
    team: Team = field(default_factory=Team)  # if it has several ranks, each gets its `Team.share` of rows

    def first_labels(self, count: int) -> list[str]:
        """Those of the file's first rows, if it has labels. Collective."""
        return head(self.labels(), count, self.team) if self.labels else []

    @cached_property
    def meaning(self) -> str | None:
        return self.stated or meaning_of(
            self.name.rpartition("/")[2] if self.dataset else self.name, {"units": self.units or ""}
        )


@dataclass(frozen=True, eq=False)
class Sheet:
    columns: Sequence[Column]
    named: bool = True  # False if the file has no names and those of `columns` are made up
    ordered: bool = True  # False if the order of `columns` says nothing about their roles
    coords: Sequence[Column] = ()  # the roles that the format itself gives
    values: Sequence[Column] = ()
    lines: Indices | None = None  # of each row, in a text file
    axes: Mapping[str, Floats] = field(default_factory=dict)  # by column, if the rows are a grid's nodes
    crs: str | None = None
    numbered: bool = False  # True if a column goes by its position too, though it has a name

    @property
    def team(self) -> Team:
        """That the rows are distributed over. They never are if the columns are `ordered`."""
        return self.columns[0].team if self.columns else Team()

    def place(self, row: int) -> str:
        """How a message names the `row`, which counts from 0."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def with_columns(self, changed: Mapping[Column, Column]) -> Sheet:
        """With some columns replaced, in whatever role they have."""
        columns, coords, values = (
            [changed.get(c, c) for c in part] for part in (self.columns, self.coords, self.values)
        )
        return replace(self, columns=columns, coords=coords, values=values)

    def find(self, name: str) -> list[Column]:
        """The column, data set or series of replicates called `name`, if need be in another letter case.

        Units in brackets may be left off a name.
        """
        stems = replicate_groups([column.name for column in self.columns])
        groups = [(c, group) for c in self.columns for group in {c.dataset, stems.get(c.name)} if group]
        for spell in (str, folded):
            for wanted in map(spell, spellings(name)):
                found = [column for column in self.columns if spell(column.name) == wanted]
                if len(found) > 1:
                    raise InputError(f"{len(found)} columns are called {name!r}; rename all but one")
                found = found or [column for column, group in groups if spell(group) == wanted]
                if found:
                    return found
        if self.numbered and re.fullmatch(r"(?:column)?[1-9][0-9]{0,5}", name):
            return list(self.columns[int(name.removeprefix("column")) - 1 :][:1])
        found = [column for column in self.columns if folded(split_units(column.name)[0]) == folded(name)]
        return found if len(found) == 1 else []

    def require(self, name: str, option: str) -> list[Column]:
        found = self.find(name)
        if not found:
            names = listed([column.name for column in self.columns])
            hint = "" if names.isascii() else " (if these look garbled, give --encoding)"
            raise InputError(f"there is no column {name!r} for {option}; the columns are {names}{hint}")
        return found


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def spellings(name: str) -> list[str]:
    """A number stands for a column with no name, and a data set's path may start at the root."""
    return [name, f"column{name}" if name.isdecimal() else name.lstrip("/")]


def unnamed(position: int) -> str:
    return f"column{position + 1}"


def replicate_names(name: str, count: int) -> list[str]:
    return [f"{name}_{k + 1}" for k in range(count)]


def replicate_groups(names: Sequence[str]) -> dict[str, str]:
    """The stem of each name that belongs to a whole series `stem_1`, `stem_2`, ..."""
    series: dict[str, list[str]] = {}
    for name in names:
        if match := re.fullmatch(r"(.+)_\d+", name):
            series.setdefault(match[1], []).append(name)
    whole = {s: found for s, found in series.items() if found == replicate_names(s, len(found))}
    return {name: stem for stem, found in whole.items() if stem not in names for name in found}


def held(cells: T) -> Callable[[], T]:
    """The `load` or the `labels` of a column that is in memory."""
    return lambda: cells


def refused(reason: str) -> Callable[[], Floats]:
    """The `load` of a column whose fault matters only if it is used."""

    def load() -> Floats:
        raise InputError(reason)

    return load
