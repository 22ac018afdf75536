"""Reading text:  python -m benchmarks.convert"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import hmle, main, row, target

BLOCK_ROWS = 50_000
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


def convert() -> None:
    """CSV files of growing size. The largest takes 0.85 GB of the temporary directory, with its HDF5 form."""
    costs = []
    for rows in (1_000_000, 3_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write_table(source := Path(folder, "table.csv"), rows)
            run = hmle("convert", source, source.with_suffix(".h5"))
        if (run["n"], run["dropped"]) != (rows - rows // 100, rows // 100):
            raise SystemExit(f"hmle convert miscounted {rows} rows: {run}")
        costs.append(np.array([run["seconds"], run["peak"]]) / rows)
        row(f"{rows:,}", f"{run['seconds']:.1f} s", f"{run['peak'] / rows:.0f} bytes a row")
    target("10 million rows in under a minute", f"{run['seconds']:.1f} s", run["seconds"] < 60)
    growth = max(costs[-1] / np.min(costs, axis=0))
    target("time and memory linear in the rows", f"{growth:.2f}x the least a row", growth <= LINEAR_SLACK)


if __name__ == "__main__":
    main(convert)
