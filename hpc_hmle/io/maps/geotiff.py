"""Write a GeoTIFF with north up, and a band for each result."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.inference.model.compass import map_order
from hpc_hmle.io.extras import import_extra
from hpc_hmle.io.maps.cells import plane_spacings
from hpc_hmle.io.maps.crs import parsed
from hpc_hmle.io.maps.legend import Legend
from hpc_hmle.io.tables.dates import coarsest_unit, format_dates
from hpc_hmle.io.tables.sheet import replicate_names
from hpc_hmle.io.tables.table import Table
from hpc_hmle.parallel.statistics import extent

MOST_BANDS = 65_535  # TIFF counts them in 16 bits
# Predictor 3 is for floating-point numbers, and loses nothing.
LAYOUT = {"compress": "deflate", "predictor": 3, "interleave": "band", "bigtiff": "if_safer"}


def check_geotiff(targets: Table, bands: int = 1) -> None:
    """Refuse targets that are not one evenly spaced map. Collective, if they are distributed."""
    grid = targets.grid
    if grid is None or len(grid.axes) < 2:
        raise InputError(
            "a GeoTIFF is for a grid of two coordinates; give --cell, --like or --grid, or write .csv or .h5"
        )
    order = map_order(grid.names, targets.meanings)
    varying = [grid.names[j] for j in order[2:] if len(grid.axes[j]) > 1]
    if targets.time is not None and np.ptp(extent(targets.time, targets.runs.team)):
        varying.append(targets.time_name or "time")
    if varying:
        raise InputError(f"a GeoTIFF holds one map; choose it with --slice {varying[0]}=VALUE, or write .nc")
    if bands > MOST_BANDS:
        raise InputError(f"a GeoTIFF holds at most {MOST_BANDS:,} bands; write .nc")
    plane_spacings(grid, order[:2])


def write_geotiff(path: Path, targets: Table, results: Mapping[str, Floats], legend: Legend) -> None:
    """It is put together in memory, since GDAL may only log a failure to write as it closes a file."""
    rasterio, grid = import_extra("rasterio", "gis", "a GeoTIFF"), targets.grid
    assert grid is not None
    order, cells = map_order(grid.names, targets.meanings), grid.cells(targets.points)
    along, across = plane_spacings(grid, order[:2])
    x, y = along.directed(1), across.directed(-1)
    bands = [band for name, numbers in results.items() for band in _bands(name, numbers)]
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=x.count,
            height=y.count,
            count=len(bands),
            dtype="float64",
            nodata=np.nan,
            crs=targets.crs and parsed(targets.crs).to_wkt(),
            transform=rasterio.Affine(x.step, 0, x.edge, 0, y.step, y.edge),
            **LAYOUT,
        ) as file:
            file.update_tags(**legend.file_attributes, **_slices(targets, order))
            for number, (result, name, numbers) in enumerate(bands, 1):
                image = np.full(grid.shape, np.nan)
                image.flat[cells] = numbers
                image = image.transpose(order).reshape(x.count, y.count).T
                file.write(image[:: 1 if y is across else -1, :: 1 if x is along else -1], number)
                file.set_band_description(number, name)
                file.update_tags(number, **legend.attributes(result))
                file.set_band_unit(number, legend.attributes(result).get("units", ""))
        path.write_bytes(memory.getbuffer())


def _bands(result: str, numbers: Floats) -> list[tuple[str, str, Floats]]:
    names = [result] if numbers.ndim == 1 else replicate_names(result, numbers.shape[1])
    return [(result, name, band) for name, band in zip(names, np.atleast_2d(numbers.T), strict=True)]


def _slices(targets: Table, order: list[int]) -> dict[str, str]:
    """The third coordinate and the time, which the whole map shares."""
    shared = [f"{targets.coord_names[j]}={float(targets.points[0, j])!r}" for j in order[2:]]
    if targets.time is not None:
        time = targets.time[:1]
        text = (
            format_dates(time, coarsest_unit(time), targets.calendar)[0]
            if targets.time_is_date
            else repr(float(time[0]))
        )
        shared.append(f"{targets.time_name or 'time'}={text}")
    return {"slice": " ".join(shared)} if shared else {}
