"""Trace each MPI rank's work between its messages, and replay the traces as if each rank had a core.

    mpiexec -n RANKS python -m benchmarks.rank_trace TRACE.json COMMAND OPTIONS... --threads 1

Work is counted in processor time, so the ranks may share a few cores while they are traced. This suits the
iterative solver. The direct solver computes while it waits for messages; benchmarks/timeline.py replays that.
"""

from __future__ import annotations

import functools
import importlib
import json
import math
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.timeline import Machine
from hpc_hmle.cli.main import main
from hpc_hmle.parallel.launch import team_of
from hpc_hmle.parallel.memory import peak_bytes
from hpc_hmle.parallel.team import Team

# Assumed: what Python spends on one call of `Team`, and more for each peer of an exchange.
CALL_SECONDS, PEER_SECONDS = 3e-5, 1e-5
# These are all the methods of `Team` that wait for other ranks themselves.
COLLECTIVES = (
    "barrier",
    "broadcast_array",
    "allgather",
    "concatenate",
    "alltoall",
    "alltoall_counts",
    "reduce",
)


class Step(NamedTuple):
    """Some work, and then a message that waits for every rank of its groups."""

    seconds: float
    groups: tuple[tuple[int, ...], ...] = ()  # one for a collective, and a pair for each peer of an exchange
    size: int = 0  # bytes
    caller: str = "the end"  # the function that sends the message


@dataclass(frozen=True)
class RankTrace:
    steps: list[list[Step]]  # by rank
    peak_bytes: int = 0  # of the largest rank
    seconds: float = 0.0  # that the traced run really took

    @classmethod
    def read(cls, path: Path) -> RankTrace:
        ranks = json.loads(path.read_text(encoding="utf-8"))
        steps = [
            [Step(seconds, tuple(map(tuple, groups)), *rest) for seconds, groups, *rest in rank["steps"]]
            for rank in ranks
        ]
        return cls(steps, *(max(rank[key] for rank in ranks) for key in ("peak_bytes", "seconds")))

    @property
    def work(self) -> float:
        return sum(step.seconds for steps in self.steps for step in steps)

    def work_by_caller(self) -> Counter:
        """A rank's mean seconds of work before each function's messages."""
        seconds: Counter = Counter()
        for steps in self.steps:
            for step in steps:
                seconds[step.caller] += step.seconds / len(self.steps)
        return seconds


def replay(trace: RankTrace, machine: Machine) -> float:
    """The seconds until the last rank ends. A group's k-th message waits for all its ranks to reach it."""
    arrivals: dict[tuple, list[float]] = defaultdict(list)
    clocks = [0.0] * len(trace.steps)

    def play(rank: int):
        met: Counter = Counter()
        for step in trace.steps[rank]:
            clocks[rank] += step.seconds
            if not step.groups:
                continue
            met.update(step.groups)
            meetings = [(group, arrivals[group, met[group]]) for group in step.groups]
            for _, times in meetings:
                times.append(clocks[rank])
            yield True
            while any(len(times) < len(group) for group, times in meetings):
                yield False
            hops = math.ceil(math.log2(max(map(len, step.groups))))
            clocks[rank] = max(max(times) for _, times in meetings)
            calls = CALL_SECONDS + PEER_SECONDS * (len(step.groups) - 1)
            clocks[rank] += calls + hops * machine.latency + step.size / machine.bandwidth

    players = [play(rank) for rank in range(len(clocks))]
    while players:
        moves = [next(player, None) for player in players]
        if all(move is False for move in moves):
            raise ValueError("the ranks' traces do not match: each waits for another")
        players = [player for player, move in zip(players, moves, strict=True) if move is not None]
    return max(clocks)


class Recorder:
    """Takes the place of the methods of `Team`, for the rest of this process."""

    def __init__(self, world: Team) -> None:
        self.steps: list[Step] = []
        self._world, self._is_waiting, self._since = world, False, time.process_time()
        for name in (*COLLECTIVES, "exchange"):
            setattr(Team, name, self._recording(getattr(Team, name)))

    def finish(self) -> list[Step]:
        return [*self.steps, Step(time.process_time() - self._since)]

    def _recording(self, method: Callable) -> Callable:
        @functools.wraps(method)
        def recorded(team: Team, *args, **options):
            if self._is_waiting or team.size == 1:
                return method(team, *args, **options)
            seconds, self._is_waiting = time.process_time() - self._since, True
            result = method(team, *args, **options)
            members = tuple(team.comm.group.Translate_ranks(None, self._world.comm.group))
            if method.__name__ == "exchange":
                peers = {members[peer] for arrays in args for peer in arrays} - {self._world.rank}
                groups = tuple(tuple(sorted((peer, self._world.rank))) for peer in peers)
                arrays = [array for arrays in args for array in arrays.values()]
            else:
                groups, arrays = (members,), args if result is None else [result]
            size = sum(getattr(array, "nbytes", 0) for array in arrays)
            self.steps.append(Step(seconds, groups, size, _caller()))
            self._is_waiting, self._since = False, time.process_time()
            return result

        return recorded


def _caller() -> str:
    """The innermost function on the stack that does more than pass messages."""
    frame = sys._getframe()
    while (module := frame.f_globals["__name__"]).startswith((__name__, "hpc_hmle.parallel", "contextlib")):
        if frame.f_back is None:
            break
        frame = frame.f_back
    return f"{module.removeprefix('hpc_hmle.')}.{frame.f_code.co_name}"


def record(path: Path, words: list[str]) -> None:
    """Run the command, and write all ranks' traces. Starting MPI and importing are not traced."""
    world = team_of()
    importlib.import_module(f"hpc_hmle.cli.{words[0]}")
    importlib.import_module("h5py")
    world.barrier()
    recorder, began = Recorder(world), time.perf_counter()
    if status := main(words):
        raise SystemExit(status)
    mine = {"steps": recorder.finish(), "peak_bytes": peak_bytes(), "seconds": time.perf_counter() - began}
    ranks = [mine] if world.size == 1 else world.comm.gather(mine)
    if world.rank == 0:
        path.write_text(json.dumps(ranks), encoding="utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]), sys.argv[2:])
