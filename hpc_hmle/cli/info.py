"""`hmle info`."""

from __future__ import annotations

import argparse
import platform
from importlib.metadata import version
from typing import Any

from threadpoolctl import threadpool_info

from hpc_hmle import __version__, _core
from hpc_hmle.api.options import settings_of
from hpc_hmle.cli.arguments import options_from
from hpc_hmle.parallel.launch import describe_mpi
from hpc_hmle.parallel.memory import memory_limit
from hpc_hmle.parallel.team import Team

HELP = "the build, MPI, BLAS, threads, memory and HDF5 that this command finds"


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no options of its own."""


def run(args: argparse.Namespace, team: Team) -> dict[str, Any]:
    import h5py

    limit, pools = memory_limit(team), threadpool_info()
    return {
        "version": __version__,
        "build": {
            "machine": platform.machine(),
            "instruction_set": _core.instruction_set(),
            "openmp": [pool["prefix"] for pool in pools if pool["user_api"] == "openmp"],
            "python": platform.python_version(),
            **{name: version(name) for name in ("numpy", "scipy", "h5py")},
        },
        "mpi": describe_mpi(),
        "blas": [
            " ".join(str(pool[key]) for key in ("internal_api", "version", "architecture") if pool.get(key))
            for pool in pools
            if pool["user_api"] == "blas"
        ],
        "ranks": team.size,
        "threads": settings_of(options_from(args, team)).resources.threads,
        "memory": {"bytes_per_rank": limit.bytes_per_rank, "source": limit.source},
        "hdf5": h5py.version.hdf5_version,
        "parallel_hdf5": bool(h5py.get_config().mpi),
    }
