"""Tabulate outputs of `hmle loglik --json`, each beside its plan:  scaling_table.py FILE.json ...

The efficiency is the points done per core and second, relative to the first file's.
"""

import json
import sys
from pathlib import Path

paths = [Path(name) for name in sys.argv[1:]]
runs = [json.loads(path.read_text(encoding="utf-8")) for path in paths]
plans = [json.loads(path.with_suffix(".plan.json").read_text(encoding="utf-8")) for path in paths]
rates = [run["n"] / (run["ranks"] * run["threads"] * run["seconds"]) for run in runs]
print("ranks  threads      points    seconds    planned  GB a rank  planned  efficiency")
for index, run in enumerate(runs):
    plan = plans[index]
    print(
        "{ranks:5}  {threads:7}  {n:10}  {seconds:9.2f} ".format(**run),
        f"{plan['loglik_seconds']:9.2f}  {run['peak_bytes'] / 1e9:9.2f}  {plan['peak_bytes'] / 1e9:7.2f}",
        f"{rates[index] / rates[0]:11.0%}",
    )
