"""The data sets of an HDF5 or NetCDF-4 file, through its groups and links."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.io.binary.slices import read_rows, refusing_damage
from hpc_hmle.io.binary.storage import gap_value, load_filters
from hpc_hmle.io.binary.variables import FORMAT_VERSION, Contents, Variable, text_of
from hpc_hmle.io.tables.identifiers import as_labels, joined_characters
from hpc_hmle.io.tables.limits import check_memory, check_numbers
from hpc_hmle.io.tables.table import Labels
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
REFERENCES = ("DIMENSION_LIST", "REFERENCE_LIST")
DEEPEST_LINK = 4  # groups; links among groups may form loops


def list_contents(path: Path, team: Team) -> Contents:
    """Every data set of numbers or text, without reading any. Collective."""
    with team.agreed(), refusing_damage(), h5py.File(path, "r") as file:
        attributes = _attributes(file)
        maker = text_of(attributes.get("format", ""))
        _check_version(attributes.get("format_version"), maker)
        found = [v for name, item in _walk(file, "", set()) for v in _describe(path, name, item, team)]
    found.sort(key=lambda variable: "/" in variable.name)
    # Along an unlimited dimension, a variable is only as long as what was written of it.
    lengths: dict[str, int] = {}
    for variable in found:
        for dimension, length in zip(variable.dimensions, variable.shape, strict=False):
            lengths[dimension] = max(length, lengths.get(dimension, 0))
    real = [v for v in found if not v.words.get("NAME", "").startswith(BARE_DIMENSION)]
    return Contents({v.name: _padded(v, lengths) for v in real}, maker == "hpc_hmle", attributes)


def _walk(group: h5py.Group, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """The data sets, and the links that lead nowhere. A group that several links reach is entered once."""
    seen.add(group.id)
    for key in group:
        name, link = prefix + text_of(key), group.get(key, getlink=True)
        try:
            item = group[key]
        except (KeyError, RuntimeError, OSError):
            if isinstance(link, h5py.HardLink):
                raise
            item = link
        if not isinstance(item, h5py.Group):
            yield name, item
        elif isinstance(link, h5py.HardLink):
            yield from _walk(item, f"{name}/", seen) if item.id not in seen else ()
        elif item.id not in seen or not (group.name + "/").startswith(item.name.rstrip("/") + "/"):
            yield from _walk(item, f"{name}/", set(seen)) if name.count("/") < DEEPEST_LINK else ()


def _check_version(version: Any, maker: str) -> None:
    if version is None or (maker != "hpc_hmle" and not isinstance(version, np.integer)):
        return  # other programs use the same attribute for versions of their own
    if not isinstance(version, np.integer) or version < 1:
        raise InputError(f"its format_version, {version}, is damaged")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, newer than the {FORMAT_VERSION} that this release reads; "
            "upgrade hpc_hmle"
        )


def _attributes(item: h5py.HLObject) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        with suppress(OSError, TypeError):  # one of a type that h5py lacks says nothing about the numbers
            if key not in REFERENCES and not isinstance(entry := item.attrs[key], h5py.Empty):
                found[text_of(key)] = entry
    return found


def _describe(path: Path, name: str, item: Any, team: Team) -> list[Variable]:
    if isinstance(item, h5py.SoftLink | h5py.ExternalLink):
        target = f"{item.filename}:{item.path}" if isinstance(item, h5py.ExternalLink) else item.path
        return [
            Variable(
                name,
                (0,),
                np.dtype(float),
                (),
                {},
                partial(_refuse, f"{name!r} is a link to {target}, which is missing"),
            )
        ]
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return []
    shape, dimensions = item.shape, _dimensions(name, item)
    stored = partial(_stored, path, name, None, team)
    variable = Variable(
        name, shape, item.dtype, dimensions, _attributes(item), stored, None, bool(dimensions)
    )
    if h5py.check_string_dtype(item.dtype) and shape:
        is_spelt = item.dtype.itemsize == 1 and len(shape) == 2 and bool(dimensions)  # as NetCDF stores text
        labels = partial(_labels, path, name, None, is_spelt, _size(variable), team)
        text = replace(variable, shape=shape[: 2 - is_spelt], dimensions=dimensions[:1], labels=labels)
        is_columns = len(shape) == 2 and "names" in variable.attributes and not dimensions
        return [text] if item.size and (len(shape) == 1 or is_spelt or is_columns) else []
    if item.dtype.names and len(shape) == 1:
        return [field for key in item.dtype.names for field in _field(variable, path, key, team)]
    return [variable] if item.dtype.kind in "fiub" or not shape else []


def _field(table: Variable, path: Path, key: str, team: Team) -> list[Variable]:
    """One column of a table of records."""
    dtype = table.dtype[key]
    stored = partial(_stored, path, table.name, key, team)
    variable = Variable(f"{table.name}/{key}", table.shape, dtype, table.dimensions, {}, stored)
    if h5py.check_string_dtype(dtype):
        return [replace(variable, labels=partial(_labels, path, table.name, key, False, _size(table), team))]
    return [variable] if dtype.kind in "fiub" else []


def _refuse(reason: str, rows: Rows) -> Floats:
    raise InputError(reason)


def _stored(path: Path, name: str, key: str | None, team: Team, rows: Rows) -> Floats:
    with team.agreed(), refusing_damage(), h5py.File(path, "r") as file:
        dataset = file[name]
        gap = gap_value(dataset, name)
        if key or dataset.dtype.kind == "b":
            return np.asarray(_cells(dataset, key, rows), np.float64)
    numbers = read_rows(path, name, rows, team)
    return numbers if gap is None else np.where(numbers == gap, np.nan, numbers)


def _labels(
    path: Path, name: str, key: str | None, is_spelt: bool, size: int, team: Team, rows: Rows
) -> Labels:
    """The data set takes the room of `size` numbers."""
    check_numbers(size, rows.team.size)
    check_memory(size, rows.team)
    with team.agreed(), refusing_damage(), h5py.File(path, "r") as file:
        dataset = file[name]
        load_filters(dataset, name)
        cells = _cells(dataset, key, rows)
        return as_labels(joined_characters(cells) if is_spelt else cells.ravel())


def _cells(dataset: h5py.Dataset, key: str | None, rows: Rows) -> Any:
    return dataset[rows.own, key] if key else dataset[rows.own]


def _size(variable: Variable) -> int:
    return math.prod(variable.shape) * max(1, variable.dtype.itemsize // 8)


def _padded(variable: Variable, lengths: dict[str, int]) -> Variable:
    shape = tuple(lengths[dimension] for dimension in variable.dimensions)
    if not shape or shape == variable.shape or variable.labels:
        return variable

    def stored(rows: Rows) -> Floats:
        numbers = variable.stored(replace(rows, cuts=tuple(min(cut, variable.shape[0]) for cut in rows.cuts)))
        padded = np.full((rows.own.stop - rows.own.start, *shape[1:]), math.nan)
        padded[tuple(map(slice, numbers.shape))] = numbers
        return padded

    return replace(variable, shape=shape, stored=stored)


def _dimensions(name: str, dataset: h5py.Dataset) -> tuple[str, ...]:
    if dataset.ndim == 1 and text_of(dataset.attrs.get("CLASS", "")) == "DIMENSION_SCALE":
        return (name,)
    scales = dataset.attrs.get("DIMENSION_LIST", ())
    if len(scales) != dataset.ndim or not all(len(references) for references in scales):
        return ()
    return tuple(text_of(dataset.file[references[0]].name).lstrip("/") for references in scales)
