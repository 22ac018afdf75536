"""Time and peak memory of `hmle convert` on CSV files of growing size.

    python benchmarks/convert.py

The target is 10 million rows in under a minute, with time and memory linear in the rows. The largest
file takes 0.6 GB of the temporary directory, and its HDF5 form 0.25 GB.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

BLOCK_ROWS = 50_000
TARGET_ROWS, TARGET_SECONDS = 10_000_000, 60
LINEAR_SLACK = 1.5


def write_table(path: Path, rows: int) -> None:
    """Two coordinates and a value at full precision; one value in a hundred is missing."""
    generator = np.random.default_rng(0)
    table = generator.uniform(-100, 100, (BLOCK_ROWS, 3))
    table[99::100, 2] = np.nan
    lines = [",".join(map(repr, row)).replace("nan", "NA") + "\n" for row in table.tolist()]
    with path.open("w") as file:
        file.write("x,y,value\n")
        for start in range(0, rows, BLOCK_ROWS):
            file.writelines(lines[: rows - start])


def measure(source: Path, rows: int) -> tuple[float, int]:
    """Seconds and peak bytes of the whole command."""
    command = [sys.executable, "-m", "hpc_hmle", "convert", source, source.with_suffix(".h5")]
    start = time.perf_counter()
    with subprocess.Popen([*command, "--json", "--quiet"], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status != 0:
        raise SystemExit("hmle convert failed")
    summary = json.loads(printed)
    if (summary["n"], summary["dropped"]) != (rows - rows // 100, rows // 100):
        raise SystemExit(f"hmle convert miscounted {rows} rows: {summary}")
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> int:
    parser = argparse.ArgumentParser(description="Time and peak memory of `hmle convert`.")
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 3_000_000, TARGET_ROWS])
    sizes = sorted(parser.parse_args().rows)
    print(f"{'rows':>12} {'seconds':>9} {'peak MB':>9} {'us a row':>9} {'bytes a row':>12}")
    costs = []
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "table.csv"
            write_table(source, rows)
            seconds, peak = measure(source, rows)
        costs.append(np.array([seconds, peak]) / rows)
        print(f"{rows:12,} {seconds:9.2f} {peak / 1e6:9.0f} {1e6 * seconds / rows:9.2f} {peak / rows:12.0f}")
    met = {"time and memory linear in the rows": np.all(costs[-1] <= LINEAR_SLACK * np.min(costs, axis=0))}
    if sizes[-1] >= TARGET_ROWS:
        met["10 million rows in under a minute"] = costs[-1][0] * TARGET_ROWS < TARGET_SECONDS
    for target, reached in met.items():
        print(f"{target}: {'met' if reached else 'MISSED'}")
    return 0 if all(met.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
