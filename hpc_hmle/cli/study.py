"""`hmle study`."""

from __future__ import annotations

import argparse
import os
import re
from pathlib import Path
from typing import Any

from hpc_hmle.cli.arguments import options_from
from hpc_hmle.parallel.team import Team
from hpc_hmle.studies.running import NAMES, run_study, scale_of, study_named
from hpc_hmle.studies.study import SIZES, Setting

HELP = "repeat one of the papers' experiments, and set its results beside theirs"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=NAMES, metavar="NAME", help=", ".join(NAMES))
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="DIR",
        help="for the results; a run goes on from it",
    )
    add("--size", choices=SIZES, default="quick", help="seconds, minutes or hours of work (default quick)")
    add("--max-n", type=int, metavar="N", help="the largest number of points, in place of the size's")
    add("--replicates", type=int, metavar="R", help="in place of the size's")
    add("--part", type=_part, default=(1, 1), metavar="I/N", help="do the Ith of N shares of the work")
    add(
        "--data",
        type=Path,
        default=os.environ.get("HMLE_DATA") or None,
        metavar="DIR",
        help="the public data (default $HMLE_DATA)",
    )
    parser.set_defaults(checkpoint=True)  # the stored units are one, so a stopped study ends with status 75


def run(args: argparse.Namespace, team: Team) -> dict[str, Any]:
    scale = scale_of(study_named(args.name), args.size, args.max_n, args.replicates)
    return run_study(
        args.name, scale, args.part, Setting(options_from(args, team), args.data, args.output), team
    )


def _part(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)/(\d+)", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form I/N, with I from 1 to N")
    return int(found[1]), int(found[2])
