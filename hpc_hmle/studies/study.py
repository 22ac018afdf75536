"""What a study is made of: units of work, whose results become tables and a figure."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpc_hmle.api.options import Options
from hpc_hmle.studies.markdown import Table

SIZES = ("quick", "small", "paper")
Record = dict[str, Any]


@dataclass(frozen=True)
class Scale:
    size: str
    max_n: int
    replicates: int | None = None  # None in a study that has none

    def capped(self, sizes: Sequence[int]) -> list[int]:
        """The `sizes`, with `max_n` in the place of those above it."""
        return sorted({min(n, self.max_n) for n in sizes})


@dataclass(frozen=True)
class Setting:
    """Where a unit runs."""

    options: Options
    data: Path | None
    output: Path


@dataclass(frozen=True)
class Unit:
    """`work(setting, **inputs)`. The inputs name its file, so they hold all that the result hangs on."""

    work: Callable[..., Record]
    inputs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return ",".join([self.work.__name__, *(f"{key}={value}" for key, value in self.inputs.items())])


@dataclass(frozen=True)
class Study:
    title: str
    source: str
    scales: tuple[Scale, ...]  # one for each of SIZES
    units: Callable[[Scale], Iterator[Unit]]  # those that matter most come first
    tables: Callable[[list[Record]], list[Table]]
    draw: Callable[[list[Record], Any], None]  # on a Matplotlib figure
    needs_data: bool = True
    libraries: tuple[str, ...] = ()


def matching(records: Sequence[Record], **wanted: Any) -> list[Record]:
    return [record for record in records if all(record.get(key) == value for key, value in wanted.items())]


def succeeded(records: Sequence[Record], **wanted: Any) -> list[Record]:
    return [record for record in matching(records, **wanted) if "failure" not in record]


def distinct(records: Sequence[Record], key: str) -> list[Any]:
    """In the order in which they first occur."""
    return list(dict.fromkeys(record[key] for record in records))
