"""A real message that a 32-bit count cannot describe."""

import pytest

from hpc_hmle.parallel.memory import memory_limit
from hpc_hmle.parallel.team import Team

SOURCE = """
import numpy as np
from hpc_hmle.parallel.launch import team_of

team = team_of()
length = 2**31 + 4099
marks = np.append(np.arange(0, length, 1 << 24), [2**30 - 1, 2**31 - 1, length - 1])
values = 1 + np.arange(len(marks))
sent = None
if team.rank == 1:
    sent = np.zeros(length, np.uint8)
    sent[marks] = values
received = team.broadcast_bytes(sent, 1)
if team.rank == 0:
    print(received.size == length, all(received[marks] == values), np.count_nonzero(received) == len(marks))
"""


def test_a_message_over_2_gib_arrives_whole(python) -> None:
    if memory_limit(Team()).bytes_per_rank < 6 << 30:
        pytest.skip("needs 6 GiB of memory")
    done = python("-c", SOURCE, ranks=2)
    assert done.stdout.split() == ["True"] * 3, done.stderr
