"""Columns that label the rows, and so are no measurements even if they hold numbers."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hpc_hmle.inference.model.names import words_of
from hpc_hmle.io.tables.dates import are_dates
from hpc_hmle.io.tables.gaps import is_missing
from hpc_hmle.io.tables.sheet import Column, folded, held, refused
from hpc_hmle.io.tables.table import Labels
from hpc_hmle.parallel.team import Team

# The names that pandas and R give to the index of a table.
INDEX_NAME = re.compile(r"unnamed: 0(\.\d+)?|\.\.\.1|level_0|row[._]?names?|__index_level_\d+__")
ID_NAME = re.compile(r"(.*[_ .]|f|object)?id")
_THINGS = (
    "(?:sample|samp|specimen|station|stn|site|well|hole|borehole|bh|plot|point|pt|tree|core|location|loc"
    "|sensor|gauge|buoy|cell|record|rec|obs|observation|case|row|lab|serial|probe|muestra)"
)
_NUMBER = "(?:id|no|nr|num|number|code|key|index|idx)"
# These label the rows only if they hold whole numbers, and the second kind may also name a measurement.
LABEL_NAME = re.compile(
    rf"{_THINGS}{_NUMBER}|{_NUMBER}{_THINGS}|(?:[gou]|uu|gu|geo)id\d*|id\d+|ident(?:ifier)?"
)
LOOSE_NAME = re.compile(
    "sample|specimen|well|hole|borehole|plot|point|record|obs|case|serial|stn|cat|key|name|label"
)
COUNTED_NAMES = ("obs", "case", "record")  # as the last column, these are more often the value
DATES_TRIED = 20


def is_identifier(name: str, is_whole: bool, others: int, is_last: bool) -> bool:
    """`is_whole` if the column holds whole numbers or text; `others` counts the other columns of numbers."""
    plain, words = folded(name), words_of(name)
    if INDEX_NAME.fullmatch(plain) or ID_NAME.fullmatch(plain):
        return True
    if not is_whole:
        return False
    if plain in ("station", "site") or (plain == "index" and not is_last):
        return True
    joined = "".join(words) + "no" * name.endswith("#")
    if LABEL_NAME.fullmatch(joined) or (len(words) > 1 and "id" in (words[0], words[-1])):
        return True
    if is_last and joined in COUNTED_NAMES:
        return False
    return bool(LOOSE_NAME.fullmatch(joined)) and others >= 2 + is_last


def with_identifiers(columns: Sequence[Column], whole: Collection[str]) -> list[Column]:
    """The `columns` of a format that has types, with its ids marked. Those named in `whole` hold integers."""
    numeric = [column for column in columns if column.kind == "number"]
    return [
        replace(column, kind="index", labels=partial(_whole_labels, column))
        if column.name in whole and is_identifier(column.name, True, len(numeric) - 1, column is numeric[-1])
        else column
        for column in columns
    ]


def _whole_labels(column: Column) -> Labels:
    return as_labels([None if np.isnan(number) else int(number) for number in column.load().tolist()])


def is_index(column: Column) -> bool:
    """Whether a program numbered the rows, so that the numbers are not worth carrying along."""
    is_made_up = INDEX_NAME.fullmatch(folded(column.name)) or column.name == "column1"
    return bool(is_made_up and column.labels and all(label.isdecimal() for label in column.first_labels(1)))


def text_column(name: str, labels: Labels, dataset: str | None = None, team: Team | None = None) -> Column:
    """A column of text from a format that has types. It may hold dates. Collective, if a `team` shares it."""
    load = refused(f"column {name!r} does not hold numbers")
    column = Column(name, load, "text", dataset, labels=held(labels), team=team or Team())
    filled = [label for label in column.first_labels(DATES_TRIED) if not is_missing(label)]
    return replace(column, kind="date") if are_dates(filled) else column


def joined_characters(cells: np.ndarray) -> np.ndarray:
    """A text for each row, where NetCDF spells it along a second axis."""
    return np.array([row.tobytes().partition(b"\0")[0] for row in np.asarray(cells)], object)


def as_labels(cells: Sequence[object] | np.ndarray) -> Labels:
    """A stripped text for each cell, which is empty for a gap."""
    entries = cells.tolist() if isinstance(cells, np.ndarray) else cells
    texts = (
        e.decode(errors="replace") if isinstance(e, bytes) else "" if e is None else str(e) for e in entries
    )
    return np.array([text.strip(" \t\r\n\0") for text in texts], object)
