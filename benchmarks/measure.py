"""Run whole commands, and report figures beside their targets."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence

from tests.launcher import Program, clean_environment

HMLE = Program(("-m", "hpc_hmle"))
PATIENCE = 1.2  # a peer in a race is stopped after this many times hmle's seconds


def timed(command: Sequence[object], environment: Mapping[str, str] | None = None) -> dict:
    """The JSON that the command prints, with its wall-clock `seconds` and its largest process's `peak`."""
    began = time.perf_counter()
    words, environment = list(map(str, command)), {**clean_environment(), **(environment or {})}
    with subprocess.Popen(words, stdout=subprocess.PIPE, env=environment) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise RuntimeError(f"{' '.join(words)} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return json.loads(printed) | {"seconds": seconds, "peak": peak}


def hmle(*arguments: object, ranks: int = 1, threads: int | None = None, repeats: int = 1) -> dict:
    """The fastest of `repeats` runs. Progress is shown if HMLE_PROGRESS is set."""
    flags = [
        "--json",
        *(["--threads", threads] if threads else []),
        *["--quiet"] * ("HMLE_PROGRESS" not in os.environ),
    ]
    runs = [timed(HMLE.command(*arguments, *flags, ranks=ranks)) for _ in range(repeats)]
    return min(runs, key=lambda run: run["seconds"])


def race(command: Sequence[object], ours: float) -> tuple[str, float]:
    """Whether a peer "ended", "failed" or "was stopped" once it had lost against `ours`, and its seconds."""
    began = time.perf_counter()
    try:
        status = subprocess.run(
            list(map(str, command)), stdout=subprocess.DEVNULL, timeout=PATIENCE * ours
        ).returncode
        outcome = "failed" if status else "ended"
    except subprocess.TimeoutExpired:
        outcome = "was stopped"
    return outcome, time.perf_counter() - began


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def target(what: str, figure: str, met: bool) -> None:
    print(f"{what}: {figure} ({'met' if met else 'MISSED'})", flush=True)


def main(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all."""
    named = {part.__name__.replace("_", "-"): part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        raise SystemExit(f"no part {min(unknown)}; choose from {', '.join(named)}")
    for name in sys.argv[1:] or named:
        print(f"\n{name}: {named[name].__doc__}", flush=True)
        named[name]()
