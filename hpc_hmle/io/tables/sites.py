"""Tables as the API's arguments."""

from __future__ import annotations

from hpc_hmle.inference.model.classes import Classes
from hpc_hmle.inference.model.names import meaning_of, north_axis
from hpc_hmle.inference.model.sites import Sites
from hpc_hmle.io.tables.table import Table


def sites_from(table: Table, like: Table | None = None) -> Sites:
    """Targets take the names of the data that they were read `like`. Collective."""
    names = like or table
    columns = () if table.covariates is None else table.covariates.T
    covariates = {
        name: Classes(column, table.levels[own]) if own in table.levels else column
        for name, own, column in zip(names.covariate_names, table.covariate_names, columns, strict=False)
    }
    points = dict(zip(names.coord_names, table.points.T, strict=True))
    own = {role: getattr(table, role) for role in ("time", "noise", "rows", "trials", "offset")}
    apart = [name for name in names.outside_trend if name in covariates]
    with table.runs.team.agreed():
        sites = Sites(points, covariates=covariates, outside_trend=apart, **own)
    north = north_axis(names.coord_meanings)
    if north is None or north == north_axis([meaning_of(name) for name in names.coord_names]):
        return sites
    return sites.changed(north=names.coord_names[north])
