"""The timeline that `--trace` writes, and its replay."""

import itertools
import json

import pytest

import hpc_hmle as hmle
from benchmarks.timeline import Machine, Trace, replay
from tests.wheel import Wheel


@pytest.mark.collective
def test_a_trace_has_every_tile_and_message(team, shared_path):
    wheel, path = Wheel(30, 200, 1.0, 0.1, 0.5), shared_path / "trace.json"
    result = hmle.loglik(wheel.points, wheel.values, hmle.matern(1.0, 0.1, 0.5), trace=path, comm=team)
    content = json.loads(path.read_text())
    summary, spans = content["otherData"], [event for event in content["traceEvents"] if event["ph"] == "X"]
    owners = {(e["args"]["row"], e["args"]["column"]): e["pid"] for e in spans if e["cat"] == "tile"}
    assert owners == {(i, j): i % team.size for i in range(summary["tiles"]) for j in range(i + 1)}
    assert sum(summary["row_bytes"]) == result.factor_bytes
    received = sum(e["args"]["bytes"] for e in spans if e["cat"] == "message" and e["pid"] == 0)
    assert received == 0 if team.size == 1 else result.factor_bytes <= received < 1.1 * result.factor_bytes
    spans.sort(key=lambda event: (event["pid"], event["tid"], event["ts"]))
    for a, b in itertools.pairwise(spans):
        assert (a["pid"], a["tid"]) != (b["pid"], b["tid"]) or a["ts"] + a["dur"] <= b["ts"] + 1
    trace = Trace.read(path)
    assert replay(trace, Machine(1)).seconds == pytest.approx(trace.work)


def test_the_replay_of_three_tiles_is_the_one_worked_by_hand():
    """Each low-rank tile is assembled in 1 s and solved in 1 s, and each diagonal tile takes 4 s."""
    tiles = {(i, j): (4.0, 4.0) if i == j else (2.0, 1.0) for i in range(3) for j in range(i + 1)}
    trace = Trace({"tiles": 3, "open_columns": 4, "row_bytes": [100, 200, 300]}, tiles)
    # Factor 0, solve (1, 0); factor 1 while (2, 1) is assembled, solve it; factor 2.
    instant = replay(trace, Machine(3, latency=0, bandwidth=1e30))
    assert instant.seconds == pytest.approx(4 + 1 + 4 + 1 + 4) == instant.critical_path
    assert replay(trace, Machine(1)).seconds == pytest.approx(18)
    assert replay(trace, Machine(3, latency=1.0, bandwidth=10)).seconds > instant.seconds + 30
