"""Public netlists against their reference values, and the memory of a clocked run against its cycles.

python benchmarks/circuits.py
"""

import csv
import math
from itertools import groupby

from timing import DATA, ROOT, print_header, print_row, whole_process

import stochastic as sc

NETLISTS = DATA / "netlists"


def compare() -> None:
    with open(NETLISTS / "expected.csv") as file:
        rows = list(csv.DictReader(file))
    print_header(["netlist", "gates", "cycles", "largest difference, in standard errors", "gate cycles a second"])
    for name, group in groupby(rows, lambda row: row["name"]):
        alike = list(group)
        gates, cycles = int(alike[0]["gates"]), int(alike[-1]["cycles"])
        options = {"gate_error": float(alike[0]["gate_error"]), "length": 2**22 if gates < 2000 else 2**20}
        result = sc.circuit(NETLISTS / f"{name}.bench", cycles=cycles, seed=1, backend="cpu", threads=1, **options)
        differences = []
        for row in alike:
            truth, found = float(row["joint_reliability"]), result.curve[int(row["cycles"]) - 1].joint_reliability
            combined = math.hypot(float(row["std_error"]), math.sqrt(truth * (1 - truth) / result.length))
            differences.append(0 if found == truth else abs(found - truth) / combined)
        rate = gates * cycles * result.length / result.seconds
        print_row([name, f"{gates:,}", cycles, f"{max(differences):.1f}", f"{rate:.2g}"])
        assert max(differences) < 4, f"{name} misses its reference value"


def memory() -> None:
    print_header(["cycles of the counter example, at length 2^16", "seconds", "peak MB"])
    for cycles in (16, 10_000, 100_000):
        options = ["--gate-error", 1e-5, "--length", 2**16, "--backend", "cpu", "--cycles", cycles]
        seconds, megabytes, _ = whole_process("circuit", ROOT / "examples" / "counter.bench", *options)
        print_row([f"{cycles:,}", f"{seconds:.1f}", f"{megabytes:.0f}"])


if __name__ == "__main__":
    memory()  # first, since a child's peak starts from its parent's
    if NETLISTS.is_dir():
        compare()
    else:
        print(f"The public netlists are left out: they need {DATA}/netlists; see CONTRIBUTING.md.")
