"""Which columns hold dates, and their days. The order of day and month is settled for a whole column."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.names import words_of
from hpc_hmle.io.tables.dates import CENTURY_PIVOT, ORDERS, Written, day_number, split_date
from hpc_hmle.io.tables.gaps import is_missing
from hpc_hmle.io.tables.reductions import anywhere, count_distinct, distinct_run
from hpc_hmle.io.tables.sheet import Column, Sheet, held, refused
from hpc_hmle.io.tables.table import Selection
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team

DATE_WORDS = frozenset(
    {"date", "datetime", "datum", "fecha", "ymd", "yymmdd", "yyyymm", "yyyymmdd", "yyyyddd"}
)
YEARS = range(1800, 2200)  # in which a plain number may be a date
NUMBERS = "none"  # the date order by which numbers are never dates


def dated(sheet: Sheet, selection: Selection) -> Sheet:
    """The `sheet` with days for its dates, whether those are text or numbers such as 20240131. Collective."""
    times = sheet.find(selection.time) if selection.time else []
    asked = [column for name in selection.coords or () for column in sheet.find(name)]
    values = [column for name in (*(selection.value or ()), *selection.terms) for column in sheet.find(name)]
    changed = {}
    for column in sheet.columns:
        is_named = bool(DATE_WORDS.intersection(words_of(column.name)))
        may_be_dates = column in times or (
            column not in values
            and (is_named or column.meaning == "time")
            and (sheet.ordered or column in asked)
        )
        if column.kind == "date" and column.labels:
            load = cache(partial(_text_days, column, sheet.place, selection))
            changed[column] = replace(column, load=load, calendar=selection.calendar)
        elif (
            column.kind == "number"
            and may_be_dates
            and (load_compact := _compact_days(column, is_named, sheet.place, selection))
        ):
            changed[column] = replace(column, load=load_compact, kind="date", calendar=selection.calendar)
    return sheet.with_columns(changed)


def _text_days(column: Column, place: Callable[[int], str], selection: Selection) -> Floats:
    assert column.labels is not None
    cells = column.labels().tolist()
    start = Rows.distributed(len(cells), column.team).own.start
    written = {cell: split_date(cell) for cell in dict.fromkeys(cells) if not is_missing(cell)}
    days = _settled(
        written,
        lambda cell: f"{place(start + cells.index(cell))}: {cell[:40]!r} in column {column.name!r}",
        selection,
        column.team,
    )
    return np.array([days.get(cell, math.nan) for cell in cells], np.float64)


def _settled(
    written: Mapping[str, Written | None], where: Callable[[str], str], selection: Selection, team: Team
) -> Mapping[str, float | None]:
    """The days of each cell, in the one order of its fields that makes dates of them all. Collective.

    This rank's distinct cells are `written` in the order of their first rows, so a refusal names the first.
    """
    is_open = _is_open(written, team)
    stated = selection.date_order if selection.date_order in ORDERS else None
    readings = {
        order: {cell: date and date.days(order, selection.calendar) for cell, date in written.items()}
        for order in ((stated,) if stated else ORDERS if is_open else ORDERS[-1:])
    }
    faults = {order: [cell for cell in days if days[cell] is None] for order, days in readings.items()}
    counts = {order: count_distinct(cells, team) for order, cells in faults.items()}
    order, *others = sorted(readings, key=counts.__getitem__)
    with team.agreed():
        for cell in faults[order][:1]:
            date = written[cell]
            how = (
                f"in the order {order}"
                if date and not date.order
                else "such as 2024-01-31 or 2024-01-31T12:00:00"
            )
            calendar = f" of the {selection.calendar} calendar" if selection.calendar else ""
            raise InputError(f"{where(cell)} is not a date {how}{calendar}")
    for other in (other for other in others if not counts[other]):
        with team.agreed():
            if differing := [c for c in written if readings[other][c] != readings[order][c]]:
                raise InputError(
                    f"{where(differing[0])} is a date in more than one order; "
                    f"give --date-order {order} or --date-order {other}, or write it as in 2024-01-31"
                )
    _check_century(written, order, where, team)
    return readings[order]


def _is_open(written: Mapping[str, Written | None], team: Team) -> bool:
    """Whether the form of some date leaves the order of its fields open."""
    return anywhere(any(date and date.order is None for date in written.values()), team)


def _check_century(
    written: Mapping[str, Written | None], order: str, where: Callable[[str], str], team: Team
) -> None:
    short: dict[int, str] = {}
    for cell, date in written.items():
        if date and len(date.year(order)) == 2:
            short.setdefault(int(date.year(order)), cell)
    years = set().union(*team.allgather(set(short)))
    early, late = ([year for year in years if (year < CENTURY_PIVOT) == side] for side in (True, False))
    if early and late and min(late) - max(early) < min(early) + 100 - max(late):
        with team.agreed():
            if cell := short.get(max(early), ""):
                raise InputError(f"{where(cell)} may be of either century; write the years in full")


def _compact_days(
    column: Column, is_named: bool, place: Callable[[int], str], selection: Selection
) -> Callable[[], Floats] | None:
    """The `load` of a column whose numbers are dates with no marks between their fields, or None."""
    if selection.date_order == NUMBERS:
        return None
    try:
        numbers = column.load()
    except InputError:
        return None
    team, start = column.team, Rows.distributed(len(numbers), column.team).own.start
    distinct, firsts, inverse = np.unique(numbers, return_index=True, return_inverse=True)
    is_filled = ~np.isnan(distinct) & (distinct != selection.fill_value)
    filled, firsts = distinct[is_filled], firsts[is_filled]
    run, runs = distinct_run(filled, team)
    if not runs.total:
        return None
    middle = runs.picked(run, np.array([(runs.total - 1) // 2, runs.total // 2])).tolist()
    if not 1e4 <= (median := sum(middle) / 2) < 1e14:
        return None
    width = len(str(int(median)))
    if not is_named and width != 8 and _compact(middle[1], width, selection) is None:
        return None

    def where(cell: str) -> str:
        return f"{place(start + int(np.argmax(numbers == float(cell))))}: {cell} in column {column.name!r}"

    written = {f"{n:.15g}": _compact(n, width, selection) for n in filled[np.argsort(firsts)].tolist()}
    unsound = [
        cell
        for cell, date in written.items()
        if date is None or all(date.days(order, selection.calendar) is None for order in ORDERS)
    ]
    # A count of seconds may look like a date here and there. Under a date's name, the rest are slips.
    slips = count_distinct(unsound, team)
    if slips and not (is_named and 2 * slips < count_distinct(list(written), team)):
        return None
    is_stated = is_named or selection.date_order is not None
    if not is_stated and _is_open(written, team):
        return None
    years = {date.fields[0] for date in written.values() if date}
    if not is_stated and width in (6, 7) and count_distinct(list(years), team) == 1:
        return None  # 200001 to 200012 may just as well count
    try:
        days = _settled(written, where, selection, team)
    except InputError as error:
        return refused(f"{error}; if they are plain numbers, give --date-order {NUMBERS}")
    return held(np.array([days.get(f"{n:.15g}", math.nan) for n in distinct.tolist()], np.float64)[inverse])


def _compact(number: float, width: int, selection: Selection) -> Written | None:
    """YYYYMMDD, perhaps with hh, mm, ss or a fraction of the day; YYYYMM; YYYYDDD; or another order."""
    if not 0 < number < 1e14:
        return None
    digits, fraction = str(int(number)), round(number % 1 * 86_400) * 10**6
    year, year_first = int(digits[:4]), selection.date_order in (None, "ymd")
    if year_first and year in YEARS and len(digits) == width:
        month, day, *clock = (int(digits[k : k + 2] or (k == 6)) for k in range(4, 14, 2))
        if width == 7 and (start := day_number(year, 1, 1, selection.calendar)) is not None:
            length = (day_number(year + 1, 1, 1, selection.calendar) or 0) - start
            if 1 <= int(digits[4:]) <= length:
                return Written(
                    (digits[:4], "1", "1"), "ymd", (int(digits[4:]) - 1) * 86_400 * 10**6 + fraction
                )
        is_month = width == 6 and selection.date_order is None and not fraction
        if (is_month or (width >= 8 and width % 2 == 0)) and 1 <= month <= 12:
            seconds = (clock[0] * 60 + clock[1]) * 60 + clock[2]
            if clock[0] <= 24 and max(clock[1:]) <= 59 and not (fraction and width > 8):
                return Written((digits[:4], str(month), str(day)), "ymd", seconds * 10**6 + fraction)
            return None
    # As a number, a date has lost the zero in front of its first field.
    digits = digits.zfill(width + width % 2)
    if fraction or len(digits) not in (6, 8) or (len(digits) == 8 and int(digits[4:]) not in YEARS):
        return None
    return (
        Written((digits[:2], digits[2:4], digits[4:]), None, 0) if width > 5 or selection.date_order else None
    )
