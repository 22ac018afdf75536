"""Tabulate outputs of `hmle loglik --json`:  scaling_table.py FILE.json ...

The efficiency is the points done per core and second, relative to the first file's.
"""

import json
import sys
from pathlib import Path

runs = [json.loads(Path(name).read_text(encoding="utf-8")) for name in sys.argv[1:]]
rates = [run["n"] / (run["ranks"] * run["threads"] * run["seconds"]) for run in runs]
print("ranks  threads      points    seconds  efficiency")
for index, run in enumerate(runs):
    print("{ranks:5}  {threads:7}  {n:10}  {seconds:9.2f}".format(**run), f"{rates[index] / rates[0]:11.0%}")
