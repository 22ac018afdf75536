"""Replace a file whole or not at all."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpc_hmle.errors import HmleError, InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a `path` that `replacing` could not write. It tries, since permissions do not tell all."""
    try:
        target = _target(path)
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        probe = _create_beside(target)
        try:
            probe.write_bytes(b"\0")
        finally:
            probe.unlink()
    except FileNotFoundError:
        raise InputError(f"cannot write {path}: its directory does not exist") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {_reason(error)}") from None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """An empty temporary file, which takes the place of `path` if the block ends well."""
    with reporting(path):
        target = _target(path)
        temporary = _create_beside(target)
        try:
            yield temporary
            _flush(temporary)
            with suppress(OSError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    with suppress(OSError):  # some file systems cannot flush a directory
        _flush(target.parent)


@contextmanager
def reporting(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure of the file system into a message."""
    try:
        yield
    except OSError as error:
        raise HmleError(
            f"cannot write {path}: {_reason(error)}; any older file of that name is whole"
        ) from None


def _target(path: str | os.PathLike[str]) -> Path:
    """Through any link, so that the link stays one."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError("it is a directory" if target.is_dir() else "it is not a regular file")
    return target


def _create_beside(target: Path) -> Path:
    """In the same directory, where renaming is atomic, and with the permissions of any new file."""
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    temporary.touch(exist_ok=False)
    return temporary


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)
