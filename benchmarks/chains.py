"""Times crews and large standby gates. Then solves the public dynamic fault trees, and checks their known values.

    python benchmarks/chains.py [FOLDER]

FOLDER has the trees and their expected.csv (default: $STOCHASTIC_SHARED/data/galileo). The time is this process's own,
for reading a tree and solving its unreliability. The last rows time the refusal of chains that are past the limits.
"""

import csv
import math
import sys
import time
import warnings
from pathlib import Path

from tabulate import tabulate
from timing import DATA

import stochastic as sc
from stochastic.reliability.markov import first_failure_form
from stochastic.reliability.markov.module_laws import ModuleLaw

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


def plants() -> dict[str, dict]:
    def unit(rate: float, repair: float = 0.0, **more: float) -> dict:
        mended = {"repair": {"dist": "exponential", "rate": repair}} if repair else {}
        return {"life": {"dist": "exponential", "rate": rate}, **mended, **more}

    def plant(units: dict, kind: str, k: int, fitters: int = 0) -> dict:
        crews = [{"size": fitters, "members": list(units)}] if fitters else []
        gates = {"enough": {"type": kind, "k": k, "inputs": list(units)}}
        return {"time": 1000, "components": units, "gates": gates, "crews": crews}

    def unlike(count: int) -> dict:
        return {f"u{i}": unit(0.001 * (i + 1), 0.1 + 0.02 * i) for i in range(count)}

    stiff = {f"u{i}": unit(1e-9 * 3**i, 1e3 / 3 ** (5 * i % 13)) for i in range(13)}
    return {
        "200 like units, 3 fitters": plant({"u": unit(0.001, 0.1, count=200)}, "k_out_of_n", 190, 3),
        "13 unlike units, 1 fitter": plant(unlike(13), "k_out_of_n", 10, 1),
        "13 unlike units in parallel, 1 fitter": plant(unlike(13), "k_out_of_n", 1, 1),
        "13 unlike units, 1 fitter, stiff": plant(stiff, "k_out_of_n", 10, 1) | {"time": 1e6},
        "600 like spares": plant({"u": unit(0.1, count=600, dormancy=0.1)}, "standby", 1),
        "600 like spares, 1 fitter": plant({"u": unit(0.1, 1, count=600, dormancy=0.1)}, "standby", 1, 1),
        "30 unlike units, 1 fitter": plant(unlike(30), "k_out_of_n", 25, 1),
    }


def plant_seconds(model: dict) -> dict[str, str]:
    cells = {}
    for command in (sc.exact, sc.availability, sc.lifetime):
        began, outcome = time.process_time(), ""
        try:
            command(model)
        except sc.LimitError:
            outcome = ", refused"
        cells[command.__name__] = f"{time.process_time() - began:.2f} s{outcome}"
    return cells


def main() -> None:
    print(tabulate([{"model": name} | plant_seconds(model) for name, model in plants().items()], headers="keys"), "\n")
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else DATA / "galileo"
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
