"""The keyword `distributed`: each rank passes its own rows, which are gathered only if they must be."""

from __future__ import annotations

import math
import zlib
from typing import Any

from hpc_hmle.api.options import Run
from hpc_hmle.covariance.forms import Form
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.gathering import admit_gathering
from hpc_hmle.inference.model.readings import Model
from hpc_hmle.inference.model.shares import first_holder, gathered_sites, own_sites
from hpc_hmle.inference.model.values import site_values, values_of
from hpc_hmle.parallel.rows import Rows


def is_distributed(run: Run, distributed: bool, *choices: object) -> bool:
    """On one rank nothing is. The `choices` decide which messages are sent, so all ranks need the same."""
    resources = run.settings.resources
    resources.require_same(bool(distributed), repr(choices) if distributed else None)
    return bool(distributed) and resources.team.size > 1


def choices_of(model: Model) -> tuple[object, ...]:
    return model.parameters, model.trend, model.reml, model.transform, model.family, list(model.coefficients)


def needs_whole(form: Form, has_family: bool, **options: object) -> str | None:
    """What, if anything, needs all the data on every rank. Any of the `options` does, if it is set."""
    given = [name for name, value in options.items() if value]
    return "a family" if has_family else form.option or next(iter(given), None)


def own_readings(
    run: Run, points: Any, values: Any, form: Form, reason: str | None
) -> tuple[Any, Any, Rows | None]:
    """This rank's sites and values, and their rows; or those of all ranks, if there is a `reason`."""
    team = run.settings.resources.team
    sites, rows = own_sites(points, team)
    with rows.agreed():
        table = site_values(sites, values_of(points, values, form.variables))
        if table.ndim not in (1, 2) or len(table) != len(sites) or (len(table) and not table.size):
            raise InputError(
                f"lengths differ: {len(sites)} points on rank {team.rank}, "
                f"but the values have the shape {table.shape}"
            )
    checksum = zlib.crc32(table.ravel().data, zlib.crc32(sites.points.ravel().data))
    shapes, checksums = zip(*team.allgather((table.shape, checksum)), strict=True)
    columns = shapes[first_holder(rows)][1:]
    if other := [shape for shape in shapes if shape[0] and math.prod(shape[1:]) != math.prod(columns)]:
        raise InputError(
            f"the ranks' values differ in their columns: {shapes[first_holder(rows)]} and {other[0]}"
        )
    if len(set(checksums)) == 1 and min(shapes)[0] > 1:
        raise InputError("every rank was given the same rows, but with `distributed` each passes its own")
    table = table.reshape(len(table), *columns)
    if reason is None:
        return sites, table, rows
    admit_gathering(f"{reason} needs it", rows.total, run.settings)
    return gathered_sites(sites, rows), rows.gathered(table), None
