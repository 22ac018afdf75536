"""The largest tables that are taken. A damaged header must not be able to ask for all memory."""

from hpc_hmle.errors import InputError
from hpc_hmle.parallel.allowances import NODE, Allowance, least_share
from hpc_hmle.parallel.memory import physical_bytes
from hpc_hmle.parallel.team import Team

MAX_ROWS = 200_000_000  # on one rank
MAX_NUMBERS = 2_000_000_000  # on one rank
MAX_ROWS_IN_ALL = 1 << 35  # that the iterative solver can number
MAX_COLUMNS = 100_000
MAX_LINE = 4_000_000  # characters
MAX_DIMENSION = 3
FEW_NUMBERS = 1 << 20  # on one rank: they take less memory than the interpreter does
SHARING = " on a rank; under MPI, `loglik`, `fit` and `predict` share an HDF5 table or a grid among the ranks"


def check_size(rows: int, columns: int, ranks: int = 1) -> None:
    """For a table whose rows are shared evenly by so many `ranks`."""
    _check(rows, MAX_ROWS_IN_ALL, "rows")
    _check(rows, MAX_ROWS, "rows", ranks, SHARING)
    _check(columns, MAX_COLUMNS, "columns")
    check_numbers(rows * columns, ranks)


def check_numbers(count: int, ranks: int = 1) -> None:
    _check(count, MAX_NUMBERS, "numbers", ranks, SHARING)


def check_memory(count: int, team: Team) -> None:
    """The limits grow with the ranks that share `count` numbers, but a node's memory does not. Collective."""
    if team.size > 1 and count > FEW_NUMBERS * team.size:
        room, source = least_share(team, [Allowance("physical memory", physical_bytes(), NODE)])
        if (needed := 8 * count / team.size) > room:
            raise InputError(
                f"{count:,} numbers take {needed / 1e9:.2g} GB on each of {team.size:,} ranks, "
                f"but a rank has {room / 1e9:.2g} GB ({source}); use more nodes"
            )


def _check(count: int, limit: int, what: str, ranks: int = 1, cure: str = "") -> None:
    if count > limit * ranks:
        each = f" for each of {ranks:,} ranks; use more ranks" if ranks > 1 else cure
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}{each}")
