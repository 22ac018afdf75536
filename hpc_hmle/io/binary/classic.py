"""The variables of a NetCDF-3 file, in its classic, 64-bit offset or 64-bit data form."""

from __future__ import annotations

import errno
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.errors import InputError
from hpc_hmle.io.binary.variables import Contents, Variable
from hpc_hmle.io.tables.identifiers import as_labels, joined_characters
from hpc_hmle.io.tables.limits import check_numbers
from hpc_hmle.io.tables.table import Labels
from hpc_hmle.parallel.rows import Rows
from hpc_hmle.parallel.team import Team

TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))  # by the format's code of a type


def classic_contents(path: Path, team: Team) -> Contents:
    """Collective."""
    with team.agreed():
        with path.open("rb") as raw:
            _Header(raw, path.stat().st_size).check_size()
        with _opened(path) as file:
            found = [_describe(path, variable, team) for variable in file.variables.values()]
            return Contents({v.name: v for v in found if v}, False, dict(file.__dict__))


def _describe(path: Path, variable: Any, team: Team) -> Variable | None:
    name, shape, dimensions = variable.name, variable.shape, variable.dimensions
    attributes, stored = dict(variable.__dict__), partial(_stored, path, name, team)
    if variable.dtype.kind != "S" or not shape:
        return Variable(name, shape, variable.dtype, dimensions, attributes, stored, None, True)
    labels = partial(_labels, path, name, team)
    return (
        Variable(name, shape[:1], variable.dtype, dimensions[:1], attributes, stored, labels)
        if len(shape) == 2
        else None
    )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        with netCDF4.Dataset(path.absolute()) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError, IndexError) as error:
        if getattr(error, "errno", None) == errno.ENOMEM:
            raise MemoryError(str(error)) from None
        raise InputError(f"it is cut off or damaged ({error})") from None


def _stored(path: Path, name: str, team: Team, rows: Rows) -> Floats:
    with team.agreed(), _opened(path) as file:
        return np.array(file.variables[name][rows.own], np.float64)


def _labels(path: Path, name: str, team: Team, rows: Rows) -> Labels:
    with team.agreed(), _opened(path) as file:
        check_numbers(file.variables[name].size, rows.team.size)
        return as_labels(joined_characters(file.variables[name][rows.own]))


class _Header:
    """Walks the header to where the numbers end, since the library gives zeros beyond the end of a file."""

    def __init__(self, raw: BinaryIO, size: int) -> None:
        self._raw, self._size = raw, size
        version = raw.read(4)[3]
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def check_size(self) -> None:
        records = self._number()
        lengths = [self._number() for _ in self._named_entries()]
        self._skip_attributes()
        ends, per_record = [0], []
        for _ in self._named_entries():
            axes = [self._number() for _ in range(self._number())]
            self._require(all(axis < len(lengths) for axis in axes) and len(axes) <= 32)
            self._skip_attributes()
            size = self._type_bytes() * math.prod(lengths[axis] or 1 for axis in axes)
            self._number()
            end = self._number(self._offset_bytes) + size
            if axes and not lengths[axes[0]]:
                per_record.append((end, size))
            else:
                ends.append(end)
        # Each variable's part of a record is padded to 4 bytes, unless it is the only one.
        stride = sum(size + (-size % 4) * (len(per_record) > 1) for _, size in per_record)
        if 0 < records < 256**self._count_bytes - 1:  # the largest count means that it was not recorded
            ends += [end + (records - 1) * stride for end, _ in per_record]
        if max(ends) > self._size:
            raise InputError(f"it is cut off: it has {self._size:,} bytes of {max(ends):,}")

    def _require(self, is_sound: bool) -> None:
        if not is_sound:
            raise InputError("it is cut off or damaged in its header")

    def _number(self, width: int | None = None) -> int:
        raw = self._raw.read(width or self._count_bytes)
        self._require(len(raw) == (width or self._count_bytes))
        return int.from_bytes(raw, "big")

    def _skip(self, size: int) -> None:
        self._require(self._raw.tell() + size <= self._size)
        self._raw.seek(size + -size % 4, 1)

    def _named_entries(self) -> Iterator[None]:
        self._number(4)  # the tag of the list
        for _ in range(self._number()):
            self._skip(self._number())
            yield

    def _type_bytes(self) -> int:
        code = self._number(4)
        self._require(code in TYPE_BYTES)
        return TYPE_BYTES[code]

    def _skip_attributes(self) -> None:
        for _ in self._named_entries():
            self._skip(self._type_bytes() * self._number())
