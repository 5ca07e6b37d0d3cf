"""How long `design --allocate` takes to prove an optimum, as a whole command, and against an integer program.

python benchmarks/allocation.py

The baseline is `scipy.optimize.milp` on the log reliabilities of every mix, which closed forms give it. Each runs in a
process of its own, and the times are of the processor, with the start included.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from timing import ARALIA, print_header, print_row

FYFFE = ARALIA.parents[1] / "models" / "systems" / "fyffe.yaml"
BASELINE = """
import itertools, sys, numpy as np, yaml
from scipy import optimize, sparse
file, budget, weight, mixing = sys.argv[1], *map(int, sys.argv[2:])
rows = []
for stage, entry in enumerate(yaml.safe_load(open(file))["components"].values()):
    q, *needs = np.array([[1 - x["p"], x["cost"], x["uses"]["weight"]] for x in entry["choices"]]).T
    n = np.array([x for x in itertools.product(range(9), repeat=len(q)) if 0 < sum(x) <= 8])
    n = n if mixing else n[n.max(axis=1) == n.sum(axis=1)]
    rows.append(np.column_stack([np.full(len(n), stage), -np.log1p(-(q**n).prod(axis=1)), n @ np.transpose(needs)]))
stage, loss, *needs = np.concatenate(rows).T
one = sparse.csr_array((np.ones(len(loss)), (stage.astype(int), np.arange(len(loss)))))
limits = [optimize.LinearConstraint(needs, ub=[budget, weight]), optimize.LinearConstraint(one, 1, 1)]
print(np.exp(-optimize.milp(1e4 * loss, integrality=1, constraints=limits, options={"mip_rel_gap": 0}).fun / 1e4))
"""


def random_stages(count: int) -> dict[str, Any]:
    """Four choices for each stage, in the ranges of Fyffe's table."""
    rng, names = np.random.default_rng(count), [f"s{i}" for i in range(count)]

    def choice(name: str) -> dict[str, Any]:
        p, cost, weight = rng.integers([80, 1, 3], [100, 7, 10]).tolist()
        return {"name": name, "p": p / 100, "cost": cost, "uses": {"weight": weight}}

    gates = {f"any {name}": {"type": "parallel", "inputs": [name]} for name in names}
    components = {name: {"choices": list(map(choice, "abcd"))} for name in names}
    return {"components": components, "gates": gates | {"all": {"type": "series", "inputs": list(gates)}}}


def timed(*arguments: object) -> tuple[str, float]:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    said = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True).stdout
    return said, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main(folder: Path) -> None:
    cases = [("Fyffe's 14", FYFFE, 130, 191)] if FYFFE.exists() else []
    for count in (14, 30):
        (folder / f"{count}.json").write_text(json.dumps(random_stages(count)))
        cases.append((f"{count} random", folder / f"{count}.json", 9 * count, 14 * count))
    print_header(["stages", "mixing", "reliability", "proved", "seconds", "milp agrees", "milp's seconds"])
    for name, file, budget, weight in cases:
        for mixing in (False, True):
            options = [f"--budget={budget}", f"--limit=weight={weight}", *([] if mixing else ["--no-mixing"])]
            said, seconds = timed("-m", "stochastic", "design", file, "--allocate", "--json", *options)
            theirs, their_seconds = timed("-c", BASELINE, file, budget, weight, int(mixing))
            result = json.loads(said)
            ours = result["best"]["reliability"]
            agrees = abs(ours - float(theirs.split()[-1])) < 1e-9
            print_row(
                [name, mixing, f"{ours:.6f}", result["optimal"], f"{seconds:.2f}", agrees, f"{their_seconds:.2f}"]
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
