"""One log-likelihood on one core, beside hmat-oss and GPBoost:  python -m benchmarks.peers [PART ...]

Needs Debian's libhmat-oss-dev and libopenblas-serial-dev, and gpboost and matplotlib from PyPI. Every time
is of the whole command, and all three tools read the same text file.
"""

from __future__ import annotations

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from benchmarks.cases import Case, moisture, scratch, wheel
from benchmarks.measure import hmle, main, row, target, timed

HERE = Path(__file__).parent
ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
LEAF, ETA = 128, 4
COLOURS = {"hmle": "#0072b2", "hmat-oss": "#d55e00", "GPBoost": "#009e73"}


def smooth_case() -> Case:
    """The KAUST competition's fifth model, on the wheel so that the answer is exact."""
    case = wheel(90_000, variance=1.5, length=0.06324, nu=1.5)
    with h5py.File(case.path) as file:
        table = np.column_stack([file["coords"], file["values"]])
    np.savetxt(text := case.path.with_suffix(".txt"), table, "%.17g", header=str(len(table)), comments="")
    return replace(case, path=text)


def hmat_program() -> Path:
    program = scratch("hmat_peer").resolve()
    libraries = ["-lhmat", "-Wl,--no-as-needed", "-lopenblas"]
    subprocess.run(
        ["g++", "-O3", "-march=native", HERE / "hmat_peer.cpp", "-o", program, *libraries], check=True
    )
    started = subprocess.run(
        [program, "", *"1111111"], env={"OPENBLAS_VERBOSE": "2"}, capture_output=True, text=True
    )
    print(f"The peer's OpenBLAS says: {started.stderr.strip()}. OPENBLAS_CORETYPE overrides it.")
    return program


def measure(case: Case, tool: str, setting: float, program: Path | None = None) -> float:
    parameters = [case.parameters[name] for name in ("variance", "length", "nu", "nugget")]
    if tool == "hmle":
        # A run of a few seconds feels a busy moment of the machine far more than the peers' long ones do.
        runs = [hmle("loglik", *case.arguments, "--tol", setting, threads=1) for _ in range(3)]
        run = sorted(runs, key=lambda run: run["seconds"])[1]
    elif tool == "hmat-oss":
        run = timed([program, case.path, *parameters, setting, LEAF, ETA], ONE_CORE)
    else:
        run = timed([sys.executable, HERE / "gpboost_peer.py", case.path, *parameters, setting], ONE_CORE)
    error = abs(run["loglik"] - case.loglik)
    row(
        case.name,
        tool,
        f"{setting:g}",
        f"{run['seconds']:.1f} s",
        f"error {error:.2g}",
        f"{run['peak'] / 1e9:.2f} GB",
    )
    record = scratch("peers.json")
    known = json.loads(record.read_text()) if record.exists() else {}
    known.setdefault(case.name, {}).setdefault(tool, {})[f"{setting:g}"] = [run["seconds"], error]
    record.write_text(json.dumps(known))
    return run["seconds"]


def ratios() -> None:
    """At the default tolerance, beside hmat-oss at the eps that gives it a like error."""
    program = hmat_program()
    for case, eps, least in ((moisture(), 1e-6, 8), (smooth_case(), 1e-10, 20)):
        ratio = measure(case, "hmat-oss", eps, program) / measure(case, "hmle", 0.1)
        target(f"at least {least}x as fast", f"{ratio:.1f}x", ratio >= least)


def curves() -> None:
    """Other accuracies of hmle, and GPBoost with m neighbours."""
    for case in (moisture(), smooth_case()):
        for tool, setting in (("hmle", 5), ("hmle", 0.005), ("GPBoost", 10), ("GPBoost", 30)):
            try:
                measure(case, tool, setting)
            except RuntimeError:
                row(case.name, tool, f"{setting:g}", "failed")


def picture() -> None:
    """Time against error, of the runs above."""
    from matplotlib.figure import Figure

    known = json.loads(scratch("peers.json").read_text())
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (name, tools) in zip(
        np.ravel(figure.subplots(1, len(known), sharey=True)), known.items(), strict=True
    ):
        for tool, runs in tools.items():
            ordered = sorted(runs.items(), key=lambda item: float(item[0]))
            axes.loglog(
                [run[1] for _, run in ordered],
                [run[0] for _, run in ordered],
                "o-",
                color=COLOURS[tool],
                label=tool,
            )
            word = {"hmle": "tol {}", "hmat-oss": "eps {}", "GPBoost": "m = {}"}[tool]
            for setting, (seconds, error) in ordered:
                label = word.format(setting)
                axes.annotate(
                    label, (error, seconds), (3, 4), textcoords="offset points", fontsize=8, rotation=30
                )
        axes.set(title=name, xlabel="true error of the log-likelihood")
        axes.margins(0.17)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("seconds on one core")
    figure.axes[0].legend()
    figure.savefig(scratch("peers.png"), dpi=100)
    print(scratch("peers.png"))


if __name__ == "__main__":
    main(ratios, curves, picture)
