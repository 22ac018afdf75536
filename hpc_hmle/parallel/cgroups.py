"""The limits that Linux control groups, version 1 or 2, set on this process.

Each function maps the directory of a group to its limit. The groups above a process's own count too.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ROOT = Path("/")
UNLIMITED_BYTES = 1 << 62  # version 1 writes "no limit" as a number near 2**63


def cpu_quotas() -> dict[Path, float]:
    """In cores."""
    quotas = {}
    for group in _groups("cpu"):
        numbers = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(numbers) == 2:
            quotas[group] = numbers[0] / numbers[1]
    return quotas


def memory_limits() -> dict[Path, int]:
    """In bytes."""
    limits = {}
    for group in _groups("memory"):
        numbers = _numbers(group, "memory.max") or _numbers(group, "memory.limit_in_bytes")
        if numbers and numbers[0] < UNLIMITED_BYTES:
            limits[group] = numbers[0]
    return limits


def _groups(controller: str) -> Iterator[Path]:
    """This process's group and those above it, in each mounted hierarchy that may hold `controller`."""
    paths = {}
    for line in _read(ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for kind, top, mounted in _mounts(controller):
        # A container mounts only a subtree, `top`, yet may be told its path from the host's root.
        if kind in paths and paths[kind].is_relative_to(top) and ".." not in paths[kind].parts:
            below = paths[kind].relative_to(top)
            yield from (mounted / path for path in (below, *below.parents))


def _mounts(controller: str) -> Iterator[tuple[str, str, Path]]:
    """File system, subtree and mount point, from the table that proc(5) describes."""
    pattern = r"^\S+ \S+ \S+ (\S+) /(\S*) .* - (cgroup2?) \S+ (\S+)$"
    for top, point, kind, options in re.findall(pattern, _read(ROOT / "proc/self/mountinfo"), re.MULTILINE):
        if kind == "cgroup2" or controller in options.split(","):
            yield kind, _unescape(top), ROOT / _unescape(point)


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _numbers(group: Path, *names: str) -> list[int]:
    """The numbers in the files, or none where they say "max" or -1, which mean no limit."""
    words = [word for name in names for word in _read(group / name).split()]
    return [int(word) for word in words] if all(word.isdigit() for word in words) else []


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
