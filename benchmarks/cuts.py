"""Time of `cuts` on the Aralia trees, reading included, and whether it finds the published count at every order.

    python benchmarks/cuts.py [FOLDER]

FOLDER holds the trees and their cut-sets.csv; the default is $STOCHASTIC_SHARED/data/aralia.
"""

import csv
import sys
import time
import warnings
from pathlib import Path

from timing import DATA

import stochastic as sc


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else DATA / "aralia")
    warnings.simplefilter("ignore")
    print(f"{'tree':12} {'seconds':>8} {'cut sets':>16}")
    with open(folder / "cut-sets.csv") as table:
        for row in csv.DictReader(table):
            began = time.perf_counter()
            result = sc.cuts(folder / f"{row['name']}.xml")
            right = result.count_by_order == tuple(map(int, row["counts_by_order"].split()))
            verdict = "agrees" if right else "DIFFERS"
            print(f"{row['name']:12} {time.perf_counter() - began:8.2f} {result.count:16,}  {verdict}", flush=True)


if __name__ == "__main__":
    main()
