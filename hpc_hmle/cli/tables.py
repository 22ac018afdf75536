"""Files as the API's arguments."""

from __future__ import annotations

import logging
import warnings
from pathlib import Path

import numpy as np

from hpc_hmle.errors import HmleWarning, InputError
from hpc_hmle.io.maps.covariates import read_with_rasters
from hpc_hmle.io.tables.sites import sites_from as sites_from
from hpc_hmle.io.tables.table import Selection, Table
from hpc_hmle.parallel.statistics import extent
from hpc_hmle.parallel.team import Team

WIDE_DEGREES = 60.0


def load_data(path: Path, selection: Selection, sphere: bool, team: Team, distributed: bool = False) -> Table:
    table = read_with_rasters(path, selection, team, distributed)
    logging.getLogger("hpc_hmle").info("%s: %s", path, table.describe())
    in_degrees = sorted(map(str, table.coord_meanings)) == ["lat", "lon"]
    if (
        in_degrees
        and not sphere
        and np.ptp(extent(table.points, table.runs.team), axis=0).max() > WIDE_DEGREES
    ):
        names = " and ".join(table.coord_names)
        message = (
            f"{names} look like degrees over much of the globe, but count as plane coordinates; see --sphere"
        )
        warnings.warn(message, HmleWarning, stacklevel=2)
    return table


def refuse_overwriting(output: Path | None, *inputs: Path | None, team: Team) -> None:
    with team.agreed():
        for source in inputs:
            if output and source and output.exists() and source.exists() and output.samefile(source):
                raise InputError(f"cannot write {output}: it is an input of this command")
