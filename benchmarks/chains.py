"""Solves the public dynamic fault trees as Markov chains, and compares each with its known value.

    python benchmarks/chains.py [FOLDER]

FOLDER has the trees and their expected.csv (default: ../shared/data/galileo). The time is this process's own, for
reading a tree and solving its unreliability. The last rows time the refusal of chains that are past the limits.
"""

import csv
import math
import sys
import time
import warnings
from pathlib import Path

from tabulate import tabulate

import stochastic as sc
from stochastic.markov import first_failure_form
from stochastic.markov.laws import ModuleLaw

SECONDS = 10


def agrees(found: float, row: dict[str, str], key: str, error_key: str) -> bool:
    """Within four standard errors of a sampled value, and to its last digit otherwise."""
    rounding = 5e-8 if key == "unreliability" and "decimals" in row["basis"] else 0
    return math.isclose(found, float(row[key]), rel_tol=1e-6, abs_tol=4 * float(row[error_key] or 0) + rounding)


def measure(folder: Path, row: dict[str, str]) -> dict[str, object]:
    began = time.process_time()
    try:
        model = first_failure_form(sc.load(folder / row["file"]))
        found = sc.exact(model, time=row["time"]).unreliability
    except sc.StochasticError as error:
        return {
            "tree": row["file"],
            "seconds": time.process_time() - began,
            "refusal": str(error).split(": ", 1)[-1][:70],
        }
    measured = {
        "tree": row["file"],
        "seconds": time.process_time() - began,
        "states": max((law.chain.size for law in model.laws.values() if isinstance(law, ModuleLaw)), default=0),
        "unreliability": found,
        "right": agrees(found, row, "unreliability", "std_error"),
    }
    mean = float(sc.lifetime(folder / row["file"], method="exact").mttf)
    return measured | {"mean life": mean, "mean right": agrees(mean, row, "mttf", "mttf_std_error")}


def refusal_seconds(spares: int) -> float:
    """Warm spares that all differ have a state for each subset."""
    units = {f"u{i}": {"life": {"dist": "exponential", "rate": 1 + i}, "dormancy": 0.5} for i in range(spares)}
    began = time.process_time()
    try:
        sc.exact({"components": units, "gates": {"all": {"type": "standby", "inputs": list(units)}}}, time=1)
    except sc.LimitError:
        return time.process_time() - began
    raise AssertionError("this chain was expected to pass the limit")


def main() -> None:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared/data/galileo"
    warnings.simplefilter("ignore")
    with open(folder / "expected.csv") as file:
        rows = [measure(folder, row) for row in csv.DictReader(file)]
    print(tabulate(rows, headers="keys", floatfmt=("", ".2f", "", ".9g", "", ".9g")))
    solved = [row for row in rows if "right" in row]
    in_time = [row for row in solved if row["right"] and row["seconds"] <= SECONDS]
    slowest = max(row["seconds"] for row in solved)
    print(f"\nright within {SECONDS} s: {len(in_time)} of {len(rows)}; slowest {slowest:.2f} s")
    print(
        f"wrong: {sum(not row['right'] for row in solved)}; wrong means: {sum(not row['mean right'] for row in solved)}"
    )
    for spares in (18, 30, 200):
        print(f"{spares} unequal warm spares are refused after {refusal_seconds(spares):.2f} s")


if __name__ == "__main__":
    main()
