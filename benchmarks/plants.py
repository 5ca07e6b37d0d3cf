"""Time of the exact solver on the top events of real plant models, and on square grids.

    python benchmarks/plants.py [FOLDER] [--all]

FOLDER holds the models and their tops.csv; the default is $STOCHASTIC_SHARED/data/plants. Without --all, only the tops
that take SCRAM over 0.3 s are solved, each once. Each top is solved as a whole process, in CPU seconds: with its own
probabilities, and with random ones, none of them 0 or 1.
"""

import argparse
import csv
import json
import os
import random
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from timing import DATA

import stochastic as sc

SLOW_FOR_SCRAM = 0.3  # seconds


def grid(size: int, all_terminals: bool) -> dict[str, Any]:
    nodes = [(i, j) for i in range(size) for j in range(size)]
    ends = [(a, b) for a in nodes for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if max(b) < size]
    edges = [[f"n{a[0]}_{a[1]}", f"n{b[0]}_{b[1]}", f"link.{i}"] for i, (a, b) in enumerate(ends, 1)]
    terminals = [f"n{i}_{j}" for i, j in (nodes if all_terminals else (nodes[0], nodes[-1]))]
    gate = {"type": "network", "edges": edges, "terminals": terminals}
    return {"components": {"link": {"count": len(edges), "q": 0.1}}, "gates": {"grid": gate}}


def measure_grids() -> None:
    for size in (6, 8):
        for all_terminals in (False, True):
            began = time.perf_counter()
            value = sc.exact(grid(size, all_terminals)).reliability
            name = f"{size} by {size} grid, {'all' if all_terminals else 'two'} terminals"
            print(f"{name:36} {time.perf_counter() - began:9.2f} s  reliability {value:.9f}", flush=True)


def solve_as_process(file: Path, top: str, settings: list[str]) -> tuple[float, float]:
    """The CPU seconds of the whole command, its worker included, and the unreliability."""
    before = os.times()
    command = [sys.executable, "-m", "stochastic", "exact", str(file), "--top", top, "--json", *settings]
    output = subprocess.run(command, capture_output=True, check=True).stdout
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return seconds, json.loads(output)["unreliability"]


def measure_top(file: Path, top: str, expected: float) -> tuple[float, float, bool]:
    """Seconds as given, seconds with other probabilities, and whether the value is right."""
    as_given, value = solve_as_process(file, top, [])
    rng = random.Random(1)
    settings = [f"--set={name}.q={10 ** rng.uniform(-5, -1)}" for name in sc.load(file, top=top).laws]
    return as_given, solve_as_process(file, top, settings)[0], abs(value - expected) <= 1e-8 * expected


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA / "plants")
    parser.add_argument("--all", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    measure_grids()
    with open(options.folder / "tops.csv") as table:
        rows = list(csv.DictReader(table))
    if not options.all:
        slow = [row for row in rows if float(row["scram_seconds"] or "inf") > SLOW_FOR_SCRAM]
        rows = list({row["top"]: row for row in slow}.values())
    print(f"\n{'top':36} {'given, s':>9} {'other, s':>9} {'SCRAM, s':>9}")
    results = []
    for row in rows:
        given, other, right = measure_top(options.folder / row["files"], row["top"], float(row["unreliability"]))
        name, scram = f"{row['files']} {row['top']}", row["scram_seconds"] or "over 30"
        print(f"{name:36} {given:9.2f} {other:9.2f} {scram:>9}  {'agrees' if right else 'DIFFERS'}", flush=True)
        results.append((given, other, right))
    givens, others, rights = zip(*results, strict=True)
    print(f"{'slowest':36} {max(givens):9.2f} {max(others):9.2f}  {rights.count(True)} of {len(rights)} agree")


if __name__ == "__main__":
    main()
