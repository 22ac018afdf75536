"""The step before distributed data is gathered on every rank."""

from __future__ import annotations

import logging

from hpc_hmle.errors import InputError
from hpc_hmle.parallel.memory import memory_limit
from hpc_hmle.solvers.cost import CLEARLY, HELD_BYTES
from hpc_hmle.solvers.settings import Settings

log = logging.getLogger("hpc_hmle")
WORTH_TELLING = 100_000  # readings; fewer take no time or memory to speak of when they are gathered


def admit_gathering(reason: str, size: int, settings: Settings) -> None:
    """Say why so many readings are gathered, or refuse if they alone would not fit. Collective."""
    limit, needed = memory_limit(settings.resources.team), HELD_BYTES * size
    if settings.check_memory and needed > CLEARLY * limit.bytes_per_rank:
        raise InputError(
            f"all {size:,} readings would have to be gathered on every rank: {reason}. That takes at least "
            f"{needed / 1e9:.2g} GB of memory on each, which has {limit.bytes_per_rank / 1e9:.2g} GB "
            f"({limit.source}). Use fewer ranks on a node, or pass --ignore-memory-limit"
        )
    level = logging.INFO if size >= WORTH_TELLING else logging.DEBUG
    log.log(level, "gathering the data on every rank: %s", reason)
