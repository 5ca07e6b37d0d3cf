"""Time of `stochastic exact`, as a whole process, on large regular systems and on the Aralia trees.

    python benchmarks/exact.py [FOLDER]

FOLDER holds the trees and their expected.csv. CPU time and memory include the solver's worker.
"""

import csv
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

COMMAND = [sys.executable, "-c", "import sys, stochastic.cli.main as cli; sys.exit(cli.main())", "exact", "--json"]


def one_gate(count: int, **gate: Any) -> dict[str, Any]:
    rng = random.Random(1)
    components = {f"c{i}": {"p": rng.uniform(0.3, 0.7)} for i in range(count)}
    return {"components": components, "gates": {"system": {"inputs": list(components), **gate}}}


SYSTEMS = {
    "voter, 500 of 1,000": one_gate(1000, type="voter", k=500),
    "consecutive G, 10 of 10,000": one_gate(10_000, type="consecutive", k=10),
    "consecutive F, 10 of 10,000": one_gate(10_000, type="consecutive", k=10, kind="F"),
    "circular, 10 of 10,000": one_gate(10_000, type="consecutive", k=10, circular=True),
    "(50, 50) of 100 copula pairs": {
        "components": {name: {"count": 100, "p": 0.5} for name in "ab"},
        "copulas": [{"type": "fgm", "alpha": 0.5, "between": ["a", "b"]}],
        "gates": {"system": {"type": "rs_out_of_n", "first": ["a"], "second": ["b"], "r": 50, "s": 50}},
    },
}


def measure(name: str, file: Path, expected: str = "") -> None:
    began = time.perf_counter()
    with subprocess.Popen([*COMMAND, file], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    outcome = "gave up"
    if output:
        value = json.loads(output)["unreliability"]
        verdict = "" if not expected else " agrees" if abs(value / float(expected) - 1) < 1e-5 else " DIFFERS"
        outcome = f"{value:.6g}{verdict}"
    wall, cpu = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{name:30} {wall:7.2f} {cpu:7.2f} {megabytes:7.0f}  {outcome}", flush=True)


def main() -> None:
    print(f"{'model':30} {'wall s':>7} {'CPU s':>7} {'MiB':>7}  unreliability")
    with tempfile.TemporaryDirectory() as folder:
        for name, spec in SYSTEMS.items():
            file = Path(folder, "model.json")
            file.write_text(json.dumps(spec))
            measure(name, file)
    for trees in map(Path, sys.argv[1:]):
        with open(trees / "expected.csv") as table:
            for row in csv.DictReader(table):
                measure(row["name"], trees / f"{row['name']}.xml", row["top_probability"])


if __name__ == "__main__":
    main()
