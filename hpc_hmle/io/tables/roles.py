"""Which columns of a file are the coordinates, the value and the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.classes import is_numeral
from hpc_hmle.io.tables.limits import MAX_DIMENSION
from hpc_hmle.io.tables.reductions import anywhere
from hpc_hmle.io.tables.sheet import Column, Sheet
from hpc_hmle.io.tables.table import counted, listed


@dataclass(frozen=True)
class Roles:
    coords: Sequence[Column] = ()
    values: Sequence[Column] = ()
    covariates: Sequence[Column] = ()
    time: Column | None = None
    noise: Column | None = None
    factors: Sequence[Column] = ()  # those of the covariates that are classes
    trials: Column | None = None
    offset: Column | None = None

    @property
    def columns(self) -> list[Column]:
        single = (self.time, self.noise, self.trials, self.offset)
        return [*self.coords, *self.values, *self.covariates, *filter(None, single)]


def names_of(columns: Sequence[Column]) -> str:
    return listed([column.name for column in columns]) or "none"


def require_all(sheet: Sheet, names: Sequence[str] | None, option: str) -> list[Column]:
    return [column for name in names or () for column in sheet.require(name, option)]


def require_one(sheet: Sheet, name: str | None, option: str) -> Column | None:
    found = [] if name is None else sheet.require(name, option)
    if len(found) > 1:
        raise InputError(f"{option} takes one column, but {name!r} is {len(found)}")
    return found[0] if found else None


def with_covariates(sheet: Sheet, covariates: Sequence[str], factors: Sequence[str]) -> Roles:
    """The `factors` are covariates too. Other text is classes unless it holds a number too."""
    named, stated = require_all(sheet, covariates, "--covariates"), require_all(sheet, factors, "--factors")
    named += [column for column in dict.fromkeys(stated) if column not in named]
    return Roles(covariates=named, factors=[c for c in named if c in stated or c.is_class or _is_words(c)])


def _is_words(column: Column) -> bool:
    if column.kind not in ("text", "index") or column.labels is None:
        return False
    return not anywhere(any(map(is_numeral, set(column.labels().tolist()))), column.team)


def free_columns(sheet: Sheet, roles: Roles) -> list[Column]:
    """The columns of numbers that have no role yet."""
    taken = set(roles.columns)
    return [column for column in sheet.columns if column.kind == "number" and column not in taken]


def undecided(sheet: Sheet, options: str) -> InputError:
    numeric = [column for column in sheet.columns if column.kind == "number"]
    other = [column for column in sheet.columns if column.kind != "number"]
    aside = f" (beside {names_of(other)})" if other else ""
    return InputError(
        f"it has {counted(len(numeric), 'column')} of numbers: {names_of(numeric)}{aside}; "
        f"name those to take with {options}"
    )


def checked(roles: Roles) -> Roles:
    """A coordinate may also be a covariate, as may the time; any other overlap is a slip."""
    if not 1 <= len(roles.coords) <= MAX_DIMENSION:
        raise InputError(
            f"1 to {MAX_DIMENSION} coordinates are needed, not {names_of(roles.coords)}; give --coords"
        )
    apart = replace(roles, covariates=()).columns
    for columns in (apart, [*roles.values, *roles.covariates]):
        if len(set(columns)) < len(columns):
            twice = next(column for column in columns if columns.count(column) > 1)
            raise InputError(f"column {twice.name!r} is taken twice; check --coords, --value and the like")
    is_series = len(roles.coords) == 1 and roles.time is None
    for column in replace(roles, time=None, coords=() if is_series else roles.coords).columns:
        if column.kind == "date" and (column not in roles.factors or column in roles.coords):
            raise InputError(f"column {column.name!r} holds dates, which only --time or a series takes")
    return roles
